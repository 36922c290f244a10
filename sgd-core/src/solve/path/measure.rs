//! Scoring coefficients on held-out rows.

use crate::Error;
use crate::error::Result;
use crate::model::Smoothing;
use crate::solve::problem::{Problem, Selection};

/// What cross-validation scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Measure {
    /// The mean deviance, or twice the mean loss. For a coupled model such as Cox's it is Verweij and
    /// van Houwelingen's: the deviance of all rows less that of the training rows, per event.
    Deviance,
    /// The mean squared error on the scale of the response.
    Mse,
    /// The mean absolute error on the scale of the response.
    Mae,
    /// The share of rows whose class is predicted wrongly.
    ErrorRate,
    /// The area under the ROC curve, for two classes. Higher is better.
    Auc,
}

impl Measure {
    /// The name that output shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Deviance => "deviance",
            Self::Mse => "mse",
            Self::Mae => "mae",
            Self::ErrorRate => "error-rate",
            Self::Auc => "auc",
        }
    }

    /// The score of some rows, and their weight.
    pub(super) fn score(self, problem: &Problem<'_>, theta: &[f64], rows: &[usize]) -> Result<(f64, f64)> {
        let (k, mut sum, mut total, mut ranked) = (problem.predictors(), 0.0, 0.0, Vec::new());
        problem.for_each_block(Selection::Listed(rows), Some(theta), |block| {
            block.evaluate(Smoothing::Exact);
            for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                let (loss, local, eta) = (block.window.loss, block.local(row), &block.eta[row * k..][..k]);
                total += weight;
                if self == Self::Deviance {
                    sum += 2.0 * weight * (loss.saturated(local).unwrap_or(0.0) - block.log_likelihood[row]);
                    continue;
                }
                let target = loss.target(local).ok_or_else(|| {
                    Error::unsupported("this model's response is not a number, so only the deviance can score it")
                })?;
                let means = loss.means(eta);
                let errors = target.iter().zip(&means).map(|(target, mean)| target - mean);
                match self {
                    Self::Mse => sum += weight * errors.map(|error| error * error).sum::<f64>(),
                    Self::Mae => sum += weight * errors.map(f64::abs).sum::<f64>(),
                    Self::Auc => ranked.push((eta[0], weight * target[0], weight * (1.0 - target[0]))),
                    _ if means.len() == 1 => sum += weight * if means[0] > 0.5 { 1.0 - target[0] } else { target[0] },
                    _ => sum += weight * (1.0 - target[largest(&means)]),
                }
            }
            Ok(())
        })?;
        Ok((if self == Self::Auc { area_under_curve(ranked) } else { sum / total }, total))
    }
}

pub(super) fn largest(values: &[f64]) -> usize {
    (0..values.len()).rev().max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0)
}

/// From (score, weight as a success, weight as a failure). Ties count half.
fn area_under_curve(mut ranked: Vec<(f64, f64, f64)>) -> f64 {
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut area, mut successes, mut failures) = (0.0, 0.0, 0.0);
    for tied in ranked.chunk_by(|a, b| a.0 == b.0) {
        let (up, down) = tied.iter().fold((0.0, 0.0), |(up, down), row| (up + row.1, down + row.2));
        area += up * (failures + 0.5 * down);
        (successes, failures) = (successes + up, failures + down);
    }
    area / (successes * failures)
}
