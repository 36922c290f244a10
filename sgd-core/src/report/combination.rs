//! Functions of several terms, with errors by the delta method.

use super::results::check_level;
use super::{Estimate, Report, linear_form};
use crate::text::printable;
use crate::{Error, Result};

impl Estimate {
    /// The exponential, such as an odds ratio from a difference of log-odds.
    ///
    /// The ends of the interval are the exponentials of this one's, and the test is of a ratio of 1. The standard error is the delta
    /// method's.
    #[must_use]
    pub fn exp(self) -> Self {
        Self {
            value: self.value.exp(),
            std_error: self.std_error.map(|error| error * self.value.exp()),
            interval: self.interval.map(|(low, high)| (low.exp(), high.exp())),
            ..self
        }
    }
}

impl Report {
    /// A linear combination of terms by their [`names`](Self::names), such as `regionsouth - regionwest` or `(a + 2 * b) / 3`, with its
    /// interval at a confidence level such as 0.95.
    ///
    /// A name may stand in backticks. Without them, the longest name that fits is taken. It refuses an aliased term, and a
    /// combination with a term that has no valid standard error gets none.
    pub fn combination(&self, text: &str, level: f64) -> Result<Estimate> {
        let form = linear_form::parse(text, &self.names)?;
        let terms = Vec::from_iter(form.multiples.into_iter().filter(|&(_, multiple)| multiple != 0.0));
        if let Some(&(term, _)) = terms.iter().find(|(term, _)| self.aliased.binary_search(term).is_ok()) {
            return Err(Error::unsupported(format!(
                "{} is aliased, so it has no estimate",
                printable(&self.names[term])
            )));
        }
        let value = terms.iter().fold(form.constant, |sum, &(term, multiple)| sum + multiple * self.estimates[term]);
        Error::require_finite("the combination", value)?;
        self.by_delta_method(value, &terms, level)
    }

    /// A function of the terms that has this value, and these derivatives by some rising terms.
    #[doc(hidden)]
    pub fn by_delta_method(&self, value: f64, gradient: &[(usize, f64)], level: f64) -> Result<Estimate> {
        check_level(level)?;
        let bare = Estimate { value, std_error: None, statistic: None, p_value: None, interval: None };
        let variance = self.uncertainty.as_ref().and_then(|uncertainty| uncertainty.variance_of(gradient));
        Ok(variance.map_or(bare, |variance| self.with_variance(value, variance, gradient, level)))
    }

    /// A function of the terms in a gradient, whose variance is known.
    #[doc(hidden)]
    pub fn with_variance(&self, value: f64, variance: f64, gradient: &[(usize, f64)], level: f64) -> Estimate {
        let terms = Vec::from_iter(gradient.iter().map(|&(term, _)| term));
        let reference = self.uncertainty.as_ref().map(|uncertainty| uncertainty.reference_of(&terms));
        let error = variance.max(0.0).sqrt();
        let statistic = Some(value / error).filter(|statistic| statistic.is_finite());
        Estimate {
            value,
            std_error: Some(error),
            statistic,
            p_value: statistic.zip(reference).map(|(statistic, reference)| reference.p_value(statistic)),
            interval: reference.map(|own| own.critical(level) * error).map(|reach| (value - reach, value + reach)),
        }
    }

    /// What a linear predictor multiplies each column by, and last its intercept.
    #[doc(hidden)]
    pub fn coefficients_of(&self, predictor: usize) -> Vec<f64> {
        let slopes = (0..self.columns()).map(|column| self.coefficient(predictor, column));
        slopes.chain([self.estimate_or_zero(self.intercept_term(predictor))]).collect()
    }
}
