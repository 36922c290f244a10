//! Work on other threads, while the caller's waits without the GIL and attends to Ctrl-C and progress.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use sgd_analysis::cluster::Engine;
use sgd_analysis::{Error, Result};
use sgd_core::{Observer, Progress};

use crate::abandoned;
use crate::error::{internal, panicked, raised};
use crate::feed::{self, Order, Table};
use crate::pool::Pool;
use crate::source::Source;

/// How often the caller looks for a signal.
const POLL: Duration = Duration::from_millis(50);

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
    Request(Vec<u8>, Sender<Vec<u8>>),
    /// For the next batch of the caller's table.
    Batch(Order),
    Done(std::thread::Result<Result<T>>),
}

impl Job<'_> {
    /// Runs work on a [`Pool`] of its own.
    ///
    /// A signal's exception is raised at once. The work owns all that it uses, and ends by itself at its next check.
    pub fn run<T: Send + 'static>(&self, work: impl FnOnce(&Arc<Watch>) -> Result<T> + Send + 'static) -> PyResult<T> {
        self.serve(None, |watch, _| work(watch))
    }

    /// The same for work on some rows. A table stays with the caller, whose thread [feeds](feed) the work.
    pub fn run_on<T: Send + 'static>(
        &self,
        mut source: Source,
        work: impl FnOnce(&Arc<Watch>, Source) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, receiver) = mpsc::channel();
        let ordering = sender.clone();
        let table = match &mut source {
            Source::Table(table) => Some(feed::divert(table, move |order| drop(ordering.send(Message::Batch(order))))),
            _ => None,
        };
        self.attend(sender, Inbox { receiver, table }, None, |watch, _| work(watch, source))
    }

    /// The same for work that has jobs run on a cluster. `engine` is called for each on the caller's thread, where an
    /// engine keeps its client and its settings, and where Ctrl-C reaches it.
    pub fn serve<T: Send + 'static>(
        &self,
        engine: Option<&Bound<'_, PyAny>>,
        work: impl FnOnce(&Arc<Watch>, Engine<'_>) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, receiver) = mpsc::channel();
        self.attend(sender, Inbox { receiver, table: None }, engine, work)
    }

    /// Starts the work, and waits for its end or abandons it.
    fn attend<T: Send + 'static>(
        &self,
        sender: Sender<Message<T>>,
        mut inbox: Inbox<T>,
        engine: Option<&Bound<'_, PyAny>>,
        work: impl FnOnce(&Arc<Watch>, Engine<'_>) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let pool = Pool::take(self.show.py(), self.threads)?;
        let (watch, life) = (Arc::new(Watch::default()), Arc::new(()));
        let (shared, living) = (Arc::clone(&watch), Arc::clone(&life));
        pool.threads.spawn(move || {
            let ask = |request: Vec<u8>| {
                let (replying, reply) = mpsc::channel();
                drop(sender.send(Message::Request(request, replying)));
                reply.recv().map_err(|_| Error::Interrupted)
            };
            drop(sender.send(Message::Done(catch_unwind(AssertUnwindSafe(|| work(&shared, &ask))))));
            drop(living);
        });
        let outcome = self.wait(&mut inbox, engine, &watch).inspect_err(|_| {
            watch.is_cancelled.store(true, Ordering::Relaxed);
            abandoned::record(&life);
        })?;
        pool.give_back(self.show.py());
        outcome.map_err(|payload| panicked(&*payload))?.map_err(raised)
    }

    /// How the work ended, unless an exception on this thread comes first.
    fn wait<T: Send>(
        &self,
        inbox: &mut Inbox<T>,
        engine: Option<&Bound<'_, PyAny>>,
        watch: &Watch,
    ) -> PyResult<std::thread::Result<Result<T>>> {
        let py = self.show.py();
        loop {
            let request = match py.detach(|| inbox.receive())? {
                Some(Message::Done(outcome)) => return Ok(outcome),
                Some(Message::Request(request, replying)) => Some((request, replying)),
                Some(Message::Batch(_)) | None => None,
            };
            py.check_signals()?;
            self.show.call1((watch.line(),))?;
            if let Some((engine, (request, replying))) = engine.zip(request) {
                drop(replying.send(engine.call1((request,))?.extract::<&[u8]>()?.to_vec()));
            }
        }
    }
}

/// The caller's end of the messages, with any table that the work reads.
struct Inbox<T> {
    receiver: Receiver<Message<T>>,
    table: Option<Table>,
}

impl<T> Inbox<T> {
    /// Fills orders for batches until another message comes, or it is time to look for a signal.
    fn receive(&mut self) -> PyResult<Option<Message<T>>> {
        let began = Instant::now();
        while let Some(left) = POLL.checked_sub(began.elapsed()) {
            match (self.receiver.recv_timeout(left), &mut self.table) {
                (Ok(Message::Batch(order)), Some(table)) => feed::deliver(table, &order)?,
                (Ok(message), _) => return Ok(Some(message)),
                (Err(RecvTimeoutError::Timeout), _) => break,
                (Err(lost), _) => return Err(internal(lost)),
            }
        }
        Ok(None)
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
            (None, None) if let Some(loss) = progress.progressive_loss() => {
                format!("fitting, pass {:.1}, {loss}", progress.passes())
            }
            (None, None) => format!("fitting, pass {:.1}", progress.passes()),
        });
        self.flow()
    }
}
