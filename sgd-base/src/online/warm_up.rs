//! The first rows of a model that is not concave.
//!
//! Far from the optimum its score may be nil, so these rows make a convex fit instead: Huber's regression of each row's own
//! best predictor, with a scale that follows the median residual.

use crate::{Model, Real};

/// The rows for each term, and at the least. The error falls by a constant factor with each few rows a term.
const ROWS_PER_TERM: u64 = 64;
const LEAST_ROWS: u64 = 256;

/// Residuals are clipped at this many median residuals, which is near Huber's usual 1.345 standard deviations.
const CLIP: f64 = 2.0;

/// The factor by which each row moves the scale towards its own residual.
const PACE: f64 = 1.1;

/// The share of a clipped residual that a typical row's step removes.
const SHARE: f64 = 0.5;

/// The rates of a predictor without a target. The first half of a warm-up can move it by 30, and the second, which is averaged,
/// is quieter.
const SEARCHING_RATE: f64 = 0.4;
const SETTLING_RATE: f64 = 0.1;

#[derive(Copy, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct WarmUp {
    /// The row that ends it.
    pub(super) end: u64,
    scale: f64,
}

impl WarmUp {
    /// A warm-up, if the score for this response rises anywhere near its best predictor.
    pub(super) fn if_needed<M: Model>(model: &M, y: &M::Response, terms: usize) -> Option<Self> {
        let center = model.start(y)?;
        let rises = |sign: f64| {
            let scores = (-12..24).map(|power| sign * model.score(center + sign * Real::powi(3.0, power), y));
            scores.clone().zip(scores.skip(1)).any(|(near, far)| far - near > 1e-6 * near.abs().max(far.abs()))
        };
        (rises(1.0) || rises(-1.0)).then(|| Self::new(terms))
    }

    pub(super) fn new(terms: usize) -> Self {
        Self { end: (ROWS_PER_TERM * terms as u64).max(LEAST_ROWS), scale: 0.0 }
    }

    /// The multiple of the direction to move by for a predictor that has no target, at this row of the warm-up.
    ///
    /// Such a predictor is a logarithm, a logit or a shape, whose unit is about 1. So a clipped score finds its magnitude.
    pub(super) fn step_by_score(&self, score: f64, count: u64, norm: f64, terms: usize) -> f64 {
        let rate = if count <= self.end / 2 { SEARCHING_RATE } else { SETTLING_RATE } / terms as f64;
        if score.is_nan() { 0.0 } else { score.clamp(-1.0, 1.0) * rate / (1.0 + rate * norm) }
    }

    /// The multiple of the direction to move by, for a row with this residual and this `x' C x`.
    pub(super) fn step(&mut self, residual: f64, norm: f64, terms: usize) -> f64 {
        if !residual.is_finite() {
            return 0.0;
        }
        self.scale = match self.scale {
            0.0 => residual.abs(),
            scale if residual.abs() > scale => scale * PACE,
            scale => scale / PACE,
        };
        let rate = SHARE / (1.0 - SHARE) / terms as f64;
        residual.clamp(-CLIP * self.scale, CLIP * self.scale) * rate / (1.0 + rate * norm)
    }
}
