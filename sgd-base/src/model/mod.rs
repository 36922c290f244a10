//! What a model is.

#![allow(missing_debug_implementations, reason = "most items are for the solvers alone")]

mod check;
pub mod corner;
mod coupling;
pub(crate) mod fields;
pub mod helper;
mod hessian;
mod implicit;
pub mod joint;
pub(crate) mod keeper;
pub(crate) mod lift;
pub(crate) mod likelihood;
mod portable;
mod sample;
mod scalar;
pub(crate) mod smoothing;
mod statistic;
mod vector;

pub use check::{Discrepancy, check_model};
pub use coupling::{Coupling, OrderedRows, PooledAdjustment, ScoreAdjustment};
pub use implicit::implicit_step;
pub use implicit::{ROW_TOLERANCE, find_root, guarded_step, quick_step, solve_step};
pub use keeper::Keeper;
pub use likelihood::{Curvature, Parameter, Properties, ScalarUser, Terms, increases};
pub use likelihood::{Likelihood, log_likelihood};
pub use portable::Portable;
pub use sample::Sample;
pub use sample::Visit;
#[cfg(feature = "serde")]
pub use sample::{Partitions, Pooling, TallyOwnRows};
pub use scalar::short_name;
pub use scalar::{Caveat, Dispersion, Model};
pub use smoothing::{Barrier, Domain, RowTerms, Smoothing, convex};
#[cfg(feature = "serde")]
pub use statistic::{Declaration, Tally};
pub use statistic::{Reduction, Statistic};
pub use vector::{Vector, VectorModel};

/// A value for each of a model's predictors and estimated parameters. Up to 16 of them take no allocation.
pub type PerLane<T> = smallvec::SmallVec<[T; 16]>;
