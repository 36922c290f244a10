//! Finding the columns that add nothing to earlier ones.

use super::problem::{Problem, Selection, Weighting};
use crate::error::Result;
use crate::numerics::{Cholesky, Matrix};

impl Problem<'_> {
    /// Leaves out each column that is a linear combination of earlier ones.
    ///
    /// Columns that are independent in a sample are independent in the whole, which usually spares
    /// the full matrix.
    pub(crate) fn leave_out_aliased(&mut self) -> Result<()> {
        let slots = self.scaling.slots();
        let sample = Selection::Sample { count: 1024 + 2 * slots.len(), seed: 0 };
        if !self.is_coupled() && Cholesky::new(&self.beyond_rounding(&slots, Weighting::Design, sample)?).is_some() {
            return Ok(());
        }
        let weighting = if self.is_coupled() { Weighting::Information } else { Weighting::Design };
        let matrix = self.beyond_rounding(&slots, weighting, Selection::All)?;
        let (mut factor, mut kept) = (Cholesky::default(), Vec::new());
        for (j, &slot) in slots.iter().enumerate() {
            if factor.push_independent(kept.iter().map(|&i| matrix[(i, j)]).collect(), matrix[(j, j)]) {
                kept.push(j);
            } else {
                self.scaling.leave_out(slot);
            }
        }
        Ok(())
    }

    /// The cross-products, less the most that rounding the stored values can have added. In `f32`, a sum of two
    /// columns differs from them by that much.
    fn beyond_rounding(&mut self, slots: &[usize], weighting: Weighting, rows: Selection<'_>) -> Result<Matrix> {
        let mut matrix = self.cross_products(&vec![0.0; self.dimension()], slots, weighting, rows)?;
        let relative = (0.5 * self.task.shape().precision).powi(2);
        for (j, &slot) in slots.iter().enumerate().filter(|&(_, &slot)| slot < self.scaling.columns()) {
            let shift = self.scaling.center[slot] * self.scaling.factor[slot];
            matrix[(j, j)] -= relative * (matrix[(j, j)] + self.survey.weight * shift * shift);
        }
        Ok(matrix)
    }
}
