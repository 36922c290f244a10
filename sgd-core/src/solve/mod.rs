//! From an [`Objective`](crate::objective::Objective) to an outcome. Nothing here knows of reports, or of where the rows are.
//!
//! Each folder or file uses only those above it in this table.
//!
//! | folder or file | job |
//! | --- | --- |
//! | `ending` | how a fit ended, and how far from the optimum |
//! | `progressive` | how well one pass predicted the rows to come |
//! | `rate` | the learning rates of the named methods |
//! | `observer`, `settings` | who watches a solver, and how it runs |
//! | `constant` | the best constant predictor |
//! | `ascent` | Newton-type steps by full passes |
//! | `certify` | what "converged" means, for each shape of log-likelihood |
//! | `solution` | what a method returns |
//! | `start`, `null` | where a fit starts, and the fit without columns |
//! | `stochastic` | runs the named methods |
//! | `auto` | the default method: a stochastic head start, then a certified optimum |
//! | `marginal` | the same with smooth terms, whose penalties' weights it chooses |
//! | `mixed` | the same with random effects, whose covariances it chooses too |
//! | `kept`, `growth`, `spacing` | for one pass: responses that outlive their batch, late columns and classes, and cut points kept apart |
//! | `block` | the default for one pass, which is nearly exact |
//! | `diagonal` | the default for one pass over wide rows |
//! | `path` | a sequence of penalties |
//! | `approximation` | stochastic approximation with no rows at all |

pub mod approximation;
pub(crate) mod ascent;
pub(crate) mod auto;
pub(crate) mod block;
pub(crate) mod certify;
pub(crate) mod constant;
pub(crate) mod diagonal;
mod ending;
pub(crate) mod growth;
pub(crate) mod kept;
pub(crate) mod marginal;
pub(crate) mod mixed;
mod null;
pub(crate) mod observer;
pub(crate) mod path;
pub(crate) mod progressive;
pub mod rate;
pub(crate) mod settings;
mod solution;
mod spacing;
pub(crate) mod start;
pub(crate) mod stochastic;
#[cfg(test)]
pub(crate) mod tests;

pub use ending::{Ending, Optimality};
pub(crate) use null::null_log_likelihood;
pub(crate) use sgd_base::method;
pub(crate) use solution::Solution;
