//! Rows as they are, for the few that a solver looks at itself.

use crate::Result;
use crate::pass::{Block, Pass, View};

/// It keeps every row, so ask it of a small sample.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Gather;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct GatheredRow {
    /// One for each slot.
    pub(crate) values: Vec<f64>,
    /// The first linear predictor, or `None` if the row has no weight.
    pub(crate) eta: Option<f64>,
}

impl Pass for Gather {
    type Answer = Vec<GatheredRow>;

    fn empty(&self, _: &View<'_>) -> Self::Answer {
        Vec::new()
    }

    fn add(&self, view: &View<'_>, rows: &mut Self::Answer, block: &mut Block<'_>) -> Result<()> {
        for row in 0..block.len() {
            let mut values = vec![0.0; view.scaling.width()];
            block.row(row).for_each(|slot, value| values[slot] = value);
            rows.push(GatheredRow {
                values,
                eta: (block.weights[row] > 0.0).then(|| block.eta[row * view.predictors()]),
            });
        }
        Ok(())
    }
}
