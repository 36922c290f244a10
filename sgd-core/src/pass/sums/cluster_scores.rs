//! Each cluster's part of the gradient, for the meat of a clustered sandwich.

use std::collections::BTreeMap;

use crate::Result;
use crate::numerics::prefetch::prefetch_slice;
use crate::numerics::{Matrix, OuterSum, axpy};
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
    /// Calls `each(row, influence)` with the unweighted gradient of each of an evaluated block's rows that has a weight.
    pub(crate) fn for_each_influence(&self, block: &Block<'_>, width: usize, mut each: impl FnMut(usize, &mut [f64])) {
        let mut influences = self.influences(block, width);
        let length = influences.len() / block.len();
        block.weighted().for_each(|(row, _)| each(row, &mut influences[row * length..][..length]));
    }

    /// Those of all its rows, one after another.
    fn influences(&self, block: &Block<'_>, width: usize) -> Vec<f64> {
        let (k, slots) = (block.score.len() / block.len(), self.slots.len());
        let (mut zeros, mut x) = (vec![0.0; width], vec![0.0; block.len() * slots]);
        x.chunks_exact_mut(slots.max(1))
            .enumerate()
            .for_each(|(row, x)| block.row(row).gather(&self.slots, &mut zeros, x));
        let mut influences = vec![0.0; x.len() * k];
        for (at, score) in block.score.iter().enumerate().filter(|_| slots > 0) {
            let (row, lane) = if k == 1 { (at, 0) } else { (at / k, at % k) };
            let outs = influences[row * slots * k + lane..].iter_mut().step_by(k);
            outs.zip(&x[row * slots..][..slots]).for_each(|(out, x)| *out = score * x);
        }
        influences
    }
}

impl ClusterSums {
    /// Adds a row's weighted influence to its cluster.
    pub(crate) fn add(&mut self, block: &Block<'_>, row: usize, influence: &[f64]) {
        self.add_to(block.cluster(row), block.weights[row], influence);
    }

    /// Adds the influences of all of a block's rows, which are `stride` apart and of this length.
    pub(super) fn add_block(&mut self, block: &Block<'_>, influences: &[f64], stride: usize, length: usize) {
        // Short loops let the processor wait for many scattered reads at once.
        let starts: Vec<usize> = block.weighted().map(|(row, _)| self.start(block.cluster(row), length)).collect();
        starts.iter().for_each(|&start| prefetch_slice(&self.sums[start..][..length]));
        for ((row, weight), start) in block.weighted().zip(starts) {
            let sums = self.sums[start..][..length].iter_mut();
            sums.zip(&influences[row * stride..]).for_each(|(sum, value)| *sum += weight * value);
        }
    }

    fn add_to(&mut self, label: u32, weight: f64, values: &[f64]) {
        let start = self.start(label, values.len());
        self.sums[start..].iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
    }

    /// Where a cluster's sums start. They are made if it is new.
    #[inline]
    fn start(&mut self, label: u32, length: usize) -> usize {
        let position = self.positions.entry(label);
        if *position == 0 {
            self.labels.push(label);
            self.sums.resize(self.sums.len() + length, 0.0);
            *position = self.labels.len() as u32;
        }
        (*position - 1) as usize * length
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

    /// Each cluster's label, in the order of the [`sums`](Self::sums).
    pub(crate) fn labels(&self) -> &[u32] {
        &self.labels
    }

    /// The sum of the clusters' outer products.
    pub(crate) fn meat(&self) -> Matrix {
        let mut meat = OuterSum::new(self.width());
        self.sums().for_each(|sum| meat.add(sum, 1.0));
        meat.into_matrix()
    }

    /// The same with the products of clusters whose labels are up to `lags` apart in their order, under Bartlett's weights. Those
    /// are the outer products of the moving sums of `lags + 1` clusters, over that number.
    pub(crate) fn meat_with_lags(&self, lags: usize) -> Matrix {
        let mut in_order = Vec::from_iter(self.labels.iter().zip(self.sums()));
        in_order.sort_unstable_by_key(|&(label, _)| label);
        let (mut meat, mut window) = (OuterSum::new(self.width()), vec![0.0; self.width()]);
        for end in 0..self.len() + lags {
            for (sign, at) in [(1.0, Some(end)), (-1.0, end.checked_sub(lags + 1))] {
                at.and_then(|at| in_order.get(at)).into_iter().for_each(|(_, sum)| axpy(sign, sum, &mut window));
            }
            meat.add(&window, 1.0 / (lags + 1) as f64);
        }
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
        let length = self.slots.len() * view.predictors();
        sums.add_block(block, &self.influences(block, view.scaling.width()), length, length);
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
