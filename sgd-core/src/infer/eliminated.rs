//! Standard errors beside large factors, from the columns with the levels projected out (Frisch, Waugh and Lovell).

use std::sync::Arc;

use super::factored::{Factored, Levels};
use super::{StandardErrors, Uncertainty};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Aligned, Matrix, dot, product};
use crate::objective::{Factorization, Objective};
use crate::pass::{Projection, Scaling};

/// The levels get errors while their covariances with the other terms are at most so many numbers, which a model file holds.
const MAX_LOADINGS: usize = 8_000_000;

/// An objective, and the factor of its information with the levels apart.
pub(super) struct Eliminated<'a> {
    pub(super) whole: &'a Objective<'a>,
    pub(super) factor: Arc<Factorization>,
}

impl<'a> Eliminated<'a> {
    /// The objective of the columns with the levels projected out, and `theta` in its coordinates.
    pub(super) fn project(&self, theta: &[f64]) -> (Objective<'a>, Vec<f64>) {
        let (whole, slots) = (self.whole.scaling(), self.factor.places());
        let columns: Vec<usize> = slots.iter().copied().filter(|&slot| slot < whole.columns()).collect();
        let scaling = whole.select(&columns);
        let (places, width) = (scaling.slots(), scaling.width());
        let mut map = Aligned::zeros(whole.width() * width);
        let (mut fixed, mut own) = (vec![0.0; whole.width()], vec![0.0; width]);
        for (&slot, &place) in slots.iter().zip(&places) {
            (map[slot * width + place], own[place]) = (1.0, theta[slot]);
        }
        let values: Vec<f64> = slots.iter().map(|&slot| theta[slot]).collect();
        for (&slot, regression) in self.factor.levels().iter().zip(self.factor.regressions()) {
            places.iter().zip(regression).for_each(|(&place, value)| map[slot * width + place] = -value);
            fixed[slot] = theta[slot] + dot(regression, &values);
        }
        let projection = Some(Box::new(Projection { whole: whole.clone(), columns, map, fixed }));
        (self.whole.rows_alone(Scaling { projection, ..scaling }), own)
    }

    /// The index of a slot among all terms.
    fn term(&self, slot: usize) -> usize {
        let scaling = self.whole.scaling();
        if slot == scaling.columns() { 0 } else { slot + usize::from(scaling.has_intercept()) }
    }

    /// Something that is known of each projected term, for each of all terms. It is false for a level.
    pub(super) fn among_all_terms(&self, own: Vec<bool>) -> Vec<bool> {
        let mut all = vec![false; self.whole.scaling().terms().count()];
        self.factor.places().iter().zip(own).for_each(|(&slot, own)| all[self.term(slot)] = own);
        all
    }

    /// Whether the levels themselves get errors: the model-based ones of a single factor.
    fn has_level_errors(&self, kind: StandardErrors) -> bool {
        let factor = &self.factor;
        kind == StandardErrors::Model
            && factor.level_matrix().is_diagonal()
            && self.whole.scaling().level_basis.as_ref().is_none_or(|basis| !basis.mixes_levels())
            && factor.pivoted.dependent.is_empty()
            && factor.levels().len() * factor.places().len() <= MAX_LOADINGS
    }

    /// For each term, whether projecting leaves it without an error.
    pub(super) fn terms_without_errors(&self, kind: StandardErrors) -> Vec<bool> {
        let scaling = self.whole.scaling();
        if self.has_level_errors(kind) {
            return Vec::new();
        }
        // A level basis makes other terms depend on the levels too.
        let mut theta = vec![0.0; self.whole.dimension()];
        self.factor.levels().iter().for_each(|&slot| theta[slot] = 1.0 + uniform(hash(0, slot as u64)));
        let mut is_without: Vec<bool> = scaling.restore(&theta).into_iter().map(|term| term != 0.0).collect();
        // The intercept is the reference level's own effect, and like the others' it rests on that level's rows alone.
        is_without[0] |= kind != StandardErrors::Model && scaling.has_intercept();
        is_without
    }

    /// The uncertainty of the projected terms, as that of all terms.
    pub(super) fn spread(&self, own: Uncertainty, dispersion: f64) -> Result<Uncertainty> {
        let terms: Vec<usize> = self.factor.places().iter().map(|&slot| self.term(slot)).collect();
        let mut std_errors = vec![0.0; self.whole.scaling().terms().count()];
        self.factor.levels().iter().for_each(|&slot| std_errors[self.term(slot)] = f64::INFINITY);
        terms.iter().zip(&own.std_errors).for_each(|(&term, &error)| std_errors[term] = error);
        let levels = if self.has_level_errors(own.kind) { self.levels(dispersion)? } else { Levels::default() };
        let factored = Factored { terms, covariance: own.covariance.unwrap_or_default(), levels };
        for (&term, variance) in factored.levels.terms.iter().zip(factored.level_variances()) {
            std_errors[term] = variance.max(0.0).sqrt();
        }
        Ok(Uncertainty { std_errors, covariance: None, factored: Some(factored), ..own })
    }

    /// A level's estimate is its own mean, less its regressions times the other terms; the two parts are independent.
    fn levels(&self, dispersion: f64) -> Result<Levels> {
        let (whole, slots) = (self.whole.scaling(), self.factor.places());
        let mut from_terms = Matrix::zeros(slots.len(), slots.len());
        for (i, &slot) in slots.iter().enumerate() {
            let mut terms = vec![0.0; whole.terms().count()];
            terms[self.term(slot)] = 1.0;
            let theta = whole.standardize(&terms, 1)?;
            slots.iter().enumerate().for_each(|(j, &slot)| from_terms[(i, j)] = theta[slot]);
        }
        let mut levels = Levels::default();
        let all = self.factor.levels().iter().zip(self.factor.level_matrix().diagonal()).zip(self.factor.regressions());
        for ((&slot, &entry), regression) in all.filter(|((_, entry), _)| entry.recip().is_finite() && **entry > 0.0) {
            levels.terms.push(self.term(slot));
            levels.variances.push(dispersion * whole.factor[slot].powi(2) / entry);
            levels
                .loadings
                .extend(product(&from_terms, regression).into_iter().map(|value| -whole.factor[slot] * value));
        }
        Ok(levels)
    }
}
