//! New rows with a level of a factor that the fit did not see.

use super::{Coders, Design};
use crate::error::Result;
use crate::table::Rows;

/// What becomes of a row to predict that has a level which the fit did not see. Random effects are 0 for such a level, whatever this says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Unseen {
    /// It is an error.
    #[default]
    Error,
    /// It counts as a row with a missing value.
    Missing,
    /// Its columns are the mean of those that it would have at each of the factor's levels.
    Average,
    /// It gets the factor's first level.
    Reference,
}

impl Design {
    /// For each row, the variables whose levels it lacks.
    pub(crate) fn unseen_factors(&self, coders: &Coders, rows: Rows<'_>) -> Result<Vec<Vec<usize>>> {
        let mut factors = vec![Vec::new(); rows.len()];
        for (index, (variable, coder)) in self.variables.iter().zip(&coders.variables).enumerate() {
            coder.unseen_rows(variable, self.scope(rows))?.into_iter().for_each(|row| factors[row].push(index));
        }
        Ok(factors)
    }

    /// For each row, the label of a variable of the strata whose levels it lacks.
    pub(crate) fn unseen_strata(&self, coders: &Coders, rows: Rows<'_>) -> Result<Vec<Option<String>>> {
        let mut labels = vec![None; rows.len()];
        for (variable, coder) in self.strata.iter().zip(&coders.strata) {
            coder
                .unseen_rows(variable, self.scope(rows))?
                .into_iter()
                .for_each(|row| labels[row] = Some(variable.label()));
        }
        Ok(labels)
    }

    pub(crate) fn variable_label(&self, variable: usize) -> String {
        self.variables[variable].label()
    }

    /// Moves a row's entries from a factor's last level to its first, or shares them among all. Only the last has a column in every term.
    pub(crate) fn relevel(&self, entries: &[(usize, f64)], factor: usize, unseen: Unseen) -> Vec<(usize, f64)> {
        let (starts, mut moved) = (self.term_starts(), Vec::new());
        let count = if unseen == Unseen::Average { self.variables[factor].width(true) } else { 1 };
        for &(column, value) in entries.iter().filter(|(_, value)| *value != 0.0) {
            let term = &self.terms[starts.partition_point(|&start| start <= column) - 1];
            let Some((part, stride)) = term.iter().zip(self.strides(term)).find(|(part, _)| part.variable == factor)
            else {
                moved.push((column, value));
                continue;
            };
            let first = column - (self.part_width(part) - 1) * stride;
            moved.extend((0..count - self.dropped_levels(part)).map(|at| (first + at * stride, value / count as f64)));
        }
        moved.sort_by_key(|&(column, _)| column);
        moved
    }
}
