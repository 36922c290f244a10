//! The columns' means and variances.

use crate::Result;
use crate::numerics::{Aligned, axpy, vectorized};
use crate::pass::{Block, Merge, Pass, View};

/// A variance below this share of the mean square is rounding.
const LOST_VARIANCE: f64 = 1e-14;

/// A variance below this share of the mean square has lost half of its digits.
const HALF_THE_DIGITS: f64 = 1e-8;

/// Sums of the same weights in two orders differ by less than this share.
const SAME_SUM: f64 = 1e-12;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Moments;

/// Weighted sums by slot, about the scaling's centre.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ColumnMoments {
    pub(crate) weight: f64,
    pub(crate) sums: Aligned,
    pub(crate) squares: Aligned,
    /// The weight of the sparse rows that store the slot.
    stored: Aligned,
}

impl ColumnMoments {
    /// Whether every sparse row stores the column, or all but a share that is lost in rounding.
    pub(crate) fn is_stored(&self, column: usize) -> bool {
        self.stored[column] >= (1.0 - SAME_SUM) * self.weight
    }

    pub(crate) fn mean(&self, column: usize) -> f64 {
        self.sums[column] / self.weight
    }

    /// `None` if it is lost in rounding.
    pub(crate) fn variance(&self, column: usize) -> Option<f64> {
        let square = self.squares[column] / self.weight;
        let variance = square - self.mean(column).powi(2);
        (variance > LOST_VARIANCE * square).then_some(variance)
    }

    /// Whether the centre is too far from the values for an accurate variance.
    pub(crate) fn is_off_center(&self, column: usize) -> bool {
        self.variance(column).unwrap_or(0.0) < HALF_THE_DIGITS * self.squares[column] / self.weight
    }
}

impl Pass for Moments {
    type Answer = ColumnMoments;

    fn empty(&self, view: &View<'_>) -> ColumnMoments {
        let zeros = || Aligned::zeros(view.scaling.width());
        ColumnMoments { weight: 0.0, sums: zeros(), squares: zeros(), stored: zeros() }
    }

    fn add(&self, view: &View<'_>, total: &mut ColumnMoments, block: &mut Block<'_>) -> Result<()> {
        let (sums, squares, stored) = (&mut *total.sums, &mut *total.squares, &mut *total.stored);
        if let Some(rows) = block.compact() {
            rows.add_to(&block.weights, sums, |value| value);
            rows.add_to(&block.weights, squares, |value| value * value);
            rows.add_to(&block.weights, stored, |_| 1.0);
            total.weight += block.weights.iter().sum::<f64>();
            return Ok(());
        }
        vectorized!(simd => for (row, &weight) in block.weights.iter().enumerate() {
            total.weight += weight;
            block.row(row).add_to(simd, weight, sums);
            block.row(row).add_squares_to(weight, squares);
            if view.scaling.is_sparse() {
                block.row(row).for_each(|slot, _| stored[slot] += weight);
            }
        });
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        3 * view.scaling.width()
    }
}

impl Merge for ColumnMoments {
    fn merge(&mut self, later: Self) {
        self.weight += later.weight;
        axpy(1.0, &later.sums, &mut self.sums);
        axpy(1.0, &later.squares, &mut self.squares);
        axpy(1.0, &later.stored, &mut self.stored);
    }
}
