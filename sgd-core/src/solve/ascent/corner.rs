//! The finish for a loss with a corner, such as the quantile and hinge losses.
//!
//! The corner is rounded, and Newton's method follows the optimum as the rounding shrinks. The rounded
//! scores are a feasible point of the dual problem, which gives a duality gap for the exact loss.

use super::{Ascent, Outcome, Point, Steps};
use crate::error::Result;
use crate::model::Smoothing;
use crate::numerics::{axpy, difference, dot};
use crate::solve::observer::Monitor;
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{Problem, Selection};
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// What is left of the rounding after each stage.
const SHRINK: f64 = 0.25;

/// Moving d standard errors from the optimum costs about `d^2 * jump * size / 4` in log-likelihood,
/// where `jump` is that of the weighted score and `size` that of a typical residual.
fn in_standard_errors(loss: f64, jump: f64, size: f64) -> f64 {
    (4.0 * loss / (jump * size)).sqrt()
}

/// The penalty for each row, if so many coefficients are in use that the fit can pass through most rows.
/// The residuals then give the objective no scale, and this does.
fn interpolation_cost(problem: &Problem<'_>, theta: &[f64], penalty: &Shrinkage) -> Option<f64> {
    let in_use = theta.iter().filter(|&&theta| theta != 0.0).count();
    (!penalty.is_none() && 2 * in_use > problem.survey.rows)
        .then(|| penalty.change(&vec![0.0; theta.len()], theta) / problem.survey.rows as f64)
}

impl Ascent {
    /// The gradient says little at a corner, so the objective is compared with a certified one.
    pub(super) fn measure_kinked(
        &mut self,
        problem: &mut Problem<'_>,
        theta: &[f64],
        penalty: &Shrinkage,
        tolerance: f64,
    ) -> Result<Optimality> {
        let smoothing = problem.smoothing;
        if self.is_reference.is_none() {
            let goal = Goal { tolerance, aim: 0.1 * tolerance, max_passes: problem.passes() + 2000 };
            let ending = self.solve_kinked(problem, penalty, goal, &mut Monitor::default())?.ending;
            self.is_reference = Some(ending == Ending::Converged);
        }
        problem.smoothing = Smoothing::Exact;
        let (best, here) = (&self.point.summary, problem.summarize(theta)?);
        let step = difference(&self.point.theta, theta);
        let rise = match problem.survey.has_log_likelihood {
            true => best.log_likelihood - here.log_likelihood,
            false => 0.5 * (dot(&best.gradient, &step) + dot(&here.gradient, &step)),
        };
        let loss = rise + penalty.change(&self.point.theta, theta);
        problem.smoothing = smoothing;
        let residuals = problem.residuals(&self.point.theta, Selection::All)?;
        let distance = in_standard_errors(loss.abs(), residuals.jump * problem.mean_weight(), residuals.size());
        Ok(if distance.is_finite() && self.is_reference == Some(true) {
            Optimality::Decrement(distance)
        } else {
            Optimality::Unknown
        })
    }

    pub(super) fn solve_kinked(
        &mut self,
        problem: &mut Problem<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let residuals = problem.residuals(&self.point.theta, Selection::All)?;
        let jump = residuals.jump * problem.mean_weight();
        let first_size =
            residuals.size() + interpolation_cost(problem, &self.point.theta, penalty).unwrap_or(0.0) / jump;
        let mut width = first_size.max(1e-100);
        let mut solved: Option<Vec<f64>> = None;
        let mut theta = self.point.theta.clone();
        loop {
            problem.smoothing = Smoothing::Round(width);
            self.point = Point::at(problem, theta)?;
            self.unit = Some(jump * width);
            self.invalidate(false);
            let is_wide = matches!(self.steps, Steps::Lbfgs(_));
            let tolerance = if is_wide { 0.5 } else { 0.03 };
            let mut outcome =
                self.solve_smooth(problem, penalty, Goal { tolerance, aim: tolerance, ..goal }, monitor)?;

            let unsolved =
                if let Optimality::Decrement(left) = outcome.optimality { left.max(tolerance) } else { tolerance };
            let gap = self.point.summary.gap + unsolved * unsolved * jump * width;
            let size = problem.residuals(&outcome.theta, Selection::All)?.size();
            let distance = in_standard_errors(gap, jump, size);
            let cost = interpolation_cost(problem, &outcome.theta, penalty);
            let relative =
                gap / (cost.map_or(jump * first_size, |cost| cost.max(0.1 * jump * size)) * problem.survey.rows as f64);
            let is_wide = is_wide || cost.is_some();
            let largest: f64 = outcome.theta.iter().map(|theta| theta.abs()).sum();
            let is_exact = width <= 1e-13 * largest.max(first_size) || first_size == 0.0;
            outcome.optimality = match (is_exact, is_wide) {
                (true, _) => Optimality::DualityGap(0.0),
                (_, true) => Optimality::DualityGap(relative),
                _ => Optimality::Decrement(distance),
            };
            let is_done = if is_wide {
                relative <= 0.01 * goal.tolerance
            } else {
                distance <= goal.aim.max(0.03 * goal.tolerance)
            };
            if outcome.ending == Ending::Stalled && outcome.optimality.is_within(goal.tolerance) {
                outcome.ending = Ending::Converged;
            } else if outcome.ending == Ending::Converged && !is_exact && !is_done {
                // The optimum is nearly linear in the width.
                theta = outcome.theta.clone();
                if let Some(previous) = solved.replace(outcome.theta).filter(|_| penalty.l1 == 0.0) {
                    axpy(SHRINK, &difference(&theta, &previous), &mut theta);
                }
                width *= SHRINK;
                continue;
            }
            problem.smoothing = Smoothing::Exact;
            self.point = Point::at(problem, outcome.theta.clone())?;
            return Ok(outcome);
        }
    }
}
