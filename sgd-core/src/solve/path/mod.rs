//! Regularisation paths.

mod lambdas;
mod screening;
mod trace;

pub use lambdas::Lambdas;
pub(crate) use trace::{Reached, Traced, trace};
