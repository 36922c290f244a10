//! The loop that drives passes, observers and stopping, for every method.

mod aliasing;
pub mod approximation;
pub(crate) mod ascent;
mod constant;
pub mod equations;
pub(crate) mod observer;
pub(crate) mod online;
pub(crate) mod path;
pub(crate) mod penalty;
pub(crate) mod problem;
pub(crate) mod settings;
pub(crate) mod start;
pub(crate) mod stochastic;
pub(crate) mod stream;

use std::ops::ControlFlow;

use crate::error::Result;
use crate::method::{AiSgd, Method, Route};
use crate::model::Smoothing;
use crate::numerics::{difference, dot};
use crate::solve::ascent::{Ascent, Outcome, Point};
use crate::solve::observer::Monitor;
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{CONTINUE, Problem, Scaling, Selection};
use crate::solve::settings::{CALIBRATION_ROWS, Settings};
use crate::solve::stochastic::{Run, Tracking, VarianceReduced};
use crate::{Ending, Error, Optimality, StandardErrors};

/// An outcome, and what led to it.
pub(crate) struct Solution {
    pub(crate) outcome: Outcome,
    pub(crate) passes: usize,
    /// The last full pass, at the outcome or a negligible step from it.
    pub(crate) point: Option<Point>,
    pub(crate) run: Option<Run>,
}

pub(crate) fn solve(
    problem: &mut Problem<'_>,
    theta: Vec<f64>,
    settings: &Settings,
    tracking: Tracking,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let solver = match settings.update.route {
        Route::Auto => return auto(problem, theta, settings, monitor),
        Route::Stochastic => Solver::Gradient(Run::new(problem, &theta, settings.sample(), settings, tracking)?),
        Route::Saga | Route::Svrg => {
            problem.refresh(&theta)?;
            if problem.survey.has_kink {
                problem.smoothing =
                    Smoothing::Kernel(problem.residuals(&theta, Selection::All)?.bandwidth(problem.survey.rows));
            }
            let mut reduced = VarianceReduced::new(problem, &theta, settings.update)?;
            reduced.calibrate(problem, settings.rate_scale)?;
            Solver::VarianceReduced { reduced, scale: settings.rate_scale, best: (theta.clone(), f64::INFINITY) }
        }
    };
    pure(problem, solver, &theta, settings, monitor)
}

fn auto(
    problem: &mut Problem<'_>,
    theta: Vec<f64>,
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let (before, goal) = (problem.passes(), settings.goal(problem));
    let theta = head_start(problem, theta, settings)?;
    let penalty = settings.shrinkage(problem, problem.survey.weight);
    let mut finish = Ascent::new(problem, theta, &penalty, settings.seed)?;
    let mut outcome = finish.solve(problem, &penalty, goal, monitor)?;
    if settings.passes.is_some() && outcome.ending == Ending::PassLimit {
        outcome.ending = Ending::PassesDone;
    }
    Ok(Solution { outcome, passes: problem.passes() - before, point: Some(finish.point), run: None })
}

/// The best log-likelihood without any column. These passes read no predictors.
pub(crate) fn null_log_likelihood(problem: &Problem<'_>) -> Result<Option<f64>> {
    let mut null = problem.with_other_scaling(Scaling::identity(0, problem.scaling.has_intercept(), false));
    null.properties.nuisance = None;
    let settings = Settings::default();
    let theta = null.start(settings.sample())?;
    let penalty = settings.shrinkage(&null, 0.0);
    let mut finish = Ascent::new(&mut null, theta, &penalty, 0)?;
    if !finish.point.summary.is_finite() {
        return Ok(None);
    }
    let goal = settings.goal(&null);
    finish.solve(&mut null, &penalty, goal, &mut Monitor::default())?;
    Ok(Some(finish.point.summary.log_likelihood))
}

/// AI-SGD over a fraction of the rows, where that saves Newton steps. It is kept only if it helped.
fn head_start(problem: &mut Problem<'_>, theta: Vec<f64>, settings: &Settings) -> Result<Vec<f64>> {
    let (rows, properties) = (problem.survey.rows, &problem.properties);
    let is_plain = !(properties.is_quadratic()
        || properties.nuisance.is_some()
        || problem.survey.has_kink
        || problem.is_coupled());
    if !is_plain
        || problem.is_small()
        || rows < 50 * problem.dimension()
        || problem.scaling.is_sparse()
        || settings.start.is_some()
    {
        return Ok(theta);
    }
    let stage = Settings {
        update: AiSgd.update(),
        penalty: settings.penalty.clone(),
        seed: settings.seed,
        ..Settings::default()
    };
    let (count, penalty) = ((500 * problem.dimension()).min(rows / 8), stage.shrinkage(problem, 1.0));
    let mut run = Run::new(problem, &theta, stage.sample(), &stage, Tracking::Nothing)?;
    match run.visit(
        problem,
        Selection::Shuffled { count, seed: stage.seed },
        1.0,
        &*stage.rate,
        &penalty,
        &mut Monitor::default(),
    ) {
        Err(Error::Diverged { .. }) => return Ok(theta),
        other => drop(other?),
    }
    let estimate = run.estimate(&penalty);
    // An average of lasso iterates has no zeros, and would give the active set needless work.
    let estimate: Vec<f64> =
        estimate.iter().zip(run.current()).map(|(&mean, &last)| if last == 0.0 { 0.0 } else { mean }).collect();
    let is_better = gain(problem, &theta, &estimate, stage.sample())? > 0.0
        && (problem.properties.smoothness.is_some() || problem.summarize(&estimate)?.is_finite());
    Ok(if is_better { estimate } else { theta })
}

/// The rise in log-likelihood on some rows, in units of their total dispersion.
fn gain(problem: &mut Problem<'_>, from: &[f64], to: &[f64], rows: Selection<'_>) -> Result<f64> {
    let rows = if problem.is_coupled() { Selection::All } else { rows };
    let (before, after) = (problem.summarize_rows(from, rows)?, problem.summarize_rows(to, rows)?);
    let step = difference(to, from);
    let rise = match problem.survey.has_log_likelihood {
        true => after.log_likelihood - before.log_likelihood,
        false => 0.5 * (dot(&before.gradient, &step) + dot(&after.gradient, &step)),
    };
    let count = CALIBRATION_ROWS.min(problem.survey.rows) as f64;
    let count = if problem.is_coupled() { problem.survey.rows as f64 } else { count };
    Ok(if after.is_finite() {
        rise * before.curvature / (count * problem.mean_weight() * before.score_squares)
    } else {
        f64::NEG_INFINITY
    })
}

enum Solver {
    Gradient(Run),
    /// With the multiplier of its step, and the best point measured so far.
    VarianceReduced {
        reduced: VarianceReduced,
        scale: f64,
        best: (Vec<f64>, f64),
    },
}

impl Solver {
    /// Makes pass number `pass`, counted from 0.
    fn pass(
        &mut self,
        problem: &mut Problem<'_>,
        pass: usize,
        settings: &Settings,
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>> {
        let total = problem.task.shape().rows;
        let rows = settings.visit(pass, total);
        let run = match self {
            Self::Gradient(run) => run,
            Self::VarianceReduced { reduced, .. } => return reduced.pass(problem, rows, penalty).and(CONTINUE),
        };
        if pass.is_power_of_two() {
            run.recalibrate(problem, &run.estimate(penalty), settings)?;
        }
        // Later passes bring no information, so only the latest whole passes are averaged.
        let ends_burn_in = settings.passes.map_or(pass.is_power_of_two(), |passes| pass > 0 && pass == passes / 2);
        if ends_burn_in && settings.burn_in.is_none() {
            run.restart_average(penalty);
        }
        if !problem.is_coupled() {
            return run.visit(problem, rows, 1.0, &*settings.rate, penalty, monitor);
        }
        // A coupling's offsets are refreshed often while the iterate moves fast, then four times a pass.
        let order: Vec<usize> =
            rows.pieces(total, usize::MAX).flat_map(|piece| (0..piece.len()).map(move |at| piece.get(at))).collect();
        let mut rest = &order[..];
        while !rest.is_empty() {
            let count = (run.updates() as usize / 2).max(total / 256).clamp(16, total.max(64) / 4).min(rest.len());
            problem.couple(run.current())?;
            if run
                .visit(
                    problem,
                    Selection::Listed(&rest[..count]),
                    count as f64 / total as f64,
                    &*settings.rate,
                    penalty,
                    monitor,
                )?
                .is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
            rest = &rest[count..];
        }
        CONTINUE
    }

    fn estimate(&self, penalty: &Shrinkage) -> Vec<f64> {
        match self {
            Self::Gradient(run) => run.estimate(penalty),
            Self::VarianceReduced { reduced, .. } => reduced.theta.to_vec(),
        }
    }

    /// A variance-reduced method follows the curvature, and halves a step that makes no progress.
    /// Returns whether it had to go back to an earlier point.
    fn adapt(&mut self, problem: &mut Problem<'_>, optimality: Optimality, settings: &Settings) -> Result<bool> {
        let Self::VarianceReduced { reduced, scale, best } = self else { return Ok(false) };
        // At a corner the distance comes from a reference fit, and says nothing if that failed.
        if problem.survey.has_kink && optimality == Optimality::Unknown && reduced.theta.iter().all(|t| t.is_finite()) {
            return Ok(false);
        }
        let distance = optimality.value().unwrap_or(f64::INFINITY);
        let is_lost = !distance.is_finite() || distance > 30.0 * best.1;
        if is_lost || distance > if problem.survey.has_kink { best.1 } else { 2.0 * best.1 } {
            *scale *= 0.5;
        }
        if is_lost {
            *reduced = VarianceReduced::new(problem, &best.0, settings.update)?;
        } else if distance < best.1 {
            *best = (reduced.theta.to_vec(), distance);
        }
        reduced.calibrate(problem, *scale)?;
        Ok(is_lost)
    }
}

/// Runs a named method with no finish. Full passes only measure how far it has come.
fn pure(
    problem: &mut Problem<'_>,
    mut solver: Solver,
    start: &[f64],
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let (per_row, total) = (settings.shrinkage(problem, 1.0), settings.shrinkage(problem, problem.survey.weight));
    let is_noisy = matches!(solver, Solver::Gradient(_));
    let automatic_limit = if is_noisy { 100 } else { (30_000_000 / problem.survey.rows).clamp(500, 100_000) };
    let limit = settings.passes.or(settings.max_passes).unwrap_or(automatic_limit);
    let aim = if problem.is_small() && !is_noisy { 0.01 * settings.tolerance } else { settings.tolerance };
    // One pass without standard errors reads each row once, so nothing is measured.
    let is_measured = !(settings.is_one_pass() && settings.standard_errors == StandardErrors::None);
    let is_watched =
        settings.passes.is_none() || !is_noisy || monitor.observers.iter().any(|observer| observer.wants_optimality());
    let (mut finish, mut due, mut pass) = (None::<Ascent>, 1, 0);
    monitor.stochastic_passes = Some(0.0);
    loop {
        let mut flow = solver.pass(problem, pass, settings, &per_row, monitor)?;
        pass += 1;
        monitor.stochastic_passes = Some(pass as f64);
        let mut theta = solver.estimate(&per_row);
        if let Solver::Gradient(run) = &solver
            && settings.update.has_explicit()
            && (pass == 1 || pass == limit)
            && gain(problem, start, &theta, settings.sample())? < -10.0
        {
            return Err(Error::Diverged { update: run.updates() });
        }
        let is_finite = theta.iter().all(|theta| theta.is_finite());
        if is_finite && !settings.is_one_pass() {
            problem.refresh(&theta)?;
        }
        let mut optimality = Optimality::Unknown;
        let is_due = pass == limit || !is_finite || (pass == due && is_watched);
        if is_due && is_measured && flow.is_continue() {
            due = pass + (pass / 4).max(1);
            let finish = match &mut finish {
                Some(finish) => finish,
                None => finish.insert(Ascent::new(
                    problem,
                    if is_finite { theta.clone() } else { start.to_vec() },
                    &total,
                    settings.seed,
                )?),
            };
            optimality = finish.measure(problem, &theta, &total, settings.tolerance)?;
            if solver.adapt(problem, optimality, settings)? {
                theta = solver.estimate(&per_row);
                optimality = finish.measure(problem, &theta, &total, settings.tolerance)?;
            }
        }
        if flow.is_continue() {
            flow = monitor.report(problem, &theta, optimality);
        }
        let ending = match settings.passes {
            _ if flow.is_break() => Ending::Cancelled,
            None if optimality.is_within(aim) => Ending::Converged,
            _ if pass < limit => continue,
            _ if optimality.is_within(settings.tolerance) => Ending::Converged,
            Some(_) => Ending::PassesDone,
            None => Ending::PassLimit,
        };
        let ending = match &mut finish {
            Some(finish) if ending == Ending::Converged => finish.separation(problem, &total)?.unwrap_or(ending),
            _ => ending,
        };
        problem.smoothing = Smoothing::Exact;
        let point = match finish.map(|finish| finish.point) {
            Some(point) if point.theta != theta => Some(Point::at(problem, theta.clone())?),
            point => point,
        };
        let run = if let Solver::Gradient(run) = solver { Some(run) } else { None };
        return Ok(Solution { outcome: Outcome { theta, ending, optimality }, passes: pass, point, run });
    }
}
