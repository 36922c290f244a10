//! How far combinations of the columns are from 0 on the rows. Unlike cross-products, this keeps all its digits.

use crate::Result;
use crate::numerics::{axpy, vectorized};
use crate::pass::{Block, Merge, Pass, View};

/// The weighted sum of squares of the rows' products with each of these vectors, which have an entry for each slot.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Squares(pub(crate) Vec<Vec<f64>>);

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SquareSums(pub(crate) Vec<f64>);

impl Pass for Squares {
    type Answer = SquareSums;

    fn empty(&self, _: &View<'_>) -> SquareSums {
        SquareSums(vec![0.0; self.0.len()])
    }

    fn add(&self, _: &View<'_>, SquareSums(sums): &mut SquareSums, block: &mut Block<'_>) -> Result<()> {
        vectorized!(simd => for (sum, vector) in sums.iter_mut().zip(&self.0) {
            for (row, weight) in block.weighted() {
                *sum += weight * block.row(row).dot(simd, vector).powi(2);
            }
        });
        Ok(())
    }
}

impl Merge for SquareSums {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.0, &mut self.0);
    }
}
