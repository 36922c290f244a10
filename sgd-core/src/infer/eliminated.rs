//! From the errors of the coefficients beside large factors to those of all terms.

use std::sync::Arc;

use super::factored::{Factored, Levels};
use super::{StandardErrors, Uncertainty};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Matrix, product};
use crate::objective::{Factorization, Objective};

/// The levels get errors while their covariances with the other terms are at most so many numbers, which a model file holds.
const MAX_LOADINGS: usize = 8_000_000;

/// An objective, and the factor of its information with the levels apart.
pub(super) struct Eliminated<'a> {
    whole: &'a Objective<'a>,
    factor: Arc<Factorization>,
    /// By place, its index among all terms.
    indices: Vec<Option<usize>>,
    /// The rising terms of the dense block.
    pub(super) terms: Vec<usize>,
    /// Whether a level's error can be had from the factor: its covariance with the others is its own and the dense block's.
    has_plain_levels: bool,
}

impl<'a> Eliminated<'a> {
    pub(super) fn new(whole: &'a Objective<'a>, factor: Arc<Factorization>, is_instrumented: bool) -> Self {
        let (scaling, mut indices) = (whole.scaling(), vec![None; whole.dimension()]);
        for (term, (slot, lane)) in whole.coordinates().reported().into_iter().enumerate() {
            indices[lane * scaling.width() + slot] = Some(term);
        }
        let mut terms: Vec<usize> = factor.places().iter().filter_map(|&place| indices[place]).collect();
        terms.sort_unstable();
        let has_plain_levels = !is_instrumented
            && !whole.is_coupled()
            && whole.has_row_curvature()
            && factor.level_matrix().is_diagonal()
            && scaling.level_basis.as_ref().is_none_or(|basis| !basis.mixes_levels())
            && factor.pivoted.dependent.is_empty()
            && factor.levels().len() * factor.places().len() <= MAX_LOADINGS;
        Self { whole, factor, indices, terms, has_plain_levels }
    }

    fn count(&self) -> usize {
        self.whole.coefficients_beside(&[])
    }

    /// Something that is known of each term of the dense block, for each of all terms. A level has the default.
    pub(super) fn among_all_terms<T: Clone + Default>(&self, own: Vec<T>) -> Vec<T> {
        let mut all = vec![T::default(); self.count()];
        self.terms.iter().zip(own).for_each(|(&term, own)| all[term] = own);
        all
    }

    /// Whether the levels themselves get errors: the model-based ones of a single factor.
    fn has_level_errors(&self, kind: StandardErrors) -> bool {
        kind == StandardErrors::Model && self.has_plain_levels
    }

    /// How far each term moves with some move of the levels.
    fn terms_moved_by(&self, level_move: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut theta = vec![0.0; self.whole.dimension()];
        self.factor.levels().iter().for_each(|&place| theta[place] = level_move(place));
        self.whole.scaling().restore(&theta)
    }

    /// For each term, whether projecting leaves it without an error.
    pub(super) fn terms_without_errors(&self, kind: StandardErrors) -> Vec<bool> {
        if self.has_level_errors(kind) {
            return Vec::new();
        }
        // A level basis makes other terms depend on the levels too.
        let moves = self.terms_moved_by(|place| 1.0 + uniform(hash(0, place as u64)));
        let mut is_without: Vec<bool> = moves.into_iter().map(|by| by != 0.0).collect();
        // An intercept is the reference level's own effect, and like the others' it rests on that level's rows alone.
        let (scaling, factors) = (self.whole.scaling(), self.whole.large_factors());
        let lanes = factors.into_iter().flat_map(|factor| self.whole.lanes_with(factor));
        for lane in lanes.filter(|_| kind != StandardErrors::Model && self.factor.has_levels()) {
            let cuts = scaling.membership.as_ref().and_then(|own| own.cut_points.as_ref()).filter(|_| lane == 0);
            let constants = cuts.map_or(lane..lane + 1, |cuts| cuts.lanes.clone());
            let terms = constants.filter_map(|own| self.indices[self.whole.place_of_constant(own)]);
            terms.for_each(|term| is_without[term] = true);
        }
        is_without
    }

    /// The uncertainty of the dense block's terms, as that of all terms.
    pub(super) fn spread(&self, own: Uncertainty, dispersion: f64) -> Result<Uncertainty> {
        let mut std_errors = self.among_all_terms(own.std_errors.clone());
        self.factor
            .levels()
            .iter()
            .filter_map(|&place| self.indices[place])
            .for_each(|term| std_errors[term] = f64::INFINITY);
        let levels = if self.has_level_errors(own.kind) { self.levels(dispersion)? } else { Levels::default() };
        let factored = Factored { terms: self.terms.clone(), covariance: own.covariance.unwrap_or_default(), levels };
        for (&term, variance) in factored.levels.terms.iter().zip(factored.level_variances()) {
            std_errors[term] = variance.max(0.0).sqrt();
        }
        Ok(Uncertainty { std_errors, covariance: None, factored: Some(factored), ..own })
    }

    /// A level's estimate is its own mean, less its regressions times the other terms; the two parts are independent.
    fn levels(&self, dispersion: f64) -> Result<Levels> {
        let (whole, places) = (self.whole.scaling(), self.factor.places());
        let mut from_terms = Matrix::zeros(places.len(), places.len());
        for (i, &term) in self.terms.iter().enumerate() {
            let mut terms = vec![0.0; self.count()];
            terms[term] = 1.0;
            let theta = whole.standardize(&terms, self.whole.predictors())?;
            places.iter().enumerate().for_each(|(j, &place)| from_terms[(i, j)] = theta[place]);
        }
        let all = self.factor.levels().iter().zip(self.factor.level_matrix().diagonal()).zip(self.factor.regressions());
        let usable = all.filter(|((_, entry), _)| entry.recip().is_finite() && **entry > 0.0);
        let mut usable: Vec<_> =
            usable.filter_map(|((&place, entry), row)| Some((self.indices[place]?, entry, row))).collect();
        usable.sort_unstable_by_key(|&(term, ..)| term);
        let (mut levels, scales) = (Levels::default(), self.terms_moved_by(|_| 1.0));
        for (term, entry, regression) in usable {
            levels.terms.push(term);
            levels.variances.push(dispersion * scales[term].powi(2) / entry);
            levels.loadings.extend(product(&from_terms, regression).into_iter().map(|value| -scales[term] * value));
        }
        Ok(levels)
    }
}
