//! What an ascent needs of a model of the curvature.

use super::Point;
use crate::Optimality;
use crate::Result;
use crate::objective::Objective;
use crate::pass::sums::Summary;

/// Where the model of the curvature puts the optimum.
pub(super) struct Proposal {
    pub(super) target: Vec<f64>,
    /// The squared Newton decrement: about twice the log-likelihood still to gain.
    pub(super) decrement: f64,
    /// A bound on the squared decrement that the true curvature would give.
    pub(super) bound: f64,
    /// Given when the quadratic model is the truth, so that no pass is needed to follow the step.
    pub(super) gradient_change: Option<Vec<f64>>,
}

pub(super) trait Steps: Send {
    /// The sums at the first point. A model of the curvature may have its own summed in the same pass.
    fn first_summary(&self, objective: &Objective<'_>, theta: &[f64]) -> Result<Summary> {
        objective.summarize(theta)
    }

    /// The next step, or `None` if the objective has outgrown this model. `accuracy` is a gain in log-likelihood that
    /// does not matter.
    fn propose(&mut self, objective: &Objective<'_>, point: &Point, accuracy: f64) -> Result<Option<Proposal>>;

    /// The distance from the optimum. `in_units` turns a squared decrement into squared standard errors.
    fn optimality(
        &self,
        _objective: &Objective<'_>,
        _point: &Point,
        proposal: &Proposal,
        in_units: &dyn Fn(f64) -> f64,
    ) -> Optimality {
        Optimality::Decrement(in_units(proposal.bound).sqrt())
    }

    /// Learns from a move that took `share` of the proposed step.
    fn learn(&mut self, objective: &Objective<'_>, from: &Point, to: &Point, share: f64);

    /// Whether the steps are Newton's, with every cross-product.
    fn has_matrix(&self) -> bool;

    /// Whether the model is as good as it can be at the current point.
    fn is_exact(&self) -> bool;

    /// Drops what was learnt, because the point has jumped.
    fn forget(&mut self);

    /// Drops what was learnt, because it led nowhere.
    fn restart(&mut self) {
        self.forget();
    }

    /// Spends more on the curvature, if that can speed up slow progress. Returns whether it will.
    fn sharpen(&mut self) -> bool {
        false
    }

    /// Drops any damping, which flatters the decrement. Returns whether there was some.
    fn undamp(&mut self) -> bool {
        false
    }

    /// Stops sampling the rows, whose bound is too loose to report.
    fn use_all_rows(&mut self) {}
}
