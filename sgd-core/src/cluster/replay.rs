//! The statistics that a model's method asks of all rows, as jobs.
//!
//! A function cannot travel, but the model that calls it can. The [`Requester`] runs the method on the driver, and makes
//! a job of each call for a statistic. A worker runs the same method under a [`Recorder`], which hands back the results
//! of the earlier calls and then tallies the one that is wanted, at the driver's arguments. A worker never sees its own
//! tallies, so every process takes the same way through the method, and a call is identified by its position.
//!
//! The named statistics of `total_log_likelihood` seldom depend on the fit, so the first job tallies them all. The driver
//! uses such a tally only for a call with the same position, name and arguments.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::portable::{Access, Method, PortableTask};
use super::wire::Histogram;
use crate::Error;
use crate::Result;
use crate::model::{Declaration, Partitions, Tally, TallyOwnRows};
use crate::pass::{InOrder, View};

/// Stands for the sum of the log-likelihood's terms before the fit.
const ANY_SUM: f64 = -1.0;

/// A method of the model, with what a worker needs to run it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Invocation<'a> {
    Refresh(Box<View<'a>>),
    /// With the sum of the rows' terms.
    TotalLogLikelihood(f64),
}

impl Invocation<'_> {
    pub(super) fn method(&self) -> Method {
        match *self {
            Self::Refresh(_) => Method::Refresh,
            Self::TotalLogLikelihood(sum) => Method::TotalLogLikelihood(sum),
        }
    }
}

/// The calls that a worker is to tally.
#[derive(Serialize, Deserialize)]
enum Wanted {
    /// The call after those whose results are known. Its quantiles count only the values in a range.
    Next(Declaration, [f64; 2]),
    EveryNamed,
}

/// A request to run a method on the workers.
#[derive(Serialize, Deserialize)]
pub(super) struct Replay<'a> {
    invocation: Invocation<'a>,
    /// The results of the method's first calls.
    known: Vec<Vec<f64>>,
    wanted: Wanted,
}

impl Replay<'_> {
    /// The named statistics of `total_log_likelihood`, which can be asked for before the fit.
    pub(super) fn for_constants() -> Self {
        Self { invocation: Invocation::TotalLogLikelihood(ANY_SUM), known: Vec::new(), wanted: Wanted::EveryNamed }
    }

    /// Runs the method on a worker's rows.
    pub(super) fn record(&self, task: &dyn PortableTask) -> Result<Recording> {
        let recorder = Recorder { replay: self, calls: Cell::new(0), recording: RefCell::default() };
        let method = self.invocation.method();
        match &self.invocation {
            Invocation::Refresh(view) => {
                let rows = InOrder { task, scaling: &view.scaling, offsets: &[], predictors: view.predictors() };
                task.invoke(method, Access::Own(Some(&|window| rows.predict(window, &view.theta))), &recorder)?
            }
            Invocation::TotalLogLikelihood(_) => task.invoke(method, Access::Own(None), &recorder)?,
        };
        Ok(recorder.recording.into_inner())
    }
}

/// The tallies of some partitions, by the position of the call.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Recording(BTreeMap<usize, (Declaration, Vec<Tally<Histogram>>)>);

impl Recording {
    /// Keeps only the calls that both sides have made.
    pub(super) fn merge(&mut self, mut other: Self) {
        self.0.retain(|&position, (declaration, tallies)| {
            let Some(others) = other.take(position, declaration) else { return false };
            tallies.iter_mut().zip(others).all(|(tally, other)| merge(tally, other))
        });
    }

    fn take(&mut self, position: usize, declaration: &Declaration) -> Option<Vec<Tally<Histogram>>> {
        self.0.remove(&position).filter(|(recorded, _)| recorded == declaration).map(|(_, tallies)| tallies)
    }
}

/// A tally of bounded size. A quantile keeps the histogram of its values in `range`.
fn condensed(tally: Tally, range: [f64; 2]) -> Tally<Histogram> {
    match tally {
        Tally::Sum(sum) => Tally::Sum(sum),
        Tally::Minimum(least) => Tally::Minimum(least),
        Tally::Maximum(greatest) => Tally::Maximum(greatest),
        Tally::Quantile(share, values) => Tally::Quantile(share, Histogram::new(values.into_pairs(), range)),
    }
}

/// Adds `other` to a tally. Returns whether the two are of the same kind.
fn merge(tally: &mut Tally<Histogram>, other: Tally<Histogram>) -> bool {
    match (tally, other) {
        (Tally::Sum(own), Tally::Sum(other)) => *own += other,
        (Tally::Minimum(own), Tally::Minimum(other)) => *own = own.min(other),
        (Tally::Maximum(own), Tally::Maximum(other)) => *own = own.max(other),
        (Tally::Quantile(_, own), Tally::Quantile(_, other)) => own.merge(other),
        _ => return false,
    }
    true
}

/// The worker's side. Calls whose results are unknown get those of no rows, and the method's own result is dropped.
struct Recorder<'a> {
    replay: &'a Replay<'a>,
    calls: Cell<usize>,
    recording: RefCell<Recording>,
}

impl Partitions for Recorder<'_> {
    fn compute(&self, declaration: &Declaration, tally_own: TallyOwnRows<'_>) -> Result<Option<Vec<f64>>> {
        let (Replay { known, wanted, .. }, position) = (self.replay, self.calls.replace(self.calls.get() + 1));
        if let Some(results) = known.get(position) {
            return if results.len() == declaration.reductions.len() {
                Ok(Some(results.clone()))
            } else {
                Err(diverged())
            };
        }
        let (asked, range) = match wanted {
            Wanted::Next(asked, range) if position == known.len() => (asked, *range),
            Wanted::EveryNamed if declaration.name.is_some() => (declaration, Histogram::EVERYTHING),
            _ => return Ok(None),
        };
        let tallies = tally_own(asked).ok_or_else(diverged)?;
        let tallies = tallies.into_iter().map(|tally| condensed(tally, range)).collect();
        self.recording.borrow_mut().0.insert(position, (asked.clone(), tallies));
        Ok(None)
    }
}

/// The driver's side.
pub(super) struct Requester<'a> {
    invocation: Invocation<'a>,
    run_job: &'a dyn Fn(Replay<'a>) -> Result<Recording>,
    known: RefCell<Vec<Vec<f64>>>,
}

impl<'a> Requester<'a> {
    pub(super) fn new(invocation: Invocation<'a>, run_job: &'a dyn Fn(Replay<'a>) -> Result<Recording>) -> Self {
        Self { invocation, run_job, known: RefCell::default() }
    }

    /// The tallies of the current call, if the first job has them. If they failed, the call's own job tells why.
    fn tallied_ahead(&self, declaration: &Declaration) -> Option<Vec<Tally<Histogram>>> {
        if declaration.name.is_none() || !matches!(self.invocation, Invocation::TotalLogLikelihood(_)) {
            return None;
        }
        (self.run_job)(Replay::for_constants()).ok()?.take(self.known.borrow().len(), declaration)
    }

    /// The tallies of the current call, from a job of its own.
    fn tally(&self, declaration: &Declaration, range: [f64; 2]) -> Result<Vec<Tally<Histogram>>> {
        let known = self.known.borrow().clone();
        let position = known.len();
        let wanted = Wanted::Next(declaration.clone(), range);
        let mut recording = (self.run_job)(Replay { invocation: self.invocation.clone(), known, wanted })?;
        recording.take(position, declaration).ok_or_else(diverged)
    }

    /// The result of the reduction at `index`. A quantile takes more jobs until its bin holds one value.
    fn finish(&self, declaration: &Declaration, index: usize, tally: Tally<Histogram>) -> Result<f64> {
        let finer = |range| match self.tally(declaration, range)?.into_iter().nth(index) {
            Some(Tally::Quantile(_, histogram)) => Ok(histogram),
            _ => Err(diverged()),
        };
        match tally {
            Tally::Sum(result) | Tally::Minimum(result) | Tally::Maximum(result) => Ok(result),
            Tally::Quantile(share, histogram) => Ok(histogram.quantile(share, finer)?.unwrap_or(f64::NAN)),
        }
    }
}

impl Partitions for Requester<'_> {
    fn compute(&self, declaration: &Declaration, _: TallyOwnRows<'_>) -> Result<Option<Vec<f64>>> {
        let tallies = match self.tallied_ahead(declaration) {
            Some(tallies) => tallies,
            None => self.tally(declaration, Histogram::EVERYTHING)?,
        };
        let results = tallies.into_iter().enumerate().map(|(index, tally)| self.finish(declaration, index, tally));
        let results: Vec<f64> = results.collect::<Result<_>>()?;
        self.known.borrow_mut().push(results.clone());
        Ok(Some(results))
    }
}

/// A cluster without rows, on which a method shows before any job whether it would go through the rows itself.
pub(super) struct NoPartitions;

impl Partitions for NoPartitions {
    fn compute(&self, _: &Declaration, _: TallyOwnRows<'_>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
}

fn diverged() -> Error {
    Error::InvalidData(
        "the model asked for other sums on a worker than on the driver; they must run the same code, and what it asks \
         for must depend only on its serialised fields and on earlier sums"
            .into(),
    )
}
