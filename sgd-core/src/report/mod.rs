//! What a fit returns.

mod combination;
mod display;
mod estimable;
pub(crate) mod estimates;
mod hypothesis;
mod instrumented;
mod intervals;
pub(crate) mod layout;
mod linear_form;
mod one_pass;
pub(crate) mod random;
mod results;
mod runaway;
mod smooths;
pub(crate) mod warnings;

pub use hypothesis::Test;
pub use instrumented::{FirstStage, Instrumented};
pub use random::{LevelEffects, VarianceComponent};
pub use results::{Estimate, Report};
pub use smooths::SmoothFit;
