//! Regularisation paths and cross-validation.

mod result;
mod validation;

pub use result::{Path, PathFit, PathPoint};
pub use validation::{CrossValidation, Validation};
