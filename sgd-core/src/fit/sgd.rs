//! The builder that starts every fit.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::infer::Instruments;
use crate::objective::{Criterion, RandomEffects, Smooth};

use super::path::{CrossValidation, PathFit};
use super::plan::{Plan, Wishes};
use super::{batch, path, stream};
use crate::Lambdas;
use crate::method::Method;
use crate::objective::{Bound, Limits};
use crate::pass::ModelData;
use crate::rate::Rate;
use crate::{
    Checkpoint, Dataset, Error, Fit, Likelihood, Observer, Order, Penalty, Report, Scalar, StandardErrors, Stream,
    Vector, VectorModel,
};

/// A model and the settings to fit it with. The defaults need no tuning.
///
/// Settings are checked when a fit starts. Full passes run on rayon's current thread pool, and no
/// result depends on its size.
///
/// A setting that a method has no use for is ignored, so that one `Sgd` can try several methods. The
/// [`rate`](Self::rate) and [`burn_in`](Self::burn_in) are for stochastic gradient methods, and
/// [`rate_scale`](Self::rate_scale) and [`order`](Self::order) for any but the default. A path has no
/// [`start`](Self::start) and no [`standard_errors`](Self::standard_errors).
pub struct Sgd<M> {
    model: Arc<M>,
    wishes: Wishes,
}

impl<M: VectorModel> Sgd<Vector<M>> {
    /// For a model with several linear predictors.
    pub fn vector(model: M) -> Self {
        Self::new(Vector::new(model))
    }
}

impl<M: Likelihood> Sgd<M> {
    /// With an intercept, the [`Auto`](crate::method::Auto) method and automatic standard errors.
    pub fn new(model: M) -> Self {
        Self { model: Arc::new(model), wishes: Wishes::default() }
    }

    fn with(mut self, change: impl FnOnce(&mut Wishes)) -> Self {
        change(&mut self.wishes);
        self
    }

    /// Runs exactly this [method](crate::method), with no Newton steps after it.
    #[must_use]
    pub fn method(self, method: impl Method) -> Self {
        self.with(|wishes| wishes.use_method(method))
    }

    /// The [learning rate](crate::rate) of a stochastic gradient method. The default is
    /// [`OneDim`](crate::rate::OneDim).
    #[must_use]
    pub fn rate(self, rate: impl Rate + 'static) -> Self {
        self.with(|wishes| {
            wishes.settings.rate = Arc::new(rate);
            wishes.names_rate = true;
        })
    }

    /// Multiplies the initial rate, or the step of a variance-reduced method. The default is 1.
    #[must_use]
    pub fn rate_scale(self, scale: f64) -> Self {
        self.with(|wishes| wishes.settings.rate_scale = scale)
    }

    /// The number of updates that an average leaves out. The default is 2 to 3% of one pass, and about
    /// half of several.
    #[must_use]
    pub fn burn_in(self, updates: u64) -> Self {
        self.with(|wishes| wishes.settings.burn_in = Some(updates))
    }

    /// Runs this many passes instead of running until converged. With the default method, more than one are a budget
    /// for its Newton steps, and one is the [`Block`](crate::method::Block) method, or for wide rows the
    /// [`Diagonal`](crate::method::Diagonal) one. It is AI-SGD if a rate, a burn-in or an online kind of standard error is named.
    #[must_use]
    pub fn passes(self, passes: usize) -> Self {
        self.with(|wishes| wishes.settings.passes = Some(passes))
    }

    /// The most rows that the [`Block`](crate::method::Block) method holds, exact and sampled together. The default is
    /// what fits 16 MB, up to 32,768. On a cluster it is the size of the driver's sample.
    #[must_use]
    pub fn keep(self, rows: usize) -> Self {
        self.with(|wishes| wishes.keeping.rows = Some(rows))
    }

    /// Lowers the default of [`keep`](Self::keep), if need be, so that the method takes about this many bytes at most.
    #[must_use]
    pub fn keep_within(self, bytes: usize) -> Self {
        self.with(|wishes| wishes.keeping.bytes = bytes)
    }

    /// Makes the [`Block`](crate::method::Block) or the [`Diagonal`](crate::method::Diagonal) method forget: a row this far
    /// back counts half. The rows are then taken in their given order, and any standard errors are the sandwich.
    #[must_use]
    pub fn half_life(self, rows: f64) -> Self {
        self.with(|wishes| wishes.keeping.half_life = Some(rows))
    }

    pub(crate) fn model(&self) -> Arc<M> {
        Arc::clone(&self.model)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn wishes(&self) -> &Wishes {
        &self.wishes
    }

    /// Gives up after this many passes. The default is 100 for a stochastic gradient method, and at
    /// least 500 for the others.
    #[must_use]
    pub fn max_passes(self, passes: usize) -> Self {
        self.with(|wishes| wishes.settings.max_passes = Some(passes))
    }

    /// The distance from the optimum, in standard errors, that counts as converged. The default is 0.01.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.with(|wishes| wishes.settings.tolerance = tolerance)
    }

    /// The order of the rows. One pass in [`Order::Given`] is the same as a [`stream`](Self::stream).
    #[must_use]
    pub fn order(self, order: Order) -> Self {
        self.with(|wishes| wishes.settings.order = order)
    }

    /// The seed of shuffles, subsamples, folds and bootstrap weights. The default is 0.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        self.with(|wishes| wishes.settings.seed = seed)
    }

    /// Whether to fit an intercept. The default is to, unless the data is
    /// [`without_intercept`](Dataset::without_intercept).
    #[must_use]
    pub fn intercept(self, intercept: bool) -> Self {
        self.with(|wishes| wishes.intercept = intercept)
    }

    /// Whether rates and penalties apply to columns scaled to unit variance. The default is that they
    /// do. Results are in the units of the data either way.
    #[must_use]
    pub fn standardize(self, standardize: bool) -> Self {
        self.with(|wishes| wishes.standardize = standardize)
    }

    /// Adds a penalty. A path uses all of it but its lambda.
    #[must_use]
    pub fn penalty(self, penalty: Penalty) -> Self {
        self.with(|wishes| wishes.penalty = Some(penalty))
    }

    /// Keeps a coefficient at or above a value, in the units of the data.
    ///
    /// `term` is the [name](Report::names) of a term, that of a column in every predictor, or `"."` for all columns.
    /// Bounds need the default method, SAGA or SVRG.
    #[must_use]
    pub fn lower(self, term: impl Into<String>, bound: f64) -> Self {
        self.with(|wishes| wishes.bounds.push(Bound { term: term.into(), range: (bound, f64::INFINITY) }))
    }

    /// Keeps a coefficient at or below a value. See [`lower`](Self::lower).
    #[must_use]
    pub fn upper(self, term: impl Into<String>, bound: f64) -> Self {
        self.with(|wishes| wishes.bounds.push(Bound { term: term.into(), range: (f64::NEG_INFINITY, bound) }))
    }

    /// The kind of standard errors.
    #[must_use]
    pub fn standard_errors(self, kind: StandardErrors) -> Self {
        self.with(|wishes| wishes.standard_errors = kind)
    }

    /// Makes clustered errors multi-way, in at most 4 ways. Each gives the cluster of every one of the data's
    /// [labels](Dataset::with_clusters), which then count from 0. The simplest labels are the rows' own numbers:
    ///
    /// ```text
    /// Sgd::new(model).cluster_ways([firms, years]).fit(&data.with_clusters(0..rows)?)
    /// ```
    #[must_use]
    pub fn cluster_ways(self, ways: impl IntoIterator<Item = impl IntoIterator<Item = u32>>) -> Self {
        self.with(|wishes| wishes.panel.ways = ways.into_iter().map(|way| way.into_iter().collect()).collect())
    }

    /// Marks these columns as the dummies of a factor that is only controlled for. The table has one line for it, and it counts
    /// for [`Report::within_r_squared`] and the [`small_sample`](Self::small_sample) factor. The estimates do not change.
    #[must_use]
    pub fn fixed_effect(self, name: impl Into<String>, columns: Range<usize>) -> Self {
        self.with(|wishes| wishes.panel.fixed_effects.push((name.into(), columns)))
    }

    /// Whether clustered and HAC errors get the factor of fixest and Stata, `G / (G - 1) * (n - 1) / (n - K)`. `G` is the fewest
    /// clusters of any way, and `K` leaves out the [fixed effects](Self::fixed_effect) that are nested in the clusters.
    #[must_use]
    pub fn small_sample(self, has_factor: bool) -> Self {
        self.with(|wishes| wishes.panel.has_small_sample_factor = has_factor)
    }

    /// Whether the levels of large factors get standard errors where they can; by default they do. For Cox's model, crossed
    /// factors or clusters that takes a matrix of all coefficients, with its seconds and its hundreds of megabytes.
    #[must_use]
    pub fn level_errors(self, are_wanted: bool) -> Self {
        self.with(|wishes| wishes.panel.skips_level_errors = !are_wanted)
    }

    /// Adds a smooth term: columns with quadratic penalties, whose weights the fit chooses by the [`criterion`](Self::criterion).
    ///
    /// The standard errors are then the Bayesian ones, whose intervals allow for the bias of smoothing, and the
    /// [report](Report::smooths) has each term's effective degrees of freedom and its test.
    #[must_use]
    pub fn smooth(self, smooth: Smooth) -> Self {
        self.with(|wishes| wishes.smoothness.smooths.push(smooth))
    }

    /// Adds random effects, whose covariance the fit chooses by the [`criterion`](Self::criterion).
    ///
    /// The report then has their [deviations](Report::deviations), their [correlations](Report::correlations) and
    /// [each level's effects](Report::level_effects), and predictions use them.
    #[must_use]
    pub fn random(self, effects: RandomEffects) -> Self {
        self.with(|wishes| wishes.mixing.effects.push(effects))
    }

    /// Integrates over a single [random effect](Self::random) by adaptive quadrature on so many nodes, from 1 to 100. The default is
    /// 1, which is Laplace's approximation.
    #[must_use]
    pub fn quadrature(self, nodes: usize) -> Self {
        self.with(|wishes| wishes.mixing.nodes = nodes)
    }

    /// What the weights of smooth terms' penalties and the covariances of random effects maximise. The default is the restricted
    /// likelihood for least squares and for any fit with a smooth term, and otherwise the other.
    #[must_use]
    pub fn criterion(self, criterion: Criterion) -> Self {
        self.with(|wishes| wishes.smoothness.criterion = Some(criterion))
    }

    /// Fits least squares in two stages. The `endogenous` columns are instrumented by the `excluded` ones and by all the others.
    ///
    /// The excluded columns must be the last. They get no coefficients, so rows to predict for do not have them.
    #[must_use]
    pub fn instruments(self, endogenous: impl IntoIterator<Item = usize>, excluded: Range<usize>) -> Self {
        self.with(|wishes| {
            wishes.instruments = Some(Instruments { endogenous: endogenous.into_iter().collect(), excluded })
        })
    }

    /// Starts from these terms, in the units of the data and the intercept first.
    #[must_use]
    pub fn start(self, terms: impl IntoIterator<Item = f64>) -> Self {
        self.with(|wishes| wishes.settings.start = Some(terms.into_iter().collect()))
    }

    /// Starts from an earlier fit with the same columns.
    #[must_use]
    pub fn warm_start(self, earlier: &Report) -> Self {
        self.start(earlier.estimates().iter().copied())
    }

    /// Adds an observer of progress, which may cancel the fit.
    #[must_use]
    pub fn observe(self, observer: impl Observer + 'static) -> Self {
        self.with(|wishes| wishes.settings.observers.push(Arc::new(observer)))
    }

    /// Sets the thresholds between the routes, so that a test can force one. Not public API.
    #[doc(hidden)]
    #[must_use]
    pub fn limits(self, limits: Limits) -> Self {
        self.with(|wishes| wishes.limits = limits)
    }

    /// Fits the model. A fit that reaches no optimum is `Ok`: ask it whether it
    /// [`converged`](Report::converged).
    pub fn fit<T: Scalar>(&self, data: &Dataset<'_, T, M::Observation>) -> Result<Fit<M, T>, Error> {
        let task = ModelData::new(Arc::clone(&self.model), data);
        let plan = Plan::for_fit(&self.wishes, &task, &self.model)?;
        if plan.algorithm().is_for_streams() {
            let mut model = self.model();
            let (report, checkpoint) = stream::fit_in_one_pass(&task, &mut model, &plan)?;
            return Ok(Fit::new(model, report, checkpoint));
        }
        let (report, checkpoint) = batch::fit(&task, &plan)?;
        Ok(Fit::new(task.model(), report, checkpoint))
    }

    /// Fits a sequence of penalties, each from the one before. Without a [`penalty`](Self::penalty)
    /// it is the lasso.
    pub fn path<T: Scalar>(
        &self,
        data: &Dataset<'_, T, M::Observation>,
        lambdas: &Lambdas,
    ) -> Result<PathFit<M, T>, Error> {
        let task = ModelData::new(Arc::clone(&self.model), data);
        let path = path::fit(&task, &Plan::for_path(&self.wishes, data.columns())?, lambdas)?;
        Ok(PathFit::new(task.model(), path))
    }

    /// Fits a [`path`](Self::path), and scores each lambda on held-out rows.
    pub fn cross_validate<T: Scalar>(
        &self,
        data: &Dataset<'_, T, M::Observation>,
        lambdas: &Lambdas,
        validation: &CrossValidation,
    ) -> Result<PathFit<M, T>, Error> {
        let task = ModelData::new(Arc::clone(&self.model), data);
        let path = validation.run(&task, &self.wishes, lambdas)?;
        Ok(PathFit::new(task.model(), path))
    }

    /// Starts one pass over rows that arrive in batches, and takes in the first.
    ///
    /// A named method's scaling and rates are fixed from that batch's first [`CALIBRATION_ROWS`](crate::CALIBRATION_ROWS) rows.
    pub fn stream<T: Scalar>(&self, first: &Dataset<'_, T, M::Observation>) -> Result<Stream<M, T>, Error> {
        Stream::begin(&self.model, &self.wishes, first)
    }

    /// Continues a stochastic fit with new rows.
    ///
    /// The method, penalty and kind of standard errors are the checkpoint's. The model, any
    /// [smooth terms](Self::smooth) and the [`rate`](Self::rate) must be those of the earlier [`Fit`].
    pub fn resume<T: Scalar>(&self, checkpoint: Checkpoint) -> Result<Stream<M, T>, Error> {
        Stream::resume(&self.model, &self.wishes, checkpoint)
    }
}

impl<M> Clone for Sgd<M> {
    fn clone(&self) -> Self {
        Self { model: Arc::clone(&self.model), wishes: self.wishes.clone() }
    }
}

impl<M> fmt::Debug for Sgd<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Wishes { method, penalty, settings, .. } = &self.wishes;
        f.debug_struct("Sgd")
            .field("method", method)
            .field("rate", &settings.rate.name())
            .field("penalty", penalty)
            .field("passes", &settings.passes)
            .finish_non_exhaustive()
    }
}
