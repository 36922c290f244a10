//! Ctrl-C and the signals that end a service, when there is a state to save.
//!
//! Otherwise a signal keeps its usual effect, which leaves nothing behind: the spool file has no name.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use sgd_analysis::{Analysis, Concern};

use crate::failure::INTERRUPTED;

/// A Ctrl-C that comes sooner after the first is the same one again: `timeout` signals both a process and its group.
const ECHO: Duration = Duration::from_millis(200);

/// The exit status that the signal calls for, or 0 while there has been none.
static STATUS: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
/// Why a signal could not be caught.
static FAILURE: OnceLock<String> = OnceLock::new();

/// From now on, the first Ctrl-C asks the fit to stop, and a second one exits.
pub fn catch() {
    let mut first = None;
    let installed = ctrlc::set_handler(move || {
        STATUS.store(INTERRUPTED.into(), Ordering::Relaxed);
        if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
            std::process::exit(INTERRUPTED.into());
        }
    });
    if let Err(error) = installed {
        FAILURE.get_or_init(|| format!("Ctrl-C would not have saved the fit: {error}"));
    }
}

/// From now on, SIGTERM and SIGHUP ask the fit to stop too. They often come twice, so a second one changes nothing.
#[cfg(unix)]
pub fn catch_termination() {
    use signal_hook::consts::{SIGHUP, SIGTERM};

    for signal in [SIGTERM].into_iter().chain((!is_under_nohup()).then_some(SIGHUP)) {
        // A shell gives this status to a process that the signal has ended.
        let status = 128 + signal as usize;
        if let Err(error) = signal_hook::flag::register_usize(signal, Arc::clone(&STATUS), status) {
            FAILURE.get_or_init(|| format!("signal {signal} would not have saved the fit: {error}"));
        }
    }
}

#[cfg(not(unix))]
pub fn catch_termination() {}

/// Whether SIGHUP is ignored, as it must stay. Where `/proc` does not say, the sign is that `nohup` takes the terminal away.
#[cfg(unix)]
fn is_under_nohup() -> bool {
    use std::io::IsTerminal;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let bit = 1 << (signal_hook::consts::SIGHUP - 1);
    ignored.map_or_else(|| !std::io::stderr().is_terminal(), |signals| signals & bit != 0)
}

/// The exit status that a signal calls for, if one has come.
pub fn status() -> Option<u8> {
    Some(STATUS.load(Ordering::Relaxed) as u8).filter(|&status| status != 0)
}

pub fn is_requested() -> bool {
    status().is_some()
}

/// Tells an analysis what became of the signals.
pub fn record(analysis: &mut Analysis) {
    if is_requested() {
        analysis.mark_interrupted();
    }
    if let Some(failure) = FAILURE.get() {
        analysis.add_warning(Concern::UncaughtSignal.says(failure));
    }
}

/// Whether to go on.
pub fn flow() -> ControlFlow<()> {
    if is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
