//! The convergence trace.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use sgd_core::{Observer, Progress, Report};

use super::canvas::{self, Line};
use crate::failure::Result;

/// Only so many terms are kept, however wide the fit.
const TERMS: usize = 30;

/// Clones share one record.
#[derive(Clone, Default)]
pub struct Trace(Arc<Mutex<Record>>);

#[derive(Default)]
struct Record {
    /// The place on the horizontal axis, the distance if it was measured, and the first terms.
    points: Vec<(f64, Option<f64>, Vec<f64>)>,
    counts_rows: bool,
}

impl Observer for Trace {
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        self.record(progress.passes(), progress.optimality().value(), &progress.estimates(), false);
        ControlFlow::Continue(())
    }

    fn wants_optimality(&self) -> bool {
        true
    }
}

impl Trace {
    fn record(&self, place: f64, distance: Option<f64>, estimates: &[f64], counts_rows: bool) {
        let mut record = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // At the end of a pass the average follows the iterate, and takes its place.
        record.points.pop_if(|last| last.0 == place);
        record.points.push((place, distance, estimates.iter().copied().take(TERMS).collect()));
        record.counts_rows = counts_rows;
    }

    /// For a stream, which has no passes.
    pub fn record_rows(&self, report: &Report) {
        self.record(report.rows() as f64, None, report.estimates(), true);
    }

    pub(super) fn draw(&self, path: &Path, report: &Report) -> Result<()> {
        let record = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let unit = if record.counts_rows { "rows" } else { "passes" };
        let shown = record.points.iter().step_by(record.points.len().div_ceil(1000).max(1));
        // An intercept is on a scale of its own.
        let first = usize::from(report.has_intercept() && report.names().len() > 1);
        let term = |index: usize| Line {
            name: report.names()[index].clone(),
            points: shown.clone().map(|(place, _, terms)| (*place, terms[index])).collect(),
        };
        let terms: Vec<Line> = (first..report.names().len().min(TERMS)).map(term).collect();
        let distances: Vec<_> = record
            .points
            .iter()
            .filter_map(|&(place, distance, _)| Some((place, distance?.max(1e-12).log10())))
            .collect();
        canvas::save(path, (900, if distances.is_empty() { 480 } else { 720 }), "Convergence", |page| {
            if distances.is_empty() {
                return canvas::lines(page, &terms, [unit, "estimate"]);
            }
            let (top, bottom) = page.split_vertically(360);
            canvas::lines(&top, &terms, [unit, "iterate"])?;
            canvas::lines(
                &bottom,
                &[Line { name: String::new(), points: distances }],
                [unit, "log10 distance from the optimum"],
            )
        })
    }
}
