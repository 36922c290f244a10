//! The traits and algorithms of [`sgd`](https://docs.rs/sgd), which re-exports all of them.
//!
//! This crate knows no statistical family and no file format. Start at [`Model`] and [`Sgd`].

#[cfg(feature = "serde")]
pub mod cluster;
mod data;
mod fit;
mod infer;
mod model;
mod numerics;
mod objective;
mod pass;
mod report;
mod solve;
#[doc(hidden)]
pub mod text;
mod warning;

pub use data::{Dataset, Features, Predictor, Source, Term};
#[doc(hidden)]
pub use fit::mean_interval;
pub use fit::path::{CrossValidation, Path, PathFit, PathPoint, Validation};
pub use fit::{Checkpoint, Fit, Sgd, Stream, equations};
pub use infer::{Bootstrap, StandardErrors};
pub use numerics::normal_quantile;
pub use sgd_base::rate::CALIBRATION_ROWS;
pub use sgd_base::{
    Caveat, Coupling, Discrepancy, Dispersion, Error, Keeper, Likelihood, Online, OrderedRows, PooledAdjustment,
    Portable, Real, Reduction, Refusal, Result, Sample, Scalar, ScoreAdjustment, Statistic, Vector, VectorModel,
    check_model, implicit_step, log_likelihood, method, online,
};
// The trait alone: with the feature `derive`, a macro of the same name stands beside it in the root.
pub use objective::penalty::Penalty;
pub use objective::regularizer::Regularizer;
pub use objective::{Criterion, RandomEffects, Route, Smooth};
pub use pass::Perturbation;
pub use pass::sums::Measure;
pub use report::{Estimate, FirstStage, Instrumented, LevelEffects, Report, SmoothFit, Test, VarianceComponent};
#[doc(hidden)]
pub use sgd_base::joint_likelihood;
#[doc(inline)]
pub use sgd_base::model::Model;
use sgd_base::{checked_serde, refusal};
pub use solve::growth::Combination;
pub use solve::observer::{History, Observer, Progress, Snapshot};
pub use solve::path::Lambdas;
pub use solve::progressive::{Calibration, Prior, Progressive, ProgressiveLoss};
pub use solve::settings::Order;
pub use solve::{Ending, Optimality, approximation, rate};
pub use warning::WarningKind;
pub use {nalgebra, nalgebra_sparse};

/// What `#[derive(Model)]` expands to, and what tests force a route with. Not public API.
#[doc(hidden)]
pub mod __private {
    pub use sgd_base::__private::*;

    pub use crate::model::tape;
    pub use crate::numerics::splines;
    pub use crate::objective::Limits;
    pub use crate::refusal::Rule;
    pub use crate::report::estimates::write_estimates;
}
