//! Where a fit starts.

mod convex;
pub(super) mod levels;
mod sampled;
mod several;

use super::observer::Monitor;
use super::settings::Settings;
use super::{auto, constant};
use crate::Ending;
use crate::error::Result;
use crate::method::Route;
use crate::objective::Objective;

/// A pilot fit needs this many rows for each coefficient.
const PILOT_ROWS_PER_COEFFICIENT: usize = 4;

/// Where the method of the settings starts. For one that has a rate, this also balances the predictors' units.
pub(crate) fn starting_point(objective: &mut Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let mut theta = given_or_automatic(objective, settings)?;
    if matches!(settings.update.route, Route::Stochastic | Route::Saga | Route::Svrg) {
        objective.balance_units(&mut theta, settings.sample(), settings.penalty.is_some())?;
    }
    Ok(theta)
}

fn given_or_automatic(objective: &mut Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(given) = &settings.start {
        // It also catches a flipped score.
        constant::start(objective, settings.sample())?;
        return objective.scaling.standardize(given, objective.predictors());
    }
    // A corner or a nuisance parameter makes the right rate depend on the size of the residuals, and a model that is not
    // concave has no rate that finds the data.
    let needs_fit =
        !objective.surface.has_row_curvature() || objective.properties.refreshes || !objective.profile.is_concave;
    if settings.update.route == Route::Stochastic && needs_fit && objective.dependence.allows_subsets() {
        return pilot(objective, settings);
    }
    let start = automatic(objective, settings)?;
    if settings.update.route == Route::Auto { several::highest(objective, start, settings) } else { Ok(start) }
}

/// The best constant predictor or, if the model is not concave, a convex fit. Remote rows have their sample's fit.
pub(crate) fn automatic(objective: &mut Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    if let Some(remote) = objective.task.remote()
        && let Some(theta) = sampled::start(objective, remote, settings)?
    {
        return Ok(theta);
    }
    let constant = constant::start(objective, settings.sample())?;
    if objective.profile.is_concave {
        return Ok(constant);
    }
    let Some(convex) = convex::start(objective, settings)? else { return Ok(constant) };
    // A scale that is yet to be estimated makes the two log-likelihoods say nothing.
    if objective.properties.refreshes && objective.summarize(&convex)?.is_finite() {
        return Ok(convex);
    }
    let [at_constant, at_convex] = [objective.summarize(&constant)?, objective.summarize(&convex)?];
    // Without a log-likelihood this comparison is false, and the convex fit is taken.
    let is_worse = at_convex.log_likelihood < at_constant.log_likelihood && at_constant.is_finite();
    Ok(if is_worse || !at_convex.is_finite() { constant } else { convex })
}

/// A rough exact fit to the calibration rows.
fn pilot(objective: &mut Objective<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let task = objective.task.subset(settings.sample());
    let mut sample = objective.with_other_rows(&*task)?;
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
    objective.properties = objective.task.properties();
    Ok(start)
}
