//! Each level's log-likelihood at the nodes of a quadrature over its one effect.

use std::sync::Arc;

use super::Effects;
use crate::Result;
use crate::numerics::{Aligned, axpy};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct EffectNodes {
    pub(crate) effects: Arc<Effects>,
    /// A level's nodes are its mode plus its spread times each of the standard nodes.
    pub(crate) modes: Vec<f64>,
    pub(crate) spreads: Vec<f64>,
    pub(crate) nodes: Vec<f64>,
    /// The posterior probability of each level's nodes. Without them the fixed terms get no gradient.
    pub(crate) probabilities: Vec<f64>,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct NodeSums {
    /// For each level and node, the log-likelihood less that at the mode.
    pub(crate) rises: Vec<f64>,
    /// For each level and node, the slope in the effect.
    pub(crate) scores: Vec<f64>,
    /// The posterior mean of the fixed terms' gradient, less that at the modes.
    pub(crate) fixed: Aligned,
}

impl Pass for EffectNodes {
    type Answer = NodeSums;

    fn empty(&self, view: &View<'_>) -> NodeSums {
        let zeros = vec![0.0; self.modes.len() * self.nodes.len()];
        NodeSums { rises: zeros.clone(), scores: zeros, fixed: Aligned::zeros(view.theta.len()) }
    }

    fn add(&self, view: &View<'_>, sums: &mut NodeSums, block: &mut Block<'_>) -> Result<()> {
        let (sets, k) = (self.effects.predict(block, &self.modes)?, view.predictors());
        let entries = Vec::from_iter((0..block.len()).filter_map(|row| Some((row, sets[0].entries(row).next()?))));
        block.evaluate(view.smoothing);
        let (eta, values, scores) = (block.eta.clone(), block.log_likelihood.clone(), block.score.clone());
        let mut mean_changes = vec![0.0; scores.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            for &(row, (level, lane, number)) in &entries {
                block.eta[row * k + lane] = eta[row * k + lane] + number * self.spreads[level] * node;
            }
            block.evaluate(view.smoothing);
            for &(row, (level, lane, number)) in &entries {
                let (at, weight) = (level * self.nodes.len() + index, block.weights[row]);
                sums.rises[at] += weight * (block.log_likelihood[row] - values[row]);
                sums.scores[at] += weight * number * block.score[row * k + lane];
                // A node outside the model's support has no probability, and no score.
                let Some(probability) = self.probabilities.get(at).filter(|&&own| own > 0.0) else { continue };
                for own in row * k..(row + 1) * k {
                    mean_changes[own] += probability * (block.score[own] - scores[own]);
                }
            }
        }
        block.scores_mut().copy_from_slice(&mean_changes);
        block.add_gradient(&mut sums.fixed);
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        view.theta.len() + 2 * self.modes.len() * self.nodes.len()
    }
}

impl Merge for NodeSums {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.rises, &mut self.rises);
        axpy(1.0, &later.scores, &mut self.scores);
        axpy(1.0, &later.fixed, &mut self.fixed);
    }
}
