//! Threads that are kept between jobs, since starting them takes longer than a small job.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use pyo3::prelude::*;
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::error::internal;

/// The stack of a main thread, which the limits on a formula's nesting assume.
const STACK_BYTES: usize = 8 << 20;

/// Enough for a caller who asks for one thread and for all in turn, or for a few workers of a cluster.
const MAX_IDLE: usize = 4;

/// The oldest comes first. It is locked only while the GIL is held, so no `fork` finds it locked.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

/// The threads of one job at a time. Jobs wait for their callers, so two that shared threads could starve each other.
pub struct Pool {
    /// The number that was asked for, with 0 for all cores.
    asked: usize,
    process: u32,
    pub threads: ThreadPool,
    handles: Vec<JoinHandle<()>>,
}

/// A child of a `fork` that Python was not told of has its parent's list, but not the threads, so it must neither use nor end them.
fn idle(_: Python<'_>) -> MutexGuard<'static, Vec<Pool>> {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    if idle.first().is_some_and(|pool| pool.process != std::process::id()) {
        std::mem::forget(std::mem::take(&mut *idle));
    }
    idle
}

impl Pool {
    /// An idle pool of so many threads, or a new one.
    pub fn take(py: Python<'_>, asked: usize) -> PyResult<Self> {
        let mut idle = idle(py);
        if let Some(at) = idle.iter().rposition(|pool| pool.asked == asked) {
            return Ok(idle.remove(at));
        }
        let mut handles = Vec::new();
        let spawn = |thread: ThreadBuilder| {
            thread::Builder::new().stack_size(STACK_BYTES).spawn(|| thread.run()).map(|handle| handles.push(handle))
        };
        let threads = ThreadPoolBuilder::new().num_threads(asked).spawn_handler(spawn).build().map_err(internal)?;
        Ok(Self { asked, process: std::process::id(), threads, handles })
    }

    /// Keeps a pool whose work has ended.
    pub fn give_back(self, py: Python<'_>) {
        let mut idle = idle(py);
        idle.push(self);
        if idle.len() > MAX_IDLE {
            idle.remove(0);
        }
    }
}

/// Ends the idle threads. It is run before a `fork`, since Python warns of one in a process that has threads.
#[pyfunction]
pub fn end_idle(py: Python<'_>) {
    for Pool { threads, handles, .. } in std::mem::take(&mut *idle(py)) {
        drop(threads);
        handles.into_iter().for_each(|handle| drop(handle.join()));
    }
}
