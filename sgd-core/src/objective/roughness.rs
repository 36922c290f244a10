//! The smooth terms' penalties at some weights, as a term that is added to the rows' log-likelihood.

use std::collections::HashMap;
use std::sync::Arc;

use super::{AddedTerm, Objective, Products, Smooth, Surface};
use crate::Result;
use crate::model::Dispersion;
use crate::numerics::{Matrix, dot, product};
use crate::pass::sums::{Gradient, Summary, Weighting};
use crate::refusal::Rule;

/// One penalty of one smooth term in one predictor.
pub(crate) struct Wiggle {
    /// The term's index among the fit's smooth terms.
    pub(crate) smooth: usize,
    pub(crate) lane: usize,
    /// The places that it acts on, and its matrix on the coefficients there.
    pub(crate) places: Vec<usize>,
    pub(crate) matrix: Matrix,
    pub(crate) is_fixed: bool,
}

#[derive(Clone)]
pub(crate) struct Roughness {
    pub(crate) wiggles: Arc<[Wiggle]>,
    pub(crate) weights: Vec<f64>,
    /// The penalty over this dispersion is the precision of the coefficients' prior.
    pub(crate) dispersion: f64,
    /// The length of one lane's coefficients.
    width: usize,
}

impl Wiggle {
    fn coefficients(&self, theta: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| theta[place]).collect()
    }

    /// The rows of its matrix that are among some places, each with its position among those.
    pub(crate) fn rows_among(&self, positions: &HashMap<usize, usize>) -> Vec<(usize, usize)> {
        self.places.iter().enumerate().filter_map(|(row, place)| Some((row, *positions.get(place)?))).collect()
    }

    /// Adds a multiple of its matrix at such rows.
    fn add_to(&self, matrix: &mut Matrix, rows: &[(usize, usize)], weight: f64) {
        for &(column, to_column) in rows {
            rows.iter().for_each(|&(row, to_row)| matrix[(to_row, to_column)] += weight * self.matrix[(row, column)]);
        }
    }
}

/// Where each of some places is in their list.
pub(crate) fn positions(places: &[usize]) -> HashMap<usize, usize> {
    places.iter().copied().zip(0..).collect()
}

impl Roughness {
    /// Weights that are to be chosen start where a typical coefficient's penalty is as strong as its information would be, were
    /// each row's curvature 1.
    fn new(objective: &Objective<'_>, smooths: &[Smooth]) -> Self {
        let (scaling, mut wiggles, mut weights) = (objective.scaling(), Vec::new(), Vec::new());
        for (index, Smooth { columns, penalties, .. }) in smooths.iter().enumerate() {
            for lane in 0..objective.properties().linear_predictors() {
                for (matrix, given) in penalties.iter().filter(|(_, given)| *given != Some(0.0)) {
                    let acts = |&row: &usize| scaling.is_free(lane, columns[row]) && matrix[(row, row)] > 0.0;
                    let rows = Vec::from_iter((0..columns.len()).filter(acts));
                    if rows.is_empty() {
                        continue;
                    }
                    let factor = |at: usize| scaling.factor[columns[rows[at]]];
                    let entry = |i: usize, j: usize| factor(i) * matrix[(rows[i], rows[j])] * factor(j);
                    let matrix = Matrix::from_fn(rows.len(), rows.len(), entry);
                    weights
                        .push(given.unwrap_or(objective.survey().weight / matrix.diagonal().map(f64::ln).mean().exp()));
                    let places = rows.iter().map(|&row| lane * scaling.width() + columns[row]).collect();
                    wiggles.push(Wiggle { smooth: index, lane, places, matrix, is_fixed: given.is_some() });
                }
            }
        }
        Self { wiggles: wiggles.into(), weights, dispersion: 1.0, width: scaling.width() }
    }

    pub(crate) fn with_weights(&self, weights: Vec<f64>) -> Self {
        Self { weights, ..self.clone() }
    }

    pub(crate) fn with_dispersion(&self, dispersion: f64) -> Self {
        Self { dispersion, ..self.clone() }
    }

    fn weighted(&self) -> impl Iterator<Item = (&Wiggle, f64)> {
        self.wiggles.iter().zip(self.weights.iter().copied())
    }

    /// What it takes from the log-likelihood at `theta`.
    pub(crate) fn value(&self, theta: &[f64]) -> f64 {
        let half_square = |(wiggle, weight): (&Wiggle, f64)| {
            let own = wiggle.coefficients(theta);
            0.5 * weight * dot(&own, &product(&wiggle.matrix, &own))
        };
        self.weighted().map(half_square).sum()
    }

    /// The sum of the weighted penalties, on these places.
    pub(crate) fn matrix(&self, places: &[usize]) -> Matrix {
        let (mut matrix, positions) = (Matrix::zeros(places.len(), places.len()), positions(places));
        self.weighted().for_each(|(wiggle, weight)| wiggle.add_to(&mut matrix, &wiggle.rows_among(&positions), weight));
        matrix
    }

    /// A penalised column is never aliased, whatever its weight. So each counts for at least a hundredth of all rows here.
    fn add_to_design(&self, matrix: &mut Matrix, slots: &[usize]) {
        let least = 0.01 * matrix.diagonal().amax();
        for wiggle in self.wiggles.iter() {
            let places = Vec::from_iter(slots.iter().map(|slot| wiggle.lane * self.width + slot));
            wiggle.add_to(matrix, &wiggle.rows_among(&positions(&places)), least / wiggle.matrix.diagonal().min());
        }
    }
}

impl AddedTerm for Roughness {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        let value = self.value(theta);
        summary.log_likelihood -= value;
        summary.magnitude += value;
        for (wiggle, weight) in self.weighted() {
            let slopes = product(&wiggle.matrix, &wiggle.coefficients(theta));
            wiggle.places.iter().zip(slopes).for_each(|(&place, slope)| summary.gradient[place] -= weight * slope);
        }
    }

    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>) {
        match products.weighting {
            Weighting::Information(_) | Weighting::Absolute(_) => *matrix += self.matrix(products.places),
            Weighting::Design => self.add_to_design(matrix, products.places),
            Weighting::Scores | Weighting::CornerVariance | Weighting::ByCluster(_) => {}
        }
    }

    fn restrains(&self, place: usize) -> bool {
        self.wiggles.iter().any(|wiggle| wiggle.places.contains(&place))
    }

    fn spares_levels(&self) -> bool {
        true
    }
}

impl Objective<'_> {
    /// With the penalties of these terms at their first weights, in place of any others. They are stated on the columns in use, so
    /// this is called again once aliased ones are left out.
    pub(crate) fn with_smooths(&self, smooths: &[Smooth]) -> Result<Self> {
        if smooths.is_empty() {
            return Ok(self.clone());
        }
        let objective = self.keeping_dense(smooths.iter().flat_map(|smooth| smooth.columns.iter().copied()));
        if self.surface() == Surface::Cornered {
            Err(Rule::SmoothsNeedCurvature.into())
        } else if self.properties().dispersion == Dispersion::Pearson && self.predictors() > 1 {
            Err(Rule::SmoothsNeedOneDispersion.into())
        } else if objective.coefficients_beside(&objective.large_factors()) > self.limits.max_matrix {
            Err(Rule::SmoothsNeedAMatrix.into())
        } else {
            Ok(objective.with_roughness(Some(Roughness::new(self, smooths))))
        }
    }

    pub(crate) fn with_roughness(&self, roughness: Option<Roughness>) -> Self {
        Self { roughness: roughness.map(Arc::new), ..self.clone() }
    }

    pub(crate) fn roughness(&self) -> Option<&Roughness> {
        self.roughness.as_deref()
    }
}
