//! The degrees of freedom that are lost to separation.
//!
//! A row that runs off is fitted exactly, and says nothing of a dispersion. The degrees of freedom are those of the fit
//! without such rows, and without the coefficients that only they inform.

use crate::Ending;
use crate::error::Result;
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::Moved;
use crate::solve::certify::Outcome;

/// A row runs off if it moves by this share of the greatest move. The others move by the curvature that is left.
const LEAST_MOVE: f64 = 1e-5;

/// The separated cases less the coefficients that go with them, for a model of independent rows with one predictor.
pub(crate) fn separated_freedom(objective: &Objective<'_>, outcome: &Outcome) -> Result<usize> {
    let is_separated = matches!(outcome.ending, Ending::Separation { .. }) && !outcome.flat.is_empty();
    if !is_separated || objective.predictors() > 1 || !objective.dependence.allows_subsets() {
        return Ok(0);
    }
    let pass = Moved { least: LEAST_MOVE, terms: objective.scaling.width() + objective.task.shape().factors.len() };
    let moved = objective.ask(pass, &outcome.flat.unit_step(objective)?, Selection::All)?;
    // Without a matrix of all columns, one flat direction stands for all the levels that run off.
    let coefficients = moved.emptied_terms().max(outcome.flat.pinned.len());
    Ok((moved.cases as usize).saturating_sub(coefficients))
}
