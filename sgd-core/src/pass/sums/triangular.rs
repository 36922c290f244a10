//! The QR factor of the weighted columns, for when their cross-products have too few digits.

use crate::Result;
use crate::numerics::Triangle;
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Triangular {
    pub(crate) slots: Vec<usize>,
}

impl Pass for Triangular {
    type Answer = Triangle;

    fn empty(&self, _: &View<'_>) -> Triangle {
        Triangle::new(self.slots.len())
    }

    fn add(&self, view: &View<'_>, triangle: &mut Triangle, block: &mut Block<'_>) -> Result<()> {
        let (mut zeros, mut rows) = (vec![0.0; view.scaling.width()], vec![0.0; block.len() * self.slots.len()]);
        for (row, chosen) in rows.chunks_exact_mut(self.slots.len()).enumerate() {
            block.row(row).gather(&self.slots, &mut zeros, chosen);
            let root = block.weights[row].sqrt();
            chosen.iter_mut().for_each(|value| *value *= root);
        }
        triangle.add(&mut rows);
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        self.slots.len().pow(2)
    }
}

impl Merge for Triangle {
    fn merge(&mut self, later: Self) {
        Triangle::merge(self, later);
    }
}
