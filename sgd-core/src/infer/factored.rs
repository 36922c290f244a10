//! The covariance of a fit with large factors, in O(levels x other terms) numbers.

use crate::numerics::{Matrix, axpy, dot};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Factored {
    /// The terms that are not levels, rising, and their covariance.
    pub(super) terms: Vec<usize>,
    pub(super) covariance: Vec<Vec<f64>>,
    pub(super) levels: Levels,
}

/// Levels whose errors are a part of their own, plus their loadings times the errors of the other terms.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Levels {
    /// Rising.
    pub(super) terms: Vec<usize>,
    /// The variances of their own parts.
    pub(super) variances: Vec<f64>,
    pub(super) loadings: Vec<f64>,
    /// The covariances of their own parts with the other terms, laid out like the loadings. It is empty if all are 0.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    pub(super) cross: Vec<f64>,
    /// The covariances of two own parts that are not 0, by rising pairs of a term and an earlier one.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    pub(super) links: Vec<((usize, usize), f64)>,
}

impl Factored {
    fn core(&self) -> Matrix {
        Matrix::from_fn(self.terms.len(), self.terms.len(), |i, j| self.covariance[i][j])
    }

    pub(super) fn level_variances(&self) -> Vec<f64> {
        let loadings = Matrix::from_column_slice(self.terms.len(), self.levels.terms.len(), &self.levels.loadings);
        let mut spread = self.core() * &loadings;
        spread.iter_mut().zip(&self.levels.cross).for_each(|(sum, cross)| *sum += 2.0 * cross);
        let shared = spread.column_iter().zip(loadings.column_iter()).map(|(a, b)| dot(a.as_slice(), b.as_slice()));
        shared.zip(&self.levels.variances).map(|(shared, own)| shared + own).collect()
    }

    /// The covariance of some terms. One that has no error gets zeros.
    pub(super) fn of(&self, terms: &[usize]) -> Matrix {
        let size = self.terms.len();
        let (mut loadings, mut own) = (Matrix::zeros(size, terms.len()), vec![0.0; terms.len()]);
        let mut cross = loadings.clone();
        for (j, term) in terms.iter().enumerate() {
            if let Ok(at) = self.terms.binary_search(term) {
                loadings[(at, j)] = 1.0;
            } else if let Ok(at) = self.levels.terms.binary_search(term) {
                loadings.column_mut(j).copy_from_slice(&self.levels.loadings[at * size..][..size]);
                cross
                    .column_mut(j)
                    .iter_mut()
                    .zip(self.levels.cross.iter().skip(at * size))
                    .for_each(|(out, own)| *out = *own);
                own[j] = self.levels.variances[at];
            }
        }
        let shared = loadings.transpose() * (self.core() * &loadings + &cross) + cross.transpose() * loadings;
        let link = |a: usize, b: usize| {
            let at = self.levels.links.binary_search_by_key(&(a.max(b), a.min(b)), |&(pair, _)| pair);
            at.map_or(0.0, |at| self.levels.links[at].1)
        };
        shared.map_with_location(|i, j, shared| {
            shared + if terms[i] == terms[j] { own[j] } else { link(terms[i], terms[j]) }
        })
    }

    /// The variance of a sum of multiples of some rising terms, in time that is linear in the levels among them.
    pub(super) fn variance_of(&self, multiples: &[(usize, f64)]) -> f64 {
        let (size, levels) = (self.terms.len(), &self.levels);
        let (mut loadings, mut cross, mut own) = (vec![0.0; size], vec![0.0; size], 0.0);
        for &(term, multiple) in multiples {
            if let Ok(at) = self.terms.binary_search(&term) {
                loadings[at] += multiple;
            } else if let Ok(at) = levels.terms.binary_search(&term) {
                axpy(multiple, &levels.loadings[at * size..][..size], &mut loadings);
                if !levels.cross.is_empty() {
                    axpy(multiple, &levels.cross[at * size..][..size], &mut cross);
                }
                own += multiple * multiple * levels.variances[at];
            }
        }
        let multiple =
            |term: usize| multiples.binary_search_by_key(&term, |own| own.0).map_or(0.0, |at| multiples[at].1);
        let linked: f64 = levels.links.iter().map(|&((a, b), link)| multiple(a) * multiple(b) * link).sum();
        let shared: f64 = self.covariance.iter().zip(&loadings).map(|(row, own)| own * dot(row, &loadings)).sum();
        shared + own + 2.0 * (dot(&loadings, &cross) + linked)
    }

    #[cfg(feature = "serde")]
    pub(super) fn is_consistent(&self) -> bool {
        let (size, levels) = (self.terms.len(), self.levels.terms.len());
        (self.covariance.len(), self.levels.variances.len(), self.levels.loadings.len())
            == (size, levels, size * levels)
            && [0, size * levels].contains(&self.levels.cross.len())
            && self.covariance.iter().all(|row| row.len() == size)
    }
}
