//! Passes for a fit with random effects.
//!
//! The view has only the columns of the fixed terms. Each of these passes reads the columns of the levels from the stored rows, and
//! adds the levels' effects to the linear predictors itself.
//!
//! | file | job |
//! | --- | --- |
//! | `rows` | each row's levels, and the numbers that their effects multiply |
//! | `census` | which levels have rows, and which share any |
//! | `information` | the log-likelihood, its gradient and its information |
//! | `slopes` | the slope of that information's log-determinant |
//! | `nodes` | each level's log-likelihood at the nodes of a quadrature |

mod census;
mod information;
mod nodes;
mod rows;
mod slopes;

pub(crate) use census::{Census, CensusSums};
pub(crate) use information::{EffectInformation, EffectSums};
pub(crate) use nodes::{EffectNodes, NodeSums};
pub(crate) use rows::{Effect, Effects, SetColumns};
pub(crate) use slopes::{EffectSlopes, Regressed};
