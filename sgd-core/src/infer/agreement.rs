//! Whether a `loglik` is a likelihood. If it is, the variance of its score is its information (White 1982).

use super::reduced::Reduced;
use crate::Result;
use crate::numerics::Matrix;
use crate::pass::Selection;
use crate::pass::sums::Weighting;
use crate::text::significant;
use crate::warning::{Warning, WarningKind};

/// Errors that differ by this factor disagree grossly.
const GROSS: f64 = 2.0;

/// With fewer rows than this, and for each coefficient, the sandwich itself may be off by that factor.
const LEAST_ROWS: usize = 20;
const LEAST_ROWS_PER_COEFFICIENT: usize = 5;

/// A sample of so many rows, and of so many for each coefficient, shows such a factor as well as all rows would.
const SAMPLE: usize = 50_000;
const SAMPLE_PER_COEFFICIENT: usize = 200;

/// A warning if model-based errors are far from the sandwich's. It costs a pass, and so is only for a model whose author
/// has not said which rule applies.
pub(super) fn warning(rows: &Reduced<'_>, bread: &Matrix) -> Result<Option<Warning>> {
    let (Reduced { objective, theta, .. }, coefficients) = (rows, bread.nrows());
    let least = LEAST_ROWS.max(LEAST_ROWS_PER_COEFFICIENT * coefficients);
    // Rows that depend on each other need not have a sandwich.
    let has_sandwich = objective.has_row_curvature() && objective.is_sum_over_rows();
    if !objective.properties().presumes_likelihood || !has_sandwich || objective.survey().rows < least {
        return Ok(None);
    }
    // The mean ratio of the two variances, over any directions that are uncorrelated under the model.
    let count = SAMPLE.max(SAMPLE_PER_COEFFICIENT * coefficients);
    let meat = match 2 * count < objective.survey().rows && !objective.tactics().shares_rounds && rows.map().is_none() {
        true => objective.cross_products(
            theta,
            &objective.scaling().slots(),
            Weighting::Scores,
            Selection::Sample { count, seed: 0 },
        )?,
        false => rows.meat()?,
    };
    let ratio = (bread.dot(&meat) / coefficients as f64).sqrt();
    Ok((ratio.max(ratio.recip()) > GROSS).then(|| {
        WarningKind::DoubtfulModel.says(format!(
            "sandwich errors would be about {} times these model-based ones, so the `loglik` of {} is a loss, lacks a \
             scale, or does not fit; use the sandwich, or give the model `dispersion = unknown` or an estimated scale",
            significant(ratio, 2),
            objective.properties().name
        ))
    }))
}
