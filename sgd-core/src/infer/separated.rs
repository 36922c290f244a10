//! The degrees of freedom that are lost to separation.
//!
//! A row that runs off is fitted exactly, and says nothing of a dispersion. The degrees of freedom are those of the fit
//! without such rows, and without the coefficients that only they inform.

use crate::Ending;
use crate::Result;
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::Moved;
use crate::solve::certify::Outcome;

/// A row runs off if it moves by this share of the greatest move. The others move by the curvature that is left.
const LEAST_MOVE: f64 = 1e-5;

/// The cases that run off, and the coefficients that only they inform.
#[derive(Clone, Copy, Default)]
pub(crate) struct Separated {
    pub(super) cases: usize,
    coefficients: usize,
}

impl Separated {
    /// It counts them for a model of independent rows with one predictor. Where one pass has retired rows, its sample
    /// of them gives an estimate of the cases.
    pub(crate) fn count(objective: &Objective<'_>, outcome: &Outcome) -> Result<Self> {
        let is_separated = matches!(outcome.ending, Ending::Separation { .. }) && !outcome.flat.is_empty();
        if !is_separated || objective.predictors() > 1 || objective.is_coupled() {
            return Ok(Self::default());
        }
        let terms = objective.scaling().width() + objective.task().shape().factors.len();
        let step = outcome.flat.unit_step(objective)?;
        let moved = objective.ask_columns(Moved { predictor: 0, least: LEAST_MOVE, terms }, &step, Selection::All)?;
        // Without a matrix of all columns, one flat direction stands for all the levels that run off.
        let coefficients = moved.emptied_terms().count().max(outcome.flat.pinned.len());
        Ok(Self { cases: moved.cases as usize, coefficients })
    }

    /// The residual degrees of freedom that they take with them.
    pub(crate) fn freedom(self) -> usize {
        self.cases.saturating_sub(self.coefficients)
    }
}
