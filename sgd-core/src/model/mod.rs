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
mod sample;
mod scalar;
pub(crate) mod smoothing;
mod vector;
mod vector_step;

pub use check::{Discrepancy, check_model};
pub use coupling::{Coupling, OrderedRows, ScoreAdjustment};
pub use implicit::implicit_step;
pub(crate) use implicit::{ROW_TOLERANCE, find_root, solve_step};
pub use keeper::Keeper;
pub use likelihood::Likelihood;
pub(crate) use likelihood::{Curvature, Gain, Properties, Terms, increases};
pub use sample::Sample;
pub(crate) use sample::Visit;
pub(crate) use scalar::short_name;
pub use scalar::{Caveat, Dispersion, Model};
pub(crate) use smoothing::{Barrier, Domain, RowTerms, Smoothing, convex};
pub use vector::{Vector, VectorModel};
pub(crate) use vector_step::vector_steps;
