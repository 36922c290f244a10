//! The way from stored rows to the sums that solvers need.

pub(crate) mod block;
pub(crate) mod consumed;
pub(crate) mod information;
pub(crate) mod moments;
pub(crate) mod scaling;
pub(crate) mod selection;
pub(crate) mod summary;
pub(crate) mod task;

use crate::solve::problem::{Block, CONTINUE, Problem, Selection};
