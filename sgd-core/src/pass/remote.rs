//! What solvers may know of rows that are in other processes, where each round of passes costs a job.

use rayon::prelude::*;

use super::{Band, Request, Task, View};
use crate::{Error, Result};

/// Some work that asks for passes.
pub(crate) type Work<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Is lent some rows that have been fetched, and whether they are all that were asked for.
pub(crate) type Fetched<'a> = &'a mut dyn FnMut(&dyn Task, bool) -> Result<()>;

/// A [`Task`] whose rows are spread over partitions. It can [`visit`](Task::visit) a sample only.
pub(crate) trait Remote: Sync {
    /// Has the next job answer this request too, so that asking it later costs none.
    fn anticipate(&self, request: &Request<'_>);

    /// The rows that are kept in this process, with the same model.
    fn sample(&self) -> Box<dyn Task + '_>;

    /// Fetches the rows in a band, which are `expected` to be so many, and lends them to `user` if there are any. If they are
    /// more than the sample's, a random part stands for them, with greater weights.
    fn fetch(&self, view: View<'_>, band: &Band, expected: f64, user: Fetched<'_>) -> Result<()>;

    /// Runs each work on a thread of its own. A job starts when all are waiting for one, and serves them all.
    fn together(&self, works: Vec<Work<'_>>) -> Result<()>;

    /// The rows in a fold or out of it, with a model of their own from here on.
    fn fold(&self, fold: DrawnFold) -> Box<dyn Task + '_>;
}

/// One of so many folds. A row's is its cluster's label modulo their number or, without clusters, drawn at random.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only serialised partitions read it"))]
pub(crate) struct DrawnFold {
    pub(crate) index: usize,
    pub(crate) count: usize,
    pub(crate) seed: u64,
    pub(crate) is_held_out: bool,
}

/// The fits that share their jobs. Each takes a thread, and adds its answers to every job.
const MOST_TOGETHER: usize = 32;

/// Runs so many fits to a task's rows: on rayon's pool or, if the rows are remote, sharing their jobs.
pub(crate) fn side_by_side<R: Send, E: Send + From<Error>>(
    task: &dyn Task,
    count: usize,
    fit: impl Fn(usize) -> Result<R, E> + Sync + Send,
) -> Result<Vec<R>, E> {
    let Some(remote) = task.remote() else { return (0..count).into_par_iter().map(fit).collect() };
    let (mut all, fit) = (Vec::new(), &fit);
    for first in (0..count).step_by(MOST_TOGETHER) {
        let mut results: Vec<_> = (first..count.min(first + MOST_TOGETHER)).map(|_| None).collect();
        let works = results.iter_mut().zip(first..);
        remote.together(works.map(|(result, index)| Box::new(move || *result = Some(fit(index))) as Work).collect())?;
        all.extend(results.into_iter().flatten().collect::<Result<Vec<R>, E>>()?);
    }
    Ok(all)
}
