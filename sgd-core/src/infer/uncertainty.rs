//! Standard errors in the units of the data.

use super::Reference;
use crate::StandardErrors;
use crate::numerics::{Matrix, OuterSum, column, difference};
use crate::solve::problem::{MAX_DIMENSION, Problem};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Uncertainty {
    pub(crate) kind: StandardErrors,
    pub(crate) reference: Reference,
    pub(crate) std_errors: Vec<f64>,
    /// Absent for very wide fits.
    pub(crate) covariance: Option<Vec<Vec<f64>>>,
    pub(crate) replicates: Option<Vec<Vec<f64>>>,
}

impl Uncertainty {
    pub(crate) fn from_covariance(kind: StandardErrors, reference: Reference, covariance: Vec<Vec<f64>>) -> Self {
        let std_errors = covariance.iter().enumerate().map(|(j, row)| row[j].max(0.0).sqrt()).collect();
        Self { kind, reference, std_errors, covariance: Some(covariance), replicates: None }
    }

    /// From a covariance on the problem's slots, in standardised coordinates.
    pub(super) fn restore(
        kind: StandardErrors,
        reference: Reference,
        problem: &Problem<'_>,
        covariance: &Matrix,
    ) -> Self {
        let places = problem.places(&problem.scaling.slots());
        let restore = |values: &mut dyn Iterator<Item = f64>| {
            let mut theta = vec![0.0; problem.dimension()];
            places.iter().zip(values).for_each(|(&place, value)| theta[place] = value);
            problem.scaling.restore(&theta)
        };
        let half: Vec<Vec<f64>> =
            (0..places.len()).map(|j| restore(&mut column(covariance, j).iter().copied())).collect();
        let terms = problem.scaling.terms().count() * problem.predictors();
        Self::from_covariance(
            kind,
            reference,
            (0..terms).map(|i| restore(&mut half.iter().map(|column| column[i]))).collect(),
        )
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
                replicates: None,
            };
        }
        let mut sum = OuterSum::new(terms);
        vectors.iter().for_each(|(vector, weight)| sum.add(vector, *weight));
        let sum = sum.into_matrix();
        Self::from_covariance(kind, reference, (0..terms).map(|j| column(&sum, j).to_vec()).collect())
    }

    pub(super) fn from_replicates(kind: StandardErrors, replicates: Vec<Vec<f64>>) -> Self {
        let count = replicates.len() as f64;
        let mean: Vec<f64> = (0..replicates[0].len())
            .map(|j| replicates.iter().map(|replicate| replicate[j]).sum::<f64>() / count)
            .collect();
        let deviations: Vec<_> =
            replicates.iter().map(|replicate| (difference(replicate, &mean), 1.0 / (count - 1.0))).collect();
        Self { replicates: Some(replicates), ..Self::from_vectors(kind, Reference::Normal, &deviations) }
    }

    #[cfg(feature = "serde")]
    pub(crate) fn is_consistent(&self, terms: usize) -> bool {
        self.std_errors.len() == terms
            && self.covariance.as_ref().is_none_or(|rows| rows.len() == terms)
            && self.replicates.as_ref().is_none_or(|replicates| !replicates.is_empty())
            && self.covariance.iter().chain(&self.replicates).flatten().all(|row| row.len() == terms)
            && !matches!(self.reference, Reference::Student(freedom) if freedom < 1.0)
    }
}
