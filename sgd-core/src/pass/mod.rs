//! The way from stored rows to the sums that solvers need.
//!
//! A solver states what it wants as a [`Request`]: which rows, at which coefficients, and one of the questions in
//! [`sums`]. An [`Executor`] answers it for each part of the rows and merges the answers in a fixed order. Requests
//! and answers are plain data with a serde form, so the parts may be in other processes: see [`Remote`].
//!
//! Within a process a [`Task`] presents [`Window`]s of rows, from memory or from a spooled file, and a [`Block`]
//! standardises a few of them at a time into cache.

mod band;
mod basis;
mod block;
mod dependence;
mod in_order;
mod leading;
mod level_basis;
mod membership;
mod narrow;
#[cfg(all(test, feature = "serde"))]
mod partitioned;
mod perturbation;
mod projection;
mod remote;
mod request;
mod row;
mod scaling;
mod selection;
pub(crate) mod sums;
mod tables;
mod task;
mod threads;
mod units;
mod window;

pub(crate) use band::Band;
pub(crate) use basis::Basis;
pub(crate) use block::{Block, CompactRows, UNKNOWN_CLUSTER};
pub(crate) use dependence::{Dependence, Offsets};
pub(crate) use in_order::InOrder;
pub(crate) use leading::Leading;
pub(crate) use level_basis::{Group, Groups, Indicator, LevelBasis, Whitening};
pub(crate) use membership::{CutPoints, Membership, Share};
pub(crate) use narrow::gradients;
pub use perturbation::Perturbation;
pub(crate) use projection::Projection;
pub(crate) use remote::{DrawnFold, Fetched, Remote, Work, side_by_side};
pub(crate) use request::{Answer, Askable, Executor, Merge, Pass, Request, View};
pub(crate) use row::Row;
pub(crate) use scaling::Scaling;
pub(crate) use selection::{Selection, mixed_rows};
pub(crate) use task::{ModelData, Predict, Reweight, Shape, Task, column_name};
pub(crate) use window::{CONTINUE, Flow, Loss, Window};
#[cfg(feature = "serde")]
pub(crate) use {
    dependence::{Independent, less_excess},
    request::{Question, mismatch},
    selection::Subset,
};
