//! The least and the greatest of the rows' linear predictors.

use crate::Result;
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Extent {
    OfPredictors,
    /// Without the offsets: how far the coefficients, taken as a step, move the predictors.
    OfProducts,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Interval {
    pub(crate) least: f64,
    pub(crate) greatest: f64,
}

impl Interval {
    /// The greatest distance from 0.
    pub(crate) fn reach(&self) -> f64 {
        self.greatest.max(-self.least)
    }
}

impl Pass for Extent {
    type Answer = Interval;

    fn empty(&self, _: &View<'_>) -> Interval {
        Interval { least: f64::MAX, greatest: f64::MIN }
    }

    fn add(&self, view: &View<'_>, interval: &mut Interval, block: &mut Block<'_>) -> Result<()> {
        let k = view.predictors();
        for (row, _) in block.weighted() {
            for (predictor, eta) in block.eta[row * k..][..k].iter().enumerate() {
                let offset = if matches!(self, Self::OfProducts) { block.offset(row, predictor) } else { 0.0 };
                interval.merge(Interval { least: eta - offset, greatest: eta - offset });
            }
        }
        Ok(())
    }
}

impl Merge for Interval {
    fn merge(&mut self, later: Self) {
        self.least = self.least.min(later.least);
        self.greatest = self.greatest.max(later.greatest);
    }
}
