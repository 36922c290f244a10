//! The slope of the information's log-determinant in each coefficient, which the exact gradient of a marginal likelihood needs.
//!
//! With `V` the inverse, it is `sum_i x_i tr(X_i V X_i' dI_i/d eta)`: each row's variance times the slope of its curvature.

use super::HighLeverage;
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Aligned, Matrix, axpy, quadratic_forms};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DeterminantSlopes {
    pub(crate) inverse: Inverse,
    /// For each lane, the move over which the curvature's slope is measured.
    pub(crate) steps: Vec<f64>,
    pub(crate) curvature: Curvature,
}

/// What gives the variances of a row's predictors.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Inverse {
    /// For one lane and no eliminated levels: `V` by slots, as [`quadratic_forms`] takes it.
    Dense(Aligned),
    Any(Box<HighLeverage>),
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Slopes(pub(crate) Aligned);

impl Inverse {
    /// From the inverse on these slots of a row of this width.
    pub(crate) fn dense(inverse: &Matrix, slots: &[usize], width: usize) -> Self {
        let mut upper = Aligned::zeros(width * width);
        for (values, &other) in inverse.column_iter().zip(slots) {
            slots
                .iter()
                .zip(values)
                .for_each(|(&slot, value)| upper[slot.min(other) * width + slot.max(other)] += value);
        }
        Self::Dense(upper)
    }

    fn variances(&self, view: &View<'_>, block: &Block<'_>) -> Vec<f64> {
        let upper = match self {
            Self::Any(leverage) => return leverage.variances(view, block),
            Self::Dense(upper) => upper,
        };
        let (mut variances, mut entries, width) = (vec![0.0; block.len()], Vec::new(), view.scaling.width());
        if let Some(rows) = block.dense() {
            quadratic_forms(upper, rows, &mut variances);
            return variances;
        }
        for (row, variance) in variances.iter_mut().enumerate() {
            entries.clear();
            block.row(row).for_each(|slot, value| entries.extend((value != 0.0).then_some((slot, value))));
            entries.sort_unstable_by_key(|&(slot, _)| slot);
            for (index, &(slot, value)) in entries.iter().enumerate() {
                let line = &upper[slot * width..][..width];
                *variance += value * entries[index..].iter().map(|&(other, own)| line[other] * own).sum::<f64>();
            }
        }
        variances
    }
}

/// The slope from the differences to either side, or 0 where they disagree: a curvature that jumps there, as Huber's does, or that
/// ends at the edge of a domain.
fn slope(before: f64, here: f64, after: f64) -> f64 {
    let (left, right) = (here - before, after - here);
    if (left - right).abs() < (left + right).abs() { left.midpoint(right) } else { 0.0 }
}

impl DeterminantSlopes {
    /// The rows' information with one lane moved.
    fn information(&self, view: &View<'_>, block: &mut Block<'_>, lane: usize, by: f64) -> Vec<f64> {
        let eta = block.eta.clone();
        block.eta[lane..].iter_mut().step_by(view.predictors()).for_each(|own| *own += by);
        block.evaluate_with(view.smoothing, self.curvature);
        block.eta = eta;
        block.information.clone()
    }
}

impl Pass for DeterminantSlopes {
    type Answer = Slopes;

    fn empty(&self, view: &View<'_>) -> Slopes {
        Slopes(Aligned::zeros(view.theta.len()))
    }

    fn add(&self, view: &View<'_>, Slopes(sums): &mut Slopes, block: &mut Block<'_>) -> Result<()> {
        let (k, variances, here) =
            (view.predictors(), self.inverse.variances(view, block), self.information(view, block, 0, 0.0));
        for ((lane, &step), sums) in self.steps.iter().enumerate().zip(sums.chunks_exact_mut(view.scaling.width())) {
            let [before, after] = [-step, step].map(|by| self.information(view, block, lane, by));
            let trace = |row: usize| {
                (row * k * k..(row + 1) * k * k)
                    .map(|at| variances[at] * slope(before[at], here[at], after[at]))
                    .sum::<f64>()
            };
            let factors = Vec::from_iter((0..block.len()).map(|row| block.weights[row] * trace(row) / step));
            block.add_rows(lane, &factors, sums);
        }
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        view.theta.len()
    }
}

impl Merge for Slopes {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.0, &mut self.0);
    }
}
