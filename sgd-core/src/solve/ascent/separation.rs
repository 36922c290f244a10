//! Telling an optimum from a climb without end.

use super::{Point, Proposal};
use crate::error::Result;
use crate::model::Gain;
use crate::numerics::{axpy, difference, dot};
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{Block, Problem, Selection};
use crate::{Dispersion, Ending};

fn may_separate(problem: &Problem<'_>) -> bool {
    let properties = &problem.properties;
    !problem.survey.has_kink
        && !properties.is_quadratic()
        && (properties.nuisance.is_none() || properties.dispersion == Dispersion::Fixed)
}

/// The unpenalised part of a step that gains next to nothing, and yet moves some predictor markedly.
///
/// Near a true optimum there is none. It means separation, or else a row so extreme that its curvature
/// hides all others' until its predictor is far out.
pub(super) fn drift(problem: &Problem<'_>, from: &Point, proposal: &Proposal, penalty: &Shrinkage) -> Option<Vec<f64>> {
    if !(may_separate(problem) && proposal.decrement < 1e-3 * problem.mean_weight()) {
        return None;
    }
    let step: Vec<f64> = difference(&proposal.target, &from.theta)
        .iter()
        .zip(penalty.cycle())
        .map(|(step, factor)| if factor > 0.0 && !penalty.is_none() { 0.0 } else { *step })
        .collect();
    // In a tail as thin as the complementary log-log link's, the steps shrink to a few hundredths.
    let least = (30.0 * proposal.decrement / problem.mean_weight()).clamp(2e-4, 1e-2);
    (dot(&step, &step) * problem.survey.rows as f64 > least).then_some(step)
}

/// Separation, if the likelihood levels off far along `step`.
pub(super) fn along(problem: &mut Problem<'_>, from: &Point, step: &[f64]) -> Result<Option<Ending>> {
    let mut far = from.theta.clone();
    axpy(30.0, step, &mut far);
    let (here, there) = (dot(&from.summary.gradient, step), dot(&problem.summarize(&far)?.gradient, step));
    // With a curvature that holds up, the slope there would be -29 times the slope here. A direction that
    // is flat here already, like a common shift of a symmetric multinomial's intercepts, is no climb.
    if there.is_nan() || here <= 1e-13 * problem.mean_weight() || there < -0.05 * here {
        return Ok(None);
    }
    let (width, columns) = (problem.scaling.width(), problem.scaling.columns());
    let largest = step.iter().fold(0.0, |largest, step| step.abs().max(largest));
    let moved = || (0..step.len()).filter(|&place| step[place].abs() > 0.01 * largest);
    let only_intercepts = moved().all(|place| place % width == columns);
    let named = moved().filter(|place| only_intercepts || place % width != columns);
    Ok(Some(Ending::Separation { terms: named.map(|place| problem.name(place % width, place / width)).collect() }))
}

/// Separation, if some unpenalised coefficient can go on for ever in one direction with no row against it.
///
/// Wide fits have no Newton step to look along. This finds their usual case, a level whose responses are all 0.
pub(super) fn by_column(problem: &Problem<'_>, theta: &[f64], penalty: &Shrinkage) -> Result<Option<Ending>> {
    const FAR: f64 = 40.0;
    let is_free =
        |slot: &usize| *slot < problem.scaling.columns() && (penalty.is_none() || penalty.factors[*slot] == 0.0);
    let mut slots: Vec<usize> = problem.scaling.slots().into_iter().filter(is_free).collect();
    let is_likelihood = problem.properties.dispersion != Dispersion::Unknown;
    if slots.is_empty() || !may_separate(problem) || !is_likelihood || problem.is_coupled() || problem.predictors() > 1
    {
        return Ok(None);
    }
    // For each slot, whether some row resists its rise, and its fall.
    let add = |resisted: &mut Vec<[bool; 2]>, block: &mut Block<'_>| {
        for row in (0..block.len()).filter(|&row| block.weights[row] > 0.0) {
            let score = |eta: f64| {
                let mut score = [0.0];
                block.window.loss.steps(block.local(row), &[eta], Gain::explicit(&[1.0]), &mut score);
                score[0]
            };
            let is_free = [score(block.eta[row].max(0.0) + FAR) >= 0.0, score(block.eta[row].min(0.0) - FAR) <= 0.0];
            block.row(row).for_each(|slot, value| {
                resisted[slot][0] |= value != 0.0 && !is_free[usize::from(value < 0.0)];
                resisted[slot][1] |= value != 0.0 && !is_free[usize::from(value > 0.0)];
            });
        }
        Ok(())
    };
    let merge = |total: &mut Vec<[bool; 2]>, part: Vec<[bool; 2]>| {
        total.iter_mut().zip(part).for_each(|(total, part)| *total = [total[0] | part[0], total[1] | part[1]]);
    };
    let resisted = problem.fold(Selection::All, theta, theta.len(), || vec![[false; 2]; theta.len()], add, merge)?;
    slots.retain(|&slot| resisted[slot][0] != resisted[slot][1]);
    let terms: Vec<String> = slots.into_iter().map(|slot| problem.name(slot, 0)).collect();
    Ok((!terms.is_empty()).then_some(Ending::Separation { terms }))
}
