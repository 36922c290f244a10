//! Exact fits to rows that are spread over many machines.
//!
//! The driver runs the ordinary solver. Each of its rounds of passes is a *request*, which an [`Executor`] takes to
//! every [`Partition`]; the replies are [merged](merge) on the way back. The engine does all scheduling, shipping and
//! retrying, and sees only bytes. Rows stay where they are, but for a random sample of up to
//! [`keep`](crate::Sgd::keep), by default 65,536, from which the fit starts.
//!
//! The model and its responses must be [`Portable`]. This executor's partitions are all in one process:
//!
//! ```
//! use sgd_core::cluster::{Executor, Partition, merge};
//! use sgd_core::{Dataset, Model, Real, Sgd};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Line;
//!
//! impl Model for Line {
//!     type Response = f64;
//!
//!     fn score<S: Real>(&self, eta: S, y: &f64) -> S {
//!         S::of(*y) - eta
//!     }
//! }
//!
//! struct Here(Vec<Partition<'static, Line>>);
//!
//! impl Executor for Here {
//!     fn rows(&self) -> usize {
//!         4
//!     }
//!
//!     fn run(&self, request: &[u8]) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
//!         Ok(merge(self.0.iter().map(|partition| partition.answer(request))))
//!     }
//! }
//!
//! let north = Partition::new(0, Dataset::from_rows([([0.0], 1.0), ([1.0], 3.5)])?);
//! let south = Partition::new(1, Dataset::from_rows([([2.0], 4.5), ([3.0], 7.0)])?);
//! let fit = Sgd::new(Line).fit_on(&Here(vec![north, south]))?;
//! assert!((fit.coefficients()[0] - 1.9).abs() < 1e-6);
//! # Ok::<(), sgd_core::Error>(())
//! ```
//!
//! # Models that see all rows
//!
//! | a model's | runs on a cluster if it | otherwise |
//! | --- | --- | --- |
//! | [`refresh`](crate::Model::refresh) | uses only [`compute`](crate::Sample::compute) and [`sum`](crate::Sample::sum) | the fit is refused |
//! | [`total_log_likelihood`](crate::Model::total_log_likelihood) | uses only `compute` and `sum` | the fit has no log-likelihood |
//! | [`coupling`](crate::Model::coupling) | calls [`allow_pools`](crate::Sample::allow_pools) | the fit is refused |
//!
//! [`Sample`](crate::Sample#on-a-cluster) says what `compute` and `sum` require of the method that calls them.
//!
//! # Refusals
//!
//! Before any job, a fit refuses those models, and whatever else takes the rows in order or all at once: the named
//! methods, one pass and its kinds of standard error, the area under the curve, and
//! [given](crate::CrossValidation::given) folds.

mod driver;
mod job;
mod partition;
mod pooled;
mod pools;
mod portable;
mod replay;
mod rounds;
mod sample;
mod session;
#[doc(hidden)]
pub mod wire;

pub use partition::Partition;
#[doc(hidden)]
pub use session::Session;

use crate::{CrossValidation, Error, Fit, Lambdas, Likelihood, PathFit, Portable, Sgd};

/// An engine that keeps [`Partition`]s on its workers.
pub trait Executor: Sync {
    /// The number of rows in all partitions.
    fn rows(&self) -> usize;

    /// Runs one job: has each partition [`answer`](Partition::answer) the request, and returns the [`merge`] of the replies.
    ///
    /// A partition without rows has no reply. A task may be run again, but only one of its replies may be merged. Replies
    /// carry a version, and the count and a checksum of their rows: the fit fails if a worker has another version, if a
    /// partition is missed or counted twice, or if the rows change between jobs.
    ///
    /// Jobs come one at a time, though not always from the same thread.
    fn run(&self, request: &[u8]) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>>;

    /// The stamp of the rows, if the engine has run a job on them before the fit.
    #[doc(hidden)]
    fn stamp(&self) -> Option<wire::Stamp> {
        None
    }
}

/// The reply of several partitions, from theirs or from merges of them. Order and grouping change only the rounding.
///
/// No reply is the empty one, which changes nothing in a merge.
pub fn merge(replies: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    wire::merge::<job::Findings>(replies)
}

/// Fits on a [cluster](self).
impl<M: Likelihood<Observation: Portable> + Portable> Sgd<M> {
    /// [`fit`](Self::fit) to the rows that an executor has.
    pub fn fit_on(&self, executor: &dyn Executor) -> Result<Fit<M>, Error> {
        Session::open(self, executor, None)?.fit()
    }

    /// [`path`](Self::path) on the rows that an executor has.
    pub fn path_on(&self, executor: &dyn Executor, lambdas: &Lambdas) -> Result<PathFit<M>, Error> {
        Session::open(self, executor, None)?.path(lambdas, None)
    }

    /// [`cross_validate`](Self::cross_validate) on the rows that an executor has. The folds share their jobs.
    ///
    /// Each row draws its own fold, so folds differ in size and depend on the partitions. If the rows have clusters, a
    /// row's fold is its cluster's label modulo the number of folds.
    pub fn cross_validate_on(
        &self,
        executor: &dyn Executor,
        lambdas: &Lambdas,
        plan: &CrossValidation,
    ) -> Result<PathFit<M>, Error> {
        Session::open(self, executor, Some(plan))?.path(lambdas, Some(plan))
    }
}
