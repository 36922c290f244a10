//! Following the optimum as lambda falls, each solve starting from the one before (Friedman, Hastie and Tibshirani 2010).

use std::ops::Range;

use super::Lambdas;
use super::screening::{Screening, Solved};
use crate::Result;
use crate::numerics::{difference, dot};
use crate::objective::penalty::Penalty;
use crate::objective::{Objective, Route, Surface};
use crate::pass::side_by_side;
use crate::solve::certify::{self, Optimizer, Outcome};
use crate::solve::method::Algorithm;
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};
use crate::solve::stochastic::{self, Tracking, limit_on_a_path};
use crate::solve::{Ending, null_log_likelihood, start};

/// Ridge regression has no lambda with all coefficients 0, so its path starts as if it had this share of the lasso.
const LEAST_ALPHA: f64 = 1e-3;

/// The least share of the tolerance to aim for at a lambda.
const FINEST_AIM: f64 = 1e-2;

/// That share for an objective. The last step needs no pass, and with a true matrix on a smooth surface it doubles the digits.
fn finest_aim(objective: &Objective<'_>) -> f64 {
    let is_smooth = objective.smoothness().is_some() && objective.has_row_curvature();
    let is_newton =
        objective.has_cheap_matrix() && objective.penalty().is_elastic_net() && !objective.properties().refreshes;
    if is_smooth && is_newton { 1.0 } else { FINEST_AIM }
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
    fn find(objective: &Objective<'_>, penalty: &Penalty, settings: &Settings) -> Result<(Self, Box<dyn Optimizer>)> {
        let (kind, overwhelmed) = (objective.penalty(), objective.with_penalty(Some(penalty.clone().overwhelming())));
        let start = match start::given(objective, settings)? {
            // The slopes go in standardised columns, so the predictors keep their means.
            Some(given) => {
                given.into_iter().zip(kind.cycle()).map(|(own, factor)| if factor > 0.0 { 0.0 } else { own }).collect()
            }
            None => start::automatic(&overwhelmed, settings)?,
        };
        let mut optimizer = certify::optimizer(objective, start.clone(), settings.seed)?;
        // Every lambda is a multiple of this fit's gradient, so it gets three more digits.
        let exact = Settings { tolerance: 1e-3 * settings.tolerance, ..Settings::default() }.goal(objective);
        let goal = Goal { tolerance: settings.tolerance, ..exact };
        let outcome = optimizer.maximize(&overwhelmed, goal, &mut Monitor::default());
        let outcome = outcome.map_err(|error| objective.with_row(error, &start))?;

        let point = optimizer.point();
        let penalized = || kind.cycle().take(start.len()).enumerate().filter(|&(_, factor)| factor > 0.0);
        let nearest_zero = |(low, high): (f64, f64)| 0.0_f64.clamp(low, high);
        if penalized().any(|(place, _)| point.theta[place] != nearest_zero(kind.range(place))) {
            let optimizer = certify::optimizer(objective, start.clone(), settings.seed)?;
            let (outcome, log_likelihood) =
                (Outcome { theta: start, ..outcome }, optimizer.point().summary.log_likelihood);
            return Ok((Self { outcome, log_likelihood, largest: f64::INFINITY }, optimizer));
        }
        let gradient = kind.unblocked(&point.theta, point.summary.gradient.to_vec());
        let (weight, alpha) = (objective.survey().weight, penalty.alpha.max(LEAST_ALPHA));
        let entry = |(place, factor)| kind.size(&gradient, place) / (factor * weight * alpha);
        let largest = penalized().map(entry).fold(0.0, f64::max);
        Ok((Self { outcome, log_likelihood: point.summary.log_likelihood, largest }, optimizer))
    }
}

/// The solution at one lambda of a path.
pub(crate) struct Reached {
    /// The lambda, and its position among those that were asked for.
    pub(crate) lambda: f64,
    pub(crate) index: usize,
    pub(crate) outcome: Outcome,
    /// The share of the null model's deviance that is explained.
    pub(crate) explained: Option<f64>,
}

/// What a whole path took.
pub(crate) struct Traced {
    pub(crate) passes: usize,
    pub(crate) route: Route,
    pub(crate) is_cancelled: bool,
}

/// The lambdas from the largest down, and the position of each among those that were asked for.
struct Falling {
    values: Vec<f64>,
    indices: Vec<usize>,
}

impl Falling {
    fn new(values: &[f64]) -> Self {
        let mut indices: Vec<usize> = (0..values.len()).collect();
        indices.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        Self { values: indices.iter().map(|&index| values[index]).collect(), indices }
    }
}

/// A path in progress.
struct Tracer<'a> {
    objective: &'a Objective<'a>,
    penalty: &'a Penalty,
    settings: &'a Settings,
    null: &'a Null,
    optimizer: Box<dyn Optimizer>,
    /// It stands in for the optimizer while few of many columns are in use.
    screening: Option<Screening>,
    /// The solution before, for a named method to start from.
    last: Vec<f64>,
    stochastic_passes: usize,
}

impl<'a> Tracer<'a> {
    fn new(
        (objective, penalty, settings): (&'a Objective<'a>, &'a Penalty, &'a Settings),
        null: &'a Null,
        optimizer: Box<dyn Optimizer>,
    ) -> Self {
        let last = null.outcome.theta.clone();
        Self { objective, penalty, settings, null, optimizer, screening: None, last, stochastic_passes: 0 }
    }

    /// Solves at these positions among the lambdas, and hands `each` the solutions.
    fn follow(mut self, lambdas: &Falling, positions: Range<usize>, each: &mut dyn FnMut(Reached)) -> Result<Traced> {
        let mut monitor = Monitor::new(&self.settings.observers);
        let mut extremes = self.extremes()?;
        for position in positions {
            monitor.lambda = Some((position, lambdas.values.len()));
            let (outcome, value) = self.solve(&lambdas.values[position..], &mut monitor)?;
            if outcome.ending == Ending::Cancelled {
                return Ok(self.finish(true));
            }
            // A nuisance parameter moves both extremes.
            if self.objective.properties().refreshes {
                extremes = self.extremes()?;
            }
            let explained =
                extremes.map(|(best, worst)| (value - worst) / (best - worst)).filter(|share| share.is_finite());
            each(Reached { lambda: lambdas.values[position], index: lambdas.indices[position], outcome, explained });
        }
        Ok(self.finish(false))
    }

    /// The solution at the first of the lambdas that are left, which fall.
    fn solve(&mut self, lambdas: &[f64], monitor: &mut Monitor<'_>) -> Result<Solved> {
        let objective = &self.objective.with_penalty(Some(self.penalty.at(lambdas[0])));
        // At a corner or an edge the null fit's gradient is one of many, and bounds nothing.
        let is_bound = objective.has_row_curvature() && self.null.outcome.barrier.is_none();
        let has_lasso = self.penalty.alpha >= LEAST_ALPHA && self.penalty.custom.is_none();
        if is_bound && has_lasso && lambdas[0] >= self.null.largest {
            return Ok((self.null.outcome.clone(), self.null.log_likelihood));
        }
        if self.settings.algorithm != Algorithm::Auto {
            return self.solve_by_named_method(objective, monitor);
        }
        match self.solve_screened(objective, lambdas, monitor)? {
            Some(solved) => Ok(solved),
            None => self.solve_whole(objective, monitor),
        }
    }

    fn solve_by_named_method(&mut self, objective: &Objective<'_>, monitor: &mut Monitor<'_>) -> Result<Solved> {
        let limit = || limit_on_a_path(objective, self.settings, self.stochastic_passes);
        let settings = Settings { max_passes: self.settings.max_passes.or_else(limit), ..self.settings.clone() };
        let (solution, _) = stochastic::solve(objective, &self.last, &settings, Tracking::Nothing, monitor)?;
        self.stochastic_passes += solution.passes;
        self.last.clone_from(&solution.outcome.theta);
        Ok((solution.outcome, solution.point.map_or(f64::NAN, |point| point.summary.log_likelihood)))
    }

    /// `None` without screening, or once that has ended. The optimizer then goes on from its last solution.
    fn solve_screened(
        &mut self,
        objective: &Objective<'_>,
        lambdas: &[f64],
        monitor: &Monitor<'_>,
    ) -> Result<Option<Solved>> {
        let Some(mut screening) = self.screening.take() else { return Ok(None) };
        let Some((mut outcome, value)) = screening.solve(objective, self.settings, lambdas)? else {
            if screening.theta != self.null.outcome.theta {
                self.optimizer = certify::optimizer(objective, screening.theta, self.settings.seed)?;
            }
            return Ok(None);
        };
        if monitor.report(objective, &outcome.theta, outcome.optimality).is_break() {
            outcome.ending = Ending::Cancelled;
        }
        self.screening = Some(screening);
        Ok(Some((outcome, value)))
    }

    fn solve_whole(&mut self, objective: &Objective<'_>, monitor: &mut Monitor<'_>) -> Result<Solved> {
        let mut goal = self.settings.goal(objective);
        if self.settings.passes.is_none() {
            goal.aim = goal.aim.max(finest_aim(objective) * goal.tolerance);
        }
        let outcome = self.optimizer.maximize(objective, goal, monitor)?;
        let point = self.optimizer.point();
        let last_step = dot(&point.summary.gradient, &difference(&outcome.theta, &point.theta));
        Ok((outcome, point.summary.log_likelihood + last_step))
    }

    /// The log-likelihoods of a perfect fit and of one with no column.
    fn extremes(&self) -> Result<Option<(f64, f64)>> {
        let Some(best) = self.objective.saturated()? else { return Ok(None) };
        Ok(null_log_likelihood(self.objective)?.map(|worst| (best, worst)))
    }

    fn finish(self, is_cancelled: bool) -> Traced {
        let route =
            if self.settings.algorithm == Algorithm::Auto { self.optimizer.ascent().route } else { Route::Stochastic };
        let passes = if self.stochastic_passes > 0 { self.stochastic_passes } else { self.objective.passes() };
        Traced { passes, route, is_cancelled }
    }
}

/// Solves an objective under a penalty at each of the lambdas, from the largest down, and hands `each` the solutions.
pub(crate) fn trace(
    objective: &Objective<'_>,
    penalty: &Penalty,
    settings: &Settings,
    lambdas: &Lambdas,
    mut each: impl FnMut(Reached),
) -> Result<Traced> {
    let objective = &objective.with_penalty(Some(penalty.at(1.0)));
    let (null, optimizer) = Null::find(objective, penalty, settings)?;
    let lambdas = Falling::new(&lambdas.values(null.largest, objective.survey().rows < objective.scaling().columns())?);
    if has_stretches(objective, settings) && lambdas.values.len() > 1 {
        return trace_in_stretches((objective, penalty, settings), &null, &lambdas, &mut each);
    }
    let screening = Screening::new(objective, &null.outcome.theta, &optimizer.point().summary.gradient);
    let tracer = Tracer { screening, ..Tracer::new((objective, penalty, settings), &null, optimizer) };
    tracer.follow(&lambdas, 0..lambdas.values.len(), &mut each)
}

/// Whether several parts of a path are solved at once. Each lambda must have one optimum, wherever its climb starts, and must
/// leave the model as it is. A quadratic takes no pass along its path anyway.
fn has_stretches(objective: &Objective<'_>, settings: &Settings) -> bool {
    let has_one_optimum =
        objective.is_concave() && objective.surface() == Surface::Smooth && objective.penalty().custom.is_none();
    let takes_passes = settings.algorithm == Algorithm::Auto && !objective.is_quadratic();
    objective.tactics().stretches > 1 && has_one_optimum && takes_passes && !objective.properties().refreshes
}

/// Each stretch starts from a fit to the sample at its first lambda, and they share their rounds of passes.
fn trace_in_stretches(
    (objective, penalty, settings): (&Objective<'_>, &Penalty, &Settings),
    null: &Null,
    lambdas: &Falling,
    each: &mut dyn FnMut(Reached),
) -> Result<Traced> {
    let count = lambdas.values.len();
    let length = count.div_ceil(objective.tactics().stretches);
    let stretches = side_by_side(objective.task(), count.div_ceil(length), |stretch| -> Result<_> {
        let (own, first, mut reached) = (objective.apart(), stretch * length, Vec::new());
        let start = match lambdas.values[first] {
            lambda if lambda >= null.largest => null.outcome.theta.clone(),
            lambda => start::automatic(&own.with_penalty(Some(penalty.at(lambda))), settings)?,
        };
        let tracer = Tracer::new((&own, penalty, settings), null, certify::optimizer(&own, start, settings.seed)?);
        let traced = tracer.follow(lambdas, first..count.min(first + length), &mut |point| reached.push(point))?;
        Ok((traced, reached))
    })?;
    let mut all = Traced { passes: objective.passes(), route: objective.route(), is_cancelled: false };
    for (traced, reached) in stretches {
        reached.into_iter().for_each(&mut *each);
        all = Traced { passes: all.passes + traced.passes, ..traced };
        if all.is_cancelled {
            break;
        }
    }
    Ok(all)
}
