//! SAGA, Point-SAGA and SVRG.
//!
//! All three make the same update: `theta += g * (new score - old score) * x`, then a proximal step
//! along the mean of the old gradients. SAGA keeps each row's old score, SVRG recomputes it from a
//! snapshot, and Point-SAGA takes the new score at the end of the move.

use super::calibrate::Stiffness;
use crate::error::Result;
use crate::method::{Route, Update};
use crate::model::Gain;
use crate::numerics::simd::axpy_with;
use crate::numerics::{Aligned, vectorized};
use crate::solve::penalty::{Shrinkage, soft_threshold};
use crate::solve::problem::{Problem, Row, Selection};

pub(crate) struct VarianceReduced {
    pub(crate) theta: Aligned,
    is_implicit: bool,
    old: Old,
    mean_gradient: Aligned,
    step: f64,
}

enum Old {
    /// Each row's weighted score when it was last seen.
    Table(Vec<f64>),
    Snapshot(Aligned),
}

impl VarianceReduced {
    pub(crate) fn new(problem: &mut Problem<'_>, theta: &[f64], update: Update) -> Result<Self> {
        problem.couple(theta)?;
        let mut mean_gradient = Aligned::zeros(theta.len());
        let old = if update.route == Route::Svrg {
            Old::Snapshot(Aligned::default())
        } else {
            let (k, mut table) = (problem.predictors(), Vec::new());
            problem.for_each_block(Selection::All, Some(theta), |block| {
                block.evaluate(problem.smoothing);
                block.add_gradient(&mut mean_gradient);
                table.extend(
                    block
                        .score
                        .iter()
                        .enumerate()
                        .map(|(at, score)| score * block.weights[at / k] / problem.mean_weight()),
                );
                Ok(())
            })?;
            mean_gradient.iter_mut().for_each(|sum| *sum /= problem.survey.weight);
            Old::Table(table)
        };
        Ok(Self { theta: Aligned::copy_of(theta), is_implicit: !update.has_explicit(), old, mean_gradient, step: 0.0 })
    }

    /// Sets the step from the rows' Lipschitz constants at the current point, times `scale`. An
    /// explicit step must suit the stiffest row; an implicit one only the mean.
    pub(crate) fn calibrate(&mut self, problem: &mut Problem<'_>, scale: f64) -> Result<()> {
        let stiffness = Stiffness::measure(problem, &self.theta, Selection::All)?;
        self.step = scale / (3.0 * if self.is_implicit { stiffness.mean } else { stiffness.max });
        Ok(())
    }

    /// One pass. `penalty` is for a weight of 1.
    pub(crate) fn pass(&mut self, problem: &mut Problem<'_>, rows: Selection<'_>, penalty: &Shrinkage) -> Result<()> {
        problem.couple(&self.theta)?;
        if let Old::Snapshot(snapshot) = &mut self.old {
            *snapshot = self.theta.clone();
            self.mean_gradient = problem.summarize(snapshot)?.gradient;
            self.mean_gradient.iter_mut().for_each(|sum| *sum /= problem.survey.weight);
        }
        let (k, width, step) = (problem.predictors(), problem.scaling.width(), self.step);
        let (mean_weight, share) = (problem.mean_weight(), 1.0 / problem.survey.rows as f64);
        let (theta, mean_gradient) = (&mut *self.theta, &mut *self.mean_gradient);
        let mut drift = problem.scaling.is_sparse().then(|| Drift::new(step, penalty));
        let (mut eta, mut old, mut new) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
        problem.for_each_block(rows, None, |block| {
            vectorized!(simd => for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                block.look_ahead(row);
                let (x, weight, loss, local) = (block.row(row), weight / mean_weight, block.window.loss, block.local(row));
                if let (Some(drift), Row::Sparse(slots, _)) = (&mut drift, x) {
                    slots.iter().for_each(|&slot| drift.catch_up(slot as usize, theta, mean_gradient));
                }
                match &self.old {
                    Old::Table(table) => old.copy_from_slice(&table[block.global(row) * k..][..k]),
                    Old::Snapshot(snapshot) => {
                        for (eta, snapshot) in eta.iter_mut().zip(snapshot.chunks_exact(width)) {
                            *eta = block.offsets[row] + x.dot(simd, snapshot);
                        }
                        loss.steps(local, &eta, Gain::explicit(&[weight]), &mut old);
                    }
                }
                let norm = self.is_implicit.then_some(block.norms[row]);
                for lane in 0..k {
                    eta[lane] = block.offsets[row] + x.dot(simd, &theta[lane * width..][..width]) - step * norm.unwrap_or(0.0) * old[lane];
                }
                // At a constant step any error here would move the fixed point.
 loss.steps(local, &eta, Gain { rates: &[step * weight], norm, tolerance: 1e-9 }, &mut new);
                for lane in 0..k {
                    let change = new[lane] / step - old[lane];
                    x.add_to(simd, step * change, &mut theta[lane * width..][..width]);
                    if let Old::Table(table) = &mut self.old {
                        table[block.global(row) * k + lane] += change;
                        x.add_to(simd, share * change, &mut mean_gradient[lane * width..][..width]);
                    }
                }
                match &mut drift {
                    Some(drift) => drift.now += 1,
                    None => {
                        axpy_with(simd, step, mean_gradient, theta);
                        if !penalty.is_none() {
                            penalty.shrink(theta, |_| step);
                        }
                    }
                }
            });
            Ok(())
        })?;
        if let Some(drift) = &mut drift {
            (0..width).for_each(|slot| drift.catch_up(slot, theta, mean_gradient));
        }
        Ok(())
    }
}

/// The proximal steps that a coefficient missed while sparse rows passed it by, in closed form.
struct Drift<'a> {
    step: f64,
    penalty: &'a Shrinkage,
    now: usize,
    seen: Vec<usize>,
    /// [`geometric`] for a factor of 1 and short lags.
    table: Vec<f64>,
}

/// The sum of (1 + ridge)^-i for i from 1 to `count`.
fn geometric(ridge: f64, count: usize) -> f64 {
    if ridge == 0.0 { count as f64 } else { -(-(count as f64) * ridge.ln_1p()).exp_m1() / ridge }
}

impl<'a> Drift<'a> {
    fn new(step: f64, penalty: &'a Shrinkage) -> Self {
        let table = (0..penalty.factors.len().min(1 << 15)).map(|count| geometric(step * penalty.l2, count)).collect();
        Self { step, penalty, now: 0, seen: vec![0; penalty.factors.len()], table }
    }

    #[inline(always)]
    fn catch_up(&mut self, slot: usize, theta: &mut [f64], mean_gradient: &[f64]) {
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
            let penalty = Shrinkage { l1, l2, factors: vec![1.0; 16], grouped: false };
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
