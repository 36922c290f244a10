//! A start for a likelihood that is not concave: a robust regression on each row's guess at its own predictor.
//!
//! A redescending score is 0 far from the data, so a climb from a constant may never find it.

use crate::Dispersion;
use crate::error::Result;
use crate::model::{Properties, Smoothing};
use crate::objective::{Objective, Profile};
use crate::pass::Selection;
use crate::pass::sums::{Residuals, Survey};
use crate::solve::ascent::Ascent;
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};

/// A width beyond any residual, which makes the loss least squares.
const LEAST_SQUARES: f64 = 1e150;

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
    let mut regression = objective.with_other_scaling(objective.scaling.clone());
    regression.properties = Properties {
        dispersion: Dispersion::Unknown,
        smoothness: None,
        refreshes: false,
        is_concave: true,
        ..regression.properties
    };
    regression.bounds.clone_from(&objective.bounds);
    regression.profile = Profile::declared(&regression.properties);
    regression.survey = Survey::with_log_likelihood(regression.survey);
    let (mut theta, rows) = (vec![0.0; objective.dimension()], Selection::Sample { count: ROWS, seed: 0 });
    if regression.ask(Residuals::FromGuesses, &theta, rows)?.cases() == 0.0 {
        return Ok(None);
    }
    // The penalty is on the model's scale and not this loss's, but without it a wide regression has no solution.
    let penalty = settings.shrinkage(objective, objective.survey.weight);
    let mut width = LEAST_SQUARES;
    for _ in 0..MAX_ROUNDS {
        regression.smoothing = Smoothing::Convex(width);
        let goal = Goal::new(TOLERANCE, TOLERANCE, regression.passes() + MAX_PASSES);
        let mut ascent = Ascent::new(&mut regression, theta, &penalty, settings.seed)?;
        theta = ascent.climb(&mut regression, &penalty, goal, &mut Monitor::default())?.theta;
        let size = regression.ask(Residuals::FromGuesses, &theta, rows)?.sorted().size();
        // Several predictors have no common unit for a width.
        if size > SHRINKING * width || size == 0.0 || objective.predictors() > 1 {
            break;
        }
        width = size;
    }
    Ok(Some(theta))
}
