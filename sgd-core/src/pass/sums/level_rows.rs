//! Which levels each row has.

use super::level_products::NO_LEVEL;
use crate::Result;
use crate::pass::{Block, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelRows {
    /// By slot, its number among the levels.
    numbers: Vec<u32>,
}

impl LevelRows {
    /// For the levels in these slots of rows of this width.
    pub(crate) fn new(slots: &[usize], width: usize) -> Self {
        let mut numbers = vec![NO_LEVEL; width];
        slots.iter().zip(0..).for_each(|(&slot, number)| numbers[slot] = number);
        Self { numbers }
    }

    /// The rows of an answer that have any of the levels.
    pub(crate) fn split(answer: &[u32]) -> Vec<&[u32]> {
        answer.split(|&number| number == NO_LEVEL).filter(|row| !row.is_empty()).collect()
    }
}

impl Pass for LevelRows {
    /// Each row's levels, and then a mark.
    type Answer = Vec<u32>;

    fn empty(&self, _: &View<'_>) -> Vec<u32> {
        Vec::new()
    }

    fn add(&self, _: &View<'_>, rows: &mut Vec<u32>, block: &mut Block<'_>) -> Result<()> {
        for (row, _) in block.weighted() {
            let has = |number: &u32, value: f64| *number != NO_LEVEL && value != 0.0;
            block.row(row).for_each(|slot, value| rows.extend(Some(self.numbers[slot]).filter(|own| has(own, value))));
            rows.push(NO_LEVEL);
        }
        Ok(())
    }
}
