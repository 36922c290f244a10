//! `x' V x` for each row of a block. The slots that most rows have go through a dense kernel, and the others one by one.

use crate::data::Factor;
use crate::numerics::simd::padded;
use crate::numerics::{Aligned, Matrix, dot, quadratic_forms};
use crate::pass::{Block, Scaling};

const ABSENT: usize = usize::MAX;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct QuadraticForm {
    /// By slot, its position. Those of the common slots are below `width`, and for dense rows they are the slots themselves.
    positions: Vec<usize>,
    width: usize,
    /// The common slots' block, as [`quadratic_forms`] takes it.
    upper: Aligned,
    /// For each other slot, its row of `V` by positions.
    rare: Vec<Vec<f64>>,
}

impl QuadraticForm {
    /// From a symmetric matrix on these slots, for rows that have these factors.
    pub(crate) fn new(matrix: &Matrix, slots: &[usize], scaling: &Scaling, factors: &[Factor]) -> Self {
        let is_common =
            |slot: &usize| !factors.is_empty() && !factors.iter().any(|factor| factor.columns.contains(slot));
        let (common, rare): (Vec<usize>, Vec<usize>) = match scaling.is_sparse() {
            true => slots.iter().copied().partition(is_common),
            false => ((0..scaling.width()).collect(), Vec::new()),
        };
        let (width, mut positions) = (padded(common.len()), vec![ABSENT; scaling.width()]);
        let numbered = common.iter().zip(0..).chain(rare.iter().zip(width..));
        numbered.for_each(|(&slot, position)| positions[slot] = position);
        let (mut upper, mut rare) = (Aligned::zeros(width * width), vec![vec![0.0; width + rare.len()]; rare.len()]);
        for (values, own) in matrix.column_iter().zip(slots.iter().map(|&slot| positions[slot])) {
            for (other, value) in slots.iter().map(|&slot| positions[slot]).zip(values) {
                match own.checked_sub(width) {
                    Some(row) => rare[row][other] = *value,
                    None if other < width => upper[own.min(other) * width + own.max(other)] += value,
                    None => {}
                }
            }
        }
        Self { positions, width, upper, rare }
    }

    pub(super) fn of_rows(&self, block: &Block<'_>) -> Vec<f64> {
        let mut forms = vec![0.0; block.len()];
        if let Some(rows) = block.dense() {
            quadratic_forms(&self.upper, rows, &mut forms);
            return forms;
        }
        let (mut common, mut entries) = (Aligned::zeros(block.len() * self.width), Vec::new());
        let gather = |(row, common): (usize, &mut [f64])| {
            entries.clear();
            block.row(row).for_each(|slot, value| match self.positions[slot] {
                at if at < self.width => common[at] += value,
                at => entries.extend((at != ABSENT).then_some((at, value))),
            });
            self.of_rare(&entries, common)
        };
        let of_rare = Vec::from_iter(common.chunks_exact_mut(self.width).enumerate().map(gather));
        quadratic_forms(&self.upper, &common, &mut forms);
        forms.into_iter().zip(of_rare).map(|(form, rest)| form + rest).collect()
    }

    /// The terms of a row's form that involve its entries at rare positions.
    fn of_rare(&self, entries: &[(usize, f64)], common: &[f64]) -> f64 {
        let term = |&(at, value): &(usize, f64)| {
            let line = &self.rare[at - self.width];
            value
                * (2.0 * dot(common, &line[..self.width])
                    + entries.iter().map(|&(other, own)| line[other] * own).sum::<f64>())
        };
        entries.iter().map(term).sum()
    }
}
