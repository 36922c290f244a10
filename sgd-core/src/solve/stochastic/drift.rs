//! The steps of a variance-reduced method for the coefficients that a sparse row does not touch.

use crate::objective::penalty::{Shrinkage, soft_threshold};

/// The proximal steps that a coefficient missed while sparse rows passed it by, in closed form.
pub(super) struct Drift<'a> {
    step: f64,
    penalty: &'a Shrinkage,
    pub(super) now: usize,
    seen: Vec<usize>,
    /// [`geometric`] for a factor of 1 and short lags.
    table: Vec<f64>,
}

/// The sum of (1 + ridge)^-i for i from 1 to `count`.
fn geometric(ridge: f64, count: usize) -> f64 {
    if ridge == 0.0 { count as f64 } else { -(-(count as f64) * ridge.ln_1p()).exp_m1() / ridge }
}

impl<'a> Drift<'a> {
    pub(super) fn new(step: f64, penalty: &'a Shrinkage) -> Self {
        let table = (0..penalty.factors.len().min(1 << 15)).map(|count| geometric(step * penalty.l2, count)).collect();
        Self { step, penalty, now: 0, seen: vec![0; penalty.factors.len()], table }
    }

    #[inline(always)]
    pub(super) fn catch_up(&mut self, slot: usize, theta: &mut [f64], mean_gradient: &[f64]) {
        let lag = self.now - std::mem::replace(&mut self.seen[slot], self.now);
        let mut place = slot;
        while place < theta.len() {
            theta[place] = self.repeat(theta[place], self.step * mean_gradient[place], self.penalty.factors[slot], lag);
            place += self.seen.len();
        }
    }

    /// Applies `value = soft(value + push, lasso) / (1 + ridge)` `count` times. The map is affine on
    /// each side of zero, and the value crosses at most once.
    #[inline(always)]
    fn repeat(&self, mut value: f64, push: f64, factor: f64, mut count: usize) -> f64 {
        let (lasso, ridge) = (self.step * factor * self.penalty.l1, self.step * factor * self.penalty.l2);
        while count > 0 && value.is_finite() {
            let first = soft_threshold(value + push, lasso);
            if first == 0.0 {
                (value, count) = (0.0, if push.abs() <= lasso { 0 } else { count - 1 });
                continue;
            }
            let (start, sign) = (value, first.signum());
            let after = |count: usize| {
                let sum =
                    self.table.get(count).filter(|_| factor == 1.0).copied().unwrap_or_else(|| geometric(ridge, count));
                start + sum * (push - sign * lasso - ridge * start)
            };
            value = after(count);
            if lasso == 0.0 || sign * value > 0.0 {
                break;
            }
            let (mut same_side, mut crossed) = (1, count);
            while crossed - same_side > 1 {
                let middle = same_side.midpoint(crossed);
                if sign * after(middle) > 0.0 { same_side = middle } else { crossed = middle }
            }
            (value, count) = (after(same_side), count - same_side);
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::{hash, uniform};

    #[test]
    fn the_closed_form_equals_repeated_steps() {
        for case in 0..4000 {
            let draw = |which| uniform(hash(case, which));
            let (l1, l2) = (draw(0) * (case % 2) as f64 / 10.0, draw(1) * (case / 2 % 2) as f64 / 10.0);
            let penalty = Shrinkage { l1, l2, factors: vec![1.0; 16], ..Shrinkage::default() };
            let (start, push, factor, count) =
                (4.0 * draw(2) - 2.0, draw(3) / 2.0 - 0.25, [0.0, 1.0, 2.5][case as usize % 3], case as usize % 50);
            let plain = (0..count)
                .fold(start, |value, _| soft_threshold(value + push, 0.5 * factor * l1) / (1.0 + 0.5 * factor * l2));
            approx::assert_relative_eq!(
                Drift::new(0.5, &penalty).repeat(start, push, factor, count),
                plain,
                epsilon = 1e-12
            );
        }
    }
}
