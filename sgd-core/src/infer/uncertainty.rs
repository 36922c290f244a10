//! Standard errors in the units of the data.

use super::Reference;
use super::factored::Factored;
use super::failure::{Inferred, unavailable};
use crate::StandardErrors;
use crate::numerics::{Matrix, OuterSum, column, difference};
use crate::objective::MAX_DIMENSION;
use crate::pass::Scaling;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Uncertainty {
    pub(crate) kind: StandardErrors,
    pub(crate) reference: Reference,
    /// Infinite for a term that has none.
    #[cfg_attr(feature = "serde", serde(with = "crate::checked_serde::infinity_as_null"))]
    pub(crate) std_errors: Vec<f64>,
    /// Absent for very wide fits. The entries of a term without an error mean nothing.
    pub(crate) covariance: Option<Vec<Vec<f64>>>,
    /// In its place, with large factors.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) factored: Option<Factored>,
    pub(crate) replicates: Option<Vec<Vec<f64>>>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) clusters: Option<usize>,
    /// The rising terms that have a t distribution of their own, with its degrees of freedom.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Vec::is_empty"))]
    pub(crate) freedoms: Vec<(usize, f64)>,
}

impl Uncertainty {
    pub(crate) fn from_covariance(kind: StandardErrors, reference: Reference, covariance: Vec<Vec<f64>>) -> Self {
        let std_errors = covariance.iter().enumerate().map(|(j, row)| row[j].max(0.0).sqrt()).collect();
        Self {
            kind,
            reference,
            std_errors,
            covariance: Some(covariance),
            factored: None,
            replicates: None,
            clusters: None,
            freedoms: Vec::new(),
        }
    }

    pub(super) fn from_matrix(kind: StandardErrors, reference: Reference, terms: &Matrix) -> Self {
        Self::from_covariance(kind, reference, (0..terms.ncols()).map(|j| column(terms, j).to_vec()).collect())
    }

    /// From weighted vectors, in the units of the data, whose outer products sum to the covariance.
    pub(super) fn from_vectors(kind: StandardErrors, reference: Reference, vectors: &[(Vec<f64>, f64)]) -> Self {
        let terms = vectors[0].0.len();
        if terms > MAX_DIMENSION {
            let variance =
                |j: usize| vectors.iter().map(|(vector, weight)| weight * vector[j] * vector[j]).sum::<f64>();
            return Self {
                kind,
                reference,
                std_errors: (0..terms).map(|j| variance(j).sqrt()).collect(),
                covariance: None,
                factored: None,
                replicates: None,
                clusters: None,
                freedoms: Vec::new(),
            };
        }
        let mut sum = OuterSum::new(terms);
        vectors.iter().for_each(|(vector, weight)| sum.add(vector, *weight));
        Self::from_matrix(kind, reference, &sum.into_matrix())
    }

    /// From replicates in standardised coordinates.
    pub(super) fn from_replicates(kind: StandardErrors, scaling: &Scaling, thetas: &[Vec<f64>]) -> Inferred<Self> {
        if thetas.len() < 2 {
            return Err(unavailable("the run kept no replicates"));
        }
        let replicates: Vec<Vec<f64>> = thetas.iter().map(|theta| scaling.restore(theta)).collect();
        let count = replicates.len() as f64;
        let mean: Vec<f64> = (0..replicates[0].len())
            .map(|j| replicates.iter().map(|replicate| replicate[j]).sum::<f64>() / count)
            .collect();
        let deviations: Vec<_> =
            replicates.iter().map(|replicate| (difference(replicate, &mean), 1.0 / (count - 1.0))).collect();
        Ok(Self { replicates: Some(replicates), ..Self::from_vectors(kind, Reference::Normal, &deviations) })
    }

    /// Adds the covariance of another error, which is independent of the sampling error.
    pub(crate) fn widen(&mut self, other: &Matrix) {
        let variances = other.diagonal();
        self.std_errors
            .iter_mut()
            .zip(&variances)
            .for_each(|(error, variance)| *error = error.hypot(variance.max(0.0).sqrt()));
        for (j, row) in self.covariance.iter_mut().flatten().enumerate() {
            row.iter_mut().zip(column(other, j)).for_each(|(entry, other)| *entry += other);
        }
    }

    pub(super) fn finite(self) -> Inferred<Self> {
        if self.is_finite() { Ok(self) } else { Err(unavailable("the variance overflows; rescale the data")) }
    }

    fn is_finite(&self) -> bool {
        self.std_errors.iter().chain(self.covariance.iter().flatten().flatten()).all(|value| value.is_finite())
    }

    /// The covariance of some terms, if there is any. The entries of a term without an error mean nothing.
    pub(crate) fn covariance_of(&self, terms: &[usize]) -> Option<Matrix> {
        let entry = |rows: &[Vec<f64>], i: usize, j: usize| rows[terms[i].max(terms[j])][terms[i].min(terms[j])];
        let dense =
            self.covariance.as_ref().map(|rows| Matrix::from_fn(terms.len(), terms.len(), |i, j| entry(rows, i, j)));
        dense.or_else(|| self.factored.as_ref().map(|factored| factored.of(terms)))
    }

    /// The variance of a sum of multiples of some rising terms, if all have errors and covariances. It makes no matrix of them.
    pub(crate) fn variance_of(&self, multiples: &[(usize, f64)]) -> Option<f64> {
        if !multiples.iter().all(|&(term, _)| self.covers(term)) {
            return None;
        }
        let dense = self.covariance.as_ref().map(|rows| {
            let with_all = |&(i, a): &(usize, f64)| a * multiples.iter().map(|&(j, b)| rows[i][j] * b).sum::<f64>();
            multiples.iter().map(with_all).sum()
        });
        dense.or_else(|| self.factored.as_ref().map(|factored| factored.variance_of(multiples)))
    }

    /// The terms that have a standard error and a row in a dense matrix.
    pub(super) fn terms_in_matrix(&self) -> Vec<usize> {
        let all = self.factored.as_ref().map_or_else(|| (0..self.std_errors.len()).collect(), |own| own.terms.clone());
        all.into_iter().filter(|&term| self.covers(term)).collect()
    }

    /// Replaces the covariance of some of those terms.
    pub(super) fn set_covariance(&mut self, terms: &[usize], covariance: &Matrix) {
        let (rows, positions) = match (&mut self.covariance, &mut self.factored) {
            (Some(rows), _) => (rows, terms.to_vec()),
            (_, Some(own)) => {
                (&mut own.covariance, terms.iter().flat_map(|term| own.terms.binary_search(term)).collect())
            }
            _ => return,
        };
        for (j, (&term, &row)) in terms.iter().zip(&positions).enumerate() {
            positions.iter().zip(column(covariance, j)).for_each(|(&at, &entry)| rows[row][at] = entry);
            self.std_errors[term] = covariance[(j, j)].max(0.0).sqrt();
        }
    }

    /// The degrees of freedom that a term has of its own, if any.
    pub(crate) fn freedom_of(&self, term: usize) -> Option<f64> {
        self.freedoms.binary_search_by_key(&term, |&(term, _)| term).ok().map(|at| self.freedoms[at].1)
    }

    /// The reference of a test of some terms. Of their own distributions it is the widest.
    pub(crate) fn reference_of(&self, terms: &[usize]) -> Reference {
        terms
            .iter()
            .filter_map(|&term| self.freedom_of(term))
            .reduce(f64::min)
            .map_or(self.reference, Reference::Student)
    }

    /// Whether a term has a standard error.
    pub(crate) fn covers(&self, term: usize) -> bool {
        self.std_errors[term].is_finite()
    }

    #[cfg(feature = "serde")]
    pub(crate) fn is_consistent(&self, terms: usize) -> bool {
        self.std_errors.len() == terms
            && self.covariance.as_ref().is_none_or(|rows| rows.len() == terms)
            && self.factored.as_ref().is_none_or(Factored::is_consistent)
            && self.replicates.as_ref().is_none_or(|replicates| !replicates.is_empty())
            && self.covariance.iter().chain(&self.replicates).flatten().all(|row| row.len() == terms)
            && self.freedoms.iter().all(|&(_, freedom)| freedom >= 1.0)
            && !matches!(self.reference, Reference::Student(freedom) if freedom < 1.0)
    }
}
