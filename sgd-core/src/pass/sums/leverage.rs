//! How much of a coefficient's information comes from one row.
//!
//! With `V` the inverse information, a row with predictors `X` and weighted information `I` has the leverage
//! `I X V X'`: a number between 0 and 1 for each linear predictor.

use std::collections::BTreeMap;

use nalgebra::DVector;

use super::RowMap;
use super::level_products::NO_LEVEL;
use crate::Result;
use crate::numerics::simd::dot_with;
use crate::numerics::{Aligned, LevelBlocks, Matrix, column, vectorized};
use crate::pass::{Block, Pass, View};

/// A row with at least this leverage is all but fitted exactly, so its residual says nothing of its variance.
const NEAR_ONE: f64 = 0.9;

/// The map from a row's gradient to its influence on some coefficients.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Influence {
    slots: Vec<usize>,
    /// In place of the slots, the map that gives each lane its row.
    rows: Option<RowMap>,
    /// One column for each of the coefficients, in the order of a matrix.
    map: Matrix,
}

/// Space for one row.
struct Scratch {
    zeros: Vec<f64>,
    x: Aligned,
    /// For each entry of the row: its column of the map, its position in `x` and its predictor.
    free: Vec<(usize, usize, usize)>,
    /// The influence of a unit score of each predictor, in a column.
    influence: Matrix,
}

impl Influence {
    pub(crate) fn new(slots: &[usize], map: Matrix) -> Self {
        Self { slots: slots.to_vec(), rows: None, map }
    }

    fn scratch(&self, view: &View<'_>) -> Scratch {
        let k = view.predictors();
        let (free, length) = match &self.rows {
            Some(rows) => {
                let of_lane =
                    |lane: usize| (0..rows.size()).map(move |index| (index, lane * rows.padded() + index, lane));
                ((0..k).flat_map(of_lane).collect(), k * rows.padded())
            }
            None => {
                let position = |(at, slot)| view.scaling.free(&[slot], k).into_iter().map(move |(_, lane)| (at, lane));
                let free = self.slots.iter().copied().enumerate().flat_map(position);
                (free.enumerate().map(|(index, (at, lane))| (index, at, lane)).collect(), self.slots.len())
            }
        };
        let zeros = vec![0.0; if self.rows.is_some() { 0 } else { view.scaling.width() }];
        Scratch { free, zeros, x: Aligned::zeros(length), influence: Matrix::zeros(self.map.nrows(), k) }
    }

    fn load(&self, block: &Block<'_>, row: usize, scratch: &mut Scratch) {
        let size = scratch.influence.nrows();
        match &self.rows {
            Some(rows) => vectorized!(simd => rows.apply(simd, block, row, &mut scratch.x)),
            None => block.row(row).gather(&self.slots, &mut scratch.zeros, &mut scratch.x),
        }
        scratch.influence.fill(0.0);
        for &(index, at, lane) in scratch.free.iter().filter(|(_, at, _)| scratch.x[*at] != 0.0) {
            let influence = scratch.influence.as_mut_slice()[lane * size..].iter_mut();
            influence.zip(column(&self.map, index)).for_each(|(sum, entry)| *sum += scratch.x[at] * entry);
        }
    }

    /// The information of one of the cases that a row stands for.
    fn information(block: &Block<'_>, row: usize, k: usize) -> Matrix {
        Matrix::from_column_slice(k, k, &block.information[row * k * k..][..k * k]) * block.case_weight(row)
    }

    /// `X V X'` for the row that was loaded, if the map is the inverse information.
    fn variance(scratch: &Scratch) -> Matrix {
        let k = scratch.influence.ncols();
        let mut variance = Matrix::zeros(k, k);
        for &(index, at, a) in &scratch.free {
            (0..k).for_each(|b| variance[(a, b)] += scratch.x[at] * scratch.influence[(index, b)]);
        }
        variance
    }

    /// Replaces each score of an evaluated block by what it would be had its row been left out: `(1 - leverage)^-1`
    /// times it. A row with a leverage of 1 has no such score, and gets 0.
    pub(super) fn leave_one_out(&self, view: &View<'_>, block: &mut Block<'_>) {
        let (k, mut scratch) = (view.predictors(), self.scratch(view));
        for row in 0..block.len() {
            self.load(block, row, &mut scratch);
            let rest = Matrix::identity(k, k) - Self::information(block, row, k) * Self::variance(&scratch);
            let score = &mut block.scores_mut()[row * k..][..k];
            let factor = rest.lu();
            match factor
                .solve(&DVector::from_column_slice(score))
                .filter(|_| factor.determinant() > f64::EPSILON.sqrt())
            {
                Some(adjusted) => score.copy_from_slice(adjusted.as_slice()),
                None => score.fill(0.0),
            }
        }
    }
}

/// Finds the rows with a leverage near 1. There are hardly more of them than coefficients.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct HighLeverage {
    inverse: Influence,
    /// A bound on the inverse's eigenvalues, by which most rows of a long table are passed over at once.
    bound: f64,
    /// With levels projected out: each place's number among them, and the inverse of their own block.
    levels: Option<(Vec<u32>, LevelBlocks)>,
}

/// A row's part of the inverse information is the outer product of such a vector.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct RowPart {
    pub(crate) others: Vec<f64>,
    /// How far the row moves some levels while the other coefficients stay.
    pub(crate) levels: Vec<(usize, f64)>,
}

/// A row's entry for one level.
struct LevelEntry {
    level: usize,
    lane: usize,
    value: f64,
}

impl HighLeverage {
    /// The inverse information is on these slots, or on the numbers of a map if there is one.
    pub(crate) fn new(slots: &[usize], rows: Option<RowMap>, inverse_information: Matrix) -> Self {
        let bound = inverse_information.column_iter().map(|column| column.abs().sum()).fold(0.0, f64::max);
        Self { inverse: Influence { rows, ..Influence::new(slots, inverse_information) }, bound, levels: None }
    }

    /// Also counts what a row owes to the levels at these places, which the map projects out.
    pub(crate) fn with_levels(self, places: &[usize], dimension: usize, inverse: LevelBlocks) -> Self {
        let mut numbers = vec![NO_LEVEL; dimension];
        places.iter().zip(0..).for_each(|(&place, number)| numbers[place] = number);
        Self { levels: Some((numbers, inverse)), ..self }
    }

    fn load_levels(&self, block: &Block<'_>, row: usize, entries: &mut Vec<LevelEntry>) {
        entries.clear();
        let Some((numbers, _)) = &self.levels else { return };
        block.row(row).for_each(|slot, value| {
            let lanes = numbers[slot..].iter().step_by(block.scaling.width()).enumerate();
            let known = lanes.filter(|(_, number)| **number != NO_LEVEL);
            entries.extend(known.map(|(lane, &number)| LevelEntry { level: number as usize, lane, value }));
        });
    }

    /// Calls `each(lane, other lane, term)` for the terms of the covariance that a row's levels give its predictors.
    fn for_each_level_term(&self, entries: &[LevelEntry], mut each: impl FnMut(usize, usize, f64)) {
        let Some((_, inverse)) = &self.levels else { return };
        for a in entries {
            entries.iter().for_each(|b| each(a.lane, b.lane, a.value * b.value * inverse.get(a.level, b.level)));
        }
    }

    /// How far a score with these lanes moves the levels in the blocks of a row's entries.
    fn level_moves(&self, entries: &[LevelEntry], score: &[f64]) -> Vec<(usize, f64)> {
        let Some((_, inverse)) = &self.levels else { return Vec::new() };
        let mut moves = BTreeMap::new();
        for entry in entries {
            for (level, own) in inverse.row(entry.level) {
                *moves.entry(level).or_insert(0.0) += own * entry.value * score[entry.lane];
            }
        }
        moves.into_iter().collect()
    }

    /// The rows of an evaluated block whose leverage may be near 1, by the bound.
    fn suspects(&self, block: &Block<'_>, k: usize) -> Vec<usize> {
        let (mut suspects, mut entries) = (Vec::new(), Vec::new());
        let mut mapped = Aligned::zeros(self.inverse.rows.as_ref().map_or(0, |rows| k * rows.padded()));
        vectorized!(simd => for (row, weight) in block.weighted() {
            let trace: f64 = (0..k).map(|lane| block.information[(row * k + lane) * k + lane]).sum();
            let values = match &self.inverse.rows {
                Some(rows) => {
                    rows.apply(simd, block, row, &mut mapped);
                    &mapped
                }
                None => block.row(row).values(),
            };
            let mut variance = self.bound * dot_with(simd, values, values);
            self.load_levels(block, row, &mut entries);
            self.for_each_level_term(&entries, |a, b, term| variance += if a == b { term } else { 0.0 });
            let most = trace * variance;
            if weight * most >= NEAR_ONE && (NEAR_ONE..f64::INFINITY).contains(&(block.case_weight(row) * most)) {
                suspects.push(row);
            }
        });
        suspects
    }
}

impl HighLeverage {
    /// The covariance of each row's predictors, one after another.
    pub(super) fn variances(&self, view: &View<'_>, block: &Block<'_>) -> Vec<f64> {
        let (k, mut scratch, mut entries) = (view.predictors(), self.inverse.scratch(view), Vec::new());
        let mut variances = Vec::with_capacity(block.len() * k * k);
        for row in 0..block.len() {
            self.inverse.load(block, row, &mut scratch);
            variances.extend_from_slice(self.variance(block, row, &scratch, &mut entries).as_slice());
        }
        variances
    }

    /// That of one row, which has been loaded. It also loads the row's `entries` for levels.
    fn variance(&self, block: &Block<'_>, row: usize, scratch: &Scratch, entries: &mut Vec<LevelEntry>) -> Matrix {
        let mut variance = Influence::variance(scratch);
        self.load_levels(block, row, entries);
        self.for_each_level_term(entries, |a, b, term| variance[(a, b)] += term);
        variance
    }
}

impl Pass for HighLeverage {
    type Answer = Vec<RowPart>;

    fn empty(&self, _: &View<'_>) -> Self::Answer {
        Vec::new()
    }

    fn add(&self, view: &View<'_>, parts: &mut Self::Answer, block: &mut Block<'_>) -> Result<()> {
        let (k, mut scratch, mut entries) = (view.predictors(), None, Vec::new());
        block.evaluate(view.smoothing);
        for row in self.suspects(block, k) {
            let scratch = scratch.get_or_insert_with(|| self.inverse.scratch(view));
            self.inverse.load(block, row, scratch);
            let (information, variance) =
                (Influence::information(block, row, k), self.variance(block, row, scratch, &mut entries));
            if information.dot(&variance) < NEAR_ONE {
                continue;
            }
            let eigen = information.symmetric_eigen();
            let root =
                eigen.eigenvectors * Matrix::from_diagonal(&eigen.eigenvalues.map(|value| value.max(0.0).sqrt()));
            let leverages = (root.transpose() * variance * &root).symmetric_eigen();
            for (direction, _) in
                leverages.eigenvectors.column_iter().zip(&leverages.eigenvalues).filter(|pair| *pair.1 >= NEAR_ONE)
            {
                let score = &root * direction;
                let others = (&scratch.influence * &score).as_slice().to_vec();
                parts.push(RowPart { others, levels: self.level_moves(&entries, score.as_slice()) });
            }
        }
        Ok(())
    }
}
