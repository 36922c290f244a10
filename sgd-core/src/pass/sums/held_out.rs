//! Scoring coefficients on held-out rows, and the classes that folds are stratified by.

use crate::Error;
use crate::Result;
use crate::model::Smoothing;
use crate::pass::{Block, Merge, Pass, View};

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
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct HeldOut(pub(crate) Measure);

#[derive(Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct HeldOutSums {
    pub(crate) weight: f64,
    errors: f64,
    /// For the area under the curve: each row's predictor, and its weights as a success and as a failure.
    ranked: Vec<(f64, f64, f64)>,
}

impl HeldOutSums {
    /// The score times the weight.
    pub(crate) fn total(self, measure: Measure) -> f64 {
        if measure == Measure::Auc { self.weight * area_under_curve(self.ranked) } else { self.errors }
    }
}

impl Pass for HeldOut {
    type Answer = HeldOutSums;

    fn empty(&self, _: &View<'_>) -> HeldOutSums {
        HeldOutSums::default()
    }

    fn add(&self, view: &View<'_>, sums: &mut HeldOutSums, block: &mut Block<'_>) -> Result<()> {
        let (k, loss) = (view.predictors(), block.window.loss);
        block.evaluate(Smoothing::Exact);
        for (row, weight) in block.weighted() {
            let (local, eta) = (block.local(row), &block.eta[row * k..][..k]);
            sums.weight += weight;
            if self.0 == Measure::Deviance {
                sums.errors += 2.0 * weight * (loss.saturated(local).unwrap_or(0.0) - block.log_likelihood[row]);
                continue;
            }
            let target = loss.target(local).ok_or_else(|| {
                Error::unsupported("this model's response is not a number, so only the deviance can score it")
            })?;
            let means = loss.means(eta);
            let errors = target.iter().zip(&means).map(|(target, mean)| target - mean);
            match self.0 {
                Measure::Mse => sums.errors += weight * errors.map(|error| error * error).sum::<f64>(),
                Measure::Mae => sums.errors += weight * errors.map(f64::abs).sum::<f64>(),
                Measure::Auc => sums.ranked.push((eta[0], weight * target[0], weight * (1.0 - target[0]))),
                _ if means.len() == 1 => {
                    sums.errors += weight * if means[0] > 0.5 { 1.0 - target[0] } else { target[0] }
                }
                _ => sums.errors += weight * (1.0 - target[largest(&means)]),
            }
        }
        Ok(())
    }
}

impl Merge for HeldOutSums {
    fn merge(&mut self, later: Self) {
        self.weight += later.weight;
        self.errors += later.errors;
        self.ranked.merge(later.ranked);
    }
}

/// Each row's class, where its response is one.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Classes;

impl Pass for Classes {
    type Answer = Vec<Option<u32>>;

    fn empty(&self, _: &View<'_>) -> Self::Answer {
        Vec::new()
    }

    fn add(&self, _: &View<'_>, classes: &mut Self::Answer, block: &mut Block<'_>) -> Result<()> {
        let class = |row: usize| match block.window.loss.target(block.local(row))?[..] {
            ref shares if !shares.iter().all(|share| (0.0..=1.0).contains(share)) => None,
            [share] => Some(u32::from(share > 0.5)),
            ref shares => Some(largest(shares) as u32),
        };
        classes.extend((0..block.len()).map(class));
        Ok(())
    }
}

fn largest(values: &[f64]) -> usize {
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
