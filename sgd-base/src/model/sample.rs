//! All rows of a fit, as a model's own methods see them.

use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};
use core::fmt;

use super::statistic::{Declaration, Tally};
use crate::error::Result;
use crate::{Error, Reduction, Statistic};

/// Visits the rows with `(eta, response, weight, count)`. The flag says whether `eta` is wanted.
pub type Visit<'a, Y> = dyn Fn(bool, &mut dyn FnMut(&[f64], &Y, f64, f64)) -> Result<()> + 'a;

/// Tallies this process's rows as a declaration asks, or gives `None` if it declares another statistic.
pub type TallyOwnRows<'a> = &'a dyn Fn(&Declaration) -> Option<Vec<Tally>>;

/// The source of a sample's statistics when its rows are in several processes.
pub trait Partitions {
    /// One result for each reduction. `None` stands for the results of no rows.
    fn compute(&self, declaration: &Declaration, tally_own: TallyOwnRows<'_>) -> Result<Option<Vec<f64>>>;
}

/// What a sample knows when each of its rows stands for a pool.
pub struct Pooling {
    /// The weighted mean predictor of the pools' members.
    pub mean_predictor: f64,
    /// The events of each pool's response, once the model has [allowed pools](Sample::allow_pools).
    pub events: OnceCell<Vec<f64>>,
}

/// All rows of a fit, in order, for a model that must see more than one at a time.
///
/// Each call is a pass over the data. Rows of weight 0 are included. If reading fails, the pass
/// ends early and the fit returns that error.
///
/// # On a cluster
///
/// A [`coupling`](crate::Model::coupling) must [`allow_pools`](Self::allow_pools). A [`refresh`](crate::Model::refresh)
/// and a [`total_log_likelihood`](crate::Model::total_log_likelihood) can use only [`compute`](Self::compute) and
/// [`sum`](Self::sum). The workers reach such a call by running the method themselves, so:
///
/// - The calls that the method makes, and what their closures capture, must depend only on the model's serialised
///   fields, the method's arguments and the results of its earlier calls.
/// - The method must end without a panic whatever those results are. It is also run with the results of no rows, and
///   what it then returns is dropped.
pub struct Sample<'a, Y> {
    visit: &'a Visit<'a, Y>,
    partitions: Option<&'a dyn Partitions>,
    pooling: Option<&'a Pooling>,
    failure: RefCell<Option<Error>>,
}

impl<'a, Y> Sample<'a, Y> {
    fn new(visit: &'a Visit<'a, Y>) -> Self {
        Self { visit, partitions: None, pooling: None, failure: RefCell::new(None) }
    }

    #[doc(hidden)]
    pub fn lend<R>(visit: &'a Visit<'a, Y>, user: impl FnOnce(&Self) -> R) -> Result<R> {
        Self::new(visit).hand_to(user)
    }

    /// Lends rows that each stand for a pool.
    #[cfg(feature = "serde")]
    #[doc(hidden)]
    pub fn lend_pooled<R>(visit: &'a Visit<'a, Y>, pooling: &'a Pooling, user: impl FnOnce(&Self) -> R) -> Result<R> {
        Self { pooling: Some(pooling), ..Self::new(visit) }.hand_to(user)
    }

    /// Lends these rows as one of several partitions.
    #[cfg(feature = "serde")]
    #[doc(hidden)]
    pub fn lend_partitioned<R>(
        &self,
        partitions: &dyn Partitions,
        user: impl FnOnce(&Sample<'_, Y>) -> R,
    ) -> Result<R> {
        Sample { partitions: Some(partitions), ..Sample::new(self.visit) }.hand_to(user)
    }

    fn hand_to<R>(self, user: impl FnOnce(&Self) -> R) -> Result<R> {
        let result = user(&self);
        self.failure.into_inner().map_or(Ok(result), Err)
    }

    /// A [`Statistic`] of all cases of positive weight, from one pass or one job.
    ///
    /// A row with a frequency counts that often. `eta` is as in [`for_each_fitted`](Self::for_each_fitted) during a
    /// [`refresh`](crate::Model::refresh), and otherwise 0. [On a cluster](Self#on-a-cluster), a statistic of
    /// [`total_log_likelihood`](crate::Model::total_log_likelihood) takes no job of its own unless its arguments or the
    /// model depend on the fit.
    pub fn compute<const N: usize, const A: usize>(
        &self,
        statistic: &Statistic<Y, N, A>,
        arguments: [f64; A],
    ) -> [f64; N] {
        self.reduce(Some(statistic.name), statistic.reductions, arguments, statistic.values)
    }

    /// The sums of `term(eta, response, weight)` over the same cases as in [`compute`](Self::compute).
    ///
    /// The closure may capture anything, such as the model. [On a cluster](Self#on-a-cluster) each call is a job.
    pub fn sum<const N: usize>(&self, term: impl Fn(f64, &Y, f64) -> [f64; N]) -> [f64; N] {
        self.reduce(None, [Reduction::Sum; N], [], |eta, y, weight, []| term(eta, y, weight))
    }

    /// Lets the [`coupling`](crate::Model::coupling) that calls this run on a cluster. In one process it does nothing.
    ///
    /// A *pool* is all rows with the same response. The call promises that the log-likelihood has the form
    ///
    /// ```text
    /// sum over rows of weight * events(response) * eta  +  F(each pool's sum of weight * exp(eta))
    /// ```
    ///
    /// and that the model's score is `events(response) - exp(eta)`. `F` may also depend on each pool's response, total
    /// weight and number of cases. Cox's partial likelihood has this form, and so have conditional Poisson regression and
    /// conditional logistic regression with one case in each stratum.
    ///
    /// On a cluster the sample then has one row for each pool, with the pool's total weight and number of cases, and the
    /// [`Coupling`](crate::Coupling) works on those rows as on any others. A pool's predictor is the logarithm of its
    /// members' weighted mean `exp(eta)`, and its columns are their means weighted by `weight * exp(eta)`. There may be
    /// 250,000 pools. Sandwich errors also need [`pooled_adjustment`](crate::Coupling::pooled_adjustment).
    ///
    /// Call this before anything that can fail: to learn of it before any job, a fit first asks for a coupling of no rows.
    pub fn allow_pools(&self, events: impl Fn(&Y) -> f64) {
        let Some(pooling) = self.pooling else { return };
        let mut of_pools = Vec::new();
        self.for_each(|y, _| of_pools.push(events(y)));
        pooling.events.get_or_init(|| of_pools);
    }

    /// If each row stands for a [pool](Self::allow_pools), the weighted mean predictor of all pools' members, which the
    /// pools' own predictors do not tell. `None` if the rows are those of the data.
    pub fn pooled_mean(&self) -> Option<f64> {
        self.pooling.map(|pooling| pooling.mean_predictor)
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

    fn reduce<const N: usize, const A: usize>(
        &self,
        name: Option<&str>,
        reductions: [Reduction; N],
        arguments: [f64; A],
        values: impl Fn(f64, &Y, f64, [f64; A]) -> [f64; N],
    ) -> [f64; N] {
        let of_no_rows = || reductions.map(|reduction| reduction.start().finish());
        if self.or_fail(reductions.into_iter().try_for_each(Reduction::check).map(Some)).is_none() {
            return of_no_rows();
        }
        let Some(partitions) = self.partitions else {
            return self.tally(reductions, arguments, &values).map(Tally::finish);
        };
        // The driver's numbers are used, since a worker may have rounded its own differently.
        let tally_own = |asked: &Declaration| {
            let reductions = asked.reductions[..].try_into().ok()?;
            let bits: [u64; A] = asked.arguments[..].try_into().ok()?;
            (asked.name.as_deref() == name).then(|| self.tally(reductions, bits.map(f64::from_bits), &values).into())
        };
        let declaration = Declaration {
            name: name.map(String::from),
            reductions: reductions.into(),
            arguments: arguments.map(f64::to_bits).into(),
        };
        let results = self.or_fail(partitions.compute(&declaration, &tally_own));
        results.and_then(|results| results.try_into().ok()).unwrap_or_else(of_no_rows)
    }

    /// One pass over this process's rows.
    fn tally<const N: usize, const A: usize>(
        &self,
        reductions: [Reduction; N],
        arguments: [f64; A],
        values: &impl Fn(f64, &Y, f64, [f64; A]) -> [f64; N],
    ) -> [Tally; N] {
        let mut tallies = reductions.map(Reduction::start);
        self.run(true, &mut |eta, y, weight, count| {
            if weight > 0.0 {
                for (tally, &value) in tallies.iter_mut().zip(&values(eta[0], y, weight / count, arguments)) {
                    tally.add(value, weight, count);
                }
            }
        });
        tallies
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
