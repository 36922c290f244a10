//! The part of the information that costs O(p) a row, for fits too wide for a matrix.

use crate::Result;
use crate::numerics::{Aligned, axpy, vectorized};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Diagonal;

/// Sums with each row's curvature as its weight, laid out like the coefficients.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DiagonalSums {
    /// The information's diagonal.
    pub(crate) squares: Aligned,
    pub(crate) sums: Aligned,
    /// Each predictor's total curvature.
    pub(crate) totals: Vec<f64>,
}

impl Pass for Diagonal {
    type Answer = DiagonalSums;

    fn empty(&self, view: &View<'_>) -> DiagonalSums {
        let zeros = || Aligned::zeros(view.theta.len());
        DiagonalSums { squares: zeros(), sums: zeros(), totals: vec![0.0; view.predictors()] }
    }

    fn add(&self, view: &View<'_>, total: &mut DiagonalSums, block: &mut Block<'_>) -> Result<()> {
        let (k, width) = (view.predictors(), view.scaling.width());
        block.evaluate(view.smoothing);
        if let Some(rows) = block.compact().filter(|_| k == 1) {
            let curvatures: Vec<f64> =
                block.weights.iter().zip(&block.information).map(|(weight, own)| weight * own.max(0.0)).collect();
            rows.add_to(&curvatures, &mut total.squares, |value| value * value);
            rows.add_to(&curvatures, &mut total.sums, |value| value);
            total.totals[0] += curvatures.iter().sum::<f64>();
            return Ok(());
        }
        vectorized!(simd => for (row, weight) in block.weighted() {
            for lane in 0..k {
                let curvature = weight * block.information[(row * k + lane) * k + lane].max(0.0);
                block.row(row).add_squares_to(curvature, &mut total.squares[lane * width..][..width]);
                block.row(row).add_to(simd, curvature, &mut total.sums[lane * width..][..width]);
                total.totals[lane] += curvature;
            }
        });
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        2 * view.theta.len()
    }
}

impl Merge for DiagonalSums {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.squares, &mut self.squares);
        axpy(1.0, &later.sums, &mut self.sums);
        axpy(1.0, &later.totals, &mut self.totals);
    }
}
