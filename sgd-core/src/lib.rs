//! The traits and algorithms of [`sgd`](https://docs.rs/sgd), which re-exports all of them.
//!
//! This crate knows no statistical family and no file format. Start at [`Model`] and [`Sgd`].

mod checked_serde;
#[cfg(feature = "serde")]
pub mod cluster;
mod data;
mod error;
mod fit;
mod infer;
mod model;
mod numerics;
mod objective;
pub mod online;
mod pass;
mod refusal;
mod report;
mod solve;
#[doc(hidden)]
pub mod text;
mod warning;

pub use data::{Dataset, Features, Predictor, Source, Term};
pub use error::{Error, Result};
#[doc(hidden)]
pub use fit::mean_interval;
pub use fit::path::{CrossValidation, Path, PathFit, PathPoint, Validation};
pub use fit::{Checkpoint, Fit, Sgd, Stream, equations};
pub use infer::{Bootstrap, StandardErrors};
pub use model::{
    Caveat, Coupling, Discrepancy, Dispersion, Keeper, Likelihood, Model, OrderedRows, PooledAdjustment, Portable,
    Reduction, Sample, ScoreAdjustment, Statistic, Vector, VectorModel, check_model, implicit_step,
};
pub use numerics::{Real, Scalar, normal_quantile};
pub use objective::Route;
pub use objective::penalty::Penalty;
pub use objective::regularizer::Regularizer;
pub use online::Online;
pub use pass::Perturbation;
pub use pass::sums::Measure;
pub use refusal::Refusal;
pub use report::{Estimate, Report, Test};
pub use solve::growth::Combination;
pub use solve::observer::{History, Observer, Progress, Snapshot};
pub use solve::path::Lambdas;
pub use solve::progressive::{Calibration, Prior, Progressive, ProgressiveLoss};
pub use solve::settings::{CALIBRATION_ROWS, Order};
pub use solve::{Ending, Optimality, approximation, method, rate};
pub use warning::WarningKind;
pub use {nalgebra, nalgebra_sparse};

/// What `#[derive(Model)]` expands to, and what tests force a route with. Not public API.
#[doc(hidden)]
pub mod __private {
    pub use crate::model::fields::{Field, Interval, Lanes, Numbers};
    pub use crate::model::joint;
    pub use crate::model::keeper::probe::*;
    pub use crate::model::lift::*;
    pub use crate::model::likelihood::{Gain, Properties, Sealed, Terms};
    pub use crate::model::smoothing::Smoothing;
    pub use crate::objective::Limits;
}
