//! The optimum of a piecewise linear loss on a long table, from the few rows near the fit (Portnoy and Koenker 1997).
//!
//! Once a fit is close, a row far from it stays on its side of the corner, where its log-likelihood is linear. All such
//! rows then sum to one linear term, and only the others need passes. A tangent lies above a concave function, so the
//! reduced problem's maximum bounds the true one, and the rows that did change sides add their loss to the duality gap.
//!
//! A fit to a sample picks the first rows, and the fit to those picks fewer. On a cluster the rows that are picked come to
//! the driver, so each round takes two jobs, however many steps it has.

use super::corner::{Stages, follow, is_reached};
use crate::Result;
use crate::numerics::random::hash;
use crate::numerics::{Aligned, Cholesky, Matrix, axpy, difference, dot};
use crate::objective::{AddedTerm, Objective, Products};
use crate::pass::sums::{Gradient, Summary, Weighting};
use crate::pass::{Band, InOrder, Selection, Task};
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

/// A band that is fetched fills this share of the room for rows, so that chance does not overfill it.
const FILLED: f64 = 0.8;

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
    let Some(band) = band(objective, sample)? else { return Ok(None) };
    let Some(pilot) = pilot(objective, &ascent.point.theta, sample)? else { return Ok(None) };
    ascent.move_to(objective, pilot)?;
    let mut rounds: Box<dyn Rounds> = match objective.free_sample() {
        Some(sample) => Box::new(Fetching::new(objective, &*sample, band, &ascent.point.theta)?),
        None => Box::new(AtHand::new(objective, band, count)?),
    };
    for round in 0..MAX_ROUNDS {
        let goal = Goal { max_passes: MAX_PASSES, ..goal };
        let Some((mut stop, is_proof)) = rounds.refine(ascent, objective, round, goal)? else { break };
        if monitor.report(objective, &stop.theta, stop.optimality).is_break() {
            stop.ending = Ending::Cancelled;
        }
        if stop.ending == Ending::Cancelled || (is_proof && is_reached(stop.optimality, goal)) {
            return Ok(Some(stop));
        }
    }
    Ok(None)
}

/// The share of the rows that are near a fit to so many. A fitted quantile's standard error, times twice the density, is at
/// most the root of the leverage.
fn share_for(objective: &Objective<'_>, rows: usize) -> f64 {
    NEAR * (objective.scaling().slots().len() as f64 / rows as f64).sqrt()
}

/// The size of the sample, if this way suits the objective. In one process it about equals the rows which it leaves near the
/// fit, and must be a small share of all.
fn sample_rows(ascent: &Ascent, objective: &Objective<'_>) -> Option<usize> {
    let is_linear = ascent.point.summary.curvature == 0.0 && objective.is_concave();
    let is_plain = objective.predictors() == 1 && objective.is_sum_over_rows() && !objective.properties().refreshes;
    let is_dense = !objective.scaling().is_sparse() && ascent.has_matrix();
    if !(is_linear && is_plain && is_dense && objective.penalty().is_elastic_net()) {
        return None;
    }
    if let Some(count) = objective.free_sample().map(|sample| sample.shape().rows) {
        return (count == objective.task().shape().rows || share_for(objective, count) < GREATEST_SHARE)
            .then_some(count);
    }
    let (rows, slots) = (objective.survey().rows as f64, objective.scaling().slots().len() as f64);
    let count = (NEAR * rows * slots.sqrt()).powf(2.0 / 3.0);
    let pays = objective.task().is_in_memory() && !objective.is_small() && count < GREATEST_SHARE * rows;
    // The sample need not be so large, as its passes are dearer than those of the rounds.
    pays.then_some(count as usize / 2)
}

/// A band of no width, with the leverages of a fit to the sample; or `None` if that misses some column.
fn band(objective: &Objective<'_>, sample: Selection<'_>) -> Result<Option<Band>> {
    let (slots, width) = (objective.scaling().slots(), objective.scaling().width());
    let design = objective.cross_products(&vec![0.0; width], &slots, Weighting::Design, sample)?;
    let Some(factor) = Cholesky::new(&design) else { return Ok(None) };
    let (inverse, mut form) = (factor.inverse(), Aligned::zeros(width * width));
    for (i, j) in (0..slots.len()).flat_map(|i| (0..slots.len()).map(move |j| (i, j))) {
        form[slots[i].min(slots[j]) * width + slots[i].max(slots[j])] += inverse[(i, j)];
    }
    Ok(Some(Band { form, threshold: 0.0 }))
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

/// Sets the band to hold this share of some rows. Returns those that are in it, and their mean distance from their corners.
fn nearest(band: &mut Band, distances: &[f64], spreads: &[f64], share: f64) -> (Vec<usize>, f64) {
    // Drawn at random, since every so-many-th row would misjudge a table with a period.
    let drawn = (0..THRESHOLD_ROWS as u64).map(|draw| (hash(0, draw) % distances.len() as u64) as usize);
    let mut some: Vec<f64> = drawn.map(|row| Band::relative(distances[row], spreads[row])).collect();
    some.retain(|distance| distance.is_finite());
    let rank = (share * some.len() as f64) as usize;
    band.threshold = if rank < some.len() { *some.select_nth_unstable_by(rank, f64::total_cmp).1 } else { f64::MAX };
    let rows = band.members(distances, spreads);
    let mean = rows.iter().map(|&row| distances[row]).sum::<f64>() / rows.len() as f64;
    (rows, mean)
}

/// A way to pick the rows of each round.
trait Rounds {
    /// Solves with the rows that are nearest to the ascent's point, and moves there. It says whether the optimality is proved
    /// for all rows.
    fn refine(
        &mut self,
        ascent: &mut Ascent,
        whole: &Objective<'_>,
        round: usize,
        goal: Goal,
    ) -> Result<Option<(Stop, bool)>>;
}

/// For rows in memory.
struct AtHand {
    band: Band,
    spreads: Vec<f64>,
    sampled: usize,
}

impl AtHand {
    fn new(whole: &Objective<'_>, band: Band, sampled: usize) -> Result<Self> {
        whole.count_pass();
        Ok(Self { spreads: band.spreads(whole.in_order())?, band, sampled })
    }
}

impl Rounds for AtHand {
    fn refine(
        &mut self,
        ascent: &mut Ascent,
        whole: &Objective<'_>,
        round: usize,
        goal: Goal,
    ) -> Result<Option<(Stop, bool)>> {
        let (share, goal) = match round {
            0 => (share_for(whole, self.sampled), Goal::new(ROUGH, ROUGH, MAX_PASSES)),
            _ => (share_for(whole, whole.survey().rows) * f64::from(1 << (round - 1)), goal),
        };
        whole.count_pass();
        let distances = Band::distances(whole.in_order(), &ascent.point.theta)?;
        let (rows, distance) = nearest(&mut self.band, &distances, &self.spreads, share);
        if rows.is_empty() || rows.len() as f64 > GREATEST_SHARE * whole.survey().rows as f64 {
            return Ok(None);
        }
        let task = whole.task().subset(Selection::Listed(&rows));
        Ok(solve_near(ascent, whole, &*task, distance, goal)?.map(|stop| (stop, round > 0)))
    }
}

/// For rows that have to be fetched. While the band holds too many, a random part of them takes the fit nearer, and the band narrows.
struct Fetching {
    band: Band,
    /// The rows that are likely to be in the band, and their mean distance from their corners.
    expected: f64,
    distance: f64,
    sampled: usize,
}

impl Fetching {
    fn new(whole: &Objective<'_>, sample: &dyn Task, mut band: Band, theta: &[f64]) -> Result<Self> {
        let (rows, sampled) = (InOrder { task: sample, ..whole.in_order() }, sample.shape().rows);
        let (distances, spreads) = (Band::distances(rows, theta)?, band.spreads(rows)?);
        let (members, distance) = nearest(&mut band, &distances, &spreads, share_for(whole, sampled));
        let expected = members.len() as f64 / sampled as f64 * whole.task().shape().rows as f64;
        Ok(Self { band, expected, distance, sampled })
    }
}

impl Rounds for Fetching {
    fn refine(
        &mut self,
        ascent: &mut Ascent,
        whole: &Objective<'_>,
        _: usize,
        goal: Goal,
    ) -> Result<Option<(Stop, bool)>> {
        let (theta, mut refined) = (ascent.point.theta.clone(), None);
        whole.fetch(&theta, &self.band, self.expected, &mut |task, is_all| {
            refined = solve_near(ascent, whole, task, self.distance, goal)?.map(|stop| (stop, is_all));
            Ok(())
        })?;
        let factor = (FILLED * self.sampled as f64 / self.expected).clamp(share_for(whole, self.sampled).min(1.0), 2.0);
        self.band.threshold = (factor * self.band.threshold).min(f64::MAX);
        self.expected *= factor;
        self.distance *= factor;
        Ok(refined)
    }
}

/// Solves with some rows as they are and the others as a linear term, and moves there. The former are about so far from
/// their corners. The optimality is that for all rows.
fn solve_near(
    ascent: &mut Ascent,
    whole: &Objective<'_>,
    task: &dyn Task,
    distance: f64,
    goal: Goal,
) -> Result<Option<Stop>> {
    let (from, stages) = (ascent.point.clone(), Stages::new(whole, &ascent.point.theta)?);
    let near = whole.with_other_rows(task)?.with_shrinkage(whole.penalty().clone());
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
