//! The numbers that models are written in.

mod dual;
mod elementary;
mod real;
mod special;
mod values;

pub(crate) use dual::Dual;
pub use real::{Real, Scalar};
pub use special::normal_quantile;
pub(crate) use values::Values;
