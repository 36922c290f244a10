//! The optimum of a loss with a corner, such as the quantile and hinge losses.
//!
//! The corner `|r|` is rounded to `sqrt(r^2 + width^2)`, and Newton's method follows the optimum as the width shrinks.
//! The rounded scores are a feasible point of the dual problem, which gives a duality gap for the exact loss.

use super::{Optimizer, Outcome, near_corner, run_off};
use crate::Result;
use crate::model::Smoothing;
use crate::numerics::{axpy, difference, dot};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Selection;
use crate::solve::ascent::{Ascent, Stop};
use crate::solve::observer::Monitor;
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// What is left of the width after each stage.
const SHRINK: f64 = 0.25;

/// How near a stage comes to its own optimum, in units of its width: with Newton's steps, and with cheaper ones.
const STAGE_TOLERANCE: f64 = 0.03;
const WIDE_STAGE_TOLERANCE: f64 = 0.5;

/// Cheaper steps see one coefficient's violation at a time, which can hide a large error along collinear columns. Sparse
/// columns are whitened within levels and a penalty bounds that error, but unpenalised dense columns must come this near.
const COLLINEAR_STAGE_TOLERANCE: f64 = 1e-4;

/// The least share of the tolerance to aim for. The distance falls only with the root of the width.
const FINEST_AIM: f64 = 0.03;

/// Where no standard error gives a scale, the relative gap that counts as converged, as a share of the tolerance.
const RELATIVE_GAP: f64 = 0.01;

/// A width below this share of the predictor is rounding, and the fit passes through its rows exactly.
const EXACT_WIDTH: f64 = 1e-13;

/// A width whose square and cube do not underflow.
const LEAST_WIDTH: f64 = 1e-100;

/// Under a faint penalty, this share of a typical row's loss gives the gap its scale.
const LEAST_LOSS: f64 = 0.1;

/// The passes that a reference fit may take, when another method's estimate is measured.
const REFERENCE_PASSES: usize = 2000;

/// It aims for this share of the tolerance, so that its own error adds little.
const REFERENCE_AIM: f64 = 0.1;

/// The rows whose residuals give their typical size, to two digits.
const SIZE_ROWS: Selection<'static> = Selection::Sample { count: 16_384, seed: 0 };

pub(super) struct CornerOptimizer {
    ascent: Ascent,
    /// Whether the ascent's point is a certified optimum to measure others by, once that has been tried.
    is_reference: Option<bool>,
}

impl CornerOptimizer {
    pub(super) fn new(ascent: Ascent) -> Self {
        Self { ascent, is_reference: None }
    }
}

/// The sizes that a sequence of stages is measured by.
pub(super) struct Stages {
    /// The mean jump of the weighted score.
    jump: f64,
    /// The size of a residual at the start.
    first_size: f64,
    /// The size of a predictor at the start. Later coefficients may grow without bound where the loss is flat.
    first_predictor: f64,
    /// The size of a residual at the end, if the objective's own rows do not show it.
    last_size: Option<f64>,
    width: f64,
    /// The solution of the stage before.
    previous: Option<Vec<f64>>,
}

/// Moving d standard errors from the optimum costs about `d^2 * jump * size / 4` in log-likelihood,
/// where `jump` is that of the weighted score and `size` that of a typical residual.
fn in_standard_errors(loss: f64, jump: f64, size: f64) -> f64 {
    (4.0 * loss / (jump * size)).sqrt()
}

/// The penalty for each row, if so many coefficients are in use that the fit can pass through most rows.
/// The residuals then give the objective no scale, and this does.
fn interpolation_cost(objective: &Objective<'_>, theta: &[f64]) -> Option<f64> {
    let penalty = objective.penalty();
    let in_use = theta.iter().filter(|&&theta| theta != 0.0).count();
    (!penalty.is_none() && 2 * in_use > objective.survey().rows)
        .then(|| penalty.change(&vec![0.0; theta.len()], theta) / objective.survey().cases)
}

impl Stages {
    pub(super) fn new(objective: &Objective<'_>, theta: &[f64]) -> Result<Self> {
        let residuals = objective.residuals(theta, SIZE_ROWS)?;
        let jump = residuals.jump() * objective.survey().mean_weight();
        let first_size = residuals.size() + interpolation_cost(objective, theta).unwrap_or(0.0) / jump;
        let first_predictor = theta.iter().map(|theta| theta.abs()).sum();
        Ok(Self {
            jump,
            first_size,
            first_predictor,
            last_size: None,
            width: first_size.max(LEAST_WIDTH),
            previous: None,
        })
    }

    /// For the rows within this distance of their corners, when the fit is already close.
    pub(super) fn within(&self, distance: f64) -> Self {
        Self {
            last_size: Some(self.first_size),
            width: distance.clamp(LEAST_WIDTH, self.width),
            previous: None,
            ..*self
        }
    }

    /// What a loss in log-likelihood comes to in standard errors.
    pub(super) fn in_standard_errors(&self, loss: f64) -> f64 {
        in_standard_errors(loss, self.jump, self.first_size)
    }

    /// Narrows the rounding, and returns where the next stage starts. The optimum is nearly linear in the width, but
    /// for a lasso's zeros.
    fn advance(&mut self, solution: Vec<f64>, penalty: &Shrinkage) -> Vec<f64> {
        let mut start = solution.clone();
        if let Some(previous) = self.previous.replace(solution).filter(|_| penalty.l1 == 0.0) {
            axpy(SHRINK, &difference(&start, &previous), &mut start);
        }
        self.width *= SHRINK;
        start
    }

    /// The distance from the exact loss's optimum, given the duality gap.
    fn optimality(&self, objective: &Objective<'_>, theta: &[f64], gap: f64, has_matrix: bool) -> Result<Optimality> {
        if self.width <= EXACT_WIDTH * self.first_predictor.max(self.first_size) || self.first_size == 0.0 {
            return Ok(Optimality::DualityGap(0.0));
        }
        let size = self.last_size.map_or_else(|| objective.residuals(theta, SIZE_ROWS).map(|own| own.size()), Ok)?;
        let rows = objective.survey().cases;
        Ok(match interpolation_cost(objective, theta) {
            Some(cost) => Optimality::DualityGap(gap / (cost.max(LEAST_LOSS * self.jump * size) * rows)),
            None if has_matrix => Optimality::Decrement(in_standard_errors(gap, self.jump, size)),
            None => Optimality::DualityGap(gap / (self.jump * self.first_size * rows)),
        })
    }
}

pub(super) fn is_reached(optimality: Optimality, goal: Goal) -> bool {
    match optimality {
        Optimality::DualityGap(relative) => relative <= RELATIVE_GAP * goal.tolerance,
        other => other.is_within(goal.aim.max(FINEST_AIM * goal.tolerance)),
    }
}

/// Solves the rounded problem from `start`. The optimality is that for the exact loss.
fn solve_stage(
    ascent: &mut Ascent,
    objective: &Objective<'_>,
    stages: &Stages,
    start: Vec<f64>,
    (goal, monitor): (Goal, &mut Monitor<'_>),
) -> Result<Stop> {
    let unit = stages.jump * stages.width;
    let rounded = &objective.smoothed(Smoothing::Round(stages.width));
    ascent.move_to(rounded, start)?;
    ascent.unit = Some(unit);
    let has_matrix = ascent.has_matrix();
    let tolerance = if has_matrix {
        STAGE_TOLERANCE
    } else if objective.penalty().is_none() && !objective.scaling().is_sparse() {
        COLLINEAR_STAGE_TOLERANCE
    } else {
        WIDE_STAGE_TOLERANCE
    };
    let stop = ascent.climb(rounded, Goal { tolerance, aim: tolerance, ..goal }, monitor)?;
    let unsolved = if let Optimality::Decrement(left) = stop.optimality { left.max(tolerance) } else { tolerance };
    let gap = ascent.point.summary.gap + unsolved * unsolved * unit;
    Ok(Stop { optimality: stages.optimality(objective, &stop.theta, gap, has_matrix)?, ..stop })
}

/// Follows the optimum from the ascent's point as the width shrinks, and leaves the ascent at its end on the exact loss.
pub(super) fn follow(
    ascent: &mut Ascent,
    objective: &Objective<'_>,
    mut stages: Stages,
    goal: Goal,
    monitor: &mut Monitor<'_>,
) -> Result<Stop> {
    let mut start = ascent.point.theta.clone();
    let mut stop = loop {
        let stop = solve_stage(ascent, objective, &stages, start, (goal, monitor))?;
        if stop.ending != Ending::Converged || is_reached(stop.optimality, goal) {
            break stop;
        }
        start = stages.advance(stop.theta, objective.penalty());
    };
    // A stage that has stalled has not proved its own part of the gap, so only a decrement or a far smaller gap will do.
    if stop.ending == Ending::Stalled && stop.optimality.is_within(goal.tolerance) {
        stop.ending = Ending::Converged;
    }
    ascent.move_to(objective, stop.theta.clone())?;
    Ok(stop)
}

impl Optimizer for CornerOptimizer {
    fn maximize(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        if let Some(stop) = near_corner::maximize(&mut self.ascent, objective, goal, monitor)? {
            return Ok(stop.into());
        }
        let stages = Stages::new(objective, &self.ascent.point.theta)?;
        let stop = follow(&mut self.ascent, objective, stages, goal, monitor)?;
        let unit = self.ascent.point.dispersion(objective);
        let plateau = run_off::constant_on_plateau(objective, &self.ascent.point, unit, false)?;
        Ok(match plateau.filter(|_| stop.ending != Ending::Cancelled) {
            Some(place) => run_off::with_runaway(objective, stop.into(), place),
            None => stop.into(),
        })
    }

    /// The gradient says little at a corner, so the objective is compared with a certified one.
    fn measure(&mut self, objective: &Objective<'_>, theta: &[f64], tolerance: f64) -> Result<Optimality> {
        if self.is_reference.is_none() {
            let goal = Goal::new(tolerance, REFERENCE_AIM * tolerance, objective.passes() + REFERENCE_PASSES);
            let ending = self.maximize(objective, goal, &mut Monitor::default())?.ending;
            self.is_reference = Some(ending == Ending::Converged);
        }
        let (best, here) = (&self.ascent.point, objective.summarize(theta)?);
        let step = difference(&best.theta, theta);
        let rise = match objective.survey().has_log_likelihood {
            true => best.summary.log_likelihood - here.log_likelihood,
            false => 0.5 * (dot(&best.summary.gradient, &step) + dot(&here.gradient, &step)),
        };
        let loss = rise + objective.penalty().change(&best.theta, theta);
        let residuals = objective.residuals(&best.theta, Selection::All)?;
        let distance =
            in_standard_errors(loss.abs(), residuals.jump() * objective.survey().mean_weight(), residuals.size());
        let is_known = distance.is_finite() && self.is_reference == Some(true);
        Ok(if is_known { Optimality::Decrement(distance) } else { Optimality::Unknown })
    }

    fn confirm(&mut self, _: &Objective<'_>, _: Goal, stop: Stop) -> Result<Outcome> {
        Ok(stop.into())
    }

    fn ascent(&self) -> &Ascent {
        &self.ascent
    }
}
