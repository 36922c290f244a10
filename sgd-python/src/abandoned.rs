//! Work that goes on for a moment after Ctrl-C, and that Python must not exit under.
//!
//! Such work may hold arrays of Python's. A thread that lets go of one while Python exits is ended in a way that aborts
//! the process.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

/// Work that takes longer over one step is very unlikely to end just while Python exits, and may be stuck on a pipe.
const PATIENCE: Duration = Duration::from_secs(5);

const POLL: Duration = Duration::from_millis(5);

/// Each piece of work, with its process: a child of `fork` has the list, but not the threads.
static ABANDONED: Mutex<Vec<(u32, Weak<()>)>> = Mutex::new(Vec::new());

/// The work that still runs in this process.
fn running() -> MutexGuard<'static, Vec<(u32, Weak<()>)>> {
    let mut all = ABANDONED.lock().unwrap_or_else(PoisonError::into_inner);
    all.retain(|(process, life)| *process == std::process::id() && life.strong_count() > 0);
    all
}

/// Records work that nobody waits for. It holds a clone of `life` until it has let go of all else.
pub fn record(life: &Arc<()>) {
    running().push((std::process::id(), Arc::downgrade(life)));
}

/// Waits for the abandoned work to end. It is run at exit.
#[pyfunction]
pub fn outwait(py: Python<'_>) -> PyResult<()> {
    let began = Instant::now();
    while !running().is_empty() && began.elapsed() < PATIENCE {
        py.detach(|| std::thread::sleep(POLL));
        py.check_signals()?;
    }
    Ok(())
}
