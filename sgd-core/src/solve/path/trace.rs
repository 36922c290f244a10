//! Following the optimum as lambda falls.

use super::{Lambdas, Path, PathPoint};
use crate::error::Result;
use crate::method::Route;
use crate::numerics::{difference, dot};
use crate::solve::ascent::{Ascent, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{Problem, Task};
use crate::solve::settings::{Goal, Settings};
use crate::solve::stochastic::Tracking;
use crate::solve::{null_log_likelihood, solve};
use crate::{Ending, Error, Penalty};

/// The settings of a path, with a penalty whose lambda is a placeholder.
pub(super) fn path_settings(settings: &Settings, columns: usize) -> Result<Settings> {
    let penalty = Penalty { lambda: 1.0, ..settings.penalty.clone().unwrap_or(Penalty::lasso(1.0)) };
    Settings { penalty: Some(penalty), start: None, ..settings.clone() }.checked(columns)
}

/// Where a path begins: the fit in which every penalised coefficient is 0.
struct Null {
    finish: Ascent,
    outcome: Outcome,
    /// The least lambda that has this solution. Infinite if it is outside the model's domain.
    largest: f64,
}

impl Null {
    fn find(problem: &mut Problem<'_>, settings: &Settings) -> Result<Self> {
        let (weight, alpha) = (problem.survey.weight, settings.penalty.as_ref().map_or(1.0, Penalty::alpha));
        let kind = settings.shrinkage(problem, weight);
        let overwhelming = Shrinkage { l1: 1e150, l2: 0.0, ..kind.clone() };
        let start = problem.start(settings.sample())?;
        let mut finish = Ascent::new(problem, start.clone(), &kind, settings.seed)?;
        let exact = Settings { tolerance: 1e-3 * settings.tolerance, ..Settings::default() }.goal(problem);
        let goal = Goal { tolerance: settings.tolerance, ..exact };
        let outcome = finish.solve(problem, &overwhelming, goal, &mut Monitor::default())?;

        let penalized = || kind.cycle().take(start.len()).enumerate().filter(|&(_, factor)| factor > 0.0);
        let largest = penalized()
            .map(|(place, factor)| {
                kind.size(&finish.point.summary.gradient, place) / (factor * weight * alpha.max(1e-3))
            })
            .fold(0.0, f64::max);
        if penalized().all(|(place, _)| finish.point.theta[place] == 0.0) {
            return Ok(Self { finish, outcome, largest });
        }
        let finish = Ascent::new(problem, start.clone(), &kind, settings.seed)?;
        Ok(Self { finish, outcome: Outcome { theta: start, ..outcome }, largest: f64::INFINITY })
    }
}

pub(crate) fn trace(task: &dyn Task, settings: &Settings, lambdas: &Lambdas) -> Result<Path> {
    lambdas.validate()?;
    let mut settings = path_settings(settings, task.shape().columns)?;
    let mut problem = Problem::new(task, settings.coordinates())?;
    let (weight, alpha) = (problem.survey.weight, settings.penalty.as_ref().map_or(1.0, Penalty::alpha));
    let observers = settings.observers.clone();
    let mut monitor = Monitor::new(&observers);

    let Null { mut finish, outcome: null, largest } = Null::find(&mut problem, &settings)?;
    let null_value = finish.point.summary.log_likelihood;
    let values = lambdas.values(largest, problem.survey.rows < problem.scaling.columns())?;
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    // The log-likelihoods of a perfect fit and of one with no column, which a nuisance parameter moves.
    let extremes = |problem: &Problem<'_>| match problem.saturated()? {
        Some(best) => Ok(null_log_likelihood(problem)?.map(|worst| (best, worst))),
        None => Ok::<_, Error>(None),
    };
    let fixed_extremes = extremes(&problem)?;
    let (mut points, mut last) = (Vec::new(), null.clone());
    let mut stochastic_passes = 0;
    for (position, &index) in order.iter().enumerate() {
        settings.penalty.iter_mut().for_each(|penalty| penalty.lambda = values[index]);
        monitor.lambda = Some((position, values.len()));
        let is_null = values[index] >= largest && alpha >= 1e-3 && !problem.survey.has_kink;
        let (outcome, value): (Outcome, f64) = if is_null {
            (null.clone(), null_value)
        } else if settings.update.route == Route::Auto {
            let (penalty, goal) = (settings.shrinkage(&problem, weight), settings.goal(&problem));
            let outcome = finish.solve(&mut problem, &penalty, goal, &mut monitor)?;
            let last_step = dot(&finish.point.summary.gradient, &difference(&outcome.theta, &finish.point.theta));
            (outcome, finish.point.summary.log_likelihood + last_step)
        } else {
            let solution = solve(&mut problem, last.theta, &settings, Tracking::Nothing, &mut monitor)?;
            stochastic_passes += solution.passes;
            (solution.outcome, solution.point.map_or(f64::NAN, |point| point.summary.log_likelihood))
        };
        if outcome.ending == Ending::Cancelled {
            break;
        }
        let extremes = if problem.properties.nuisance.is_some() { extremes(&problem)? } else { fixed_extremes };
        let explained =
            extremes.map(|(best, worst)| (value - worst) / (best - worst)).filter(|share| share.is_finite());
        points.push((index, PathPoint::new(values[index], &problem, &outcome, explained)));
        last = outcome;
    }
    points.sort_by_key(|(index, _)| *index);
    let passes = if stochastic_passes > 0 { stochastic_passes } else { problem.passes() };
    Ok(Path::new(
        &problem,
        &settings,
        points.len() < values.len(),
        points.into_iter().map(|(_, point)| point).collect(),
        passes,
    ))
}
