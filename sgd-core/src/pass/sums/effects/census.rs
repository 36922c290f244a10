//! Which levels have rows, which share any, and the scales of the numbers that their effects multiply.

use std::sync::Arc;

use super::Effects;
use crate::Result;
use crate::numerics::grouped::pair;
use crate::numerics::{Triangle, axpy};
use crate::pass::{Block, Merge, Pass, View};

/// Repeated pairs are dropped once the list has at least this many, and has doubled since they last were.
const LEAST_TIDIED: usize = 1 << 22;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Census(pub(crate) Arc<Effects>);

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CensusSums {
    /// By set, the cases in each level.
    pub(crate) cases: Vec<Vec<f64>>,
    /// By set, the factor of the weighted numbers.
    pub(crate) triangles: Vec<Triangle>,
    /// Each [`pair`] of levels that share a row, at least once.
    pub(crate) pairs: Vec<u64>,
    tidy: usize,
}

impl CensusSums {
    fn drop_repeats(&mut self) {
        self.pairs.sort_unstable();
        self.pairs.dedup();
        self.tidy = self.pairs.len();
    }

    fn keep_short(&mut self) {
        if self.pairs.len() >= LEAST_TIDIED.max(2 * self.tidy) {
            self.drop_repeats();
        }
    }
}

impl Pass for Census {
    type Answer = CensusSums;

    fn empty(&self, _: &View<'_>) -> CensusSums {
        let sets = self.0.0.iter().map(|columns| &columns.set);
        let (cases, triangles) = sets.map(|set| (vec![0.0; set.levels], Triangle::new(set.effects))).unzip();
        CensusSums { cases, triangles, pairs: Vec::new(), tidy: 0 }
    }

    fn add(&self, _: &View<'_>, sums: &mut CensusSums, block: &mut Block<'_>) -> Result<()> {
        let (sets, mut weighted) = (self.0.read(block)?, Vec::new());
        for (index, set) in sets.iter().enumerate() {
            weighted.clear();
            for (row, (level, numbers)) in (0..block.len()).filter_map(|row| Some((row, set.row(row)?))) {
                sums.cases[index][level] += block.count(row);
                let root = block.weights[row].sqrt();
                weighted.extend(numbers.iter().map(|number| root * number));
                let later = sets[index + 1..].iter().filter_map(|later| later.entries(row).next());
                let own = set.columns.set.level(level).start;
                sums.pairs.extend(later.map(|(later, ..)| pair(own as u32, later as u32)));
            }
            sums.triangles[index].add(&mut weighted);
        }
        sums.keep_short();
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        self.0.size()
    }
}

impl Merge for CensusSums {
    fn merge(&mut self, later: Self) {
        self.cases.iter_mut().zip(&later.cases).for_each(|(own, later)| axpy(1.0, later, own));
        self.triangles.iter_mut().zip(later.triangles).for_each(|(own, later)| own.merge(later));
        self.pairs.extend(later.pairs);
        self.tidy += later.tidy;
        self.keep_short();
    }

    #[cfg(feature = "serde")]
    fn condense(&mut self) {
        self.drop_repeats();
    }
}
