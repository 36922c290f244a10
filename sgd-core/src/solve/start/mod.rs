//! Where a fit starts.

mod convex;
pub(super) mod levels;
mod sampled;
mod several;

use super::method::Algorithm;
use super::observer::Monitor;
use super::settings::{Goal, Settings};
use super::{Ending, certify, constant};
use crate::Result;
use crate::objective::Objective;

/// A pilot fit needs this many rows for each coefficient.
const PILOT_ROWS_PER_COEFFICIENT: usize = 4;

/// A pilot fit's tolerance in the sample's standard errors: on a smooth surface, and at a corner, whose last stages are its
/// dearest. It may take this many passes.
const PILOT_TOLERANCE: f64 = 1.0;
const CORNER_PILOT_TOLERANCE: f64 = 3.0;
const PILOT_PASSES: usize = 300;

/// The objective that the method of the settings runs on, and where it starts. A method that has a rate gets predictors in
/// balanced units.
pub(crate) fn starting_point<'a>(objective: &Objective<'a>, settings: &Settings) -> Result<(Objective<'a>, Vec<f64>)> {
    let theta = given_or_automatic(objective, settings)?;
    match settings.algorithm {
        Algorithm::Stochastic | Algorithm::Saga | Algorithm::Svrg => objective.balanced(theta, settings.sample()),
        Algorithm::Auto | Algorithm::Block | Algorithm::Diagonal => Ok((objective.clone(), theta)),
    }
}

/// The user's own start, if there is one.
pub(crate) fn given(objective: &Objective<'_>, settings: &Settings) -> Result<Option<Vec<f64>>> {
    let Some(given) = &settings.start else { return Ok(None) };
    // It also catches a flipped score.
    constant::start(objective, settings.sample())?;
    objective.scaling().standardize(given, objective.predictors()).map(Some)
}

fn given_or_automatic(objective: &Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(given) = given(objective, settings)? {
        return Ok(given);
    }
    // A corner or a nuisance parameter makes the right rate depend on the size of the residuals, and a model that is not
    // concave has no rate that finds the data.
    let needs_fit = !objective.has_row_curvature() || objective.properties().refreshes || !objective.is_concave();
    if settings.algorithm == Algorithm::Stochastic && needs_fit && objective.is_sum_over_rows() {
        return pilot(objective, settings);
    }
    let start = automatic(objective, settings)?;
    if settings.algorithm == Algorithm::Auto { several::highest(objective, start, settings) } else { Ok(start) }
}

/// The best constant predictor or, if the model is not concave, a convex fit. If a sample of the rows can be
/// fitted for next to nothing, it is that fit.
pub(crate) fn automatic(objective: &Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(theta) = sampled::start(objective, settings)? {
        return Ok(theta);
    }
    let constant = constant::start(objective, settings.sample())?;
    if objective.is_concave() {
        return Ok(constant);
    }
    let Some(convex) = convex::start(objective, settings)? else { return Ok(constant) };
    // A scale that is yet to be estimated makes the two log-likelihoods say nothing.
    if objective.properties().refreshes && objective.summarize(&convex)?.is_finite() {
        return Ok(convex);
    }
    let [at_constant, at_convex] = [objective.summarize(&constant)?, objective.summarize(&convex)?];
    // Without a log-likelihood this comparison is false, and the convex fit is taken.
    let is_worse = at_convex.log_likelihood < at_constant.log_likelihood && at_constant.is_finite();
    Ok(if is_worse || !at_convex.is_finite() { constant } else { convex })
}

/// A rough exact fit to the calibration rows.
fn pilot(objective: &Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let task = objective.task().subset(settings.sample());
    let sample = objective.with_other_rows(&*task)?;
    let mut start = automatic(&sample, settings)?;
    if sample.survey().rows >= PILOT_ROWS_PER_COEFFICIENT * sample.dimension() {
        let tolerance = if sample.has_row_curvature() { PILOT_TOLERANCE } else { CORNER_PILOT_TOLERANCE };
        let goal = Goal::new(tolerance, tolerance, sample.passes() + PILOT_PASSES);
        let nearer = levels::start(&sample, start.clone(), settings.sample())?;
        let outcome = certify::optimizer(&sample, nearer, 0)?.maximize(&sample, goal, &mut Monitor::default())?;
        if !matches!(outcome.ending, Ending::Separation { .. }) {
            start = outcome.theta;
        }
    }
    sample.refresh(&start).map(|()| start)
}
