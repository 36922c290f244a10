//! The warning that a fit's ending calls for. Those about its estimates are its report's own.

use sgd_core::method::{Block, Method};
use sgd_core::{Ending, Optimality, Report};

use crate::error::Error;
use crate::options::SolverOptions;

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

/// For whoever predicts from a fit that is not at an optimum, and may never have seen its own warnings.
pub(crate) fn about_predicting(report: &Report) -> Option<String> {
    let shortfall = match report.ending() {
        Ending::Converged => return None,
        Ending::PassesDone if !is_far_off(report) => return None,
        Ending::PassesDone => format!("it ended {}", report.optimality()),
        Ending::Cancelled => Error::Interrupted.to_string(),
        ending @ Ending::Separation { .. } => ending.to_string(),
        ending => format!("it {ending}"),
    };
    Some(format!("the model did not converge, so its predictions may be far off: {shortfall}"))
}

/// Whether the passes that were asked for left a fit further from the optimum than that is likely to be from the truth:
/// a standard error in the block method's worst term, or the root of the rank in all terms jointly.
fn is_far_off(report: &Report) -> bool {
    let (Optimality::Decrement(distance) | Optimality::Estimate(distance)) = report.optimality() else { return false };
    let terms = if report.method_name() == Block.name() { 0 } else { report.rank() };
    distance * distance > 1.0 + terms as f64
}
