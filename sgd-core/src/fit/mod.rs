//! Whole fits, from a user's wishes to the results.
//!
//! | file or folder | job |
//! | --- | --- |
//! | `sgd` | the builder, which collects the wishes |
//! | `plan` | turns them into one plan, or a refusal |
//! | `batch` | one fit to rows that can be read again: objective, aliased columns, start, solver, report |
//! | `instrumented` | the same by two-stage least squares |
//! | `mixed` | the same with random effects |
//! | `stream` | one pass over batches of rows, and its checkpoint |
//! | `path` | a path of penalties, and cross-validation |
//! | `assemble` | gathers a solution and its standard errors into a report |
//! | `factors`, `smooths` | what that report says of the design's factors, and of its smooth terms |
//! | `fitted` | the report with its model, which predicts |
//! | `equations` | estimating equations, which have no linear predictor |

mod assemble;
pub(crate) mod batch;
pub mod equations;
mod factors;
mod fitted;
mod instrumented;
mod mixed;
pub(crate) mod path;
pub(crate) mod plan;
mod sgd;
mod smooths;
mod stream;

pub use fitted::{Fit, mean_interval};
pub use sgd::Sgd;
pub use stream::{Checkpoint, Stream};
