//! Regularisation paths and cross-validation.

mod lambdas;
mod result;
mod screening;
mod trace;
mod validation;

pub use lambdas::Lambdas;
pub use result::{Path, PathFit, PathPoint};
pub(crate) use trace::trace;
pub use validation::{CrossValidation, Validation};
