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
use crate::Result;
use crate::method::{Move, Update};
use crate::model::{Gain, ROW_TOLERANCE};
use crate::numerics::random::hash;
use crate::numerics::simd::{axpy_and_sum, axpy_with, dot_with};
use crate::numerics::{Aligned, vectorized};
use crate::objective::penalty::Shrinkage;
use crate::pass::{Block, Row};
use crate::rate::SparseDiagonal;
use crate::rate::{Calibration, Conditioner, Rate, checked_rate, is_due};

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

/// A row of a block, with its weight over the mean weight.
#[derive(Clone, Copy)]
struct Visit<'a> {
    block: &'a Block<'a>,
    row: usize,
    weight: f64,
}

/// Space for one row's work.
pub(super) struct Scratch {
    /// The copies that a row moves: how many, which, and with what weights.
    copies: usize,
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
            copies: 1,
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
        let (plain, per_mean_weight) = (self.plain_move(block, context), context.mean_weight.recip());
        vectorized!(simd => {
            for (row, weight) in block.weighted() {
                let visit = Visit { block, row, weight: weight * per_mean_weight };
                self.count(context)?;
                match plain {
                    Some(step) => self.update_plainly(simd, visit, step, context, scratch)?,
                    None => self.update(simd, visit, context, scratch)?,
                }
                self.mark_average(context);
            }
            Ok(())
        })
    }

    /// The one move of the usual case, and whether it is implicit: one coefficient vector, dense rows, and no conditioner
    /// or penalty.
    fn plain_move(&self, block: &Block<'_>, context: &Context<'_>) -> Option<(f64, bool)> {
        let is_single = self.theta.len() == context.width && self.perturbation.is_none() && self.scatter.is_none();
        let is_dense = block.dense().is_some() && block.scaling.membership.is_none();
        let is_plain = is_single && is_dense && context.rate.conditioner().is_none() && context.penalty.is_none();
        let mut moves = context.update.moves();
        match (moves.next(), moves.next()) {
            (Some(Move::Explicit(share)), None) if is_plain => Some((share, false)),
            (Some(Move::Implicit(share)), None) if is_plain => Some((share, true)),
            _ => None,
        }
    }

    /// Counts an update, and brings the rate up to date if that is due.
    #[inline(always)]
    fn count(&mut self, context: &Context<'_>) -> Result<()> {
        self.updates += 1;
        if is_due(self.updates) {
            self.rate = checked_rate(context.rate, self.updates, context.calibration)?;
        }
        Ok(())
    }

    /// What [`update`](Self::update) comes to in the usual case.
    #[inline(always)]
    fn update_plainly<S: Simd>(
        &mut self,
        simd: S,
        visit: Visit<'_>,
        (share, is_implicit): (f64, bool),
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Visit { block, row, weight } = visit;
        if self.plug_in.is_some() {
            self.observe(visit, context, scratch);
        }
        let x = block.row(row).values();
        let (product, mut step) = (dot_with(simd, x, &self.theta), [0.0]);
        self.require_bounded(product.abs() <= context.bound, visit, context)?;
        let gain = Gain {
            rates: &[self.rate * share * weight],
            norm: is_implicit.then_some(block.norms[row]),
            tolerance: ROW_TOLERANCE,
        };
        block.loss().steps(block.local(row), &[block.offsets[row] + product], gain, &mut step);
        // The step is one long chain of dependent operations, and leaves time for this.
        block.look_ahead(row);
        match &mut self.average {
            Some(average) => axpy_and_sum(simd, step[0], x, &mut self.theta, &mut average.sums),
            None => axpy_with(simd, step[0], x, &mut self.theta),
        }
        Ok(())
    }

    /// One row's update: the method's moves, then the penalty's, then what is remembered of it.
    #[inline(always)]
    fn update<S: Simd>(
        &mut self,
        simd: S,
        visit: Visit<'_>,
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (x, conditioner) = (visit.block.row(visit.row), context.rate.conditioner());
        self.catch_up(x, context);
        scratch.copies = self.draw_copies(visit, context, scratch);
        let is_observed = conditioner.is_some() || self.plug_in.is_some();
        let squared_score = if is_observed { self.observe(visit, context, scratch) } else { 0.0 };
        let norm = conditioner.map_or(visit.block.norms[visit.row], |conditioner| {
            self.condition(conditioner, x, &mut scratch.direction);
            dot_with(simd, x.values(), &scratch.direction)
        });

        scratch.before.copy_from_slice(&self.theta[..self.velocity.len()]);
        for step in context.update.moves() {
            match step {
                Move::Coast(momentum) => axpy_with(simd, momentum, &self.velocity, &mut self.theta),
                Move::Explicit(share) => self.take_step(simd, visit, (share, None), context, scratch)?,
                Move::Implicit(share) => self.take_step(simd, visit, (share, Some(norm)), context, scratch)?,
            }
        }
        for ((velocity, now), before) in self.velocity.iter_mut().zip(&*self.theta).zip(&*scratch.before) {
            *velocity = now - before;
        }
        self.shrink(context, scratch);

        if let Some(conditioner) = conditioner.filter(|_| squared_score.is_finite()) {
            match (x, SparseDiagonal::of(conditioner)) {
                (Row::Sparse(slots, values), Some(sparse)) => {
                    sparse.learn(&mut self.conditioning, slots, values, squared_score)
                }
                _ => conditioner.learn(&mut self.conditioning, x.values(), squared_score),
            }
        }
        if let Some(average) = self.average.as_mut().filter(|_| self.lazy.is_none()) {
            axpy_with(simd, 1.0, &self.theta, &mut average.sums);
        }
        Ok(())
    }

    /// Starts `direction` with the conditioned values of a row.
    #[inline(always)]
    fn condition(&mut self, conditioner: &dyn Conditioner, x: Row<'_>, direction: &mut [f64]) {
        let (Row::Sparse(slots, values), Some(sparse), Some(lazy)) =
            (x, SparseDiagonal::of(conditioner), &mut self.lazy)
        else {
            return conditioner.apply(&self.conditioning, x.values(), direction);
        };
        for ((&slot, value), out) in slots.iter().zip(values).zip(direction) {
            lazy.gains[slot as usize] = sparse.gain(&self.conditioning, slot as usize);
            *out = lazy.gains[slot as usize] * value;
        }
    }

    /// Applies what is owed to the coefficients that a sparse row is about to use.
    #[inline(always)]
    fn catch_up(&mut self, x: Row<'_>, context: &Context<'_>) {
        if let (Some(lazy), Row::Sparse(slots, _)) = (&mut self.lazy, x) {
            let sums = self.average.as_mut().map_or(&mut [][..], |average| &mut average.sums);
            slots.iter().for_each(|&slot| lazy.catch_up(slot as usize, context.penalty, &mut self.theta, sums));
        }
    }

    /// Draws the copies that a row moves, and their weights. Returns how many they are.
    #[inline(always)]
    fn draw_copies(&self, visit: Visit<'_>, context: &Context<'_>, scratch: &mut Scratch) -> usize {
        let Some((kind, seed)) = self.perturbation else { return 1 };
        let bits = hash(seed, context.rows_before + visit.block.global(visit.row) as u64);
        kind.draw(bits, &mut scratch.active, &mut scratch.weights)
    }

    /// Moves each active copy along the conditioned row, by this share of the rate. With the row's norm it is implicit.
    #[inline(always)]
    fn take_step<S: Simd>(
        &mut self,
        simd: S,
        visit: Visit<'_>,
        (share, norm): (f64, Option<f64>),
        context: &Context<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (Visit { block, row, weight }, k, width, copies) =
            (visit, context.predictors, context.width, scratch.copies);
        let (x, active, mut is_bounded) = (block.row(row), &scratch.active[..copies], true);
        let (eta, steps, rates) =
            (&mut scratch.eta[..copies * k], &mut scratch.steps[..copies * k], &mut scratch.rates[..copies]);
        for (position, &copy) in active.iter().enumerate() {
            rates[position] = self.rate * share * weight * scratch.weights[position];
            for lane in 0..k {
                let product = x.dot(simd, &self.theta[(copy * k + lane) * width..][..width]);
                is_bounded &= product.abs() <= context.bound;
                eta[position * k + lane] = block.offset(row, lane) + product;
            }
        }
        self.require_bounded(is_bounded, visit, context)?;
        block.loss().steps(block.local(row), eta, Gain { rates, norm, tolerance: ROW_TOLERANCE }, steps);
        block.look_ahead(row);
        if let Some(scatter) = self.scatter.as_mut().filter(|_| self.rate > 0.0) {
            *scatter += spread(steps, self.theta.len() / width) / (self.rate * self.rate);
        }
        let direction = match x {
            _ if scratch.direction.is_empty() => x,
            Row::Dense(_) => Row::Dense(&scratch.direction),
            Row::Sparse(slots, _) => Row::Sparse(slots, &scratch.direction[..slots.len()]),
        };
        for (position, &copy) in active.iter().enumerate() {
            for lane in 0..k {
                let theta = &mut self.theta[(copy * k + lane) * width..][..width];
                block.scaling.add_row(simd, lane, direction, steps[position * k + lane], theta);
            }
        }
        Ok(())
    }

    /// A predictor out of bounds comes from a value that is not finite, or else from divergence.
    #[inline(always)]
    fn require_bounded(
        &self,
        is_bounded: bool,
        Visit { block, row, .. }: Visit<'_>,
        context: &Context<'_>,
    ) -> Result<()> {
        if is_bounded {
            return Ok(());
        }
        block.window.check_finite(block.span.start + row)?;
        Err(Error::diverged(self.updates, context.update.has_explicit()))
    }

    /// The penalty's proximal step, or for sparse rows a note that it is owed.
    #[inline(always)]
    fn shrink(&mut self, context: &Context<'_>, scratch: &mut Scratch) {
        match (&mut self.lazy, context.rate.conditioner()) {
            (Some(lazy), _) => {
                if lazy.tick(self.rate, context.penalty) {
                    self.flush(context.penalty);
                }
            }
            _ if context.penalty.is_none() => {}
            (_, None) => {
                let copies = self.theta.chunks_exact_mut(context.predictors * context.width);
                copies.for_each(|copy| context.penalty.shrink(copy, |_| self.rate));
            }
            (_, Some(conditioner)) => self.shrink_conditioned(conditioner, context, scratch),
        }
    }

    #[inline(always)]
    fn mark_average(&mut self, context: &Context<'_>) {
        if self.average.as_ref().is_some_and(|average| average.is_due(self.updates)) {
            self.flush(context.penalty);
            self.average.iter_mut().for_each(|average| average.mark(self.updates));
        }
    }

    /// Looks at a row before the first copy has learnt from it. Returns its squared, weighted score.
    #[inline(never)]
    fn observe(
        &mut self,
        Visit { block, row, weight }: Visit<'_>,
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
