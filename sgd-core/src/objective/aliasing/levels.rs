//! Aliased columns beside large factors: nested factors, disconnected groups, and columns that are constant within levels.
//!
//! Among levels the last of each dependent set is left out, as R does. A column that the levels explain is left out itself,
//! wherever it stands in the formula: its coefficient would otherwise be printed with a standard error and mean nothing.
//!
//! The eliminated matrix has too few digits to prove that a column is aliased, so each suspect is tried on the rows.

use super::{Alias, INVOLVED, Relation, Sieve, largest};
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Pivoted, dot};
use crate::objective::Factorization;
use crate::objective::information::Information;
use crate::pass::Selection;
use crate::pass::sums::{Squares, Weighting};
use crate::{Error, text};

/// A column with less than this share of its sum of squares beyond the levels is a suspect. The iterations that find
/// that share are a thousand times more accurate.
const SUSPECT: f64 = 1e-9;

/// A suspect is aliased if the rows leave it less than this share, as in R's `lm`.
const ALIASED: f64 = 1e-14;

/// With less than this share, the eliminated matrix would have no three digits of a column's standard error.
const USABLE: f64 = 1e-12;

/// Two factors need one round for their groups and one for the intercept. Only three or more, tangled, need further ones.
const MAX_ROUNDS: u64 = 200;

/// Columns to leave out, and equations that they meet.
#[derive(Default)]
struct Found {
    slots: Vec<usize>,
    aliases: Vec<Alias>,
}

impl Sieve<'_> {
    /// Leaves out columns until the design has full rank, and returns the equations that they met.
    pub(super) fn leave_out_aliased_levels(&mut self) -> Result<Vec<Relation>> {
        let (mut relations, zeros) = (Vec::new(), vec![0.0; self.objective.dimension()]);
        // A constant information has the design's null space, and is of use afterwards.
        let weighting =
            if self.objective.is_quadratic() { Weighting::Information(Curvature::Expected) } else { Weighting::Design };
        for round in 0..MAX_ROUNDS {
            let information = Information::with_levels(&self.objective, &zeros, weighting)?;
            let elimination = information.factor(&[], &[]);
            let Some(levels) = self.aliased_levels(&elimination, round)? else { break };
            let found = if levels.slots.is_empty() { self.aliased_columns(&elimination)? } else { levels };
            if found.slots.is_empty() {
                if self.objective.is_quadratic() {
                    self.objective.remember_constant(information);
                }
                return Ok(relations);
            }
            relations.extend(found.aliases.iter().map(|alias| self.relation(alias)));
            self.leave_out(found.slots)?;
        }
        Err(Error::unsupported(
            "the large factors are so tangled, or so weakly linked, that their aliased levels cannot be found; drop one of \
             them, or add a ridge penalty",
        ))
    }

    /// Levels to leave out, with one random combination of all their dependences. `None` if that cannot be told.
    fn aliased_levels(&self, elimination: &Factorization, seed: u64) -> Result<Option<Found>> {
        let Some((vector, parts)) = elimination.level_matrix().null_vector(seed) else { return Ok(None) };
        let slots = elimination.levels();
        let last: Vec<usize> = parts.iter().filter_map(|part| part.iter().map(|&level| slots[level]).max()).collect();
        let Some(&slot) = last.first() else { return Ok(elimination.is_accurate.then(Found::default)) };
        let mut combination = vec![0.0; self.objective.dimension()];
        let size = (elimination.level_matrix().diagonal().iter().sum::<f64>() / slots.len() as f64).sqrt();
        slots.iter().zip(vector).for_each(|(&slot, value)| combination[slot] = size * value);
        let (scale, alias) = (dot(&combination, &combination), Alias { slot, combination });
        if self.mean_squares(std::slice::from_ref(&alias))?[0] > self.negligible(slot) * scale {
            return Err(self.nearly_aliased(slot));
        }
        let combination = self.scaling().in_columns(&alias.combination).into_owned();
        Ok(Some(Found { slots: last, aliases: vec![Alias { slot, combination }] }))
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
