//! Estimates other than the coefficients, as a table.

use std::fmt::{self, Write};

use super::Estimate;
use crate::text::{p_value, printable, significant, write_columns};

/// Writes named estimates as a table, with intervals at this level. A column that none has a figure for is left out.
pub fn write_estimates(
    f: &mut impl Write,
    estimates: impl IntoIterator<Item = (String, Option<Estimate>)>,
    level: f64,
) -> fmt::Result {
    let percent = |share: f64| format!("{}%", (1e8 * share).round() / 1e6);
    let header = [
        "",
        "Estimate",
        "Std. Error",
        "Statistic",
        "p-value",
        &percent(0.5 - 0.5 * level),
        &percent(0.5 + 0.5 * level),
    ];
    let mut rows = vec![Vec::from(header.map(String::from))];
    for (name, estimate) in estimates {
        let figure = |value: Option<f64>, digits: usize| value.map_or("-".into(), |value| significant(value, digits));
        let (low, high) = estimate.and_then(|own| own.interval).unzip();
        rows.push(vec![
            printable(&name),
            figure(estimate.map(|own| own.value), 6),
            figure(estimate.and_then(|own| own.std_error), 4),
            figure(estimate.and_then(|own| own.statistic), 4),
            p_value(estimate.and_then(|own| own.p_value)),
            figure(low, 5),
            figure(high, 5),
        ]);
    }
    for column in (2..header.len()).rev() {
        if rows[1..].iter().all(|row| row[column] == "-") {
            rows.iter_mut().for_each(|row| drop(row.remove(column)));
        }
    }
    write_columns(f, &rows)
}
