//! The information of a design with large factors, in blocks that take O(rows + levels) memory.

use fearless_simd::prelude::*;

use super::Weighting;
use super::arrangement::{Arrangement, Entries};
use crate::Result;
use crate::data::Factor;
use crate::numerics::prefetch::prefetch_slice;
use crate::numerics::simd::{LANES, load, padded};
use crate::numerics::{Aligned, Gram, Links, Matrix, axpy, vectorized};
use crate::pass::{Block, CompactRows, Merge, Pass, Scaling, View};

/// The number of a slot that is no level of a large factor.
pub(super) const NO_LEVEL: u32 = u32::MAX;

/// For the design, or for a model with one lane.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelProducts {
    /// Of the other columns.
    arrangement: Arrangement,
    /// By slot, its number among the levels.
    numbers: Vec<u32>,
    levels: usize,
    /// The coded terms of a compact row that have such levels.
    large_terms: Vec<usize>,
    weighting: Weighting,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelSums {
    /// Of the other columns with each other, and for each level its products with them, both as they are arranged.
    columns: Gram,
    border: Aligned,
    /// Of each level with itself, and with another in the same row.
    diagonal: Vec<f64>,
    links: Links,
    #[cfg_attr(feature = "serde", serde(skip))]
    entries: Entries,
}

/// A matrix with the levels of large factors apart.
pub(crate) struct Blocks {
    /// The products of the other coefficients with each other, and for each level its padded products with them.
    pub(crate) dense: Matrix,
    pub(crate) border: Aligned,
    pub(crate) diagonal: Vec<f64>,
    pub(crate) links: Links,
}

impl LevelProducts {
    pub(crate) fn new(
        scaling: &Scaling,
        factors: &[Factor],
        columns: &[usize],
        levels: &[usize],
        weighting: Weighting,
    ) -> Self {
        let mut numbers = vec![NO_LEVEL; scaling.width()];
        levels.iter().zip(0..).for_each(|(&slot, number)| numbers[slot] = number);
        let is_large = |&term: &usize| numbers[factors[term].columns.clone()].iter().any(|&number| number != NO_LEVEL);
        let large_terms = (0..factors.len()).filter(is_large).collect();
        Self {
            arrangement: Arrangement::new(scaling, factors, columns),
            numbers,
            levels: levels.len(),
            large_terms,
            weighting,
        }
    }

    /// With the other columns in this order.
    pub(crate) fn blocks(&self, sums: LevelSums, columns: &[usize]) -> Blocks {
        let positions: Vec<usize> = columns.iter().filter_map(|&slot| self.arrangement.position(slot)).collect();
        let (size, width) = (positions.len(), padded(positions.len()));
        let mut border = Aligned::zeros(self.levels * width);
        for (out, arranged) in border.chunks_exact_mut(width).zip(sums.border.chunks_exact(self.arrangement.width())) {
            out.iter_mut().zip(&positions).for_each(|(out, &position)| *out = arranged[position]);
        }
        let dense = Matrix::from_fn(size, size, |i, j| sums.columns.get(positions[i], positions[j]));
        Blocks { dense, border, diagonal: sums.diagonal, links: sums.links }
    }

    /// The level of an entry, unless it has none or is 0.
    #[inline(always)]
    fn level(&self, (slot, value): (usize, f64)) -> Option<(u32, f64)> {
        (self.numbers[slot] != NO_LEVEL && value != 0.0).then_some((self.numbers[slot], value))
    }

    /// The plain way, for any rows.
    fn add_row(&self, sums: &mut LevelSums, block: &Block<'_>, row: usize, weight: f64) {
        self.arrangement.add_row(&mut sums.columns, block, row, weight, &mut sums.entries);
        let mut levels = Vec::new();
        block.row(row).for_each(|slot, value| levels.extend(self.level((slot, value))));
        for (index, &(level, value)) in levels.iter().enumerate() {
            sums.diagonal[level as usize] += weight * value * value;
            let border = &mut sums.border[level as usize * self.arrangement.width()..];
            sums.entries.row.iter().for_each(|&(at, other)| border[at] += weight * value * other);
            levels[..index].iter().for_each(|&(other, own)| sums.links.push(level, other, weight * value * own));
        }
    }

    /// The quick way, a term at a time.
    fn add_compact(&self, sums: &mut LevelSums, rows: &CompactRows<'_>, weights: &[f64]) {
        self.arrangement.add_compact(&mut sums.columns, rows, weights, &mut sums.entries);
        let mut earlier: Vec<Vec<(u32, f64)>> = Vec::new();
        for &term in &self.large_terms {
            // A row without a level adds 0 to the first.
            let levels: Vec<(u32, f64)> =
                rows.entries(term).take(weights.len()).map(|entry| self.level(entry).unwrap_or_default()).collect();
            self.add_border(sums, rows, &levels, weights);
            for others in &earlier {
                for ((&(level, value), &(other, own)), weight) in levels.iter().zip(others).zip(weights) {
                    if value * own != 0.0 {
                        sums.links.push(level, other, weight * value * own);
                    }
                }
            }
            earlier.push(levels);
        }
    }

    fn add_border(&self, sums: &mut LevelSums, rows: &CompactRows<'_>, levels: &[(u32, f64)], weights: &[f64]) {
        let (plain, width, border) = (rows.plain(), self.arrangement.width(), &mut *sums.border);
        levels.iter().for_each(|&(level, _)| prefetch_slice(&border[level as usize * width..][..plain.width]));
        vectorized!(simd => for (row, (&(level, value), weight)) in levels.iter().zip(weights).enumerate() {
            sums.diagonal[level as usize] += weight * value * value;
            for (sum, first) in border[level as usize * width..][..plain.width].as_chunks_mut().0.iter_mut().zip((0..).step_by(LANES)) {
                load(simd, plain.lanes(row, first)).mul_add(weight * value, load(simd, sum)).store_array(sum);
            }
        });
        for term in &sums.entries.terms {
            for ((&(level, value), weight), (&at, other)) in
                levels.iter().zip(weights).zip(term.positions.iter().zip(&term.values))
            {
                border[level as usize * width + at as usize] += weight * value * other;
            }
        }
    }
}

impl Pass for LevelProducts {
    type Answer = LevelSums;

    fn empty(&self, _: &View<'_>) -> LevelSums {
        LevelSums {
            columns: Gram::new(self.arrangement.width()),
            border: Aligned::zeros(self.levels * self.arrangement.width()),
            diagonal: vec![0.0; self.levels],
            links: Links::default(),
            entries: Entries::default(),
        }
    }

    fn add(&self, view: &View<'_>, sums: &mut LevelSums, block: &mut Block<'_>) -> Result<()> {
        let mut weights = Vec::new();
        self.weighting.evaluate(block, view);
        self.weighting.factors(block, (0, 0), 1, &mut weights);
        match self.arrangement.compact(block) {
            Some(rows) => self.add_compact(sums, rows, &weights),
            None => weights.iter().enumerate().for_each(|(row, &weight)| self.add_row(sums, block, row, weight)),
        }
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        (self.levels + self.arrangement.width() / 2) * self.arrangement.width()
    }
}

impl Merge for LevelSums {
    fn merge(&mut self, later: Self) {
        self.columns.merge(&later.columns);
        axpy(1.0, &later.border, &mut self.border);
        axpy(1.0, &later.diagonal, &mut self.diagonal);
        self.links.append(later.links);
    }
}
