//! What is asked of a fit and some rows: effects, residuals and checks.
//!
//! Each is written once, for a [`Subject`], which is a fit whose model has lost its type. Sums over rows are [`Passes`], which run on rows
//! in memory, on disk or on a cluster. Only what the crate's root exports is public API.

mod check;
mod curves;
mod effects;
mod hazards;
mod model;
mod passes;
mod residuals;
mod row;
mod subject;

pub use check::{CalibrationBin, Check, CheckRequest, Lift, Overdispersion, Sketch};
pub use effects::{Effect, EffectKind, EffectScale, Effects, EffectsRequest};
pub use hazards::Schoenfeld;
pub use model::{RowModel, erase};
pub use passes::{Engine, Passes, merge};
pub use residuals::{ResidualKind, Residuals};
pub use subject::{Subject, Traits};
