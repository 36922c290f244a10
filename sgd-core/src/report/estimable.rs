//! Whether a prediction depends on a term that was left out as aliased.

use super::Report;

/// A relation holds for a row if it fails by less than this share of its terms. That allows for values in `f32`.
const HOLDS: f64 = 1e-5;

/// An equation that every fitted row met, and that made one column aliased.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Relation {
    column: usize,
    /// Rising columns, with their multipliers.
    entries: Vec<(usize, f64)>,
    constant: f64,
}

impl Relation {
    pub(crate) fn new(column: usize, entries: Vec<(usize, f64)>, constant: f64) -> Self {
        Self { column, entries, constant }
    }

    fn multiplier(&self, column: usize) -> Option<f64> {
        self.entries.binary_search_by_key(&column, |entry| entry.0).ok().map(|at| self.entries[at].1)
    }

    fn holds(&self, row: &[(usize, f64)]) -> bool {
        let multiplier = |column: usize| self.multiplier(column);
        let terms = row.iter().filter_map(|&(column, value)| Some(multiplier(column)? * value));
        // A row of zeros, like a reference level's, is held to the size of the multipliers.
        let size = terms.clone().map(f64::abs).sum::<f64>().max(multiplier(self.column).map_or(0.0, f64::abs));
        (terms.sum::<f64>() - self.constant).abs() <= HOLDS * (size + self.constant.abs())
    }
}

impl Report {
    /// Whether the prediction for a row of `(column, value)` pairs is the same whichever of the aliased columns had been
    /// left out. It is not for a cell of an interaction that had no rows, say.
    pub fn is_estimable(&self, row: &[(usize, f64)]) -> bool {
        // An aliased column with no relation on record was all 0.
        let is_unseen = |column: usize| {
            (0..self.predictors)
                .filter_map(|k| self.term(k, column))
                .any(|term| self.aliased.binary_search(&term).is_ok())
                && !self
                    .relations
                    .iter()
                    .any(|relation| relation.column == column || relation.multiplier(column).is_some())
        };
        !row.iter().any(|&(column, value)| value != 0.0 && is_unseen(column))
            && self.relations.iter().all(|relation| relation.holds(row))
    }
}
