//! A Newton step within bounds, beside eliminated levels, which may have bounds themselves.
//!
//! A coefficient that presses against its bound is held there. Any other that the step would take past a bound is moved to it and
//! held too, and the rest are solved for again (Bertsekas 1982).

use super::steps::Proposal;
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::{Information, Objective};

/// Each round holds all coefficients that cross a bound, so a few suffice. The next step mends what these leave.
const MAX_ROUNDS: usize = 12;

pub(super) struct BoundedStep<'a> {
    pub(super) objective: &'a Objective<'a>,
    pub(super) theta: &'a [f64],
    pub(super) information: &'a Information,
    pub(super) ridges: Vec<f64>,
    /// It includes the slope of any ridge penalty.
    pub(super) gradient: Vec<f64>,
}

impl BoundedStep<'_> {
    pub(super) fn propose(&self) -> Result<Proposal> {
        let is_pressed = |&place: &usize| {
            let ((low, high), slope) = (self.objective.penalty().range(place), self.gradient[place]);
            (self.theta[place] <= low && slope <= 0.0) || (self.theta[place] >= high && slope >= 0.0)
        };
        let mut held = Vec::from_iter((0..self.theta.len()).filter(is_pressed));
        let (mut target, is_accurate) = self.solve(&held, self.theta)?;
        // Further bounds can only lessen what this step would gain.
        let bound = if is_accurate { self.rise(&target).abs() } else { f64::INFINITY };
        for _ in 0..MAX_ROUNDS {
            let crossed = self.confine(&mut target);
            if crossed.is_empty() {
                break;
            }
            held.extend(crossed);
            held.sort_unstable();
            target = self.solve(&held, &target)?.0;
        }
        self.confine(&mut target);
        if self.rise(&target) <= 0.0 {
            target = self.along_the_gradient();
        }
        Ok(Proposal { decrement: self.rise(&target), target, bound, gradient_change: None })
    }

    /// The gain of a move, to the first order.
    fn rise(&self, target: &[f64]) -> f64 {
        dot(&difference(target, self.theta), &self.gradient)
    }

    /// Puts coefficients within their bounds, and returns the places of those that were not.
    fn confine(&self, target: &mut [f64]) -> Vec<usize> {
        let before = target.to_vec();
        self.objective.coordinates().confine(target);
        (0..target.len()).filter(|&place| (target[place] - before[place]).abs() > 0.0).collect()
    }

    /// The end of Newton's step if the `held` coefficients go to their entries of `ends`, and whether it is accurate.
    fn solve(&self, held: &[usize], ends: &[f64]) -> Result<(Vec<f64>, bool)> {
        let (objective, theta) = (self.objective, self.theta);
        // Under bounds a column that the levels explain is not left out.
        let factor = self.information.factor(&self.ridges, held).without_rounding();
        let (mut side, mut moves) = (self.gradient.clone(), vec![0.0; theta.len()]);
        held.iter().for_each(|&place| moves[place] = ends[place] - theta[place]);
        if moves.iter().any(|&by| by != 0.0) {
            axpy(-1.0, &objective.information_product(theta, self.information, &factor, &moves)?, &mut side);
        }
        let (mut target, is_accurate) = objective.newton_step(theta, &factor, &side)?;
        axpy(1.0, theta, &mut target);
        held.iter().for_each(|&place| target[place] = ends[place]);
        Ok((target, is_accurate))
    }

    /// Each coefficient's own step, which goes uphill whatever the bounds cut off.
    fn along_the_gradient(&self) -> Vec<f64> {
        let mut target = self.theta.to_vec();
        for (place, curvature) in self.information.diagonal().filter(|&(_, curvature)| curvature > 0.0) {
            target[place] += self.gradient[place] / curvature;
        }
        self.confine(&mut target);
        target
    }
}
