use std::fmt;

use nalgebra::{DMatrix, DVector};

use super::Report;
use super::random::{Mixed, SavedComponent};
use crate::infer::{Reference, chi_squared_tail, f_tail};
use crate::numerics::{Cholesky, dot};
use crate::objective::MAX_DIMENSION;
use crate::text::{printable, significant};
use crate::{Criterion, Error};

/// Two fits that are each within the default tolerance can give a statistic this far below 0, with room to spare.
const UNCONVERGED: f64 = 1e-3;

/// Probes give a likelihood-ratio statistic a standard error. It is off by at most `MOST_NOISE` of those, an error of up to
/// `HARMLESS_NOISE` changes no verdict, and a statistic over `CLEAR` rejects whatever its error.
const MOST_NOISE: f64 = 3.0;
const HARMLESS_NOISE: f64 = 0.25;
const CLEAR: f64 = 20.0;

/// The result of a hypothesis test.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Test {
    /// The statistic, on the scale of chi-squared. With an estimated dispersion, the p-value is that
    /// of F for this statistic over its degrees of freedom.
    pub statistic: f64,
    /// The number of restrictions.
    pub freedom: usize,
    /// The p-value.
    pub p_value: f64,
}

impl Test {
    /// That of a statistic which is chi-squared.
    #[doc(hidden)]
    pub fn chi_squared(statistic: f64, freedom: usize) -> Self {
        Self::new(statistic, freedom, Reference::Normal)
    }

    pub(super) fn new(statistic: f64, freedom: usize, reference: Reference) -> Self {
        let p_value = match reference {
            Reference::Student(residual) => f_tail(statistic / freedom as f64, freedom as f64, residual),
            Reference::Normal => chi_squared_tail(statistic, freedom as f64),
            Reference::RandomScaling => reference.p_value(statistic.sqrt()),
        };
        Self { statistic, freedom, p_value }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "statistic {} on {} degrees of freedom, p-value {}",
            significant(self.statistic, 5),
            self.freedom,
            significant(self.p_value, 3)
        )
    }
}

impl Report {
    /// The Wald test of `restrictions * terms = values`, with one column per term.
    pub fn wald_test(&self, restrictions: &DMatrix<f64>, values: &[f64]) -> Result<Test, Error> {
        self.covariance_of(&[])?;
        Error::require_length("a restriction", self.estimates.len(), restrictions.ncols())?;
        Error::require_length("the restricted values", restrictions.nrows(), values.len())?;
        values
            .iter()
            .chain(restrictions)
            .try_for_each(|&value| Error::require_finite("a number in the hypothesis", value))?;
        let reference = self.uncertainty.as_ref().map_or(Reference::Normal, |uncertainty| uncertainty.reference);
        if reference == Reference::RandomScaling && values.len() > 1 {
            return Err(Error::unsupported(
                "random scaling tests one restriction at a time; use the bootstrap for a joint test",
            ));
        }
        let involves = |term: usize| restrictions.column(term).iter().any(|&value| value != 0.0);
        if self.aliased.iter().any(|&term| involves(term)) {
            return Err(Error::unsupported("the hypothesis involves an aliased term"));
        }
        if let Some(term) = (0..self.names.len()).find(|&term| self.lacks_error(term) && involves(term)) {
            let name = printable(&self.names[term]);
            return Err(Error::unsupported(format!(
                "the hypothesis involves {name}, which has no valid standard error"
            )));
        }
        let terms: Vec<usize> = (0..self.names.len()).filter(|&term| involves(term)).collect();
        let gap = restrictions * DVector::from_column_slice(&self.estimates) - DVector::from_column_slice(values);
        let involved = restrictions.select_columns(&terms);
        let variance = &involved * self.covariance_of(&terms)? * involved.transpose();
        let factor = Cholesky::new(&variance).filter(|_| !values.is_empty());
        let mut solved = gap.clone();
        factor
            .ok_or_else(|| Error::unsupported("the restrictions are empty or not independent"))?
            .solve(solved.as_mut_slice());
        let reference = self.uncertainty.as_ref().map_or(reference, |uncertainty| uncertainty.reference_of(&terms));
        Ok(Test::new(gap.dot(&solved), values.len(), reference))
    }

    /// The Wald test that the named terms are all 0. Aliased ones among them are passed over.
    pub fn test_terms(&self, names: &[impl AsRef<str>]) -> Result<Test, Error> {
        self.covariance_of(&[])?;
        Error::require(
            names.len() <= MAX_DIMENSION,
            "the number of terms to test",
            names.len() as f64,
            "at most 4,096",
        )?;
        let named: Vec<usize> = names.iter().map(|name| self.position(name.as_ref())).collect::<Result<_, _>>()?;
        let mut terms = named.clone();
        terms.retain(|term| !self.aliased.contains(term));
        // With nothing else to test, the aliased terms make the error.
        let terms = if terms.is_empty() { named } else { terms };
        let restrictions = DMatrix::from_fn(terms.len(), self.names.len(), |row, term| f64::from(terms[row] == term));
        self.wald_test(&restrictions, &vec![0.0; terms.len()])
    }

    /// The type II Wald test of some terms, given by their indices. It tests them as if the terms that contain them, such as their
    /// interactions, had been left out, so that it does not depend on how factors are coded. Aliased terms are passed over.
    pub fn test_beneath(&self, terms: &[usize], containing: &[usize]) -> Result<Test, Error> {
        let estimated = |terms: &[usize]| {
            Vec::from_iter(terms.iter().copied().filter(|term| self.aliased.binary_search(term).is_err()))
        };
        let (terms, containing) = (estimated(terms), estimated(containing));
        let both = [&containing[..], &terms].concat();
        self.covariance_of(&[])?;
        let reference = self.uncertainty.as_ref().map_or(Reference::Normal, |own| own.reference_of(&terms));
        let objection = if both.iter().any(|&term| term >= self.estimates.len()) {
            "an index is beyond the last term"
        } else if terms.is_empty() {
            "all its coefficients are aliased"
        } else if both.len() > MAX_DIMENSION {
            "it involves over 4,096 coefficients"
        } else if both.iter().any(|&term| self.lacks_error(term)) {
            "it involves a coefficient that has no valid standard error"
        } else if self.clusters().is_some_and(|clusters| both.len() >= clusters) {
            "it involves as many coefficients as there are clusters"
        } else if reference == Reference::RandomScaling && both.len() > 1 {
            "random scaling tests one coefficient at a time"
        } else {
            let statistic = self.wald_statistic(&both)? - self.wald_statistic(&containing)?;
            return Ok(Test::new(statistic.max(0.0), terms.len(), reference));
        };
        Err(Error::unsupported(objection))
    }

    fn wald_statistic(&self, terms: &[usize]) -> Result<f64, Error> {
        if terms.is_empty() {
            return Ok(0.0);
        }
        let estimates = Vec::from_iter(terms.iter().map(|&term| self.estimates[term]));
        let factor = Cholesky::new(&self.covariance_of(terms)?);
        let mut solved = estimates.clone();
        factor.ok_or_else(|| Error::unsupported("the covariance of its coefficients is singular"))?.solve(&mut solved);
        Ok(dot(&estimates, &solved))
    }

    fn position(&self, name: &str) -> Result<usize, Error> {
        let mut terms = (0..self.names.len()).filter(|&term| self.names[term] == name);
        match (terms.next(), terms.next()) {
            (Some(term), None) => Ok(term),
            (None, _) => Err(Error::unsupported(format!("there is no term {name:?} to test"))),
            _ => Err(Error::unsupported(format!("two terms are named {name:?}; rename a column"))),
        }
    }

    /// The likelihood-ratio test of a smaller fit, nested in this one, on the same rows. With an
    /// estimated dispersion it is the F test on the deviances.
    ///
    /// It refuses clustered rows, and fits that show another link, response, weights or fixed parameters, or terms that
    /// are not nested. Nesting is tried on about 128 rows, if both fits have them in the same order and the larger has at
    /// most 120 columns, so a difference in a rare level can pass. It takes the model to be right, whatever the kind of
    /// standard errors.
    ///
    /// With random effects it compares the marginal likelihoods, which must have the same criterion. Restricted ones must also have
    /// the same fixed terms. A variance of 0 is at the end of its range, so for each added variance the p-value has one degree of
    /// freedom fewer half of the time (Stram and Lee 1994).
    pub fn likelihood_ratio_test(&self, smaller: &Self) -> Result<Test, Error> {
        let fail = |reason: &str| Err(Error::unsupported(format!("no likelihood-ratio test: {reason}")));
        let is_mixed = self.mixed.is_some() || smaller.mixed.is_some();
        let has_fewer = if is_mixed {
            smaller.counted_parameters() < self.counted_parameters()
        } else {
            smaller.rank() < self.rank()
        };
        if self.model != smaller.model || self.rows != smaller.rows || !has_fewer {
            return fail("the fits must be of one model on the same rows, and the argument must have fewer terms");
        }
        if [self, smaller].iter().any(|fit| !fit.converged() || fit.penalty.is_some()) {
            return fail("both fits must be converged and unpenalised");
        }
        if [self, smaller].iter().any(|fit| !fit.smooths.is_empty()) {
            return fail("with smooth terms the statistic is not chi-squared; use a term's own test, or the AIC");
        }
        if [self, smaller].iter().any(|fit| !fit.on_bounds.is_empty()) {
            return fail("an estimate is on a bound, so the statistic is not chi-squared");
        }
        if self.is_clustered || smaller.is_clustered || self.standard_error_kind().is_clustered() {
            return fail("it would ignore the clusters; use a Wald test");
        }
        if let Some(reason) =
            self.nesting.as_ref().zip(smaller.nesting.as_ref()).and_then(|(own, other)| own.objection(other))
        {
            return fail(reason);
        }
        if is_mixed {
            return self.marginal_ratio_test(smaller).or_else(fail);
        }
        if self.dispersion.is_some() && self.nuisance != smaller.nuisance {
            return fail("the deviances are at different values of the estimated parameter");
        }
        let (statistic, reference) = match (
            self.dispersion,
            self.deviance.zip(smaller.deviance),
            self.log_likelihood.zip(smaller.log_likelihood),
        ) {
            (Some(dispersion), Some((large, small)), _) if dispersion > 0.0 => {
                ((small - large) / dispersion, Reference::Student(self.residual_freedom() as f64))
            }
            (None, _, Some((large, small))) => (2.0 * (large - small), Reference::Normal),
            _ => return fail("the model has no likelihood"),
        };
        if statistic < -UNCONVERGED {
            return fail("the smaller fit is the better one, so it is not nested in the larger");
        }
        Ok(Test::new(statistic.max(0.0), self.rank() - smaller.rank(), reference))
    }
}

impl Report {
    /// The test of two marginal likelihoods, or the reason why there is none.
    fn marginal_ratio_test(&self, smaller: &Self) -> Result<Test, &'static str> {
        let names = |fit: &Self, of: fn(&Mixed) -> &[SavedComponent]| {
            Vec::from_iter(fit.mixed.iter().flat_map(|mixed| of(mixed)).map(|own| own.name.clone()))
        };
        let added = |of: fn(&Mixed) -> &[SavedComponent]| {
            let (own, other) = (names(self, of), names(smaller, of));
            own.len().checked_sub(other.len()).filter(|_| other.iter().all(|name| own.contains(name)))
        };
        let variances = added(|mixed| &mixed.deviations)
            .filter(|_| added(|mixed| &mixed.correlations).is_some())
            .ok_or("the smaller fit has a variance or a correlation that the larger lacks, so it is not nested")?;
        let nodes = |fit: &Self| fit.mixed.as_ref().map(|mixed| mixed.nodes);
        if self.criterion != smaller.criterion.or(Some(Criterion::Ml)) {
            return Err("the fits have different criteria; fit both by ml");
        } else if self.criterion == Some(Criterion::Reml)
            && (self.names != smaller.names || self.aliased != smaller.aliased)
        {
            return Err("restricted likelihoods with different fixed terms cannot be compared; fit both by ml");
        } else if nodes(smaller).is_some_and(|own| Some(own) != nodes(self)) {
            return Err("the fits have different numbers of quadrature nodes");
        } else if self.rank() < smaller.rank() {
            return Err("the smaller fit has more fixed terms, so it is not nested");
        }
        let (large, small) = self.log_likelihood.zip(smaller.log_likelihood).ok_or("the model has no likelihood")?;
        let noise =
            2.0 * self.log_likelihood_error().unwrap_or(0.0).hypot(smaller.log_likelihood_error().unwrap_or(0.0));
        let statistic = 2.0 * (large - small);
        if statistic < -UNCONVERGED - MOST_NOISE * noise {
            return Err("the smaller fit is the better one, so it is not nested in the larger");
        } else if noise > HARMLESS_NOISE && statistic < CLEAR + 2.0 * MOST_NOISE * noise {
            return Err("the Monte Carlo error of the log-likelihoods could decide it; use a Wald test");
        }
        let (statistic, freedom) =
            (statistic.max(0.0), (self.counted_parameters() - smaller.counted_parameters()).round() as usize);
        let (mut chance, mut p_value) = (0.5_f64.powi(variances as i32), 0.0);
        for at_zero in 0..=variances {
            let left = freedom.saturating_sub(at_zero) as f64;
            p_value += chance
                * if left > 0.0 { chi_squared_tail(statistic, left) } else { f64::from(statistic <= UNCONVERGED) };
            chance *= (variances - at_zero) as f64 / (at_zero + 1) as f64;
        }
        Ok(Test { statistic, freedom, p_value })
    }
}
