use nalgebra::DMatrix;

use super::layout::TermLayout;
use super::random::Mixed;
use super::runaway::Runaway;
use super::{Instrumented, SmoothFit};
use crate::checked_serde::checked_serde;
use crate::infer::{Nesting, Uncertainty};
use crate::numerics::quantile;
use crate::numerics::{dot, product};
use crate::objective::{Criterion, MAX_DIMENSION, Relation, Route};
use crate::warning::WarningKind;
use crate::{Ending, Error, Optimality, Penalty, Progressive, StandardErrors};

checked_serde! {
    /// The results of a fit, in `f64` and without the model's type. [`Fit`](crate::Fit) dereferences to it.
    ///
    /// *Terms* are in the order of the output: the intercept, then the columns, and that for each linear
    /// predictor in turn, and last any estimated [`parameters`](Self::parameters). `Display` prints the coefficient table.
    #[derive(Clone, Debug, PartialEq)]
    pub struct Report {
        pub(crate) model: String,
        pub(crate) method: String,
        pub(crate) predictors: usize,
        pub(crate) has_intercept: bool,
        /// `None` if every predictor has every column, and there are no parameters.
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) layout: Option<TermLayout>,
        pub(crate) names: Vec<String>,
        pub(crate) estimates: Vec<f64>,
        /// Rising indices of terms.
        pub(crate) aliased: Vec<usize>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) relations: Vec<Relation>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) runaway: Runaway,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) on_bounds: Vec<usize>,
        /// The large factors, each with its terms.
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) large_factors: Vec<(String, std::ops::Range<usize>)>,
        pub(crate) rows: usize,
        pub(crate) passes: usize,
        pub(crate) ending: Ending,
        pub(crate) optimality: Optimality,
        pub(crate) penalty: Option<Penalty>,
        pub(crate) nuisance: Option<(String, f64)>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) nuisance_error: Option<f64>,
        pub(crate) mean_loss: Option<f64>,
        pub(crate) log_likelihood: Option<f64>,
        pub(crate) deviance: Option<f64>,
        pub(crate) null_deviance: Option<f64>,
        pub(crate) dispersion: Option<f64>,
        pub(crate) uncertainty: Option<Uncertainty>,
        pub(crate) why_no_errors: Option<String>,
        pub(crate) warnings: Vec<String>,
        /// One for each warning, unless the report was saved without them.
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) warning_kinds: Vec<WarningKind>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) route: Option<Route>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) nesting: Option<Nesting>,
        /// Whether the rows came with clusters, whatever the kind of errors.
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) is_clustered: bool,
        /// The degrees of freedom of separated rows, which say nothing of a dispersion.
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) separated_freedom: usize,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) progressive: Option<Progressive>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) r_squared: Option<f64>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) within_r_squared: Option<f64>,
        #[cfg_attr(feature = "serde", serde(default))]
        pub(crate) instrumented: Option<Instrumented>,
        #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
        pub(crate) smooths: Vec<SmoothFit>,
        #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
        pub(crate) criterion: Option<Criterion>,
        #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
        pub(crate) mixed: Option<Box<Mixed>>,
    }
}

/// A coefficient or a prediction, with what is known of its uncertainty.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate.
    pub value: f64,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// The estimate over its standard error, unless that is 0.
    pub statistic: Option<f64>,
    /// The two-sided p-value for a true value of 0.
    pub p_value: Option<f64>,
    /// The confidence interval.
    pub interval: Option<(f64, f64)>,
}

pub(super) fn check_level(level: f64) -> Result<(), Error> {
    Error::require(level > 0.0 && level < 1.0, "the confidence level", level, "between 0 and 1")
}

impl Report {
    pub(crate) fn empty() -> Self {
        Self {
            model: String::new(),
            method: String::new(),
            predictors: 1,
            has_intercept: false,
            layout: None,
            names: Vec::new(),
            estimates: Vec::new(),
            aliased: Vec::new(),
            relations: Vec::new(),
            runaway: Runaway::default(),
            on_bounds: Vec::new(),
            large_factors: Vec::new(),
            rows: 0,
            passes: 0,
            ending: Ending::Converged,
            optimality: Optimality::Unknown,
            penalty: None,
            nuisance: None,
            nuisance_error: None,
            mean_loss: None,
            log_likelihood: None,
            deviance: None,
            null_deviance: None,
            dispersion: None,
            uncertainty: None,
            why_no_errors: None,
            warnings: Vec::new(),
            warning_kinds: Vec::new(),
            route: None,
            nesting: None,
            is_clustered: false,
            separated_freedom: 0,
            progressive: None,
            r_squared: None,
            within_r_squared: None,
            instrumented: None,
            smooths: Vec::new(),
            criterion: None,
            mixed: None,
        }
    }

    #[cfg(feature = "serde")]
    fn is_consistent(&self) -> bool {
        let terms = self.estimates.len();
        self.names.len() == terms
            && (1..=1000).contains(&self.predictors)
            && self
                .layout
                .as_ref()
                .map_or(terms.is_multiple_of(self.predictors), |own| own.is_consistent(self.predictors, terms))
            && (terms > 0 || !self.has_intercept)
            && self.aliased.is_sorted_by(|a, b| a < b)
            && self.aliased.iter().chain(&self.on_bounds).all(|&term| term < terms)
            && self.smooths.iter().flat_map(|smooth| &smooth.terms).all(|&term| term < terms)
            && self.uncertainty.as_ref().is_none_or(|uncertainty| uncertainty.is_consistent(terms))
            && self.mixed.as_ref().is_none_or(|mixed| mixed.is_consistent(self.fixed_columns(), self.predictors))
    }

    /// The model's name.
    pub fn model_name(&self) -> &str {
        &self.model
    }

    /// The method's name.
    pub fn method_name(&self) -> &str {
        &self.method
    }

    /// The name of each term.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The estimate of each term; 0 if it is aliased.
    pub fn estimates(&self) -> &[f64] {
        &self.estimates
    }

    /// The indices of the terms left out as linear combinations of earlier ones.
    pub fn aliased(&self) -> &[usize] {
        &self.aliased
    }

    /// The indices of the terms whose estimates are on a [bound](crate::Sgd::lower). They have no standard errors.
    pub fn on_bounds(&self) -> &[usize] {
        &self.on_bounds
    }

    /// The number of linear predictors.
    pub fn predictors(&self) -> usize {
        self.predictors
    }

    /// Whether the first term is an intercept. Each predictor then has one, unless it was given columns of its own.
    pub fn has_intercept(&self) -> bool {
        self.has_intercept
    }

    /// The number of rows of positive weight, each counted as often as its frequency says.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The passes over the data: a stochastic method's own, or the full passes of the finish.
    pub fn passes(&self) -> usize {
        self.passes
    }

    /// Whether the optimum was certified.
    pub fn converged(&self) -> bool {
        self.ending == Ending::Converged
    }

    /// Why the fit stopped.
    pub fn ending(&self) -> &Ending {
        &self.ending
    }

    /// How far from the optimum it stopped.
    pub fn optimality(&self) -> Optimality {
        self.optimality
    }

    /// What may be wrong with the fit that its [`ending`](Self::ending) does not show.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What each of the [`warnings`](Self::warnings) is about, in the same order.
    pub fn warning_kinds(&self) -> impl ExactSizeIterator<Item = WarningKind> {
        (0..self.warnings.len()).map(|index| self.warning_kinds.get(index).copied().unwrap_or(WarningKind::Other))
    }

    /// How the estimate was reached. It is `None` for estimating equations, and for a model that was saved without its route.
    pub fn route(&self) -> Option<Route> {
        self.route
    }

    /// For the [`Diagonal`](crate::method::Diagonal) method: how well it predicted each row before it learnt from it, and the
    /// priors that it chose.
    pub fn progressive(&self) -> Option<&Progressive> {
        self.progressive.as_ref()
    }

    /// The penalty, if there was one.
    pub fn penalty(&self) -> Option<&Penalty> {
        self.penalty.as_ref()
    }

    /// The name and estimate of the model's nuisance parameter.
    pub fn nuisance(&self) -> Option<(&str, f64)> {
        self.nuisance.as_ref().map(|(name, value)| (name.as_str(), *value))
    }

    /// The standard error of the nuisance parameter, if the model gives one and the terms have model-based errors too.
    pub fn nuisance_error(&self) -> Option<f64> {
        self.nuisance_error.filter(|_| self.standard_error_kind() == StandardErrors::Model)
    }

    /// The weighted mean of the model's loss, without the penalty.
    pub fn mean_loss(&self) -> Option<f64> {
        self.mean_loss
    }

    /// The log-likelihood, if the model is a likelihood.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.log_likelihood
    }

    /// Twice the log-likelihood short of a perfect fit, at a dispersion of 1.
    pub fn deviance(&self) -> Option<f64> {
        self.deviance
    }

    /// The deviance without any column. It is not computed under [`StandardErrors::None`].
    pub fn null_deviance(&self) -> Option<f64> {
        self.null_deviance
    }

    /// For least squares, the share of the [`null_deviance`](Self::null_deviance) that the fit explains.
    pub fn r_squared(&self) -> Option<f64> {
        self.r_squared
    }

    /// For least squares with standard errors from full passes, the share that it explains of what the
    /// [fixed effects](crate::Sgd::fixed_effect) leave. Every large factor must be one of them.
    pub fn within_r_squared(&self) -> Option<f64> {
        self.within_r_squared
    }

    /// Pearson's estimate of the dispersion, if the model has one.
    pub fn dispersion(&self) -> Option<f64> {
        self.dispersion
    }

    /// Akaike's criterion for a likelihood without a [`Penalty`]. A dispersion or nuisance parameter counts, and a smooth term
    /// counts by its effective degrees of freedom. With random effects it is that of the marginal likelihood, in which each
    /// variance, correlation and smoothness counts once.
    pub fn aic(&self) -> Option<f64> {
        self.log_likelihood.filter(|_| self.penalty.is_none()).map(|value| 2.0 * (self.counted_parameters() - value))
    }

    /// Schwarz's criterion for so many cases, with the parameters that the [`aic`](Self::aic) counts. The cases are usually the
    /// [`rows`](Self::rows), but for Cox's model its events.
    pub fn bic(&self, cases: usize) -> Option<f64> {
        self.aic().filter(|_| cases > 0).map(|aic| aic + ((cases as f64).ln() - 2.0) * self.counted_parameters())
    }

    /// The name and the terms of each factor that the [`summary`](Self::summary) folds into one line.
    pub fn folded_factors(&self) -> impl Iterator<Item = (&str, std::ops::Range<usize>)> {
        self.large_factors.iter().map(|(name, terms)| (name.as_str(), terms.clone()))
    }

    pub(super) fn counted_parameters(&self) -> f64 {
        let of_model = f64::from(self.dispersion.is_some()) + f64::from(self.nuisance.is_some());
        self.mixed.as_ref().map_or_else(|| self.effective_rank() + of_model, |mixed| mixed.parameters as f64)
    }

    /// The number of terms that are not aliased.
    pub fn rank(&self) -> usize {
        self.estimates.len() - self.aliased.len()
    }

    /// The rows less the rank; that of one predictor, if all have the same columns. Where a dispersion is
    /// estimated, separated rows and their terms do not count. With smooth terms it is rounded up from their effective degrees of freedom.
    pub fn residual_freedom(&self) -> usize {
        self.effective_freedom().ceil() as usize
    }

    /// The same before it is rounded.
    pub(crate) fn effective_freedom(&self) -> f64 {
        let rank = self.effective_rank() / if self.layout.is_some() { 1.0 } else { self.predictors as f64 };
        (self.rows.saturating_sub(self.separated_freedom) as f64 - rank).max(0.0)
    }

    /// The kind of standard error that was computed; never `Auto`.
    pub fn standard_error_kind(&self) -> StandardErrors {
        self.uncertainty.as_ref().map_or(StandardErrors::None, |uncertainty| uncertainty.kind)
    }

    /// Why [`StandardErrors::Auto`] gave none.
    pub fn why_no_standard_errors(&self) -> Option<&str> {
        self.why_no_errors.as_deref()
    }

    /// The number of clusters or times that the standard errors sum over; with several ways, the fewest.
    pub fn clusters(&self) -> Option<usize> {
        self.uncertainty.as_ref()?.clusters
    }

    /// The standard error of each term: 0 if it is aliased, and infinite if it has no valid one.
    pub fn std_errors(&self) -> Option<&[f64]> {
        self.uncertainty.as_ref().map(|uncertainty| &uncertainty.std_errors[..])
    }

    /// The covariance of the terms, if there are standard errors and at most 4,096 terms. A term without a valid error
    /// has an infinite variance, and no covariances.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        let uncertainty = self
            .uncertainty
            .as_ref()
            .filter(|own| own.covariance.is_some() || self.estimates.len() <= MAX_DIMENSION)?;
        let all = uncertainty.covariance_of(&(0..self.estimates.len()).collect::<Vec<_>>())?;
        Some(all.map_with_location(|i, j, entry| match uncertainty.covers(i) && uncertainty.covers(j) {
            true => entry,
            false if i == j => f64::INFINITY,
            false => 0.0,
        }))
    }

    /// Whether a term was estimated, and yet has no standard error where others may.
    pub(super) fn lacks_error(&self, term: usize) -> bool {
        self.uncertainty.as_ref().is_some_and(|uncertainty| !uncertainty.covers(term))
    }

    /// Each bootstrap replicate's terms.
    pub fn replicates(&self) -> Option<&[Vec<f64>]> {
        self.uncertainty.as_ref()?.replicates.as_deref()
    }

    /// The coefficient table at a confidence level such as 0.95: one entry per term, `None` if aliased.
    pub fn table(&self, level: f64) -> Result<Vec<Option<Estimate>>, Error> {
        let critical = self.critical_value(level)?;
        let entry = |(term, &value): (usize, &f64)| {
            let std_error = self.std_errors().map(|errors| errors[term]).filter(|error| error.is_finite());
            let statistic = std_error.map(|error| value / error).filter(|statistic| statistic.is_finite());
            let reference = self.uncertainty.as_ref().map(|known| known.reference_of(&[term]));
            let p_value = statistic.zip(reference).map(|(statistic, reference)| reference.p_value(statistic));
            let critical = self.freedom_of(term).and(reference).map(|own| own.critical(level)).or(critical);
            let interval =
                std_error.zip(critical).map(|(error, critical)| (value - critical * error, value + critical * error));
            self.aliased.binary_search(&term).is_err().then_some(Estimate {
                value,
                std_error,
                statistic,
                p_value,
                interval,
            })
        };
        Ok(self.estimates.iter().enumerate().map(entry).collect())
    }

    /// The half-width of an interval in standard errors, if there are any.
    pub fn critical_value(&self, level: f64) -> Result<Option<f64>, Error> {
        check_level(level)?;
        Ok(self.uncertainty.as_ref().map(|uncertainty| uncertainty.reference.critical(level)))
    }

    /// Each term's interval between quantiles of the bootstrap replicates; endless if it has no valid error.
    pub fn percentile_intervals(&self, level: f64) -> Result<Vec<(f64, f64)>, Error> {
        check_level(level)?;
        let replicates = self
            .replicates()
            .ok_or_else(|| Error::unsupported("percentile intervals need bootstrap standard errors"))?;
        let interval = |term: usize| {
            if self.lacks_error(term) {
                return (f64::NEG_INFINITY, f64::INFINITY);
            }
            let mut values: Vec<f64> = replicates.iter().map(|replicate| replicate[term]).collect();
            values.sort_unstable_by(f64::total_cmp);
            (quantile(&values, 0.5 * (1.0 - level)), quantile(&values, 0.5 * (1.0 + level)))
        };
        Ok((0..self.estimates.len()).map(interval).collect())
    }

    /// The terms of one predictor that a row of `(column, value)` pairs multiplies.
    pub(super) fn terms(&self, predictor: usize, row: &[(usize, f64)]) -> Result<Vec<(usize, f64)>, Error> {
        let entry = |&(column, value): &(usize, f64)| {
            Error::require(
                column < self.columns(),
                "a column's index",
                column as f64,
                "below the number of columns fitted",
            )?;
            Error::require_finite("a predictor's value", value).map(|()| Some((self.term(predictor, column)?, value)))
        };
        let intercept = self.intercept_term(predictor).map(|term| Ok((term, 1.0)));
        intercept.into_iter().chain(row.iter().map(entry).filter_map(Result::transpose)).collect()
    }

    /// The linear predictors of one row of `(column, value)` pairs, without any offset.
    pub fn linear_predictors(&self, row: &[(usize, f64)]) -> Result<Vec<f64>, Error> {
        let predict = |k: usize| {
            let fixed: f64 = self.terms(k, row)?.iter().map(|&(term, value)| value * self.estimates[term]).sum();
            Ok(self.mixed.as_ref().map_or(fixed, |mixed| fixed + mixed.predict(k, row)))
        };
        (0..self.predictors).map(predict).collect()
    }

    /// The standard errors of [`linear_predictors`](Self::linear_predictors): infinite for one that uses a term
    /// without a valid error.
    pub fn linear_predictor_errors(&self, row: &[(usize, f64)]) -> Result<Vec<f64>, Error> {
        self.covariance_of(&[])?;
        if self.mixed.is_none() {
            return (0..self.predictors).map(|predictor| self.error_of(self.terms(predictor, row)?)).collect();
        }
        let (covariance, is_known) = self.covariance_of_lanes(row)?;
        let error = |lane: usize| if is_known[lane] { covariance[(lane, lane)].max(0.0).sqrt() } else { f64::INFINITY };
        Ok((0..self.predictors).map(error).collect())
    }

    /// The standard error of a sum of multiples of terms.
    pub(super) fn error_of(&self, terms: Vec<(usize, f64)>) -> Result<f64, Error> {
        let (terms, values): (Vec<usize>, Vec<f64>) = terms.into_iter().filter(|&(_, value)| value != 0.0).unzip();
        if terms.iter().any(|&term| self.lacks_error(term)) {
            return Ok(f64::INFINITY);
        }
        Ok(dot(&values, &product(&self.covariance_of(&terms)?, &values)).max(0.0).sqrt())
    }

    pub(super) fn covariance_of(&self, terms: &[usize]) -> Result<DMatrix<f64>, Error> {
        let covariance = self.uncertainty.as_ref().and_then(|uncertainty| uncertainty.covariance_of(terms));
        covariance
            .ok_or_else(|| Error::unsupported("this fit has no covariance matrix, so it gives no intervals or tests"))
    }
}
