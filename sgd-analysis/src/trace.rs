//! The record of a fit's iterates, for the convergence plot.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sgd_core::{Observer, Progress, Report};

/// Only so many terms are kept, however wide the fit.
pub(crate) const TERMS: usize = 30;

/// Clones share one record.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace(Arc<Mutex<Record>>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    pub(crate) iterates: Vec<Iterate>,
    /// Whether places are numbers of rows, rather than of passes.
    pub(crate) counts_rows: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Iterate {
    /// How far the fit had come.
    pub(crate) place: f64,
    /// From the optimum, if it was measured.
    pub(crate) distance: Option<f64>,
    pub(crate) terms: Vec<f64>,
}

impl Observer for Trace {
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        // The diagonal method keeps its own record.
        if progress.progressive_loss().is_none() {
            self.record().push(progress.passes(), progress.optimality().value(), &progress.estimates());
        }
        ControlFlow::Continue(())
    }

    fn wants_optimality(&self) -> bool {
        true
    }
}

impl Trace {
    pub(crate) fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A copy that later iterates are not added to.
    pub(crate) fn so_far(&self) -> Self {
        Self(Arc::new(Mutex::new(self.record().clone())))
    }

    /// For a stream, which has no passes.
    pub(crate) fn record_rows(&self, report: &Report) {
        let mut record = self.record();
        record.counts_rows = true;
        record.push(report.rows() as f64, None, report.estimates());
    }
}

impl Record {
    fn push(&mut self, place: f64, distance: Option<f64>, estimates: &[f64]) {
        // At the end of a pass the average follows the iterate, and takes its place.
        self.iterates.pop_if(|last| last.place == place);
        self.iterates.push(Iterate { place, distance, terms: estimates.iter().copied().take(TERMS).collect() });
    }
}
