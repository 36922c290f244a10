//! The summary of retired rows: a quadratic in the coefficients, and the other sums that standard errors need.

use rayon::prelude::*;

use super::expansion::{Expansion, Expansions};
use crate::error::Result;
use crate::numerics::{Gram, Matrix, axpy, dot, product, vectorized};
use crate::pass::sums::{pair_index, pairs};
use crate::pass::{Block, InOrder, Scaling, Selection, Task};

/// The rows that one thread sums at a time.
const CHUNK: usize = 1024;

/// A weighted sum of outer products.
#[derive(Copy, PartialEq, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Kind {
    /// The curvature of the quadratic.
    Observed,
    /// The model's information, where that is another.
    Expected,
    /// The meat of the sandwich.
    Scores,
    /// The meat at a corner, if the model is right.
    CornerVariance,
    /// The columns' own cross-products, whose spreads a penalty needs.
    Design,
}

impl Kind {
    /// The power of a row's weight in its term.
    fn power(self) -> i32 {
        if matches!(self, Self::Scores | Self::CornerVariance) { 2 } else { 1 }
    }

    fn factor(self, row: &Expansion<&[f64]>, (a, b): (usize, usize)) -> f64 {
        match self {
            Self::Observed => row.observed[a * row.eta.len() + b],
            Self::Expected => row.expected[a * row.eta.len() + b],
            Self::Scores => row.score[a] * row.score[b],
            Self::CornerVariance => row.scalars[2],
            Self::Design => f64::from(a == b),
        }
    }
}

/// Sums of single numbers, by position.
#[derive(Clone, Copy)]
pub(super) enum Total {
    Weight,
    /// The log-likelihood where each row was retired, and that of a perfect fit.
    Then,
    Saturated,
    ScoreSquares,
    Curvature,
    /// The squared scores with squared weights.
    PooledPearson,
}

const TOTALS: usize = 6;

/// Laid out like the coefficients, and expanded about the anchor.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sums {
    /// The row up to which they have faded.
    pub(super) at_row: u64,
    pub(super) value: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) matrices: Vec<(Kind, Matrix)>,
    totals: [f64; TOTALS],
    /// For each pair of predictors.
    pub(super) pearson: Vec<f64>,
}

impl Sums {
    pub(super) fn new(kinds: impl IntoIterator<Item = Kind>, predictors: usize, width: usize, at_row: u64) -> Self {
        let size = predictors * width;
        Self {
            at_row,
            value: 0.0,
            gradient: vec![0.0; size],
            matrices: kinds.into_iter().map(|kind| (kind, Matrix::zeros(size, size))).collect(),
            totals: [0.0; TOTALS],
            pearson: vec![0.0; predictors * predictors],
        }
    }

    pub(super) fn is_consistent(&self, predictors: usize, width: usize, now: u64) -> bool {
        let size = predictors * width;
        (self.gradient.len(), self.pearson.len()) == (size, predictors * predictors)
            && self.at_row <= now
            && self.matrices.iter().all(|(_, matrix)| matrix.shape() == (size, size))
            && self.matrices.first().is_some_and(|(kind, _)| *kind == Kind::Observed)
    }

    pub(super) fn total(&self, total: Total) -> f64 {
        self.totals[total as usize]
    }

    /// The matrix of a kind, or the observed information if that kind is not kept apart.
    pub(super) fn matrix(&self, kind: Kind) -> &Matrix {
        &self.matrices.iter().find(|(own, _)| *own == kind).unwrap_or(&self.matrices[0]).1
    }

    /// The sums of some of a task's rows, whose expansions these are, with the matrices that `like` has.
    pub(super) fn of(
        task: &dyn Task,
        scaling: &Scaling,
        theta: &[f64],
        expansions: &Expansions,
        rows: &[usize],
        like: &Self,
    ) -> Result<Self> {
        let (k, width) = (theta.len() / scaling.width(), scaling.width());
        let in_order = InOrder { task, scaling, offsets: &[], predictors: k };
        let kinds: Vec<Kind> = like.matrices.iter().map(|(kind, _)| *kind).collect();
        let part = |rows: &[usize]| {
            let mut part = Part::new(&kinds, k, width);
            in_order.for_each_long_block(Selection::Listed(rows), theta, |block| {
                part.add(block, expansions);
                Ok(())
            })?;
            Ok(part)
        };
        // A part's matrices must not outweigh its rows.
        let parts: Vec<Part> = rows.par_chunks(CHUNK.max(rows.len().div_ceil(8))).map(part).collect::<Result<_>>()?;
        let mut total = Part::new(&kinds, k, width);
        parts.iter().for_each(|part| total.merge(part));
        Ok(total.into_sums(width))
    }

    /// Adds a multiple of other sums about the same anchor.
    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        self.value += factor * other.value;
        axpy(factor, &other.gradient, &mut self.gradient);
        axpy(factor, &other.totals, &mut self.totals);
        axpy(factor, &other.pearson, &mut self.pearson);
        for ((_, own), (_, other)) in self.matrices.iter_mut().zip(&other.matrices) {
            axpy(factor, other.as_slice(), own.as_mut_slice());
        }
    }

    /// Multiplies every row's weight.
    pub(super) fn fade(&mut self, factor: f64) {
        self.totals[Total::PooledPearson as usize] *= factor;
        let once = self.gradient.iter_mut().chain(&mut self.totals).chain(&mut self.pearson).chain([&mut self.value]);
        once.for_each(|sum| *sum *= factor);
        self.matrices.iter_mut().for_each(|(kind, matrix)| *matrix *= factor.powi(kind.power()));
    }

    /// Expands the same quadratic about a point this far from the anchor.
    pub(super) fn shift(&mut self, step: &[f64]) {
        let bend = product(self.matrix(Kind::Observed), step);
        self.value += dot(&self.gradient, step) - 0.5 * dot(&bend, step);
        axpy(-1.0, &bend, &mut self.gradient);
    }

    /// The same sums for other coefficients, of which these are `map` times.
    pub(super) fn pulled_back(&self, map: &Matrix) -> Self {
        let transposed = map.transpose();
        Self {
            gradient: product(&transposed, &self.gradient),
            matrices: self.matrices.iter().map(|(kind, matrix)| (*kind, &transposed * matrix * map)).collect(),
            pearson: self.pearson.clone(),
            ..*self
        }
    }
}

/// Sums in the making, with the matrices as the kernel wants them.
struct Part {
    sums: Sums,
    /// For each kind, one for each pair of predictors.
    grams: Vec<(Kind, Vec<Gram>)>,
    predictors: usize,
}

impl Part {
    fn new(kinds: &[Kind], predictors: usize, width: usize) -> Self {
        let grams = kinds.iter().map(|&kind| (kind, pairs(predictors).map(|_| Gram::new(width)).collect())).collect();
        Self { sums: Sums::new([], predictors, width, 0), grams, predictors }
    }

    fn add(&mut self, block: &Block<'_>, expansions: &Expansions) {
        let rows: Vec<_> = (0..block.len()).map(|row| expansions.row(block.global(row))).collect();
        rows.iter().enumerate().for_each(|(row, expansion)| self.add_row(block, row, expansion));
        for (kind, grams) in &mut self.grams {
            let weight = |row: usize| block.weights[row] * if kind.power() == 2 { block.case_weight(row) } else { 1.0 };
            for (gram, pair) in grams.iter_mut().zip(pairs(self.predictors)) {
                let factors: Vec<f64> =
                    rows.iter().enumerate().map(|(row, own)| weight(row) * kind.factor(own, pair)).collect();
                gram.add(block.dense().unwrap_or_default(), &factors);
            }
        }
    }

    fn add_row(&mut self, block: &Block<'_>, row: usize, expansion: &Expansion<&[f64]>) {
        let (k, sums, weight) = (self.predictors, &mut self.sums, block.weights[row]);
        let (eta, width) = (&block.eta[row * k..][..k], sums.gradient.len() / k);
        sums.value += weight * expansion.value_at(eta);
        vectorized!(simd => for (lane, gradient) in sums.gradient.chunks_exact_mut(width).enumerate() {
            block.row(row).add_to(simd, weight * expansion.slope_at(eta, lane), gradient);
        });
        let squares: f64 = expansion.score.iter().map(|score| score * score).sum();
        let curvature = expansion.expected.iter().step_by(k + 1).map(|c| c.max(0.0)).sum();
        let terms =
            [1.0, expansion.scalars[0], expansion.scalars[1], squares, curvature, block.case_weight(row) * squares];
        sums.totals.iter_mut().zip(terms).for_each(|(total, term)| *total += weight * term);
        for (pair, sum) in sums.pearson.iter_mut().enumerate().filter(|_| expansion.expected[0] > 0.0) {
            *sum += weight * expansion.score[pair / k] * expansion.score[pair % k] / expansion.expected[0];
        }
    }

    fn merge(&mut self, other: &Self) {
        self.sums.add(1.0, &other.sums);
        for ((_, own), (_, other)) in self.grams.iter_mut().zip(&other.grams) {
            own.iter_mut().zip(other).for_each(|(own, other)| own.merge(other));
        }
    }

    fn into_sums(self, width: usize) -> Sums {
        let size = self.predictors * width;
        let matrix = |grams: &[Gram]| {
            Matrix::from_fn(size, size, |i, j| grams[pair_index(i / width, j / width)].get(i % width, j % width))
        };
        Sums { matrices: self.grams.iter().map(|(kind, grams)| (*kind, matrix(grams))).collect(), ..self.sums }
    }
}
