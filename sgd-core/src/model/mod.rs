//! What a model is, and what the solvers derive from it.

mod check;
mod coupling;
pub(crate) mod fields;
mod hessian;
mod implicit;
pub mod joint;
pub(crate) mod keeper;
pub(crate) mod lift;
pub(crate) mod likelihood;
mod portable;
mod sample;
mod scalar;
mod side_by_side;
pub(crate) mod smoothing;
mod statistic;
mod vector;
mod vector_step;

pub use check::{Discrepancy, check_model};
pub use coupling::{Coupling, OrderedRows, PooledAdjustment, ScoreAdjustment};
pub use implicit::implicit_step;
pub(crate) use implicit::{ROW_TOLERANCE, find_root, solve_step};
pub use keeper::Keeper;
pub use likelihood::Likelihood;
pub(crate) use likelihood::{Curvature, Gain, Properties, Terms, increases};
pub use portable::Portable;
pub use sample::Sample;
pub(crate) use sample::Visit;
#[cfg(feature = "serde")]
pub(crate) use sample::{Partitions, Pooling, TallyOwnRows};
pub(crate) use scalar::short_name;
pub use scalar::{Caveat, Dispersion, Model};
pub(crate) use side_by_side::{Assessments, Steps};
pub(crate) use smoothing::{Barrier, Domain, RowTerms, Smoothing, convex};
#[cfg(feature = "serde")]
pub(crate) use statistic::{Declaration, Tally};
pub use statistic::{Reduction, Statistic};
pub use vector::{Vector, VectorModel};
pub(crate) use vector_step::vector_steps;
