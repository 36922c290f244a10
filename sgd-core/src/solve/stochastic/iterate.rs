//! The row loop.
//!
//! An [`Iterate`] is one copy of the coefficients, or up to 64 bootstrap copies that share each row's
//! loading and take their implicit steps as one vector.

use fearless_simd::Simd;

use super::average::RunningAverage;
use super::lazy::Lazy;
use super::plug_in::PlugIn;
use crate::Error;
use crate::Perturbation;
use crate::error::Result;
use crate::method::{Move, Update};
use crate::model::{Gain, ROW_TOLERANCE};
use crate::numerics::random::hash;
use crate::numerics::simd::{axpy_and_sum, axpy_with};
use crate::numerics::{Aligned, vectorized};
use crate::pass::{Block, Row};
use crate::rate::{Calibration, Conditioner, Rate, checked_rate, is_due};
use crate::solve::penalty::Shrinkage;

/// What all iterates of a run have in common.
pub(super) struct Context<'a> {
    pub(super) update: Update,
    pub(super) rate: &'a dyn Rate,
    pub(super) calibration: &'a Calibration,
    pub(super) penalty: &'a Shrinkage,
    pub(super) predictors: usize,
    pub(super) width: usize,
    pub(super) mean_weight: f64,
    /// A linear predictor beyond this has run away.
    pub(super) bound: f64,
    /// The rows of a stream that came before this data.
    pub(super) rows_before: u64,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Iterate {
    /// For each copy, for each predictor, a coefficient vector.
    pub(super) theta: Aligned,
    pub(super) updates: u64,
    pub(super) rate: f64,
    /// The last update's move, for momentum.
    pub(super) velocity: Aligned,
    pub(super) conditioning: Vec<f64>,
    #[cfg_attr(feature = "serde", serde(rename = "trail"))]
    pub(super) average: Option<RunningAverage>,
    pub(super) lazy: Option<Lazy>,
    pub(super) plug_in: Option<PlugIn>,
    /// The bootstrap's weights, and their seed.
    pub(super) perturbation: Option<(Perturbation, u64)>,
    /// If it is tracked, the sum over rows of the squared score; for several copies, of its variance among them.
    pub(super) scatter: Option<f64>,
}

/// Space for one row's work.
pub(super) struct Scratch {
    /// The copies that a row moves, and their weights.
    active: Vec<usize>,
    weights: Vec<f64>,
    rates: Vec<f64>,
    eta: Vec<f64>,
    steps: Vec<f64>,
    direction: Aligned,
    spare: Aligned,
    before: Aligned,
}

/// The variance of `count` steps, of which those not listed are 0. Of a single step, the square.
#[inline(always)]
fn spread(steps: &[f64], count: usize) -> f64 {
    let (sum, squares) = steps.iter().fold((0.0, 0.0), |(sum, squares), step| (sum + step, squares + step * step));
    if count == 1 { squares } else { (squares - sum * sum / count as f64) / (count - 1) as f64 }
}

impl Iterate {
    pub(super) fn scratch(&self, context: &Context<'_>) -> Scratch {
        let lanes = self.theta.len() / context.width;
        let conditioned = || Aligned::zeros(context.rate.conditioner().map_or(0, |_| context.width));
        let copies = lanes / context.predictors;
        Scratch {
            active: vec![0; copies],
            weights: vec![1.0; copies],
            rates: vec![0.0; copies],
            eta: vec![0.0; lanes],
            steps: vec![0.0; lanes],
            direction: conditioned(),
            spare: conditioned(),
            before: Aligned::zeros(self.velocity.len()),
        }
    }

    /// Updates with each row of a block.
    pub(super) fn consume(&mut self, block: &Block<'_>, context: &Context<'_>, scratch: &mut Scratch) -> Result<()> {
        let is_plain = self.theta.len() == context.width
            && self.perturbation.is_none()
            && block.scaling.membership.is_none()
            && context.update.moves().count() == 1
            && self.scatter.is_none()
            && context.rate.conditioner().is_none()
            && context.penalty.is_none()
            && block.dense().is_some();
        let per_mean_weight = context.mean_weight.recip();
        vectorized!(simd => {
            for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                let weight = weight * per_mean_weight;
                if is_plain {
                    self.update::<_, true>(simd, block, row, weight, context, scratch)?;
                } else {
                    self.update::<_, false>(simd, block, row, weight, context, scratch)?;
                }
            }
            Ok(())
        })
    }

    /// `PLAIN` promises one coefficient vector, one move, dense rows, and no conditioner or penalty. The compiler then
    /// drops the loops and tests that the usual case has no use for.
    #[inline(always)]
    fn update<S: Simd, const PLAIN: bool>(
        &mut self,
        simd: S,
        block: &Block<'_>,
        row: usize,
        weight: f64,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (x, width) = (if PLAIN { Row::Dense(block.row(row).values()) } else { block.row(row) }, context.width);
        let (k, conditioner) = if PLAIN { (1, None) } else { (context.predictors, context.rate.conditioner()) };
        self.updates += 1;
        if is_due(self.updates) {
            self.rate = checked_rate(context.rate, self.updates, context.calibration)?;
        }
        if let (Some(lazy), Row::Sparse(slots, _)) = (&mut self.lazy, x) {
            let sums = self.average.as_mut().map_or(&mut [][..], |average| &mut average.sums);
            slots.iter().for_each(|&slot| lazy.catch_up(slot as usize, context.penalty, &mut self.theta, sums));
        }
        let copies = self.perturbation.filter(|_| !PLAIN).map_or(1, |(kind, seed)| {
            kind.draw(
                hash(seed, context.rows_before + block.global(row) as u64),
                &mut scratch.active,
                &mut scratch.weights,
            )
        });
        let squared_score = if conditioner.is_some() || self.plug_in.is_some() {
            self.observe(block, row, weight, context, scratch)
        } else {
            0.0
        };
        let (direction, norm) = match conditioner {
            Some(conditioner) => {
                conditioner.apply(&self.conditioning, x.values(), &mut scratch.direction);
                (Row::Dense(&scratch.direction), x.dot(simd, &scratch.direction))
            }
            None => (x, block.norms[row]),
        };
        if !PLAIN && !self.velocity.is_empty() {
            scratch.before.copy_from_slice(&self.theta);
        }

        let (theta, active) = (&mut *self.theta, if PLAIN { &[0] } else { &scratch.active[..copies] });
        let (eta, steps, rates) =
            (&mut scratch.eta[..copies * k], &mut scratch.steps[..copies * k], &mut scratch.rates[..copies]);
        for step in context.update.moves().take(if PLAIN { 1 } else { usize::MAX }) {
            let (share, norm) = match step {
                Move::Explicit(share) => (share, None),
                Move::Implicit(share) => (share, Some(norm)),
                Move::Coast(momentum) => {
                    axpy_with(simd, momentum, &self.velocity, theta);
                    continue;
                }
            };
            let mut is_bounded = true;
            for (position, &copy) in active.iter().enumerate() {
                rates[position] = self.rate * share * weight * scratch.weights[position];
                for lane in 0..k {
                    let product = x.dot(simd, &theta[(copy * k + lane) * width..][..width]);
                    is_bounded &= product.abs() <= context.bound;
                    eta[position * k + lane] = block.offset(row, lane) + product;
                }
            }
            if !is_bounded {
                block.window.check_finite(block.span.start + row)?;
                return Err(Error::diverged(self.updates, context.update.has_explicit()));
            }
            block.loss().steps(block.local(row), eta, Gain { rates, norm, tolerance: ROW_TOLERANCE }, steps);
            // The step is one long chain of dependent operations, and leaves time for this.
            block.look_ahead(row);
            if PLAIN && let Some(average) = &mut self.average {
                axpy_and_sum(simd, steps[0], x.values(), theta, &mut average.sums);
                continue;
            }
            if let Some(scatter) = self.scatter.as_mut().filter(|_| !PLAIN && self.rate > 0.0) {
                *scatter += spread(steps, theta.len() / width) / (self.rate * self.rate);
            }
            for (position, &copy) in active.iter().enumerate() {
                for lane in 0..k {
                    block.scaling.add_row(
                        simd,
                        lane,
                        direction,
                        steps[position * k + lane],
                        &mut theta[(copy * k + lane) * width..][..width],
                    );
                }
            }
        }

        if !PLAIN {
            for ((velocity, now), before) in self.velocity.iter_mut().zip(&*theta).zip(&*scratch.before) {
                *velocity = now - before;
            }
        }
        match (&mut self.lazy, conditioner) {
            (Some(lazy), _) if !PLAIN => {
                if lazy.tick(self.rate, context.penalty) {
                    self.flush(context.penalty);
                }
            }
            _ if PLAIN || context.penalty.is_none() => {}
            (_, None) => theta.chunks_exact_mut(k * width).for_each(|copy| context.penalty.shrink(copy, |_| self.rate)),
            (_, Some(conditioner)) => self.shrink_conditioned(conditioner, context, scratch),
        }
        if let Some(conditioner) = conditioner.filter(|_| squared_score.is_finite()) {
            conditioner.learn(&mut self.conditioning, x.values(), squared_score);
        }
        if let Some(average) = &mut self.average {
            if !PLAIN && self.lazy.is_none() {
                axpy_with(simd, 1.0, &self.theta, &mut average.sums);
            }
            if average.is_due(self.updates) {
                self.flush(context.penalty);
                self.average.iter_mut().for_each(|average| average.mark(self.updates));
            }
        }
        Ok(())
    }

    /// Looks at a row before the first copy has learnt from it. Returns its squared, weighted score.
    #[inline(never)]
    fn observe(
        &mut self,
        block: &Block<'_>,
        row: usize,
        weight: f64,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> f64 {
        let (eta, score) = (&mut scratch.eta[..context.predictors], &mut scratch.steps[..context.predictors]);
        for (lane, (eta, theta)) in eta.iter_mut().zip(self.theta.chunks_exact(context.width)).enumerate() {
            *eta = block.offset(row, lane) + vectorized!(simd => block.row(row).dot(simd, theta));
        }
        if let Some(plug_in) = &mut self.plug_in {
            plug_in.add(block, row, eta, weight);
        }
        block.loss().steps(block.local(row), eta, Gain::explicit(&[weight]), score);
        score.iter().map(|score| score * score).sum()
    }

    /// The penalty's step must be conditioned like the gradient's, or their balance would shift.
    #[inline(never)]
    fn shrink_conditioned(&mut self, conditioner: &dyn Conditioner, context: &Context<'_>, scratch: &mut Scratch) {
        let copies = self.theta.chunks_exact_mut(context.predictors * context.width);
        if conditioner.is_diagonal() {
            scratch.spare.fill(1.0);
            conditioner.apply(&self.conditioning, &scratch.spare, &mut scratch.direction);
            return copies.for_each(|copy| context.penalty.shrink(copy, |slot| self.rate * scratch.direction[slot]));
        }
        let Shrinkage { l1, l2, factors, .. } = context.penalty;
        for copy in copies {
            for first in (0..copy.len()).step_by(context.width) {
                for (slot, out) in scratch.spare.iter_mut().enumerate() {
                    *out = factors[slot]
                        * copy[first + slot]
                        * (l2 + l1 / context.penalty.size(copy, first + slot).max(1e-100));
                }
                conditioner.apply(&self.conditioning, &scratch.spare, &mut scratch.direction);
                crate::numerics::axpy(-self.rate, &scratch.direction, &mut copy[first..]);
            }
        }
    }

    /// Applies whatever is owed to coefficients that recent sparse rows did not touch.
    #[inline(never)]
    pub(super) fn flush(&mut self, penalty: &Shrinkage) {
        if let Some(lazy) = &mut self.lazy {
            lazy.flush(
                penalty,
                &mut self.theta,
                self.average.as_mut().map_or(&mut [][..], |average| &mut average.sums),
            );
        }
    }

    /// The average or the last iterate, for all copies. The state is left as it is, so that looking
    /// does not change the bits of what follows.
    pub(super) fn estimate(&self, penalty: &Shrinkage) -> Vec<f64> {
        if self.lazy.is_some() {
            let mut settled = self.clone();
            settled.flush(penalty);
            return Self { lazy: None, ..settled }.estimate(penalty);
        }
        self.average.as_ref().and_then(|average| average.mean(self.updates)).unwrap_or_else(|| self.theta.to_vec())
    }
}
