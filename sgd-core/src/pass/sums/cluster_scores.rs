//! Each cluster's part of the gradient, for the meat of a clustered sandwich.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::numerics::{Matrix, OuterSum, axpy};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ClusterScores {
    pub(crate) slots: Vec<usize>,
}

/// By label, in the order of a matrix: a slot's predictors are neighbours.
#[derive(Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ClusterSums(BTreeMap<u32, Vec<f64>>);

impl ClusterScores {
    /// Calls `each(row, influence)` with the unweighted gradient of each of an evaluated block's rows.
    pub(crate) fn for_each_influence(&self, block: &Block<'_>, width: usize, mut each: impl FnMut(usize, &mut [f64])) {
        let k = block.score.len() / block.len();
        let (mut zeros, mut x) = (vec![0.0; width], vec![0.0; self.slots.len()]);
        let mut influence = vec![0.0; self.slots.len() * k];
        for (row, _) in block.weighted() {
            block.row(row).gather(&self.slots, &mut zeros, &mut x);
            for (influence, x) in influence.chunks_exact_mut(k).zip(&x) {
                influence.iter_mut().zip(&block.score[row * k..]).for_each(|(out, score)| *out = score * x);
            }
            each(row, &mut influence);
        }
    }
}

impl ClusterSums {
    /// Adds a row's weighted influence to its cluster.
    pub(crate) fn add(&mut self, block: &Block<'_>, row: usize, influence: &[f64]) {
        let label = block.window.clusters.map_or(0, |labels| labels[block.local(row)]);
        axpy(block.weights[row], influence, self.0.entry(label).or_insert_with(|| vec![0.0; influence.len()]));
    }

    /// The number of clusters.
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn sums(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.0.values().map(Vec::as_slice)
    }

    /// The sum of the clusters' outer products.
    pub(crate) fn meat(&self) -> Matrix {
        let mut meat = OuterSum::new(self.0.values().next().map_or(0, Vec::len));
        self.0.values().for_each(|sum| meat.add(sum, 1.0));
        meat.into_matrix()
    }
}

impl Pass for ClusterScores {
    type Answer = ClusterSums;

    fn empty(&self, _: &View<'_>) -> ClusterSums {
        ClusterSums::default()
    }

    fn add(&self, view: &View<'_>, sums: &mut ClusterSums, block: &mut Block<'_>) -> Result<()> {
        block.evaluate(view.smoothing);
        self.for_each_influence(block, view.scaling.width(), |row, influence| sums.add(block, row, influence));
        Ok(())
    }
}

impl Merge for ClusterSums {
    fn merge(&mut self, later: Self) {
        for (label, sum) in later.0 {
            self.0.entry(label).and_modify(|own| axpy(1.0, &sum, own)).or_insert(sum);
        }
    }
}
