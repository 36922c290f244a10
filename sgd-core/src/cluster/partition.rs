//! The worker's side of a job.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use super::Portable;
use super::job::{About, Draw, Finding, Findings, Job, Query};
use super::pools::{self, Pools};
use super::portable::PortableTask;
use super::sample::{Description, drawn};
use super::wire::{self, Failure, Stamp, digest, identity};
use crate::Result;
use crate::data::Storage;
use crate::numerics::random::{hash, uniform};
use crate::pass::{Answer, Band, CONTINUE, ModelData, Request, Selection, Subset, Task, View};
use crate::{Dataset, Error, Likelihood, Scalar};

/// Some of the rows of a fit, on a worker. Keep it from one job to the next.
///
/// All partitions must have the same columns, and a cluster the same label in all of them.
pub struct Partition<'a, M: Likelihood, T: Scalar = f64> {
    site: Site,
    rows: Dataset<'a, T, M::Observation>,
    model: PhantomData<fn() -> M>,
}

/// What is known of a partition without its types.
struct Site {
    index: usize,
    /// The number of the first row within the partition, which is 0 unless these rows are only a piece of it.
    first_row: usize,
    stamp: OnceLock<Stamp>,
}

/// Binds a serialised model to the rows.
type Bind<'a> = &'a dyn Fn(&[u8]) -> Result<Box<dyn PortableTask + 'a>>;

impl<'a, M: Likelihood<Observation: Portable> + Portable, T: Scalar> Partition<'a, M, T> {
    /// The rows of the partition with this index, which no other may have. Messages name it.
    pub fn new(index: usize, rows: Dataset<'a, T, M::Observation>) -> Self {
        Self { site: Site { index, first_row: 0, stamp: OnceLock::new() }, rows, model: PhantomData }
    }

    /// A piece of a partition, whose rows have been stamped.
    #[doc(hidden)]
    pub fn piece(index: usize, first_row: usize, stamp: Stamp, rows: Dataset<'a, T, M::Observation>) -> Self {
        Self { site: Site { index, first_row, stamp: stamp.into() }, rows, model: PhantomData }
    }

    /// The reply to a request, to be [merged](super::merge) with the others. It runs on rayon's current pool.
    ///
    /// A bad row, or a request of another version, is told in the reply: no retry would mend it.
    pub fn answer(&self, request: &[u8]) -> Vec<u8> {
        self.answer_explaining(request, &|error| self.site.locate(error).into())
    }

    /// As [`answer`](Self::answer), with the caller's words for an error.
    #[doc(hidden)]
    pub fn answer_explaining(&self, request: &[u8], explain: &dyn Fn(Error) -> Failure) -> Vec<u8> {
        let bind = |model: &[u8]| -> Result<Box<dyn PortableTask + '_>> {
            Ok(Box::new(ModelData::new(Arc::new(wire::decode::<M>(model)?), &self.rows)))
        };
        self.site.answer(request, &bind, matches!(self.rows.storage, Storage::Memory(_)), explain)
    }
}

impl<M: Likelihood, T: Scalar> fmt::Debug for Partition<'_, M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").field("index", &self.site.index).field("rows", &self.rows).finish()
    }
}

impl Site {
    fn locate(&self, error: Error) -> Error {
        match error {
            Error::InvalidValue { .. } | Error::InvalidResponse { .. } | Error::Source(_) => {
                Error::InvalidData(format!("partition {}, {error}", self.index))
            }
            other => other,
        }
    }

    fn identity(&self, row: usize) -> u64 {
        identity(self.index, self.first_row + row)
    }

    /// Rows that are not `is_held` in memory may have changed since the last job.
    fn answer(&self, request: &[u8], bind: Bind<'_>, is_held: bool, explain: &dyn Fn(Error) -> Failure) -> Vec<u8> {
        let fail = |error| Failure { place: (self.index, self.first_row), ..explain(error) };
        let reply = || {
            let job: Job<'_> = wire::unseal(request)?;
            let (mut stamp, mut findings) = (self.stamp.get().copied(), Findings::new());
            for query in &job.queries {
                let Query { model, draw, about } = wire::decode(query)?;
                let task = bind(&model)?;
                if stamp.is_none() {
                    stamp = Some(self.stamp(&*task)?);
                }
                let totals = draw.map(|draw| draw.totals(&*task, |row| self.identity(row))).transpose()?;
                findings.push(self.find(&*task.with_totals(totals.as_deref()), about, &job).map_err(fail));
            }
            let stamp = stamp.unwrap_or_default();
            Ok((if is_held { *self.stamp.get_or_init(|| stamp) } else { stamp }, findings))
        };
        wire::reply(&reply().map_err(fail))
    }

    fn stamp(&self, task: &dyn PortableTask) -> Result<Stamp> {
        let (mut stamp, mut response) = (Stamp::default(), Vec::new());
        task.visit(Selection::All, &mut |window| {
            for position in 0..window.len() {
                let row = window.local.get(position);
                response.clear();
                task.encode_response(window.loss.response(row), &mut response)?;
                let offset = window.offsets.map_or(0.0, |offsets| offsets[row]);
                let cluster = window.clusters.map_or(0.0, |clusters| clusters[row].into());
                let roles = [window.weight(position), window.count(position), offset, cluster].map(f64::to_bits);
                let entries = window.entries(position).map(|(column, value)| hash(column as u64, value.to_bits()));
                stamp.add(self.index, window.global.get(position), entries.chain(roles).fold(digest(&response), hash));
            }
            CONTINUE
        })?;
        Ok(stamp)
    }

    fn find(&self, task: &dyn PortableTask, about: About<'_>, job: &Job<'_>) -> Result<Finding> {
        Ok(match about {
            About::Rows(most) => Finding::Rows(Description::of(task, most, job.rows, |row| self.identity(row))?),
            About::Band(view, band, allowance) => {
                let rows = view.in_order(task);
                let members = band.members(&Band::distances(rows, &view.theta)?, &band.spreads(rows)?);
                Finding::Rows(Description::of_rows(task, members, allowance, |row| self.identity(row))?)
            }
            About::Pass(request) => Finding::Pass(self.run(task, request, job)?),
            About::Replay(replay) => Finding::Replay(replay.record(task)?),
            About::Pools(view, slots) => Finding::Pools(Pools::of(task, &view, &slots)?),
            About::PooledScores(view, scores) => {
                let members = pools::members(task, &job.pools)?;
                let (rows, clusters) = scores.sum(task, &with_row_offsets(view, &members), &members)?;
                Finding::PooledScores(rows, clusters)
            }
        })
    }

    fn run(&self, task: &dyn PortableTask, mut request: Request<'_>, job: &Job<'_>) -> Result<Answer> {
        if let Subset::Sample { count, .. } = request.rows {
            // As in one process, a sample of half the rows is all of them.
            let share = if count >= job.rows / 2 { 1.0 } else { count as f64 / job.rows as f64 };
            request.rows = Subset::Listed(drawn(task.shape().rows, share, |row| self.identity(row)).into());
        }
        if !request.view.offsets.is_empty() {
            request.view = with_row_offsets(request.view, &pools::members(task, &job.pools)?);
        }
        let mut answer = task.run(&request)?;
        if let Answer::Fingerprint(sums) = &mut answer {
            // A row's place is in its partition, and two fits must not seem to have their rows in the same places.
            sums.ordered *= uniform(self.identity(0));
        }
        answer.condense();
        Ok(answer)
    }
}

/// A view with each pool's offset for each of its rows.
fn with_row_offsets<'a>(view: View<'a>, members: &[usize]) -> View<'a> {
    View { offsets: members.iter().map(|&pool| view.offsets[pool]).collect::<Cow<'_, _>>(), ..view }
}

impl Draw {
    /// The [`total`](Self::total) of each of a task's rows.
    pub(super) fn totals(self, task: &dyn Task, identity: impl Fn(usize) -> u64) -> Result<Vec<f64>> {
        let mut totals = Vec::with_capacity(task.shape().rows);
        task.visit(Selection::All, &mut |window| {
            totals.extend((0..window.len()).map(|position| {
                let cluster = window.clusters.map(|clusters| clusters[window.local.get(position)]);
                self.total(identity(window.global.get(position)), cluster, window.count(position))
            }));
            CONTINUE
        })?;
        Ok(totals)
    }
}
