//! Checks of an author's model that need the rows and a fit's own coefficients.

use super::Objective;
use crate::numerics::{axpy, dot};
use crate::pass::Selection;
use crate::pass::sums::Soundness;
use crate::{Error, Result};

/// A coupling is tried on so many leading rows, which keeps its strata whole if they are stored together.
const COUPLED_ROWS: usize = 20_000;

/// The step of a difference in standardised coefficients, and the share by which it may miss the gradient.
const STEP: f64 = 1e-4;
const SLACK: f64 = 1e-3;

impl Objective<'_> {
    /// Refuses a formula that, at some row's predictors, reads an estimated field's starting value.
    pub(crate) fn require_pure(&self, theta: &[f64]) -> Result<()> {
        if self.properties().may_read_fields {
            self.ask(Soundness::Pure, theta, Selection::All).map(drop)
        } else {
            Ok(())
        }
    }

    /// If a solver has failed because a row is outside the model's support at its start, the error that names that row.
    pub(crate) fn with_row(&self, error: Error, start: &[f64]) -> Error {
        match error {
            Error::InvalidData(_) if self.may_have_support() => {
                self.ask(Soundness::Finite, start, Selection::All).err().unwrap_or(error)
            }
            error => error,
        }
    }

    /// Refuses a coupling whose log-likelihood does not have the rows' weighted scores as its gradient, as when it leaves out
    /// the weights. A fit without weights cannot show that, and its bootstrap would be wrong.
    pub(crate) fn require_weighted_coupling(&self) -> Result<()> {
        if !self.is_coupled() || self.task.remote().is_some() {
            return Ok(());
        }
        let task = self.task.subset(Selection::Leading(COUPLED_ROWS));
        // Those rows may have no event, and then show nothing.
        let Ok(sample) = self.with_other_rows(&*task) else { return Ok(()) };
        let mut theta = vec![0.0; self.dimension()];
        let at_zero = sample.summarize(&theta)?;
        let slope = dot(&at_zero.gradient, &at_zero.gradient).sqrt();
        axpy(STEP / slope, &at_zero.gradient, &mut theta);
        let ahead = sample.summarize(&theta)?;
        let rise = ahead.log_likelihood - at_zero.log_likelihood;
        let expected = 0.5 * (dot(&at_zero.gradient, &theta) + dot(&ahead.gradient, &theta));
        let rounding = 1e3 * f64::EPSILON * at_zero.magnitude.max(at_zero.log_likelihood.abs());
        if rise != 0.0 && (rise - expected).abs() > SLACK * expected.abs() + rounding {
            return Err(Error::Unsupported(format!(
                "the coupling of {} does not agree with its rows' weights, which a bootstrap and cross-validation also use; \
                 multiply each row's terms by the weight that `Sample::for_each` gives",
                self.properties().name
            )));
        }
        Ok(())
    }
}
