//! Choosing the scale of the rates from a sample.

use crate::error::Result;
use crate::method::Update;
use crate::numerics::dot;
use crate::rate::Calibration;
use crate::solve::problem::{Problem, Selection, Weighting};

/// Means and maxima over rows, with weights scaled to a mean of 1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stiffness {
    pub(super) rows: f64,
    pub(super) mean_weight: f64,
    /// The mean of curvature times squared norm, and the largest.
    pub(super) mean: f64,
    pub(super) max: f64,
    /// The largest move of a predictor at a rate of 1.
    max_move: f64,
    mean_norm: f64,
    score_variance: f64,
}

impl Stiffness {
    pub(super) fn measure(problem: &mut Problem<'_>, theta: &[f64], rows: Selection<'_>) -> Result<Self> {
        problem.couple(theta)?;
        let (k, mut sums) = (problem.predictors(), Self::default());
        let mut max_norm = 0.0_f64;
        problem.for_each_block(rows, Some(theta), |block| {
            block.evaluate(problem.smoothing);
            for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                let norm = dot(block.row(row).values(), block.row(row).values());
                let curvature = block.information[row * k * k..][..k * k]
                    .iter()
                    .step_by(k + 1)
                    .fold(0.0, |largest, c| c.max(largest));
                let square: f64 = block.score[row * k..][..k].iter().map(|score| score * score).sum();
                sums.rows += 1.0;
                sums.mean_weight += weight;
                sums.mean += weight * curvature * norm;
                sums.max = sums.max.max(weight * curvature * norm);
                sums.max_move = sums.max_move.max(weight * square.sqrt() * norm);
                sums.mean_norm += weight * norm;
                sums.score_variance += weight * square;
                max_norm = max_norm.max(weight * norm);
            }
            Ok(())
        })?;
        let (weight, mean_weight) = (sums.mean_weight, sums.mean_weight / sums.rows);
        let usable = |value: f64, otherwise: f64| if value > 0.0 && value.is_finite() { value } else { otherwise };
        let (mean_norm, score_variance) =
            (usable(sums.mean_norm / weight, 1.0), usable(sums.score_variance / weight, 1.0));
        let mean = usable(sums.mean / weight, mean_norm * score_variance.sqrt());
        // A row that is flat now may meet the usual curvature later.
        let max = usable(sums.max.max(max_norm * mean / mean_norm) / mean_weight, mean);
        Ok(Self {
            rows: sums.rows,
            mean_weight: usable(mean_weight, 1.0),
            mean,
            max,
            max_move: sums.max_move / mean_weight,
            mean_norm,
            score_variance,
        })
    }

    /// A distance in the linear predictor over which the score changes by about its own size.
    pub(super) fn reach(&self) -> f64 {
        self.score_variance.sqrt() * self.mean_norm / self.mean
    }

    pub(super) fn calibration(
        &self,
        problem: &mut Problem<'_>,
        theta: &[f64],
        rows: Selection<'_>,
        update: Update,
        scale: f64,
    ) -> Result<Calibration> {
        let slots = problem.scaling.slots();
        let dimension = slots.len().max(1);
        let curvature = self.mean / dimension as f64;
        let mut eigenvalues = Vec::new();
        if (1..=256).contains(&(slots.len() * problem.predictors())) {
            let rows = if problem.is_coupled() { Selection::All } else { rows };
            let information =
                problem.cross_products(theta, &slots, Weighting::PositiveInformation, rows)? / problem.survey.weight;
            // Rounded, because a stream and a file reach this sum through different totals.
            let information = information.map(|value| f64::from((value / curvature) as f32));
            if information.iter().all(|value| value.is_finite()) {
                eigenvalues.extend(
                    information
                        .symmetric_eigenvalues()
                        .iter()
                        .filter(|&&value| value > 1e-5)
                        .map(|value| value * curvature),
                );
                eigenvalues.sort_by(f64::total_cmp);
            }
        }
        let mut initial = 0.5 / self.mean;
        if update.has_explicit() {
            // An explicit step must not overshoot the stiffest row, nor throw an exponential far out.
            let growth = problem.properties.smoothness.unwrap_or(0.0);
            initial = (0.5 * initial).min(1.0 / self.max).min(2.0 / (growth * self.max_move));
        }
        // At a corner the iterates' noise costs its size and not its square, so the whole schedule is lower.
        let pace = if problem.survey.has_kink { 0.25 } else { 1.0 };
        Ok(Calibration {
            initial: pace * initial,
            decay: curvature / (4.0 * pace),
            scale,
            curvature,
            score_variance: self.score_variance,
            mean_square: self.mean_norm / dimension as f64,
            dimension,
            eigenvalues,
            averaged: update.averaged,
            rows: None,
        })
    }
}
