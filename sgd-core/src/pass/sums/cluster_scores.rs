//! Each cluster's part of the gradient, for the meat of a clustered sandwich.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::numerics::{Matrix, OuterSum};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ClusterScores {
    pub(crate) slots: Vec<usize>,
}

/// About how many numbers the sums of many clusters hold. How many there are is not known beforehand.
pub(super) const TYPICAL_SIZE: usize = 200_000;

/// Labels below this are looked up in a table, since a search would cost more than all else that is done with a row.
const TABULATED: u32 = 1 << 22;

/// One more than each label's position, or 0 for one that has not been met.
#[derive(Default, Clone, Debug)]
struct Positions {
    table: Vec<u32>,
    others: BTreeMap<u32, u32>,
}

impl Positions {
    #[inline]
    fn entry(&mut self, label: u32) -> &mut u32 {
        if label >= TABULATED {
            return self.others.entry(label).or_default();
        }
        if self.table.len() <= label as usize {
            self.table.resize(label as usize + 1, 0);
        }
        &mut self.table[label as usize]
    }
}

/// For each cluster as it was met, sums in the order of a matrix: a slot's predictors are neighbours.
#[derive(Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ClusterSums {
    labels: Vec<u32>,
    sums: Vec<f64>,
    /// It is rebuilt after a journey.
    #[cfg_attr(feature = "serde", serde(skip))]
    positions: Positions,
}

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
        self.add_to(label, block.weights[row], influence);
    }

    #[inline]
    fn add_to(&mut self, label: u32, weight: f64, values: &[f64]) {
        let position = self.positions.entry(label);
        if *position == 0 {
            self.labels.push(label);
            self.sums.resize(self.sums.len() + values.len(), 0.0);
            *position = self.labels.len() as u32;
        }
        let sums = &mut self.sums[(*position - 1) as usize * values.len()..];
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
    }

    /// The number of clusters.
    pub(crate) fn len(&self) -> usize {
        self.labels.len()
    }

    fn width(&self) -> usize {
        self.sums.len() / self.len().max(1)
    }

    pub(crate) fn sums(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.sums.chunks_exact(self.width().max(1))
    }

    /// The sum of the clusters' outer products.
    pub(crate) fn meat(&self) -> Matrix {
        let mut meat = OuterSum::new(self.width());
        self.sums().for_each(|sum| meat.add(sum, 1.0));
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

    fn size(&self, _: &View<'_>) -> usize {
        TYPICAL_SIZE
    }
}

impl Merge for ClusterSums {
    fn merge(&mut self, later: Self) {
        self.labels.iter().zip(1..).for_each(|(&label, position)| *self.positions.entry(label) = position);
        later.labels.iter().zip(later.sums()).for_each(|(&label, sums)| self.add_to(label, 1.0, sums));
    }
}
