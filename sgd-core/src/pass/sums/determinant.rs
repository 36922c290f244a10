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

impl DeterminantSlopes {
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
        let (k, variances, here) =
            (view.predictors(), self.inverse.variances(view, block), self.information(view, block, 0, 0.0));
        for ((lane, &step), sums) in self.steps.iter().enumerate().zip(sums.chunks_exact_mut(view.scaling.width())) {
            let [before, after] = [-step, step].map(|by| self.information(view, block, lane, by));
            let trace = |row: usize| {
                (row * k * k..(row + 1) * k * k)
                    .map(|at| variances[at] * slope(before[at], here[at], after[at]))
                    .sum::<f64>()
            };
            let factors = Vec::from_iter((0..block.len()).map(|row| block.weights[row] * trace(row) / step));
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
