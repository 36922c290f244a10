//! Newton steps with the large factors eliminated. The information is computed afresh at each point, since a level's
//! curvature may change much where the whole changes little.

use std::sync::Arc;

use super::Point;
use super::active_set::BoundedStep;
use super::newton::next_damping;
use super::steps::{Proposal, Steps};
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::{Factorization, Information, Objective, Reuse, Scope};

/// A step of more than this many squared standard errors is not the last, and needs only a few digits.
const FAR: f64 = 0.01;

/// Where a level has a gradient and no curvature, as under Huber's loss, damping starts at this share of a row's curvature.
const FIRST_DAMPING: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Eliminating {
    /// Levenberg's damping, as a curvature per unit of weight.
    damping: f64,
    /// Whether the last step was too short for rough solutions.
    is_near: bool,
}

impl Eliminating {
    /// The ridges of a step, with any damping, and the information's factor with them.
    fn factor(
        &self,
        objective: &Objective<'_>,
        point: &Point,
        information: &Information,
        is_rough: bool,
    ) -> (Vec<f64>, Arc<Factorization>) {
        let (penalty, gradient) = (objective.penalty(), &point.summary.gradient);
        let damped = |damping: f64| {
            let ridges = penalty.ridges(damping);
            let factor = if is_rough { information.rough_factor(&ridges) } else { information.factor(&ridges, &[]) };
            (ridges, factor)
        };
        let (ridges, factor) = damped(self.damping * objective.survey().weight);
        let is_pulled = |place: usize| gradient[place] != penalty.ridge(place) * point.theta[place];
        if self.damping > 0.0 || !factor.seems_semidefinite() || !factor.unbent_levels().any(is_pulled) {
            return (ridges, factor);
        }
        drop(factor);
        damped(FIRST_DAMPING * point.summary.curvature.max(f64::MIN_POSITIVE))
    }

    /// A step from rough solutions, if the optimum is far and the iterations are worth saving.
    fn rough_proposal(
        &self,
        objective: &Objective<'_>,
        point: &Point,
        information: &Information,
        gradient: &[f64],
    ) -> Option<Proposal> {
        let is_plain = !objective.is_coupled() && !objective.coordinates().has_bounds();
        (is_plain && !objective.is_quadratic() && objective.sets_of_levels() > 1 && !self.is_near).then_some(())?;
        let (_, factor) = self.factor(objective, point, information, true);
        (factor.seems_semidefinite() && factor.pivoted.dependent.is_empty()).then_some(())?;
        let (mut target, is_accurate) = factor.solve(gradient);
        let decrement = dot(&target, gradient);
        axpy(1.0, &point.theta, &mut target);
        let is_far = is_accurate && decrement > FAR * point.dispersion(objective);
        is_far.then_some(Proposal { target, decrement, bound: decrement, gradient_change: None })
    }
}

impl Steps for Eliminating {
    fn propose(&mut self, objective: &Objective<'_>, point: &Point, _: f64) -> Result<Option<Proposal>> {
        let (penalty, theta) = (objective.penalty(), &point.theta);
        if !penalty.is_ridge() {
            return Ok(None);
        }
        let slope = |(place, own): (usize, &f64)| own - penalty.ridge(place) * theta[place];
        let gradient: Vec<f64> = point.summary.gradient.iter().enumerate().map(slope).collect();
        let mut information =
            objective.information(theta, Scope::WithLevels, objective.observed(), Reuse::AtTheSamePoint)?;
        if let Some(proposal) = self.rough_proposal(objective, point, &information, &gradient) {
            return Ok(Some(proposal));
        }
        let (mut ridges, mut factor) = self.factor(objective, point, &information, false);
        if !objective.is_concave() && !factor.seems_semidefinite() {
            information = objective.absolute_information(theta)?;
            (ridges, factor) = self.factor(objective, point, &information, false);
        }
        if objective.coordinates().has_bounds() {
            return BoundedStep { objective, theta, information: &information, ridges, gradient }.propose().map(Some);
        }
        let (mut target, is_accurate) = objective.newton_step(theta, &factor, &gradient)?;
        let decrement = dot(&target, &gradient);
        axpy(1.0, theta, &mut target);
        self.is_near = decrement <= FAR * point.dispersion(objective);
        let is_final =
            is_accurate && objective.is_quadratic() && ridges.is_empty() && factor.pivoted.dependent.is_empty();
        Ok(Some(Proposal {
            target,
            decrement,
            bound: if is_accurate { decrement.abs() } else { f64::INFINITY },
            gradient_change: is_final.then(|| gradient.iter().map(|slope| -slope).collect()),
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
