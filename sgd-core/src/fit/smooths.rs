//! A report's lines for its smooth terms.

use crate::infer::Effective;
use crate::objective::{Objective, Smooth};
use crate::report::{Report, SmoothFit};
use crate::text::{printable, significant};
use crate::warning::WarningKind;

/// A term with more than this share of the degrees of freedom that it could have is hardly held back by its penalty.
const CROWDED: f64 = 0.9;

/// Fewer coefficients than this were chosen to be few.
const FEW_COEFFICIENTS: usize = 4;

/// Adds each term with its degrees of freedom, and a warning if its basis looks too small.
pub(super) fn add(report: &mut Report, objective: &Objective<'_>, smooths: &[Smooth], effective: &[Effective]) {
    let Some(roughness) = objective.roughness() else { return };
    for Effective { smooth, lane, terms, freedom, .. } in effective {
        let label = objective.properties().labels.get(*lane).map(|label| format!("{label}:")).unwrap_or_default();
        let name = label + &smooths[*smooth].name;
        let own = roughness
            .wiggles
            .iter()
            .zip(&roughness.weights)
            .filter(|(own, _)| (own.smooth, own.lane) == (*smooth, *lane));
        let is_chosen = own.clone().any(|(wiggle, _)| !wiggle.is_fixed);
        report.warn((is_chosen && terms.len() >= FEW_COEFFICIENTS && *freedom > CROWDED * terms.len() as f64).then(|| {
            WarningKind::SmallBasis.says(format!(
                "{} uses {} of its {} degrees of freedom, so its basis may be too small; see whether twice the k changes the fit",
                printable(&name),
                significant(*freedom, 3),
                terms.len()
            ))
        }));
        report.smooths.push(SmoothFit {
            name,
            index: *smooth,
            predictor: *lane,
            terms: terms.clone(),
            weights: own.map(|(_, &weight)| weight).collect(),
            freedom: *freedom,
            statistic: None,
            test_freedom: None,
            p_value: None,
        });
    }
}

/// Adds their tests, once the report has its standard errors.
pub(super) fn add_tests(report: &mut Report, effective: &[Effective]) {
    let Some(uncertainty) = &report.uncertainty else { return };
    for (smooth, effective) in report.smooths.iter_mut().zip(effective) {
        if let Some(test) = effective.test(&report.estimates, uncertainty) {
            (smooth.statistic, smooth.test_freedom, smooth.p_value) =
                (Some(test.statistic), Some(test.rank), Some(test.p_value));
        }
    }
}
