//! The coefficient table.

use std::collections::HashSet;
use std::fmt::{self, Write};

use super::{FirstStage, Instrumented, Report, SmoothFit, VarianceComponent};
use crate::infer::Reference;
use crate::text::{self, list, printable, significant, write_columns};
use crate::{Progressive, ProgressiveLoss, StandardErrors};

/// The most terms that the table lists.
const MAX_LINES: usize = 1000;

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary(0.95).map_err(|_| fmt::Error)?)
    }
}

impl Report {
    /// What `Display` prints, with intervals at any confidence level. Each large factor is folded into one line.
    pub fn summary(&self, level: f64) -> Result<String, crate::Error> {
        self.write(level, false)
    }

    /// The same with a line for every term, however many.
    pub fn full_summary(&self, level: f64) -> Result<String, crate::Error> {
        self.write(level, true)
    }

    fn write(&self, level: f64, is_full: bool) -> Result<String, crate::Error> {
        let (table, mut text) = (self.table(level)?, String::new());
        // Writing to a string cannot fail.
        let _ = self
            .write_table(&mut text, &table, level, is_full)
            .and_then(|()| self.write_smooths(&mut text))
            .and_then(|()| self.write_random_effects(&mut text, level))
            .and_then(|()| self.write_footer(&mut text));
        Ok(text)
    }

    fn write_table(&self, f: &mut String, table: &[Option<super::Estimate>], level: f64, is_full: bool) -> fmt::Result {
        if table.is_empty() {
            return writeln!(f, "No coefficients");
        }
        let mut header = vec![String::new(), "Estimate".into()];
        if let Some(uncertainty) = &self.uncertainty {
            let letter = if uncertainty.reference == Reference::Normal { 'z' } else { 't' };
            header.extend([
                "Std. Error".into(),
                format!("{letter} value"),
                format!("Pr(>|{letter}|)"),
                percent(0.5 * (1.0 - level)),
                percent(0.5 * (1.0 + level)),
            ]);
        }
        let (hides_zeros, most) =
            if is_full { (false, usize::MAX) } else { (self.penalty.is_some() && table.len() > 50, MAX_LINES) };
        let folded = if is_full { &[] } else { &self.large_factors[..] };
        let smooths = if is_full { &[] } else { &self.smooths[..] };
        let of_smooths: HashSet<usize> = smooths.iter().flat_map(|smooth| smooth.terms.iter().copied()).collect();
        let unfolded =
            self.names.iter().zip(table).enumerate().filter(|(term, _)| {
                !of_smooths.contains(term) && !folded.iter().any(|(_, terms)| terms.contains(term))
            });
        let listed =
            unfolded.clone().filter(|(_, (_, entry))| !hides_zeros || entry.is_some_and(|entry| entry.value != 0.0));
        let mut rows = vec![header];
        for (_, (name, entry)) in listed.take(most) {
            let mut row = vec![printable(name), entry.map_or("aliased".into(), |entry| significant(entry.value, 5))];
            if let Some((entry, (low, high))) = entry.and_then(|entry| Some((entry, entry.interval?))) {
                row.extend([
                    cell(entry.std_error, 4),
                    cell(entry.statistic, 4),
                    text::p_value(entry.p_value),
                    significant(low, 4),
                    significant(high, 4),
                ]);
            } else if entry.is_some() {
                row.resize(rows[0].len(), "-".into());
            }
            rows.push(row);
        }
        write_columns(f, &rows)?;
        for (name, terms) in folded {
            writeln!(f, "{}: {} coefficients, not shown", printable(name), terms.len())?;
        }
        match unfolded.count() - (rows.len() - 1) {
            0 => Ok(()),
            hidden if rows.len() > MAX_LINES => writeln!(f, "... and {hidden} more terms"),
            hidden => writeln!(f, "... and {hidden} terms that are exactly 0"),
        }
    }

    fn write_smooths(&self, f: &mut String) -> fmt::Result {
        let Some(criterion) = self.criterion.filter(|_| !self.smooths.is_empty()) else { return Ok(()) };
        let is_f = self.uncertainty.as_ref().is_some_and(|own| own.reference != Reference::Normal);
        let title = format!("Smooth terms, by {}", criterion.name().to_uppercase());
        let mut rows = vec![
            [title.as_str(), "edf", "Test df", if is_f { "F" } else { "Chi-squared" }, "p-value"]
                .map(String::from)
                .to_vec(),
        ];
        for SmoothFit { name, freedom, test_freedom, statistic, p_value, .. } in &self.smooths {
            let tested = test_freedom.map_or("-".into(), |own| format!("{own:.2}"));
            rows.push(vec![
                printable(name),
                format!("{:.2}", freedom.max(0.0)),
                tested,
                cell(*statistic, 4),
                text::p_value(*p_value),
            ]);
        }
        writeln!(f).and_then(|()| write_columns(f, &rows))
    }

    fn write_random_effects(&self, f: &mut String, level: f64) -> fmt::Result {
        let Some((mixed, criterion)) = self.mixed.as_ref().zip(self.criterion) else { return Ok(()) };
        let mut title = format!("Random effects, by {}", criterion.name().to_uppercase());
        if mixed.nodes > 1 {
            write!(title, " on {} nodes", mixed.nodes)?;
        }
        for (title, kind, components) in
            [(title.as_str(), "Std. Dev.", self.deviations(level)), ("", "Correlation", self.correlations(level))]
        {
            let mut rows = vec![vec![
                title.into(),
                kind.into(),
                percent(0.5 * (1.0 - level)),
                percent(0.5 * (1.0 + level)),
                "Levels".into(),
            ]];
            for VarianceComponent { name, value, interval, levels } in components.unwrap_or_default() {
                let (low, high) = interval.unzip();
                rows.push(vec![printable(&name), cell(value, 5), cell(low, 4), cell(high, 4), levels.to_string()]);
            }
            if rows.len() > 1 {
                writeln!(f).and_then(|()| write_columns(f, &rows))?;
            }
        }
        Ok(())
    }

    fn write_footer(&self, f: &mut String) -> fmt::Result {
        write!(f, "\nModel: {}, on {} rows", printable(&self.model), self.rows)?;
        if let Some(penalty) = &self.penalty {
            let kept = self.estimates.iter().filter(|&&value| value != 0.0).count();
            write!(
                f,
                "\nPenalty: lambda {}, {}; {kept} of {} terms are not 0",
                penalty.lambda,
                penalty.kind(),
                self.estimates.len()
            )?;
        }
        match (&self.uncertainty, &self.why_no_errors) {
            (Some(uncertainty), _) => {
                write!(f, "\nStandard errors: {}", uncertainty.kind.name())?;
                match (uncertainty.kind, uncertainty.clusters) {
                    (StandardErrors::Hac { lags }, Some(times)) => write!(f, ", on {times} times with {lags} lags")?,
                    (_, Some(clusters)) => write!(f, ", on {clusters} clusters")?,
                    _ if !uncertainty.freedoms.is_empty() => f.push_str(", with Satterthwaite's degrees of freedom"),
                    (_, None) => {}
                }
            }
            (None, Some(reason)) => write!(f, "\nNo standard errors: {}", printable(reason))?,
            (None, None) => {}
        }
        if let Some(deviance) = self.deviance {
            write!(f, "\nDeviance: {}", significant(deviance, 6))?;
            if self.penalty.is_none() {
                write!(f, " on {} degrees of freedom", self.residual_freedom())?;
            }
            self.null_deviance.map_or(Ok(()), |null| write!(f, " (null: {})", significant(null, 6)))?;
        }
        if let Some((name, value)) = self.nuisance() {
            write!(f, "\nEstimated {}: {}", printable(name), significant(value, 6))?;
            self.nuisance_error().map_or(Ok(()), |error| write!(f, " (standard error {})", significant(error, 4)))?;
        }
        let loss = self.mean_loss.filter(|_| self.deviance.is_none() && self.log_likelihood.is_none());
        let figures = [
            ("Dispersion", self.dispersion),
            ("R-squared", self.r_squared),
            ("Within R-squared", self.within_r_squared),
            ("Mean loss", loss),
            ("Log-likelihood", self.log_likelihood),
            ("AIC", self.aic()),
        ];
        for (label, value) in figures.into_iter().filter_map(|(label, value)| Some((label, value?))) {
            write!(f, "\n{label}: {}", significant(value, 6))?;
        }
        if let Some(error) = self.log_likelihood_error() {
            write!(f, "\nMonte Carlo error of the log-likelihood: {}", significant(error, 2))?;
        }
        self.instrumented.iter().try_for_each(|tests| write_instrumented(f, tests))?;
        self.progressive.as_ref().map_or(Ok(()), |progressive| write_progressive(f, progressive))?;
        let passes = if self.passes == 1 { "pass" } else { "passes" };
        write!(
            f,
            "\nMethod: {}, {} {passes}; {}; {}",
            printable(&self.method),
            self.passes,
            self.ending,
            self.optimality
        )
    }
}

fn percent(share: f64) -> String {
    format!("{}%", (1e8 * share).round() / 1e6)
}

fn cell(value: Option<f64>, digits: usize) -> String {
    value.map_or("-".into(), |value| significant(value, digits))
}

fn write_instrumented(f: &mut String, tests: &Instrumented) -> fmt::Result {
    for FirstStage { name, statistic, freedom: (above, below), .. } in &tests.first_stages {
        let (name, statistic) = (printable(name), significant(*statistic, 5));
        write!(f, "\nFirst stage of {name}: F {statistic} on {above} and {below} degrees of freedom")?;
    }
    tests.overidentification.map_or(Ok(()), |test| write!(f, "\nOveridentification: {test}"))
}

fn write_progressive(f: &mut String, Progressive { overall, recent, priors, .. }: &Progressive) -> fmt::Result {
    if !priors.is_empty() {
        let each = priors.iter().map(|prior| format!("{} {}", prior.name, significant(prior.rows, 3)));
        write!(f, "\nPrior, in rows: {}", list(each))?;
    }
    for (which, ProgressiveLoss { rows, loss, constant_loss, .. }) in [("all", overall), ("the last", recent)] {
        if *rows > 0 {
            let [loss, constant] = [loss, constant_loss].map(|&value| significant(value, 6));
            write!(f, "\nProgressive loss on {which} {rows} rows: {loss} (constant: {constant})")?;
        }
    }
    recent.calibration.map_or(Ok(()), |own| {
        let [predicted, observed] = [own.predicted, own.observed].map(|value| significant(value, 4));
        write!(f, "\nCalibration on the last {} rows: predicted {predicted}, observed {observed}", recent.rows)
    })
}
