//! Choosing the scale of the rates from a sample.

use crate::Result;
use crate::method::Update;
use crate::model::Curvature;
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::{self, StiffnessSums, Weighting};
use crate::rate::Calibration;

/// An implicit step sees the residual that is left after it, which biases an estimated scale in proportion to the rate.
/// Such a model starts from a pilot fit, and so can do with lower rates.
const JOINT_PACE: f64 = 0.2;

/// At a corner the iterates' noise costs its size and not its square, so the rates are lower.
const CORNER_PACE: f64 = 0.25;

/// Up to so many coefficients, the information's eigenvalues take no longer than the rest of a calibration.
const MAX_EIGENVALUES: usize = 256;

/// An eigenvalue of standardised columns below this is a direction that no run of any length would converge in.
const NULL_EIGENVALUE: f64 = 1e-5;

/// Means and maxima over rows, with weights scaled to a mean of 1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stiffness {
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
    pub(super) fn measure(objective: &Objective<'_>, theta: &[f64], rows: Selection<'_>) -> Result<Self> {
        let sums: StiffnessSums = objective.ask(sums::Stiffness, theta, rows)?;
        let mean_weight = sums.weight / sums.rows;
        let usable = |value: f64, otherwise: f64| if value > 0.0 && value.is_finite() { value } else { otherwise };
        let mean_norm = usable(sums.norms / sums.weight, 1.0);
        let score_variance = usable(sums.score_squares / sums.weight, 1.0);
        let mean = usable(sums.stiffness / sums.weight, mean_norm * score_variance.sqrt());
        // A row that is flat now may meet the usual curvature later.
        let max = usable(sums.max_stiffness.max(sums.max_norm * mean / mean_norm) / mean_weight, mean);
        let max_move = sums.max_move / mean_weight;
        Ok(Self { mean_weight: usable(mean_weight, 1.0), mean, max, max_move, mean_norm, score_variance })
    }

    /// A distance in the linear predictor over which the score changes by about its own size.
    pub(super) fn reach(&self) -> f64 {
        self.score_variance.sqrt() * self.mean_norm / self.mean
    }

    pub(super) fn calibration(
        &self,
        objective: &Objective<'_>,
        theta: &[f64],
        rows: Selection<'_>,
        update: Update,
        scale: f64,
    ) -> Result<Calibration> {
        let slots = objective.scaling().slots();
        let dimension = slots.len().max(1);
        let curvature = self.mean / dimension as f64;
        let mut eigenvalues = Vec::new();
        if (1..=MAX_EIGENVALUES).contains(&(slots.len() * objective.predictors())) {
            let (weighting, rows) = (Weighting::Absolute(Curvature::Expected), objective.sample(rows));
            let information = objective.cross_products(theta, &slots, weighting, rows)? / objective.survey().weight;
            // Rounded, because a stream and a file reach this sum through different totals.
            let information = information.map(|value| f64::from((value / curvature) as f32));
            if information.iter().all(|value| value.is_finite()) {
                eigenvalues.extend(
                    information
                        .symmetric_eigenvalues()
                        .iter()
                        .filter(|&&value| value > NULL_EIGENVALUE)
                        .map(|value| value * curvature),
                );
                eigenvalues.sort_by(f64::total_cmp);
            }
        }
        let mut initial = 0.5 / self.mean;
        if update.has_explicit() {
            // An explicit step must not overshoot the stiffest row, nor throw an exponential far out.
            let growth = objective.smoothness().unwrap_or(0.0);
            initial = (0.5 * initial).min(1.0 / self.max).min(2.0 / (growth * self.max_move));
        }
        let pace = if objective.has_row_curvature() { 1.0 } else { CORNER_PACE }
            * if objective.properties().is_joint { JOINT_PACE } else { 1.0 };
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
