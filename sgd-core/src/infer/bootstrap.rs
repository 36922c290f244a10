//! The bootstrap for methods that reach the optimum.

use std::mem::discriminant;

use crate::error::Result;
use crate::numerics::random::hash;
use crate::objective::Objective;
use crate::pass::{Reweight, side_by_side};
use crate::solve::certify::Outcome;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::{auto, start};
use crate::{Bootstrap, Ending, Error, Optimality, Perturbation};

/// A replicate's error in standard errors. Its square is what it adds to the variance: a quarter of a percent.
const TOLERANCE: f64 = 0.05;

impl Bootstrap {
    /// Exact fits under random weights, or `None` if an observer cancelled them.
    pub(super) fn refit(
        self,
        objective: &Objective<'_>,
        estimate: &Outcome,
        settings: &Settings,
    ) -> Result<Option<Vec<Vec<f64>>>> {
        let theta = &estimate.theta;
        let kind = self.weights.unwrap_or(Perturbation::Exponential);
        let exact = Settings { start: Some(Vec::new()), tolerance: TOLERANCE, is_rough: true, ..Settings::default() };
        let replicate = |index: usize| {
            if Monitor::new(&settings.observers).report(objective, theta, Optimality::Unknown).is_break() {
                return Ok(None);
            }
            let task = objective.task.reweighted(Reweight::Random(kind, hash(!settings.seed, index as u64)));
            let mut perturbed = objective.with_other_rows(&*task)?;
            // A barrier cannot start on the edge.
            let start =
                if estimate.barrier.is_some() { start::automatic(&mut perturbed, &exact)? } else { theta.clone() };
            match auto::solve(&mut perturbed, start, &exact, &mut Monitor::default())?.outcome {
                // Terms that run off do so under any positive weights.
                outcome
                    if outcome.ending == Ending::Converged
                        || discriminant(&outcome.ending) == discriminant(&estimate.ending) =>
                {
                    Ok(Some(outcome.theta))
                }
                outcome => Err(Error::unsupported(format!("a bootstrap replicate failed: {}", outcome.ending))),
            }
        };
        Ok(side_by_side(objective.task, self.replicates, replicate)?.into_iter().collect())
    }
}
