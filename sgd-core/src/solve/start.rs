//! Where a fit starts.

use crate::Ending;
use crate::error::Result;
use crate::method::Route;
use crate::solve::observer::Monitor;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::solve;
use crate::solve::stochastic::Tracking;

/// The user's starting values, or automatic ones.
pub(crate) fn starting_point(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<f64>> {
    let automatic = problem.start(settings.sample())?;
    if let Some(given) = &settings.start {
        return problem.scaling.standardize(given, problem.predictors());
    }
    let needs_scale = problem.survey.has_kink || problem.properties.nuisance.is_some();
    if settings.update.route == Route::Stochastic && needs_scale && !problem.is_coupled() {
        pilot(problem, automatic, settings)
    } else {
        Ok(automatic)
    }
}

/// An exact fit to the calibration rows. A kink or a nuisance parameter makes the right rate depend on
/// the size of the residuals, which only a fit can tell.
fn pilot(problem: &mut Problem<'_>, theta: Vec<f64>, settings: &Settings) -> Result<Vec<f64>> {
    let task = problem.task.subset(settings.sample());
    let mut sample = Problem::with_scaling(&*task, problem.scaling.clone())?;
    let mut start = theta;
    if sample.survey.rows >= 4 * sample.dimension() {
        let exact = Settings {
            penalty: settings.penalty.clone(),
            tolerance: if problem.survey.has_kink { 3.0 } else { 1.0 },
            is_rough: true,
            max_passes: Some(300),
            ..Settings::default()
        };
        let outcome = solve(&mut sample, start.clone(), &exact, Tracking::Nothing, &mut Monitor::default())?.outcome;
        if !matches!(outcome.ending, Ending::Separation { .. }) {
            start = outcome.theta;
        }
    }
    sample.refresh(&start)?;
    problem.properties = problem.task.properties();
    Ok(start)
}
