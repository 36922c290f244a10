//! A start on the highest of several peaks.
//!
//! Where two predictors can explain the same rows, as in a mixture, a short table often gives the log-likelihood more than
//! one maximum, and which of them a climb reaches is chance. Long tables seldom do, and would pay most for a search. They
//! start from the highest peak of a sample, which also spares them the climb from a rough start.

use std::ops::Range;

use crate::Ending;
use crate::Result;
use crate::numerics::axpy;
use crate::objective::Objective;
use crate::pass::{Selection, Task};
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

/// A sample has so many rows for each coefficient, and at least so many, which puts its peak a few Newton steps from the whole
/// table's. It pays if it has at most one row in so many, and few enough coefficients to try directions in.
const ROWS_PER_COEFFICIENT: usize = 400;
const LEAST_ROWS: usize = 4096;
const SAMPLE_ONE_IN: usize = 8;
const MAX_SAMPLED_COEFFICIENTS: usize = 256;

/// A climb that takes more passes is running off.
const MAX_PASSES: usize = 150;

/// A peak is another one if it is higher by this much: a hundred times what the tolerance leaves.
const HIGHER: f64 = 0.005;

/// `start`, unless another start leads to a higher maximum than it does, or a sample's maximum is known. Then that maximum.
pub(super) fn highest(objective: &Objective<'_>, start: Vec<f64>, settings: &Settings) -> Result<Vec<f64>> {
    let may_have_several = objective.predictors() > 1 && !objective.is_concave() && objective.has_row_curvature();
    if !may_have_several || objective.is_penalized() || settings.passes.is_some() {
        return Ok(start);
    }
    let (free, rows) = (objective.free_sample(), objective.task().shape().rows);
    if objective.has_cheap_matrix() && free.as_ref().is_none_or(|sample| sample.shape().rows == rows) {
        let whole = objective.with_copied_rows(free.as_deref().unwrap_or(objective.task()))?;
        return Ok(search(&whole, &start)?.filter(|found| found.is_elsewhere).map_or(start, |found| found.theta));
    }
    let Some(task) = free.or_else(|| sample(objective, settings)) else { return Ok(start) };
    // Whatever is wrong with the sample, if it is also wrong with the whole, is met again there.
    let found = objective.with_other_rows(&*task).and_then(|sample| search(&sample, &start));
    Ok(found.ok().flatten().map_or(start, |found| found.theta))
}

fn sample<'a>(objective: &'a Objective<'_>, settings: &Settings) -> Option<Box<dyn Task + 'a>> {
    let coefficients = objective.coordinates().reported().len();
    let count = (ROWS_PER_COEFFICIENT * coefficients).max(LEAST_ROWS);
    let pays = SAMPLE_ONE_IN * count <= objective.survey().rows && coefficients <= MAX_SAMPLED_COEFFICIENTS;
    pays.then(|| objective.task().subset(Selection::Sample { count, seed: settings.seed }))
}

/// The highest maximum that was reached.
struct Found {
    theta: Vec<f64>,
    /// Whether the first start did not lead to it.
    is_elsewhere: bool,
}

fn search(objective: &Objective<'_>, start: &[f64]) -> Result<Option<Found>> {
    let Some(first) = climb(objective, start.to_vec())? else { return Ok(None) };
    let (pushed, is_alone) = pushed(objective, &first)?;
    let mut height = first.height;
    let mut best = (first.outcome.ending == Ending::Converged)
        .then_some(Found { theta: first.outcome.theta, is_elsewhere: false });
    for other in pushed.into_iter().chain(tilted(objective, start)).filter(|_| !is_alone) {
        match climb(objective, other)? {
            Some(peak) if peak.outcome.ending == Ending::Converged && peak.height > height + HIGHER => {
                (best, height) = (Some(Found { theta: peak.outcome.theta, is_elsewhere: true }), peak.height);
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

/// `None` if the start cannot be brought inside the model's support.
fn climb(objective: &Objective<'_>, start: Vec<f64>) -> Result<Option<Peak>> {
    let mut optimizer = certify::optimizer(objective, start, 0)?;
    let tolerance = Settings::default().tolerance;
    let goal = Goal::new(tolerance, tolerance, objective.passes() + MAX_PASSES);
    match optimizer.maximize(objective, goal, &mut Monitor::default()) {
        Err(_) if !optimizer.point().summary.is_finite() => Ok(None),
        outcome => Ok(Some(Peak { outcome: outcome?, height: optimizer.point().summary.log_likelihood })),
    }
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

/// Starts with one coefficient of a later lane moved. For a constant that is also a move to either side of 0, since an
/// author's value may be on a plateau.
fn tilted(objective: &Objective<'_>, start: &[f64]) -> Vec<Vec<f64>> {
    let (width, linear) = (objective.scaling().width(), objective.properties().linear_predictors());
    let places = objective.coordinates().places(&objective.scaling().slots()).into_iter();
    let later = places.filter(|place| (1..linear).contains(&(place / width))).take(MAX_TILTED);
    let constants = objective.free_constants().into_iter().filter(|&lane| lane > 0).take(MAX_TILTED);
    let from_zero = constants.map(|lane| objective.place_of_constant(lane)).map(|place| (place, -start[place]));
    let tilt = |(place, by): (usize, f64)| {
        let mut tilted = start.to_vec();
        tilted[place] += by;
        tilted
    };
    let moves = later.map(|place| (place, 0.0)).chain(from_zero);
    moves.flat_map(|(place, by)| [(place, by + TILT), (place, by - TILT)]).map(tilt).collect()
}
