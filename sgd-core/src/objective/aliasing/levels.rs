//! Aliased columns beside large factors: nested factors, disconnected groups, and columns that are constant within levels.
//!
//! Among levels the last of each dependent set is left out, as R does. A column that the levels explain is left out itself,
//! wherever it stands in the formula: its coefficient would otherwise be printed with a standard error and mean nothing.
//!
//! The eliminated matrix has too few digits to prove that a column is aliased, so each suspect is tried on the rows.

use std::sync::Arc;

use super::{Alias, INVOLVED, Relation, Sieve, largest};
use crate::Result;
use crate::data::Factor;
use crate::model::Curvature;
use crate::numerics::{Pivoted, WeakEntry, dependent_levels, dot};
use crate::objective::information::{Information, Partition};
use crate::objective::{Factorization, Reuse, Scope};
use crate::pass::sums::{LevelRows, Squares, Weighting};
use crate::pass::{Scaling, Selection};
use crate::{Error, text};

/// A column with less than this share of its sum of squares beyond the levels is a suspect. The iterations that find
/// that share are a thousand times more accurate.
const SUSPECT: f64 = 1e-9;

/// A suspect is aliased if the rows leave it less than this share, as in R's `lm`.
const ALIASED: f64 = 1e-14;

/// With less than this share, the eliminated matrix would have no three digits of a column's standard error.
const USABLE: f64 = 1e-12;

/// Dummies need one round for their own dependences and one for the intercept. Only tangled slopes need further ones.
const MAX_ROUNDS: u64 = 200;

/// Columns to leave out, and equations that they meet.
#[derive(Default)]
struct Found {
    slots: Vec<usize>,
    aliases: Vec<Alias>,
}

impl Sieve<'_> {
    /// Leaves out columns until each predictor's design has full rank, and returns the equations that they met. `None` if
    /// levels cannot be eliminated after all.
    pub(super) fn leave_out_beside_levels(&mut self) -> Result<Option<Vec<Relation>>> {
        if self.objective.is_coupled() {
            return self.leave_out_for_coupled_rows();
        }
        if self.common_slots().is_some() {
            return self.leave_out_aliased_levels(None).map(Some);
        }
        let mut relations = Vec::new();
        for lane in 0..self.objective.properties().linear_predictors() {
            let objective = &self.objective;
            let has_levels =
                objective.large_factors().iter().any(|own| objective.lanes_with(own).any(|with| with == lane));
            let found =
                if has_levels { self.leave_out_aliased_levels(Some(lane)) } else { self.leave_out_for_predictor(lane) };
            relations.extend(found?);
        }
        Ok(Some(relations))
    }

    /// Coupled rows absorb a constant, so their design is searched with an intercept. If their strata take up more than that,
    /// only a dense matrix can tell what, and the levels stay in one.
    fn leave_out_for_coupled_rows(&mut self) -> Result<Option<Vec<Relation>>> {
        let with_intercept = self.objective.rows_alone(Scaling { has_intercept: true, ..self.scaling().clone() });
        let with_intercept = with_intercept.with_roughness(self.objective.roughness().cloned());
        let mut design = Sieve { objective: with_intercept, search: self.search };
        let relations = design.leave_out_aliased_levels(None)?;
        let objective = self.objective.rescaled(Scaling { has_intercept: false, ..design.scaling().clone() });
        let zeros = vec![0.0; objective.dimension()];
        let information =
            objective.information(&zeros, Scope::WithLevels, Curvature::Expected, Reuse::AtTheSamePoint)?;
        if objective.has_coupled_rank(&zeros, &information.factor(&[], &[]))? {
            self.objective = objective;
            return Ok(Some(relations));
        }
        self.objective.limits.dense_coefficients = usize::MAX;
        Ok(None)
    }

    /// For one linear predictor, or for all if they have the same columns.
    fn leave_out_aliased_levels(&mut self, predictor: Option<usize>) -> Result<Vec<Relation>> {
        let (mut relations, zeros) = (Vec::new(), vec![0.0; self.objective.dimension()]);
        // A constant information has the design's null space, and is of use afterwards.
        let is_constant = self.objective.is_quadratic() && self.objective.predictors() == 1;
        let weighting = if is_constant { Weighting::Information(Curvature::Expected) } else { Weighting::Design };
        for round in 0..MAX_ROUNDS {
            let has = |slot: usize| match predictor {
                Some(lane) if slot == self.scaling().columns() => self.objective.coordinates.can_shift(lane),
                lane => lane.is_none_or(|lane| self.scaling().is_free(lane, slot)),
            };
            let partition = Partition::of_slots(&self.objective, has);
            let rows = Arc::new(Information::with_levels(&self.objective, &zeros, partition, weighting)?);
            let information = self.objective.with_added_terms(Arc::clone(&rows), &zeros, Weighting::Design);
            let Some(mut found) = self.aliased_levels(&information, round)? else { break };
            if found.slots.is_empty() {
                let elimination = information.factor(&[], &[]);
                if !elimination.is_accurate {
                    break;
                }
                found = self.aliased_columns(&elimination)?;
            }
            if found.slots.is_empty() {
                if is_constant {
                    self.objective.remember_constant(rows);
                }
                return Ok(relations);
            }
            relations.extend(found.aliases.iter().map(|alias| self.relation(alias)));
            self.leave_out_of(predictor, found.slots)?;
        }
        Err(Error::unsupported(
            "the large factors are so tangled, or so weakly linked, that their aliased levels cannot be found; drop one of \
             them, or add a ridge penalty",
        ))
    }

    /// Levels to leave out, with one random combination of all their dependences. `None` if that cannot be told.
    fn aliased_levels(&mut self, information: &Information, seed: u64) -> Result<Option<Found>> {
        let (slots, matrix) = information.levels();
        if matrix.is_diagonal() {
            return Ok(Some(Found::default()));
        }
        let Some((vector, parts)) = matrix.null_vector(seed) else { return Ok(None) };
        let last = self.last_of_each_dependence(&Vec::from_iter(
            parts.iter().map(|part| part.iter().map(|&level| slots[level]).collect()),
        ))?;
        let Some(&slot) = last.first() else { return Ok(Some(Found::default())) };
        let mut combination = vec![0.0; self.objective.dimension()];
        let size = (matrix.diagonal().iter().sum::<f64>() / slots.len() as f64).sqrt();
        slots.iter().zip(vector).for_each(|(&slot, value)| combination[slot] = size * value);
        let (scale, alias) = (dot(&combination, &combination), Alias { slot, combination });
        if self.mean_squares(std::slice::from_ref(&alias))?[0] > self.negligible(slot) * scale {
            return Err(self.nearly_aliased(slot));
        }
        let combination = self.scaling().in_columns(&alias.combination).into_owned();
        Ok(Some(Found { slots: last, aliases: vec![Alias { slot, combination }] }))
    }

    /// Levels that can be left out together, given the slots of each connected part of a null vector. With two factors, a part
    /// has one dependence. With more it may have hundreds, as exporters and importers by year have beside their pairs.
    /// The objective then keeps them as its weak directions.
    fn last_of_each_dependence(&mut self, parts: &[Vec<usize>]) -> Result<Vec<usize>> {
        let (factors, mut slots) = (self.objective.large_factors(), parts.concat());
        let is_involved = |factor: &&&Factor| slots.iter().any(|slot| factor.columns.contains(slot));
        let involved: Vec<_> = factors.iter().filter(is_involved).collect();
        if involved.len() > 2 && involved.iter().all(|factor| !factor.has_numbers) {
            slots.sort_unstable();
            let rows = self.objective.ask_design(LevelRows::new(&slots, self.scaling().width()), Selection::All)?;
            let dependent = dependent_levels(&LevelRows::split(&rows), slots.len());
            if let Some((levels, basis)) = dependent.filter(|(levels, _)| !levels.is_empty()) {
                self.objective.weak_directions =
                    basis.into_iter().map(|entry| WeakEntry { level: slots[entry.level], ..entry }).collect();
                return Ok(levels.into_iter().map(|level| slots[level]).collect());
            }
        }
        Ok(parts.iter().filter_map(|part| part.iter().copied().max()).collect())
    }

    /// The other columns that the levels and earlier columns explain.
    fn aliased_columns(&self, elimination: &Factorization) -> Result<Found> {
        let mut cleared = Vec::new();
        loop {
            let suspects = suspects(elimination, &cleared);
            let shares = self.mean_squares(&suspects)?;
            // Later suspects may be combinations of the first that is cleared.
            match suspects.iter().zip(shares).find(|(suspect, share)| *share > self.negligible(suspect.slot)) {
                None => return Ok(self.choose_columns(elimination, suspects)),
                Some((suspect, share)) if share >= USABLE && !cleared.contains(&suspect.slot) => {
                    cleared.push(suspect.slot);
                }
                Some((suspect, _)) => return Err(self.nearly_aliased(suspect.slot)),
            }
        }
    }

    fn choose_columns(&self, elimination: &Factorization, mut aliases: Vec<Alias>) -> Found {
        let levels = elimination.levels();
        // The intercept stays. Without the last of the levels that make it up, the other columns are tried afresh.
        if let Some(first) = aliases.first_mut().filter(|first| first.slot == self.scaling().columns()) {
            let least = INVOLVED * largest(&first.combination);
            let last = levels.iter().copied().filter(|&slot| first.combination[slot].abs() > least).max();
            first.slot = last.unwrap_or(first.slot);
            aliases.truncate(usize::from(last.is_some()));
        }
        let mut is_column = vec![false; self.scaling().width()];
        elimination.places().iter().for_each(|&slot| is_column[slot] = true);
        let aliases = self.in_columns(aliases, |slot| slot + usize::from(is_column[slot]) * is_column.len());
        Found { slots: aliases.iter().map(|alias| alias.slot).collect(), aliases }
    }

    /// The mean square of each combination over the rows.
    fn mean_squares(&self, aliases: &[Alias]) -> Result<Vec<f64>> {
        if aliases.is_empty() {
            return Ok(Vec::new());
        }
        let pass = Squares(aliases.iter().map(|alias| alias.combination.clone()).collect());
        let sums = self.objective.ask_design(pass, Selection::All)?.0;
        Ok(sums.into_iter().map(|sum| sum / self.objective.survey.weight).collect())
    }

    /// The mean square that may be left of an aliased column. Numbers in `f32` leave their rounding errors, and those of
    /// a few columns add up.
    fn negligible(&self, slot: usize) -> f64 {
        ALIASED.max((4.0 * self.storage_error(slot, 1.0)).powi(2))
    }

    fn nearly_aliased(&self, slot: usize) -> Error {
        Error::InvalidData(format!(
            "{} is so nearly a combination of other terms that it cannot be fitted beside large factors; if it involves a \
             date or another number that is far from 0, centre that number",
            text::printable(&self.objective.coordinates.name(slot, 0))
        ))
    }
}

/// The columns that seem to be combinations of the levels and earlier columns, but for those of the `cleared` slots.
pub(super) fn suspects(elimination: &Factorization, cleared: &[usize]) -> Vec<Alias> {
    let (slots, schur) = (elimination.places(), &elimination.schur);
    let mut lowered = schur.clone();
    for (j, square) in elimination.squares.iter().enumerate().filter(|(j, _)| !cleared.contains(&slots[*j])) {
        lowered[(j, j)] -= SUSPECT * square;
    }
    let Pivoted { kept, dependent, .. } = Pivoted::new(&lowered);
    if dependent.is_empty() {
        return Vec::new();
    }
    // Lowering the diagonal has bent the regressions, so they are made again without it.
    let factor = Pivoted::new(&schur.select_rows(&kept).select_columns(&kept));
    let alias = |index: usize| {
        let mut regression: Vec<f64> = kept.iter().map(|&other| schur[(other, index)]).collect();
        factor.solve(&mut regression);
        let mut combination = vec![0.0; slots.len()];
        kept.iter().zip(regression).for_each(|(&other, value)| combination[other] = -value);
        combination[index] = 1.0;
        Alias { slot: slots[index], combination: elimination.direction(&combination) }
    };
    dependent.iter().map(|found| alias(found.index)).collect()
}
