//! Gathering queries into jobs, and remembering their answers.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::Executor;
use super::job::{Finding, Findings, Job, Query};
use super::wire::{self, Failure, Stamp};
use crate::Error;
use crate::Result;
use crate::pass::Work;

/// The bytes of remembered answers beyond which those of earlier jobs are dropped.
const MEMORY: usize = 32 << 20;

pub(super) struct Rounds<'a> {
    executor: &'a dyn Executor,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// The threads that may ask for something, and those of them that wait for the next job.
    askers: usize,
    waiting: usize,
    /// The queries of the next job.
    wanted: BTreeSet<Vec<u8>>,
    jobs: usize,
    /// The answer to each query, and the job that it came from.
    known: HashMap<Vec<u8>, (Vec<u8>, usize)>,
    /// Of the first job.
    stamp: Option<Stamp>,
    /// Whether any query has depended on the rows' places.
    has_drawn: bool,
    pools: Vec<u64>,
    /// A job that failed as a whole ends every fit.
    failure: Option<Stop>,
}

#[derive(Clone)]
enum Stop {
    Engine(Arc<dyn std::error::Error + Send + Sync>),
    Reply(Failure),
}

impl<'a> Rounds<'a> {
    pub(super) fn new(executor: &'a dyn Executor) -> Self {
        let state = State { askers: 1, stamp: executor.stamp(), ..State::default() };
        Self { executor, state: Mutex::new(state), changed: Condvar::new() }
    }

    pub(super) fn rows(&self) -> usize {
        self.executor.rows()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has every later job carry the keys of the pools.
    pub(super) fn name_pools(&self, keys: Vec<u64>) {
        self.state().pools = keys;
    }

    pub(super) fn anticipate(&self, query: &Query<'_>) -> Result<()> {
        let (bytes, mut state) = (wire::encode(query)?, self.state());
        if !state.known.contains_key(&bytes) {
            state.wanted.insert(bytes);
        }
        Ok(())
    }

    /// The last thread to come runs the job.
    pub(super) fn ask(&self, query: &Query<'_>) -> Result<Finding> {
        let (bytes, mut state, mut awaited) = (wire::encode(query)?, self.state(), None);
        state.has_drawn |= query.draw.is_some();
        loop {
            match (&state.failure, state.known.get(&bytes)) {
                (Some(Stop::Engine(error)), _) => return Err(Error::Source(Box::new(Arc::clone(error)))),
                (Some(Stop::Reply(failure)), _) => return Err(failure.clone().into()),
                (None, Some((answer, _))) => return Ok(wire::decode::<Result<Finding, Failure>>(answer)??),
                (None, None) => {}
            }
            if awaited.replace(state.jobs) != Some(state.jobs) {
                state.wanted.insert(bytes.clone());
                state.waiting += 1;
            }
            if state.waiting < state.askers {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            state.failure = self.run(&mut state).err();
            self.changed.notify_all();
        }
    }

    /// Drops an answer that is large, and will not be asked for again.
    pub(super) fn forget(&self, query: &Query<'_>) -> Result<()> {
        self.state().known.remove(&wire::encode(query)?);
        Ok(())
    }

    fn run(&self, state: &mut State) -> Result<(), Stop> {
        let queries = std::mem::take(&mut state.wanted);
        state.waiting = 0;
        state.jobs += 1;
        let job =
            Job { rows: self.rows(), pools: state.pools.clone(), queries: queries.iter().map(Vec::as_slice).collect() };
        let reply = self.executor.run(&wire::seal(&job)).map_err(|error| Stop::Engine(error.into()))?;
        state.accept(queries, reply, self.rows()).map_err(|error| Stop::Reply(error.into()))
    }

    /// Each work has a thread of a pool of its own, on which its own parallel loops run too.
    pub(super) fn together(&self, works: Vec<Work<'_>>) -> Result<()> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(works.len()).build();
        let pool = pool.map_err(|error| Error::Source(Box::new(error)))?;
        let running = AtomicUsize::new(works.len());
        self.state().askers += works.len() - 1;
        let works = Mutex::new(works);
        pool.broadcast(|_| {
            let _leaving = Leaving { rounds: self, running: &running };
            let work = works.lock().unwrap_or_else(PoisonError::into_inner).pop();
            work.into_iter().for_each(|work| work());
        });
        Ok(())
    }
}

/// Tells the others not to wait for a thread that has ended, even by a panic. The last hands its place to the caller.
struct Leaving<'a> {
    rounds: &'a Rounds<'a>,
    running: &'a AtomicUsize,
}

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        if self.running.fetch_sub(1, Ordering::AcqRel) > 1 {
            self.rounds.state().askers -= 1;
            self.rounds.changed.notify_all();
        }
    }
}

impl State {
    fn accept(&mut self, queries: BTreeSet<Vec<u8>>, reply: Vec<u8>, rows: usize) -> Result<()> {
        let (stamp, findings) = wire::open::<Findings>(&reply)?;
        drop(reply);
        if self.stamp.is_none() {
            Error::require_length("the rows that answered, each of which must do so once", rows, stamp.rows)?;
        }
        let first = self.stamp.get_or_insert(stamp);
        stamp.require_rows_of(first)?;
        if self.has_drawn {
            stamp.require_places_of(first)?;
        }
        Error::require_length("the answers in a reply", queries.len(), findings.len())?;
        if self.known.iter().map(|(query, (answer, _))| query.len() + answer.len()).sum::<usize>() > MEMORY {
            // The first job's answers are small, and are for the end of the fit.
            self.known.retain(|_, (_, job)| *job == 1);
        }
        for (query, finding) in queries.into_iter().zip(findings) {
            self.known.insert(query, (wire::encode(&finding)?, self.jobs));
        }
        Ok(())
    }
}
