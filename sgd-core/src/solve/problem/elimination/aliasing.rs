//! Aliased columns beside large factors: nested factors, disconnected groups, and columns that are constant within levels.
//!
//! Among levels the last of each dependent set is left out, as R does. A column that the levels explain is left out itself,
//! wherever it stands in the formula: its coefficient would otherwise be printed with a standard error and mean nothing.

use std::sync::Arc;

use super::Elimination;
use crate::Error;
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::Pivoted;
use crate::pass::sums::Weighting;
use crate::report::Relation;
use crate::solve::problem::Problem;

/// A column with less than this share of its sum of squares beyond the levels is aliased. The iterations that find that
/// share are a thousand times more accurate.
const ALIASED: f64 = 1e-9;

/// A level is part of a dependence if its entry is this share of the largest.
const INVOLVED: f64 = 1e-6;

/// Two factors need one round for their groups and one for the intercept. Only three or more, tangled, need further ones.
const MAX_ROUNDS: u64 = 200;

impl Problem<'_> {
    /// Leaves out columns until the design has full rank, and returns the equations that they met.
    pub(crate) fn leave_out_aliased_levels(&mut self) -> Result<Vec<Relation>> {
        let (mut relations, zeros) = (self.constant_columns(), vec![0.0; self.dimension()]);
        // A constant information has the design's null space, and is of use afterwards.
        let weighting = if self.properties.is_quadratic() {
            Weighting::Information(Curvature::Expected)
        } else {
            Weighting::Design
        };
        for round in 0..MAX_ROUNDS {
            let elimination = Elimination::new(self, &zeros, weighting, &[])?;
            let Some(aliases) = self.aliased_levels(&elimination, round) else { break };
            let aliases = if aliases.is_empty() { self.aliased_columns(&elimination) } else { aliases };
            if aliases.is_empty() {
                if self.properties.is_quadratic() {
                    self.remember(&zeros, Curvature::Expected, &[], &Arc::new(elimination));
                }
                self.has_full_rank = true;
                return Ok(relations);
            }
            relations.extend(aliases.iter().map(|(slots, combination)| self.relation_of(slots[0], combination)));
            aliases.iter().flat_map(|(slots, _)| slots).for_each(|&slot| self.scaling.leave_out(slot));
        }
        Err(Error::unsupported(
            "the large factors are so tangled, or so weakly linked, that their aliased levels cannot be found; drop one of \
             them, or add a ridge penalty",
        ))
    }

    /// Levels to leave out, with one random combination of all their dependences. `None` if that cannot be told.
    fn aliased_levels(&self, elimination: &Elimination, seed: u64) -> Option<Vec<(Vec<usize>, Vec<f64>)>> {
        let ((vector, parts), slots) = (elimination.levels.null_vector(seed)?, &elimination.partition.levels);
        let last: Vec<usize> = parts.iter().filter_map(|part| part.iter().map(|&level| slots[level]).max()).collect();
        let mut combination = vec![0.0; self.dimension()];
        let size = (elimination.levels.diagonal().iter().sum::<f64>() / slots.len() as f64).sqrt();
        slots.iter().zip(vector).for_each(|(&slot, value)| combination[slot] = size * value);
        if last.is_empty() { elimination.is_accurate.then(Vec::new) } else { Some(vec![(last, combination)]) }
    }

    fn aliased_columns(&self, elimination: &Elimination) -> Vec<(Vec<usize>, Vec<f64>)> {
        let mut schur = elimination.schur.clone();
        elimination.squares.iter().enumerate().for_each(|(j, square)| schur[(j, j)] -= ALIASED * square);
        let mut aliases = Vec::new();
        for found in Pivoted::new(&schur).dependent {
            let (slot, combination) = (
                elimination.partition.columns[found.index],
                elimination.direction(&found.combination, self.dimension()),
            );
            if slot < self.scaling.columns() {
                aliases.push((vec![slot], combination));
                continue;
            }
            // The intercept stays. Without the last of the levels that make it up, the other columns are tried afresh.
            let least = INVOLVED * combination.iter().fold(0.0, |largest, value| value.abs().max(largest));
            let last = elimination.partition.levels.iter().filter(|&&slot| combination[slot].abs() > least).max();
            return last.map(|&last| (vec![last], combination)).into_iter().collect();
        }
        aliases
    }
}
