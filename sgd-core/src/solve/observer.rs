//! Watching a fit as it runs.

use std::fmt;
use std::ops::ControlFlow;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};

use super::progressive::ProgressiveLoss;
use crate::Optimality;
use crate::objective::Objective;
use crate::pass::Scaling;

/// The state of a running fit.
pub struct Progress<'a> {
    passes: f64,
    optimality: Optimality,
    lambda: Option<(usize, usize)>,
    estimates: Estimates<'a>,
    loss: Option<ProgressiveLoss>,
}

/// Works out the terms, which for a wide fit is worth doing only when they are asked for.
type Estimates<'a> = &'a (dyn Fn() -> Vec<f64> + Sync + RefUnwindSafe);

impl Progress<'_> {
    /// The passes over the data so far, with the fraction of a stochastic pass in progress.
    pub fn passes(&self) -> f64 {
        self.passes
    }

    /// The distance from the optimum, if it was just measured.
    pub fn optimality(&self) -> Optimality {
        self.optimality
    }

    /// On a path, the index of the current lambda and the number of lambdas.
    pub fn path_position(&self) -> Option<(usize, usize)> {
        self.lambda
    }

    /// The current iterate in the units of the data, the intercept first.
    pub fn estimates(&self) -> Vec<f64> {
        (self.estimates)()
    }

    /// For the [`Diagonal`](crate::method::Diagonal) method, how well it has predicted the recent rows.
    pub fn progressive_loss(&self) -> Option<ProgressiveLoss> {
        self.loss
    }
}

impl fmt::Debug for Progress<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress")
            .field("passes", &self.passes)
            .field("optimality", &self.optimality)
            .finish_non_exhaustive()
    }
}

/// Is told of progress after each step of the finish, and about a hundred times in a long stochastic
/// pass. Closures of the same signature are observers.
pub trait Observer: Send + Sync {
    /// Return `Break` to end the fit with [`Ending::Cancelled`](crate::Ending::Cancelled).
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()>;

    /// Whether a fixed number of stochastic passes should be measured on the way, at the cost of extra
    /// full passes, and not only at the end.
    fn wants_optimality(&self) -> bool {
        false
    }
}

impl<F: Fn(&Progress<'_>) -> ControlFlow<()> + Send + Sync> Observer for F {
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        self(progress)
    }
}

/// One entry of a [`History`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// See [`Progress::passes`].
    pub passes: f64,
    /// See [`Progress::optimality`].
    pub optimality: Optimality,
    /// See [`Progress::estimates`].
    pub estimates: Vec<f64>,
}

/// An observer that keeps the iterates. Clones share one record, so keep one and give the fit another.
#[derive(Clone, Debug, Default)]
pub struct History(Arc<Mutex<Vec<Snapshot>>>);

impl History {
    /// An empty record.
    pub fn new() -> Self {
        Self::default()
    }

    /// Everything recorded so far.
    pub fn snapshots(&self) -> Vec<Snapshot> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Observer for History {
    fn wants_optimality(&self) -> bool {
        true
    }

    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        let snapshot =
            Snapshot { passes: progress.passes, optimality: progress.optimality, estimates: progress.estimates() };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(snapshot);
        ControlFlow::Continue(())
    }
}

/// Passes progress on to a fit's observers.
#[derive(Default)]
pub(crate) struct Monitor<'a> {
    pub(crate) observers: &'a [Arc<dyn Observer>],
    /// Once set, this counts the passes in place of the objective, whose passes only measure.
    pub(crate) stochastic_passes: Option<f64>,
    pub(crate) lambda: Option<(usize, usize)>,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(observers: &'a [Arc<dyn Observer>]) -> Self {
        Self { observers, ..Self::default() }
    }

    pub(crate) fn report(&self, objective: &Objective<'_>, theta: &[f64], optimality: Optimality) -> ControlFlow<()> {
        let passes = self.stochastic_passes.unwrap_or(objective.passes() as f64);
        self.report_at(passes, objective.scaling(), theta, optimality)
    }

    pub(crate) fn report_at(
        &self,
        passes: f64,
        scaling: &Scaling,
        theta: &[f64],
        optimality: Optimality,
    ) -> ControlFlow<()> {
        self.tell(&Progress {
            passes,
            optimality,
            lambda: self.lambda,
            estimates: &|| scaling.restore(theta),
            loss: None,
        })
    }

    /// For a method that measures its loss, and no distance from an optimum.
    pub(crate) fn report_loss(
        &self,
        passes: f64,
        estimates: Estimates<'_>,
        loss: Option<ProgressiveLoss>,
    ) -> ControlFlow<()> {
        self.tell(&Progress { passes, optimality: Optimality::Unknown, lambda: self.lambda, estimates, loss })
    }

    fn tell(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        self.observers.iter().try_for_each(|observer| observer.observe(progress))
    }
}
