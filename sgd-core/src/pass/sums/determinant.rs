//! The slope of the information's log-determinant in each coefficient, which the exact gradient of a marginal likelihood needs.
//!
//! With `V` the inverse, it is `sum_i x_i tr(X_i V X_i' dI_i/d eta)`: each row's variance times the slope of its curvature.

use super::{HighLeverage, QuadraticForm};
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Aligned, axpy};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DeterminantSlopes {
    pub(crate) inverse: Inverse,
    pub(crate) differences: Differences,
}

/// How the slope of a row's curvature is measured.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Differences {
    /// For each lane, the move over which the curvature's slope is measured.
    pub(crate) steps: Vec<f64>,
    pub(crate) curvature: Curvature,
}

/// What gives the variances of a row's predictors.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Inverse {
    /// For one lane and no eliminated levels.
    Plain(QuadraticForm),
    Any(Box<HighLeverage>),
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Slopes(pub(crate) Aligned);

impl Inverse {
    fn variances(&self, view: &View<'_>, block: &Block<'_>) -> Vec<f64> {
        match self {
            Self::Plain(form) => form.of_rows(block),
            Self::Any(leverage) => leverage.variances(view, block),
        }
    }
}

/// The slope from the differences to either side, or 0 where they disagree: a curvature that jumps there, as Huber's does, or that
/// ends at the edge of a domain.
fn slope(before: f64, here: f64, after: f64) -> f64 {
    let (left, right) = (here - before, after - here);
    if (left - right).abs() < (left + right).abs() { left.midpoint(right) } else { 0.0 }
}

/// The rows' information a step to either side in one lane.
pub(super) struct Beside {
    before: Vec<f64>,
    after: Vec<f64>,
    step: f64,
}

impl Beside {
    /// For each row, its weight times the trace of its variance and the slope of its information.
    pub(super) fn slopes(&self, here: &[f64], variances: &[f64], weights: &[f64]) -> Vec<f64> {
        let entries = here.len() / weights.len();
        let term = |at: usize| variances[at] * slope(self.before[at], here[at], self.after[at]);
        let trace = |row: usize| (row * entries..(row + 1) * entries).map(term).sum::<f64>();
        weights.iter().enumerate().map(|(row, weight)| weight * trace(row) / self.step).collect()
    }

    /// The second derivative of one entry, or 0 at the edge of a domain.
    pub(super) fn bend(&self, here: &[f64], at: usize) -> f64 {
        let bend = (self.before[at] + self.after[at] - 2.0 * here[at]) / self.step.powi(2);
        if bend.is_finite() { bend } else { 0.0 }
    }
}

impl Differences {
    /// The rows' information at their predictors.
    pub(super) fn here(&self, view: &View<'_>, block: &mut Block<'_>) -> Vec<f64> {
        self.information(view, block, 0, 0.0)
    }

    pub(super) fn beside(&self, view: &View<'_>, block: &mut Block<'_>, lane: usize) -> Beside {
        let step = self.steps[lane];
        let [before, after] = [-step, step].map(|by| self.information(view, block, lane, by));
        Beside { before, after, step }
    }

    /// The rows' information with one lane moved.
    fn information(&self, view: &View<'_>, block: &mut Block<'_>, lane: usize, by: f64) -> Vec<f64> {
        let eta = block.eta.clone();
        block.eta[lane..].iter_mut().step_by(view.predictors()).for_each(|own| *own += by);
        block.evaluate_with(view.smoothing, self.curvature);
        block.eta = eta;
        block.information.clone()
    }
}

impl Pass for DeterminantSlopes {
    type Answer = Slopes;

    fn empty(&self, view: &View<'_>) -> Slopes {
        Slopes(Aligned::zeros(view.theta.len()))
    }

    fn add(&self, view: &View<'_>, Slopes(sums): &mut Slopes, block: &mut Block<'_>) -> Result<()> {
        let (variances, here) = (self.inverse.variances(view, block), self.differences.here(view, block));
        for (lane, sums) in sums.chunks_exact_mut(view.scaling.width()).enumerate() {
            let factors = self.differences.beside(view, block, lane).slopes(&here, &variances, &block.weights);
            block.add_rows(lane, &factors, sums);
        }
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        view.theta.len()
    }
}

impl Merge for Slopes {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.0, &mut self.0);
    }
}
