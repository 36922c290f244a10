//! The information of a model with several lanes beside large factors, in the blocks of [`LevelProducts`](super::LevelProducts).
//!
//! A level has a coefficient in each predictor that has its factor, and each of those counts as a level of its own.

use super::Weighting;
use super::level_products::{Blocks, NO_LEVEL};
use crate::Result;
use crate::numerics::simd::padded;
use crate::numerics::{Aligned, Links, Matrix, axpy};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LaneProducts {
    /// By place: its number among the levels, or after those among the other coefficients.
    numbers: Vec<u32>,
    levels: Vec<usize>,
    others: usize,
    weighting: Weighting,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LaneSums {
    /// Each pair of the other coefficients is on one side of the diagonal or on the other.
    dense: Vec<f64>,
    border: Aligned,
    /// For each level, its products with its own slot in each lane up to its own.
    within: Vec<f64>,
    links: Links,
}

/// A row's entry for one coefficient.
#[derive(Clone, Copy)]
struct Entry {
    number: usize,
    slot: usize,
    lane: usize,
    value: f64,
}

impl LaneProducts {
    /// For the levels and the other coefficients at these places of a vector of this dimension.
    pub(crate) fn new(levels: &[usize], others: &[usize], dimension: usize, weighting: Weighting) -> Self {
        let mut numbers = vec![NO_LEVEL; dimension];
        levels.iter().chain(others).zip(0..).for_each(|(&place, number)| numbers[place] = number);
        Self { numbers, levels: levels.to_vec(), others: others.len(), weighting }
    }

    /// `width` is that of one lane's coefficients.
    pub(crate) fn blocks(&self, LaneSums { dense, border, within, mut links }: LaneSums, width: usize) -> Blocks {
        let (size, k) = (self.others, self.numbers.len() / width);
        let mut diagonal = Vec::with_capacity(self.levels.len());
        for ((&place, own), level) in self.levels.iter().zip(within.chunks_exact(k)).zip(0..) {
            let (lane, slot) = (place / width, place % width);
            diagonal.push(own[lane]);
            let earlier = self.numbers[slot..].iter().step_by(width).zip(&own[..lane]);
            for (&other, &value) in earlier.filter(|(other, _)| **other != NO_LEVEL) {
                links.push(level, other, value);
            }
        }
        let entry = |i: usize, j: usize| dense[i * size + j] + if i == j { 0.0 } else { dense[j * size + i] };
        Blocks { dense: Matrix::from_fn(size, size, entry), border, diagonal, links }
    }

    /// `information` is the row's, with its weight.
    fn add_row(&self, sums: &mut LaneSums, [levels, others]: &[Vec<Entry>; 2], information: &[f64], k: usize) {
        let product = |a: &Entry, b: &Entry| information[a.lane * k + b.lane] * a.value * b.value;
        for (index, a) in others.iter().enumerate() {
            let row = &mut sums.dense[a.number * self.others..];
            others[..=index].iter().for_each(|b| row[b.number] += product(a, b));
        }
        for (index, a) in levels.iter().enumerate() {
            let row = &mut sums.border[a.number * padded(self.others)..];
            others.iter().for_each(|b| row[b.number] += product(a, b));
            for b in &levels[..=index] {
                match a.slot == b.slot {
                    true => sums.within[a.number * k + b.lane] += product(a, b),
                    false => sums.links.push(a.number as u32, b.number as u32, product(a, b)),
                }
            }
        }
    }
}

impl Pass for LaneProducts {
    type Answer = LaneSums;

    fn empty(&self, view: &View<'_>) -> LaneSums {
        LaneSums {
            dense: vec![0.0; self.others.pow(2)],
            border: Aligned::zeros(self.levels.len() * padded(self.others)),
            within: vec![0.0; self.levels.len() * view.predictors()],
            links: Links::default(),
        }
    }

    fn add(&self, view: &View<'_>, sums: &mut LaneSums, block: &mut Block<'_>) -> Result<()> {
        self.weighting.evaluate(block, view);
        let (k, width, count) = (view.predictors(), view.scaling.width(), self.levels.len());
        let (mut entries, mut information) = ([Vec::new(), Vec::new()], vec![0.0; k * k]);
        let mut factors = vec![Vec::new(); k * k];
        for (pair, own) in factors.iter_mut().enumerate() {
            self.weighting.factors(block, (pair / k, pair % k), k, own);
        }
        for (row, _) in block.weighted() {
            entries.iter_mut().for_each(Vec::clear);
            block.row(row).for_each(|slot, value| {
                let numbers = self.numbers[slot..].iter().step_by(width).enumerate();
                for (lane, &number) in numbers.filter(|(_, number)| **number != NO_LEVEL && value != 0.0) {
                    let other = (number as usize).checked_sub(count);
                    let entry = Entry { number: other.unwrap_or(number as usize), slot, lane, value };
                    entries[usize::from(other.is_some())].push(entry);
                }
            });
            information.iter_mut().zip(&factors).for_each(|(out, own)| *out = own[row]);
            self.add_row(sums, &entries, &information, k);
        }
        Ok(())
    }

    fn size(&self, _: &View<'_>) -> usize {
        (self.levels.len() + self.others) * padded(self.others)
    }
}

impl Merge for LaneSums {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.dense, &mut self.dense);
        axpy(1.0, &later.border, &mut self.border);
        axpy(1.0, &later.within, &mut self.within);
        self.links.append(later.links);
    }
}
