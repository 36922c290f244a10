//! The inner problem of a Newton step under bounds, or under a penalty that is known only by its value and proximal step.
//!
//! Coordinate descent finds which coefficients rest at 0 or on a bound. A Newton step on the others, with the penalty
//! taken as linear, then spares it the crawl along correlated columns.

use super::subproblem::Subproblem;
use crate::numerics::Cholesky;
use crate::objective::penalty::Shrinkage;

/// Each round settles at least one more coefficient, or shrinks the error by a fixed share.
const MAX_ROUNDS: usize = 2000;

/// Sweeps are O(p^2), and the Newton step after them O(p^3).
const SWEEPS: usize = 4;

/// The halvings of a Newton step, for a penalty that bends upwards.
const HALVINGS: i32 = 8;

/// The relative step of the difference that gives a penalty's slope.
const DIFFERENCE: f64 = 1e-5;

/// A [`Subproblem`] whose coefficients have these places under the penalty.
pub(super) struct Descent<'a> {
    pub(super) problem: &'a Subproblem<'a>,
    pub(super) penalty: &'a Shrinkage,
    pub(super) places: &'a [usize],
}

impl Descent<'_> {
    /// The solution and the smooth part's gradient there. A gain below `accuracy` does not matter.
    pub(super) fn solve(&self, accuracy: f64) -> (Vec<f64>, Vec<f64>) {
        let mut point = self.problem.start.clone();
        let mut slope = self.problem.slope(&point);
        for _ in 0..MAX_ROUNDS {
            let swept: f64 = (0..SWEEPS).map(|_| self.sweep(&mut point, &mut slope)).sum();
            let gain = swept + self.newton_step(&mut point, &mut slope);
            if gain <= accuracy || gain.is_nan() {
                break;
            }
        }
        (point, slope)
    }

    /// Returns about twice what it gained.
    fn sweep(&self, point: &mut [f64], slope: &mut [f64]) -> f64 {
        let mut gain = 0.0;
        for (j, &place) in self.places.iter().enumerate() {
            let rate = self.problem.diagonal(j).recip().min(self.penalty.longest_rate(place));
            let value = self.penalty.proximal(place, point[j] + rate * slope[j], rate);
            if value != point[j] {
                gain += (value - point[j]).powi(2) / rate;
                self.problem.assign(j, value, point, slope);
            }
        }
        gain
    }

    /// The interval around a coefficient on which its penalty is smooth.
    fn smooth_range(&self, j: usize, value: f64) -> (f64, f64) {
        let (low, high) = self.penalty.range(self.places[j]);
        match value {
            _ if !self.penalty.has_corner(self.places[j]) => (low, high),
            0.0 => (0.0, 0.0),
            ..0.0 => (low, high.min(0.0)),
            _ => (low.max(0.0), high),
        }
    }

    fn penalty_slope(&self, j: usize, value: f64) -> f64 {
        let [below, above] = [1.0 - DIFFERENCE, 1.0 + DIFFERENCE].map(|share| share * value);
        let rise = self.penalty.cornered_change(self.places[j], below, above);
        if rise == 0.0 { 0.0 } else { rise / (above - below) }
    }

    /// Returns what it gained.
    fn newton_step(&self, point: &mut [f64], slope: &mut [f64]) -> f64 {
        let ranges: Vec<(f64, f64)> = (0..point.len()).map(|j| self.smooth_range(j, point[j])).collect();
        let free: Vec<usize> = (0..point.len()).filter(|&j| ranges[j].0 < point[j] && point[j] < ranges[j].1).collect();
        let mut factor = Cholesky::default();
        for (position, &j) in free.iter().enumerate() {
            factor.push(
                Vec::from_iter(free[..position].iter().map(|&i| self.problem.hessian[(i, j)])),
                self.problem.diagonal(j),
            );
        }
        let mut step: Vec<f64> = free.iter().map(|&j| slope[j] - self.penalty_slope(j, point[j])).collect();
        factor.solve(&mut step);
        let room = |(&j, &step): (&usize, &f64)| (if step < 0.0 { ranges[j].0 } else { ranges[j].1 } - point[j]) / step;
        // A hair beyond the first end, so that its coefficient lands exactly on it.
        let inside = free.iter().zip(&step).map(room).map(f64::abs).fold(1.0, f64::min) * (1.0 + 4.0 * f64::EPSILON);
        for share in std::iter::once(1.0).chain((0..HALVINGS).map(|halvings| inside * 0.5_f64.powi(halvings))) {
            let mut trial = point.to_vec();
            free.iter()
                .zip(&step)
                .for_each(|(&j, step)| trial[j] = (point[j] + share * step).clamp(ranges[j].0, ranges[j].1));
            let trial_slope = self.problem.slope(&trial);
            let gain = |&j: &usize| {
                let cost = self.penalty.cornered_change(self.places[j], point[j], trial[j]);
                (trial[j] - point[j]) * slope[j].midpoint(trial_slope[j]) - cost
            };
            let gain: f64 = free.iter().map(gain).sum();
            if gain > 0.0 {
                point.copy_from_slice(&trial);
                slope.copy_from_slice(&trial_slope);
                return gain;
            }
        }
        0.0
    }
}
