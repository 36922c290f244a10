//! A full-matrix rate: each step is conditioned by the inverse covariance of the rows so far.
//!
//! The scatter matrix is held as `R' D R`, with `R` unit triangular, and takes each row by Givens rotations without roots
//! (Gentleman 1973). That needs no prior, so it is the same in any units, and it copes with columns that are collinear.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector, U1};

use super::state::State;
use crate::{Real, Scalar};

/// A column is collinear with those before it if they leave less than this many roundings of its spread.
const ROUNDINGS: f64 = 1e3;

/// How an [`Online`](super::Online) estimator conditions its steps, beyond the columns' own variances.
pub trait Metric<T: Scalar, D: Dim>: Sealed<T, D>
where
    DefaultAllocator: Allocator<D>,
{
}

#[expect(private_interfaces, reason = "the trait cannot be named outside the crate")]
pub trait Sealed<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    /// Like [`State::aim`], with the whole covariance. It changes nothing that lasts.
    fn aim(&mut self, state: &mut State<T, D>) -> T;

    /// Keeps the row that was last aimed at.
    fn commit(&mut self);

    fn has_dimension(&self, columns: usize) -> bool;
}

/// The default [`Metric`]: no more than each column's variance.
#[derive(Copy, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Diagonal {}

impl<T: Scalar, D: Dim> Metric<T, D> for Diagonal where DefaultAllocator: Allocator<D> {}

#[expect(private_interfaces, reason = "the trait cannot be named outside the crate")]
impl<T: Scalar, D: Dim> Sealed<T, D> for Diagonal
where
    DefaultAllocator: Allocator<D>,
{
    fn aim(&mut self, _: &mut State<T, D>) -> T {
        match *self {}
    }

    fn commit(&mut self) {}

    fn has_dimension(&self, _: usize) -> bool {
        true
    }
}

/// The [`Metric`] of [`Online::with_full_matrix`](super::Online::with_full_matrix).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "OVector<f64, D>: serde::Serialize, OVector<OVector<f64, D>, D>: serde::Serialize",
        deserialize = "OVector<f64, D>: serde::Deserialize<'de>, OVector<OVector<f64, D>, D>: serde::Deserialize<'de>"
    ))
)]
pub struct FullMatrix<D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    /// The rows of `R` with `D` on the diagonal, without the current row and with it.
    factors: [OVector<OVector<f64, D>, D>; 2],
    is_swapped: bool,
    scratch: OVector<f64, D>,
}

impl<D: Dim> FullMatrix<D>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) fn new(dimension: D) -> Self {
        let scratch = OVector::zeros_generic(dimension, U1);
        let factors = core::array::from_fn(|_| OVector::from_element_generic(dimension, U1, scratch.clone()));
        Self { factors, is_swapped: false, scratch }
    }

    /// Rotates the row in `scratch` into the spare factor. `floor` gives a column's pivot that is only rounding.
    fn rotate(&mut self, mut weight: f64, floor: impl Fn(usize) -> f64) {
        let [first, second] = &mut self.factors;
        let (old, new) = if self.is_swapped { (second, first) } else { (first, second) };
        let x = self.scratch.as_mut_slice();
        for (i, (old, new)) in old.iter().zip(new.iter_mut()).enumerate() {
            let (lead, pivot) = (x[i], old[i] + weight * x[i] * x[i]);
            if pivot <= floor(i) && old[i] == 0.0 {
                new.copy_from(old);
                continue;
            }
            let (cosine, sine) = (old[i] / pivot, weight * lead / pivot);
            (new[i], weight) = (pivot, weight * cosine);
            for j in i + 1..x.len() {
                new[j] = cosine * old[j] + sine * x[j];
                x[j] -= lead * old[j];
            }
        }
    }

    /// Multiplies `scratch` by the inverse of the spare factor's matrix.
    fn solve(&mut self) {
        let (factor, x) = (&self.factors[usize::from(!self.is_swapped)], self.scratch.as_mut_slice());
        for (i, row) in factor.iter().enumerate() {
            let lead = x[i];
            (i + 1..x.len()).for_each(|j| x[j] -= lead * row[j]);
            x[i] = if row[i] > 0.0 { lead / row[i] } else { 0.0 };
        }
        for (i, row) in factor.iter().enumerate().rev() {
            x[i] -= (i + 1..x.len()).map(|j| row[j] * x[j]).sum::<f64>();
        }
    }
}

impl<T: Scalar, D: Dim> Metric<T, D> for FullMatrix<D> where DefaultAllocator: Allocator<D> {}

#[expect(private_interfaces, reason = "the trait cannot be named outside the crate")]
impl<T: Scalar, D: Dim> Sealed<T, D> for FullMatrix<D>
where
    DefaultAllocator: Allocator<D>,
{
    fn aim(&mut self, state: &mut State<T, D>) -> T {
        let (count, one) = ((state.updates + 1) as f64, f64::from(state.has_intercept));
        // The row's distance from the new mean is this share of that from the old one.
        let shrunk = 1.0 - one / count;
        let centred = |j: usize| state.row[j].value() - state.mean[j].value();
        let size = |j: usize| count * (state.variance[j].value() + Real::powi(state.row[j].value(), 2));
        self.scratch.iter_mut().enumerate().for_each(|(j, x)| *x = centred(j));
        self.rotate(shrunk, |j| Real::powi(ROUNDINGS * T::PRECISION, 2) * size(j));
        self.scratch.iter_mut().enumerate().for_each(|(j, x)| *x = count * shrunk * centred(j));
        self.solve();

        let (mut norm, mut shift) = (one, 0.0);
        for (j, &direction) in self.scratch.iter().enumerate() {
            norm += direction * shrunk * centred(j) + 0.0 * size(j);
            shift += direction * (state.row[j].value() - shrunk * centred(j));
        }
        state.direction.slopes.iter_mut().zip(self.scratch.iter()).for_each(|(own, &value)| *own = T::of(value));
        state.direction.intercept = T::of(one - shift);
        T::of(norm)
    }

    fn commit(&mut self) {
        self.is_swapped = !self.is_swapped;
    }

    fn has_dimension(&self, columns: usize) -> bool {
        let is_square = |factor: &OVector<OVector<f64, D>, D>| {
            factor.len() == columns && factor.iter().all(|row| row.len() == columns)
        };
        self.scratch.len() == columns && self.factors.iter().all(is_square)
    }
}
