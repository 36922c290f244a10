//! What an [`Online`](super::Online) estimator remembers: its iterates, scaling and calibration.

use alloc::vec::Vec;
use core::hint::select_unpredictable;

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector, U1};

use super::bridge::Bridge;
use super::warm_up::WarmUp;
use crate::averaging::{BRIDGE_FACTOR, MEMORY_FACTOR, automatic_burn_in};
use crate::method::{AiSgd, Method, Move, Update};
use crate::model::{ROW_TOLERANCE, solve_step};
use crate::rate::{CALIBRATION_ROWS, Calibration, Rate, checked_rate, is_due};
use crate::{Error, Likelihood, Model, Scalar};

/// Fewer rows than this have too few snapshots for random scaling.
const LEAST_ROWS: u64 = 32;

/// The burn-in is a power of two, and at least a 64th of the rows. So it is among the last so many.
const MARKS: usize = 6;

/// At a kink the curvature is the residuals' density. That is about this much over their mean size, as for normal errors.
const DENSITY_AT_KINK: f64 = 0.3;

/// The first rate, as the share of a typical row's residual that an explicit step would remove. An implicit step is stable at
/// any rate, and an explicit one must not overshoot on a row that is twenty times as stiff as those so far.
const IMPLICIT_SHARE: f64 = 0.5;
const EXPLICIT_SHARE: f64 = 0.1;

/// The rate's decay takes the least curvature of any direction to be this share of the mean, as in a batch fit.
const LEAST_CURVATURE: f64 = 0.25;

/// After as many rows as calibrate a batch fit, only one in so many adds to the calibration, which then costs nothing.
const SAMPLED_ONE_IN: u64 = 32;

#[inline]
fn is_sampled(count: u64) -> bool {
    count <= CALIBRATION_ROWS as u64 || count.is_multiple_of(SAMPLED_ONE_IN)
}

/// A step that has been found, and is yet to be kept.
#[derive(Clone, Copy)]
pub(super) struct Step<T> {
    /// The row's predictor after it, and the row's `x' C x`.
    pub(super) eta: T,
    pub(super) norm: T,
    pub(super) rate: f64,
    pub(super) warm_up: Option<WarmUp>,
}

/// One row's share of so many. Processors convert a signed count in one instruction.
#[inline(always)]
fn share_of_one(rows: u64) -> f64 {
    1.0 / rows.cast_signed() as f64
}

/// The sum of products in a few lanes, which a fixed dimension unrolls into vectors.
#[inline(always)]
fn dot<T: Scalar, D: Dim>(a: &OVector<T, D>, b: &OVector<T, D>) -> T
where
    DefaultAllocator: Allocator<D>,
{
    let ((a, a_rest), (b, b_rest)) = (a.as_slice().as_chunks::<4>(), b.as_slice().as_chunks::<4>());
    let add = |sums: [T; 4], (a, b): (&[T; 4], &[T; 4])| core::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    // Adding to -0 changes nothing, so the compiler leaves it out.
    let sums = a.iter().zip(b).fold([T::of(-0.0); 4], add);
    a_rest.iter().zip(b_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (&a, &b)| sum + a * b)
}

/// An intercept and slopes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize, OVector<T, D>: serde::Serialize",
        deserialize = "T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>"
    ))
)]
pub(super) struct Terms<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) intercept: T,
    pub(super) slopes: OVector<T, D>,
}

impl<T: Scalar, D: Dim> Terms<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    /// Sets each term to `combine(own, other's)`.
    #[inline(always)]
    pub(super) fn merge<U: Scalar>(&mut self, other: &Terms<U, D>, combine: impl Fn(T, U) -> T) {
        self.intercept = combine(self.intercept, other.intercept);
        self.slopes
            .as_mut_slice()
            .iter_mut()
            .zip(other.slopes.as_slice())
            .for_each(|(own, &other)| *own = combine(*own, other));
    }

    pub(super) fn zeros(dimension: D) -> Self {
        Self { intercept: T::of(0.0), slopes: OVector::zeros_generic(dimension, U1) }
    }

    pub(super) fn is_zero(&self) -> bool {
        self.slopes.iter().chain([&self.intercept]).all(|term| term.value() == 0.0)
    }

    /// A slope, or with `None` the intercept.
    pub(super) fn get(&self, column: Option<usize>) -> T {
        column.map_or(self.intercept, |column| self.slopes[column])
    }

    #[inline(always)]
    pub(super) fn dot(&self, x: &OVector<T, D>) -> T {
        self.intercept + dot(&self.slopes, x)
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize, OVector<T, D>: serde::Serialize, OVector<f64, D>: serde::Serialize",
        deserialize = "T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>, OVector<f64, D>: serde::Deserialize<'de>"
    ))
)]
pub(super) struct State<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) update: Update,
    pub(super) has_intercept: bool,
    pub(super) standardize: bool,
    pub(super) updates: u64,
    pub(super) current_rate: f64,
    pub(super) theta: Terms<T, D>,
    pub(super) velocity: Terms<T, D>,
    /// In `f32`, a row would soon be too small a share to change it.
    pub(super) average: Terms<f64, D>,
    /// The average after each of the last powers of two, one of which ends the burn-in.
    pub(super) marks: [Terms<f64, D>; MARKS],
    pub(super) mean: OVector<T, D>,
    pub(super) variance: OVector<T, D>,
    /// Sums over sampled rows: their number, `x' C x`, the curvature, and the distance to a kink.
    pub(super) sums: [f64; 4],
    /// Scratch space: the row, `C x`, and the next iterate, which before a step holds the centred row.
    pub(super) row: OVector<T, D>,
    pub(super) direction: Terms<T, D>,
    pub(super) next: Terms<T, D>,
    /// A state from the first release has neither of these.
    pub(super) bridge: Option<Bridge<D>>,
    pub(super) warm_up: Option<WarmUp>,
}

impl<T: Scalar, D: Dim> State<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) fn new(dimension: D) -> Self {
        let vector = || OVector::zeros_generic(dimension, U1);
        Self {
            update: AiSgd.update(),
            has_intercept: true,
            standardize: true,
            updates: 0,
            current_rate: 0.0,
            theta: Terms::zeros(dimension),
            velocity: Terms::zeros(dimension),
            average: Terms::zeros(dimension),
            marks: core::array::from_fn(|_| Terms::zeros(dimension)),
            mean: vector(),
            variance: vector(),
            sums: [0.0; 4],
            row: vector(),
            direction: Terms::zeros(dimension),
            next: Terms::zeros(dimension),
            bridge: Some(Bridge::new(dimension)),
            warm_up: None,
        }
    }

    /// The rate for the row to come.
    #[inline(always)]
    pub(super) fn next_rate(&self, rate: &dyn Rate, warm_up: Option<WarmUp>, norm: T) -> Result<f64, Error> {
        let count = self.updates + 1;
        let is_stale = is_due(count) || warm_up.is_some_and(|warm_up| count == warm_up.end);
        if is_stale { checked_rate(rate, count, &self.calibration(norm.value())) } else { Ok(self.current_rate) }
    }

    /// The row's predictor at `next`, unless the step has diverged.
    #[inline(always)]
    pub(super) fn next_predictor(&self) -> Result<T, Error> {
        let eta = self.next.dot(&self.row);
        if eta.is_finite() { Ok(eta) } else { Err(Error::diverged(self.updates + 1, self.update.has_explicit())) }
    }

    /// Makes `next` the iterate.
    #[inline(always)]
    pub(super) fn accept<M: Model>(&mut self, model: &M, y: &M::Response, step: Step<T>) {
        let count = self.updates + 1;
        if is_sampled(count) && step.warm_up.is_none_or(|warm_up| count > warm_up.end / 2) {
            self.sample(model, step.eta.value(), y, step.norm.value());
        }
        if step.warm_up.is_some() {
            self.warm_up = step.warm_up;
        }
        self.commit(step.rate);
    }

    /// A column's mean and variance once the current row is counted. Without an intercept the mean
    /// stays 0.
    #[inline(always)]
    fn moments(mean: T, variance: T, x: T, share: T, centering: T) -> (T, T) {
        let new_mean = mean + centering * share * (x - mean);
        (new_mean, variance + share * ((x - mean) * (x - new_mean) - variance))
    }

    /// Sets `direction` to `C x` and returns `x' C x`, for the `C` that makes a step in the units of
    /// the data the same as one on standardised columns.
    #[inline(always)]
    pub(super) fn aim(&mut self) -> T {
        let (share, one) = (T::of(share_of_one(self.updates + 1)), T::of(self.has_intercept.into()));
        match self.standardize {
            true => self.aim_by(|mean, variance, x| Self::moments(mean, variance, x, share, one)),
            false => self.aim_by(|_, _, _| (T::of(0.0), T::of(1.0))),
        }
    }

    /// The same for columns with these means and variances. The sums are apart from the rest, so that both vectorise.
    #[inline(always)]
    fn aim_by(&mut self, moments: impl Fn(T, T, T) -> (T, T)) -> T {
        let (zero, one) = (T::of(0.0), T::of(self.has_intercept.into()));
        let (directions, centred) = (&mut self.direction.slopes, &mut self.next.slopes);
        let columns = self.row.as_slice().iter().zip(self.mean.as_slice()).zip(self.variance.as_slice());
        let outputs = directions.as_mut_slice().iter_mut().zip(centred.as_mut_slice());
        for ((direction, centred), ((&x, &mean), &variance)) in outputs.zip(columns) {
            let (mean, variance) = moments(mean, variance, x);
            *direction = select_unpredictable(variance > zero, (x - mean) / variance, zero);
            // The last term is 0, unless the square overflows.
            *centred = (x - mean) + zero * (x * x);
        }
        let length = dot(directions, centred);
        // The test also keeps the compiler from interleaving the two sums, which would stall on the stores above.
        if (one + length).is_finite() {
            self.direction.intercept = one - (dot(directions, &self.row) - length);
        }
        one + length
    }

    pub(super) fn terms(&self) -> usize {
        self.row.len() + usize::from(self.has_intercept)
    }

    /// Sets `next` to where the method's moves lead.
    #[inline(always)]
    pub(super) fn step<M: Model>(&mut self, model: &M, y: &M::Response, rate: f64, norm: T) {
        self.next.merge(&self.theta, |_, now| now);
        // Most methods have this one move, and outside a loop it stays in registers.
        if let Some(share) = self.sole_implicit_share() {
            return self.take(Move::Implicit(share), model, y, rate, norm);
        }
        let update = self.update;
        update.moves().for_each(|step| self.take(step, model, y, rate, norm));
    }

    #[inline(always)]
    fn sole_implicit_share(&self) -> Option<f64> {
        let mut moves = self.update.moves();
        if let (Some(Move::Implicit(share)), None) = (moves.next(), moves.next()) { Some(share) } else { None }
    }

    #[inline(always)]
    fn take<M: Model>(&mut self, step: Move, model: &M, y: &M::Response, rate: f64, norm: T) {
        let eta = self.next.dot(&self.row);
        let (along, factor) = match step {
            Move::Coast(momentum) => (&self.velocity, T::of(momentum)),
            Move::Explicit(share) => (&self.direction, T::of(rate * share) * model.score(eta, y)),
            Move::Implicit(share) => {
                (&self.direction, solve_step(model, eta, y, T::of(rate * share), norm, ROW_TOLERANCE))
            }
        };
        self.next.merge(along, |next, along| next + factor * along);
    }

    /// Sets `next` to the iterate with the row's predictor moved towards a target.
    #[cold]
    pub(super) fn step_towards(&mut self, target: f64, warm_up: &mut WarmUp, norm: T) {
        self.step_by(warm_up.step(target - self.theta.dot(&self.row).value(), norm.value(), self.terms()));
    }

    /// Sets `next` to the iterate plus a multiple of the direction.
    pub(super) fn step_by(&mut self, factor: f64) {
        self.next.merge(&self.theta, |_, now| now);
        self.next.merge(&self.direction, |next, along| next + T::of(factor) * along);
    }

    /// Records the curvature after a step, where it is never absurd as it may be before.
    fn sample<M: Model>(&mut self, model: &M, eta: f64, y: &M::Response, norm: f64) {
        let curvature = Some(model.information(eta, y)).filter(|c| c.is_finite()).map_or(0.0, |c| c.max(0.0));
        let distance = model.corner(y).map_or(0.0, |[at, left, right]| (at - eta).abs() / (left - right));
        self.sums.iter_mut().zip([1.0, norm, curvature, distance]).for_each(|(sum, term)| *sum += term);
    }

    pub(super) fn calibration(&self, norm: f64) -> Calibration {
        let [rows, norms, curvatures, distances] = self.sums;
        let dimension = self.terms();
        let mean_norm = ((norms + norm) / (rows + 1.0)).max(libm::sqrt(f64::MIN_POSITIVE));
        let at_kink = if distances > 0.0 { DENSITY_AT_KINK * rows / distances } else { 0.0 };
        let curvature = match curvatures / rows + at_kink {
            curvature if curvature > 0.0 => curvature,
            _ => 1.0 / (rows + 1.0),
        };
        Calibration {
            initial: if self.update.has_explicit() { EXPLICIT_SHARE } else { IMPLICIT_SHARE } / (curvature * mean_norm),
            decay: LEAST_CURVATURE * (curvature * mean_norm) / dimension as f64,
            scale: 1.0,
            curvature: curvature * mean_norm / dimension as f64,
            score_variance: 1.0,
            mean_square: mean_norm / dimension as f64,
            dimension,
            eigenvalues: Vec::new(),
            averaged: self.update.averaged,
            rows: None,
        }
    }

    #[inline(always)]
    fn commit(&mut self, rate: f64) {
        (self.updates, self.current_rate) = (self.updates + 1, rate);
        let (share, centering) = (T::of(share_of_one(self.updates)), T::of(self.has_intercept.into()));
        if self.standardize {
            for ((mean, variance), &x) in
                self.mean.as_mut_slice().iter_mut().zip(self.variance.as_mut_slice()).zip(self.row.as_slice())
            {
                (*mean, *variance) = Self::moments(*mean, *variance, x, share, centering);
            }
        }
        if self.sole_implicit_share().is_none() && self.update.has_momentum() {
            self.velocity.merge(&self.next, |_, next| next);
            self.velocity.merge(&self.theta, |next, before| next - before);
        }
        self.theta.merge(&self.next, |_, next| next);
        if let Some(WarmUp { end, .. }) = self.warm_up {
            self.settle(end);
        } else if self.update.averaged {
            let share = share_of_one(self.updates);
            self.average.merge(&self.theta, |average, now| average + share * (now.value() - average));
            if self.updates.is_power_of_two() {
                self.marks[self.updates.ilog2() as usize % MARKS].merge(&self.average, |_, average| average);
            }
            if let Some(bridge) = &mut self.bridge {
                bridge.record(self.updates, &self.average);
            }
        }
    }

    /// Averages the second half of a warm-up. At its `end`, goes on as if every iterate so far had been that average.
    #[cold]
    fn settle(&mut self, end: u64) {
        let share = 1.0 / self.updates.saturating_sub(end / 2).max(1) as f64;
        self.average.merge(&self.theta, |average, now| average + share * (now.value() - average));
        if self.updates >= end {
            self.theta.merge(&self.average, |_, average| T::of(average));
            let past = self.marks.iter_mut().chain(self.bridge.iter_mut().flat_map(|bridge| &mut bridge.averages));
            past.for_each(|then| then.merge(&self.average, |_, average| average));
            self.warm_up = None;
        }
    }

    /// The estimate of a slope, or with `None` of the intercept.
    pub(super) fn estimate(&self, column: Option<usize>) -> T {
        if !self.update.averaged || self.updates == 0 || self.warm_up.is_some() {
            return self.theta.get(column);
        }
        T::of(self.burnt_in(column).1)
    }

    pub(super) fn slopes(&self) -> OVector<T, D> {
        OVector::from_fn_generic(self.row.shape_generic().0, U1, |j, _| self.estimate(Some(j)))
    }

    /// A multiple of the standard errors of the intercept and of the slopes.
    pub(super) fn scaled_errors(&self, factor: f64) -> Option<(T, OVector<T, D>)> {
        let error = |column| self.std_error(column).map(|error| T::of(factor * error));
        let (intercept, dimension) = (error(None)?, self.row.shape_generic().0);
        Some((intercept, OVector::from_fn_generic(dimension, U1, |j, _| error(Some(j)).unwrap_or(intercept))))
    }

    /// A term's average over the burn-in, and since.
    fn burnt_in(&self, column: Option<usize>) -> (f64, f64) {
        let (burn_in, average) = (automatic_burn_in(self.updates), self.average.get(column));
        let before = self.marks[burn_in.max(1).ilog2() as usize % MARKS].get(column);
        (before, average + burn_in as f64 / (self.updates - burn_in) as f64 * (average - before))
    }

    /// The standard error of a term by random scaling, if there is one yet.
    pub(super) fn std_error(&self, column: Option<usize>) -> Option<f64> {
        let is_ready = self.update.averaged && self.updates >= LEAST_ROWS && self.warm_up.is_none();
        let bridge = self.bridge.as_ref().filter(|_| is_ready)?;
        let (burn_in, (before, mean)) = (automatic_burn_in(self.updates), self.burnt_in(column));
        let integral = bridge.integral(column, (burn_in, self.updates), burn_in as f64 * before, mean);
        let memory = 1.0 / (self.current_rate * self.calibration(0.0).curvature * (self.updates - burn_in) as f64);
        Some(libm::sqrt(BRIDGE_FACTOR * integral * (1.0 + MEMORY_FACTOR * memory.min(1.0))))
    }

    /// Deserialises it, unless its vectors differ in length.
    #[cfg(feature = "serde")]
    pub(super) fn checked<'de, S: serde::Deserializer<'de>>(deserializer: S) -> Result<Self, S::Error>
    where
        Self: serde::Deserialize<'de>,
    {
        crate::checked_serde::if_consistent(serde::Deserialize::deserialize(deserializer)?, Self::is_consistent)
    }

    #[cfg(feature = "serde")]
    pub(super) fn is_consistent(&self) -> bool {
        let iterates = [&self.theta, &self.velocity, &self.direction, &self.next].map(|terms| terms.slopes.len());
        let snapshots = self.bridge.iter().flat_map(|bridge| &bridge.averages);
        let averages = self.marks.iter().chain([&self.average]).chain(snapshots).map(|terms| terms.slopes.len());
        averages.chain(iterates).chain([self.mean.len(), self.variance.len()]).all(|len| len == self.row.len())
    }
}
