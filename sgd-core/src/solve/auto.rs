//! The default method: AI-SGD over as many rows as pay, then full passes until the optimum is certified.

use super::observer::Monitor;
use super::settings::Settings;
use super::stochastic::{Run, Tracking, gain};
use super::{Solution, certify, start};
use crate::error::Result;
use crate::method::{AiSgd, Method};
use crate::objective::Objective;
use crate::pass::Selection;
use crate::{Ending, Error};

/// A head start takes so many rows for each coefficient, which brings it within about a Newton step of the optimum,
/// but no more than one row in so many, since it runs on one thread.
const ROWS_PER_COEFFICIENT: usize = 500;
const MOST_ONE_IN: usize = 8;

/// With fewer rows for each coefficient, the average is too noisy to help.
const LEAST_ROWS_PER_COEFFICIENT: usize = 50;

pub(crate) fn solve(
    objective: &mut Objective<'_>,
    theta: Vec<f64>,
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let (before, goal) = (objective.passes(), settings.goal(objective));
    let penalty = settings.shrinkage(objective, objective.survey.weight);
    let is_free = settings.start.is_none() && settings.passes.is_none();
    let theta = if is_free { start::levels::start(objective, theta, &penalty, settings.sample())? } else { theta };
    let nearer = if pays_head_start(objective, settings) { head_start(objective, &theta, settings)? } else { None };
    let mut optimizer =
        match nearer.map(|nearer| certify::optimizer(objective, nearer, &penalty, settings.seed)).transpose()? {
            // A row outside the sample may overflow there.
            Some(optimizer) if optimizer.point().summary.is_finite() => optimizer,
            _ => certify::optimizer(objective, theta, &penalty, settings.seed)?,
        };
    let mut outcome = optimizer.maximize(objective, &penalty, goal, monitor)?;
    if settings.passes.is_some() && outcome.ending == Ending::PassLimit {
        outcome.ending = Ending::PassesDone;
    }
    Ok(Solution { outcome, passes: objective.passes() - before, point: Some(optimizer.point().clone()), run: None })
}

/// The best log-likelihood without any column. These passes read no predictors.
pub(crate) fn null_log_likelihood(objective: &Objective<'_>) -> Result<Option<f64>> {
    if let Some(known) = objective.null {
        return Ok(known);
    }
    let mut null = objective.with_other_scaling(objective.scaling.without_columns());
    null.properties.refreshes = false;
    let settings = Settings::default();
    let (theta, penalty) = (start::automatic(&mut null, &settings)?, settings.shrinkage(&null, 0.0));
    let mut optimizer = certify::optimizer(&mut null, theta, &penalty, 0)?;
    if !optimizer.point().summary.is_finite() {
        return Ok(None);
    }
    if null.scaling.has_intercept() {
        let goal = settings.goal(&null);
        optimizer.maximize(&mut null, &penalty, goal, &mut Monitor::default())?;
    }
    Ok(Some(optimizer.point().summary.log_likelihood))
}

/// Whether stochastic steps can save Newton steps: there must be several of those, each dear, and a rate that a sample
/// can set once.
fn pays_head_start(objective: &Objective<'_>, settings: &Settings) -> bool {
    let (properties, profile) = (&objective.properties, &objective.profile);
    let has_plain_rate =
        objective.surface.has_row_curvature() && objective.dependence.allows_subsets() && !properties.refreshes;
    let is_dear = !objective.is_small() && !objective.scaling.is_sparse() && !properties.is_quadratic();
    let is_long = objective.survey.rows >= LEAST_ROWS_PER_COEFFICIENT * objective.dimension();
    !objective.is_remote()
        && has_plain_rate
        && is_dear
        && is_long
        && profile.is_concave
        && profile.domain.is_none()
        && settings.start.is_none()
}

/// AI-SGD over a fraction of the rows, or `None` if that did not help.
fn head_start(objective: &mut Objective<'_>, theta: &[f64], settings: &Settings) -> Result<Option<Vec<f64>>> {
    let stage = Settings {
        update: AiSgd.update(),
        penalty: settings.penalty.clone(),
        seed: settings.seed,
        ..Settings::default()
    };
    let count = (ROWS_PER_COEFFICIENT * objective.dimension()).min(objective.survey.rows / MOST_ONE_IN);
    let (rows, penalty) = (Selection::Shuffled { count, seed: stage.seed }, stage.shrinkage(objective, 1.0));
    let mut run = Run::new(objective, theta, stage.sample(), &stage, Tracking::Nothing)?;
    match run.visit(objective, rows, 1.0, &*stage.rate, &penalty, &mut Monitor::default()) {
        Err(Error::Diverged { .. }) => return Ok(None),
        other => drop(other?),
    }
    // An average of lasso iterates has no zeros, and would give the active set needless work.
    let with_zeros = |(&mean, &last): (&f64, &f64)| if last == 0.0 { 0.0 } else { mean };
    let estimate: Vec<f64> = run.estimate(&penalty).iter().zip(run.current()).map(with_zeros).collect();
    Ok((gain(objective, theta, &estimate, stage.sample())? > 0.0).then_some(estimate))
}
