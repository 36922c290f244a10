//! Where a fit starts when the user does not say.

use std::ops::ControlFlow;

use super::problem::{Problem, Selection, Weighting, Window};
use crate::Error;
use crate::error::Result;
use crate::model::{Gain, find_root, increases};
use crate::numerics::{Cholesky, vectorized};

/// The weighted score of a window's first rows when every predictor is `eta` plus its offset.
fn total_score(window: &Window<'_>, eta: f64) -> f64 {
    let score = |position| {
        let (row, mut score) = (window.local.get(position), [0.0]);
        let eta = [eta + window.offsets.map_or(0.0, |offsets| offsets[row])];
        window.loss.steps(row, &eta, Gain::explicit(&[window.weight(position)]), &mut score);
        score[0]
    };
    (0..window.len().min(4096)).filter(|&position| window.weight(position) > 0.0).map(score).sum()
}

impl Problem<'_> {
    /// The best constant predictor for some rows, and no slopes. A flipped score is caught here.
    pub(crate) fn start(&mut self, rows: Selection<'_>) -> Result<Vec<f64>> {
        let mut theta = vec![0.0; self.dimension()];
        if self.predictors() > 1 || !self.properties.labels.is_empty() || self.is_coupled() {
            return Ok(theta);
        }
        let (mut constant, mut zero_is_valid) = (0.0, true);
        self.task.visit(rows, &mut |window| {
            if increases(|eta| total_score(window, eta)) {
                return Err(Error::IncreasingScore { model: self.properties.name });
            }
            zero_is_valid = total_score(window, 0.0).is_finite();
            // No slope is given, so the search bisects: that takes kinks and domains in its stride.
            let root = find_root(|eta: f64| (-total_score(window, eta), f64::NAN), 0.25, 1e-3);
            // A score that only fades, as in a sample of one class, has no root.
            if total_score(window, 2.0 * root) * root < 0.0 {
                constant = root;
            }
            Ok(ControlFlow::Break(()))
        })?;
        if self.scaling.has_intercept {
            theta[self.scaling.columns()] = constant;
        } else if !zero_is_valid {
            self.project(constant, &mut theta)?;
        }
        Ok(theta)
    }

    /// Sets `theta` to the least-squares fit of a constant.
    fn project(&mut self, constant: f64, theta: &mut [f64]) -> Result<()> {
        let slots = self.scaling.slots();
        if slots.len() > super::problem::MAX_DIMENSION {
            return Ok(());
        }
        let Some(factor) = Cholesky::new(&self.cross_products(theta, &slots, Weighting::Design, Selection::All)?)
        else {
            return Ok(());
        };
        let mut sums = vec![0.0; theta.len()];
        self.for_each_block(Selection::All, None, |block| {
            vectorized!(simd => for (row, weight) in block.weights.iter().enumerate() {
                block.row(row).add_to(simd, weight * constant, &mut sums);
            });
            Ok(())
        })?;
        let mut solution: Vec<f64> = slots.iter().map(|&slot| sums[slot]).collect();
        factor.solve(&mut solution);
        slots.iter().zip(solution).for_each(|(&slot, value)| theta[slot] = value);
        Ok(())
    }
}
