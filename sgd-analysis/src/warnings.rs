//! Which warnings a fit's results call for.

use sgd_core::text::list;
use sgd_core::{Ending, Optimality, Report};

use crate::error::Error;
use crate::options::SolverOptions;

/// About the estimates and their errors.
pub(crate) fn about_report(report: &Report) -> Vec<String> {
    let mut warnings = Vec::new();
    if !report.aliased().is_empty() {
        let names = list(report.aliased().iter().map(|&term| &report.names()[term]));
        warnings.push(format!("aliased, as constant or a linear combination of earlier terms, and left out: {names}"));
    }
    warnings.extend_from_slice(report.warnings());
    // A user who asks for a penalty expects no standard errors, but may wonder about anything else.
    if let Some(reason) = report.why_no_standard_errors()
        && report.penalty().is_none()
        && matches!(report.ending(), Ending::Converged | Ending::PassesDone)
    {
        warnings.push(format!("no standard errors: {reason}"));
    }
    if let Optimality::Decrement(distance) = report.optimality()
        && report.std_errors().is_some()
        && distance * distance > 1.0 + report.rank() as f64
    {
        warnings.push(format!(
            "the estimate is {}, further than its standard errors allow for; use --method auto",
            report.optimality()
        ));
    }
    warnings
}

/// About an ending short of what was asked for. `detail` says how far short, or where.
pub(crate) fn about_ending(ending: &Ending, detail: &str, solver: Option<&SolverOptions>) -> Option<String> {
    match ending {
        Ending::Converged | Ending::PassesDone => None,
        Ending::Cancelled => Some(Error::Interrupted.to_string()),
        Ending::Separation { .. } => Some(ending.to_string()),
        _ => Some(match solver.and_then(|solver| solver.advice(ending)) {
            Some(advice) => format!("the fit {ending}; {detail}; {advice}"),
            None => format!("the fit {ending}; {detail}"),
        }),
    }
}
