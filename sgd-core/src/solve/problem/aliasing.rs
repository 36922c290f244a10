//! Finding the columns that add nothing to earlier ones.

use super::Problem;
use crate::error::Result;
use crate::numerics::{Cholesky, Matrix, Pivoted};
use crate::pass::Selection;
use crate::pass::sums::Weighting;

impl Problem<'_> {
    /// Leaves out each column that is a linear combination of earlier ones.
    pub(crate) fn leave_out_aliased(&mut self) -> Result<()> {
        let slots = self.scaling.slots();
        let independent = self.independent_slots(&slots)?;
        slots.into_iter().filter(|slot| !independent.contains(slot)).for_each(|slot| self.scaling.leave_out(slot));
        self.has_full_rank = true;
        Ok(())
    }

    /// Those of the slots that are no linear combination of the ones before.
    ///
    /// Columns that are independent in a sample are independent in the whole, which usually spares the full matrix.
    pub(crate) fn independent_slots(&mut self, slots: &[usize]) -> Result<Vec<usize>> {
        let (weighting, sample) =
            (self.dependence.identifying_weights(), Selection::Sample { count: 1024 + 2 * slots.len(), seed: 0 });
        if self.dependence.allows_subsets() && Cholesky::new(&self.beyond_rounding(slots, weighting, sample)?).is_some()
        {
            return Ok(slots.to_vec());
        }
        let matrix = self.beyond_rounding(slots, weighting, Selection::All)?;
        Ok(Pivoted::new(&matrix).kept.into_iter().map(|index| slots[index]).collect())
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
