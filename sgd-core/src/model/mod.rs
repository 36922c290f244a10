//! What the solvers derive from a model. What a model is, `sgd-base` says.

mod side_by_side;
mod stepping;
#[allow(missing_docs, reason = "it is public for `sgd-data` alone")]
pub mod tape;
mod vector_step;

pub(crate) use sgd_base::model::*;
pub(crate) use side_by_side::{Assessments, Steps};
pub(crate) use stepping::{Gain, Stepping};
pub(crate) use vector_step::vector_steps;
