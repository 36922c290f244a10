//! Where a fit starts.

pub(super) mod constant;
mod convex;
mod joint;
pub(super) mod levels;
mod sampled;
mod several;

use super::auto;
use super::observer::Monitor;
use super::problem::Problem;
use super::settings::Settings;
use crate::Ending;
use crate::error::Result;
use crate::method::Route;

/// A pilot fit needs this many rows for each coefficient.
const PILOT_ROWS_PER_COEFFICIENT: usize = 4;

/// Where the method of the settings starts. For one that has a rate, this also balances the predictors' units.
pub(crate) fn starting_point(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let mut theta = given_or_automatic(problem, settings)?;
    if matches!(settings.update.route, Route::Stochastic | Route::Saga | Route::Svrg) {
        problem.balance_units(&mut theta, settings.sample(), settings.penalty.is_some())?;
    }
    Ok(theta)
}

fn given_or_automatic(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(given) = &settings.start {
        // It also catches a flipped score.
        constant::start(problem, settings.sample())?;
        return problem.scaling.standardize(given, problem.predictors());
    }
    // A corner or a nuisance parameter makes the right rate depend on the size of the residuals, and a model that is not
    // concave has no rate that finds the data.
    let needs_fit = !problem.surface.has_row_curvature() || problem.properties.refreshes || !problem.profile.is_concave;
    if settings.update.route == Route::Stochastic && needs_fit && problem.dependence.allows_subsets() {
        return pilot(problem, settings);
    }
    let start = automatic(problem, settings)?;
    if settings.update.route == Route::Auto { several::highest(problem, start, settings) } else { Ok(start) }
}

/// The best constant predictor or, if the model is not concave, a convex fit. Remote rows have their sample's fit.
pub(crate) fn automatic(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(remote) = problem.task.remote()
        && let Some(theta) = sampled::start(problem, remote, settings)?
    {
        return Ok(theta);
    }
    let constant = constant::start(problem, settings.sample())?;
    if problem.profile.is_concave {
        return Ok(constant);
    }
    let Some(convex) = convex::start(problem, settings)? else { return Ok(constant) };
    // A scale that is yet to be estimated makes the two log-likelihoods say nothing.
    if problem.properties.refreshes && problem.summarize(&convex)?.is_finite() {
        return Ok(convex);
    }
    let [at_constant, at_convex] = [problem.summarize(&constant)?, problem.summarize(&convex)?];
    // Without a log-likelihood this comparison is false, and the convex fit is taken.
    let is_worse = at_convex.log_likelihood < at_constant.log_likelihood && at_constant.is_finite();
    Ok(if is_worse || !at_convex.is_finite() { constant } else { convex })
}

/// A rough exact fit to the calibration rows.
fn pilot(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let task = problem.task.subset(settings.sample());
    let mut sample = problem.with_other_rows(&*task)?;
    let mut start = automatic(&mut sample, settings)?;
    if sample.survey.rows >= PILOT_ROWS_PER_COEFFICIENT * sample.dimension() {
        let rough = Settings {
            penalty: settings.penalty.clone(),
            // In the sample's standard errors. A corner's last stages are its dearest.
            tolerance: if sample.surface.has_row_curvature() { 1.0 } else { 3.0 },
            is_rough: true,
            max_passes: Some(300),
            ..Settings::default()
        };
        let outcome = auto::solve(&mut sample, start.clone(), &rough, &mut Monitor::default())?.outcome;
        if !matches!(outcome.ending, Ending::Separation { .. }) {
            start = outcome.theta;
        }
    }
    sample.refresh(&start)?;
    problem.properties = problem.task.properties();
    Ok(start)
}
