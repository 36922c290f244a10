//! Damped Newton-type ascent of a smooth, penalised log-likelihood, by full passes.
//!
//! Each iteration proposes a step `d` from a model of the curvature `H`, searches along it, and learns from the move.
//! It stops when the Newton decrement `sqrt(g'd)`, in standard errors, is small (Boyd and Vandenberghe 2004, section
//! 9.5). Whether such a point is a true maximum is for [`certify`](super::certify) to say.

mod active_set;
mod coordinates;
mod eliminating;
mod lbfgs;
mod line_search;
mod newton;
mod nuisance;
mod steps;
mod subproblem;

use eliminating::Eliminating;
use lbfgs::Lbfgs;
use line_search::Search;
use newton::Newton;
use nuisance::Settling;
use steps::{Proposal, Steps};

use super::constant;
use super::observer::Monitor;
use super::settings::Goal;
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::penalty::Shrinkage;
use crate::objective::{Objective, Route};
use crate::pass::sums::Summary;
use crate::{Dispersion, Ending, Error, Optimality};

/// Newton's method with a good curvature cuts the squared decrement far below this share in a step.
const SLOW_PROGRESS: f64 = 0.1;

/// The trial points of a line search: with a curvature that may be outdated, and with the best there is.
const FEW_TRIES: usize = 4;
const MANY_TRIES: usize = 100;

/// Along a path, an earlier first step's error is added only while it is below this share of the step.
const SMALL_CORRECTION: f64 = 0.2;

/// A step that explains more than this share of the squared scores would cancel their digits, and needs a real pass.
const NEARLY_PERFECT: f64 = 0.9;

/// Coefficients, and the sums of a pass at them.
#[derive(Clone)]
pub(crate) struct Point {
    pub(crate) theta: Vec<f64>,
    pub(crate) summary: Summary,
}

impl Point {
    pub(crate) fn at(objective: &Objective<'_>, mut theta: Vec<f64>) -> Result<Self> {
        objective.coordinates().confine(&mut theta);
        Ok(Self { summary: objective.summarize(&theta)?, theta })
    }

    /// The dispersion: a squared decrement of this size is one standard error.
    pub(crate) fn dispersion(&self, objective: &Objective<'_>) -> f64 {
        let summary = &self.summary;
        match (objective.properties().dispersion, &summary.pearson[..]) {
            (Dispersion::Fixed, _) => objective.survey().mean_weight().min(1.0),
            (_, &[pearson]) if !objective.is_quadratic() => pearson / objective.survey().cases,
            _ if summary.curvature == 0.0 => 0.0,
            _ => objective.survey().mean_weight() * summary.score_squares / summary.curvature.max(1e-300),
        }
    }
}

/// Where a climb stopped, and why.
#[derive(Clone)]
pub(crate) struct Stop {
    /// The ascent's point, or a negligible step from it.
    pub(crate) theta: Vec<f64>,
    pub(crate) ending: Ending,
    pub(crate) optimality: Optimality,
}

/// The state that is kept between climbs, for a warm start.
pub(crate) struct Ascent {
    pub(crate) point: Point,
    /// The unit of log-likelihood that distances are measured in, if not the dispersion.
    pub(crate) unit: Option<f64>,
    /// The route that the steps take now.
    pub(crate) route: Route,
    steps: Box<dyn Steps>,
    nuisance: Settling,
    /// By how much the first step of the last climb missed its end.
    first_step_error: Option<Vec<f64>>,
    /// Whether observers have been told of this point.
    is_reported: bool,
}

/// The state of one climb.
struct Climb {
    goal: Goal,
    /// The squared decrement before the last step, if it came from the same kind of curvature.
    last_decrement: f64,
    first_target: Option<Vec<f64>>,
    /// The line searches that ran into the edge of the model's domain.
    walls: usize,
}

impl Ascent {
    /// Takes the objective's route. Later climbs may be on the same objective with another smoothing, or with its penalty at
    /// another strength.
    pub(crate) fn new(objective: &Objective<'_>, mut theta: Vec<f64>, seed: u64) -> Result<Self> {
        let route = objective.route();
        let steps: Box<dyn Steps> = match route {
            Route::Eliminated | Route::ConjugateGradients => Box::new(Eliminating::default()),
            Route::LimitedMemory => Box::new(Lbfgs::default()),
            _ => Box::new(Newton::new(objective, route == Route::WorkingSet, seed)),
        };
        objective.coordinates().confine(&mut theta);
        Ok(Self {
            point: Point { summary: steps.first_summary(objective, &theta)?, theta },
            unit: None,
            route,
            steps,
            nuisance: Settling::default(),
            first_step_error: None,
            is_reported: false,
        })
    }

    /// Whether the steps come from a matrix, so that the optimality is a decrement.
    pub(crate) fn has_matrix(&self) -> bool {
        self.steps.has_matrix()
    }

    /// Jumps to other coefficients, or to an objective with another smoothing.
    pub(crate) fn move_to(&mut self, objective: &Objective<'_>, theta: Vec<f64>) -> Result<()> {
        self.arrive(Point::at(objective, theta)?);
        if !objective.is_quadratic() {
            self.steps.forget();
        }
        Ok(())
    }

    fn arrive(&mut self, point: Point) {
        self.point = point;
        self.is_reported = false;
        self.nuisance.outdate();
    }

    /// The distance of the point from the optimum, by the true curvature.
    pub(crate) fn measure(&mut self, objective: &Objective<'_>, aim: f64) -> Result<Optimality> {
        if !self.point.summary.is_finite() {
            return Ok(Optimality::Unknown);
        }
        self.steps.use_all_rows();
        let proposal = self.propose(objective, aim)?;
        Ok(self.optimality(objective, &proposal))
    }

    /// Takes steps until the goal is met, or none gains.
    pub(crate) fn climb(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Stop> {
        self.enter_support(objective)?;
        let mut climb = Climb { goal, last_decrement: f64::INFINITY, first_target: None, walls: 0 };
        loop {
            self.nuisance.refresh(objective, &mut self.point)?;
            let proposal = self.propose(objective, goal.aim)?;
            let optimality = self.optimality(objective, &proposal);
            let ending = if self.is_cancelled(objective, optimality, monitor) {
                Some(Ending::Cancelled)
            } else if self.improve_curvature(&mut climb, &proposal, optimality) {
                continue;
            } else {
                self.verdict(objective, &climb, &proposal, optimality)
            };
            if let Some(ending) = ending {
                return Ok(self.stop(objective, climb, proposal, ending, optimality));
            }
            if let Some(ending) = self.step(objective, &mut climb, proposal, optimality)? {
                return Ok(Stop { theta: self.point.theta.clone(), ending, optimality });
            }
        }
    }

    /// A start that was found on a sample, or on earlier rows, may leave some rows outside their support. Moves one constant
    /// until all are inside.
    fn enter_support(&mut self, objective: &Objective<'_>) -> Result<()> {
        if self.point.summary.is_finite() {
            return Ok(());
        }
        let lanes = if objective.may_have_support() { objective.free_constants() } else { Vec::new() };
        for (lane, shift) in constant::ways_in(&lanes) {
            let mut theta = self.point.theta.clone();
            theta[objective.place_of_constant(lane)] += shift;
            if objective.summarize(&theta)?.is_finite() {
                self.move_to(objective, theta)?;
                if self.point.summary.is_finite() {
                    return Ok(());
                }
            }
        }
        Err(Error::InvalidData(
            "the score is not finite at the starting values: a predictor is outside the model's domain, or the data \
             overflows; try another link, an intercept, or other starting values"
                .into(),
        ))
    }

    fn is_cancelled(&mut self, objective: &Objective<'_>, optimality: Optimality, monitor: &Monitor<'_>) -> bool {
        let is_news = !std::mem::replace(&mut self.is_reported, true);
        is_news && monitor.report(objective, &self.point.theta, optimality).is_break()
    }

    /// Asks for a truer curvature if progress is slow, or before trusting a small decrement. Returns whether it did.
    fn improve_curvature(&mut self, climb: &mut Climb, proposal: &Proposal, optimality: Optimality) -> bool {
        let is_improved = if optimality.is_within(climb.goal.aim) {
            self.steps.undamp()
        } else {
            proposal.decrement > SLOW_PROGRESS * climb.last_decrement && self.steps.sharpen()
        };
        if is_improved {
            climb.last_decrement = f64::INFINITY;
        }
        is_improved
    }

    /// Why to stop here, if at all.
    fn verdict(
        &self,
        objective: &Objective<'_>,
        climb: &Climb,
        proposal: &Proposal,
        optimality: Optimality,
    ) -> Option<Ending> {
        let goal = climb.goal;
        // A true Newton step that gained nothing has met the rounding errors.
        let is_level = proposal.decrement >= climb.last_decrement && self.steps.is_exact();
        let is_close = optimality.is_within(goal.tolerance);
        if objective.passes() >= goal.max_passes {
            let is_converged = is_close && self.nuisance.is_within(goal.tolerance);
            return Some(if is_converged { Ending::Converged } else { Ending::PassLimit });
        }
        let is_reached = optimality.is_within(goal.aim) || (is_close && is_level);
        (is_reached && self.nuisance.is_settled(goal)).then_some(Ending::Converged)
    }

    fn stop(
        &mut self,
        objective: &Objective<'_>,
        climb: Climb,
        proposal: Proposal,
        ending: Ending,
        optimality: Optimality,
    ) -> Stop {
        // The last step is too short to need a pass, and it puts the lasso's zeros exactly.
        let least_step = Some(objective.tactics().least_step).filter(|&least| least < climb.goal.tolerance);
        let takes_step = ending == Ending::Converged
            && self.has_matrix()
            && proposal.decrement >= 0.0
            && !optimality.is_within(least_step.unwrap_or(0.0));
        let theta = if takes_step { proposal.target } else { self.point.theta.clone() };
        self.first_step_error = climb.first_target.map(|first| difference(&theta, &first));
        Stop { theta, ending, optimality }
    }

    /// Follows a proposal. Returns an ending if no step is left to take.
    fn step(
        &mut self,
        objective: &Objective<'_>,
        climb: &mut Climb,
        mut proposal: Proposal,
        optimality: Optimality,
    ) -> Result<Option<Ending>> {
        climb.last_decrement = proposal.decrement;
        if climb.first_target.is_none() {
            climb.first_target = Some(proposal.target.clone());
            self.correct_first_step(&mut proposal, objective.penalty());
        }
        if self.step_without_pass(objective, &proposal) {
            return Ok(None);
        }
        let is_close = optimality.is_within(climb.goal.tolerance);
        let tries = match (is_close, self.steps.is_exact()) {
            (true, _) => 1,
            (false, false) => FEW_TRIES,
            (false, true) => MANY_TRIES,
        };
        let search = Search { objective, from: &self.point, keeps_signs: !self.has_matrix() };
        let found = search.backtrack(&proposal.target, tries)?;
        climb.walls += usize::from(found.has_met_wall);
        if let Some((next, share)) = found.point {
            self.steps.learn(objective, &self.point, &next, share);
            self.arrive(next);
        } else if is_close && !self.nuisance.is_settled(climb.goal) {
            self.nuisance.outdate();
        } else if is_close {
            return Ok(Some(Ending::Converged));
        } else if self.steps.is_exact() {
            return Ok(Some(Ending::Stalled));
        } else {
            self.steps.restart();
            climb.last_decrement = f64::INFINITY;
        }
        Ok((climb.walls > climb.goal.max_walls).then_some(Ending::Stalled))
    }

    /// Along a path, the first step for one lambda misses by about as much as that for the one before.
    fn correct_first_step(&mut self, proposal: &mut Proposal, penalty: &Shrinkage) {
        let Some(error) = self.first_step_error.take() else { return };
        let is_path = !penalty.is_none() && penalty.is_elastic_net() && self.unit.is_none() && self.has_matrix();
        let step = difference(&proposal.target, &self.point.theta);
        let is_small = dot(&error, &error) < SMALL_CORRECTION.powi(2) * dot(&step, &step);
        if is_path && is_small && proposal.gradient_change.is_none() {
            for (target, error) in proposal.target.iter_mut().zip(error).filter(|(to, error)| error.abs() < to.abs()) {
                *target += error;
            }
        }
    }

    /// Moves by the quadratic model where that is the truth, as along a least-squares path. Returns whether it did.
    fn step_without_pass(&mut self, objective: &Objective<'_>, proposal: &Proposal) -> bool {
        // Pearson's statistic is not brought up to date here, and a fit with bounds alone reports it.
        let is_penalized = !objective.penalty().is_none() && !objective.coordinates().has_bounds();
        let Some(change) = proposal.gradient_change.as_ref().filter(|_| is_penalized) else { return false };
        let summary = &mut self.point.summary;
        let step = difference(&proposal.target, &self.point.theta);
        let gain = dot(&summary.gradient, &step) + 0.5 * dot(change, &step);
        let fall = 2.0 * gain * summary.curvature / (objective.survey().weight * objective.predictors() as f64);
        if !(gain.abs() > 0.0 && fall < NEARLY_PERFECT * summary.score_squares && proposal.decrement > 0.0) {
            return false;
        }
        summary.log_likelihood += gain;
        summary.score_squares -= fall;
        axpy(1.0, change, &mut summary.gradient);
        self.point.theta.clone_from(&proposal.target);
        self.is_reported = false;
        true
    }

    /// Moves off a saddle along a direction of negative curvature, as far as gains. Returns whether any move did.
    pub(crate) fn escape(&mut self, objective: &Objective<'_>, direction: &[f64]) -> Result<bool> {
        let search = Search { objective, from: &self.point, keeps_signs: false };
        let Some(next) = search.escape(direction)? else { return Ok(false) };
        self.arrive(next);
        self.steps.forget();
        Ok(true)
    }

    fn propose(&mut self, objective: &Objective<'_>, aim: f64) -> Result<Proposal> {
        // An inner solver's error must be far below the goal, but need not chase digits that are never printed.
        let accuracy = 1e-6 * aim.max(1e-4).powi(2) * self.unit(objective);
        loop {
            match self.steps.propose(objective, &self.point, accuracy)? {
                Some(proposal) => return Ok(proposal),
                None => (self.steps, self.route) = (Box::new(Lbfgs::default()), Route::LimitedMemory),
            }
        }
    }

    pub(crate) fn unit(&self, objective: &Objective<'_>) -> f64 {
        self.unit.unwrap_or_else(|| self.point.dispersion(objective))
    }

    fn optimality(&self, objective: &Objective<'_>, proposal: &Proposal) -> Optimality {
        // No pass can see a decrement below that of rounding the coefficients, as in an exact fit.
        let size: f64 = self.point.theta.iter().map(|theta| theta.abs()).sum();
        let noise = self.point.summary.curvature * (4.0 * f64::EPSILON * size).powi(2);
        let in_units = |square: f64| if square <= noise { 0.0 } else { square / self.unit(objective) };
        match self.steps.optimality(objective, &self.point, proposal, &in_units) {
            optimality if optimality.value().is_some_and(f64::is_finite) => optimality,
            _ => Optimality::Unknown,
        }
    }
}
