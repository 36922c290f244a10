//! Standard errors that belong to the estimator.

mod bootstrap;
mod estimate;
mod kind;
mod last_iterate;
mod reference;
mod uncertainty;

pub(crate) use estimate::Evidence;
pub(crate) use reference::{Reference, chi_squared_tail, f_tail};
pub(crate) use uncertainty::Uncertainty;
