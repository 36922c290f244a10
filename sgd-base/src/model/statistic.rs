//! The statistics of all rows that a model declares, and their running totals.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use crate::Error;
use crate::error::Result;
use crate::numerics::quantile::WeightedValues;

/// How one value for each case becomes one number for all cases.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Reduction {
    /// The plain sum. For a weighted sum, multiply the value by the weight.
    Sum,
    /// The least value that is not NaN, or infinity if there is none.
    Minimum,
    /// The greatest value that is not NaN, or minus infinity if there is none.
    Maximum,
    /// The value with this share of the weight below it, from 0 to 1, or the middle of two values if the share falls
    /// between them. NaN values are left out, and the quantile of no values is NaN.
    ///
    /// It is exact, and holds a number for each row. On a cluster, over 16,384 distinct values take a job or two more.
    Quantile(f64),
}

/// `N` numbers that a model needs of all rows, such as sums and medians, as a function of `A` arguments.
///
/// A [`refresh`](crate::Model::refresh) or a [`total_log_likelihood`](crate::Model::total_log_likelihood) gets them from
/// [`Sample::compute`](crate::Sample::compute), by the same code in one process and on a cluster. `Y` is the response.
///
/// ```
/// use sgd_base::{Reduction, Sample, Statistic};
///
/// const MEDIAN: [Reduction; 1] = [Reduction::Quantile(0.5)];
/// const CENTRE: Statistic<f64, 1> = Statistic::new("median residual", MEDIAN, |eta, y, _, []| [y - eta]);
/// const DEVIATION: Statistic<f64, 1, 1> =
///     Statistic::new("median deviation", MEDIAN, |eta, y, _, [centre]| [(y - eta - centre).abs()]);
///
/// fn median_absolute_deviation(sample: &Sample<'_, f64>) -> f64 {
///     let [centre] = sample.compute(&CENTRE, []);
///     let [deviation] = sample.compute(&DEVIATION, [centre]);
///     deviation
/// }
/// ```
pub struct Statistic<Y, const N: usize, const A: usize = 0> {
    pub(super) name: &'static str,
    pub(super) reductions: [Reduction; N],
    pub(super) values: fn(f64, &Y, f64, [f64; A]) -> [f64; N],
}

impl<Y, const N: usize, const A: usize> Statistic<Y, N, A> {
    /// The `reductions` of `values(eta, response, weight, arguments)`, one for each value.
    ///
    /// `values` must depend on its parameters alone. The name identifies it to a cluster's workers, so a model's
    /// statistics must have different names.
    pub const fn new(
        name: &'static str,
        reductions: [Reduction; N],
        values: fn(f64, &Y, f64, [f64; A]) -> [f64; N],
    ) -> Self {
        Self { name, reductions, values }
    }
}

impl<Y, const N: usize, const A: usize> Clone for Statistic<Y, N, A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Y, const N: usize, const A: usize> Copy for Statistic<Y, N, A> {}

impl<Y, const N: usize, const A: usize> fmt::Debug for Statistic<Y, N, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, reductions, .. } = self;
        f.debug_struct("Statistic").field("name", name).field("reductions", reductions).finish_non_exhaustive()
    }
}

/// The part of a call for a statistic that can travel: everything but the function.
#[derive(Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Declaration {
    /// The closure of a [`Sample::sum`](crate::Sample::sum) has no name.
    pub name: Option<String>,
    pub reductions: Vec<Reduction>,
    /// As bits, so that NaN equals itself.
    pub arguments: Vec<u64>,
}

/// A [`Reduction`] of the cases so far. `V` holds the values for a quantile.
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Tally<V = WeightedValues> {
    Sum(f64),
    Minimum(f64),
    Maximum(f64),
    Quantile(f64, V),
}

impl Reduction {
    pub(super) fn check(self) -> Result<()> {
        let Self::Quantile(share) = self else { return Ok(()) };
        Error::require((0.0..=1.0).contains(&share), "the share of a quantile", share, "from 0 to 1")
    }

    /// The tally of no cases.
    pub(super) fn start(self) -> Tally {
        match self {
            Self::Sum => Tally::Sum(0.0),
            Self::Minimum => Tally::Minimum(f64::INFINITY),
            Self::Maximum => Tally::Maximum(f64::NEG_INFINITY),
            Self::Quantile(share) => Tally::Quantile(share, WeightedValues::default()),
        }
    }
}

impl Tally {
    /// Adds a row that stands for `count` cases, with `weight` in all.
    #[inline(always)]
    pub(super) fn add(&mut self, value: f64, weight: f64, count: f64) {
        match self {
            Self::Sum(sum) => *sum += count * value,
            Self::Minimum(least) => *least = if value < *least { value } else { *least },
            Self::Maximum(greatest) => *greatest = if value > *greatest { value } else { *greatest },
            Self::Quantile(_, values) => values.push(value, weight),
        }
    }

    pub(super) fn finish(self) -> f64 {
        match self {
            Self::Sum(result) | Self::Minimum(result) | Self::Maximum(result) => result,
            Self::Quantile(share, values) => values.quantile(share).unwrap_or(f64::NAN),
        }
    }
}
