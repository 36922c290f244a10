//! The summary of retired rows: a quadratic in the coefficients, and the other sums that standard errors need.

use rayon::prelude::*;

use super::expansion::{Expansion, Expansions};
use super::split::Split;
use crate::Result;
use crate::numerics::simd::axpy_with;
use crate::numerics::{Gram, Matrix, axpy, congruent, dot, product, vectorized};
use crate::pass::Block;
use crate::pass::sums::{pair_index, pairs};

/// The rows that one thread sums at a time.
const CHUNK: usize = 1024;

/// A part's matrices must not outweigh its rows, so there are at most so many.
const MAX_PARTS: usize = 8;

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

    #[inline(always)]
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

    pub(super) fn kinds(&self) -> Vec<Kind> {
        self.matrices.iter().map(|(kind, _)| *kind).collect()
    }

    /// Adds a multiple of the sums about `theta` of some rows, whose expansions these are.
    pub(super) fn add_rows(
        &mut self,
        factor: f64,
        split: &Split<'_>,
        theta: &[f64],
        expansions: &Expansions,
        rows: &[usize],
    ) -> Result<()> {
        let kinds = &self.kinds();
        let part = |rows: &[usize]| {
            let mut part = Part::new(split, kinds);
            split.for_each_block(rows, theta, |block| part.add(block, expansions)).map(|()| part)
        };
        let chunk = CHUNK.max(rows.len().div_ceil(MAX_PARTS));
        let parts: Vec<Part<'_>> = rows.par_chunks(chunk).map(part).collect::<Result<_>>()?;
        parts.into_iter().reduce(Part::merged).into_iter().for_each(|all| all.add_to(factor, self));
        Ok(())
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
        Self {
            gradient: product(&map.transpose(), &self.gradient),
            matrices: self.matrices.iter().map(|(kind, matrix)| (*kind, congruent(matrix, map))).collect(),
            pearson: self.pearson.clone(),
            ..*self
        }
    }
}

/// Sums in the making, in the coordinates of the kernels.
struct Part<'a> {
    split: &'a Split<'a>,
    sums: Sums,
    /// For each kind, one for each pair of predictors.
    products: Vec<(Kind, Vec<Products>)>,
    factors: Vec<f64>,
}

impl<'a> Part<'a> {
    fn new(split: &'a Split<'a>, kinds: &[Kind]) -> Self {
        let products = || pairs(split.predictors).map(|_| Products::new(split)).collect();
        Self {
            split,
            sums: Sums::new([], split.predictors, split.size(), 0),
            products: kinds.iter().map(|&kind| (kind, products())).collect(),
            factors: Vec::new(),
        }
    }

    fn add(&mut self, block: &Block<'_>, expansions: &Expansions) {
        let (k, expansion) = (self.split.predictors, |row: usize| expansions.row(block.global(row)));
        (0..block.len()).for_each(|row| self.add_totals(block, row, &expansion(row)));
        let slope = |row: usize, lane| block.weights[row] * expansion(row).slope_at(&block.eta[row * k..][..k], lane);
        self.split.add_rows(block, slope, &mut self.sums.gradient);
        for (kind, products) in &mut self.products {
            let weight = |row: usize| block.weights[row] * if kind.power() == 2 { block.case_weight(row) } else { 1.0 };
            for (products, pair) in products.iter_mut().zip(pairs(k)) {
                self.factors.clear();
                self.factors.extend((0..block.len()).map(|row| weight(row) * kind.factor(&expansion(row), pair)));
                products.add(self.split, block, &self.factors);
            }
        }
    }

    #[inline(always)]
    fn add_totals(&mut self, block: &Block<'_>, row: usize, expansion: &Expansion<&[f64]>) {
        let (k, sums, weight) = (self.split.predictors, &mut self.sums, block.weights[row]);
        sums.value += weight * expansion.value_at(&block.eta[row * k..][..k]);
        let squares: f64 = expansion.score.iter().map(|score| score * score).sum();
        let curvature = (0..k).map(|lane| expansion.expected[lane * (k + 1)].max(0.0)).sum();
        let terms =
            [1.0, expansion.scalars[0], expansion.scalars[1], squares, curvature, block.case_weight(row) * squares];
        sums.totals.iter_mut().zip(terms).for_each(|(total, term)| *total += weight * term);
        for (a, score) in expansion.score.iter().enumerate().filter(|_| expansion.expected[0] > 0.0) {
            let pairs = sums.pearson[a * k..].iter_mut().zip(expansion.score);
            pairs.for_each(|(sum, other)| *sum += weight * score * other / expansion.expected[0]);
        }
    }

    fn merged(mut self, other: Self) -> Self {
        self.sums.add(1.0, &other.sums);
        for ((_, own), (_, other)) in self.products.iter_mut().zip(&other.products) {
            own.iter_mut().zip(other).for_each(|(own, other)| own.merge(other));
        }
        self
    }

    fn add_to(self, factor: f64, whole: &mut Sums) {
        let (split, k) = (self.split, self.split.predictors);
        whole.add(factor, &Sums { gradient: split.whole_sum(&self.sums.gradient), ..self.sums });
        for ((_, matrix), (_, products)) in whole.matrices.iter_mut().zip(&self.products) {
            for (a, b) in (0..k).flat_map(|a| (0..k).map(move |b| (a, b))) {
                let entries = products[pair_index(a, b)].entries(split).map(|(i, j, sum)| (i, j, factor * sum));
                split.add_products(entries, (a, b), matrix);
            }
        }
    }
}

/// A weighted sum of the rows' outer products.
struct Products {
    numbers: Gram,
    /// For each level, its products with the places before the last factor, and then its square.
    levels: Vec<f64>,
    stride: usize,
}

impl Products {
    fn new(split: &Split<'_>) -> Self {
        let stride = split.starts.last().map_or(1, |start| start + 1);
        Self { numbers: Gram::new(split.width()), levels: vec![0.0; (split.size() - split.width()) * stride], stride }
    }

    fn add(&mut self, split: &Split<'_>, block: &Block<'_>, factors: &[f64]) {
        self.numbers.add(block.dense().unwrap_or_default(), factors);
        let (width, stride) = (split.width(), self.stride);
        vectorized!(simd => for (row, factor) in factors.iter().enumerate() {
            for (earlier, (place, value)) in split.levels(block, row).enumerate() {
                let (sums, factor) = (&mut self.levels[(place - width) * stride..][..stride], factor * value);
                axpy_with(simd, factor, block.row(row).values(), sums);
                split.levels(block, row).take(earlier).for_each(|(other, value)| sums[other] += factor * value);
                sums[stride - 1] += factor * value;
            }
        });
    }

    fn merge(&mut self, other: &Self) {
        self.numbers.merge(&other.numbers);
        axpy(1.0, &other.levels, &mut self.levels);
    }

    /// The row, the column and the sum of each entry that need not be 0.
    fn entries(&self, split: &Split<'_>) -> impl Iterator<Item = (usize, usize, f64)> {
        let width = split.width();
        let numbers = (0..width).flat_map(move |j| (0..width).map(move |i| (i, j, self.numbers.get(i, j))));
        let levels = (width..).zip(self.levels.chunks_exact(self.stride)).flat_map(|(place, sums)| {
            let others = sums[..place.min(self.stride - 1)].iter().enumerate();
            let others = others.flat_map(move |(other, &sum)| [(other, place, sum), (place, other, sum)]);
            others.chain([(place, place, sums[self.stride - 1])])
        });
        numbers.chain(levels)
    }
}
