//! The factor of an [`Information`], which solves systems with it and shows its rank.
//!
//! `Z = L^-1 B` regresses each column of the dense block on the levels, and the Schur complement `G - B'Z` is the information
//! of those columns with the levels eliminated. A system is solved with these two, in O(levels x columns). Without levels,
//! only the Cholesky factor of `G` is left.

use std::sync::Arc;

use super::{Information, Levels, hold, ridge};
use crate::numerics::simd::{LANES, padded};
use crate::numerics::{Aligned, Gram, Lanes, LevelMatrix, Matrix, Pivoted, axpy, dot};
use crate::objective::Flat;
use crate::pass::sums::RowMap;

/// The share of a column's square that is left of it by rounding alone, when the levels are eliminated.
const ROUNDING: f64 = 1e-12;

/// Which factor of an information is wanted.
#[derive(Clone, PartialEq)]
pub(super) struct Wanted {
    /// What is added to the diagonal, by slot.
    pub(super) ridges: Vec<f64>,
    /// The rising places whose coefficients stay where they are.
    pub(super) held: Vec<usize>,
    /// Whether a few digits will do.
    pub(super) is_rough: bool,
}

#[derive(Clone)]
pub(crate) struct Factorization {
    wanted: Wanted,
    /// The rows of the dense block whose coefficients are held.
    held: Vec<usize>,
    places: Vec<usize>,
    dimension: usize,
    levels: Arc<Levels>,
    /// `L` with its ridge.
    level_matrix: LevelMatrix,
    /// `Z`, with a padded row for each level.
    regressions: Aligned,
    /// Whether the iterations for `Z` converged.
    pub(crate) is_accurate: bool,
    /// The diagonal of `G`.
    pub(crate) squares: Vec<f64>,
    pub(crate) schur: Matrix,
    pub(crate) pivoted: Pivoted,
}

impl Factorization {
    pub(super) fn new(information: &Information, wanted: Wanted) -> Self {
        let Information { places, levels, dimension, .. } = information;
        let (ridges, held, level_matrix) =
            (&wanted.ridges, information.rows_of(&wanted.held), levels.matrix_for(&wanted));
        let (size, width) = (places.len(), padded(places.len()));
        let mut schur = information.dense_block(ridges, &[]);
        let squares = schur.diagonal().as_slice().to_vec();
        let (mut regressions, mut is_accurate) = (Aligned::default(), true);
        if !levels.places.is_empty() {
            (regressions, is_accurate) = if size <= LANES / 2 {
                regress::<{ LANES / 2 }>(&level_matrix, &levels.border, size)
            } else {
                regress::<LANES>(&level_matrix, &levels.border, size)
            };
            schur -= explained(&level_matrix, &levels.border, &regressions, width).view((0, 0), (size, size));
        }
        hold(&mut schur, &held);
        Self {
            wanted,
            held,
            places: places.clone(),
            dimension: *dimension,
            levels: Arc::clone(levels),
            level_matrix,
            regressions,
            is_accurate,
            squares,
            pivoted: Pivoted::new(&schur),
            schur,
        }
    }

    pub(super) fn is_for(&self, wanted: &Wanted) -> bool {
        self.wanted == *wanted
    }

    /// The same with other [`direction`](Self::direction)s for the dense block's coefficients, and their information. Only
    /// its regressions and its inverse are of use.
    pub(super) fn with_directions(&self, directions: &[Vec<f64>], mut schur: Matrix, is_accurate: bool) -> Self {
        let mut regressions = self.regressions.clone();
        for (row, &level) in regressions.chunks_exact_mut(padded(self.places.len())).zip(self.levels()) {
            row.iter_mut().zip(directions).for_each(|(value, direction)| *value = -direction[level]);
        }
        hold(&mut schur, &self.held);
        Self { regressions, is_accurate, pivoted: Pivoted::new(&schur), schur, ..self.clone() }
    }

    /// The same with no curvature in the directions of which the levels leave only rounding. That is the lot of the intercept, or
    /// of all cut points together, when the reference level runs off.
    pub(crate) fn without_rounding(self: Arc<Self>) -> Arc<Self> {
        if !self.has_levels() {
            return self;
        }
        let mut schur = self.schur.clone();
        for j in (0..self.places.len()).filter(|j| !self.held.contains(j)) {
            let rounding = ROUNDING * self.squares[j].abs();
            if schur[(j, j)].abs() <= rounding {
                schur.row_mut(j).fill(0.0);
                schur.column_mut(j).fill(0.0);
            } else {
                schur[(j, j)] -= rounding;
            }
        }
        let pivoted = Pivoted::new(&schur);
        if pivoted.dependent.is_empty() {
            self
        } else {
            Arc::new(Self { pivoted, schur, ..Arc::unwrap_or_clone(self) })
        }
    }

    pub(super) fn ridge(&self, place: usize) -> f64 {
        ridge(&self.wanted.ridges, place)
    }

    /// The places of the dense block.
    pub(crate) fn places(&self) -> &[usize] {
        &self.places
    }

    /// The places of the levels, with those of the largest factor first.
    pub(crate) fn levels(&self) -> &[usize] {
        &self.levels.places
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.schur.iter().all(|entry| entry.is_finite())
    }

    pub(crate) fn has_levels(&self) -> bool {
        !self.levels().is_empty()
    }

    pub(crate) fn level_matrix(&self) -> &LevelMatrix {
        &self.level_matrix
    }

    /// For each level, its coefficient in the regression of each column of the dense block.
    pub(crate) fn regressions(&self) -> impl Iterator<Item = &[f64]> {
        self.regressions.chunks_exact(padded(self.places.len())).map(|row| &row[..self.places.len()])
    }

    /// What the levels leave to the dense block of a gradient.
    pub(crate) fn reduce(&self, gradient: &[f64]) -> Vec<f64> {
        let mut rest = Vec::from_iter(self.places.iter().map(|&place| gradient[place]));
        self.levels().iter().zip(self.regressions()).for_each(|(&place, row)| axpy(-gradient[place], row, &mut rest));
        rest
    }

    /// The same as a map for the rows' gradients.
    pub(crate) fn row_map(&self) -> RowMap {
        let size = self.places.len();
        let own = self
            .places
            .iter()
            .enumerate()
            .map(|(j, &place)| (place, Vec::from_iter((0..size).map(|i| f64::from(i == j)))));
        let levels = self.levels().iter().zip(self.regressions());
        RowMap::new(
            self.dimension,
            size,
            own.chain(levels.map(|(&place, row)| (place, row.iter().map(|value| -value).collect()))),
        )
    }

    /// The levels that have no curvature, and that no solution moves.
    pub(crate) fn unbent_levels(&self) -> impl Iterator<Item = usize> {
        let levels = self.levels().iter().zip(self.level_matrix.diagonal());
        levels.filter(|(_, entry)| **entry <= 0.0).map(|(&slot, _)| slot)
    }

    /// The levels' own block solved for their part of a right-hand side, and whether that is accurate.
    fn solve_own(&self, side: &[f64]) -> (Vec<f64>, bool) {
        let mut own: Vec<Lanes<1>> = self.levels().iter().map(|&place| [side[place]]).collect();
        let is_accurate = self.level_matrix.solve(&mut own);
        (own.into_flattened(), is_accurate)
    }

    /// The solution with the dense block's coefficients held.
    pub(crate) fn solve_levels(&self, side: &[f64]) -> Vec<f64> {
        let mut solution = vec![0.0; self.dimension];
        self.levels().iter().zip(self.solve_own(side).0).for_each(|(&place, own)| solution[place] = own);
        solution
    }

    /// The solution for a right-hand side that is laid out like the coefficients, and whether it is accurate.
    pub(crate) fn solve(&self, side: &[f64]) -> (Vec<f64>, bool) {
        self.solve_by(side, |rest| {
            self.held.iter().for_each(|&j| rest[j] = 0.0);
            self.pivoted.solve(rest);
        })
    }

    /// The same, where `dense` overwrites the side that the levels leave to the dense block with that block's solution.
    pub(crate) fn solve_by(&self, side: &[f64], dense: impl FnOnce(&mut [f64])) -> (Vec<f64>, bool) {
        let (own, is_accurate) = self.solve_own(side);
        let mut rest: Vec<f64> = self.places.iter().map(|&place| side[place]).collect();
        for (row, own) in self.levels.border.chunks_exact(padded(self.places.len())).zip(&own) {
            axpy(-own, &row[..self.places.len()], &mut rest);
        }
        dense(&mut rest);
        let mut solution = self.direction(&rest);
        self.levels().iter().zip(own).for_each(|(&place, own)| solution[place] += own);
        (solution, is_accurate && self.is_accurate)
    }

    /// Whether nothing has shown a direction of negative curvature.
    pub(crate) fn seems_semidefinite(&self) -> bool {
        self.is_accurate && self.level_matrix.upward().is_empty() && self.pivoted.most_negative().is_none()
    }

    /// A move of the dense block's coefficients, with the move of the levels that best makes up for it.
    pub(crate) fn direction(&self, values: &[f64]) -> Vec<f64> {
        let mut direction = vec![0.0; self.dimension];
        self.places.iter().zip(values).for_each(|(&place, &value)| direction[place] = value);
        self.levels().iter().zip(self.regressions()).for_each(|(&slot, row)| direction[slot] = -dot(row, values));
        direction
    }

    /// The dense block's part of the inverse. It is 0 for a coefficient that is held, or that the others determine.
    pub(crate) fn inverse(&self) -> Matrix {
        let mut inverse = self.pivoted.inverse();
        self.held.iter().for_each(|&j| inverse[(j, j)] = 0.0);
        inverse
    }

    /// The directions without curvature. All levels that have none make one direction, since a direction for each would
    /// take as much memory as a dense matrix.
    pub(crate) fn flat(&self) -> Flat {
        let mut flat = Flat::default();
        if self.unbent_levels().next().is_some() {
            let mut direction = vec![0.0; self.dimension];
            self.unbent_levels().for_each(|slot| direction[slot] = 1.0);
            flat = Flat::along(direction);
        }
        for found in &self.pivoted.dependent {
            flat.push(self.direction(&found.combination), self.places[found.index]);
        }
        flat
    }
}

impl Levels {
    fn matrix_for(&self, Wanted { ridges, held, is_rough }: &Wanted) -> LevelMatrix {
        let mut matrix = match ridges[..] {
            [] => self.matrix.clone(),
            _ => self.matrix.with_ridges(self.places.iter().map(|&place| ridge(ridges, place))),
        };
        let is_held = self.places.iter().map(|place| held.binary_search(place).is_ok());
        if is_held.clone().any(|is_held| is_held) {
            matrix = matrix.holding(is_held);
        }
        if *is_rough { matrix.roughly() } else { matrix }
    }
}

/// `L^-1 B` for so many columns, `N` at a time, and whether it is accurate.
fn regress<const N: usize>(levels: &LevelMatrix, border: &[f64], columns: usize) -> (Aligned, bool) {
    let (mut regressions, mut is_accurate, width) = (Aligned::zeros(border.len()), true, padded(columns));
    for strip in 0..columns.div_ceil(N) {
        let mut sides: Vec<Lanes<N>> = border.chunks_exact(width).map(|row| row.as_chunks().0[strip]).collect();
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
