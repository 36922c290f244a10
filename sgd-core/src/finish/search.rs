//! Looking along a direction: for a step that gains, or for a climb without end.

use super::Point;
use super::limited::keep_orthant;
use crate::error::Result;
use crate::linalg::{axpy, difference, dot};
use crate::penalty::Shrinkage;
use crate::problem::Problem;

/// The first point on the way back from `target` that gains enough, and its share of the step.
///
/// The gain is that of the log-likelihood. If the model has none, or rounding hides it, the trapezoid
/// rule on the two gradients stands in, with a stricter test.
pub(super) fn backtrack(
    problem: &mut Problem<'_>,
    from: &Point,
    target: &[f64],
    penalty: &Shrinkage,
    in_orthant: bool,
    tries: usize,
) -> Result<Option<(Point, f64)>> {
    let (direction, mut share, mut boldness) = (difference(target, &from.theta), 1.0, 0.2_f64);
    for attempt in 0..tries {
        let mut theta = if attempt == 0 { target.to_vec() } else { from.theta.clone() };
        if attempt > 0 {
            axpy(share, &direction, &mut theta);
        }
        if in_orthant {
            keep_orthant(&from.theta, &mut theta, penalty);
        }
        if theta == from.theta {
            break;
        }
        let (step, cost) = (difference(&theta, &from.theta), penalty.change(&from.theta, &theta));
        let promised = dot(&from.summary.gradient, &step) - cost;
        if promised.is_nan() || promised <= 0.0 {
            share *= 0.25;
            continue;
        }
        let to = Point::at(problem, theta)?;
        let slope = dot(&to.summary.gradient, &step) - cost;
        let gain = to.summary.log_likelihood - from.summary.log_likelihood - cost;
        let (gain, enough) = if problem.survey.has_log_likelihood && promised > 1e-12 * from.summary.magnitude {
            (gain, 0.01)
        } else {
            (0.5 * (promised + slope), 0.35)
        };
        if to.summary.is_finite() && gain >= enough * promised {
            return Ok(Some((to, share)));
        }
        // Go to the top of the parabola, within limits that widen while the step is far too long.
        let top = 0.5 * promised / (promised - gain);
        let is_far = top.is_nan() || top < boldness;
        share *= if is_far { boldness } else { top.min(0.7) };
        boldness = if is_far && attempt > 0 { (boldness * 0.5).max(0.01) } else { 0.2 };
    }
    Ok(None)
}

/// The terms that `step` moves, if the likelihood is still rising far along it.
pub(super) fn separated_terms(problem: &mut Problem<'_>, from: &Point, step: &[f64]) -> Result<Option<Vec<String>>> {
    let mut far = from.theta.clone();
    axpy(30.0, step, &mut far);
    let (here, there) = (dot(&from.summary.gradient, step), dot(&problem.summarize(&far)?.gradient, step));
    // With a curvature that holds up, the slope there would be -29 times the slope here.
    if there.is_nan() || here <= 0.0 || there < -0.05 * here {
        return Ok(None);
    }
    let (width, columns) = (problem.scaling.width(), problem.scaling.columns());
    let largest = step.iter().fold(0.0, |largest, step| step.abs().max(largest));
    let moved = || (0..step.len()).filter(|&place| step[place].abs() > 0.01 * largest);
    let only_intercepts = moved().all(|place| place % width == columns);
    let named = moved().filter(|place| only_intercepts || place % width != columns);
    Ok(Some(named.map(|place| problem.name(place % width, place / width)).collect()))
}
