//! What a fit returns.

mod assemble;
pub(crate) mod checked_serde;
mod display;
mod ending;
mod estimable;
mod fit;
mod hypothesis;
mod layout;
mod one_pass;
mod results;
mod runaway;
#[doc(hidden)]
pub mod text;
pub(crate) mod warnings;

pub(crate) use assemble::{fit, leave_out_aliased};
pub use ending::{Ending, Optimality};
pub(crate) use estimable::Relation;
pub use fit::{Fit, mean_interval};
pub use hypothesis::Test;
pub use results::{Estimate, Report};
