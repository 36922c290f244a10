//! A model's own look at all rows, as for a nuisance parameter.
//!
//! Its sums are closures, which cannot travel. But the model can: a worker runs the same method, is given the results
//! of the sums so far, and records its rows' part of the next. It also records any later sum whose closure captures
//! nothing, since that cannot depend on what is not yet known.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::portable::{Access, Method, PortableTask};
use super::wire::Histogram;
use crate::Error;
use crate::error::Result;
use crate::model::{Call, Spread};
use crate::numerics::axpy;
use crate::pass::{InOrder, View};

/// Stands for the sum of the log-likelihood's terms before that is known.
const ANY_SUM: f64 = -1.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Occasion<'a> {
    Refresh(Box<View<'a>>),
    /// With the sum of the rows' terms, if that is known.
    TotalLogLikelihood(Option<f64>),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Look<'a> {
    occasion: Occasion<'a>,
    /// What the calls so far gave.
    results: Vec<Vec<f64>>,
    /// The values that matter, if the next call is for a quantile.
    range: [f64; 2],
}

#[derive(Serialize, Deserialize)]
enum Fact {
    Sums(Vec<f64>),
    Values(Histogram),
}

/// Each call after those whose results were given, with the rows' part in it if that could be known.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Recording(VecDeque<Option<(Call, Fact)>>);

impl Recording {
    /// Partitions may have gone different ways, by their own parts of the sums.
    pub(super) fn merge(&mut self, other: Self) {
        self.0.truncate(other.0.len());
        for (own, other) in self.0.iter_mut().zip(other.0) {
            match (own.as_mut(), other) {
                (Some((call, Fact::Sums(own))), Some((same, Fact::Sums(other)))) if *call == same => {
                    axpy(1.0, &other, own)
                }
                (Some((call, Fact::Values(own))), Some((same, Fact::Values(other)))) if *call == same => {
                    own.merge(other)
                }
                _ => *own = None,
            }
        }
    }
}

impl Look<'_> {
    /// The constants of a log-likelihood, as far as they can be summed before the fit.
    pub(super) fn at_constants() -> Self {
        Self { occasion: Occasion::TotalLogLikelihood(None), results: Vec::new(), range: Histogram::EVERYTHING }
    }

    /// The worker's side.
    pub(super) fn record(&self, task: &dyn PortableTask) -> Result<Recording> {
        let recorder = Recorder { look: self, calls: Cell::new(0), recording: RefCell::default() };
        match &self.occasion {
            Occasion::Refresh(view) => {
                let rows = InOrder { task, scaling: &view.scaling, offsets: &[], predictors: view.predictors() };
                task.look(Method::Refresh, Access::Own(Some(&|window| rows.predict(window, &view.theta))), &recorder)?
            }
            Occasion::TotalLogLikelihood(sum) => {
                task.look(Method::TotalLogLikelihood(sum.unwrap_or(ANY_SUM)), Access::Own(None), &recorder)?
            }
        };
        Ok(recorder.recording.into_inner())
    }
}

struct Recorder<'a> {
    look: &'a Look<'a>,
    calls: Cell<usize>,
    recording: RefCell<Recording>,
}

impl Recorder<'_> {
    fn given(&self) -> Option<&Vec<f64>> {
        self.look.results.get(self.calls.replace(self.calls.get() + 1))
    }

    fn is_next(&self) -> bool {
        self.recording.borrow().0.is_empty() && !matches!(self.look.occasion, Occasion::TotalLogLikelihood(None))
    }

    fn keep(&self, call: Call, fact: Fact) {
        let is_known = self.is_next() || call.captures_nothing;
        self.recording.borrow_mut().0.push_back(is_known.then_some((call, fact)));
    }
}

/// The method goes on to its end with the partition's own results, which are then of no account.
impl Spread for Recorder<'_> {
    fn sums(&self, call: Call, own: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>> {
        Ok(Some(self.given().cloned().unwrap_or_else(|| {
            let sums = own();
            self.keep(call, Fact::Sums(sums.clone()));
            sums
        })))
    }

    fn quantile(&self, call: Call, share: f64, own: &dyn Fn([f64; 2]) -> Histogram) -> Result<Option<f64>> {
        if let Some(given) = self.given() {
            return Ok(given.first().copied());
        }
        let values = own(if self.is_next() { self.look.range } else { Histogram::EVERYTHING });
        let target = share * values.weight();
        let near = values.bin_where(|weight| weight >= target).map(|bin| bin.low);
        self.keep(call, Fact::Values(values));
        Ok(near)
    }
}

/// The driver's side.
pub(super) struct Replay<'a> {
    occasion: Occasion<'a>,
    ask: &'a dyn Fn(Look<'a>) -> Result<Recording>,
    results: RefCell<Vec<Vec<f64>>>,
    ahead: RefCell<Recording>,
}

impl<'a> Replay<'a> {
    pub(super) fn new(occasion: Occasion<'a>, ask: &'a dyn Fn(Look<'a>) -> Result<Recording>) -> Self {
        Self { occasion, ask, results: RefCell::default(), ahead: RefCell::default() }
    }

    fn fact(&self, call: Call) -> Result<Fact> {
        let is_first = self.results.borrow().is_empty();
        if is_first && call.captures_nothing && matches!(self.occasion, Occasion::TotalLogLikelihood(_)) {
            self.ahead.replace((self.ask)(Look::at_constants())?);
        }
        self.take(call).map_or_else(|| self.fresh(call, Histogram::EVERYTHING), Ok)
    }

    fn take(&self, call: Call) -> Option<Fact> {
        self.ahead.borrow_mut().0.pop_front().flatten().and_then(|(recorded, fact)| (recorded == call).then_some(fact))
    }

    fn fresh(&self, call: Call, range: [f64; 2]) -> Result<Fact> {
        let look = Look { occasion: self.occasion.clone(), results: self.results.borrow().clone(), range };
        self.ahead.replace((self.ask)(look)?);
        self.take(call).ok_or_else(diverged)
    }
}

fn diverged() -> Error {
    Error::InvalidData(
        "the model asked for other sums on a worker than on the driver; they must run the same code".into(),
    )
}

impl Spread for Replay<'_> {
    fn sums(&self, call: Call, _: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>> {
        let Fact::Sums(sums) = self.fact(call)? else { return Err(diverged()) };
        self.results.borrow_mut().push(sums.clone());
        Ok(Some(sums))
    }

    fn quantile(&self, call: Call, share: f64, _: &dyn Fn([f64; 2]) -> Histogram) -> Result<Option<f64>> {
        let values = |fact: Fact| if let Fact::Values(values) = fact { Ok(values) } else { Err(diverged()) };
        let quantile = values(self.fact(call)?)?.quantile(share, |range| values(self.fresh(call, range)?))?;
        self.results.borrow_mut().push(quantile.into_iter().collect());
        Ok(quantile)
    }
}

/// A run without any rows, which shows what a method needs before any job has started.
#[derive(Default)]
pub(super) struct Rehearsal {
    pub(super) takes_pools: Cell<bool>,
}

impl Spread for Rehearsal {
    fn sums(&self, _: Call, _: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    fn quantile(&self, _: Call, _: f64, _: &dyn Fn([f64; 2]) -> Histogram) -> Result<Option<f64>> {
        Ok(None)
    }

    fn allow_pools(&self) {
        self.takes_pools.set(true);
    }
}
