//! The information of a design with large factors, without its square matrix.
//!
//! Let `L` be its block of the levels, `G` that of the other columns, and `B` their border. Then `Z = L^-1 B` regresses
//! each column on the levels, and the Schur complement `G - B'Z` is the information of the columns with the levels
//! eliminated. A system is solved with those two, in O(levels x columns).

mod aliasing;
mod partition;

use std::sync::Arc;

use partition::Partition;

use super::Objective;
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::simd::LANES;
use crate::numerics::{Aligned, Gram, Lanes, LevelMatrix, Matrix, Pivoted, axpy, dot};
use crate::pass::Selection;
use crate::pass::sums::{LevelProducts, LevelSums, Weighting};

pub(crate) struct Elimination {
    pub(crate) partition: Partition,
    pub(crate) levels: LevelMatrix,
    /// `B` and `Z`, with a padded row for each level.
    border: Aligned,
    regressions: Aligned,
    /// The diagonal of `G`.
    squares: Vec<f64>,
    schur: Matrix,
    pub(crate) factor: Pivoted,
    /// Whether the iterations for `Z` converged.
    pub(crate) is_accurate: bool,
}

/// The last elimination, and what it was of.
pub(super) struct Remembered {
    theta: Vec<f64>,
    curvature: Curvature,
    ridge: Vec<f64>,
    elimination: Arc<Elimination>,
}

/// A move of less than this squared length, in the metric of the information's diagonal, changes no predictor by more
/// than a hundredth of its standard error.
const UNMOVED: f64 = 1e-4;

impl Objective<'_> {
    /// The information at `theta`, with `ridge` added to its diagonal by slot; that may be empty.
    ///
    /// It is the last one again if that differs too little to matter to a standard error and `allows_near`.
    pub(crate) fn eliminate(
        &mut self,
        theta: &[f64],
        curvature: Curvature,
        ridge: &[f64],
        allows_near: bool,
    ) -> Result<Arc<Elimination>> {
        let is_constant = self.properties.is_quadratic();
        let is_same = |last: &&Remembered| {
            let is_near = || {
                allows_near
                    && !self.properties.refreshes
                    && last.elimination.distance(&last.theta, theta) <= UNMOVED * self.mean_weight()
            };
            last.ridge == ridge && (is_constant || (last.curvature == curvature && (last.theta == theta || is_near())))
        };
        if let Some(last) = self.remembered.as_ref().filter(is_same) {
            return Ok(Arc::clone(&last.elimination));
        }
        self.remembered = None;
        let elimination = Arc::new(Elimination::new(self, theta, Weighting::Information(curvature), ridge)?);
        self.remember(theta, curvature, ridge, &elimination);
        Ok(elimination)
    }

    fn remember(&mut self, theta: &[f64], curvature: Curvature, ridge: &[f64], elimination: &Arc<Elimination>) {
        let (theta, ridge, elimination) = (theta.to_vec(), ridge.to_vec(), Arc::clone(elimination));
        self.remembered = Some(Remembered { theta, curvature, ridge, elimination });
    }

    pub(super) fn level_products(&self, weighting: Weighting) -> (Partition, LevelProducts) {
        let (partition, factors) = (self.partition(), self.task.shape().factors);
        let pass = LevelProducts::new(&self.scaling, factors, &partition.columns, &partition.levels, weighting);
        (partition, pass)
    }
}

impl Elimination {
    fn new(objective: &Objective<'_>, theta: &[f64], weighting: Weighting, ridge: &[f64]) -> Result<Self> {
        let (partition, pass) = objective.level_products(weighting);
        let sums = objective.ask(pass.clone(), theta, Selection::All)?;
        let (mut schur, border) = pass.in_order(&sums, &partition.columns);
        let LevelSums { mut diagonal, links, .. } = sums;
        let (size, ridge) = (partition.columns.len(), |slot: usize| ridge.get(slot).unwrap_or(&0.0));
        diagonal.iter_mut().zip(&partition.levels).for_each(|(entry, &slot)| *entry += ridge(slot));
        let levels = LevelMatrix::new(diagonal, partition.leading, &links);
        drop(links);
        let width = size.max(1).next_multiple_of(LANES);
        let (regressions, is_accurate) = regress(&levels, &border, width);

        partition.columns.iter().enumerate().for_each(|(j, &slot)| schur[(j, j)] += ridge(slot));
        let squares = schur.diagonal().as_slice().to_vec();
        schur -= explained(&levels, &border, &regressions, width).view((0, 0), (size, size));
        Ok(Self { factor: Pivoted::new(&schur), partition, levels, border, regressions, squares, schur, is_accurate })
    }

    fn width(&self) -> usize {
        self.partition.columns.len().max(1).next_multiple_of(LANES)
    }

    /// For each level, its coefficient in the regression of each other column.
    pub(crate) fn regressions(&self) -> impl Iterator<Item = &[f64]> {
        self.regressions.chunks_exact(self.width()).map(|row| &row[..self.partition.columns.len()])
    }

    /// Whether some level has a slope and no curvature, so that no solution would move it.
    pub(crate) fn ignores(&self, gradient: &[f64]) -> bool {
        self.partition
            .levels
            .iter()
            .zip(self.levels.diagonal())
            .any(|(&slot, &entry)| entry <= 0.0 && gradient[slot] != 0.0)
    }

    fn distance(&self, from: &[f64], to: &[f64]) -> f64 {
        let slots = self.partition.levels.iter().chain(&self.partition.columns);
        slots
            .zip(self.levels.diagonal().iter().chain(&self.squares))
            .map(|(&slot, entry)| entry * (from[slot] - to[slot]).powi(2))
            .sum()
    }

    /// The solution for a right-hand side that is laid out like the coefficients, and whether it is accurate.
    pub(crate) fn solve(&self, side: &[f64]) -> (Vec<f64>, bool) {
        let Partition { levels, columns, .. } = &self.partition;
        let mut own: Vec<Lanes> =
            levels.iter().map(|&slot| std::array::from_fn(|lane| if lane == 0 { side[slot] } else { 0.0 })).collect();
        let is_accurate = self.levels.solve(&mut own);
        let mut rest: Vec<f64> = columns.iter().map(|&slot| side[slot]).collect();
        self.border
            .chunks_exact(self.width())
            .zip(&own)
            .for_each(|(row, own)| axpy(-own[0], &row[..columns.len()], &mut rest));
        self.factor.solve(&mut rest);
        let mut solution = self.direction(&rest, side.len());
        levels.iter().zip(own).for_each(|(&slot, own)| solution[slot] += own[0]);
        (solution, is_accurate && self.is_accurate)
    }

    /// A move of the other columns, with the move of the levels that best makes up for it.
    pub(crate) fn direction(&self, columns: &[f64], dimension: usize) -> Vec<f64> {
        let mut direction = vec![0.0; dimension];
        self.partition.columns.iter().zip(columns).for_each(|(&slot, &value)| direction[slot] = value);
        self.partition
            .levels
            .iter()
            .zip(self.regressions())
            .for_each(|(&slot, row)| direction[slot] = -dot(row, columns));
        direction
    }
}

/// `L^-1 B`, and whether it is accurate.
fn regress(levels: &LevelMatrix, border: &[f64], width: usize) -> (Aligned, bool) {
    let (mut regressions, mut is_accurate) = (Aligned::zeros(border.len()), true);
    for strip in 0..width / LANES {
        let mut sides: Vec<Lanes> = border.chunks_exact(width).map(|row| row.as_chunks().0[strip]).collect();
        is_accurate &= levels.solve(&mut sides);
        regressions.chunks_exact_mut(width).zip(sides).for_each(|(row, side)| row.as_chunks_mut().0[strip] = side);
    }
    (regressions, is_accurate)
}

/// `B' L^-1 B`.
fn explained(levels: &LevelMatrix, border: &[f64], regressions: &[f64], width: usize) -> Matrix {
    /// The levels that the symmetric kernel takes at a time.
    const STRETCH: usize = 64;
    if levels.is_diagonal() {
        let mut gram = Gram::new(width);
        regressions
            .chunks(STRETCH * width)
            .zip(levels.diagonal().chunks(STRETCH))
            .for_each(|(rows, weights)| gram.add(rows, weights));
        return Matrix::from_fn(width, width, |i, j| gram.get(i, j));
    }
    let count = levels.diagonal().len();
    let product =
        nalgebra::DMatrixView::from_slice(border, width, count) * Matrix::from_row_slice(count, width, regressions);
    (product.transpose() + product) * 0.5
}
