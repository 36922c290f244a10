//! A start for the levels of large factors: each is fitted on its own, a factor at a time.
//!
//! Under a log link Newton's step throws a level with a high mean far out, and then brings it back by 1 at a time. But if
//! the curvature grows like `exp(c eta)`, a level with the Newton step `u` has its root at `ln(1 + c u) / c`. For Poisson
//! counts that is one round of iterative proportional fitting.

use std::ops::Range;

use crate::Result;
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::{Diagonal, DiagonalSums};
use crate::solve::ascent::Point;

/// The shift of the predictor over which the curvature's growth is measured.
const SHIFT: f64 = 0.1;

/// A level whose counts are all 0 has no root. Its mean is cut to this share.
const LEAST_RATIO: f64 = 1e-3;

/// Sums that differ by less than this share are the same but for rounding.
const SAME: f64 = 1e-9;

/// Coefficients that are at least as good as `theta`. `sample` shows how the curvature grows.
pub(crate) fn start(objective: &Objective<'_>, theta: Vec<f64>, sample: Selection<'_>) -> Result<Vec<f64>> {
    let penalty = objective.penalty();
    let factors: Vec<Range<usize>> = objective.large_factors().iter().map(|factor| factor.columns.clone()).collect();
    let is_curved = objective.smoothness().is_some_and(|rate| rate > 0.0) && !objective.properties().refreshes;
    let is_plain = objective.predictors() == 1 && objective.scaling().has_intercept() && penalty.is_ridge();
    if factors.is_empty() || !is_curved || !is_plain {
        return Ok(theta);
    }
    let growth = growth(objective, &theta, sample)?;
    let mut best = Point::at(objective, theta)?;
    for levels in factors {
        let sums = objective.ask(Diagonal, &best.theta, Selection::All)?;
        let Some(theta) = fit_levels(objective, &best, &sums, levels, growth) else { continue };
        let next = Point::at(objective, theta)?;
        let rise = next.summary.log_likelihood - best.summary.log_likelihood;
        if next.summary.is_finite() && rise > penalty.change(&best.theta, &next.theta) {
            best = next;
        }
    }
    Ok(best.theta)
}

/// The slope of the logarithm of the total curvature, as all predictors rise.
fn growth(objective: &Objective<'_>, theta: &[f64], sample: Selection<'_>) -> Result<f64> {
    let mut shifted = theta.to_vec();
    shifted[objective.scaling().columns()] += SHIFT;
    let (before, after) = (objective.summarize_rows(theta, sample)?, objective.summarize_rows(&shifted, sample)?);
    Ok((after.curvature / before.curvature).ln() / SHIFT)
}

/// `None` unless the columns are indicators.
fn fit_levels(
    objective: &Objective<'_>,
    point: &Point,
    sums: &DiagonalSums,
    levels: Range<usize>,
    growth: f64,
) -> Option<Vec<f64>> {
    let penalty = objective.penalty();
    let root = |score: f64, curvature: f64| match score / curvature {
        _ if curvature <= SAME * sums.totals[0] / objective.survey().cases => 0.0,
        step if growth == 0.0 => step,
        step => (growth * step).max(LEAST_RATIO - 1.0).ln_1p() / growth,
    };
    let (intercept, gradient, mut theta) =
        (objective.scaling().columns(), &point.summary.gradient, point.theta.clone());
    let used = levels.map(|slot| (slot, objective.scaling().factor[slot])).filter(|&(_, value)| value != 0.0);

    // The rows without a level are the reference, which the intercept stands for.
    let (mut score, mut curvature) = (gradient[intercept], sums.totals[0]);
    for (slot, value) in used.clone() {
        ((sums.squares[slot] - value * sums.sums[slot]).abs() <= SAME * sums.squares[slot]).then_some(())?;
        score -= gradient[slot] / value;
        curvature -= sums.sums[slot] / value;
    }
    // A ridge pulls the other levels towards the intercept, which then follows them and not the reference.
    let is_penalized = used.clone().any(|(slot, _)| !penalty.spares(slot));
    let reference = if is_penalized || curvature <= SAME * sums.totals[0] { 0.0 } else { root(score, curvature) };
    theta[intercept] += reference;
    for (slot, value) in used {
        let own = root(gradient[slot] / value, (sums.squares[slot] + penalty.ridge(slot)) / (value * value));
        theta[slot] += (own - reference) / value;
    }
    Some(theta)
}
