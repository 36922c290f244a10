//! Work on other threads, while the caller's waits without the GIL and attends to Ctrl-C and progress.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use sgd_analysis::cluster::Engine;
use sgd_analysis::{Error, Result};
use sgd_core::{Observer, Progress};

use crate::error::{internal, panicked, raised};

/// How often the caller looks for a signal.
const POLL: Duration = Duration::from_millis(50);

/// The stack of a main thread, which the limits on a formula's nesting assume.
const STACK_BYTES: usize = 8 << 20;

/// How to run something. It comes from `_job.Job`.
#[derive(FromPyObject)]
pub struct Job<'py> {
    /// 0 stands for all cores.
    threads: usize,
    /// Is called with a line about the progress.
    show: Bound<'py, PyAny>,
}

/// What the work and its caller share.
#[derive(Default)]
pub struct Watch {
    is_cancelled: AtomicBool,
    bytes_read: AtomicU64,
    line: Mutex<String>,
}

/// From the work to its caller.
enum Message<T> {
    /// For a cluster, with the way back for its reply.
    Request(Vec<u8>, mpsc::Sender<Vec<u8>>),
    Done(std::thread::Result<Result<T>>),
}

impl Job<'_> {
    /// Each job has a pool of its own, since the threads of a lasting one would be missing after a `fork`.
    ///
    /// A signal's exception is raised at once. The work owns all that it uses, and ends by itself at its next check.
    pub fn run<T: Send + 'static>(&self, work: impl FnOnce(&Arc<Watch>) -> Result<T> + Send + 'static) -> PyResult<T> {
        self.serve(None, |watch, _| work(watch))
    }

    /// The same for work that has jobs run on a cluster. `engine` is called for each on the caller's thread, where an
    /// engine keeps its client and its settings, and where Ctrl-C reaches it.
    pub fn serve<T: Send + 'static>(
        &self,
        engine: Option<&Bound<'_, PyAny>>,
        work: impl FnOnce(&Arc<Watch>, Engine<'_>) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES).build();
        let pool = pool.map_err(internal)?;
        let (sender, mut receiver) = mpsc::channel();
        let watch = Arc::new(Watch::default());
        let shared = Arc::clone(&watch);
        pool.spawn(move || {
            let ask = |request: Vec<u8>| {
                let (replying, reply) = mpsc::channel();
                drop(sender.send(Message::Request(request, replying)));
                reply.recv().map_err(|_| Error::Interrupted)
            };
            drop(sender.send(Message::Done(catch_unwind(AssertUnwindSafe(|| work(&shared, &ask))))));
        });

        let py = self.show.py();
        loop {
            let waiting = &mut receiver;
            let request = match py.detach(move || waiting.recv_timeout(POLL)) {
                Ok(Message::Done(outcome)) => return outcome.map_err(|payload| panicked(&*payload))?.map_err(raised),
                Ok(Message::Request(request, replying)) => Some((request, replying)),
                Err(lost @ RecvTimeoutError::Disconnected) => return Err(internal(lost)),
                Err(RecvTimeoutError::Timeout) => None,
            };
            let attend = || {
                py.check_signals()?;
                self.show.call1((watch.line(),))?;
                if let Some((engine, (request, replying))) = engine.zip(request) {
                    drop(replying.send(engine.call1((request,))?.extract::<&[u8]>()?.to_vec()));
                }
                PyResult::Ok(())
            };
            attend().inspect_err(|_| watch.is_cancelled.store(true, Ordering::Relaxed))?;
        }
    }
}

impl Watch {
    /// Whether to go on.
    pub fn flow(&self) -> ControlFlow<()> {
        if self.is_cancelled.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub fn say(&self, line: String) {
        *self.line.lock().unwrap_or_else(PoisonError::into_inner) = line;
    }

    fn line(&self) -> String {
        self.line.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Counts the bytes of a file that is read whole. A reader cannot be told to stop, so a cancelled one is unwound.
    pub fn read(&self, bytes: u64) {
        if self.flow().is_break() {
            resume_unwind(Box::new("cancelled"));
        }
        let total = self.bytes_read.fetch_add(bytes, Ordering::Relaxed) + bytes;
        self.say(format!("reading, {} MB", total / 1_000_000));
    }
}

impl Observer for Watch {
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        self.say(match (progress.path_position(), progress.optimality().value()) {
            (Some((index, count)), _) => format!("fitting, lambda {} of {count}", index + 1),
            (None, Some(_)) => format!("fitting, pass {:.0}, {}", progress.passes(), progress.optimality()),
            (None, None) => format!("fitting, pass {:.1}", progress.passes()),
        });
        self.flow()
    }
}
