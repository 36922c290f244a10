//! Ctrl-C, when there is a state to save.
//!
//! Otherwise the signal keeps its usual effect, which leaves nothing behind: the spool file has no name.

use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use sgd_analysis::Analysis;

use crate::failure::INTERRUPTED;

static REQUESTED: AtomicBool = AtomicBool::new(false);
/// Why the signal could not be caught.
static FAILURE: OnceLock<String> = OnceLock::new();

/// From now on, the first Ctrl-C asks the fit to stop, and a second one exits.
pub fn catch() {
    let installed = ctrlc::set_handler(|| {
        if REQUESTED.swap(true, Ordering::Relaxed) {
            std::process::exit(INTERRUPTED.into());
        }
    });
    if let Err(error) = installed {
        FAILURE.get_or_init(|| error.to_string());
    }
}

pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Tells an analysis what became of the signal.
pub fn record(analysis: &mut Analysis) {
    if is_requested() {
        analysis.mark_interrupted();
    }
    if let Some(error) = FAILURE.get() {
        analysis.warn(format!("Ctrl-C would not have saved the fit: {error}"));
    }
}

/// Whether to go on.
pub fn flow() -> ControlFlow<()> {
    if is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
