//! The bootstrap for methods that reach the optimum.

use std::mem::discriminant;

use super::Bootstrap;
use super::failure::{Failure, Inferred, unavailable};
use crate::numerics::random::hash;
use crate::objective::Objective;
use crate::pass::{Perturbation, Reweight, side_by_side};
use crate::solve::certify::Outcome;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::{Ending, Optimality, auto, start};

/// A replicate's error in standard errors. Its square is what it adds to the variance: a quarter of a percent.
const TOLERANCE: f64 = 0.05;

impl Bootstrap {
    /// The coefficients of exact fits under random weights.
    pub(super) fn refit(
        self,
        objective: &Objective<'_>,
        estimate: &Outcome,
        settings: &Settings,
    ) -> Inferred<Vec<Vec<f64>>> {
        let theta = &estimate.theta;
        let kind = self.weights.unwrap_or(Perturbation::Exponential);
        // The estimate is so near each replicate's optimum that a head start would only lose ground.
        let start = Some(objective.coordinates().terms(theta));
        let exact = Settings { start, tolerance: TOLERANCE, is_rough: true, ..Settings::default() };
        let replicate = |index: usize| {
            if Monitor::new(&settings.observers).report(objective, theta, Optimality::Unknown).is_break() {
                return Err(Failure::Cancelled);
            }
            let task = objective.task().reweighted(Reweight::Random(kind, hash(!settings.seed, index as u64)));
            let perturbed = objective.with_other_rows(&*task)?;
            if index == 0 {
                perturbed.require_weighted_coupling()?;
            }
            // A barrier cannot start on the edge.
            let start = if estimate.barrier.is_some() { start::automatic(&perturbed, &exact)? } else { theta.clone() };
            let Outcome { theta, ending, .. } =
                auto::solve(&perturbed, start, &exact, &mut Monitor::default())?.outcome;
            // Terms that run off do so under any positive weights.
            if ending == Ending::Converged || discriminant(&ending) == discriminant(&estimate.ending) {
                Ok(theta)
            } else {
                Err(unavailable(format!("a bootstrap replicate failed: {ending}")))
            }
        };
        side_by_side(objective.task(), self.replicates, replicate)
    }
}
