//! A check as text.

use std::fmt;

use sgd_core::text::{p_value, printable, significant, write_columns};

use super::{CalibrationBin, Check, Lift};
use crate::TermTest;

fn table(f: &mut fmt::Formatter<'_>, header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> fmt::Result {
    let rows = Vec::from_iter([header.iter().map(|&name| name.into()).collect()].into_iter().chain(rows));
    if rows.len() > 1 { writeln!(f).and_then(|()| write_columns(f, &rows)) } else { Ok(()) }
}

fn figures<const N: usize>(first: String, numbers: [f64; N]) -> Vec<String> {
    [first].into_iter().chain(numbers.map(|number| significant(number, 4))).collect()
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Rows: {}", self.rows)?;
        let measures = [
            ("Mean deviance", self.mean_deviance),
            ("Root mean squared error", self.root_mean_squared_error),
            ("Mean absolute error", self.mean_absolute_error),
            ("Area under the ROC curve", self.auc),
        ];
        for (name, value) in measures {
            value.map_or(Ok(()), |value| writeln!(f, "{name}: {}", significant(value, 6)))?;
        }
        if let Some(own) = self.overdispersion {
            let [ratio, error] = [own.ratio, own.std_error].map(|figure| significant(figure, 4));
            writeln!(
                f,
                "Variance over the model's: {ratio} (standard error {error}, p-value {})",
                p_value(Some(own.p_value))
            )?;
        }
        let bin = |bin: &CalibrationBin| {
            let name = bin.output.as_ref().map_or(String::new(), |output| printable(output) + ", ");
            figures(format!("{name}{} rows", bin.rows), [bin.predicted, bin.observed, bin.std_error])
        };
        table(f, &["Calibration", "Predicted", "Observed", "Std. Error"], self.calibration.iter().map(bin))?;
        let lift = |own: &Lift| figures(format!("top {:.1}%", 100.0 * own.share), [own.captured, own.lift]);
        table(f, &["Lift", "Share of the response", "Lift"], self.lift.iter().map(lift))?;
        let test = |own: &TermTest| {
            let cells = own
                .test
                .as_ref()
                .map(|test| [significant(test.statistic, 4), test.freedom.to_string(), p_value(Some(test.p_value))]);
            [printable(&own.name)].into_iter().chain(cells.unwrap_or_else(|_| ["-"; 3].map(String::from))).collect()
        };
        table(f, &["Proportional hazards", "Chi-squared", "Df", "p-value"], self.proportional_hazards.iter().map(test))
    }
}
