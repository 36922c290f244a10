//! Newton steps with the large factors eliminated. The information is computed afresh at each point, since a level's
//! curvature may change much where the whole changes little.

use std::sync::Arc;

use super::Point;
use super::coordinates::Descent;
use super::newton::next_damping;
use super::steps::{Proposal, Steps};
use super::subproblem::Subproblem;
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::{Factorization, Information, Objective, ROUNDING, Reuse, Scope};

/// Where a level has a gradient and no curvature, as under Huber's loss, damping starts at this share of a row's curvature.
const FIRST_DAMPING: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Eliminating {
    /// Levenberg's damping, as a curvature per unit of weight.
    damping: f64,
}

impl Eliminating {
    /// The damped factor of an information, and whether nothing was added to it.
    fn factor(
        &self,
        objective: &Objective<'_>,
        point: &Point,
        information: &Information,
    ) -> (Arc<Factorization>, bool) {
        let (penalty, gradient) = (objective.penalty(), &point.summary.gradient);
        let ridges = penalty.ridges(self.damping * objective.survey().weight);
        let factor = information.factor(&ridges, &[]);
        let is_pulled = |place: usize| gradient[place] != penalty.ridge(place) * point.theta[place];
        if self.damping > 0.0 || !factor.seems_semidefinite() || !factor.unbent_levels().any(is_pulled) {
            return (factor, ridges.is_empty());
        }
        drop(factor);
        let damping = FIRST_DAMPING * point.summary.curvature.max(f64::MIN_POSITIVE);
        (information.factor(&penalty.ridges(damping), &[]), false)
    }
}

/// The Newton step within the bounds, which only the dense block has.
fn bounded_step(
    objective: &Objective<'_>,
    theta: &[f64],
    factor: &Factorization,
    gradient: &[f64],
    accuracy: f64,
) -> (Vec<f64>, bool) {
    let (places, zeros) = (factor.places(), vec![0.0; factor.places().len()]);
    let mut ends = Vec::new();
    let (mut target, is_accurate) = factor.solve_by(gradient, |rest| {
        let problem = Subproblem {
            hessian: &factor.schur,
            gradient: rest.to_vec(),
            start: places.iter().map(|&place| theta[place]).collect(),
            // A column that the levels explain is not left out under bounds, and keeps only its rounding here.
            damping: factor.squares.iter().map(|square| ROUNDING * square + f64::MIN_POSITIVE).collect(),
            l1: zeros.clone(),
            l2: zeros,
        };
        ends = Descent { problem: &problem, penalty: objective.penalty(), places }.solve(accuracy).0;
        rest.copy_from_slice(&difference(&ends, &problem.start));
    });
    axpy(1.0, theta, &mut target);
    places.iter().zip(ends).for_each(|(&place, end)| target[place] = end);
    (target, is_accurate)
}

impl Steps for Eliminating {
    fn propose(&mut self, objective: &Objective<'_>, point: &Point, accuracy: f64) -> Result<Option<Proposal>> {
        let (penalty, theta) = (objective.penalty(), &point.theta);
        if !penalty.is_ridge() {
            return Ok(None);
        }
        let slope = |(place, own): (usize, &f64)| own - penalty.ridge(place) * theta[place];
        let gradient: Vec<f64> = point.summary.gradient.iter().enumerate().map(slope).collect();
        let information =
            objective.information(theta, Scope::WithLevels, objective.observed(), Reuse::AtTheSamePoint)?;
        let (mut factor, mut is_undamped) = self.factor(objective, point, &information);
        if !objective.is_concave() && !factor.seems_semidefinite() {
            (factor, is_undamped) = self.factor(objective, point, &*objective.absolute_information(theta)?);
        }
        let has_bounds = objective.coordinates().has_bounds();
        let (target, decrement, is_accurate) = if has_bounds {
            let (target, is_accurate) = bounded_step(objective, theta, &factor, &gradient, accuracy);
            let decrement = dot(&difference(&target, theta), &gradient);
            (target, decrement, is_accurate)
        } else {
            let (mut step, is_accurate) = objective.newton_step(theta, &factor, &gradient)?;
            let decrement = dot(&step, &gradient);
            axpy(1.0, theta, &mut step);
            (step, decrement, is_accurate)
        };
        let is_plain = is_undamped && !has_bounds && factor.pivoted.dependent.is_empty();
        let is_final = is_accurate && objective.is_quadratic() && is_plain;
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
