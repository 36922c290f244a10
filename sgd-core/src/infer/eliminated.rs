//! From the errors of the coefficients beside large factors to those of all terms.

use std::sync::Arc;

use super::factored::{Factored, Levels};
use super::level_errors::{LevelErrors, OwnParts};
use super::lone_units::Units;
use super::reduced::Reduced;
use super::{StandardErrors, Uncertainty};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Matrix, column, product};
use crate::objective::{Factorization, Objective};
use crate::pass::Selection;

/// The levels get errors while their covariances with the other terms are at most so many numbers, which a model file holds.
const MAX_LOADINGS: usize = 8_000_000;

/// What is wanted of the inverse of the levels' own information, if that falls into small blocks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Nothing,
    /// The part of each row's leverage that it owes to its levels.
    Leverage,
    /// That, and the levels' errors.
    Errors,
}

/// An objective, and the factor of its information with the levels apart.
pub(super) struct Eliminated<'a> {
    whole: &'a Objective<'a>,
    factor: Arc<Factorization>,
    /// By place, its index among all terms.
    indices: Vec<Option<usize>>,
    /// The rising terms of the dense block.
    pub(super) terms: Vec<usize>,
    /// `None` if the levels' own inverse is not needed, or is too large.
    blocks: Option<LevelErrors>,
    has_level_errors: bool,
}

impl<'a> Eliminated<'a> {
    pub(super) fn new(whole: &'a Objective<'a>, factor: Arc<Factorization>, need: Need) -> Self {
        let (scaling, indices) = (whole.scaling(), whole.coordinates().terms_by_place());
        let mut terms: Vec<usize> = factor.places().iter().filter_map(|&place| indices[place]).collect();
        terms.sort_unstable();
        let has_room = factor.levels().len() * factor.places().len() <= MAX_LOADINGS;
        let blocks =
            (need != Need::Nothing && has_room && !whole.is_coupled()).then(|| LevelErrors::new(&factor)).flatten();
        let has_level_errors =
            need == Need::Errors && scaling.level_basis.as_ref().is_none_or(|basis| !basis.mixes_levels());
        Self { whole, factor, indices, terms, blocks, has_level_errors }
    }

    /// `None` if the levels get no errors.
    pub(super) fn level_errors(&self) -> Option<&LevelErrors> {
        self.blocks.as_ref().filter(|_| self.has_level_errors)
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

    /// The same with what is known of each level.
    fn with_levels<T: Clone + Default>(&self, own: Vec<T>, of_levels: Vec<T>) -> Vec<T> {
        let (mut all, terms) =
            (self.among_all_terms(own), self.factor.levels().iter().map(|&place| self.indices[place]));
        terms.zip(of_levels).filter_map(|(term, own)| Some((term?, own))).for_each(|(term, own)| all[term] = own);
        all
    }

    /// The model-based variances of all terms under a factor with the same levels, each in a unit of its own. Levels without
    /// errors have 0.
    pub(super) fn variances(&self, rows: &Reduced<'_>, factor: &Factorization) -> Vec<f64> {
        let (bread, levels) = (factor.inverse(), self.level_errors().and_then(|_| LevelErrors::new(factor)));
        self.with_levels(rows.variances(&bread), levels.map_or_else(Vec::new, |own| own.variances(&bread)))
    }

    /// For each term, whether it rests on few rows. `None` unless the levels' part of the leverage is known.
    pub(super) fn on_few_rows(
        &self,
        objective: &Objective<'_>,
        theta: &[f64],
        bread: &Matrix,
    ) -> Result<Option<Vec<bool>>> {
        let Some(errors) = &self.blocks else { return Ok(None) };
        let units = Units { rows: &Reduced::mapped(objective, theta, &self.factor, &self.terms), bread };
        let pass = units.high_leverage().with_levels(self.factor.levels(), theta.len(), errors.inverse.clone());
        let parts = objective.ask(pass, theta, Selection::All)?;
        let of_levels = self.level_errors().map_or_else(Vec::new, |errors| errors.on_few_rows(bread, &parts));
        Ok(Some(self.with_levels(units.on_few_rows(&parts), of_levels)))
    }

    /// How far each term moves with some move of the levels.
    fn terms_moved_by(&self, level_move: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut theta = vec![0.0; self.whole.dimension()];
        self.factor.levels().iter().for_each(|&place| theta[place] = level_move(place));
        self.whole.scaling().restore(&theta)
    }

    /// For each term, whether projecting leaves it without an error.
    pub(super) fn terms_without_errors(&self, kind: StandardErrors) -> Vec<bool> {
        if self.level_errors().is_some() {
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
    pub(super) fn spread(&self, own: Uncertainty, levels: Levels) -> Uncertainty {
        let mut std_errors = self.with_levels(own.std_errors.clone(), vec![f64::INFINITY; self.factor.levels().len()]);
        let factored = Factored { terms: self.terms.clone(), covariance: own.covariance.unwrap_or_default(), levels };
        for (&term, variance) in factored.levels.terms.iter().zip(factored.level_variances()) {
            std_errors[term] = variance.max(0.0).sqrt();
        }
        Uncertainty { std_errors, covariance: None, factored: Some(factored), ..own }
    }

    /// The levels' errors in the units of the data, from the covariance of their own parts times a factor.
    pub(super) fn levels(
        &self,
        errors: &LevelErrors,
        own: OwnParts,
        factor: f64,
        rows: &Reduced<'_>,
    ) -> Result<Levels> {
        let (from_terms, scales) = (
            self.whole.coordinates().directions(&self.terms, self.factor.places())?.transpose(),
            self.terms_moved_by(|_| 1.0),
        );
        let cross = own.cross.map(|cross| rows.in_terms(&cross) * factor);
        let term_of =
            |level: usize| self.indices[self.factor.levels()[level]].filter(|_| errors.inverse.get(level, level) > 0.0);
        let mut usable =
            Vec::from_iter((0..self.factor.levels().len()).filter_map(|level| Some((term_of(level)?, level))));
        usable.sort_unstable();
        let mut levels = Levels::default();
        for (term, level) in usable {
            let scale = scales[term];
            levels.terms.push(term);
            levels.variances.push(factor * scale * scale * own.within.get(level, level));
            levels
                .loadings
                .extend(product(&from_terms, column(&errors.regressions, level)).iter().map(|value| -scale * value));
            levels.cross.extend(cross.iter().flat_map(|cross| column(cross, level)).map(|value| scale * value));
            let linked = own.within.row(level).filter_map(|(other, value)| Some((term_of(other)?, value)));
            let earlier = linked.filter(|&(other, value)| other < term && value != 0.0);
            levels.links.extend(earlier.map(|(other, value)| ((term, other), factor * scale * scales[other] * value)));
        }
        levels.links.sort_unstable_by_key(|&(pair, _)| pair);
        Ok(levels)
    }
}
