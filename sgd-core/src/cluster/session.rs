//! A fit from its first job to its last.

use std::fmt;
use std::sync::Arc;

use super::driver::Driver;
use super::job::{About, Finding, Query};
use super::portable::{Access, Method, PortableTask, lend_pools, needs_rows};
use super::replay::{NoPartitions, Replay};
use super::rounds::Rounds;
use super::sample::{self, Description};
use super::{Executor, Portable};
use crate::Result;
use crate::fit::plan::{Plan, Wishes};
use crate::fit::{batch, path};
use crate::model::Properties;
use crate::pass::sums::{Fingerprint, Responses, Saturated};
use crate::pass::{Askable, ModelData, Selection, View, mismatch};
use crate::{CrossValidation, Dataset, Error, Fit, Lambdas, Likelihood, PathFit, Sample, Sgd};

/// The fewest rows that a sample may be asked to have. By chance it has a few more or less, and never none.
const LEAST_SAMPLE: usize = 64;

/// A model, and what the first job found out about its rows.
#[doc(hidden)]
pub struct Session<'a, M: Likelihood> {
    sgd: &'a Sgd<M>,
    rounds: Rounds<'a>,
    sample: Dataset<'static, f64, M::Observation>,
    identities: Vec<u64>,
    is_pooled: bool,
}

impl<'a, M: Likelihood<Observation: Portable> + Portable> Session<'a, M> {
    /// Refuses what cannot be done on a cluster.
    pub fn check(sgd: &Sgd<M>, plan: Option<&CrossValidation>) -> Result<()> {
        check(&ModelData::new(sgd.model(), &Dataset::<f64, _>::empty()), sgd.wishes(), plan).map(drop)
    }

    /// Runs [`check`](Self::check), and then the first job.
    pub fn open(sgd: &'a Sgd<M>, executor: &'a dyn Executor, plan: Option<&CrossValidation>) -> Result<Self> {
        let (rounds, no_rows) = (Rounds::new(executor), Dataset::<f64, _>::empty());
        let task = ModelData::new(sgd.model(), &no_rows);
        let is_pooled = check(&task, sgd.wishes(), plan)?;
        let description = describe(&rounds, &task, sgd.wishes().keeping.rows.unwrap_or(sample::ROWS), is_pooled)?;
        let (sample, identities) = description.into_sample(rounds.rows())?;
        Ok(Self { sgd, rounds, sample, identities, is_pooled })
    }

    /// The result of some work on the rows, and the model after that work.
    fn drive<R>(&self, model: Arc<M>, work: impl FnOnce(&Driver<'_>) -> Result<R>) -> Result<(R, Arc<M>)> {
        let local = ModelData::new(model, &self.sample);
        let result = work(&Driver::new(&self.rounds, local.with_totals(None), &self.identities, self.is_pooled))?;
        Ok((result, local.model()))
    }

    /// As [`Sgd::fit`].
    pub fn fit(&self) -> Result<Fit<M>> {
        let plan = Plan::new(self.sgd.wishes(), self.sample.columns())?;
        let ((report, _), model) = self.drive(self.sgd.model(), |task| batch::fit(task, &plan))?;
        Ok(Fit::new(model, report, None))
    }

    /// As [`Sgd::path`], or with a plan [`Sgd::cross_validate`].
    pub fn path(&self, lambdas: &Lambdas, plan: Option<&CrossValidation>) -> Result<PathFit<M>> {
        let (path, model) = self.drive(self.sgd.model(), |task| match plan {
            Some(plan) => plan.run(task, self.sgd.wishes(), lambdas),
            None => path::fit(task, &Plan::for_path(self.sgd.wishes(), self.sample.columns())?, lambdas),
        })?;
        Ok(PathFit::new(model, path))
    }

    /// As [`Fit::inspect`], with one row for each distinct response.
    pub fn inspect<R>(&self, fit: &Fit<M>, user: impl FnOnce(&Sample<'_, M::Observation>) -> R) -> Result<R> {
        let view = fit.first_predictor(self.sample.sparse_length.is_some(), 1);
        lend_pools(&self.drive(self.sgd.model(), |task| task.pools(view, &[]))?.0, user).map(|(result, _)| result)
    }
}

impl<M: Likelihood> fmt::Debug for Session<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("rows", &self.rounds.rows()).finish_non_exhaustive()
    }
}

/// Refuses what cannot be done on a cluster. Returns whether the rows are coupled, and so will be pooled.
fn check(task: &dyn PortableTask, wishes: &Wishes, plan: Option<&CrossValidation>) -> Result<bool> {
    wishes.check_for_cluster()?;
    let rows = wishes.keeping.rows.unwrap_or(sample::ROWS);
    Error::require(rows >= LEAST_SAMPLE, "the number of rows to keep", rows as f64, "at least 64 on a cluster")?;
    plan.map_or(Ok(()), CrossValidation::check_for_cluster)?;
    task.check_parameters()?;
    task.encode_model()?;
    if task.properties().refreshes {
        task.fork().invoke(Method::Refresh, Access::Denied, &NoPartitions)?;
    }
    if task.allows_pools()? {
        return Ok(true);
    }
    match task.invoke(Method::Coupling, Access::Denied, &NoPartitions) {
        Ok(None) => Ok(false),
        _ => Err(needs_rows(task.properties().name)),
    }
}

/// The first job. It also has every sum that a fit needs of the responses alone.
fn describe(rounds: &Rounds<'_>, task: &dyn PortableTask, most: usize, is_pooled: bool) -> Result<Description> {
    if rounds.rows() == 0 {
        return Err(Error::NoRows);
    }
    let (model, properties): (_, Properties) = (task.encode_model()?, task.properties());
    let query = |about| Query { model: model.clone(), draw: None, about };
    let view = || View::without_columns(properties.predictors);
    let responses = query(About::Pass(Responses::of(&properties).request(view(), Selection::All)));
    let others = [
        About::Pass(Fingerprint::of(&properties).request(view(), Selection::All)),
        About::Replay(Replay::for_constants()),
        if is_pooled {
            About::Pools(view(), Vec::new())
        } else {
            About::Pass(Saturated.request(view(), Selection::All))
        },
    ];
    others.into_iter().try_for_each(|about| rounds.anticipate(&query(about)))?;
    let rows = query(About::Rows(most));
    rounds.anticipate(&rows)?;
    rounds.ask(&responses)?;
    let Finding::Rows(description) = rounds.ask(&rows)? else { return Err(mismatch()) };
    rounds.forget(&rows).map(|()| description)
}
