//! The warning that a fit's ending calls for. Those about its estimates are its report's own.

use sgd_core::Ending;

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
