//! The map between the coefficients that solvers move and the terms that a user reads. It needs no rows.

use std::sync::Arc;

use super::bounds::Bounds;
use super::penalty::{Penalty, Shrinkage};
use crate::Result;
use crate::model::Properties;
use crate::numerics::Matrix;
use crate::pass::{Scaling, column_name};

#[derive(Clone)]
pub(crate) struct Coordinates<'a> {
    pub(crate) scaling: Scaling,
    /// The model's predictors and parameters.
    pub(crate) properties: Properties,
    pub(super) bounds: Option<Arc<Bounds>>,
    /// Whether a constant added to all predictors cancels, as it does for coupled rows. There is then no intercept.
    pub(super) absorbs_intercept: bool,
    pub(super) column_names: Option<&'a [String]>,
}

impl<'a> Coordinates<'a> {
    /// For independent rows and no bounds.
    pub(crate) fn new(scaling: Scaling, properties: Properties, column_names: Option<&'a [String]>) -> Self {
        Self { scaling, properties, bounds: None, absorbs_intercept: false, column_names }
    }

    pub(crate) fn predictors(&self) -> usize {
        self.properties.predictors
    }

    /// The length of a coefficient vector, padding included.
    pub(crate) fn dimension(&self) -> usize {
        self.predictors() * self.scaling.width()
    }

    /// The free places of these slots in a coefficient vector, in the order that matrices use: a slot's
    /// predictors are neighbours.
    pub(crate) fn places(&self, slots: &[usize]) -> Vec<usize> {
        let free = self.scaling.free(slots, self.predictors());
        free.into_iter().map(|(slot, predictor)| predictor * self.scaling.width() + slot).collect()
    }

    /// The `(slot, predictor)` pair of each reported term, aliased ones included.
    pub(crate) fn reported(&self) -> Vec<(usize, usize)> {
        self.scaling.reported(self.predictors())
    }

    /// The number of coefficients that a response's degrees of freedom pay for, with any that are projected out.
    pub(crate) fn coefficients_per_response(&self) -> usize {
        let slots = self.scaling.projection.as_ref().map_or(&self.scaling, |projection| &projection.whole).slots();
        if self.scaling.membership.is_some() { self.places(&slots).len() } else { slots.len() }
    }

    /// Whether a linear predictor has an intercept, or something in its place.
    pub(crate) fn can_shift(&self, predictor: usize) -> bool {
        match &self.scaling.membership {
            Some(membership) => membership.can_shift(predictor),
            None => self.scaling.has_intercept() || self.absorbs_intercept,
        }
    }

    /// A penalty on the mean loss, laid out for rows of this total weight, with the bounds.
    pub(crate) fn shrinkage(&self, penalty: Option<&Penalty>, weight: f64) -> Shrinkage {
        let laid_out = Shrinkage::new(penalty, weight, self.scaling.columns(), self.scaling.width(), self.predictors());
        Shrinkage { bounds: self.bounds.clone(), ..laid_out }
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.bounds.is_some()
    }

    /// Moves the coefficients to the nearest point within the bounds.
    pub(crate) fn confine(&self, theta: &mut [f64]) {
        if let Some(bounds) = &self.bounds {
            bounds.confine(theta);
        }
    }

    /// Whether the coefficient at a place is on a bound.
    pub(crate) fn is_on_bound(&self, theta: &[f64], place: usize) -> bool {
        self.bounds.as_ref().is_some_and(|bounds| bounds.holds(theta, place))
    }

    /// The terms that are on a bound, with those bounds.
    pub(crate) fn terms_on_bounds(&self, theta: &[f64]) -> Vec<(usize, f64)> {
        self.bounds.iter().flat_map(|bounds| bounds.held_terms(theta)).collect()
    }

    /// The terms to report, in the units of the data.
    pub(crate) fn terms(&self, theta: &[f64]) -> Vec<f64> {
        let mut terms = self.scaling.restore(theta);
        if self.properties.is_shift_invariant && self.scaling.has_intercept() && self.bounds.is_none() {
            let stride = terms.len() / self.predictors();
            let mean = terms.iter().step_by(stride).sum::<f64>() / self.predictors() as f64;
            terms.iter_mut().step_by(stride).for_each(|intercept| *intercept -= mean);
        }
        terms
    }

    /// The [`terms`](Self::terms) of an estimate. Rounding moves none off its bound.
    pub(crate) fn estimates(&self, theta: &[f64]) -> Vec<f64> {
        let mut terms = self.terms(theta);
        self.terms_on_bounds(theta).into_iter().for_each(|(term, bound)| terms[term] = bound);
        terms
    }

    /// A matrix with a row for each coefficient, in the order of [`places`](Self::places), as one with a row for each
    /// term in the units of the data.
    pub(crate) fn in_terms(&self, matrix: &Matrix) -> Matrix {
        let places = self.places(&self.scaling.slots());
        let (mut theta, mut terms) = (vec![0.0; self.dimension()], Vec::new());
        for values in matrix.column_iter() {
            places.iter().zip(values).for_each(|(&place, &value)| theta[place] = value);
            terms.extend(self.scaling.restore(&theta));
        }
        Matrix::from_vec(self.reported().len(), matrix.ncols(), terms)
    }

    /// For each of some terms, the coefficients at these places that make it 1 and all other terms 0, in a column.
    pub(crate) fn directions(&self, terms: &[usize], places: &[usize]) -> Result<Matrix> {
        let (mut values, mut entries) = (vec![0.0; self.reported().len()], Vec::new());
        for &term in terms {
            values[term] = 1.0;
            let theta = self.scaling.standardize(&values, self.predictors())?;
            entries.extend(places.iter().map(|&place| theta[place]));
            values[term] = 0.0;
        }
        Ok(Matrix::from_vec(places.len(), terms.len(), entries))
    }

    /// By place, the index of its term.
    pub(crate) fn terms_by_place(&self) -> Vec<Option<usize>> {
        let mut terms = vec![None; self.dimension()];
        for (term, (slot, lane)) in self.reported().into_iter().enumerate() {
            terms[lane * self.scaling.width() + slot] = Some(term);
        }
        terms
    }

    /// The covariance of the terms, from that of the coefficients in the order of [`places`](Self::places).
    pub(crate) fn covariance_of_terms(&self, covariance: &Matrix) -> Matrix {
        self.in_terms(&self.in_terms(covariance).transpose())
    }

    /// The name of a column of the data.
    pub(crate) fn column_name(&self, column: usize) -> String {
        column_name(self.column_names, column)
    }

    /// The name of the coefficient of a slot for a predictor.
    pub(crate) fn name(&self, slot: usize, predictor: usize) -> String {
        if let Some(parameter) = predictor.checked_sub(self.properties.linear_predictors()) {
            return self.properties.parameters[parameter].name.clone();
        }
        let is_intercept = slot == self.scaling.columns();
        let term = if is_intercept { "(Intercept)".into() } else { self.column_name(self.scaling.source(slot)) };
        match self.properties.labels.get(predictor) {
            Some(label) => format!("{label}:{term}"),
            None => term,
        }
    }

    /// The names of all reported terms.
    pub(crate) fn names(&self) -> Vec<String> {
        self.reported().into_iter().map(|(slot, predictor)| self.name(slot, predictor)).collect()
    }
}
