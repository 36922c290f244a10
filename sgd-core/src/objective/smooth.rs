//! Smooth terms as an author gives them: some columns, and quadratic penalties on their coefficients.

use crate::numerics::{Matrix, Pivoted};
use crate::text::printable;
use crate::{Error, Result};

/// A penalty matrix is symmetric if mirrored entries differ by less than this share of the largest.
const SYMMETRIC: f64 = 1e-10;

/// Columns whose coefficients `b` are held back by penalties `lambda b' S b / 2`, each with a weight `lambda` that the fit
/// chooses. Give one to [`Sgd::smooth`](crate::Sgd::smooth).
///
/// The term is in every linear predictor that has its columns, with weights of its own in each.
#[derive(Clone, Debug, PartialEq)]
pub struct Smooth {
    pub(crate) name: String,
    pub(crate) columns: Vec<usize>,
    /// Each `S`, with its weight if that is given.
    pub(super) penalties: Vec<(Matrix, Option<f64>)>,
}

/// What the weights of smooth terms' penalties and the covariances of random effects maximise: Laplace's approximation to a marginal likelihood.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Criterion {
    /// The restricted likelihood, which integrates over all coefficients.
    #[default]
    Reml,
    /// The likelihood that integrates over the penalised coefficients and the random effects alone.
    Ml,
}

impl Criterion {
    /// The name that JSON and Python show.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reml => "reml",
            Self::Ml => "ml",
        }
    }
}

impl Smooth {
    /// A term of these columns of the data, with no penalty yet.
    pub fn new(name: impl Into<String>, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { name: name.into(), columns: columns.into_iter().collect(), penalties: Vec::new() }
    }

    /// Adds a penalty whose weight the fit chooses. The matrix is symmetric and positive semi-definite, with a row for each
    /// column.
    #[must_use]
    pub fn penalty(mut self, matrix: nalgebra::DMatrix<f64>) -> Self {
        self.penalties.push((matrix, None));
        self
    }

    /// Adds a penalty with this weight, which is relative to the log-likelihood at a dispersion of 1.
    #[must_use]
    pub fn fixed_penalty(mut self, matrix: nalgebra::DMatrix<f64>, weight: f64) -> Self {
        self.penalties.push((matrix, Some(weight)));
        self
    }

    /// Checks some terms for data with so many columns.
    pub(crate) fn validate(smooths: &[Self], columns: usize) -> Result<()> {
        let mut is_taken = vec![false; if smooths.is_empty() { 0 } else { columns }];
        for smooth in smooths {
            let is_own =
                |&column: &usize| is_taken.get_mut(column).is_some_and(|taken| !std::mem::replace(taken, true));
            let fault = match smooth.columns.iter().all(is_own) && !smooth.columns.is_empty() {
                true => smooth.penalties.iter().find_map(|(matrix, weight)| smooth.fault(matrix, *weight)),
                false => Some("needs columns that are in the data, and in no other smooth term"),
            };
            if let Some(fault) = fault {
                return Err(Error::InvalidData(format!("the smooth term {} {fault}", printable(&smooth.name))));
            }
        }
        Ok(())
    }

    fn fault(&self, matrix: &Matrix, weight: Option<f64>) -> Option<&'static str> {
        Some(if matrix.shape() != (self.columns.len(), self.columns.len()) {
            "has a penalty without one row and one column for each of its columns"
        } else if !matrix.iter().all(|entry| entry.is_finite())
            || (matrix - matrix.transpose()).amax() > SYMMETRIC * matrix.amax()
        {
            "has a penalty that is not finite and symmetric"
        } else if matrix.diagonal().max() <= 0.0 || Pivoted::new(matrix).most_negative().is_some() {
            "has a penalty that is 0, or not positive semi-definite"
        } else if weight.is_some_and(|weight| !(0.0..f64::INFINITY).contains(&weight)) {
            "has a penalty whose weight is not a finite number of at least 0"
        } else {
            return None;
        })
    }
}
