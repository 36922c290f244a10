//! Each cluster's part of the gradient, where a cluster has few of many columns: O(entries) memory in place of
//! O(clusters x columns).

use crate::Result;
use crate::numerics::{Matrix, OuterSum};
use crate::pass::{Block, Merge, Pass, Scaling, View};

/// The position of a coefficient that is not in the matrix.
const ABSENT: u32 = u32::MAX;

/// Fewer entries are not worth sorting yet.
const LEAST_UNSORTED: usize = 1 << 16;

/// A cluster with more than one coefficient in so many goes to the dense kernel, which is that much quicker a number.
const DENSE_ONE_IN: usize = 4;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SparseClusterScores {
    /// By place in a coefficient vector, its row in the matrix.
    positions: Vec<u32>,
    size: usize,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SparseClusterSums {
    /// A cluster's label, a row of the matrix, and a part of their sum. Every cluster has an entry at [`ABSENT`].
    entries: Vec<(u32, u32, f64)>,
    /// How many entries there were when they were last combined.
    combined: usize,
    size: usize,
}

impl SparseClusterScores {
    /// For the free coefficients of these slots.
    pub(crate) fn new(scaling: &Scaling, slots: &[usize], predictors: usize) -> Self {
        let (free, mut positions) = (scaling.free(slots, predictors), vec![ABSENT; predictors * scaling.width()]);
        free.iter().zip(0..).for_each(|((slot, predictor), row)| positions[predictor * scaling.width() + slot] = row);
        Self { positions, size: free.len() }
    }
}

impl SparseClusterSums {
    /// Leaves one entry for each cluster and row of the matrix, in that order.
    fn combine(&mut self) {
        self.entries.sort_by_key(|&(label, position, _)| (label, position));
        self.entries.dedup_by(|later, first| {
            let is_same = (later.0, later.1) == (first.0, first.1);
            first.2 += if is_same { later.2 } else { 0.0 };
            is_same
        });
        self.combined = self.entries.len();
    }

    /// The sum of the clusters' outer products, and their labels.
    pub(crate) fn meat(mut self) -> (Matrix, Vec<u32>) {
        self.combine();
        let (mut sparse, mut dense) = (Matrix::zeros(self.size, self.size), OuterSum::new(self.size));
        let mut clusters = Vec::new();
        for own in self.entries.chunk_by(|a, b| a.0 == b.0) {
            clusters.push(own[0].0);
            let own = &own[..own.len() - 1];
            if DENSE_ONE_IN * own.len() > self.size {
                let mut score = vec![0.0; self.size];
                own.iter().for_each(|&(_, position, sum)| score[position as usize] = sum);
                dense.add(&score, 1.0);
                continue;
            }
            for &(_, column, right) in own {
                own.iter().for_each(|&(_, row, left)| sparse[(row as usize, column as usize)] += left * right);
            }
        }
        (sparse + dense.into_matrix(), clusters)
    }
}

impl Pass for SparseClusterScores {
    type Answer = SparseClusterSums;

    fn empty(&self, _: &View<'_>) -> SparseClusterSums {
        SparseClusterSums { entries: Vec::new(), combined: 0, size: self.size }
    }

    fn add(&self, view: &View<'_>, sums: &mut SparseClusterSums, block: &mut Block<'_>) -> Result<()> {
        let k = view.predictors();
        block.evaluate(view.smoothing);
        for (row, weight) in block.weighted() {
            let label = block.cluster(row);
            sums.entries.push((label, ABSENT, 0.0));
            for (score, positions) in
                block.score[row * k..].iter().zip(self.positions.chunks_exact(view.scaling.width()))
            {
                block.row(row).for_each(|slot, value| {
                    if value != 0.0 && positions[slot] != ABSENT {
                        sums.entries.push((label, positions[slot], weight * score * value));
                    }
                });
            }
        }
        if sums.entries.len() > 2 * sums.combined + LEAST_UNSORTED {
            sums.combine();
        }
        Ok(())
    }
}

impl Merge for SparseClusterSums {
    fn merge(&mut self, later: Self) {
        self.entries.extend(later.entries);
        self.combine();
    }

    #[cfg(feature = "serde")]
    fn condense(&mut self) {
        self.combine();
    }
}
