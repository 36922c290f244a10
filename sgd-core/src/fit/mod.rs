//! Whole fits, from a user's settings to the results.

mod assemble;
pub mod equations;
mod fitted;
pub(crate) mod path;
mod sgd;
mod stream;

pub(crate) use assemble::{fit, leave_out_aliased};
pub use fitted::{Fit, mean_interval};
pub use sgd::Sgd;
pub use stream::{Checkpoint, Stream};
