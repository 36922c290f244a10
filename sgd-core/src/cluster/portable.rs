//! A task whose model and responses can be serialised. This is all of a cluster fit that is compiled for each model.

use std::any::Any;
use std::cell::OnceCell;

use super::pools::Pool;
use super::sample::Description;
use super::{Portable, wire};
use crate::Result;
use crate::model::{Partitions, Pooling, Visit};
use crate::pass::{ModelData, Predict, Reweight, Task};
use crate::{Coupling, Error, Likelihood, Sample};

/// One of a model's methods that take a [`Sample`].
#[derive(Clone, Copy)]
pub(super) enum Method {
    Refresh,
    /// With the sum of the rows' own terms.
    TotalLogLikelihood(f64),
    /// Its result is 1 if the rows are coupled.
    Coupling,
}

/// The rows that such a method may go through.
#[derive(Clone, Copy)]
pub(super) enum Access<'a> {
    /// None: this is the driver.
    Denied,
    /// The task's own, with their predictors if the method needs them.
    Own(Option<Predict<'a>>),
}

/// A coupling of one row for each pool.
pub(super) struct PoolCoupling {
    pub(super) coupling: Box<dyn Coupling>,
    /// What each pool's response counts for, as in [`Sample::allow_pools`].
    pub(super) events: Vec<f64>,
}

pub(super) trait PortableTask: Task {
    fn encode_model(&self) -> Result<Vec<u8>>;

    /// Appends a response, as [`Loss::response`](crate::pass::Loss::response) gives it.
    fn encode_response(&self, response: &dyn Any, bytes: &mut Vec<u8>) -> Result<()>;

    /// The same model, with these totals as in [`Reweight::Totals`].
    fn with_totals<'s>(&'s self, totals: Option<&'s [f64]>) -> Box<dyn PortableTask + 's>;

    /// The same rows, and a model of their own from here on.
    fn fork(&self) -> Box<dyn PortableTask + '_>;

    /// Lends `user` the same model with the rows of a description, which were drawn from so many.
    fn lend_rows(&self, rows: Description, total: usize, user: &mut dyn FnMut(&dyn Task) -> Result<()>) -> Result<()>;

    /// Runs a method, whose statistics of the rows come from `partitions`.
    fn invoke(&self, method: Method, access: Access<'_>, partitions: &dyn Partitions) -> Result<Option<f64>>;

    /// Whether the model's coupling calls [`Sample::allow_pools`].
    fn allows_pools(&self) -> Result<bool>;

    /// The model's coupling of these pools, if it has one.
    fn couple(&self, pools: &[Pool]) -> Result<Option<PoolCoupling>>;
}

impl<M: Likelihood<Observation: Portable> + Portable> PortableTask for ModelData<'_, M> {
    fn encode_model(&self) -> Result<Vec<u8>> {
        wire::encode(&*self.model())
    }

    fn encode_response(&self, response: &dyn Any, bytes: &mut Vec<u8>) -> Result<()> {
        wire::append(response.downcast_ref::<M::Observation>().expect("a task has one type of response"), bytes)
    }

    fn with_totals<'s>(&'s self, totals: Option<&'s [f64]>) -> Box<dyn PortableTask + 's> {
        Box::new(self.sharing_model(totals.map(Reweight::Totals)))
    }

    fn fork(&self) -> Box<dyn PortableTask + '_> {
        Box::new(self.with_model(self.model()))
    }

    fn lend_rows(&self, rows: Description, total: usize, user: &mut dyn FnMut(&dyn Task) -> Result<()>) -> Result<()> {
        user(&ModelData::new(self.model(), &rows.into_sample(total)?.0))
    }

    fn invoke(&self, method: Method, access: Access<'_>, partitions: &dyn Partitions) -> Result<Option<f64>> {
        let model = self.model();
        let run = |sample: &Sample<'_, M::Observation>| {
            sample.lend_partitioned(partitions, |sample| match method {
                Method::Refresh => (model.refreshed(sample), None),
                Method::TotalLogLikelihood(sum) => (None, model.whole_log_likelihood(sum, sample)),
                Method::Coupling => (None, (!matches!(model.coupled(sample), Ok(None))).then_some(1.0)),
            })
        };
        let (refreshed, result) = match access {
            Access::Own(predict) => self.sample(predict, run),
            Access::Denied => Sample::lend(&|_, _| Err(needs_rows(model.properties().name)), run),
        }??;
        if let Some(model) = refreshed {
            self.replace_model(model);
        }
        Ok(result)
    }

    fn allows_pools(&self) -> Result<bool> {
        // Of no rows there may well be no coupling, so only the call counts.
        lend_pools(&[], |sample| drop(self.model().coupled(sample))).map(|((), events)| events.is_some())
    }

    fn couple(&self, pools: &[Pool]) -> Result<Option<PoolCoupling>> {
        let (coupling, events) = lend_pools(pools, |sample| self.model().coupled(sample))?;
        let Some(coupling) = coupling? else { return Ok(None) };
        let events = events.ok_or_else(|| needs_rows(self.properties().name))?;
        Ok(Some(PoolCoupling { coupling, events }))
    }
}

pub(super) fn needs_rows(model: &str) -> Error {
    Error::unsupported(format!(
        "the model {model} goes through all rows in one process, so it cannot be fitted on a cluster; a `refresh` can use \
         `Sample::compute` and `Sample::sum`, and a `coupling` must call `Sample::allow_pools`"
    ))
}

/// Lends `user` one row for each pool, which has the pool's response, weight and risk. Also returns each pool's events,
/// if `user` has allowed pools.
pub(super) fn lend_pools<Y: Portable, R>(
    pools: &[Pool],
    user: impl FnOnce(&Sample<'_, Y>) -> R,
) -> Result<(R, Option<Vec<f64>>)> {
    let responses: Vec<Y> = pools.iter().map(|pool| wire::decode(&pool.response)).collect::<Result<_>>()?;
    let visit: &Visit<'_, Y> = &|_, each| {
        pools.iter().zip(&responses).for_each(|(pool, y)| each(&[pool.predictor()], y, pool.weight, pool.cases));
        Ok(())
    };
    let total = |term: fn(&Pool) -> f64| pools.iter().map(term).sum::<f64>();
    let mean_predictor = total(|pool| pool.predictors) / total(|pool| pool.weight);
    let pooling = Pooling { mean_predictor, events: OnceCell::new() };
    let result = Sample::lend_pooled(visit, &pooling, user)?;
    Ok((result, pooling.events.get().cloned()))
}
