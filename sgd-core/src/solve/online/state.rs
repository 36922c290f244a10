//! What an [`Online`](super::Online) estimator remembers: its iterates, scaling and calibration.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector, U1};

use crate::method::Update;
use crate::rate::Calibration;
use crate::solve::stochastic::automatic_burn_in;
use crate::{Likelihood, Model, Scalar};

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

    /// A slope, or with `None` the intercept.
    fn get(&self, column: Option<usize>) -> T {
        column.map_or(self.intercept, |column| self.slopes[column])
    }

    #[inline(always)]
    pub(super) fn dot(&self, x: &OVector<T, D>) -> T {
        self.intercept + self.slopes.dot(x)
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
    /// The average after each of the last six powers of two, one of which ends the burn-in.
    pub(super) marks: [Terms<f64, D>; 6],
    pub(super) mean: OVector<T, D>,
    pub(super) variance: OVector<T, D>,
    /// Sums over sampled rows: their number, `x' C x`, the curvature, and the distance to a kink.
    pub(super) sums: [f64; 4],
    /// Scratch space: the row, `C x`, and the next iterate.
    pub(super) row: OVector<T, D>,
    pub(super) direction: Terms<T, D>,
    pub(super) next: Terms<T, D>,
}

impl<T: Scalar, D: Dim> State<T, D>
where
    DefaultAllocator: Allocator<D>,
{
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
        let (zero, one) = (T::of(0.0), T::of(self.has_intercept.into()));
        let (mut norm, mut shift) = (one, zero);
        let share = T::of(1.0 / (self.updates + 1) as f64);
        let columns = self.row.as_slice().iter().zip(self.mean.as_slice()).zip(self.variance.as_slice());
        for (direction, ((&x, &mean), &variance)) in self.direction.slopes.as_mut_slice().iter_mut().zip(columns) {
            let (mean, variance) =
                if self.standardize { Self::moments(mean, variance, x, share, one) } else { (zero, T::of(1.0)) };
            *direction = if variance > zero { (x - mean) / variance } else { zero };
            // The last term is 0, unless the square overflows.
            norm += *direction * (x - mean) + zero * (x * x);
            shift += *direction * mean;
        }
        self.direction.intercept = one - shift;
        norm
    }

    /// Records the curvature after a step, where it is never absurd as it may be before.
    pub(super) fn sample<M: Model>(&mut self, model: &M, eta: f64, y: &M::Response, norm: f64) {
        let curvature = Some(model.information(eta, y)).filter(|c| c.is_finite()).map_or(0.0, |c| c.max(0.0));
        let distance = model.corner(y).map_or(0.0, |[at, left, right]| (at - eta).abs() / (left - right));
        self.sums.iter_mut().zip([1.0, norm, curvature, distance]).for_each(|(sum, term)| *sum += term);
    }

    pub(super) fn calibration(&self, norm: f64) -> Calibration {
        let [rows, norms, curvatures, distances] = self.sums;
        let dimension = self.row.len() + usize::from(self.has_intercept);
        let mean_norm = ((norms + norm) / (rows + 1.0)).max(f64::MIN_POSITIVE.sqrt());
        // At a kink the curvature is the residuals' density, about 0.3 over their mean size.
        let curvature = match curvatures / rows + if distances > 0.0 { 0.3 * rows / distances } else { 0.0 } {
            curvature if curvature > 0.0 => curvature,
            _ => 1.0 / (rows + 1.0),
        };
        Calibration {
            initial: if self.update.has_explicit() { 0.1 } else { 0.5 } / (curvature * mean_norm),
            decay: curvature * mean_norm / (4.0 * dimension as f64),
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
    pub(super) fn commit(&mut self, rate: f64) {
        (self.updates, self.current_rate) = (self.updates + 1, rate);
        let (share, centering) = (T::of(1.0 / self.updates as f64), T::of(self.has_intercept.into()));
        if self.standardize {
            for ((mean, variance), &x) in
                self.mean.as_mut_slice().iter_mut().zip(self.variance.as_mut_slice()).zip(self.row.as_slice())
            {
                (*mean, *variance) = Self::moments(*mean, *variance, x, share, centering);
            }
        }
        if self.update.has_momentum() {
            self.velocity.merge(&self.next, |_, next| next);
            self.velocity.merge(&self.theta, |next, before| next - before);
        }
        self.theta.merge(&self.next, |_, next| next);
        if self.update.averaged {
            let share = 1.0 / self.updates as f64;
            self.average.merge(&self.theta, |average, now| average + share * (now.value() - average));
            if self.updates.is_power_of_two() {
                self.marks[self.updates.ilog2() as usize % 6].merge(&self.average, |_, average| average);
            }
        }
    }

    /// The estimate of a slope, or with `None` of the intercept.
    pub(super) fn estimate(&self, column: Option<usize>) -> T {
        if !self.update.averaged || self.updates == 0 {
            return self.theta.get(column);
        }
        let (burn_in, average) = (automatic_burn_in(self.updates), self.average.get(column));
        let before = self.marks[burn_in.max(1).ilog2() as usize % 6].get(column);
        T::of(average + burn_in as f64 / (self.updates - burn_in) as f64 * (average - before))
    }

    /// Deserialises it, unless its vectors differ in length.
    #[cfg(feature = "serde")]
    pub(super) fn checked<'de, S: serde::Deserializer<'de>>(deserializer: S) -> Result<Self, S::Error>
    where
        Self: serde::Deserialize<'de>,
    {
        crate::report::checked_serde::if_consistent(serde::Deserialize::deserialize(deserializer)?, |state: &Self| {
            let iterates =
                [&state.theta, &state.velocity, &state.direction, &state.next].map(|terms| terms.slopes.len());
            let averages = state.marks.iter().chain([&state.average]).map(|terms| terms.slopes.len());
            averages.chain(iterates).chain([state.mean.len(), state.variance.len()]).all(|len| len == state.row.len())
        })
    }
}
