//! Regularisation paths and cross-validation.

mod measure;
mod result;
mod trace;
mod validation;

pub use measure::Measure;
pub use result::{Path, PathFit, PathPoint};
pub use trace::Lambdas;
pub(crate) use trace::trace;
pub use validation::{CrossValidation, Validation};
