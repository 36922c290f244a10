//! The optimum of a piecewise linear loss on a long table, from the few rows near the fit (Portnoy and Koenker 1997).
//!
//! Once a fit is close, a row far from it stays on its side of the corner, where its log-likelihood is linear. All such
//! rows then sum to one linear term, and only the others need passes. A tangent lies above a concave function, so the
//! reduced problem's maximum bounds the true one, and the rows that did change sides add their loss to the duality gap.
//!
//! A fit to a sample picks the first rows, and the fit to those picks fewer.

use super::corner::{Stages, follow, is_reached};
use crate::Result;
use crate::numerics::random::hash;
use crate::numerics::{Aligned, Cholesky, Matrix, axpy, difference, dot, quadratic_forms};
use crate::objective::{AddedTerm, Objective, Products};
use crate::pass::Selection;
use crate::pass::sums::{Gradient, Summary, Weighting};
use crate::solve::ascent::{Ascent, Point, Stop};
use crate::solve::observer::Monitor;
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// A row is near if it is within so many standard errors of its fitted value.
const NEAR: f64 = 4.0;

/// With more than this share of the rows in the sample or near the fit, the plain way is as quick.
const GREATEST_SHARE: f64 = 0.3;

/// The fits that only pick rows need be within so many standard errors.
const ROUGH: f64 = 1.0;

/// A reduced problem that takes more passes, or more rounds, has lost a row that bounds it.
const MAX_PASSES: usize = 300;
const MAX_ROUNDS: usize = 5;

/// The most passes over all rows: two at the start, and two in each round.
const WHOLE_PASSES: usize = 2 + 2 * MAX_ROUNDS;

/// The rows whose distances set the threshold.
const THRESHOLD_ROWS: usize = 50_000;

/// The rows that are far from their corners.
struct Tangent {
    gradient: Vec<f64>,
    at: Vec<f64>,
}

impl AddedTerm for Tangent {
    /// A linear term has no curvature.
    fn add_products(&self, _: &mut Matrix, _: &Products<'_>) {}

    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        let step = difference(theta, &self.at);
        summary.log_likelihood += dot(&self.gradient, &step);
        summary.magnitude += self.gradient.iter().zip(&step).map(|(slope, step)| (slope * step).abs()).sum::<f64>();
        axpy(1.0, &self.gradient, &mut summary.gradient);
    }
}

/// `None` if the objective does not suit this way, or it failed. The ascent may then have moved to a better start.
pub(super) fn maximize(
    ascent: &mut Ascent,
    objective: &Objective<'_>,
    goal: Goal,
    monitor: &mut Monitor<'_>,
) -> Result<Option<Stop>> {
    let has_passes = objective.passes() + WHOLE_PASSES <= goal.max_passes;
    let Some(count) = sample_rows(ascent, objective).filter(|_| has_passes) else { return Ok(None) };
    let sample = Selection::Sample { count, seed: 0 };
    let Some(spreads) = spreads(objective, sample)? else { return Ok(None) };
    let Some(pilot) = pilot(objective, &ascent.point.theta, sample)? else { return Ok(None) };
    ascent.move_to(objective, pilot)?;

    // A fitted quantile's standard error, times twice the density, is at most the root of the leverage.
    let share_for = |rows: usize| NEAR * (objective.scaling().slots().len() as f64 / rows as f64).sqrt();
    let (first, later) = (share_for(count), share_for(objective.survey().rows));
    for round in 0..MAX_ROUNDS {
        let (share, goal) = match round {
            0 => (first, Goal::new(ROUGH, ROUGH, MAX_PASSES)),
            _ => (later * f64::from(1 << (round - 1)), Goal { max_passes: MAX_PASSES, ..goal }),
        };
        let Some(mut stop) = refine(ascent, objective, (&spreads, share), goal)? else { break };
        if monitor.report(objective, &stop.theta, stop.optimality).is_break() {
            stop.ending = Ending::Cancelled;
        }
        if stop.ending == Ending::Cancelled || (round > 0 && is_reached(stop.optimality, goal)) {
            return Ok(Some(stop));
        }
    }
    Ok(None)
}

/// The size of sample that about equals the rows which it leaves near the fit, if that is a small share of all.
fn sample_rows(ascent: &Ascent, objective: &Objective<'_>) -> Option<usize> {
    let (rows, slots) = (objective.survey().rows as f64, objective.scaling().slots().len() as f64);
    let count = (NEAR * rows * slots.sqrt()).powf(2.0 / 3.0);
    let is_linear = ascent.point.summary.curvature == 0.0 && objective.is_concave();
    let is_plain = objective.predictors() == 1 && objective.is_sum_over_rows() && !objective.properties().refreshes;
    let is_dense = objective.task().is_in_memory() && !objective.scaling().is_sparse() && ascent.has_matrix();
    let pays = !objective.is_small() && count < GREATEST_SHARE * rows;
    // The sample need not be so large, as its passes are dearer than those of the rounds.
    (is_linear && is_plain && is_dense && pays && objective.penalty().is_elastic_net()).then_some(count as usize / 2)
}

/// The root of each row's leverage in a fit to the sample, or `None` if that misses some column.
fn spreads(objective: &Objective<'_>, sample: Selection<'_>) -> Result<Option<Vec<f64>>> {
    let (slots, width) = (objective.scaling().slots(), objective.scaling().width());
    let zeros = vec![0.0; width];
    let Some(factor) = Cholesky::new(&objective.cross_products(&zeros, &slots, Weighting::Design, sample)?) else {
        return Ok(None);
    };
    let (inverse, mut upper) = (factor.inverse(), Aligned::zeros(width * width));
    for (i, j) in (0..slots.len()).flat_map(|i| (0..slots.len()).map(move |j| (i, j))) {
        upper[slots[i].min(slots[j]) * width + slots[i].max(slots[j])] += inverse[(i, j)];
    }
    objective.count_pass();
    let spreads = objective.in_order().for_all_rows(&zeros, &|block, out| {
        quadratic_forms(&upper, block.dense().unwrap_or_default(), out);
        out.iter_mut().for_each(|form| *form = form.abs().sqrt());
    });
    spreads.map(Some)
}

/// A rough fit to the sample.
fn pilot(whole: &Objective<'_>, start: &[f64], sample: Selection<'_>) -> Result<Option<Vec<f64>>> {
    let task = whole.task().subset(sample);
    let objective = whole.with_other_rows(&*task)?;
    let (stages, goal) = (Stages::new(whole, start)?, Goal::new(ROUGH, ROUGH, MAX_PASSES));
    let mut ascent = Ascent::new(&objective, start.to_vec(), 0)?;
    let stop = follow(&mut ascent, &objective, stages, goal, &mut Monitor::default())?;
    Ok((stop.ending == Ending::Converged).then_some(stop.theta))
}

/// The rising rows that make up this share and are nearest to their corners, in standard errors; and their mean distance.
fn nearest(objective: &Objective<'_>, theta: &[f64], spreads: &[f64], share: f64) -> Result<(Vec<usize>, f64)> {
    objective.count_pass();
    let distances = objective.in_order().for_all_rows(theta, &|block, out| {
        for (row, out) in out.iter_mut().enumerate() {
            let corner = block.window.loss.corner(block.local(row)).filter(|_| block.weights[row] > 0.0);
            *out = corner.map_or(f64::INFINITY, |[at, ..]| (at - block.eta[row]).abs());
            block.look_ahead(row);
        }
    })?;
    let relative = |row: usize| distances[row] / spreads[row].max(f64::MIN_POSITIVE);
    // Drawn at random, since every so-many-th row would misjudge a table with a period.
    let drawn = (0..THRESHOLD_ROWS as u64).map(|draw| (hash(0, draw) % distances.len() as u64) as usize);
    let mut some: Vec<f64> = drawn.map(relative).collect();
    some.retain(|distance| distance.is_finite());
    let rank = (share * some.len() as f64) as usize;
    let threshold = if rank < some.len() { *some.select_nth_unstable_by(rank, f64::total_cmp).1 } else { f64::MAX };
    let rows: Vec<usize> = (0..distances.len()).filter(|&row| relative(row) <= threshold).collect();
    let mean = rows.iter().map(|&row| distances[row]).sum::<f64>() / rows.len() as f64;
    Ok((rows, mean))
}

/// Solves with the rows that are nearest to the ascent's point, and moves there. The optimality is that for all rows.
fn refine(
    ascent: &mut Ascent,
    whole: &Objective<'_>,
    (spreads, share): (&[f64], f64),
    goal: Goal,
) -> Result<Option<Stop>> {
    let from = ascent.point.clone();
    let (rows, distance) = nearest(whole, &from.theta, spreads, share)?;
    if rows.is_empty() || rows.len() as f64 > GREATEST_SHARE * whole.survey().rows as f64 {
        return Ok(None);
    }
    let (stages, task) = (Stages::new(whole, &from.theta)?, whole.task().subset(Selection::Listed(&rows)));
    let near = whole.with_other_rows(&*task)?.with_shrinkage(whole.penalty().clone());
    let gradient = difference(&from.summary.gradient, &near.summarize(&from.theta)?.gradient);
    let near = near.plus(Tangent { gradient, at: from.theta.clone() });
    let mut reduced = Ascent::new(&near, from.theta.clone(), 0)?;
    let stop = follow(&mut reduced, &near, stages.within(distance), goal, &mut Monitor::default())?;
    let unsolved = match (&stop.ending, stop.optimality) {
        (Ending::Converged, Optimality::Decrement(distance) | Optimality::DualityGap(distance @ 0.0)) => distance,
        _ => return Ok(None),
    };
    ascent.move_to(whole, stop.theta.clone())?;
    let crossed = stages.in_standard_errors(loss_by_crossing(&from, &reduced.point, &ascent.point));
    let optimality =
        if unsolved + crossed > 0.0 { Optimality::Decrement(unsolved.hypot(crossed)) } else { stop.optimality };
    Ok(Some(Stop { optimality, ..stop }))
}

/// A bound on what the far rows lose by changing sides: the jumps in their scores, times the moves of their predictors.
fn loss_by_crossing(from: &Point, reduced: &Point, whole: &Point) -> f64 {
    dot(&difference(&reduced.summary.gradient, &whole.summary.gradient), &difference(&whole.theta, &from.theta)).abs()
}
