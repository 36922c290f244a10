//! The optimum where too many coefficients are unpenalised for a matrix.
//!
//! There is no curvature to examine, so separation is found along single columns only. That is its usual case: a level
//! whose responses are all 0.

use super::Outcome;
use crate::error::Result;
use crate::pass::Selection;
use crate::pass::sums::Resistance;
use crate::solve::ascent::{Ascent, Stop};
use crate::solve::observer::Monitor;
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::Problem;
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// With no penalty to bound it, small violations allow a large error along collinear columns. So the climb goes on to
/// this share of the tolerance, or until rounding stops it.
const UNPENALIZED_AIM: f64 = 1e-6;

/// Under separation the other coefficients settle within so many passes.
const PASSES_UNDER_SEPARATION: usize = 100;

pub(super) fn maximize(
    ascent: &mut Ascent,
    problem: &mut Problem<'_>,
    penalty: &Shrinkage,
    goal: Goal,
    monitor: &mut Monitor<'_>,
) -> Result<Outcome> {
    if let Some(ending) = separation(problem, &ascent.point.theta, penalty)? {
        let max_passes = goal.max_passes.min(problem.passes() + PASSES_UNDER_SEPARATION);
        let stop = ascent.climb(problem, penalty, Goal { aim: goal.tolerance, max_passes, ..goal }, monitor)?;
        let ending = if stop.ending == Ending::Cancelled { Ending::Cancelled } else { ending };
        return Ok(Stop { ending, optimality: Optimality::Unknown, ..stop }.into());
    }
    let aim = goal.aim.min(UNPENALIZED_AIM * goal.tolerance);
    let mut stop = ascent.climb(problem, penalty, Goal { aim, tolerance: aim, ..goal }, monitor)?;
    if matches!(stop.ending, Ending::Stalled | Ending::PassLimit) && stop.optimality.is_within(goal.tolerance) {
        stop.ending = Ending::Converged;
    }
    Ok(stop.into())
}

/// Separation, if some unpenalised coefficient can go on for ever in one direction with no row against it.
pub(super) fn separation(problem: &Problem<'_>, theta: &[f64], penalty: &Shrinkage) -> Result<Option<Ending>> {
    if problem.properties.is_quadratic() || !problem.dependence.allows_subsets() || problem.predictors() > 1 {
        return Ok(None);
    }
    let resisted = problem.ask(Resistance, theta, Selection::All)?.0;
    let runs_off = |&slot: &usize| {
        slot < problem.scaling.columns() && penalty.spares(slot) && resisted[slot][0] != resisted[slot][1]
    };
    let terms: Vec<String> =
        problem.scaling.slots().into_iter().filter(runs_off).map(|slot| problem.name(slot, 0)).collect();
    Ok((!terms.is_empty()).then_some(Ending::Separation { terms }))
}
