//! Looking along a direction for a step that gains.

use super::Point;
use super::lbfgs::keep_orthant;
use crate::error::Result;
use crate::numerics::{axpy, difference, dot};
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::Problem;

/// A point on the way to `target` that gains enough, and its share of the step.
///
/// Where the curvature all but vanishes, the step may be too long by dozens of orders of magnitude. So
/// repeated failures shrink it ever faster, and if that overdoes it, bisection in the logarithm follows.
pub(super) fn backtrack(
    problem: &mut Problem<'_>,
    from: &Point,
    target: &[f64],
    penalty: &Shrinkage,
    in_orthant: bool,
    tries: usize,
) -> Result<Option<(Point, f64)>> {
    let direction = difference(target, &from.theta);
    let (mut share, mut too_long, mut too_short, mut best) = (1.0_f64, 1.0, 0.0, None);
    for attempt in 0..tries {
        let mut theta = if attempt == 0 { target.to_vec() } else { from.theta.clone() };
        if attempt > 0 {
            axpy(share, &direction, &mut theta);
        }
        if in_orthant {
            keep_orthant(&from.theta, &mut theta, penalty);
        }
        let mut shrink = 0.1_f64.powi(1 << attempt.saturating_sub(3).min(4));
        match if theta == from.theta { Trial::Negligible } else { judge(problem, from, theta, penalty)? } {
            Trial::Gains { to, is_steep: false } => return Ok(Some((*to, share))),
            Trial::Gains { to, .. } => (best, too_short) = (Some((*to, share)), share),
            Trial::Negligible => too_short = share,
            Trial::Fails { top } => {
                too_long = share;
                if attempt < 3 && top > 0.1 {
                    shrink = top.min(0.7);
                }
            }
        }
        if too_long <= 4.0 * too_short {
            break;
        }
        share = if too_short > 0.0 { (too_short * too_long).sqrt() } else { share * shrink };
    }
    Ok(best)
}

enum Trial {
    /// `is_steep` if the slope there is nearly what it was at the start.
    Gains {
        to: Box<Point>,
        is_steep: bool,
    },
    /// With the top of the parabola through what was seen, as a share of this trial.
    Fails {
        top: f64,
    },
    Negligible,
}

/// The gain is that of the log-likelihood. If the model has none, or rounding hides it, the trapezoid rule
/// on the two gradients stands in, with a stricter test.
fn judge(problem: &mut Problem<'_>, from: &Point, theta: Vec<f64>, penalty: &Shrinkage) -> Result<Trial> {
    let (step, cost) = (difference(&theta, &from.theta), penalty.change(&from.theta, &theta));
    let promised = dot(&from.summary.gradient, &step) - cost;
    if promised.is_nan() || promised <= 0.0 {
        return Ok(Trial::Fails { top: 0.25 });
    }
    let to = Point::at(problem, theta)?;
    let slope = dot(&to.summary.gradient, &step) - cost;
    let (gain, enough) = if problem.survey.has_log_likelihood && promised > 1e-12 * from.summary.magnitude {
        (to.summary.log_likelihood - from.summary.log_likelihood - cost, 0.01)
    } else {
        (0.5 * (promised + slope), 0.35)
    };
    Ok(if to.summary.is_finite() && gain >= enough * promised {
        Trial::Gains { to: Box::new(to), is_steep: slope > 0.5 * promised }
    } else {
        Trial::Fails { top: 0.5 * promised / (promised - gain) }
    })
}
