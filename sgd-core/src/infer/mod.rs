//! Standard errors that belong to the estimator.

mod bootstrap;
mod estimate;
mod kind;
mod last_iterate;
mod perturbation;
mod reference;
mod standard_errors;
mod uncertainty;

pub(crate) use estimate::Evidence;
pub use perturbation::Perturbation;
pub(crate) use reference::{Reference, chi_squared_tail, f_tail};
pub use standard_errors::{Bootstrap, StandardErrors};
pub(crate) use uncertainty::Uncertainty;
