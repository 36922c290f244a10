//! The rows to be fitted, in memory or streamed.

mod compact;
mod dataset;
mod features;
mod predictor;
mod source;

pub use compact::Term;
pub(crate) use compact::{Compact, Factor, Place};
pub use dataset::Dataset;
pub(crate) use dataset::{MAX_FREQUENCY, Storage, Table};
pub use features::Features;
pub(crate) use features::Layout;
pub use predictor::Predictor;
pub use source::Source;
