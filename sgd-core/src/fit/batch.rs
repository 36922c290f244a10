//! One fit to rows that can be read more than once, from its plan to its report.

use super::assemble::Finished;
use super::plan::Plan;
use super::stream::Checkpoint;
use super::{instrumented, mixed};
use crate::Result;
use crate::objective::Objective;
use crate::pass::{Task, Work};
use crate::report::Report;
use crate::solve::certify::Outcome;
use crate::solve::method::Algorithm;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::start::starting_point;
use crate::solve::stochastic::{self, Run, Tracking};
use crate::solve::{Ending, Solution, null_log_likelihood};
use crate::{Error, text};

/// Fits a task by any method but the block one. A stochastic gradient method leaves a checkpoint to resume from.
pub(crate) fn fit(task: &dyn Task, plan: &Plan) -> Result<(Report, Option<Checkpoint>)> {
    if let Some(instruments) = &plan.wishes().instruments {
        return instrumented::fit(task, plan, instruments).map(|report| (report, None));
    } else if !plan.wishes().mixing.effects.is_empty() {
        return mixed::fit(task, plan).map(|report| (report, None));
    }
    let (objective, relations) =
        plan.wishes().smoothness.added_to(&plan.objective(task)?, |all| all.without_aliased(plan.search()))?;
    let errors = plan.errors(&objective)?;
    let mut tracking = Tracking::Nothing;
    if let Ok(kind) = errors {
        kind.require_memory(&objective)?;
        tracking = kind.tracking();
    }
    let settings = plan.settings();
    let ((objective, solution, run), null) =
        beside_null_fit(&objective, settings, || solve(&objective, plan, tracking))?;
    require_increasing(&objective, &solution.outcome)?;
    objective.require_pure(&solution.outcome.theta)?;
    let finished =
        Finished { objective: &objective, solution: &solution, run: run.as_ref(), relations, null, two_stage: None };
    let report = finished.report(plan, errors.clone())?;
    let run = run.filter(|_| !objective.is_coupled());
    Ok((report, run.map(|run| Checkpoint::of_run(run, &objective, plan, errors))))
}

/// Runs the method from its start. The objective comes back in the units that the method chose.
fn solve<'a>(
    objective: &Objective<'a>,
    plan: &Plan,
    tracking: Tracking,
) -> Result<(Objective<'a>, Solution, Option<Run>)> {
    let settings = plan.settings();
    let (objective, theta) = starting_point(objective, settings)?;
    let monitor = &mut Monitor::new(&settings.observers);
    let solved = match settings.algorithm {
        Algorithm::Auto => {
            let solved = plan.wishes().smoothness.solve(&objective, theta.clone(), settings, monitor);
            solved.map(|(objective, solution)| (objective, solution, None))
        }
        _ => stochastic::solve(&objective, &theta, settings, tracking, monitor)
            .map(|(solution, run)| (objective.clone(), solution, run)),
    };
    solved.map_err(|error| objective.with_row(error, &theta))
}

/// Runs `solve`. On a cluster the same jobs also find the log-likelihood without columns, if the report will want that and it
/// does not depend on the fit.
fn beside_null_fit<R: Send>(
    objective: &Objective<'_>,
    settings: &Settings,
    solve: impl FnOnce() -> Result<R> + Send,
) -> Result<(R, Option<f64>)> {
    let is_wanted = settings.wants_errors && !objective.properties().refreshes;
    let (mut solved, mut null) = (None, None);
    match objective.task().remote() {
        Some(remote) if is_wanted && objective.saturated()?.is_some() => {
            let works: [Work<'_>; 2] = [
                Box::new(|| solved = Some(solve())),
                Box::new(|| null = null_log_likelihood(objective).ok().flatten()),
            ];
            remote.together(works.into())?;
        }
        _ => solved = Some(solve()),
    }
    Ok((solved.expect("every work has run")?, null))
}

/// Only the rows keep increasing parameters in order. Two cut points cross if the class between them has no weight, and the
/// log-likelihood is then no longer one.
fn require_increasing(objective: &Objective<'_>, outcome: &Outcome) -> Result<()> {
    let (Some(lanes), scaling) = (objective.properties().increasing(), objective.scaling()) else { return Ok(()) };
    let terms = objective.coordinates().terms(&outcome.theta);
    let value = |lane: usize| terms[terms.len() + lane - objective.predictors()];
    match lanes.skip(1).find(|&lane| value(lane) < value(lane - 1)) {
        Some(lane) if outcome.ending != Ending::Cancelled => Err(Error::InvalidData(format!(
            "no row with a positive weight keeps {} below {}; leave out the class between them",
            text::printable(&objective.coordinates().name(scaling.columns(), lane - 1)),
            text::printable(&objective.coordinates().name(scaling.columns(), lane))
        ))),
        _ => Ok(()),
    }
}
