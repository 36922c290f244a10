//! The columns' means and variances.

use super::{CONTINUE, Problem, Selection};
use crate::error::Result;
use crate::numerics::{Aligned, axpy, vectorized};

/// Weighted sums by slot, about the scaling's centre.
pub(crate) struct Moments {
    pub(crate) weight: f64,
    pub(crate) sums: Aligned,
    pub(crate) squares: Aligned,
    /// The weight of the sparse rows that store the slot.
    stored: Aligned,
}

impl Moments {
    /// Whether every sparse row stores the column.
    pub(crate) fn is_stored(&self, column: usize) -> bool {
        self.stored[column] == self.weight
    }

    /// `None` if it is lost in rounding.
    pub(crate) fn variance(&self, column: usize) -> Option<f64> {
        let square = self.squares[column] / self.weight;
        Some(square - (self.sums[column] / self.weight).powi(2)).filter(|&variance| variance > 1e-14 * square)
    }

    /// Whether the centre is so far from the values that their variance has lost half of its digits.
    fn is_off_center(&self, column: usize) -> bool {
        self.variance(column).unwrap_or(0.0) < 1e-8 * self.squares[column] / self.weight
    }
}

impl Problem<'_> {
    /// The moments of some rows, or of all if a column is constant in a sample. It moves the scaling's centre
    /// to where they keep their digits.
    pub(crate) fn accurate_moments(&mut self, mut rows: Selection<'_>) -> Result<Moments> {
        let columns = 0..self.scaling.columns();
        if !self.scaling.sparse {
            self.scaling.center = self.first_row()?;
        }
        let mut moments = self.moments(rows)?;
        if matches!(rows, Selection::Sample { .. }) && columns.clone().any(|column| moments.variance(column).is_none())
        {
            rows = Selection::All;
            moments = self.moments(rows)?;
        }
        let far: Vec<usize> = columns
            .filter(|&column| moments.is_off_center(column) && (!self.scaling.sparse || moments.is_stored(column)))
            .collect();
        if far.is_empty() {
            return Ok(moments);
        }
        far.into_iter().for_each(|column| self.scaling.center[column] += moments.sums[column] / moments.weight);
        self.scaling.identity = false;
        self.moments(rows)
    }

    /// A row of the data is nearly always close enough to the mean, also for a column like a timestamp.
    fn first_row(&self) -> Result<Aligned> {
        let mut row = Aligned::zeros(self.scaling.columns());
        self.task.visit(Selection::Leading(1), &mut |window| {
            window.check_finite(0)?;
            window
                .layout
                .entries(window.local.get(0), row.len())
                .for_each(|(column, at)| row[column] = window.values.get(at));
            CONTINUE
        })?;
        Ok(row)
    }

    fn moments(&self, rows: Selection<'_>) -> Result<Moments> {
        let zeros = Aligned::zeros(self.dimension());
        let width = self.scaling.width();
        self.fold(
            rows,
            &zeros,
            3 * width,
            || Moments {
                weight: 0.0,
                sums: Aligned::zeros(width),
                squares: Aligned::zeros(width),
                stored: Aligned::zeros(width),
            },
            |total, block| {
                let (sums, squares, stored) = (&mut *total.sums, &mut *total.squares, &mut *total.stored);
                vectorized!(simd => for (row, &weight) in block.weights.iter().enumerate() {
                    total.weight += weight;
                    block.row(row).add_to(simd, weight, sums);
                    block.row(row).add_squares_to(weight, squares);
                    if self.scaling.sparse {
                        block.row(row).for_each(|slot, _| stored[slot] += weight);
                    }
                });
                Ok(())
            },
            |total, part| {
                total.weight += part.weight;
                axpy(1.0, &part.sums, &mut total.sums);
                axpy(1.0, &part.squares, &mut total.squares);
                axpy(1.0, &part.stored, &mut total.stored);
            },
        )
    }
}
