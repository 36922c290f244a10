//! What a report says differently when the rows were not all kept.

use super::Report;
use crate::numerics::Matrix;
use crate::solve::{Ending, Optimality};
use crate::warning::WarningKind;

/// The distance, in standard errors, above which the user is told. It is itself a noisy estimate, and the worst of many
/// terms is a few times further off, so from here on some term may be a whole standard error off.
const NOTABLE_DISTANCE: f64 = 0.25;

/// An estimated distance is no certificate, unless it is only rounding, as for a quadratic loss.
const EXACT: f64 = 1e-6;

impl Report {
    /// Allows for the block method's distance from the exact fit, whose covariance in the terms is `error`.
    pub(crate) fn allow_for(&mut self, error: &Matrix, distance: f64) {
        self.uncertainty.iter_mut().for_each(|uncertainty| uncertainty.widen(error));
        // These would come from the sampled rows alone.
        self.log_likelihood = None;
        self.null_deviance = None;
        self.nesting = None;
        if matches!(self.ending, Ending::Separation { .. }) {
            self.optimality = Optimality::Unknown;
            return;
        }
        if self.ending == Ending::Converged && distance > EXACT {
            self.ending = Ending::PassesDone;
        }
        self.optimality = Optimality::Estimate(distance.min(f64::MAX));
        if distance > NOTABLE_DISTANCE {
            self.warn([WarningKind::FarFromOptimum.says(format!(
                "one pass ended {}, and any standard errors are widened for that; shuffle the rows, keep more of them, or \
                 fit without a limit of one pass",
                self.optimality
            ))]);
        }
    }

    /// Takes away the figures that mean nothing when old rows have faded.
    pub(crate) fn drop_sums_over_rows(&mut self) {
        self.log_likelihood = None;
        self.deviance = None;
        self.null_deviance = None;
        self.dispersion = None;
        self.nesting = None;
    }
}
