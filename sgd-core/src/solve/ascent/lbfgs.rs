//! Steps for wide data, in O(p) memory: limited-memory BFGS. For the lasso it stays within an orthant,
//! as in Andrew and Gao's (2007) OWL-QN.
//!
//! It starts from the information's diagonal plus the outer product of the columns' means. Sparse
//! columns are not centred, so that one direction is far stiffer than any other.

use std::collections::VecDeque;
use std::ops::Range;

use rayon::prelude::*;

use super::Point;
use super::steps::{Proposal, Steps};
use crate::Optimality;
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Selection;
use crate::pass::sums::Diagonal;

/// The pairs of steps and gradient changes that are kept.
const MEMORY: usize = 10;

/// The steps that a diagonal lasts for: few at first, while the curvature changes fast.
const LIFETIMES: (usize, usize) = (3, 30);

/// A column keeps this share of its diagonal entry when its mean is taken out, though it be constant.
const LEAST_CENTERED: f64 = 1e-4;

/// A ridge term bounds the duality gap. If that bound is above the first figure while no violation is above the second,
/// the term is too faint to bound anything, and the fit is judged as if it were absent.
const USELESS_GAP: f64 = 1e-7;
const TINY_VIOLATION: f64 = 1e-6;

#[derive(Default)]
pub(super) struct Lbfgs {
    diagonal: Vec<f64>,
    means: Vec<f64>,
    history: VecDeque<Pair>,
    /// The number of steps since the diagonal was computed, and after which it is computed again.
    age: usize,
    lifetime: usize,
}

/// A recent step, and the fall in the log-likelihood's gradient over it.
struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
}

/// What the recursion needs to know of each coefficient.
struct Weights {
    /// The inverse of the starting matrix's diagonal; 0 for a coefficient that takes no part.
    inverse: Vec<f64>,
    ridge: Vec<f64>,
}

/// Long vectors are shared out among the threads in stretches of this length.
const STRETCH: usize = 1 << 13;

/// Two sums over the stretches of a vector. Their order does not depend on the threads.
fn sums(len: usize, of_stretch: impl Fn(Range<usize>) -> [f64; 2] + Sync) -> [f64; 2] {
    let starts = (0..len).into_par_iter().step_by(STRETCH);
    let parts: Vec<[f64; 2]> = starts.map(|start| of_stretch(start..len.min(start + STRETCH))).collect();
    [0, 1].map(|which| parts.iter().map(|part| part[which]).sum())
}

impl Pair {
    /// The fall in the penalised gradient on some places, and 0 for those that take no part.
    fn fall(&self, weights: &Weights, places: Range<usize>) -> Vec<f64> {
        let own = self.change[places.clone()].iter().zip(&self.step[places.clone()]);
        let weights = weights.ridge[places.clone()].iter().zip(&weights.inverse[places]);
        own.zip(weights)
            .map(|((change, step), (ridge, &inverse))| if inverse > 0.0 { change + ridge * step } else { 0.0 })
            .collect()
    }

    /// Takes the pair's part out of a direction. Returns that share and the curvature along the step, if it has any.
    fn remove(&self, weights: &Weights, direction: &mut [f64]) -> Option<(f64, f64)> {
        let [along, curvature] = sums(direction.len(), |places| {
            let step = &self.step[places.clone()];
            [dot(step, &direction[places.clone()]), dot(step, &self.fall(weights, places))]
        });
        let share = (curvature > 0.0).then(|| along / curvature)?;
        direction.par_chunks_mut(STRETCH).enumerate().for_each(|(index, own)| {
            axpy(-share, &self.fall(weights, index * STRETCH..index * STRETCH + own.len()), own);
        });
        Some((share, curvature))
    }

    /// Puts that part back, as a move along the step.
    fn restore(&self, weights: &Weights, (share, curvature): (f64, f64), direction: &mut [f64]) {
        let [along, _] =
            sums(direction.len(), |places| [dot(&direction[places.clone()], &self.fall(weights, places)), 0.0]);
        let parts = self.step.par_chunks(STRETCH).zip(weights.inverse.par_chunks(STRETCH));
        direction.par_chunks_mut(STRETCH).zip(parts).for_each(|(own, (step, inverse))| {
            for (own, (step, &inverse)) in own.iter_mut().zip(step.iter().zip(inverse)) {
                *own += if inverse > 0.0 { (share - along / curvature) * step } else { 0.0 };
            }
        });
    }
}

impl Lbfgs {
    fn renew_diagonal(&mut self, objective: &Objective<'_>, point: &Point) -> Result<()> {
        let sums = objective.ask(Diagonal, &point.theta, Selection::All)?;
        // Even without curvature in some column, a step stays finite.
        let floor = 1e-18 * point.summary.curvature + 1e-60 * objective.survey().weight;
        self.diagonal = sums.squares.iter().map(|square| square.max(floor)).collect();
        // Where the intercept is absorbed, the information is centred already.
        let uncentered = f64::from(!objective.is_coupled());
        let share = |place: usize| uncentered / sums.totals[place / objective.scaling().width()].sqrt().max(1e-150);
        self.means = sums.sums.iter().enumerate().map(|(place, sum)| sum * share(place)).collect();
        self.age = 0;
        self.lifetime = (4 * self.lifetime).clamp(LIFETIMES.0, LIFETIMES.1);
        Ok(())
    }

    /// Solves with the starting matrix, by Sherman and Morrison's formula for each predictor.
    fn precondition(&self, vector: &[f64], inverse: &[f64], width: usize) -> Vec<f64> {
        let scale =
            |vector: &[f64]| vector.iter().zip(inverse).map(|(value, inverse)| value * inverse).collect::<Vec<f64>>();
        let (mut solution, along) = (scale(vector), scale(&self.means));
        for ((solution, along), means) in
            solution.chunks_exact_mut(width).zip(along.chunks_exact(width)).zip(self.means.chunks_exact(width))
        {
            axpy(-dot(means, solution) / (1.0 + dot(means, along)), along, solution);
        }
        solution
    }

    /// The two-loop recursion (Nocedal and Wright 2006, algorithm 7.4), on the coefficients that take part.
    fn two_loops(&self, gradient: &[f64], weights: &Weights, width: usize) -> Vec<f64> {
        let mut direction = gradient.to_vec();
        let removed: Vec<_> =
            self.history.iter().rev().filter_map(|pair| Some((pair, pair.remove(weights, &mut direction)?))).collect();
        let scale = removed.first().map_or(1.0, |(latest, (_, curvature))| {
            let fall = latest.fall(weights, 0..gradient.len());
            curvature / dot(&fall, &self.precondition(&fall, &weights.inverse, width))
        });
        direction = self.precondition(&direction, &weights.inverse, width);
        direction.iter_mut().for_each(|value| *value *= scale);
        removed.into_iter().rev().for_each(|(pair, part)| pair.restore(weights, part, &mut direction));
        direction
    }
}

impl Steps for Lbfgs {
    fn propose(&mut self, objective: &Objective<'_>, point: &Point, _: f64) -> Result<Option<Proposal>> {
        let penalty = objective.penalty();
        if self.age >= self.lifetime {
            self.renew_diagonal(objective, point)?;
        }
        let theta = &point.theta;
        let violation = penalty.violation(theta, &point.summary.gradient);
        let ridge: Vec<f64> = penalty.cycle().take(theta.len()).map(|factor| factor * penalty.l2).collect();
        let centered = |j: usize| (self.diagonal[j] - self.means[j].powi(2)).max(LEAST_CENTERED * self.diagonal[j]);
        // Coefficients that rest at zero or on a bound take no part.
        let rests =
            |j: usize| violation[j] == 0.0 && (theta[j] == 0.0 || objective.coordinates().is_on_bound(theta, j));
        let inverse: Vec<f64> =
            (0..theta.len()).map(|j| if rests(j) { 0.0 } else { 1.0 / (centered(j) + ridge[j]) }).collect();
        let weights = Weights { inverse, ridge };
        let mut step = self.two_loops(&violation, &weights, penalty.factors.len());
        for (j, factor) in penalty.cycle().take(theta.len()).enumerate() {
            if factor * penalty.l1 > 0.0 && penalty.size(theta, j) == 0.0 {
                // A coefficient may leave zero only along its own slope.
                if penalty.grouped {
                    step[j] = weights.inverse[j] * violation[j];
                } else if step[j] * violation[j] < 0.0 {
                    step[j] = 0.0;
                }
            }
        }
        let decrement = dot(&step, &violation);
        axpy(1.0, theta, &mut step);
        objective.coordinates().confine(&mut step);
        Ok(Some(Proposal { target: step, decrement, bound: f64::INFINITY, gradient_change: None }))
    }

    fn learn(&mut self, _: &Objective<'_>, from: &Point, to: &Point, _: f64) {
        if self.history.len() == MEMORY {
            self.history.pop_front();
        }
        self.history.push_back(Pair {
            step: difference(&to.theta, &from.theta),
            change: difference(&from.summary.gradient, &to.summary.gradient),
        });
        self.age += 1;
    }

    /// A bound on the duality gap, if the ridge term makes the problem strongly concave. Otherwise the largest violation
    /// of an optimality condition, as a score over the root of its information.
    fn optimality(
        &self,
        objective: &Objective<'_>,
        point: &Point,
        _: &Proposal,
        in_units: &dyn Fn(f64) -> f64,
    ) -> Optimality {
        let penalty = objective.penalty();
        let violation = penalty.violation(&point.theta, &point.summary.gradient);
        let (mut worst, mut gap) = (0.0_f64, 0.0);
        for ((violation, diagonal), factor) in violation.iter().zip(&self.diagonal).zip(penalty.cycle()) {
            let (square, ridge) = (violation * violation, factor * penalty.l2);
            worst = worst.max(square / (diagonal + ridge));
            gap += 0.5 * square / if ridge > 0.0 { ridge } else { *diagonal };
        }
        let (violation, gap) = (in_units(worst).sqrt(), in_units(gap) / objective.survey().cases);
        if penalty.l2 > 0.0 && gap.is_finite() && (violation > TINY_VIOLATION || gap < USELESS_GAP) {
            Optimality::DualityGap(gap)
        } else {
            Optimality::KktViolation(violation)
        }
    }

    fn has_matrix(&self) -> bool {
        false
    }

    fn is_exact(&self) -> bool {
        self.history.is_empty() && self.age == 0
    }

    fn forget(&mut self) {
        *self = Self::default();
    }
}

/// Stops at zero each coefficient, or group, that a step would carry past it.
pub(super) fn keep_orthant(from: &[f64], to: &mut [f64], penalty: &Shrinkage) {
    let width = penalty.factors.len();
    let (groups, stride) = if penalty.grouped { (width, width) } else { (from.len(), from.len()) };
    for first in (0..groups).filter(|first| penalty.l1 * penalty.factors[first % width] > 0.0) {
        let members = (first..from.len()).step_by(stride);
        if members.clone().map(|j| from[j] * to[j]).sum::<f64>() < 0.0 {
            members.for_each(|j| to[j] = 0.0);
        }
    }
}
