//! The convergence trace.

use sgd_core::Report;

use super::canvas::{self, Line, MAX_POINTS};
use crate::error::Result;
use crate::trace::{Iterate, Record, TERMS};

/// Smaller distances are rounding, and 0 has no logarithm.
const SMALLEST_DISTANCE: f64 = 1e-12;

pub(super) fn draw(record: &Record, report: &Report) -> Result<String> {
    let unit = if record.counts_rows { "rows" } else { "passes" };
    let shown = record.iterates.iter().step_by(record.iterates.len().div_ceil(MAX_POINTS).max(1));
    // An intercept is on a scale of its own.
    let first = usize::from(report.has_intercept() && report.names().len() > 1);
    let line = |term: usize| Line {
        name: report.names()[term].clone(),
        points: shown.clone().map(|iterate| (iterate.place, iterate.terms[term])).collect(),
    };
    let terms: Vec<Line> = (first..report.names().len().min(TERMS)).map(line).collect();
    let log_distance = |iterate: &Iterate| Some((iterate.place, iterate.distance?.max(SMALLEST_DISTANCE).log10()));
    let distances = Line { name: String::new(), points: record.iterates.iter().filter_map(log_distance).collect() };
    if distances.points.is_empty() {
        return canvas::render((900, 480), "Convergence", |page| canvas::lines(page, &terms, [unit, "estimate"]));
    }
    canvas::render((900, 720), "Convergence", |page| {
        let (top, bottom) = page.split_vertically(360);
        canvas::lines(&top, &terms, [unit, "iterate"])?;
        canvas::lines(&bottom, &[distances], [unit, "log10 distance from the optimum"])
    })
}
