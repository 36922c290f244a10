//! How sharply the rows' log-likelihoods bend, which bounds the rates of the stochastic methods.

use crate::Result;
use crate::numerics::dot;
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stiffness;

/// Weighted sums and maxima over rows. A row's stiffness is its curvature times its squared length.
#[derive(Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct StiffnessSums {
    pub(crate) rows: f64,
    pub(crate) weight: f64,
    pub(crate) stiffness: f64,
    pub(crate) norms: f64,
    pub(crate) score_squares: f64,
    pub(crate) max_stiffness: f64,
    pub(crate) max_norm: f64,
    /// The largest move of a predictor at a rate of 1.
    pub(crate) max_move: f64,
}

impl Pass for Stiffness {
    type Answer = StiffnessSums;

    fn empty(&self, _: &View<'_>) -> StiffnessSums {
        StiffnessSums::default()
    }

    fn add(&self, view: &View<'_>, sums: &mut StiffnessSums, block: &mut Block<'_>) -> Result<()> {
        let k = view.predictors();
        block.evaluate(view.smoothing);
        for (row, weight) in block.weighted() {
            let norm = weight * dot(block.row(row).values(), block.row(row).values());
            let diagonal = block.information[row * k * k..][..k * k].iter().step_by(k + 1);
            let stiffness = norm * diagonal.fold(0.0, |largest, c| c.max(largest));
            let square: f64 = block.score[row * k..][..k].iter().map(|score| score * score).sum();
            sums.merge(StiffnessSums {
                rows: 1.0,
                weight,
                stiffness,
                norms: norm,
                score_squares: weight * square,
                max_stiffness: stiffness,
                max_norm: norm,
                max_move: square.sqrt() * norm,
            });
        }
        Ok(())
    }
}

impl Merge for StiffnessSums {
    fn merge(&mut self, later: Self) {
        self.rows += later.rows;
        self.weight += later.weight;
        self.stiffness += later.stiffness;
        self.norms += later.norms;
        self.score_squares += later.score_squares;
        self.max_stiffness = self.max_stiffness.max(later.max_stiffness);
        self.max_norm = self.max_norm.max(later.max_norm);
        self.max_move = self.max_move.max(later.max_move);
    }
}
