//! How a solver runs: its method, when it stops, and who watches.

use std::sync::Arc;

use super::method::{Algorithm, Auto, Method, Update};
use super::observer::Observer;
use super::rate::{OneDim, Rate};
pub(crate) use sgd_base::rate::CALIBRATION_ROWS;

use crate::Error;
use crate::Result;
use crate::numerics::random::hash;
use crate::objective::Objective;
use crate::pass::Selection;

/// A small problem aims for this share of the tolerance, which makes its printed digits right.
const SMALL_AIM: f64 = 1e-5;

/// The passes after which to give up. Newton's method needs about ten, but corners, barriers and L-BFGS need hundreds.
const MAX_PASSES: usize = 2000;
const SMALL_MAX_PASSES: usize = 5000;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The distance from the optimum, in standard errors, that counts as converged.
    pub(crate) tolerance: f64,
    /// The distance to aim for, which may be smaller.
    pub(crate) aim: f64,
    pub(crate) max_passes: usize,
    /// The line searches that may run into the edge of the model's domain.
    pub(crate) max_walls: usize,
}

impl Goal {
    pub(crate) fn new(tolerance: f64, aim: f64, max_passes: usize) -> Self {
        Self { tolerance, aim, max_passes, max_walls: usize::MAX }
    }
}

/// The order in which a stochastic method visits the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// A fresh seeded permutation for each pass.
    #[default]
    Shuffled,
    /// As they are stored. Rows sorted by the response then give a poor fit.
    Given,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) algorithm: Algorithm,
    pub(crate) update: Update,
    pub(crate) rate: Arc<dyn Rate>,
    pub(crate) rate_scale: f64,
    pub(crate) burn_in: Option<u64>,
    pub(crate) passes: Option<usize>,
    pub(crate) max_passes: Option<usize>,
    pub(crate) tolerance: f64,
    /// Whether to stop at the tolerance even where more passes cost little, as a pilot or replicate may.
    pub(crate) is_rough: bool,
    /// Whether standard errors will be wanted. A named method's estimate must then be measured, even after one pass.
    pub(crate) wants_errors: bool,
    pub(crate) order: Order,
    pub(crate) seed: u64,
    /// The starting values of the terms, in the units of the data.
    pub(crate) start: Option<Vec<f64>>,
    pub(crate) observers: Vec<Arc<dyn Observer>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::Auto,
            update: Auto.update(),
            rate: Arc::new(OneDim::new()),
            rate_scale: 1.0,
            burn_in: None,
            passes: None,
            max_passes: None,
            tolerance: 0.01,
            is_rough: false,
            wants_errors: true,
            order: Order::default(),
            seed: 0,
            start: None,
            observers: Vec::new(),
        }
    }
}

impl Settings {
    /// The same settings for the method of this update.
    pub(crate) fn by(self, update: Update) -> Self {
        Self { algorithm: update.algorithm, update, ..self }
    }

    /// The default method with this tolerance and seed, and no observers.
    pub(crate) fn exact(&self) -> Self {
        Self { tolerance: self.tolerance, seed: self.seed, ..Self::default() }
    }

    /// Checks that each number is in its range.
    pub(crate) fn validate(&self) -> Result<()> {
        self.update.validate()?;
        self.rate.validate()?;
        Error::require(self.rate_scale > 0.0, "the rate scale", self.rate_scale, "positive")?;
        Error::require(self.tolerance > 0.0, "the tolerance", self.tolerance, "positive")?;
        for passes in self.passes.into_iter().chain(self.max_passes) {
            Error::require(passes > 0, "the number of passes", passes as f64, "at least 1")?;
        }
        self.start.iter().flatten().try_for_each(|&value| Error::require_finite("a starting value", value))
    }

    /// Whether it is one pass of a stochastic gradient method.
    pub(crate) fn is_one_pass(&self) -> bool {
        self.algorithm == Algorithm::Stochastic && self.passes == Some(1)
    }

    /// Whether it is one pass without standard errors, which reads each row once and measures nothing.
    pub(crate) fn is_bare(&self) -> bool {
        self.is_one_pass() && !self.wants_errors
    }

    /// Whether the data is treated as a stream: nothing then depends on rows that are yet to come.
    pub(crate) fn is_stream(&self) -> bool {
        self.is_one_pass() && self.order == Order::Given
    }

    /// The rows that set the start and the rates.
    pub(crate) fn sample(&self) -> Selection<'static> {
        if self.is_stream() {
            Selection::Leading(CALIBRATION_ROWS)
        } else {
            Selection::Sample { count: CALIBRATION_ROWS, seed: self.seed }
        }
    }

    /// The rows of a pass.
    pub(crate) fn visit(&self, pass: usize, rows: usize) -> Selection<'static> {
        match self.order {
            Order::Shuffled => Selection::Shuffled { count: rows, seed: hash(self.seed, pass as u64) },
            Order::Given => Selection::All,
        }
    }

    /// For the finish. Where passes cost nothing it goes on until the printed digits are right.
    pub(crate) fn goal(&self, objective: &Objective<'_>) -> Goal {
        let aim = if self.passes.is_some() {
            0.0
        } else if objective.is_small() && !self.is_rough {
            SMALL_AIM * self.tolerance
        } else {
            self.tolerance
        };
        let allowed =
            self.passes.or(self.max_passes).unwrap_or(if objective.is_small() { SMALL_MAX_PASSES } else { MAX_PASSES });
        Goal::new(self.tolerance, aim, objective.passes().saturating_add(allowed))
    }
}
