//! The finish: full passes and damped Newton-type steps, until the optimum is certified.

mod corner;
mod lbfgs;
mod line_search;
mod newton;
mod separation;
mod subproblem;

use lbfgs::Lbfgs;
use newton::Newton;

use crate::error::Result;
use crate::numerics::{axpy, difference, dot};
use crate::solve::observer::Monitor;
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{Problem, Summary};
use crate::solve::settings::Goal;
use crate::{Dispersion, Ending, Error, Optimality};

/// Coefficients, and the sums of a pass at them.
#[derive(Clone)]
pub(crate) struct Point {
    pub(crate) theta: Vec<f64>,
    pub(crate) summary: Summary,
}

impl Point {
    pub(crate) fn at(problem: &mut Problem<'_>, theta: Vec<f64>) -> Result<Self> {
        Ok(Self { summary: problem.summarize(&theta)?, theta })
    }
}

struct Proposal {
    target: Vec<f64>,
    /// The squared Newton decrement: about twice the log-likelihood still to gain.
    decrement: f64,
    /// A bound on the decrement that the true curvature would give.
    bound: f64,
    /// Given when the quadratic model is the truth, so that no pass is needed to follow the step.
    gradient_change: Option<Vec<f64>>,
}

enum Steps {
    Newton(Newton),
    Lbfgs(Lbfgs),
}

/// Where a solver ended, and how.
#[derive(Clone)]
pub(crate) struct Outcome {
    pub(crate) theta: Vec<f64>,
    pub(crate) ending: Ending,
    pub(crate) optimality: Optimality,
}

/// The state that is kept between solves, for a warm start.
pub(crate) struct Ascent {
    pub(crate) point: Point,
    steps: Steps,
    /// The unit of log-likelihood that distances are measured in, if not the dispersion.
    unit: Option<f64>,
    /// For measuring a loss with a corner: whether `point` is a certified optimum, once that has been tried.
    is_reference: Option<bool>,
    /// By how much the first step of the last solve missed its solution.
    miss: Option<Vec<f64>>,
}

/// Whether to stop. `is_level` says that a true Newton step gained nothing, and so has met the rounding errors.
fn verdict(problem: &Problem<'_>, is_level: bool, optimality: Optimality, goal: Goal) -> Option<Ending> {
    let is_spent = problem.passes() >= goal.max_passes;
    if optimality.is_within(goal.aim) || (optimality.is_within(goal.tolerance) && (is_level || is_spent)) {
        Some(Ending::Converged)
    } else {
        is_spent.then_some(Ending::PassLimit)
    }
}

impl Ascent {
    /// `penalty` is the kind that will be used; its strength may change.
    pub(crate) fn new(problem: &mut Problem<'_>, theta: Vec<f64>, penalty: &Shrinkage, seed: u64) -> Result<Self> {
        let steps = Newton::new(problem, penalty, seed).map_or_else(|| Steps::Lbfgs(Lbfgs::default()), Steps::Newton);
        Ok(Self { point: Point::at(problem, theta)?, steps, unit: None, is_reference: None, miss: None })
    }

    /// Climbs to the optimum.
    pub(crate) fn solve(
        &mut self,
        problem: &mut Problem<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        if !self.point.summary.is_finite() {
            return Err(Error::InvalidData(
                "the score is not finite at the starting values: a predictor is outside the model's domain, or the data \
                 overflows; try another link, an intercept, or other starting values".into(),
            ));
        }
        if problem.survey.has_kink {
            return self.solve_kinked(problem, penalty, goal, monitor);
        }
        if matches!(self.steps, Steps::Lbfgs(_))
            && let Some(ending) = separation::by_column(problem, &self.point.theta, penalty)?
        {
            // The other coefficients settle long before the limit on passes.
            let rough = Goal { aim: goal.tolerance, max_passes: goal.max_passes.min(problem.passes() + 100), ..goal };
            let outcome = self.solve_smooth(problem, penalty, rough, monitor)?;
            let ending = if outcome.ending == Ending::Cancelled { Ending::Cancelled } else { ending };
            return Ok(Outcome { ending, optimality: Optimality::Unknown, ..outcome });
        }
        if matches!(self.steps, Steps::Newton(_)) || !penalty.is_none() {
            return self.solve_smooth(problem, penalty, goal, monitor);
        }
        // With no penalty to bound it, small violations allow a large error along collinear columns.
        let aim = goal.aim.min(1e-6 * goal.tolerance);
        let mut outcome = self.solve_smooth(problem, penalty, Goal { aim, tolerance: aim, ..goal }, monitor)?;
        if matches!(outcome.ending, Ending::Stalled | Ending::PassLimit) && outcome.optimality.is_within(goal.tolerance)
        {
            outcome.ending = Ending::Converged;
        }
        Ok(outcome)
    }

    /// Measures how far other coefficients are from the optimum.
    pub(crate) fn measure(
        &mut self,
        problem: &mut Problem<'_>,
        theta: &[f64],
        penalty: &Shrinkage,
        tolerance: f64,
    ) -> Result<Optimality> {
        if problem.survey.has_kink {
            return self.measure_kinked(problem, theta, penalty, tolerance);
        }
        if self.point.theta != theta {
            self.point = Point::at(problem, theta.to_vec())?;
            if !problem.properties.is_quadratic() {
                self.invalidate(false);
            }
        }
        if !self.point.summary.is_finite() {
            return Ok(Optimality::Unknown);
        }
        // A subsample's bound is too loose to report.
        if let Steps::Newton(newton) = &mut self.steps {
            newton.use_all_rows();
        }
        let proposal = self.propose(problem, penalty, tolerance)?;
        Ok(self.optimality(problem, &proposal, penalty))
    }

    /// Whether the point last measured only looks like an optimum.
    pub(crate) fn separation(&mut self, problem: &mut Problem<'_>, penalty: &Shrinkage) -> Result<Option<Ending>> {
        if problem.survey.has_kink {
            return Ok(None);
        }
        if matches!(self.steps, Steps::Lbfgs(_)) {
            return separation::by_column(problem, &self.point.theta, penalty);
        }
        let proposal = self.propose(problem, penalty, 1.0)?;
        let drift = separation::drift(problem, &self.point, &proposal, penalty);
        drift.map_or(Ok(None), |step| separation::along(problem, &self.point, &step))
    }

    fn solve_smooth(
        &mut self,
        problem: &mut Problem<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let (mut last_decrement, mut first_target) = (f64::INFINITY, None);
        let mut refreshed = problem.properties.nuisance.is_none();
        loop {
            if !refreshed {
                problem.refresh(&self.point.theta)?;
                self.point.summary = problem.summarize(&self.point.theta)?;
                refreshed = true;
            }
            let mut proposal = self.propose(problem, penalty, goal.aim)?;
            let optimality = self.optimality(problem, &proposal, penalty);
            let is_cancelled = monitor.report(problem, &self.point.theta, optimality).is_break();
            let is_slow = proposal.decrement > 0.1 * last_decrement;
            if !is_cancelled && self.sharpen(is_slow, optimality.is_within(goal.aim)) {
                last_decrement = f64::INFINITY;
                continue;
            }
            let is_level = proposal.decrement >= last_decrement && self.is_fresh();
            let drift = separation::drift(problem, &self.point, &proposal, penalty);
            let ending = match &drift {
                _ if is_cancelled => Some(Ending::Cancelled),
                Some(step) => self.verdict_adrift(problem, step, proposal.decrement, optimality, goal)?,
                None => verdict(problem, is_level, optimality, goal),
            };
            if let Some(ending) = ending {
                // The last step is too short to need a pass, and it puts the lasso's zeros exactly.
                let is_polished =
                    ending == Ending::Converged && matches!(self.steps, Steps::Newton(_)) && proposal.decrement >= 0.0;
                let theta =
                    if is_polished && !optimality.is_within(0.0) { proposal.target } else { self.point.theta.clone() };
                let optimality =
                    if matches!(ending, Ending::Separation { .. }) { Optimality::Unknown } else { optimality };
                self.miss = first_target.map(|first: Vec<f64>| difference(&theta, &first));
                return Ok(Outcome { theta, ending, optimality });
            }

            last_decrement = proposal.decrement;
            if first_target.is_none() {
                first_target = Some(proposal.target.clone());
                self.extrapolate(&mut proposal, penalty);
            }
            let is_close = optimality.is_within(goal.tolerance);
            if self.advance(problem, proposal, penalty, is_close)? {
                refreshed = problem.properties.nuisance.is_none();
            } else if is_close || self.is_fresh() {
                let separation = drift.map_or(Ok(None), |step| separation::along(problem, &self.point, &step))?;
                let optimality = if separation.is_some() { Optimality::Unknown } else { optimality };
                let ending = separation.unwrap_or(if is_close { Ending::Converged } else { Ending::Stalled });
                return Ok(Outcome { theta: self.point.theta.clone(), ending, optimality });
            } else {
                self.invalidate(true);
                last_decrement = f64::INFINITY;
            }
        }
    }

    /// Along a path, the first step for one lambda misses by about as much as that for the one before.
    fn extrapolate(&mut self, proposal: &mut Proposal, penalty: &Shrinkage) {
        let Some(miss) = self
            .miss
            .take()
            .filter(|_| !penalty.is_none() && proposal.gradient_change.is_none() && self.unit.is_none())
        else {
            return;
        };
        let step = difference(&proposal.target, &self.point.theta);
        if matches!(self.steps, Steps::Newton(_)) && dot(&miss, &miss) < 0.04 * dot(&step, &step) {
            for (target, miss) in
                proposal.target.iter_mut().zip(miss).filter(|(target, miss)| miss.abs() < target.abs())
            {
                *target += miss;
            }
        }
    }

    /// Takes a step, and returns whether that was possible.
    fn advance(
        &mut self,
        problem: &mut Problem<'_>,
        proposal: Proposal,
        penalty: &Shrinkage,
        is_close: bool,
    ) -> Result<bool> {
        if let Some(change) = proposal.gradient_change.as_ref().filter(|_| !penalty.is_none()) {
            let summary = &mut self.point.summary;
            let step = difference(&proposal.target, &self.point.theta);
            let gain = dot(&summary.gradient, &step) + 0.5 * dot(change, &step);
            let fall = 2.0 * gain * summary.curvature / (problem.survey.weight * problem.predictors() as f64);
            // Near a perfect fit these updates would cancel, and a real pass is due.
            if gain.abs() > 0.0 && fall < 0.9 * summary.score_squares && proposal.decrement > 0.0 {
                summary.log_likelihood += gain;
                summary.score_squares -= fall;
                axpy(1.0, change, &mut summary.gradient);
                self.point.theta = proposal.target;
                return Ok(true);
            }
        }
        let in_orthant = matches!(self.steps, Steps::Lbfgs(_));
        let tries = if is_close {
            1
        } else if self.is_fresh() {
            100
        } else {
            4
        };
        let Some((next, share)) =
            line_search::backtrack(problem, &self.point, &proposal.target, penalty, in_orthant, tries)?
        else {
            return Ok(false);
        };
        match &mut self.steps {
            Steps::Newton(newton) => newton.learn(problem, &self.point, &next, share),
            Steps::Lbfgs(lbfgs) => lbfgs.learn(&self.point, &next),
        }
        self.point = next;
        Ok(true)
    }

    /// Asks for a truer curvature if progress is slow, or if damping flatters the decrement. Returns whether it did.
    fn sharpen(&mut self, is_slow: bool, is_reached: bool) -> bool {
        match &mut self.steps {
            Steps::Newton(newton) if is_slow && !newton.is_exact() => newton.invalidate(true),
            Steps::Newton(newton) if is_reached && newton.is_damped() => newton.undamp(),
            _ => return false,
        }
        true
    }

    /// Whether to stop while the steps [drift](separation::drift). An extreme row's drift ends by itself, so
    /// the verdict waits until there is next to nothing left to gain.
    fn verdict_adrift(
        &self,
        problem: &mut Problem<'_>,
        step: &[f64],
        decrement: f64,
        optimality: Optimality,
        goal: Goal,
    ) -> Result<Option<Ending>> {
        let ending = verdict(problem, false, optimality, Goal { aim: 1e-4 * goal.tolerance, ..goal });
        if ending.is_none() && decrement > 1e-10 * problem.mean_weight() {
            return Ok(None);
        }
        Ok(separation::along(problem, &self.point, step)?.or(ending))
    }

    fn propose(&mut self, problem: &mut Problem<'_>, penalty: &Shrinkage, aim: f64) -> Result<Proposal> {
        let accuracy = 1e-6 * aim.max(1e-4).powi(2) * self.unit(problem);
        loop {
            match &mut self.steps {
                Steps::Lbfgs(lbfgs) => return lbfgs.propose(problem, &self.point, penalty),
                Steps::Newton(newton) => match newton.propose(problem, &self.point, penalty, accuracy)? {
                    Some(proposal) => return Ok(proposal),
                    None => self.steps = Steps::Lbfgs(Lbfgs::default()),
                },
            }
        }
    }

    /// The dispersion: a squared decrement of this size is one standard error.
    fn unit(&self, problem: &Problem<'_>) -> f64 {
        let summary = &self.point.summary;
        let estimate = || problem.mean_weight() * summary.score_squares / summary.curvature.max(1e-300);
        self.unit.unwrap_or_else(|| match problem.properties.dispersion {
            Dispersion::Fixed => problem.mean_weight().min(1.0),
            _ if summary.curvature == 0.0 => 0.0,
            _ => estimate(),
        })
    }

    fn optimality(&self, problem: &Problem<'_>, proposal: &Proposal, penalty: &Shrinkage) -> Optimality {
        // No pass can see a decrement below that of rounding the coefficients, as in an exact fit.
        let size: f64 = self.point.theta.iter().map(|theta| theta.abs()).sum();
        let noise = self.point.summary.curvature * (4.0 * f64::EPSILON * size).powi(2);
        let in_units = |square: f64| if square <= noise { 0.0 } else { square / self.unit(problem) };
        let optimality = match &self.steps {
            Steps::Newton(_) => Optimality::Decrement(in_units(proposal.bound).sqrt()),
            Steps::Lbfgs(lbfgs) => {
                let (worst, gap) = lbfgs.optimality(&self.point, penalty);
                let (violation, gap) = (in_units(worst).sqrt(), in_units(gap) / problem.survey.rows as f64);
                // A faint ridge term bounds nothing, and is judged as if it were absent.
                if gap.is_finite() && (violation > 1e-6 || gap < 1e-7) {
                    Optimality::DualityGap(gap)
                } else {
                    Optimality::KktViolation(violation)
                }
            }
        };
        if optimality.value().is_some_and(f64::is_finite) { optimality } else { Optimality::Unknown }
    }

    fn is_fresh(&self) -> bool {
        match &self.steps {
            Steps::Newton(newton) => newton.is_exact(),
            Steps::Lbfgs(lbfgs) => lbfgs.is_fresh(),
        }
    }

    fn invalidate(&mut self, more_rows: bool) {
        match &mut self.steps {
            Steps::Newton(newton) => newton.invalidate(more_rows),
            Steps::Lbfgs(lbfgs) => lbfgs.invalidate(),
        }
    }
}
