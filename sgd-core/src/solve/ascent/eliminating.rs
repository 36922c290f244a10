//! Newton steps with the large factors eliminated. The information is computed afresh at each point, since a level's
//! curvature may change much where the whole changes little.

use super::Point;
use super::newton::next_damping;
use super::steps::{Proposal, Steps};
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::{Objective, Reuse, Scope};

/// Where a level has a gradient and no curvature, as under Huber's loss, damping starts at this share of a row's curvature.
const FIRST_DAMPING: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Eliminating {
    /// Levenberg's damping, as a curvature per unit of weight.
    damping: f64,
}

impl Steps for Eliminating {
    fn propose(&mut self, objective: &Objective<'_>, point: &Point, _: f64) -> Result<Option<Proposal>> {
        let penalty = objective.penalty();
        if !penalty.is_ridge() {
            return Ok(None);
        }
        let gradient = penalty.violation(&point.theta, &point.summary.gradient);
        let information =
            objective.information(&point.theta, Scope::WithLevels, objective.observed(), Reuse::AtTheSamePoint)?;
        let mut ridges = penalty.ridges(self.damping * objective.survey().weight);
        let mut factor = information.factor(&ridges, &[]);
        if self.damping == 0.0 && factor.unbent_levels().any(|slot| gradient[slot] != 0.0) {
            drop(factor);
            ridges = penalty.ridges(FIRST_DAMPING * point.summary.curvature.max(f64::MIN_POSITIVE));
            factor = information.factor(&ridges, &[]);
        }
        let (mut target, is_accurate) = factor.solve(&gradient);
        let decrement = dot(&target, &gradient);
        let is_final =
            is_accurate && objective.is_quadratic() && ridges.is_empty() && factor.pivoted.dependent.is_empty();
        let gradient_change = is_final.then(|| gradient.iter().map(|slope| -slope).collect());
        axpy(1.0, &point.theta, &mut target);
        Ok(Some(Proposal {
            target,
            decrement,
            bound: if is_accurate { decrement.abs() } else { f64::INFINITY },
            gradient_change,
        }))
    }

    fn learn(&mut self, objective: &Objective<'_>, from: &Point, to: &Point, share: f64) {
        let (step, weight) = (difference(&to.theta, &from.theta), objective.survey().weight);
        let met = dot(&step, &difference(&from.summary.gradient, &to.summary.gradient)) / (dot(&step, &step) * weight);
        self.damping = next_damping(self.damping, share, met, to.summary.curvature / weight);
    }

    fn has_matrix(&self) -> bool {
        true
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn forget(&mut self) {}

    fn undamp(&mut self) -> bool {
        std::mem::take(&mut self.damping) > 0.0
    }
}
