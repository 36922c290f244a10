//! The information of a design with large factors, in blocks that take O(rows + levels) memory.

use super::Weighting;
use super::cross_products::insert_in_order;
use crate::error::Result;
use crate::numerics::simd::{LANES, axpy_with};
use crate::numerics::{Aligned, Gram, Link, axpy, vectorized};
use crate::pass::{Block, Merge, Pass, Scaling, View};

/// Up to so many other columns are quicker as dense rows.
const FEW_COLUMNS: usize = 32;

/// What a slot is: one of the other columns, one of the levels, or left out.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Role {
    Column(u32),
    Level(u32),
    Unused,
}

/// For a model with one predictor. The weighting is that of the design, or of an information.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelProducts {
    roles: Vec<Role>,
    width: usize,
    levels: usize,
    weighting: Weighting,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelSums {
    /// Of the other columns with each other.
    pub(crate) columns: Gram,
    /// For each level, its padded products with those columns.
    pub(crate) border: Aligned,
    /// Of each level with itself, and with another in the same row.
    pub(crate) diagonal: Vec<f64>,
    pub(crate) links: Vec<Vec<Link>>,
}

impl LevelProducts {
    pub(crate) fn new(scaling: &Scaling, columns: &[usize], levels: &[usize], weighting: Weighting) -> Self {
        let mut roles = vec![Role::Unused; scaling.width()];
        columns.iter().zip(0..).for_each(|(&slot, at)| roles[slot] = Role::Column(at));
        levels.iter().zip(0..).for_each(|(&slot, at)| roles[slot] = Role::Level(at));
        Self { roles, width: columns.len().max(1).next_multiple_of(LANES), levels: levels.len(), weighting }
    }

    /// Adds a row's products among levels, and leaves its levels in `levels`. `column` gets its other entries.
    #[inline(always)]
    fn split(
        &self,
        (block, row, weight): (&Block<'_>, usize, f64),
        (diagonal, links): (&mut [f64], &mut Vec<Link>),
        levels: &mut Vec<(u32, f64)>,
        mut column: impl FnMut(usize, f64),
    ) {
        levels.clear();
        block.row(row).for_each(
            #[inline(always)]
            |slot, value| match self.roles[slot] {
                Role::Column(at) => column(at as usize, value),
                Role::Level(at) if value != 0.0 => {
                    diagonal[at as usize] += weight * value * value;
                    for &(other, weighted) in levels.iter() {
                        links.push(Link { low: at.min(other), high: at.max(other), value: weighted * value });
                    }
                    levels.push((at, weight * value));
                }
                _ => {}
            },
        );
    }
}

impl Pass for LevelProducts {
    type Answer = LevelSums;

    fn empty(&self, _: &View<'_>) -> LevelSums {
        LevelSums {
            columns: Gram::new(self.width),
            border: Aligned::zeros(self.levels * self.width),
            diagonal: vec![0.0; self.levels],
            links: vec![Vec::new()],
        }
    }

    fn add(&self, view: &View<'_>, sums: &mut LevelSums, block: &mut Block<'_>) -> Result<()> {
        let mut weights = block.weights.clone();
        if let Weighting::Information(curvature) = self.weighting {
            block.evaluate_with(view.smoothing, curvature);
            weights.iter_mut().zip(&block.information).for_each(|(weight, information)| *weight *= information);
        }
        let (width, border, mut levels) = (self.width, &mut *sums.border, Vec::new());
        let (diagonal, links) = (&mut *sums.diagonal, &mut sums.links[0]);
        if width <= FEW_COLUMNS {
            let mut rows = Aligned::zeros(block.len() * width);
            vectorized!(simd => for (row, out) in rows.chunks_exact_mut(width).enumerate() {
                self.split((block, row, weights[row]), (diagonal, links), &mut levels, |at, value| out[at] = value);
                for &(level, weighted) in &levels {
                    axpy_with(simd, weighted, out, &mut border[level as usize * width..][..width]);
                }
            });
            sums.columns.add(&rows, &weights);
            return Ok(());
        }
        let mut entries = Vec::new();
        for (row, &weight) in weights.iter().enumerate() {
            entries.clear();
            self.split((block, row, weight), (diagonal, links), &mut levels, |at, value| {
                insert_in_order(&mut entries, (at, value))
            });
            for &(level, weighted) in &levels {
                entries.iter().for_each(|&(at, value)| border[level as usize * width + at] += weighted * value);
            }
            sums.columns.add_sparse(&entries, weight);
        }
        Ok(())
    }

    /// Adding to an answer is so dear that a part pays for its own much sooner than in other passes.
    fn size(&self, _: &View<'_>) -> usize {
        (self.levels + self.width / 2) * self.width / 4
    }
}

impl Merge for LevelSums {
    fn merge(&mut self, later: Self) {
        self.columns.merge(&later.columns);
        axpy(1.0, &later.border, &mut self.border);
        axpy(1.0, &later.diagonal, &mut self.diagonal);
        self.links.extend(later.links);
    }
}
