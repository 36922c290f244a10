//! The information as a value, apart from its [`Factorization`], so that another ridge needs no pass.
//!
//! It is a dense block `G`, bordered by the levels of any large factors:
//!
//! ```text
//! | L   B |    L: the levels' own block, which is sparse
//! | B'  G |    B: their products with the other columns
//! ```
//!
//! A dense information is one with no levels. The certificate and the standard errors are written for either. With levels, that
//! of coupled rows leaves out what they owe to each other, which `coupled` puts back by iterations.

mod coupled;
mod factor;
mod partition;

use std::sync::Arc;

pub(crate) use factor::Factorization;
use factor::Wanted;
pub(super) use partition::Partition;

use super::sums::Latest;
use super::{Objective, Products};
use crate::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::simd::padded;
use crate::numerics::{Aligned, LevelMatrix, Matrix, axpy, dot, product};
use crate::pass::Selection;
use crate::pass::sums::{Blocks, Weighting};

/// A move of less than this squared length, in the metric of the information's diagonal, changes no predictor by more
/// than a hundredth of its standard error.
const UNMOVED: f64 = 1e-4;

/// The coefficients and rows that an information covers.
#[derive(Clone, Copy)]
pub(crate) enum Scope<'s> {
    /// These slots in one dense block, from these rows. A sample's information is its own, and is not scaled up.
    Dense(&'s [usize], Selection<'s>),
    /// All slots and rows, with the levels of the large factors apart.
    WithLevels,
}

impl<'s> Scope<'s> {
    pub(crate) fn rows(self) -> Selection<'s> {
        match self {
            Self::Dense(_, rows) => rows,
            Self::WithLevels => Selection::All,
        }
    }
}

/// When an information with levels that was summed earlier will do. A dense one does if it is the same to six digits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reuse {
    AtTheSamePoint,
    /// Also at a point that is too near to matter to a standard error.
    Nearby,
}

pub(crate) struct Information {
    /// The places of the dense block's rows.
    places: Vec<usize>,
    dense: Matrix,
    levels: Arc<Levels>,
    /// The length of a coefficient vector.
    dimension: usize,
    factor: Latest<Factorization>,
}

/// The levels' part of an information.
#[derive(Default)]
struct Levels {
    /// Those of the largest factor come first.
    places: Vec<usize>,
    matrix: LevelMatrix,
    /// `B`, with a padded row for each level.
    border: Aligned,
}

/// The last information with levels, and where it was summed.
pub(super) struct Remembered {
    theta: Vec<f64>,
    curvature: Curvature,
    smoothing: Smoothing,
    information: Arc<Information>,
}

impl Information {
    fn dense(matrix: Matrix, places: Vec<usize>, dimension: usize) -> Self {
        Self { places, dense: matrix, levels: Arc::default(), dimension, factor: Latest::default() }
    }

    /// Sums the cross-products of the rows with the levels apart, under any weights.
    pub(super) fn with_levels(
        objective: &Objective<'_>,
        theta: &[f64],
        partition: Partition,
        weighting: Weighting,
    ) -> Result<Self> {
        let Blocks { dense, border, diagonal, links } = partition.sum(objective, theta, weighting)?;
        let matrix = LevelMatrix::new(diagonal, partition.leading, &links)
            .with_weak_directions(partition.weak_directions(objective), Arc::clone(&objective.memo.coarse));
        let levels = Arc::new(Levels { places: partition.levels, matrix, border });
        Ok(Self { levels, ..Self::dense(dense, partition.others, objective.dimension()) })
    }

    /// With these curvatures added, by place.
    fn plus(&self, curvatures: &[f64]) -> Self {
        let Levels { places, matrix, border } = &*self.levels;
        let matrix = matrix.with_ridges(places.iter().map(|&place| curvatures[place]));
        let levels = Arc::new(Levels { places: places.clone(), matrix, border: border.clone() });
        Self { levels, ..Self::dense(self.dense_block(curvatures, &[]), self.places.clone(), self.dimension) }
    }

    /// The places of the levels, and their own block.
    pub(crate) fn levels(&self) -> (&[usize], &LevelMatrix) {
        (&self.levels.places, &self.levels.matrix)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.dense.iter().chain(self.levels.matrix.diagonal()).all(|entry| entry.is_finite())
    }

    /// The dense block, with `ridges` added to its diagonal by slot. The row and column of each `held` place are those
    /// of the identity.
    pub(crate) fn dense_block(&self, ridges: &[f64], held: &[usize]) -> Matrix {
        let mut matrix = self.dense.clone();
        self.places.iter().enumerate().for_each(|(j, &place)| matrix[(j, j)] += ridge(ridges, place));
        hold(&mut matrix, &self.rows_of(held));
        matrix
    }

    /// The factor with `ridges` added to the diagonal by slot; they may be empty. The coefficients at the `held` places, which
    /// rise, stay where they are.
    pub(crate) fn factor(&self, ridges: &[f64], held: &[usize]) -> Arc<Factorization> {
        self.factor_for(Wanted { ridges: ridges.to_vec(), held: held.to_vec(), is_rough: false })
    }

    /// One whose solutions have only a few digits, and take less than half the iterations.
    pub(crate) fn rough_factor(&self, ridges: &[f64]) -> Arc<Factorization> {
        self.factor_for(Wanted { ridges: ridges.to_vec(), held: Vec::new(), is_rough: true })
    }

    fn factor_for(&self, wanted: Wanted) -> Arc<Factorization> {
        let known = self.factor.suiting(|last| last.is_for(&wanted));
        known.unwrap_or_else(|| self.factor.set(Factorization::new(self, wanted)))
    }

    /// `B'`, with a column for each level.
    pub(crate) fn border(&self) -> Matrix {
        let (size, levels) = (self.places.len(), self.levels.places.len());
        Matrix::from_fn(size, levels, |j, level| self.levels.border[level * padded(size) + j])
    }

    /// Each place that it covers, with its diagonal entry.
    pub(crate) fn diagonal(&self) -> impl Iterator<Item = (usize, f64)> {
        let dense = self.places.iter().enumerate().map(|(j, &place)| (place, self.dense[(j, j)]));
        self.levels.places.iter().copied().zip(self.levels.matrix.diagonal().iter().copied()).chain(dense)
    }

    /// Its product with a vector that is laid out like the coefficients.
    fn product(&self, vector: &[f64]) -> Vec<f64> {
        let at = |places: &[usize]| Vec::from_iter(places.iter().map(|&place| vector[place]));
        let (own, others, size) = (at(&self.levels.places), at(&self.places), self.places.len());
        let (mut of_levels, mut of_others) = (self.levels.matrix.product(&own), product(&self.dense, &others));
        for ((sum, own), row) in of_levels.iter_mut().zip(own).zip(self.levels.border.chunks_exact(padded(size))) {
            *sum += dot(&row[..size], &others);
            axpy(own, &row[..size], &mut of_others);
        }
        let (mut all, places) = (vec![0.0; self.dimension], self.levels.places.iter().chain(&self.places));
        places.zip(of_levels.into_iter().chain(of_others)).for_each(|(&place, sum)| all[place] = sum);
        all
    }

    /// The rows of the dense block that are at these rising places.
    fn rows_of(&self, places: &[usize]) -> Vec<usize> {
        (0..self.places.len()).filter(|&j| places.binary_search(&self.places[j]).is_ok()).collect()
    }

    /// The squared length of a move, in the metric of the diagonal.
    fn distance(&self, from: &[f64], to: &[f64]) -> f64 {
        self.diagonal().map(|(place, entry)| entry * (from[place] - to[place]).powi(2)).sum()
    }
}

fn ridge(ridges: &[f64], place: usize) -> f64 {
    place.checked_rem(ridges.len()).map_or(0.0, |slot| ridges[slot])
}

fn hold(matrix: &mut Matrix, rows: &[usize]) {
    for &j in rows {
        matrix.row_mut(j).fill(0.0);
        matrix.column_mut(j).fill(0.0);
        matrix[(j, j)] = 1.0;
    }
}

impl Objective<'_> {
    /// The information at `theta`, with the added terms and without the penalty.
    pub(crate) fn information(
        &self,
        theta: &[f64],
        scope: Scope<'_>,
        curvature: Curvature,
        reuse: Reuse,
    ) -> Result<Arc<Information>> {
        let Scope::Dense(slots, rows) = scope else { return self.information_with_levels(theta, curvature, reuse) };
        let matrix = match rows {
            Selection::Sample { count, .. } => {
                let share = count as f64 / self.task.shape().rows as f64;
                self.cross_products(theta, slots, Weighting::Information(curvature), rows)? * share
            }
            _ => self.information_matrix(theta, slots, curvature)?,
        };
        Ok(Arc::new(Information::dense(matrix, self.coordinates.places(slots), self.dimension())))
    }

    fn information_with_levels(&self, theta: &[f64], curvature: Curvature, reuse: Reuse) -> Result<Arc<Information>> {
        let is_near = |last: &Remembered| {
            let is_allowed = reuse == Reuse::Nearby && !self.properties().refreshes;
            is_allowed && last.information.distance(&last.theta, theta) <= UNMOVED * self.survey.mean_weight()
        };
        let suits = |last: &Remembered| {
            let is_same = || last.curvature == curvature && (last.theta == theta || is_near(last));
            last.smoothing == self.smoothing && (self.is_quadratic() || is_same())
        };
        let sum = || {
            let information = self.products_with_levels(theta, Weighting::Information(curvature))?;
            Ok(self.remembered(theta, curvature, Arc::new(information)))
        };
        let rows = Arc::clone(&self.memo.with_levels.get_or(suits, sum)?.information);
        Ok(self.with_added_terms(rows, theta, Weighting::Information(curvature)))
    }

    /// An information with levels whose steps go uphill, since each row's negative curvature is turned over.
    pub(crate) fn absolute_information(&self, theta: &[f64]) -> Result<Arc<Information>> {
        let weighting = Weighting::Absolute(self.observed());
        Ok(self.with_added_terms(Arc::new(self.products_with_levels(theta, weighting)?), theta, weighting))
    }

    /// The cross-products of the rows alone under any weights, in the blocks of an information.
    pub(crate) fn products_with_levels(&self, theta: &[f64], weighting: Weighting) -> Result<Information> {
        Information::with_levels(self, theta, Partition::of(self), weighting)
    }

    pub(super) fn with_added_terms(
        &self,
        rows: Arc<Information>,
        theta: &[f64],
        weighting: Weighting,
    ) -> Arc<Information> {
        self.added_terms().fold(rows, |sum, term| match term.diagonal() {
            Some(diagonal) => Arc::new(sum.plus(diagonal)),
            None => {
                let mut dense = sum.dense.clone();
                term.add_products(
                    &mut dense,
                    &Products { theta, scaling: self.scaling(), weighting, places: &sum.places },
                );
                let dense = Information::dense(dense, sum.places.clone(), sum.dimension);
                Arc::new(Information { levels: Arc::clone(&sum.levels), ..dense })
            }
        })
    }

    /// The factor of all rows' information on all coefficients, of which those at the `held` places stay. It has what coupled
    /// rows owe to each other.
    pub(crate) fn whole_factor(
        &self,
        theta: &[f64],
        curvature: Curvature,
        held: &[usize],
    ) -> Result<(Arc<Information>, Arc<Factorization>)> {
        let slots = self.scaling().slots();
        let scope = if self.has_large_factors() { Scope::WithLevels } else { Scope::Dense(&slots, Selection::All) };
        let information = self.information(theta, scope, curvature, Reuse::AtTheSamePoint)?;
        let mut factor = information.factor(&[], held);
        if self.is_coupled() && factor.has_levels() {
            factor = Arc::new(self.coupled_factor(theta, &factor)?);
        }
        Ok((information, factor))
    }

    /// Keeps a quadratic objective's information, which is the same everywhere.
    pub(super) fn remember_constant(&self, information: Arc<Information>) {
        self.memo.with_levels.set(self.remembered(&[], Curvature::Expected, information));
    }

    fn remembered(&self, theta: &[f64], curvature: Curvature, information: Arc<Information>) -> Remembered {
        Remembered { theta: theta.to_vec(), curvature, smoothing: self.smoothing, information }
    }
}
