//! The part of [`sgd`](https://docs.rs/sgd) that needs no `std`: what a model is, the numbers that it is written in, and the
//! estimator that takes one row at a time. `sgd` re-exports all of it.
//!
//! A crate that only defines models can depend on this one alone, and builds in seconds. Its models are those of `sgd`.
//!
//! ```
//! use sgd_base::Model;
//!
//! #[derive(Model)]
//! #[model(loglik = |eta, y| y * eta - eta.exp())]
//! struct Poisson;
//!
//! assert_eq!(Poisson.score(0.0, &3.0), 2.0);
//! ```
//!
//! The crate uses `alloc`, for the words of an error and the names of predictors.
//!
//! | feature | adds |
//! | --- | --- |
//! | `derive`, the default | `#[derive(Model)]` and `#[formula]` |
//! | `online` | `Online`, and `nalgebra` for its vectors |
//! | `serde` | serialisation of `Online` |
//! | `std` | the platform's elementary functions in place of `libm`'s, and rows behind a lock |
//! | `simd` | `std`, and the processor's widest vectors for a model's loops over many rows |

#![cfg_attr(not(any(feature = "std", test)), no_std)]

extern crate alloc;

// The hidden modules are public for `sgd-core` and the derive alone.
#[doc(hidden)]
pub mod averaging;
#[doc(hidden)]
pub mod checked_serde;
mod error;
pub mod method;
#[doc(hidden)]
pub mod model;
#[doc(hidden)]
pub mod numerics;
#[cfg(feature = "online")]
pub mod online;
pub mod rate;
#[doc(hidden)]
pub mod refusal;

pub use error::{Error, Result};
#[doc(inline)]
pub use model::{
    Caveat, Coupling, Discrepancy, Dispersion, Keeper, Likelihood, Model, OrderedRows, PooledAdjustment, Portable,
    Reduction, Sample, ScoreAdjustment, Statistic, Vector, VectorModel, check_model, implicit_step, log_likelihood,
};
#[cfg(feature = "online")]
pub use nalgebra;
#[doc(inline)]
pub use numerics::{Real, Scalar};
#[cfg(feature = "online")]
pub use online::Online;
#[doc(inline)]
pub use refusal::Refusal;
/// Implements [`trait@Model`] or [`Likelihood`]. [`sgd`](https://docs.rs/sgd) lists its keys.
#[cfg(feature = "derive")]
#[doc(inline)]
pub use sgd_derive::BaseModel as Model;
/// Lets a function that a formula calls be written like one, with plain literals.
#[cfg(feature = "derive")]
#[doc(inline)]
pub use sgd_derive::base_formula as formula;

/// What `#[derive(Model)]` expands to. Not public API.
#[doc(hidden)]
pub mod __private {
    pub use alloc::boxed::Box;
    pub use alloc::vec::Vec;

    pub use crate::model::PerLane;
    pub use crate::model::fields::{Field, Interval, Lanes, Numbers};
    pub use crate::model::joint;
    pub use crate::model::keeper::probe::*;
    pub use crate::model::lift::*;
    pub use crate::model::likelihood::{Curvature, Properties, ScalarUser, Sealed, Terms};
    pub use crate::model::smoothing::Smoothing;
    pub use crate::model::{corner, helper};
}
