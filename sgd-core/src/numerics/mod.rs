//! The numbers that models are written in, and the few dense kernels that all solvers stand on.

mod aligned;
mod cholesky;
mod dual;
mod elementary;
mod forms;
mod gram;
pub(crate) mod histogram;
mod levels;
mod links;
mod matrix;
mod octet;
mod pivoted;
pub(crate) mod prefetch;
pub(crate) mod quantile;
pub(crate) mod random;
mod real;
pub(crate) mod simd;
mod special;
mod substitution;
mod triangle;
mod values;

pub(crate) use aligned::Aligned;
pub(crate) use cholesky::Cholesky;
pub(crate) use dual::Dual;
pub(crate) use forms::quadratic_forms;
pub(crate) use gram::{Gram, OuterSum, Panel};
pub(crate) use levels::{Lanes, LevelMatrix};
pub(crate) use links::Links;
pub(crate) use matrix::{Matrix, column, difference, product, quantile, sandwich, turn_upwards};
pub(crate) use octet::Octet;
pub(crate) use pivoted::Pivoted;
pub use real::{Real, Scalar};
pub(crate) use simd::{axpy, dot, vectorized};
pub use special::normal_quantile;
pub(crate) use triangle::{Orthonormal, Triangle};
pub(crate) use values::{Stored, Values};
