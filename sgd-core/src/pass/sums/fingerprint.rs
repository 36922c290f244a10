//! Sums by which two fits can tell whether they had the same responses and weights.

use crate::Result;
use crate::model::{Properties, Smoothing};
use crate::numerics::random::{hash, uniform};
use crate::pass::{Block, Merge, Pass, View};

/// A linear predictor within the domain of every usual link.
pub(crate) const USUAL_PREDICTOR: f64 = 0.3;

/// What each row contributes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Fingerprint {
    /// Its score at a fixed predictor, which shows the model's parameters too.
    Scores,
    /// Its response, for a model whose parameters are estimated.
    Responses,
}

impl Fingerprint {
    pub(crate) fn of(model: &Properties) -> Self {
        if model.refreshes { Self::Responses } else { Self::Scores }
    }
}

#[derive(Copy, Default, PartialEq, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Checksums {
    /// Of the values and of their squares, which any order of the rows gives.
    pub(crate) unordered: [f64; 2],
    /// With a random multiplier for each position.
    pub(crate) ordered: f64,
    /// Of the values' sizes, which sets the rounding errors.
    pub(crate) size: f64,
}

impl Pass for Fingerprint {
    type Answer = Checksums;

    fn empty(&self, _: &View<'_>) -> Checksums {
        Checksums::default()
    }

    fn add(&self, view: &View<'_>, sums: &mut Checksums, block: &mut Block<'_>) -> Result<()> {
        let k = view.predictors();
        block.eta.fill(USUAL_PREDICTOR);
        block.evaluate(Smoothing::Exact);
        let mix = |values: &[f64]| values.iter().zip(1..).map(|(value, lane)| value / f64::from(lane)).sum::<f64>();
        for (row, weight) in block.weighted() {
            let value = match self {
                Self::Scores => mix(&block.score[row * k..][..k]),
                Self::Responses => block.window.loss.target(block.local(row)).map_or(0.0, |target| mix(&target)),
            };
            if (weight * value * value).is_finite() {
                let multiplier = uniform(hash(0, block.global(row) as u64));
                let (once, twice) = (weight * value, weight * value * value);
                sums.merge(Checksums { unordered: [once, twice], ordered: multiplier * once, size: once.abs() });
            }
        }
        Ok(())
    }
}

impl Merge for Checksums {
    fn merge(&mut self, later: Self) {
        self.unordered = [0, 1].map(|power| self.unordered[power] + later.unordered[power]);
        self.ordered += later.ordered;
        self.size += later.size;
    }
}
