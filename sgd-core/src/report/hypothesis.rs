use std::fmt;

use nalgebra::{DMatrix, DVector};

use super::Report;
use crate::Error;
use crate::infer::{Reference, chi_squared_tail, f_tail};
use crate::numerics::Cholesky;
use crate::objective::MAX_DIMENSION;
use crate::text::{printable, significant};

/// Two fits that are each within the default tolerance can give a statistic this far below 0, with room to spare.
const UNCONVERGED: f64 = 1e-3;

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
    pub fn likelihood_ratio_test(&self, smaller: &Self) -> Result<Test, Error> {
        let fail = |reason: &str| Err(Error::unsupported(format!("no likelihood-ratio test: {reason}")));
        if self.model != smaller.model || self.rows != smaller.rows || smaller.rank() >= self.rank() {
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
