//! The covariance of a fit with large factors, in O(levels x other terms) numbers.

use crate::numerics::{Matrix, dot};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Factored {
    /// The terms that are not levels, rising, and their covariance.
    pub(super) terms: Vec<usize>,
    pub(super) covariance: Vec<Vec<f64>>,
    pub(super) levels: Levels,
}

/// Levels whose errors are an independent part, plus their loadings times the errors of the other terms.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Levels {
    /// Rising.
    pub(super) terms: Vec<usize>,
    pub(super) variances: Vec<f64>,
    pub(super) loadings: Vec<f64>,
}

impl Factored {
    fn core(&self) -> Matrix {
        Matrix::from_fn(self.terms.len(), self.terms.len(), |i, j| self.covariance[i][j])
    }

    pub(super) fn level_variances(&self) -> Vec<f64> {
        let loadings = Matrix::from_column_slice(self.terms.len(), self.levels.terms.len(), &self.levels.loadings);
        let spread = self.core() * &loadings;
        let shared = spread.column_iter().zip(loadings.column_iter()).map(|(a, b)| dot(a.as_slice(), b.as_slice()));
        shared.zip(&self.levels.variances).map(|(shared, own)| shared + own).collect()
    }

    /// The covariance of some terms. One that has no error gets zeros.
    pub(super) fn of(&self, terms: &[usize]) -> Matrix {
        let size = self.terms.len();
        let (mut loadings, mut own) = (Matrix::zeros(size, terms.len()), vec![0.0; terms.len()]);
        for (j, term) in terms.iter().enumerate() {
            if let Ok(at) = self.terms.binary_search(term) {
                loadings[(at, j)] = 1.0;
            } else if let Ok(at) = self.levels.terms.binary_search(term) {
                loadings.column_mut(j).copy_from_slice(&self.levels.loadings[at * size..][..size]);
                own[j] = self.levels.variances[at];
            }
        }
        let shared = loadings.transpose() * (self.core() * loadings);
        shared.map_with_location(|i, j, shared| shared + if terms[i] == terms[j] { own[j] } else { 0.0 })
    }

    #[cfg(feature = "serde")]
    pub(super) fn is_consistent(&self) -> bool {
        let (size, levels) = (self.terms.len(), self.levels.terms.len());
        (self.covariance.len(), self.levels.variances.len(), self.levels.loadings.len())
            == (size, levels, size * levels)
            && self.covariance.iter().all(|row| row.len() == size)
    }
}
