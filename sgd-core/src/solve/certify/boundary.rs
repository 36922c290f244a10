//! The optimum of a model whose predictor has a domain, such as a log-binomial one: a linear constraint for each row.
//!
//! Most such optima are inside, and the smooth optimizer finds them. If its steps keep running into the edge, a
//! [`Barrier`] is added for the rows near it, and Newton's method follows the optimum as the barrier weakens. The
//! barrier's slopes are multipliers of the constraints, so the sum of each times its row's slack is a duality gap (Boyd
//! and Vandenberghe 2004, section 11.2).

use super::smooth::SmoothOptimizer;
use super::{Optimizer, Outcome};
use crate::Result;
use crate::model::{Barrier, Domain, Smoothing};
use crate::numerics::{axpy, difference};
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::Extent;
use crate::solve::ascent::{Ascent, Point, Stop};
use crate::solve::constant;
use crate::solve::observer::Monitor;
use crate::solve::settings::Goal;
use crate::{CALIBRATION_ROWS, Ending, Optimality};

/// The steps that may run into the edge before the barrier takes over. From a poor start a few do, on the way to an
/// optimum inside.
const WALLS: usize = 3;

/// A row with less than this share of the inner point's slack is on the edge.
const ON_THE_EDGE: f64 = 1e-8;

/// The barrier's first strength, in log-likelihood for each row.
const FIRST_STRENGTH: f64 = 0.1;

/// What is left of the strength after each stage.
const SHRINK: f64 = 0.1;

/// The reach shrinks by this power of that. It must stay above the slack of a row whose multiplier is 0, which goes
/// with the square root.
const REACH_POWER: f64 = 0.4;

/// How near a stage comes to its own optimum, in units of its strength.
const STAGE_TOLERANCE: f64 = 0.1;

/// Without a matrix that distance is judged by the gradient, which the barrier's own curvature makes look this much smaller.
const WITHOUT_MATRIX: f64 = 0.01;

/// The least share of the tolerance to aim for. The distance falls only with the root of the strength, and a weaker
/// barrier is so sharp that the information loses its digits beside it.
const FINEST_AIM: f64 = 0.03;

/// Once the tolerance is met, a stage may take so many passes. One that needs more is lost in rounding: with millions
/// of trials, a row's slack comes down to the last digit of its predictor.
const SPARE_PASSES: usize = 60;

/// A climb that is jammed against the edge steps back by this share of the way to the inner point.
const RETREAT: f64 = 0.1;

pub(super) struct BoundedOptimizer {
    domain: Domain,
    /// A point well inside the domain, from the first climb on.
    inside: Vec<f64>,
    smooth: SmoothOptimizer,
    /// Whether the last optimum was on the edge, as the next along a path then likely is.
    was_on_edge: bool,
}

impl BoundedOptimizer {
    pub(super) fn new(ascent: Ascent, domain: Domain) -> Self {
        Self { domain, inside: Vec::new(), smooth: SmoothOptimizer::new(ascent), was_on_edge: false }
    }

    /// The distance from the edge of the nearest row; negative outside.
    fn slack(&self, objective: &Objective<'_>, theta: &[f64]) -> Result<f64> {
        let extent = objective.ask(Extent::OfPredictors, theta, Selection::All)?;
        Ok((extent.least - self.domain.low).min(self.domain.high - extent.greatest))
    }

    /// Takes the start or the best constant, whichever is further from the edge. A start may be on it, as an earlier
    /// optimum is, or a regression through a level of zeros.
    fn find_inside(&mut self, objective: &Objective<'_>) -> Result<()> {
        let start = self.smooth.ascent.point.theta.clone();
        let constant = constant::start(objective, Selection::Sample { count: CALIBRATION_ROWS, seed: 0 })?;
        let is_further = self.slack(objective, &constant)? > self.slack(objective, &start)?;
        self.inside = if is_further { constant } else { start };
        Ok(())
    }

    /// Tries for an optimum inside the domain. `None` if the climb ends at the edge.
    fn maximize_inside(
        &mut self,
        objective: &Objective<'_>,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Option<Outcome>> {
        let outcome = self.smooth.maximize(objective, goal, monitor)?;
        if outcome.ending == Ending::Stalled {
            return Ok(None);
        }
        let is_clear = matches!(outcome.ending, Ending::Cancelled | Ending::PassLimit)
            || self.slack(objective, &outcome.theta)? > ON_THE_EDGE * self.slack(objective, &self.inside)?;
        Ok(is_clear.then_some(outcome))
    }

    /// Follows the optimum as the barrier weakens.
    fn maximize_with_barrier(
        &mut self,
        objective: &Objective<'_>,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let mut start = self.smooth.ascent.point.theta.clone();
        axpy(RETREAT, &difference(&self.inside, &start), &mut start);
        let mut unit = Point::at(objective, start.clone())?.dispersion(objective);
        let strength = FIRST_STRENGTH * unit / objective.survey().mean_weight();
        let mut barrier = Barrier { domain: self.domain, strength, reach: self.slack(objective, &self.inside)? };

        let aim = STAGE_TOLERANCE * if self.smooth.ascent.has_matrix() { 1.0 } else { WITHOUT_MATRIX };

        // Only the first, gentle barrier leaves the curvature enough digits to be examined.
        let mut outcome = self.solve_stage(objective, barrier, start, |smooth, objective| {
            smooth.maximize(objective, Goal { tolerance: aim, aim, ..goal }, monitor)
        })?;
        let mut previous: Option<Vec<f64>> = None;
        while outcome.ending != Ending::Cancelled {
            let gap =
                self.smooth.ascent.point.summary.gap + STAGE_TOLERANCE.powi(2) * self.smooth.ascent.unit(objective);
            unit = Point::at(objective, outcome.theta.clone())?.dispersion(objective).max(f64::EPSILON * unit);
            let distance = (2.0 * gap / unit).sqrt();
            if outcome.ending == Ending::Converged {
                outcome.optimality = Optimality::Decrement(distance);
            }
            let has_failed = matches!(outcome.ending, Ending::Stalled | Ending::PassLimit);
            if has_failed || distance <= goal.aim.max(FINEST_AIM * goal.tolerance) {
                break;
            }
            let start = self.extrapolate(objective, &outcome.theta, previous.replace(outcome.theta.clone()))?;
            let weaker = barrier.weakened(SHRINK, SHRINK.powf(REACH_POWER));
            let is_within = distance <= goal.tolerance;
            let max_passes =
                goal.max_passes.min(if is_within { objective.passes() + SPARE_PASSES } else { usize::MAX });
            let stop = self.solve_stage(objective, weaker, start, |smooth, objective| {
                let goal = Goal { tolerance: aim, aim, max_passes, ..goal };
                smooth.ascent.climb(objective, goal, monitor).map(Outcome::from)
            })?;
            match stop.ending {
                Ending::Converged => outcome.theta = stop.theta,
                // Rounding has ended the stages, and the one before is good enough.
                Ending::Stalled | Ending::PassLimit if is_within => break,
                _ => outcome = Outcome { optimality: Optimality::Unknown, ..stop },
            }
            barrier = weaker;
        }
        self.smooth.ascent.unit = None;
        self.smooth.ascent.move_to(objective, outcome.theta.clone())?;
        let is_held = self.slack(objective, &outcome.theta)? < barrier.reach;
        Ok(Outcome { barrier: is_held.then_some(Smoothing::Barrier(barrier)), ..outcome })
    }

    /// Runs `solve` with a barrier. The outcome is the last point itself, since a step from it may be outside.
    fn solve_stage(
        &mut self,
        objective: &Objective<'_>,
        barrier: Barrier,
        start: Vec<f64>,
        solve: impl FnOnce(&mut SmoothOptimizer, &Objective<'_>) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let objective = &objective.smoothed(Smoothing::Barrier(barrier));
        self.smooth.ascent.move_to(objective, start)?;
        self.smooth.ascent.unit = Some(barrier.strength * objective.survey().mean_weight());
        let outcome = solve(&mut self.smooth, objective)?;
        Ok(Outcome { theta: self.smooth.ascent.point.theta.clone(), ..outcome })
    }

    /// Where the next stage starts. The optimum is nearly linear in the strength, but for a lasso's zeros.
    fn extrapolate(&self, objective: &Objective<'_>, solution: &[f64], previous: Option<Vec<f64>>) -> Result<Vec<f64>> {
        let mut start = solution.to_vec();
        let Some(previous) = previous.filter(|_| objective.penalty().l1 == 0.0) else { return Ok(start) };
        axpy(SHRINK, &difference(solution, &previous), &mut start);
        Ok(if self.slack(objective, &start)? > 0.0 { start } else { solution.to_vec() })
    }
}

impl Optimizer for BoundedOptimizer {
    fn maximize(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        if self.inside.is_empty() {
            self.find_inside(objective)?;
        }
        if !self.was_on_edge
            && let Some(outcome) = self.maximize_inside(objective, Goal { max_walls: WALLS, ..goal }, monitor)?
        {
            return Ok(outcome);
        }
        let mut outcome = self.maximize_with_barrier(objective, goal, monitor)?;
        if outcome.ending == Ending::Converged {
            // The optimum is on the edge only if Newton's own step from it is not allowed.
            match self.maximize_inside(objective, Goal { max_walls: 0, ..goal }, monitor)? {
                Some(inside) => outcome = inside,
                None => self.smooth.ascent.move_to(objective, outcome.theta.clone())?,
            }
        }
        self.was_on_edge = outcome.barrier.is_some();
        Ok(outcome)
    }

    fn measure(&mut self, objective: &Objective<'_>, theta: &[f64], tolerance: f64) -> Result<Optimality> {
        self.smooth.measure(objective, theta, tolerance)
    }

    fn confirm(&mut self, objective: &Objective<'_>, goal: Goal, stop: Stop) -> Result<Outcome> {
        self.smooth.confirm(objective, goal, stop)
    }

    fn ascent(&self) -> &Ascent {
        &self.smooth.ascent
    }
}
