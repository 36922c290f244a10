//! Following the optimum as lambda falls, each solve starting from the one before (Friedman, Hastie and Tibshirani 2010).

use std::collections::BTreeSet;

use super::Lambdas;
use super::screening::{Screening, Solved};
use crate::error::Result;
use crate::method::Route;
use crate::numerics::{difference, dot};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Task;
use crate::report::warnings::about_outcome;
use crate::solve::auto::null_log_likelihood;
use crate::solve::certify::{self, Optimizer, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};
use crate::solve::stochastic::{Tracking, limit_on_a_path};
use crate::solve::{solve, start};
use crate::{Ending, Penalty};
use crate::{Path, PathPoint};

/// Ridge regression has no lambda with all coefficients 0, so its path starts as if it had this share of the lasso.
const LEAST_ALPHA: f64 = 1e-3;

/// The least share of the tolerance to aim for at a lambda.
const FINEST_AIM: f64 = 1e-2;

/// That share for an objective. The last step needs no pass, and with a true matrix on a smooth surface it doubles the digits.
fn finest_aim(objective: &Objective<'_>, penalty: &Shrinkage) -> f64 {
    let is_smooth = objective.properties.smoothness.is_some() && objective.surface.has_row_curvature();
    let is_newton = objective.has_cheap_matrix() && penalty.is_elastic_net() && !objective.properties.refreshes;
    if is_smooth && is_newton { 1.0 } else { FINEST_AIM }
}

/// The settings of a path, with a penalty whose lambda is a placeholder.
pub(crate) fn path_settings(settings: &Settings, columns: usize) -> Result<Settings> {
    let penalty = Penalty { lambda: 1.0, ..settings.penalty.clone().unwrap_or(Penalty::lasso(1.0)) };
    let mut settings = Settings { penalty: Some(penalty), start: None, ..settings.clone() }.checked(columns)?;
    if settings.update.route == Route::Block {
        settings.fall_back("a path makes a pass for each lambda".into())?;
    }
    Ok(settings)
}

/// Where a path begins: the fit in which every penalised coefficient is 0, or as near to it as its bounds allow.
struct Null {
    outcome: Outcome,
    log_likelihood: f64,
    /// The least lambda that has this solution. Infinite if it is outside the model's domain.
    largest: f64,
}

impl Null {
    /// It comes with the optimizer to go on with.
    fn find(objective: &mut Objective<'_>, settings: &Settings) -> Result<(Self, Box<dyn Optimizer>)> {
        let (weight, alpha) = (objective.survey.weight, settings.penalty.as_ref().map_or(1.0, Penalty::alpha));
        let kind = settings.shrinkage(objective, weight);
        let strongest = Settings { penalty: settings.penalty.clone().map(Penalty::overwhelming), ..settings.clone() };
        let (start, overwhelming) = (start::automatic(objective, &strongest)?, strongest.shrinkage(objective, weight));
        let mut optimizer = certify::optimizer(objective, start.clone(), &kind, settings.seed)?;
        // Every lambda is a multiple of this fit's gradient, so it gets three more digits.
        let exact = Settings { tolerance: 1e-3 * settings.tolerance, ..Settings::default() }.goal(objective);
        let goal = Goal { tolerance: settings.tolerance, ..exact };
        let outcome = optimizer.maximize(objective, &overwhelming, goal, &mut Monitor::default())?;

        let point = optimizer.point();
        let penalized = || kind.cycle().take(start.len()).enumerate().filter(|&(_, factor)| factor > 0.0);
        let nearest_zero = |(low, high): (f64, f64)| 0.0_f64.clamp(low, high);
        if penalized().any(|(place, _)| point.theta[place] != nearest_zero(kind.range(place))) {
            let optimizer = certify::optimizer(objective, start.clone(), &kind, settings.seed)?;
            let log_likelihood = optimizer.point().summary.log_likelihood;
            return Ok((
                Self { outcome: Outcome { theta: start, ..outcome }, log_likelihood, largest: f64::INFINITY },
                optimizer,
            ));
        }
        let gradient = kind.unblocked(&point.theta, point.summary.gradient.to_vec());
        let entry = |(place, factor)| kind.size(&gradient, place) / (factor * weight * alpha.max(LEAST_ALPHA));
        let largest = penalized().map(entry).fold(0.0, f64::max);
        Ok((Self { outcome, log_likelihood: point.summary.log_likelihood, largest }, optimizer))
    }
}

/// A path in progress.
struct Tracer<'a> {
    objective: Objective<'a>,
    settings: Settings,
    null: Null,
    optimizer: Box<dyn Optimizer>,
    /// It stands in for the optimizer while few of many columns are in use.
    screening: Option<Screening>,
    /// The solution before, for a named method to start from.
    last: Vec<f64>,
    stochastic_passes: usize,
}

impl Tracer<'_> {
    /// The solution at the first of the lambdas that are left, which fall.
    fn solve(&mut self, lambdas: &[f64], monitor: &mut Monitor<'_>) -> Result<Solved> {
        let (objective, settings, lambda) = (&mut self.objective, &mut self.settings, lambdas[0]);
        settings.penalty.iter_mut().for_each(|penalty| penalty.lambda = lambda);
        // At a corner or an edge the null fit's gradient is one of many, and bounds nothing.
        let is_bound = objective.surface.has_row_curvature() && self.null.outcome.barrier.is_none();
        if is_bound
            && lambda >= self.null.largest
            && settings.penalty.iter().all(|penalty| penalty.alpha >= LEAST_ALPHA && penalty.custom.is_none())
        {
            return Ok((self.null.outcome.clone(), self.null.log_likelihood));
        }
        if settings.update.route != Route::Auto {
            let max_passes =
                settings.max_passes.or_else(|| limit_on_a_path(objective, settings, self.stochastic_passes));
            let settings = &Settings { max_passes, ..settings.clone() };
            let solution = solve(objective, std::mem::take(&mut self.last), settings, Tracking::Nothing, monitor)?;
            self.stochastic_passes += solution.passes;
            self.last.clone_from(&solution.outcome.theta);
            return Ok((solution.outcome, solution.point.map_or(f64::NAN, |point| point.summary.log_likelihood)));
        }
        match self.solve_screened(lambdas, monitor)? {
            Some(solved) => Ok(solved),
            None => self.solve_whole(monitor),
        }
    }

    /// `None` without screening, or once that has ended. The optimizer then goes on from its last solution.
    fn solve_screened(&mut self, lambdas: &[f64], monitor: &Monitor<'_>) -> Result<Option<Solved>> {
        let Some(mut screening) = self.screening.take() else { return Ok(None) };
        let Some((mut outcome, value)) = screening.solve(&self.objective, &self.settings, lambdas)? else {
            if screening.theta != self.null.outcome.theta {
                let kind = self.settings.shrinkage(&self.objective, self.objective.survey.weight);
                self.optimizer = certify::optimizer(&mut self.objective, screening.theta, &kind, self.settings.seed)?;
            }
            return Ok(None);
        };
        if monitor.report(&self.objective, &outcome.theta, outcome.optimality).is_break() {
            outcome.ending = Ending::Cancelled;
        }
        self.screening = Some(screening);
        Ok(Some((outcome, value)))
    }

    fn solve_whole(&mut self, monitor: &mut Monitor<'_>) -> Result<Solved> {
        let (objective, settings) = (&mut self.objective, &self.settings);
        let (penalty, goal) = (settings.shrinkage(objective, objective.survey.weight), settings.goal(objective));
        let goal = Goal {
            aim: goal.aim.max(if settings.passes.is_none() {
                finest_aim(objective, &penalty) * goal.tolerance
            } else {
                0.0
            }),
            ..goal
        };
        let outcome = self.optimizer.maximize(objective, &penalty, goal, monitor)?;
        let point = self.optimizer.point();
        let last_step = dot(&point.summary.gradient, &difference(&outcome.theta, &point.theta));
        Ok((outcome, point.summary.log_likelihood + last_step))
    }

    /// The log-likelihoods of a perfect fit and of one with no column.
    fn extremes(&self) -> Result<Option<(f64, f64)>> {
        let Some(best) = self.objective.saturated()? else { return Ok(None) };
        Ok(null_log_likelihood(&self.objective)?.map(|worst| (best, worst)))
    }
}

pub(crate) fn trace(task: &dyn Task, settings: &Settings, lambdas: &Lambdas) -> Result<Path> {
    lambdas.validate()?;
    let settings = path_settings(settings, task.shape().columns)?;
    let mut objective = Objective::new(task, settings.coordinates())?.with_bounds(&settings.bounds)?;
    let (null, optimizer) = Null::find(&mut objective, &settings)?;
    let values = lambdas.values(null.largest, objective.survey.rows < objective.scaling.columns())?;
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));

    let observers = settings.observers.clone();
    let mut monitor = Monitor::new(&observers);
    let (last, falling) = (null.outcome.theta.clone(), order.iter().map(|&index| values[index]).collect::<Vec<_>>());
    let screening = Screening::new(&objective, &settings, &last, &optimizer.point().summary.gradient);
    let mut tracer = Tracer { last, objective, settings, null, optimizer, screening, stochastic_passes: 0 };
    let (mut points, mut warnings, mut extremes) = (Vec::new(), BTreeSet::new(), tracer.extremes()?);
    for (position, &index) in order.iter().enumerate() {
        monitor.lambda = Some((position, values.len()));
        let (outcome, value) = tracer.solve(&falling[position..], &mut monitor)?;
        if outcome.ending == Ending::Cancelled {
            break;
        }
        // A nuisance parameter moves them.
        if tracer.objective.properties.refreshes {
            extremes = tracer.extremes()?;
        }
        let explained =
            extremes.map(|(best, worst)| (value - worst) / (best - worst)).filter(|share| share.is_finite());
        warnings.extend(about_outcome(&outcome, &tracer.settings));
        points.push((index, PathPoint::new(values[index], &tracer.objective, &outcome, explained)));
    }
    points.sort_by_key(|(index, _)| *index);
    let Tracer { objective, settings, stochastic_passes, .. } = tracer;
    let passes = if stochastic_passes > 0 { stochastic_passes } else { objective.passes() };
    let is_cancelled = points.len() < values.len();
    let mut path =
        Path::new(&objective, &settings, is_cancelled, points.into_iter().map(|(_, point)| point).collect(), passes);
    path.base.warnings.extend(warnings);
    Ok(path)
}
