//! What a [`LevelBasis`](crate::pass::LevelBasis) is made from: which columns are stored in the same rows, and the QR
//! factor of each such group.

use crate::Result;
use crate::numerics::Triangle;
use crate::numerics::random::hash;
use crate::pass::{Block, Groups, Merge, Pass, View};

/// A checksum of the rows that store each column, and in the intercept's slot of all rows.
///
/// A row is known by its stored columns, so the checksums do not depend on the order of the rows or on their partitions.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Supports;

/// By slot. The checksum of a union of disjoint sets of rows is the wrapping sum of theirs.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SupportSums(pub(crate) Vec<u64>);

impl Pass for Supports {
    type Answer = SupportSums;

    fn empty(&self, view: &View<'_>) -> SupportSums {
        SupportSums(vec![0; view.scaling.width()])
    }

    fn add(&self, view: &View<'_>, SupportSums(sums): &mut SupportSums, block: &mut Block<'_>) -> Result<()> {
        for row in 0..block.len() {
            let columns = || block.stored(row).map(|(column, _)| column);
            let row = columns().fold(1, |checksum, column| hash(checksum, column as u64));
            columns().chain([view.scaling.columns()]).for_each(|slot| sums[slot] = sums[slot].wrapping_add(row));
        }
        Ok(())
    }
}

impl Merge for SupportSums {
    fn merge(&mut self, later: Self) {
        self.0.iter_mut().zip(later.0).for_each(|(sum, later)| *sum = sum.wrapping_add(later));
    }
}

/// For each group, the QR factor on its rows of a column of ones and its weighted, standardised columns.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct GroupTriangles(pub(crate) Groups);

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Triangles(pub(crate) Vec<Triangle>);

impl Pass for GroupTriangles {
    type Answer = Triangles;

    fn empty(&self, _: &View<'_>) -> Triangles {
        Triangles(self.0.all().iter().map(|group| Triangle::new(1 + group.slots.len())).collect())
    }

    fn add(&self, view: &View<'_>, Triangles(triangles): &mut Triangles, block: &mut Block<'_>) -> Result<()> {
        let (scaling, mut positions, mut own) = (&view.scaling, Vec::new(), Vec::new());
        for (row, weight) in block.weighted() {
            // A loaded compact row cannot tell a slope whose number is 0 from one that the row lacks.
            let (slots, values): (Vec<u32>, Vec<f64>) = block
                .stored(row)
                .map(|(column, value)| (column as u32, (value - scaling.center[column]) * scaling.factor[column]))
                .unzip();
            self.0.for_each_in(&slots, &mut positions, |index, positions| {
                let entries = std::iter::once(1.0).chain(positions.iter().map(|&at| values[at]));
                own.clear();
                own.extend(entries.map(|value| weight.sqrt() * value));
                triangles[index].add(&mut own);
            });
        }
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        // Merging two factors costs about as much as adding a row to each, several times over.
        self.0.all().iter().map(|group| (1 + group.slots.len()).pow(3)).sum()
    }
}

impl Merge for Triangles {
    fn merge(&mut self, later: Self) {
        self.0.iter_mut().zip(later.0).for_each(|(own, later)| own.merge(later));
    }
}
