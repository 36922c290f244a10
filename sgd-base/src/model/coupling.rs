use alloc::boxed::Box;
use core::fmt;

use crate::Error;

/// The dependence between rows in a conditional likelihood, such as Cox's.
///
/// The coupling turns all linear predictors into one extra offset per row. With those offsets held
/// fixed the model's score is that of independent rows, so every solver applies. A constant added to
/// all predictors must cancel; such a model has no intercept.
///
/// Slices have one entry per row, in the order of the [`Sample`](crate::Sample) that the coupling was made from. To run on
/// a cluster, where those rows stand for pools of rows, the model calls [`allow_pools`](crate::Sample::allow_pools).
pub trait Coupling: Send + Sync {
    /// Fills `offsets` and returns the log-likelihood.
    fn offsets(&self, eta: &[f64], offsets: &mut [f64]) -> f64;

    /// Calls `subtract(v, c)` for each term `c v v'` by which the true information falls short of
    /// that of independent rows.
    fn correct_information(
        &self,
        eta: &[f64],
        rows: &OrderedRows<'_>,
        subtract: &mut dyn FnMut(&[f64], f64),
    ) -> Result<(), Error>;

    /// What turns `score * x` into the row's whole influence on the gradient, for the sandwich.
    fn score_adjustment<'a>(&'a self, _eta: &'a [f64], _rows: &OrderedRows<'_>) -> Result<ScoreAdjustment<'a>, Error> {
        Err(Error::unsupported("this model does not give its rows' influence"))
    }

    /// The [`score_adjustment`](Self::score_adjustment) of the members of [pools](crate::Sample::allow_pools), for the
    /// sandwich on a cluster.
    ///
    /// A member's *relative risk* is its `exp(eta)` over the pool's. The adjustment must be a constant plus a multiple of
    /// the relative risk, and at a relative risk of 1 it is the pool's own `score_adjustment`.
    fn pooled_adjustment<'a>(
        &'a self,
        _eta: &'a [f64],
        _rows: &OrderedRows<'_>,
    ) -> Result<PooledAdjustment<'a>, Error> {
        Err(Error::unsupported("this model does not give its rows' influence on a cluster"))
    }

    /// The numbers for each column that a [`score_adjustment`](Self::score_adjustment) keeps. A fit that has no room for
    /// them is refused before it starts.
    fn adjustment_length(&self) -> usize {
        0
    }

    /// The least upper bound of the log-likelihood, for the deviance.
    fn saturated(&self) -> f64 {
        0.0
    }

    /// Whether a row is an event. Cross-validation spreads events evenly over its folds.
    fn is_event(&self, _row: usize) -> bool {
        false
    }
}

/// Adds to the unweighted score vector of the row with the given index.
pub type ScoreAdjustment<'a> = Box<dyn Fn(usize, &mut [f64]) + 'a>;

/// Adds to the unweighted score vector of a pool's member, given the pool's index and the member's relative risk.
pub type PooledAdjustment<'a> = Box<dyn Fn(usize, f64, &mut [f64]) + 'a>;

type Reader<'a> = dyn Fn(&[usize], &mut dyn FnMut(&[f64])) -> Result<(), Error> + 'a;

/// The rows of the design in an order of the caller's choice, in memory or streamed.
pub struct OrderedRows<'a> {
    #[doc(hidden)]
    pub width: usize,
    #[doc(hidden)]
    pub read: &'a Reader<'a>,
}

impl OrderedRows<'_> {
    /// The length of each row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Calls `each` with the rows listed in `order`, which may repeat.
    pub fn for_each(&self, order: &[usize], mut each: impl FnMut(&[f64])) -> Result<(), Error> {
        (self.read)(order, &mut each)
    }
}

impl fmt::Debug for OrderedRows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OrderedRows").field("width", &self.width).finish_non_exhaustive()
    }
}
