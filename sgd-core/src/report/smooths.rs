//! What a report says of smooth terms.

use super::Report;
use crate::infer::Reference;
use crate::{Criterion, Error, StandardErrors};

/// One [smooth term](crate::Smooth) in one linear predictor, as it was fitted.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct SmoothFit {
    /// The term's name, after the predictor's if the model has several.
    pub name: String,
    /// Its place among the smooth terms that the fit was given.
    pub index: usize,
    /// The linear predictor that it is in.
    pub predictor: usize,
    /// The terms of its coefficients that are not aliased.
    pub terms: Vec<usize>,
    /// The weight of each of its penalties, but for any that was fixed at 0.
    pub weights: Vec<f64>,
    /// Its effective degrees of freedom: 1 for a straight line, and its number of coefficients without a penalty.
    pub freedom: f64,
    /// Wood's (2013) statistic for the hypothesis that the term is 0: F if a dispersion was estimated, and else chi-squared.
    pub statistic: Option<f64>,
    /// The degrees of freedom of that statistic.
    pub test_freedom: Option<f64>,
    /// Its p-value, which takes the weights as known.
    pub p_value: Option<f64>,
}

impl Report {
    /// The smooth terms, by predictor.
    pub fn smooths(&self) -> &[SmoothFit] {
        &self.smooths
    }

    /// What chose the weights of the smooth terms' penalties and the covariances of the random effects, if there are any.
    pub fn criterion(&self) -> Option<Criterion> {
        self.criterion
    }

    /// The [`rank`](Self::rank), with each smooth term counted by its effective degrees of freedom.
    pub fn effective_rank(&self) -> f64 {
        self.rank() as f64 - self.shrunk_freedom()
    }

    /// The degrees of freedom that the smooth terms' penalties give back.
    pub(crate) fn shrunk_freedom(&self) -> f64 {
        self.smooths.iter().fold(0.0, |sum, smooth| sum + smooth.terms.len() as f64 - smooth.freedom)
    }

    /// The half-width of a band for a linear predictor in standard errors, if there are any. With smooth terms or random effects a model-based band is a
    /// normal posterior's, and any other has the [`critical_value`](Self::critical_value).
    pub fn band_critical_value(&self, level: f64) -> Result<Option<f64>, Error> {
        let is_posterior = self.criterion.is_some() && self.standard_error_kind() == StandardErrors::Model;
        Ok(self.critical_value(level)?.map(|own| if is_posterior { Reference::Normal.critical(level) } else { own }))
    }

    /// The part of a linear predictor that comes from a row of `(column, value)` pairs, without the intercept, and its standard
    /// error if it has one. With the columns of a smooth term that is the term's value.
    pub fn partial_effect(&self, predictor: usize, row: &[(usize, f64)]) -> Result<(f64, Option<f64>), Error> {
        Error::require(predictor < self.predictors, "the predictor's index", predictor as f64, "below their number")?;
        let mut terms = self.terms(predictor, row)?;
        terms.retain(|&(term, _)| Some(term) != self.intercept_term(predictor));
        let value = terms.iter().map(|&(term, value)| value * self.estimates[term]).sum();
        Ok((value, self.error_of(terms).ok().filter(|error| error.is_finite())))
    }
}
