//! The default method: AI-SGD over as many rows as pay, then full passes until the optimum is certified.

use super::method::{AiSgd, Method};
use super::observer::Monitor;
use super::settings::Settings;
use super::stochastic::{Run, Tracking, gain};
use super::{Ending, Solution, certify, start};
use crate::Error;
use crate::Result;
use crate::objective::{Objective, Surface};
use crate::pass::Selection;

/// A head start takes so many rows for each coefficient, which brings it within about a Newton step of the optimum,
/// but no more than one row in so many, since it runs on one thread.
const ROWS_PER_COEFFICIENT: usize = 500;
const MOST_ONE_IN: usize = 8;

/// With fewer rows for each coefficient, the average is too noisy to help.
const LEAST_ROWS_PER_COEFFICIENT: usize = 50;

/// Climbs from `theta` to a certified optimum.
pub(crate) fn solve(
    objective: &Objective<'_>,
    mut theta: Vec<f64>,
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let (before, goal) = (objective.passes(), settings.goal(objective));
    if settings.start.is_none() && settings.passes.is_none() {
        theta = start::levels::start(objective, theta, settings.sample())?;
    }
    let pays = settings.start.is_none() && pays_head_start(objective);
    let nearer = if pays { head_start(objective, &theta, settings.seed)? } else { None };
    let mut optimizer = match nearer.map(|nearer| certify::optimizer(objective, nearer, settings.seed)).transpose()? {
        // A row outside the sample may overflow there.
        Some(optimizer) if optimizer.point().summary.is_finite() => optimizer,
        _ => certify::optimizer(objective, theta, settings.seed)?,
    };
    let mut outcome = optimizer.maximize(objective, goal, monitor)?;
    if settings.passes.is_some() && outcome.ending == Ending::PassLimit {
        outcome.ending = Ending::PassesDone;
    }
    let (route, point) = (optimizer.ascent().route, Some(optimizer.point().clone()));
    Ok(Solution { outcome, route, passes: objective.passes() - before, point })
}

/// Whether stochastic steps can save Newton steps: there must be several of those, each dear, and a rate that a sample
/// can set once.
fn pays_head_start(objective: &Objective<'_>) -> bool {
    let is_smooth = objective.surface() == Surface::Smooth && objective.is_concave();
    let has_plain_rate = is_smooth && objective.is_sum_over_rows() && !objective.properties().refreshes;
    let is_dear = !objective.is_small() && !objective.scaling().is_sparse() && !objective.is_quadratic();
    let is_long = objective.survey().rows >= LEAST_ROWS_PER_COEFFICIENT * objective.dimension();
    has_plain_rate && is_dear && is_long && !objective.tactics().shares_rounds
}

/// AI-SGD over a fraction of the rows, or `None` if that did not help.
fn head_start(objective: &Objective<'_>, theta: &[f64], seed: u64) -> Result<Option<Vec<f64>>> {
    let stage = Settings { seed, ..Settings::default() }.by(AiSgd.update());
    let count = (ROWS_PER_COEFFICIENT * objective.dimension()).min(objective.survey().rows / MOST_ONE_IN);
    let (rows, penalty) = (Selection::Shuffled { count, seed }, objective.penalty_per_row());
    let mut run = Run::new(objective, theta, &stage, Tracking::Nothing)?;
    match run.visit(objective, rows, 1.0, &*stage.rate, &penalty, &mut Monitor::default()) {
        Err(Error::Diverged { .. }) => return Ok(None),
        other => drop(other?),
    }
    // An average of lasso iterates has no zeros, and would give the active set needless work.
    let with_zeros = |(&mean, &last): (&f64, &f64)| if last == 0.0 { 0.0 } else { mean };
    let estimate: Vec<f64> = run.estimate(&penalty).iter().zip(run.current()).map(with_zeros).collect();
    Ok((gain(objective, theta, &estimate, stage.sample())? > 0.0).then_some(estimate))
}
