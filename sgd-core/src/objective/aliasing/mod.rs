//! Finding the columns that add nothing to earlier ones, and keeping the digits of those that add little.
//!
//! | file | job |
//! | --- | --- |
//! | `within_levels` | whitens a level's slopes, which may be all but aliased with its dummy |
//! | `columns` | the search in a dense matrix, with a QR factor where cross-products cannot decide |
//! | `levels` | the search beside large factors |
//! | `relation` | the equation that an aliased column met |

mod columns;
mod levels;
mod relation;
mod within_levels;

use std::sync::Arc;

pub(crate) use relation::Relation;

use super::information::{Information, Partition};
use super::{Objective, Rank, Scope};
use crate::Result;
use crate::numerics::axpy;
use crate::pass::Scaling;
use crate::pass::sums::Weighting;

/// A column with less than this share of its length outside the span of earlier ones is aliased, as in R's `glm`.
const ALIASED: f64 = 1e-11;

/// Numbers that were written as text with 15 digits are this many times less accurate than their storage.
const PRINTING_ERROR: f64 = 25.0;

/// A column takes part in a combination if its coefficient is this share of the largest.
const INVOLVED: f64 = 1e-6;

/// How to look for aliased columns.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// Whether the coordinates change only to save a column, since a named method runs in the ones it is given.
    pub(crate) keeps_coordinates: bool,
    pub(crate) eliminates_levels: bool,
    /// The most columns whose cross-products are looked through, if that is fewer than a matrix may have.
    pub(crate) max_columns: usize,
}

impl Search {
    /// The search that full passes get.
    pub(crate) const THOROUGH: Self =
        Self { keeps_coordinates: false, eliminates_levels: true, max_columns: usize::MAX };
}

/// An aliased slot, and the standardised coefficients with which every row's product is 0.
struct Alias {
    slot: usize,
    combination: Vec<f64>,
}

/// A search in progress. Its objective loses columns as it goes.
struct Sieve<'a> {
    objective: Objective<'a>,
    search: Search,
}

impl Objective<'_> {
    /// The objective without each column that is a linear combination of earlier ones, and those combinations.
    ///
    /// A penalty pins such columns down. Under bounds they are needed too, since the others' coefficients may be held back.
    pub(crate) fn without_aliased(&self, mut search: Search) -> Result<(Self, Vec<Relation>)> {
        if self.is_penalized() || self.coordinates.has_bounds() {
            return Ok((self.clone(), Vec::new()));
        }
        // Added terms are stated in the present coordinates.
        search.keeps_coordinates |= self.added_terms().next().is_some();
        let mut sieve = Sieve { objective: self.clone(), search };
        let relations = sieve.run()?;
        Ok((sieve.objective, relations))
    }
}

/// The slots of a scope's dense block that are linear combinations of its other columns. They stay in the objective.
pub(crate) fn aliased_slots(objective: &Objective<'_>, scope: Scope<'_>) -> Result<Vec<usize>> {
    Ok(match scope {
        Scope::Dense(slots, _) => {
            columns::whole_factor(objective, slots)?.dependent.iter().map(|found| slots[found.index]).collect()
        }
        Scope::WithLevels => {
            let (zeros, partition) = (vec![0.0; objective.dimension()], Partition::of_slots(objective, |_| true));
            let design = Information::with_levels(objective, &zeros, partition, Weighting::Design)?;
            levels::suspects(&design.factor(&[], &[]), &[]).iter().map(|alias| alias.slot).collect()
        }
    })
}

impl Sieve<'_> {
    fn run(&mut self) -> Result<Vec<Relation>> {
        let mut relations = self.constant_columns();
        let max_columns = self.search.max_columns.min(self.objective.limits.max_matrix);
        if !self.search.keeps_coordinates && !self.has_qr() {
            relations.extend(self.whiten_within_levels()?);
        }
        let eliminates = self.search.eliminates_levels && self.objective.has_large_factors();
        if eliminates && let Some(found) = self.leave_out_beside_levels()? {
            relations.extend(found);
        } else if self.scaling().slots().len() > max_columns {
            return Ok(relations);
        } else if let Some(slots) = self.common_slots() {
            relations.extend(self.leave_out_common(&slots)?);
        } else {
            relations.extend(self.leave_out_for_each_predictor()?);
        }
        if self.objective.rank == Rank::Unknown {
            self.objective.rank = Rank::Full;
        }
        Ok(relations)
    }

    fn scaling(&self) -> &Scaling {
        self.objective.scaling()
    }

    /// The scaling, to change. What passes found in the old one is forgotten.
    fn scaling_mut(&mut self) -> &mut Scaling {
        self.objective.memo = Arc::default();
        &mut Arc::make_mut(&mut self.objective.coordinates).scaling
    }

    /// Leaves out these columns. A level basis may have mixed them into others, and so is made anew.
    fn leave_out(&mut self, slots: impl IntoIterator<Item = usize>) -> Result<()> {
        let mut slots = slots.into_iter().peekable();
        if slots.peek().is_some() {
            let scaling = self.scaling_mut();
            slots.for_each(|slot| scaling.leave_out(slot));
            self.renew_level_basis()?;
        }
        Ok(())
    }

    /// The same for one linear predictor, if one is given.
    fn leave_out_of(&mut self, predictor: Option<usize>, slots: Vec<usize>) -> Result<()> {
        let (Some(lane), [_, ..]) = (predictor, &slots[..]) else { return self.leave_out(slots) };
        let columns = self.scaling().columns();
        if let Some(membership) = &mut self.scaling_mut().membership {
            let is_free = &mut membership.shares[lane].is_free;
            is_free.resize(columns, true);
            slots.into_iter().for_each(|slot| is_free[slot] = false);
        }
        self.renew_level_basis()
    }

    fn renew_level_basis(&mut self) -> Result<()> {
        if self.scaling_mut().level_basis.take().is_some() {
            self.whiten_within_levels()?;
        }
        Ok(())
    }

    /// Restates aliases that were found in a level basis, where a slot stands for a mix of columns. Each then names the
    /// column of the highest `rank` that takes part in it, and that no earlier alias names.
    fn in_columns(&self, aliases: Vec<Alias>, rank: impl Fn(usize) -> usize) -> Vec<Alias> {
        if self.scaling().level_basis.is_none() {
            return aliases;
        }
        let mut restated: Vec<Alias> = Vec::new();
        for alias in aliases {
            let mut combination = self.scaling().in_columns(&alias.combination).into_owned();
            for earlier in &restated {
                axpy(
                    -combination[earlier.slot] / earlier.combination[earlier.slot],
                    &earlier.combination,
                    &mut combination,
                );
            }
            let least = INVOLVED * largest(&combination);
            let involved = (0..self.scaling().columns()).filter(|&slot| combination[slot].abs() > least);
            let slot = involved.max_by_key(|&slot| rank(slot)).unwrap_or(alias.slot);
            restated.push(Alias { slot, combination });
        }
        restated
    }

    /// The root mean square error of a standardised column of this size, from rounding its values before it was centred.
    fn storage_error(&self, slot: usize, size: f64) -> f64 {
        let relative = self.objective.task.shape().precision.max(PRINTING_ERROR * f64::EPSILON);
        let shift = self.scaling().center.get(slot).map(|center| center * self.scaling().factor[slot]);
        shift.map_or(0.0, |shift| 0.5 * relative * size.hypot(shift))
    }

    /// The relations of the columns that were left out as constant, but for those that are all 0.
    fn constant_columns(&self) -> Vec<Relation> {
        let columns = (0..self.scaling().columns()).filter(|&column| !self.scaling().is_used(column));
        let relation = |column: usize| Relation::new(column, vec![(column, 1.0)], self.scaling().center[column]);
        columns.filter(|&column| self.scaling().center[column] != 0.0).map(relation).collect()
    }

    /// The equation that an alias states, in the units of the data.
    fn relation(&self, Alias { slot, combination }: &Alias) -> Relation {
        let scaling = self.scaling();
        let is_real = |&column: &usize| combination[column].abs() > ALIASED.sqrt();
        let entries: Vec<(usize, f64)> = (0..scaling.columns())
            .filter(is_real)
            .map(|column| (column, combination[column] * scaling.factor[column]))
            .collect();
        let centers: f64 = entries.iter().map(|&(column, value)| value * scaling.center[column]).sum();
        Relation::new(*slot, entries, centers - combination[scaling.columns()])
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}
