//! The optimum where too many coefficients are unpenalised for a matrix.
//!
//! There is no curvature to examine, so separation is found along single terms only: a column, or a factor's reference
//! level. Its usual case shows in the rows alone, as in a level whose responses are all 0. Others depend on the fit, as in
//! a level whose events all come first, and show once the climb has carried the coefficient out.

use std::ops::Range;

use super::Outcome;
use super::smooth::can_run_off;
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::objective::{Flat, Objective};
use crate::pass::Selection;
use crate::pass::sums::{Diagonal, Resistance};
use crate::solve::ascent::{Ascent, Stop};
use crate::solve::observer::Monitor;
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// With no penalty to bound it, small violations allow a large error along collinear columns. So the climb goes on to
/// this share of the tolerance, or until rounding stops it.
const UNPENALIZED_AIM: f64 = 1e-6;

/// Under separation the other coefficients settle within so many passes.
const PASSES_UNDER_SEPARATION: usize = 100;

/// A coefficient is pushed by one to two times so many nominal standard errors. The slope that it then meets, for each
/// such error, is in this range only if it has run off: it points outwards, or inwards by no more than rounding.
const PUSH: f64 = 2.0;
const FADED: Range<f64> = -1e-11..1e-6;

pub(super) fn maximize(
    ascent: &mut Ascent,
    objective: &Objective<'_>,
    goal: Goal,
    monitor: &mut Monitor<'_>,
) -> Result<Outcome> {
    if let Some(direction) = separation(objective, &ascent.point.theta)? {
        let max_passes = goal.max_passes.min(objective.passes() + PASSES_UNDER_SEPARATION);
        let stop = ascent.climb(objective, Goal { aim: goal.tolerance, max_passes, ..goal }, monitor)?;
        return Ok(if stop.ending == Ending::Cancelled { stop.into() } else { separated(objective, stop, direction) });
    }
    let may_fade = !objective.is_quadratic() && can_run_off(objective, &ascent.point.theta)?;
    let before = may_fade.then(|| objective.ask(Diagonal, &ascent.point.theta, Selection::All)).transpose()?;
    let aim = goal.aim.min(UNPENALIZED_AIM * goal.tolerance);
    let mut stop = ascent.climb(objective, Goal { aim, tolerance: aim, ..goal }, monitor)?;
    if matches!(stop.ending, Ending::Stalled | Ending::PassLimit) && stop.optimality.is_within(goal.tolerance) {
        stop.ending = Ending::Converged;
    }
    if let Some(before) = before.filter(|_| stop.ending != Ending::Cancelled)
        && let Some(direction) = faded(objective, &stop.theta, &before.totals)?
    {
        return Ok(separated(objective, stop, direction));
    }
    Ok(stop.into())
}

/// A direction along which all the unpenalised terms run off that have no row against them, if there are any.
pub(super) fn separation(objective: &Objective<'_>, theta: &[f64]) -> Result<Option<Vec<f64>>> {
    if objective.is_quadratic() {
        return Ok(None);
    }
    let (scaling, factors) = (objective.scaling(), objective.task().shape().factors);
    let mut direction = vec![0.0; theta.len()];
    for Unresisted { predictors, term, sign } in unresisted(objective, theta)? {
        // A reference level rises as the intercept does, while all other levels fall.
        let (slots, sign) = match term.checked_sub(scaling.width()) {
            Some(factor) if predictors.clone().all(|own| objective.coordinates().can_shift(own)) => {
                (factors[factor].columns.clone(), -sign)
            }
            None if term < scaling.columns() => (term..term + 1, sign),
            _ => continue,
        };
        let slots = slots.filter(|&slot| scaling.is_used(slot));
        let own = predictors.clone().flat_map(|own| slots.clone().map(move |slot| own * scaling.width() + slot));
        if own.clone().all(|place| is_loose(objective, place, sign)) {
            let pace = sign * (1.0 + uniform(hash(0, term as u64)));
            own.for_each(|place| direction[place] += pace / scaling.factor[place % scaling.width()]);
            for predictor in predictors.filter(|_| term >= scaling.width()) {
                direction[predictor * scaling.width() + scaling.columns()] -= pace;
            }
        }
    }
    let is_found = direction.iter().any(|&pace| pace != 0.0);
    Ok(is_found.then(|| scaling.convert(&direction, &scaling.keeping_zeros())))
}

/// Whether no penalty, bound or added term holds a coefficient back in this direction.
fn is_loose(objective: &Objective<'_>, place: usize, sign: f64) -> bool {
    let penalty = objective.penalty();
    let (width, (low, high)) = (objective.scaling().width(), penalty.range(place));
    let bound = if sign > 0.0 { high } else { low };
    let is_held = !penalty.spares(place % width) || bound.is_finite() || objective.restrains(place);
    objective.scaling().is_free(place / width, place % width) && !is_held
}

/// The outcome of a climb whose coefficients run off along a direction.
pub(super) fn separated(objective: &Objective<'_>, stop: Stop, direction: Vec<f64>) -> Outcome {
    let (coordinates, flat) = (objective.coordinates(), Flat::along(direction));
    let slopes = flat.terms(coordinates).into_iter().filter(|&(slot, _)| slot < coordinates.scaling.columns());
    let ending =
        Ending::Separation { terms: slopes.map(|(slot, predictor)| coordinates.name(slot, predictor)).collect() };
    Outcome { ending, optimality: Optimality::Unknown, flat, ..stop.into() }
}

/// A term that can move some predictors for ever in the direction of `sign`, with a gain in every row.
pub(super) struct Unresisted {
    pub(super) predictors: Range<usize>,
    /// A slot, or a reference level as [`Resistance`] numbers them.
    pub(super) term: usize,
    sign: f64,
}

pub(super) fn unresisted(objective: &Objective<'_>, theta: &[f64]) -> Result<Vec<Unresisted>> {
    let (k, terms) = (
        objective.properties().linear_predictors(),
        objective.scaling().width() + objective.task().shape().factors.len(),
    );
    let mut moving: Vec<Range<usize>> = (0..k).map(|predictor| predictor..predictor + 1).collect();
    // Predictors of one kind are contrasts with a class that has none, which falls as they all rise.
    moving.extend((k > 1 && !objective.properties().is_joint).then_some(0..k));
    // A centred dummy has rows of both signs, and some of those would resist it.
    let uncentered = objective.rescaled(objective.scaling().keeping_zeros());
    let theta = &uncentered.scaling().convert(theta, objective.scaling());
    let resisted = uncentered.ask(Resistance { moving: moving.clone(), terms }, theta, Selection::All)?.0;
    let found = resisted.into_iter().enumerate().filter(|(_, [rise, fall])| rise != fall);
    let describe = |(at, [_, fall]): (usize, [bool; 2])| Unresisted {
        predictors: moving[at / terms].clone(),
        term: at % terms,
        sign: if fall { 1.0 } else { -1.0 },
    };
    Ok(found.map(describe).collect())
}

/// The direction of the coefficients whose gradient does not turn back when they are pushed further out, if any. `curvatures` are the
/// predictors' totals before the climb, whose inverse roots are the nominal standard errors.
fn faded(objective: &Objective<'_>, theta: &[f64], curvatures: &[f64]) -> Result<Option<Vec<f64>>> {
    let width = objective.scaling().width();
    let error = |place: usize| curvatures[place / width].sqrt().recip();
    let has_moved = |&place: &usize| place % width < objective.scaling().columns() && theta[place].abs() > error(place);
    let mut suspects: Vec<usize> = (0..theta.len()).filter(has_moved).collect();
    suspects.retain(|&place| is_loose(objective, place, theta[place]));
    // When all are pushed, some gradients cancel by chance. Pushing the few that are left shows which.
    for round in 0..2 {
        if suspects.is_empty() {
            break;
        }
        let mut pushed = theta.to_vec();
        for &place in &suspects {
            pushed[place] += (PUSH * (1.0 + uniform(hash(round, place as u64))) * error(place)).copysign(theta[place]);
        }
        let gradient = objective.summarize(&pushed)?.gradient;
        suspects.retain(|&place| FADED.contains(&(gradient[place] * theta[place].signum() * error(place))));
    }
    let mut direction = vec![0.0; theta.len()];
    suspects.iter().for_each(|&place| direction[place] = theta[place]);
    Ok((!suspects.is_empty()).then_some(direction))
}
