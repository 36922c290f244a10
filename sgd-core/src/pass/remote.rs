//! What solvers may know of rows that are in other processes, where each round of passes costs a job.

use rayon::prelude::*;

use super::sums::ClusterSums;
use super::{Request, Task, View};
use crate::error::Result;
use crate::numerics::Matrix;

/// Some work that asks for passes.
pub(crate) type Work<'a> = Box<dyn FnOnce() + Send + 'a>;

/// A [`Task`] whose rows are spread over partitions. It can [`visit`](Task::visit) a sample only.
pub(crate) trait Remote: Sync {
    /// Has the next job answer this request too, so that asking it later costs none.
    fn anticipate(&self, request: &Request<'_>);

    /// The rows that are kept in this process, with the same model.
    fn sample(&self) -> Box<dyn Task + '_>;

    /// Runs each work on a thread of its own. A job starts when all are waiting for one, and serves them all.
    fn together(&self, works: Vec<Work<'_>>) -> Result<()>;

    /// The rows in a fold or out of it, with a model of their own from here on.
    fn fold(&self, fold: DrawnFold) -> Box<dyn Task + '_>;

    /// [`Task::refresh`] at the predictors of a view.
    fn refresh(&self, view: View<'_>) -> Result<()>;

    /// The sums over each set of rows with the same response, always in the same order. A view's offsets are for these.
    fn pools(&self, view: View<'_>, slots: &[usize]) -> Result<Vec<Pool>>;

    /// The sums for the meat of a sandwich, over rows or over clusters.
    fn pooled_scores(&self, view: View<'_>, scores: PooledScores) -> Result<(Matrix, ClusterSums)>;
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

/// Weighted sums over the rows that have one response, such as one time of death in one stratum.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only serialised partitions make one"))]
pub(crate) struct Pool {
    pub(crate) response: Vec<u8>,
    pub(crate) weight: f64,
    pub(crate) cases: f64,
    /// Of the linear predictors.
    pub(crate) predictors: f64,
    /// The largest predictor. A row's risk is `exp(eta - shift)`.
    pub(crate) shift: f64,
    pub(crate) risk: f64,
    /// Of each slot times the risk.
    pub(crate) moments: Vec<f64>,
}

impl Pool {
    /// The predictor of one row that has the weight and the risk of them all.
    pub(crate) fn predictor(&self) -> f64 {
        if self.weight > 0.0 { self.shift + (self.risk / self.weight).ln() } else { 0.0 }
    }
}

/// The scores of coupled rows, each with the [adjustment](crate::Coupling::score_adjustment) of its pool.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only serialised partitions read it"))]
pub(crate) struct PooledScores {
    pub(crate) slots: Vec<usize>,
    pub(crate) is_clustered: bool,
    /// For each pool, its predictor with its offset.
    pub(crate) predictors: Vec<f64>,
    /// For each pool and slot, the part that all its rows get, and the part that grows with a row's share of the risk.
    pub(crate) fixed: Vec<f64>,
    pub(crate) per_risk: Vec<f64>,
}

/// The fits that share their jobs. Each takes a thread, and adds its answers to every job.
const MOST_TOGETHER: usize = 32;

/// Runs so many fits to a task's rows: on rayon's pool or, if the rows are remote, sharing their jobs.
pub(crate) fn side_by_side<R: Send>(
    task: &dyn Task,
    count: usize,
    fit: impl Fn(usize) -> Result<R> + Sync + Send,
) -> Result<Vec<R>> {
    let Some(remote) = task.remote() else { return (0..count).into_par_iter().map(fit).collect() };
    let (mut all, fit) = (Vec::new(), &fit);
    for first in (0..count).step_by(MOST_TOGETHER) {
        let mut results: Vec<_> = (first..count.min(first + MOST_TOGETHER)).map(|_| None).collect();
        let works = results.iter_mut().zip(first..);
        remote.together(works.map(|(result, index)| Box::new(move || *result = Some(fit(index))) as Work).collect())?;
        all.extend(results.into_iter().flatten().collect::<Result<Vec<R>>>()?);
    }
    Ok(all)
}
