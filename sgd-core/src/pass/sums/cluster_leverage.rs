//! How much of a term's variance comes from one cluster.

use fearless_simd::prelude::*;

use super::cluster_scores::TYPICAL_SIZE;
use super::{ClusterSums, RowMap};
use crate::Result;
use crate::numerics::simd::load;
use crate::numerics::{Aligned, vectorized};
use crate::pass::{Block, Pass, View};

/// Each cluster's share of each term's model-based variance.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ClusterLeverage {
    /// The influence of the gradient on the terms, in units of their standard errors.
    pub(crate) map: RowMap,
    pub(crate) shares: Shares,
}

/// Which shares to keep. All of them take a number for each cluster and term.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Shares {
    All,
    /// For each cluster, their sum over the terms.
    Summed,
    /// Those of the clusters with these rising labels.
    Of(Vec<u32>),
}

impl Pass for ClusterLeverage {
    type Answer = ClusterSums;

    fn empty(&self, _: &View<'_>) -> ClusterSums {
        ClusterSums::default()
    }

    fn add(&self, view: &View<'_>, sums: &mut ClusterSums, block: &mut Block<'_>) -> Result<()> {
        let (k, terms, padded) = (view.predictors(), self.map.size(), self.map.padded());
        let (mut influences, mut parts) = (Aligned::zeros(k * padded), Aligned::zeros(block.len() * padded));
        block.evaluate(view.smoothing);
        let is_wanted = |row: usize| match &self.shares {
            Shares::Of(labels) => block.weights[row] > 0.0 && labels.binary_search(&block.cluster(row)).is_ok(),
            _ => true,
        };
        vectorized!(simd => for (row, parts) in parts.chunks_exact_mut(padded).enumerate().filter(|(row, _)| is_wanted(*row)) {
            self.map.apply(simd, block, row, &mut influences);
            for a in 0..k {
                for b in 0..k {
                    let information = block.information[(row * k + a) * k + b];
                    let products = influences[a * padded..].as_chunks().0.iter().zip(influences[b * padded..].as_chunks().0);
                    for (part, (left, right)) in parts.as_chunks_mut().0.iter_mut().zip(products) {
                        (load(simd, left) * information).mul_add(load(simd, right), load(simd, part)).store_array(part);
                    }
                }
            }
        });
        match self.shares {
            Shares::All => sums.add_block(block, &parts, padded, terms),
            Shares::Summed => {
                let totals: Vec<f64> = parts.chunks_exact(padded).map(|own| own.iter().sum()).collect();
                sums.add_block(block, &totals, 1, 1);
            }
            Shares::Of(_) => (0..block.len())
                .filter(|&row| is_wanted(row))
                .for_each(|row| sums.add(block, row, &parts[row * padded..][..terms])),
        }
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        TYPICAL_SIZE
    }
}
