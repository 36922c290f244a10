//! The routes to an optimum, and every threshold that chooses among them.
//!
//! A threshold picks a route and never an answer. Tests hold each route to that, with [`Limits`] that force it on a small
//! table.

use std::cmp::Reverse;
use std::fmt;

use super::Objective;
use crate::data::Factor;

/// The most coefficients for which a p by p matrix is made.
pub(crate) const MAX_DIMENSION: usize = 4096;

/// The most products of a level and another column: with their solutions, 3 GB.
pub(crate) const MAX_BORDER: usize = 200_000_000;

/// A pass over at most this many numbers takes about a millisecond.
const QUICK_PASS: usize = 2_000_000;

/// A matrix of at most this many multiplications takes a few milliseconds.
const CHEAP_MATRIX: usize = 30_000_000;

/// A sample that stands in for all rows has at least this many.
const LEAST_SAMPLE: usize = 1024;

/// A sample of sparse rows has one row in this many, which costs little and meets each column that is in a few hundred.
const ONE_IN_FOR_RARE_COLUMNS: usize = 32;

/// How a fit reached its estimate. The size and shape of the data choose the route, and every exact route gives the same
/// answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Route {
    /// Newton's method, with the information of all coefficients in one matrix.
    Dense,
    /// The same in orthonormal coordinates from a QR factor, because some columns are nearly collinear.
    Qr,
    /// Newton's method, with the levels of one large factor eliminated exactly.
    Eliminated,
    /// The same with further large factors or with levels in several predictors, whose levels are solved for by conjugate gradients.
    ConjugateGradients,
    /// Newton's method on the columns that a lasso uses or soon may.
    WorkingSet,
    /// Limited-memory BFGS, because a matrix would be too large.
    LimitedMemory,
    /// One pass by the [block method](crate::method::Block).
    OnePass,
    /// A named stochastic [method](crate::method).
    Stochastic,
    /// One pass by the [diagonal method](crate::method::Diagonal).
    Diagonal,
    /// With [random effects](crate::RandomEffects), whose information is factored exactly.
    Marginal,
    /// The same with crossed groupings that are too large for that. Conjugate gradients solve for the effects, and random probes
    /// estimate the determinant.
    Probed,
}

impl Route {
    /// The name that output shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dense => "dense",
            Self::Qr => "qr",
            Self::Eliminated => "eliminated",
            Self::ConjugateGradients => "conjugate-gradients",
            Self::WorkingSet => "working-set",
            Self::LimitedMemory => "limited-memory",
            Self::OnePass => "one-pass",
            Self::Stochastic => "stochastic",
            Self::Diagonal => "diagonal",
            Self::Marginal => "marginal",
            Self::Probed => "probed",
        }
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The thresholds between the routes. Not public API.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Rows of at most this many columns are faster as dense ones.
    pub(super) short_row: usize,
    /// So are rows with at least this share of their entries stored.
    pub(super) well_filled: f64,
    /// Compact rows stay compact up to this share, if that is greater.
    pub(super) well_filled_compact: f64,
    /// Up to this many coefficients, a dense matrix costs no more than a few passes over a long table.
    pub(super) dense_coefficients: usize,
    /// The largest factor is eliminated exactly, which pays from this many levels.
    least_leading: usize,
    /// Other factors need iterations, which pay from this many levels.
    least_further: usize,
    /// The most coefficients in a matrix.
    pub(crate) max_matrix: usize,
    /// The most terms for which standard errors come from one matrix although levels could be eliminated.
    pub(crate) max_whole_covariance: usize,
    /// The most coefficients in a working set, or in a matrix under a penalty.
    pub(crate) max_working_set: usize,
    /// Up to this many coefficients, the whole matrix costs less than following a working set.
    pub(super) small_matrix: usize,
    /// Beyond this many coefficients a lasso follows a working set, however many the rows.
    widest_lasso_matrix: usize,
    /// The most random effects that are factored as a dense matrix, once the largest set and those around it are eliminated. Each
    /// trial of the variances then takes up to half a second.
    pub(crate) max_dense_effects: usize,
    /// Orthonormal coordinates make every later pass cost O(p^2) a row, and standard errors lose as many digits as the
    /// least pivot has zeros. A table that is quick anyway gets them below this pivot, and so keeps twelve digits.
    pub(super) quick_pivot: f64,
    /// Any other table gets them below this pivot, and keeps six digits.
    pub(super) slow_pivot: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            short_row: 32,
            well_filled: 0.25,
            well_filled_compact: 0.5,
            dense_coefficients: 1025,
            least_leading: 128,
            least_further: 400,
            max_matrix: MAX_DIMENSION,
            max_whole_covariance: MAX_DIMENSION,
            max_working_set: 1536,
            small_matrix: 256,
            widest_lasso_matrix: 1536,
            max_dense_effects: 2048,
            quick_pivot: 1e-3,
            slow_pivot: 1e-9,
        }
    }
}

impl Limits {
    /// Limits under which a small table takes a route, if its model, columns and penalty allow that route.
    pub fn forcing(route: Route) -> Self {
        let dense = Self { short_row: usize::MAX, small_matrix: usize::MAX, ..Self::default() };
        let eliminating = Self {
            dense_coefficients: 0,
            least_leading: 2,
            max_whole_covariance: 0,
            ..Self::default().keeping_rows_sparse()
        };
        match route {
            Route::Dense | Route::OnePass | Route::Stochastic | Route::Diagonal | Route::Marginal => dense,
            Route::Probed => Self { max_dense_effects: 0, ..dense },
            Route::Qr => Self { quick_pivot: f64::INFINITY, slow_pivot: f64::INFINITY, ..dense },
            Route::Eliminated => Self { least_further: usize::MAX, ..eliminating },
            Route::ConjugateGradients => Self { least_further: 2, ..eliminating },
            Route::WorkingSet => Self { small_matrix: 0, widest_lasso_matrix: 0, ..dense },
            Route::LimitedMemory => Self { max_matrix: 0, max_working_set: 0, ..dense },
        }
    }

    /// For a fit that spends its time on matrices of all rows, whose cost is the square of a compact row's length.
    pub(crate) fn for_many_matrices(self) -> Self {
        Self { well_filled_compact: 0.8, ..self }
    }

    /// For a method that steps a row at a time. It needs fewer passes if the levels' columns are centred, as in dense rows.
    pub(crate) fn for_single_rows(self) -> Self {
        Self { well_filled_compact: 0.0, ..self }
    }

    /// The same, but rows that are given as sparse or compact ones stay so, however short or well filled they are.
    #[must_use]
    pub fn keeping_rows_sparse(self) -> Self {
        Self { short_row: 0, well_filled: f64::INFINITY, ..self }
    }
}

impl Objective<'_> {
    /// The route of full passes to this objective's optimum.
    pub(crate) fn route(&self) -> Route {
        let (limits, penalty) = (&self.limits, self.penalty());
        let size = self.coefficients_in_use();
        let is_wide = size > limits.widest_lasso_matrix || size > self.survey.rows;
        match self.sets_of_levels() {
            1 if penalty.is_ridge() => Route::Eliminated,
            2.. if penalty.is_ridge() => Route::ConjugateGradients,
            _ if penalty.l1 > 0.0 && size > limits.small_matrix && is_wide => Route::WorkingSet,
            _ if size > if penalty.is_none() { limits.max_matrix } else { limits.max_working_set } => {
                Route::LimitedMemory
            }
            _ if self.scaling().basis.is_some() => Route::Qr,
            _ => Route::Dense,
        }
    }

    /// The factors whose levels are eliminated, the largest first.
    pub(crate) fn large_factors(&self) -> Vec<&Factor> {
        let (scaling, limits) = (self.scaling(), &self.limits);
        let suits = self.added_terms().all(|term| term.diagonal().is_some() || term.spares_levels());
        let coefficients = scaling.coefficients(self.predictors());
        if !(suits && scaling.is_sparse() && coefficients > limits.dense_coefficients) {
            return Vec::new();
        }
        let is_large = |factor: &&Factor| {
            factor.columns.len() >= limits.least_leading
                && scaling.center[factor.columns.start] == 0.0
                && self.lanes_with(factor).next().is_some()
                && !self.never_eliminated.iter().any(|column| factor.columns.contains(column))
        };
        let mut factors: Vec<&Factor> = self.task.shape().factors.iter().filter(is_large).collect();
        factors.sort_by_key(|factor| Reverse(factor.columns.len()));
        factors.truncate(factors.partition_point(|factor| factor.columns.len() >= limits.least_further).max(1));
        let others = self.coefficients_beside(&factors);
        if others <= limits.max_matrix && (coefficients - others) * others <= MAX_BORDER { factors } else { Vec::new() }
    }

    /// The coefficients that are no levels of these factors, aliased ones included.
    pub(crate) fn coefficients_beside(&self, factors: &[&Factor]) -> usize {
        let levels = factors.iter().map(|factor| factor.columns.len() * self.lanes_with(factor).count());
        self.scaling().coefficients(self.predictors()).saturating_sub(levels.sum())
    }

    /// The coefficients that are estimated.
    pub(crate) fn coefficients_in_use(&self) -> usize {
        self.coordinates.places(&self.scaling().slots()).len()
    }

    /// The linear predictors that have a factor.
    pub(crate) fn lanes_with(&self, factor: &Factor) -> impl Iterator<Item = usize> {
        (0..self.properties().linear_predictors())
            .filter(|&lane| self.scaling().has_columns(lane, factor.columns.clone()))
    }

    /// The large factors, each counted once for each predictor that has it. A single set has a diagonal information.
    pub(crate) fn sets_of_levels(&self) -> usize {
        self.large_factors().into_iter().map(|factor| self.lanes_with(factor).count()).sum()
    }

    pub(crate) fn has_large_factors(&self) -> bool {
        !self.large_factors().is_empty()
    }

    /// The numbers in a typical row.
    pub(crate) fn row_length(&self) -> usize {
        self.scaling().row_length(&self.task.shape())
    }

    /// Whether a pass is so quick that saving passes is pointless.
    pub(crate) fn is_small(&self) -> bool {
        self.survey.rows * self.row_length() * self.predictors() <= QUICK_PASS
    }

    /// Whether the information is so quick to sum and factor that each Newton step has a fresh one.
    pub(crate) fn has_cheap_matrix(&self) -> bool {
        let length = self.row_length() * self.predictors();
        let size = self.scaling().slots().len() * self.predictors();
        let summing = self.survey.rows.saturating_mul(length.saturating_pow(2));
        summing.saturating_add(size.saturating_pow(3)) <= CHEAP_MATRIX
    }

    /// How many rows very likely give this many coefficients a matrix of full rank, if all rows do.
    pub(crate) fn rows_for_rank(&self, coefficients: usize) -> usize {
        let for_rare_columns = if self.scaling().is_sparse() { self.survey.rows / ONE_IN_FOR_RARE_COLUMNS } else { 0 };
        (LEAST_SAMPLE + 2 * coefficients).max(for_rare_columns)
    }
}
