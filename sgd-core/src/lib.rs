//! The traits and algorithms of [`sgd`](https://docs.rs/sgd), which re-exports all of them.
//!
//! This crate knows no statistical family and no file format. Start at [`Model`] and [`Sgd`].

#[cfg(feature = "serde")]
pub mod cluster;
mod data;
mod error;
mod infer;
mod model;
mod numerics;
mod pass;
mod report;
mod sgd;
mod solve;

pub use data::{Dataset, Features, Predictor, Source, Term};
pub use error::{Error, Result};
pub use infer::{Bootstrap, Perturbation, StandardErrors};
#[doc(hidden)]
pub use model::PooledAdjustment;
pub use model::{
    Caveat, Coupling, Discrepancy, Dispersion, Keeper, Likelihood, Model, OrderedRows, Portable, Sample,
    ScoreAdjustment, Vector, VectorModel, check_model, implicit_step,
};
pub use numerics::{Real, Scalar, normal_quantile};
pub use pass::sums::Measure;
pub use report::{Ending, Estimate, Fit, Optimality, Report, Test};
#[doc(hidden)]
pub use report::{mean_interval, text};
pub use sgd::Sgd;
pub use solve::block::Combination;
pub use solve::observer::{History, Observer, Progress, Snapshot};
pub use solve::online::Online;
pub use solve::path::{CrossValidation, Lambdas, Path, PathFit, PathPoint, Validation};
pub use solve::penalty::Penalty;
pub use solve::regularizer::Regularizer;
pub use solve::settings::{CALIBRATION_ROWS, Order};
pub use solve::stochastic::{method, rate};
pub use solve::stream::{Checkpoint, Stream};
pub use solve::{approximation, equations};
pub use {nalgebra, nalgebra_sparse};

/// The types that go with an [`Online`] estimator.
pub mod online {
    pub use crate::solve::online::{Diagonal, FullMatrix, Metric, Row};
}

/// What `#[derive(Model)]` expands to. Not public API.
#[doc(hidden)]
pub mod __private {
    pub use crate::model::fields::{Field, Interval, Lanes, Numbers};
    pub use crate::model::joint;
    pub use crate::model::keeper::probe::*;
    pub use crate::model::lift::*;
    pub use crate::model::likelihood::{Gain, Properties, Sealed, Terms};
    pub use crate::model::smoothing::Smoothing;
}
