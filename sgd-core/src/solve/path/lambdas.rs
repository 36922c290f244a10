use crate::Result;
use crate::{Error, Penalty};

/// The strengths of a path. The default is 100 automatic values.
#[derive(Clone, Debug, PartialEq)]
pub struct Lambdas {
    count: usize,
    ratio: Option<f64>,
    given: Option<Vec<f64>>,
}

impl Default for Lambdas {
    fn default() -> Self {
        Self::automatic(100)
    }
}

impl Lambdas {
    /// `count` values, at most 10,000, evenly spaced in logarithm. The first is the least lambda at
    /// which every penalised coefficient is 0, with alpha taken to be at least 0.001.
    pub fn automatic(count: usize) -> Self {
        Self { count, ratio: None, given: None }
    }

    /// The last automatic value over the first. The default is 0.0001, or 0.01 with fewer rows than
    /// columns.
    #[must_use]
    pub fn ratio(self, ratio: f64) -> Self {
        Self { ratio: Some(ratio), ..self }
    }

    /// These values. They are reported in this order, and solved from the largest down.
    pub fn given(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        Self { count: values.len(), ratio: None, given: Some(values) }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        Error::require(
            (1..=10_000).contains(&self.count),
            "the number of lambdas",
            self.count as f64,
            "between 1 and 10,000",
        )?;
        self.ratio.map_or(Ok(()), |ratio| {
            Error::require(ratio > 0.0 && ratio < 1.0, "the ratio of lambdas", ratio, "between 0 and 1")
        })?;
        self.given.iter().flatten().try_for_each(|&lambda| Penalty::lasso(lambda).validate(0))
    }

    /// `largest` is the least lambda that leaves no penalised coefficient, or infinity if none does.
    pub(super) fn values(&self, largest: f64, is_wide: bool) -> Result<Vec<f64>> {
        if let Some(given) = &self.given {
            return Ok(given.clone());
        }
        if largest == 0.0 {
            return Err(Error::InvalidData(
                "no penalised column is related to the response, so there is no automatic path; give the lambdas"
                    .into(),
            ));
        }
        if largest.is_infinite() {
            return Err(Error::InvalidData(
                "the model without its penalised columns is outside the link's domain, so there is no automatic path; \
                 add an intercept, or give the lambdas"
                    .into(),
            ));
        }
        let ratio = self.ratio.unwrap_or(if is_wide { 1e-2 } else { 1e-4 });
        Ok((0..self.count).map(|index| largest * ratio.powf(index as f64 / (self.count - 1).max(1) as f64)).collect())
    }
}
