//! The rows that are near their corners, in standard errors of their fitted values.

use super::InOrder;
use crate::Result;
use crate::numerics::{Aligned, quadratic_forms};

/// A test of dense rows with one predictor, which a worker can apply to its own.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Band {
    /// The matrix of the rows' leverages, as [`quadratic_forms`] takes it.
    pub(crate) form: Aligned,
    /// The greatest [relative](Self::relative) distance in the band.
    pub(crate) threshold: f64,
}

impl Band {
    /// The root of each row's leverage.
    pub(crate) fn spreads(&self, rows: InOrder<'_>) -> Result<Vec<f64>> {
        rows.for_all_rows(&vec![0.0; rows.scaling.width()], &|block, out| {
            quadratic_forms(&self.form, block.dense().unwrap_or_default(), out);
            out.iter_mut().for_each(|form| *form = form.abs().sqrt());
        })
    }

    /// Each predictor's distance from its corner. It is infinite if the row has no corner or no weight.
    pub(crate) fn distances(rows: InOrder<'_>, theta: &[f64]) -> Result<Vec<f64>> {
        rows.for_all_rows(theta, &|block, out| {
            for (row, out) in out.iter_mut().enumerate() {
                let corner = block.window.loss.corner(block.local(row)).filter(|_| block.weights[row] > 0.0);
                *out = corner.map_or(f64::INFINITY, |[at, ..]| (at - block.eta[row]).abs());
                block.look_ahead(row);
            }
        })
    }

    pub(crate) fn relative(distance: f64, spread: f64) -> f64 {
        distance / spread.max(f64::MIN_POSITIVE)
    }

    /// The rising rows that are in the band.
    pub(crate) fn members(&self, distances: &[f64], spreads: &[f64]) -> Vec<usize> {
        (0..distances.len()).filter(|&row| Self::relative(distances[row], spreads[row]) <= self.threshold).collect()
    }
}
