//! The best constant predictor for a sample of the rows.

mod joint;

use std::ops::ControlFlow;

use crate::Error;
use crate::Result;
use crate::model::{Domain, Gain, find_root, increases};
use crate::numerics::Cholesky;
use crate::objective::Objective;
use crate::pass::sums::{Extent, Moments, Weighting};
use crate::pass::{Selection, Window};

/// The most rows whose score is summed.
const ROWS: usize = 4096;

/// The relative accuracy of the constant.
const ROOT_TOLERANCE: f64 = 1e-3;

/// At this multiple of a root's distance the score has changed its sign.
const BEYOND: f64 = 1.1;

/// The powers of 2 by which a lane's constant is moved to take rows into a model's support.
const WAYS_IN: std::ops::Range<i32> = -2..24;

/// Those moves of these lanes, the shortest first. The first lane comes last, since a wider scale loses no other row.
pub(super) fn ways_in(lanes: &[usize]) -> impl Iterator<Item = (usize, f64)> {
    let shifts = WAYS_IN.flat_map(|power| [1.0, -1.0].map(|sign| sign * 2_f64.powi(power)));
    let later = shifts.clone().flat_map(|shift| lanes.iter().filter(|&&lane| lane > 0).map(move |&lane| (lane, shift)));
    later.chain(shifts.filter(|_| lanes.contains(&0)).map(|shift| (0, shift)))
}

/// The weighted score of a window's first rows when every predictor is `eta` plus its offset.
fn total_score(window: &Window<'_>, eta: f64) -> f64 {
    let score = |position| {
        let (row, mut score) = (window.local.get(position), [0.0]);
        let eta = [eta + window.offsets.map_or(0.0, |offsets| offsets[row])];
        window.loss.steps(row, &eta, Gain::explicit(&[window.weight(position)]), &mut score);
        score[0]
    };
    (0..window.len().min(ROWS)).filter(|&position| window.weight(position) > 0.0).map(score).sum()
}

/// Coefficients with no slopes, or as near to that as the columns allow. A flipped score is caught here.
pub(crate) fn start(objective: &Objective<'_>, rows: Selection<'_>) -> Result<Vec<f64>> {
    if objective.properties().is_joint {
        return joint::start(objective, rows);
    }
    let mut theta = vec![0.0; objective.dimension()];
    if !objective.properties().is_scalar() || objective.is_coupled() {
        return Ok(theta);
    }
    let allowed = match objective.domain() {
        Some(domain) => {
            let offsets = objective.ask_responses(Extent::OfPredictors)?;
            Domain { low: domain.low - offsets.least, high: domain.high - offsets.greatest }
        }
        None => Domain::UNBOUNDED,
    };
    let (mut constant, mut zero_is_valid) = (0.0, true);
    objective.task().visit(rows, &mut |window| {
        if increases(|eta| total_score(window, eta)) {
            return Err(Error::increasing_score(objective.properties().name));
        }
        zero_is_valid = total_score(window, 0.0).is_finite();
        constant = objective.properties().starts.first().copied().unwrap_or_else(|| best_constant(window, allowed));
        Ok(ControlFlow::Break(()))
    })?;
    if objective.scaling().has_intercept() {
        theta[objective.scaling().columns()] = constant;
    } else if !zero_is_valid {
        project(objective, constant, &mut theta)?;
    }
    Ok(theta)
}

/// The root of the score, if it has one among the `allowed` constants.
fn best_constant(window: &Window<'_>, allowed: Domain) -> f64 {
    let score = |distance: f64| total_score(window, allowed.at(distance));
    // No slope is given, so the search bisects: that takes kinks and domains in its stride.
    let distance = find_root(|distance: f64| (-score(distance), f64::NAN), 0.25, ROOT_TOLERANCE);
    // A score that only fades, as in a sample of one class, has no root; nor has one that is cut off by an edge.
    let beyond = score(BEYOND * distance);
    allowed.at(if beyond.is_finite() && beyond * distance < 0.0 { distance } else { 0.0 })
}

/// Sets `theta` to the least-squares fit of a constant.
fn project(objective: &Objective<'_>, constant: f64, theta: &mut [f64]) -> Result<()> {
    let slots = objective.scaling().slots();
    if slots.len() > objective.limits().max_matrix {
        return Ok(());
    }
    let Some(factor) = Cholesky::new(&objective.cross_products(theta, &slots, Weighting::Design, Selection::All)?)
    else {
        return Ok(());
    };
    let sums = objective.ask_design(Moments, Selection::All)?.sums;
    let mut solution: Vec<f64> = slots.iter().map(|&slot| constant * sums[slot]).collect();
    factor.solve(&mut solution);
    slots.iter().zip(solution).for_each(|(&slot, value)| theta[slot] = value);
    Ok(())
}
