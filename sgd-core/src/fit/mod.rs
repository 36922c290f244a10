//! What a fit returns.

mod assemble;
mod display;
mod hypothesis;
mod report;
mod typed;

pub(crate) use assemble::fit;
pub use hypothesis::Test;
pub use report::{Estimate, Report};
pub use typed::Fit;
