//! A linear map from the coefficients to a few numbers, and the rows' scores in those.
//!
//! With several lanes, projecting out the levels leaves each lane a row of its own, which no [`Scaling`](crate::pass::Scaling)
//! can give. The sums of a sandwich go through this map instead.

use fearless_simd::Simd;

use super::{ClusterSums, Weighting};
use crate::Result;
use crate::numerics::simd::{axpy_with, padded};
use crate::numerics::{Aligned, Gram, Matrix, vectorized};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct RowMap {
    size: usize,
    /// For each place of a coefficient vector, the padded image of a unit gradient there.
    images: Aligned,
}

impl RowMap {
    /// From places of a vector of this dimension with their images, which have this size. All other places have 0.
    pub(crate) fn new<I: IntoIterator<Item = f64>>(
        dimension: usize,
        size: usize,
        images: impl IntoIterator<Item = (usize, I)>,
    ) -> Self {
        let mut map = Self { size, images: Aligned::zeros(dimension * padded(size)) };
        let padded = map.padded();
        for (place, image) in images {
            map.images[place * padded..][..size].iter_mut().zip(image).for_each(|(out, value)| *out = value);
        }
        map
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn padded(&self) -> usize {
        padded(self.size)
    }

    /// This map, and then a matrix.
    pub(crate) fn then(&self, matrix: &Matrix) -> Self {
        let dimension = self.images.len() / self.padded();
        let images = nalgebra::DMatrixView::from_slice(&self.images, self.padded(), dimension);
        let mapped = matrix * images.rows(0, self.size);
        Self::new(dimension, matrix.nrows(), mapped.column_iter().map(|own| own.into_iter().copied()).enumerate())
    }

    /// Writes the padded image of a row's gradient at a unit score, for each lane in turn.
    #[inline(always)]
    pub(super) fn apply<S: Simd>(&self, simd: S, block: &Block<'_>, row: usize, out: &mut [f64]) {
        for (lane, out) in out.chunks_exact_mut(self.padded()).enumerate() {
            block.row(row).map_into(simd, &self.images[lane * block.scaling.width() * self.padded()..], out);
        }
    }
}

/// The meat of a sandwich in a map's numbers, over the rows or over their clusters.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MappedScores {
    pub(crate) map: RowMap,
    pub(crate) is_clustered: bool,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MappedSums {
    pub(crate) by_row: Gram,
    pub(crate) by_cluster: ClusterSums,
}

impl Pass for MappedScores {
    type Answer = MappedSums;

    fn empty(&self, _: &View<'_>) -> MappedSums {
        MappedSums { by_row: Gram::new(self.map.padded()), by_cluster: ClusterSums::default() }
    }

    fn add(&self, view: &View<'_>, sums: &mut MappedSums, block: &mut Block<'_>) -> Result<()> {
        Weighting::Scores.evaluate(block, view);
        let (k, padded) = (view.predictors(), self.map.padded());
        let (mut images, mut gradients) = (Aligned::zeros(k * padded), Aligned::zeros(block.len() * padded));
        vectorized!(simd => for (row, gradient) in gradients.chunks_exact_mut(padded).enumerate() {
            self.map.apply(simd, block, row, &mut images);
            for (image, &score) in images.chunks_exact(padded).zip(&block.score[row * k..]) {
                axpy_with(simd, score, image, gradient);
            }
        });
        if self.is_clustered {
            sums.by_cluster.add_block(block, &gradients, padded, self.map.size);
        } else {
            let squares = (0..block.len()).map(|row| block.weights[row] * block.case_weight(row));
            sums.by_row.add(&gradients, &Vec::from_iter(squares));
        }
        Ok(())
    }
}

impl Merge for MappedSums {
    fn merge(&mut self, later: Self) {
        self.by_row.merge(&later.by_row);
        self.by_cluster.merge(later.by_cluster);
    }
}
