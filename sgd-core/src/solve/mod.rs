//! Finding the estimate.
//!
//! | folder or file | job |
//! | --- | --- |
//! | `problem` | the model and its rows, as every solver sees them |
//! | `start` | where a fit starts |
//! | `auto` | the default method: a stochastic head start, then a certified optimum |
//! | `ascent` | Newton-type steps by full passes |
//! | `penalty`, `regularizer`, `bounds` | what is added to the log-likelihood, and where the coefficients may go |
//! | `certify` | what "converged" means, for each shape of log-likelihood |
//! | `stochastic` | the named methods and their rates |
//! | `block` | the default for one pass, which is nearly exact |
//! | `stream`, `online` | one pass over batches of rows, and over single ones |
//! | `path` | a sequence of penalties, and cross-validation |
//! | `equations`, `approximation` | estimators with no linear predictor |

pub mod approximation;
pub(crate) mod ascent;
pub(crate) mod auto;
pub(crate) mod block;
pub(crate) mod certify;
pub(crate) mod constant;
mod ending;
pub mod method;
pub(crate) mod observer;
pub(crate) mod path;
pub mod rate;
pub(crate) mod settings;
pub(crate) mod start;
pub(crate) mod stochastic;

use crate::objective::Objective;
use ascent::Point;
use certify::Outcome;
pub use ending::{Ending, Optimality};
use observer::Monitor;
use settings::Settings;
use stochastic::{Run, Tracking};

use crate::error::Result;
use crate::method::Route;

/// An outcome, and what led to it.
pub(crate) struct Solution {
    pub(crate) outcome: Outcome,
    pub(crate) passes: usize,
    /// The last full pass, at the outcome or a negligible step from it.
    pub(crate) point: Option<Point>,
    pub(crate) run: Option<Run>,
}

/// Runs the method of the settings from `theta`.
pub(crate) fn solve(
    objective: &mut Objective<'_>,
    theta: Vec<f64>,
    settings: &Settings,
    tracking: Tracking,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    match settings.update.route {
        Route::Auto => auto::solve(objective, theta, settings, monitor),
        _ => stochastic::solve(objective, &theta, settings, tracking, monitor),
    }
}
