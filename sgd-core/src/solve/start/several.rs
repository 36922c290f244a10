//! A start on the highest of several peaks.
//!
//! Where two predictors can explain the same rows, as in a mixture, a short table often gives the log-likelihood more than
//! one maximum, and which of them a climb reaches is chance. Long tables seldom do, and would pay most for a search.

use std::ops::Range;

use crate::Ending;
use crate::Result;
use crate::numerics::axpy;
use crate::objective::Objective;
use crate::solve::certify::{self, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};

/// Further starts are so many standard errors from the first peak, along so many of its least determined directions.
const PUSH: f64 = 4.0;
const DIRECTIONS: usize = 2;

/// A peak is alone if the log-likelihood is nearly quadratic around it: at each of those starts it has fallen by this
/// multiple of what a quadratic would.
const QUADRATIC: Range<f64> = 0.75..1.33;

/// Other starts give a standardised column of a later predictor this slope, of either sign; at most so many columns.
const TILT: f64 = 1.5;
const MAX_TILTED: usize = 8;

/// A climb that takes more passes is running off.
const MAX_PASSES: usize = 150;

/// A peak is another one if it is higher by this much: a hundred times what the tolerance leaves.
const HIGHER: f64 = 0.005;

/// `start`, unless another start leads to a higher maximum than it does. Then that maximum.
pub(super) fn highest(objective: &Objective<'_>, start: Vec<f64>, settings: &Settings) -> Result<Vec<f64>> {
    let is_mixture = objective.properties().linear_predictors() > 1 && !objective.is_concave();
    if !is_mixture || !objective.has_cheap_matrix() || objective.is_penalized() || settings.passes.is_some() {
        return Ok(start);
    }
    let sample = objective.free_sample();
    if sample.as_ref().is_some_and(|sample| sample.shape().rows < objective.task().shape().rows) {
        return Ok(start);
    }
    let objective = objective.with_copied_rows(sample.as_deref().unwrap_or(objective.task()))?;
    let Some(first) = climb(&objective, start.clone())? else { return Ok(start) };
    let (pushed, is_alone) = pushed(&objective, &first)?;
    if is_alone {
        return Ok(start);
    }
    let (mut best, mut height) = (start.clone(), first.height);
    for other in pushed.into_iter().chain(tilted(&objective, &start)) {
        match climb(&objective, other)? {
            Some(peak) if peak.outcome.ending == Ending::Converged && peak.height > height + HIGHER => {
                (best, height) = (peak.outcome.theta, peak.height);
            }
            _ => {}
        }
    }
    Ok(best)
}

/// Where a climb ended, and the log-likelihood there.
struct Peak {
    outcome: Outcome,
    height: f64,
}

/// `None` if the start is outside the model's support.
fn climb(objective: &Objective<'_>, start: Vec<f64>) -> Result<Option<Peak>> {
    let mut optimizer = certify::optimizer(objective, start, 0)?;
    if !optimizer.point().summary.is_finite() {
        return Ok(None);
    }
    let tolerance = Settings::default().tolerance;
    let goal = Goal::new(tolerance, tolerance, objective.passes() + MAX_PASSES);
    let outcome = optimizer.maximize(objective, goal, &mut Monitor::default())?;
    Ok(Some(Peak { outcome, height: optimizer.point().summary.log_likelihood }))
}

/// The starts beside a peak, and whether they show it to be alone.
fn pushed(objective: &Objective<'_>, peak: &Peak) -> Result<(Vec<Vec<f64>>, bool)> {
    if peak.outcome.ending != Ending::Converged {
        return Ok((Vec::new(), false));
    }
    let (theta, slots) = (&peak.outcome.theta, objective.scaling().slots());
    let eigen = objective.information_matrix(theta, &slots, objective.observed())?.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).filter(|&j| eigen.eigenvalues[j] > 0.0).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
    let (mut starts, mut is_alone) = (Vec::new(), true);
    for j in order.into_iter().take(DIRECTIONS) {
        let mut direction = vec![0.0; theta.len()];
        objective
            .coordinates()
            .places(&slots)
            .into_iter()
            .zip(&eigen.eigenvectors.column(j))
            .for_each(|(at, by)| direction[at] = *by);
        for sign in [1.0, -1.0] {
            let mut start = theta.clone();
            axpy(sign * PUSH / eigen.eigenvalues[j].sqrt(), &direction, &mut start);
            let fall = peak.height - objective.summarize(&start)?.log_likelihood;
            is_alone &= QUADRATIC.contains(&(fall / (0.5 * PUSH * PUSH)));
            starts.push(start);
        }
    }
    Ok((starts, is_alone))
}

fn tilted(objective: &Objective<'_>, start: &[f64]) -> Vec<Vec<f64>> {
    let (width, predictors) = (objective.scaling().width(), objective.properties().linear_predictors());
    let places = objective.coordinates().places(&objective.scaling().slots()).into_iter();
    let later = places.filter(|place| (1..predictors).contains(&(place / width))).take(MAX_TILTED);
    let tilt = |(place, by): (usize, f64)| {
        let mut tilted = start.to_vec();
        tilted[place] += by;
        tilted
    };
    later.flat_map(|place| [(place, TILT), (place, -TILT)]).map(tilt).collect()
}
