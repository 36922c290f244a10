//! The few dense kernels that all solvers stand on.

mod aligned;
mod cholesky;
mod coarse;
mod drifting;
mod forms;
mod gram;
pub(crate) mod grouped;
pub(crate) mod histogram;
mod level_blocks;
mod level_rank;
mod levels;
mod links;
mod matrix;
mod normal;
mod octet;
mod pivoted;
pub(crate) mod prefetch;
pub(crate) mod random;
pub(crate) mod simd;
mod sparse_factor;
pub mod splines;
mod substitution;
mod triangle;

pub(crate) use aligned::Aligned;
pub(crate) use cholesky::Cholesky;
pub(crate) use coarse::{LatestCoarse, MAX_WEAK_DIRECTIONS, WeakEntry};
pub(crate) use drifting::DriftingSum;
pub(crate) use forms::quadratic_forms;
pub(crate) use gram::{Gram, OuterSum, Panel};
pub(crate) use level_blocks::LevelBlocks;
pub(crate) use level_rank::dependent_levels;
pub(crate) use levels::{Lanes, LevelMatrix};
pub(crate) use links::Links;
pub(crate) use matrix::{
    Matrix, column, congruent, difference, orthonormal_columns, product, quantile, sandwich, turn_upwards,
};
pub use normal::normal_quantile;
pub(crate) use octet::Octet;
pub(crate) use pivoted::Pivoted;
pub(crate) use sgd_base::numerics::{Values, quantile};
pub(crate) use simd::{Stored, axpy, dot, vectorized};
pub(crate) use triangle::{Orthonormal, Triangle};
