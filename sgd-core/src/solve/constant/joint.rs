//! The best constants for a model with estimated parameters, or with predictors of different kinds.
//!
//! An author's starting value may be off by orders of magnitude, where Newton's method crawls or overflows. A search for
//! the root of each score in turn does not.

use std::ops::ControlFlow;

use crate::Error;
use crate::Result;
use crate::model::{Gain, find_root, increases};
use crate::objective::Objective;
use crate::pass::{Selection, Window};

/// The rows whose scores are summed, and the rounds over the predictors. This need only find the right magnitudes.
const ROWS: usize = 256;
const ROUNDS: usize = 2;
const ROOT_TOLERANCE: f64 = 0.1;

pub(super) fn start(objective: &Objective<'_>, rows: Selection<'_>) -> Result<Vec<f64>> {
    let (properties, scaling) = (objective.properties(), objective.scaling());
    let mut constants = properties.origin();
    // Each of a vector that must increase is bounded by its neighbours, and so cannot be far off.
    let is_sought = |&lane: &usize| match lane.checked_sub(properties.linear_predictors()) {
        Some(parameter) => properties.parameters[parameter].increasing.is_none(),
        None => scaling.is_free(lane, scaling.columns()),
    };
    let sought: Vec<usize> = (0..constants.len()).filter(is_sought).collect();
    objective.task().visit(rows, &mut |window| {
        if increases(|shift| total_score(window, &constants, 0, shift)) {
            return Err(Error::increasing_score(properties.name));
        }
        for &lane in sought.iter().cycle().take(ROUNDS * sought.len()) {
            constants[lane] += root(|shift| total_score(window, &constants, lane, shift)).unwrap_or(0.0);
        }
        Ok(ControlFlow::Break(()))
    })?;
    let mut theta = vec![0.0; objective.dimension()];
    theta
        .chunks_exact_mut(scaling.width())
        .zip(constants)
        .for_each(|(own, constant)| own[scaling.columns()] = constant);
    Ok(theta)
}

/// Where a score changes its sign. One that only fades has no root.
fn root(score: impl Fn(f64) -> f64) -> Option<f64> {
    // An overflow leaves no sign to follow, so the search starts from the nearest place without one.
    let distances = (0..64).flat_map(|power| [1.0, -1.0].map(|sign| sign * 2_f64.powi(power)));
    let from = std::iter::once(0.0).chain(distances).find(|&shift| score(shift).is_finite())?;
    let shift = find_root(|shift: f64| (-score(from + shift), f64::NAN), 0.25, ROOT_TOLERANCE);
    (score(from + 1.1 * shift) * shift < 0.0).then_some(from + shift)
}

/// One predictor's weighted score over some of a window's rows, with its constant shifted.
fn total_score(window: &Window<'_>, constants: &[f64], lane: usize, shift: f64) -> f64 {
    let (mut eta, mut scores) = (constants.to_vec(), vec![0.0; constants.len()]);
    eta[lane] += shift;
    let first = eta[0];
    let score = |position| {
        let row = window.local.get(position);
        eta[0] = first + window.offsets.map_or(0.0, |offsets| offsets[row]);
        window.loss.steps(row, &eta, Gain::explicit(&[window.weight(position)]), &mut scores);
        scores[lane]
    };
    let positions = (0..window.len()).step_by(window.len().div_ceil(ROWS));
    positions.filter(|&position| window.weight(position) > 0.0).map(score).sum()
}
