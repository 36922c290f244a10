use std::cell::RefCell;
use std::fmt;
use std::panic::Location;

use crate::Error;
use crate::error::Result;
use crate::numerics::histogram::Histogram;

/// Visits the rows with `(eta, response, weight, count)`. The flag says whether `eta` is wanted.
pub(crate) type Visit<'a, Y> = dyn Fn(bool, &mut dyn FnMut(&[f64], &Y, f64, f64)) -> Result<()> + 'a;

/// Where a model asks for a sum or a quantile.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Call {
    line: u32,
    column: u32,
    /// Whether its terms depend on the row alone.
    pub(crate) captures_nothing: bool,
}

impl Call {
    #[track_caller]
    fn of<F>(term: &F) -> Self {
        let place = Location::caller();
        Self { line: place.line(), column: place.column(), captures_nothing: size_of_val(term) == 0 }
    }
}

/// The rows of other processes. `own` gives the part of the rows in this one, and `None` stands for no rows.
pub(crate) trait Spread {
    fn sums(&self, call: Call, own: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>>;
    fn quantile(&self, call: Call, share: f64, own: &dyn Fn([f64; 2]) -> Histogram) -> Result<Option<f64>>;
    fn allow_pools(&self) {}
}

/// All rows of a fit, in order, for a model that must see more than one at a time.
///
/// Each call is a pass over the data. Rows of weight 0 are included. If reading fails, the pass
/// ends early and the fit returns that error. On a cluster only [`sum`](Self::sum) can be used.
pub struct Sample<'a, Y> {
    visit: &'a Visit<'a, Y>,
    spread: Option<&'a dyn Spread>,
    /// If each row stands for a pool of rows, the mean predictor of those.
    pooled_mean: Option<f64>,
    failure: RefCell<Option<Error>>,
}

impl<'a, Y> Sample<'a, Y> {
    pub(crate) fn lend<R>(visit: &'a Visit<'a, Y>, user: impl FnOnce(&Self) -> R) -> Result<R> {
        Self { visit, spread: None, pooled_mean: None, failure: RefCell::new(None) }.hand_to(user)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn lend_pooled<R>(visit: &'a Visit<'a, Y>, mean: f64, user: impl FnOnce(&Self) -> R) -> Result<R> {
        Self { visit, spread: None, pooled_mean: Some(mean), failure: RefCell::new(None) }.hand_to(user)
    }

    /// Lends these rows as one part of all.
    #[cfg(feature = "serde")]
    pub(crate) fn lend_spread<R>(&self, spread: &dyn Spread, user: impl FnOnce(&Sample<'_, Y>) -> R) -> Result<R> {
        Sample { visit: self.visit, spread: Some(spread), pooled_mean: None, failure: RefCell::new(None) }.hand_to(user)
    }

    fn hand_to<R>(self, user: impl FnOnce(&Self) -> R) -> Result<R> {
        let result = user(&self);
        self.failure.into_inner().map_or(Ok(result), Err)
    }

    /// The sums of `term(eta, response, weight)` over all cases of positive weight, which works on a cluster too.
    ///
    /// A row with a frequency counts that often. `eta` is as in [`for_each_fitted`](Self::for_each_fitted) during a
    /// [`refresh`](crate::Model::refresh), and otherwise 0. On a cluster the method that calls this is also run with the
    /// sums of some rows or of none, and its result is then dropped: it must end, whatever the sums are.
    #[track_caller]
    pub fn sum<const N: usize>(&self, term: impl Fn(f64, &Y, f64) -> [f64; N]) -> [f64; N] {
        let own = || {
            let mut sums = [0.0; N];
            self.run(true, &mut |eta, y, weight, count| {
                if weight > 0.0 {
                    sums.iter_mut().zip(term(eta[0], y, weight / count)).for_each(|(sum, term)| *sum += count * term);
                }
            });
            sums
        };
        let Some(spread) = self.spread else { return own() };
        let sums = self.or_fail(spread.sums(Call::of(&term), &|| own().to_vec()));
        sums.and_then(|sums| sums.try_into().ok()).unwrap_or([0.0; N])
    }

    /// A weighted quantile of `value(eta, response)` where that is not NaN. It is the middle of two values if the share
    /// falls between them.
    #[doc(hidden)]
    #[track_caller]
    pub fn quantile(&self, share: f64, value: impl Fn(f64, &Y) -> f64) -> Option<f64> {
        let own = |range| {
            let mut pairs = Vec::new();
            self.for_each_fitted(|eta, y, weight| pairs.push((value(eta, y), weight)));
            Histogram::new(pairs, range)
        };
        self.or_fail(match self.spread {
            Some(spread) => spread.quantile(Call::of(&value), share, &own),
            None => own(Histogram::EVERYTHING).quantile(share, |range| Ok(own(range))),
        })
    }

    /// Whether the rows are in other processes.
    #[doc(hidden)]
    pub fn is_spread(&self) -> bool {
        self.spread.is_some()
    }

    /// Says that a coupling's log-likelihood is the events' weighted predictors plus a function of each distinct
    /// response's total of `weight * exp(eta)`. On a cluster it is then made from one row for each such pool.
    #[doc(hidden)]
    pub fn allow_pools(&self) {
        self.spread.iter().for_each(|spread| spread.allow_pools());
    }

    /// If each row stands for a pool of rows, the weighted mean predictor of those.
    #[doc(hidden)]
    pub fn pooled_mean(&self) -> Option<f64> {
        self.pooled_mean
    }

    /// Calls `each(response, weight)`.
    pub fn for_each(&self, mut each: impl FnMut(&Y, f64)) {
        self.run(false, &mut |_, y, weight, _| each(y, weight));
    }

    /// Calls `each(eta, response, weight)` with the current linear predictor, offset included; with the first,
    /// if the model has several.
    pub fn for_each_fitted(&self, mut each: impl FnMut(f64, &Y, f64)) {
        self.run(true, &mut |eta, y, weight, _| each(eta[0], y, weight));
    }

    /// Calls `each(response, weight, count)` for a row that stands for `count` cases, each of this weight. The other
    /// methods give it their total weight, which is enough for a sum that is linear in the weights.
    pub fn for_each_counted(&self, mut each: impl FnMut(&Y, f64, f64)) {
        self.run(false, &mut |_, y, weight, count| each(y, if count > 0.0 { weight / count } else { 0.0 }, count));
    }

    fn run(&self, fitted: bool, each: &mut EachRow<'_, Y>) {
        self.or_fail((self.visit)(fitted, each));
    }

    /// Keeps the first error for the fit to return.
    fn or_fail<R: Default>(&self, result: Result<R>) -> R {
        result.unwrap_or_else(|error| {
            self.failure.borrow_mut().get_or_insert(error);
            R::default()
        })
    }
}

/// Takes a row's predictors, response, total weight and number of cases.
type EachRow<'a, Y> = dyn FnMut(&[f64], &Y, f64, f64) + 'a;

impl<Y> fmt::Debug for Sample<'_, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sample").finish_non_exhaustive()
    }
}
