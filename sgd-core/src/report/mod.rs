//! What a fit returns.

mod display;
mod estimable;
mod hypothesis;
mod instrumented;
mod intervals;
pub(crate) mod layout;
mod one_pass;
mod results;
mod runaway;
mod smooths;
pub(crate) mod warnings;

pub use hypothesis::Test;
pub use instrumented::{FirstStage, Instrumented};
pub use results::{Estimate, Report};
pub use smooths::SmoothFit;
