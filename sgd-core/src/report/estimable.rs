//! Whether a prediction depends on a term that was left out as aliased.

use super::Report;

impl Report {
    /// Whether the prediction for a row of `(column, value)` pairs is the same whichever of the aliased columns had been
    /// left out. It is not for a cell of an interaction that had no rows, say.
    pub fn is_estimable(&self, row: &[(usize, f64)]) -> bool {
        self.is_sum_estimable(row, 1.0)
    }

    /// The same for a sum of multiples of rows, whose multiples add up to `total`. For a contrast or a slope that is 0.
    #[doc(hidden)]
    pub fn is_sum_estimable(&self, row: &[(usize, f64)], total: f64) -> bool {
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
            && self.relations.iter().all(|relation| relation.holds(row, total))
    }
}
