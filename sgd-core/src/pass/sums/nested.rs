//! Whether each level of a factor lies within one cluster.

use std::ops::Range;

use crate::Result;
use crate::pass::{Block, Merge, Pass, View};

/// For the factor whose dummies are these columns.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Nested(pub(crate) Range<usize>);

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Homes {
    /// The cluster that each level was first met in. The reference level is the last.
    clusters: Vec<Option<u32>>,
    pub(crate) is_nested: bool,
}

impl Homes {
    fn add(&mut self, level: usize, cluster: u32) {
        self.is_nested &= *self.clusters[level].get_or_insert(cluster) == cluster;
    }
}

impl Pass for Nested {
    type Answer = Homes;

    fn empty(&self, _: &View<'_>) -> Homes {
        Homes { clusters: vec![None; self.0.len() + 1], is_nested: true }
    }

    fn add(&self, _: &View<'_>, homes: &mut Homes, block: &mut Block<'_>) -> Result<()> {
        for (row, _) in block.weighted() {
            let mut entries = block.window.entries(block.span.start + row);
            let dummy = entries.find(|(column, value)| self.0.contains(column) && *value != 0.0);
            homes.add(dummy.map_or(self.0.end, |(column, _)| column) - self.0.start, block.cluster(row));
        }
        Ok(())
    }
}

impl Merge for Homes {
    fn merge(&mut self, later: Self) {
        self.is_nested &= later.is_nested;
        later
            .clusters
            .into_iter()
            .enumerate()
            .for_each(|(level, own)| own.into_iter().for_each(|own| self.add(level, own)));
    }
}
