//! The traits and algorithms of [`sgd`](https://docs.rs/sgd), which re-exports all of them.
//!
//! This crate knows no statistical family and no file format. Start at [`Model`] and [`Sgd`].

pub mod approximation;
mod checked_serde;
mod checkpoint;
mod data;
mod ending;
pub mod equations;
mod error;
mod finish;
mod fit;
mod inference;
mod linalg;
pub mod method;
mod model;
mod num;
mod observer;
mod online;
mod path;
mod penalty;
mod perturbation;
mod problem;
mod random;
pub mod rate;
mod settings;
mod sgd;
mod solve;
mod standard_errors;
mod start;
mod stochastic;
mod stream;
#[doc(hidden)]
pub mod text;

pub use checkpoint::Checkpoint;
pub use data::{Dataset, Features, Source};
pub use ending::{Ending, Optimality};
pub use error::Error;
pub use fit::{Estimate, Fit, Report, Test};
pub use model::{
    Coupling, Discrepancy, Dispersion, Likelihood, Model, OrderedRows, Sample, ScoreAdjustment, Vector, VectorModel,
    check_model, implicit_step,
};
pub use num::{Real, Scalar, normal_quantile};
pub use observer::{History, Observer, Progress, Snapshot};
pub use online::Online;
pub use path::{CrossValidation, Lambdas, Measure, Path, PathFit, PathPoint, Validation};
pub use penalty::Penalty;
pub use perturbation::Perturbation;
pub use settings::{CALIBRATION_ROWS, Order};
pub use sgd::Sgd;
pub use standard_errors::{Bootstrap, StandardErrors};
pub use stream::Stream;
pub use {nalgebra, nalgebra_sparse};

/// What `#[derive(Model)]` expands to. Not public API.
#[doc(hidden)]
pub mod __private {
    pub use crate::model::lift::*;
}
