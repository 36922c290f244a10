//! A start for a likelihood that is not concave: a robust regression on each row's guess at its own predictor.
//!
//! A redescending score is 0 far from the data, so a climb from a constant may never find it.

use crate::Result;
use crate::model::Smoothing;
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::Residuals;
use crate::solve::ascent::Ascent;
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};

/// Gross outliers inflate the first fit's residuals. Rounds go on while they shrink the residuals below this share.
const SHRINKING: f64 = 0.5;
const MAX_ROUNDS: usize = 20;

/// A start need be no nearer to the regression's optimum than this many standard errors, nor take more passes a round.
const TOLERANCE: f64 = 0.01;
const MAX_PASSES: usize = 100;

/// The rows whose residuals set the width.
const ROWS: usize = 20_000;

/// `None` if the model has no guess for its rows.
pub(super) fn start(objective: &Objective<'_>, settings: &Settings) -> Result<Option<Vec<f64>>> {
    // The penalty is on the model's scale and not this loss's, but without it a wide regression has no solution.
    let mut regression = objective.regression_on_guesses();
    let (mut theta, rows) = (vec![0.0; objective.dimension()], Selection::Sample { count: ROWS, seed: 0 });
    if regression.ask(Residuals::FromGuesses, &theta, rows)?.cases() == 0.0 {
        return Ok(None);
    }
    let mut width = f64::INFINITY;
    for _ in 0..MAX_ROUNDS {
        let goal = Goal::new(TOLERANCE, TOLERANCE, regression.passes() + MAX_PASSES);
        let mut ascent = Ascent::new(&regression, theta, settings.seed)?;
        theta = ascent.climb(&regression, goal, &mut Monitor::default())?.theta;
        let size = regression.ask(Residuals::FromGuesses, &theta, rows)?.sorted().size();
        // Several predictors have no common unit for a width.
        if size > SHRINKING * width || size == 0.0 || objective.predictors() > 1 {
            break;
        }
        width = size;
        regression = regression.smoothed(Smoothing::Convex(width));
    }
    Ok(Some(theta))
}
