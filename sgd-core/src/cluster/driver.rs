//! The task that the solvers see on the driver: its passes are jobs, and the rows that it shows are the sample's.

use std::sync::Arc;

use super::job::{About, Draw, Finding, Query};
use super::pooled::Pooled;
use super::pools::{Pool, PooledScores};
use super::portable::{Access, PoolCoupling, PortableTask};
use super::replay::{Invocation, Replay, Requester};
use super::rounds::Rounds;
use super::sample::Allowance;
use crate::Error;
use crate::Result;
use crate::model::Properties;
use crate::numerics::Matrix;
use crate::pass::sums::ClusterSums;
use crate::pass::{
    Answer, Band, Dependence, DrawnFold, Executor, Fetched, Flow, Predict, Question, Remote, Request, Reweight,
    Selection, Shape, Subset, Task, View, Window, Work, mismatch,
};

pub(super) struct Driver<'a> {
    rounds: &'a Rounds<'a>,
    /// The model with the sample, and those rows' identities.
    local: Box<dyn PortableTask + 'a>,
    identities: &'a [u64],
    is_pooled: bool,
    /// The weights of a fold or a replicate, with the sample's totals under them. `Err` for weights that no worker can draw.
    draw: Result<Option<(Draw, Vec<f64>)>, ()>,
}

fn only_sums() -> Error {
    Error::unsupported("this step needs the rows in one process, so it cannot run on a cluster")
}

impl<'a> Driver<'a> {
    pub(super) fn new(
        rounds: &'a Rounds<'a>,
        local: Box<dyn PortableTask + 'a>,
        identities: &'a [u64],
        is_pooled: bool,
    ) -> Self {
        Self { rounds, local, identities, is_pooled, draw: Ok(None) }
    }

    fn query<'q>(&self, about: About<'q>) -> Result<Query<'q>> {
        let draw = self.draw.as_ref().map_err(|()| only_sums())?.as_ref().map(|(draw, _)| *draw);
        Ok(Query { model: self.local.encode_model()?, draw, about })
    }

    fn ask(&self, about: About<'_>) -> Result<Finding> {
        self.rounds.ask(&self.query(about)?)
    }

    fn with_draw(&self, draw: Result<Option<Draw>, ()>) -> Box<dyn Task + '_> {
        let with_totals = |draw: Draw| Ok((draw, draw.totals(&*self.local, |row| self.identities[row]).map_err(drop)?));
        let draw = draw.and_then(|draw| draw.map(with_totals).transpose());
        Box::new(Driver { local: self.local.fork(), draw, ..*self })
    }

    /// Whether the sample can stand for a random selection of `count` rows.
    fn has_sample_of(&self, count: usize) -> bool {
        count.min(self.rounds.rows()) <= self.identities.len()
    }

    /// The sums over each set of rows with the same response, always in the same order. A view has an offset for each pool.
    pub(super) fn pools(&self, view: View<'_>, slots: &[usize]) -> Result<Vec<Pool>> {
        let Finding::Pools(pools) = self.ask(About::Pools(view, slots.to_vec()))? else { return Err(mismatch()) };
        self.rounds.name_pools(pools.0.keys().copied().collect());
        Ok(pools.0.into_values().collect())
    }

    /// The sums for the meat of a sandwich, over rows or over clusters.
    pub(super) fn pooled_scores(&self, view: View<'_>, scores: PooledScores) -> Result<(Matrix, ClusterSums)> {
        match self.ask(About::PooledScores(view, scores))? {
            Finding::PooledScores(rows, clusters) => Ok((rows, clusters)),
            _ => Err(mismatch()),
        }
    }

    /// Runs one of the model's methods, each of whose statistics is a job.
    fn invoke(&self, invocation: Invocation<'_>) -> Result<Option<f64>> {
        let run_job = |replay: Replay<'_>| match self.ask(About::Replay(replay))? {
            Finding::Replay(recording) => Ok(recording),
            _ => Err(mismatch()),
        };
        self.local.invoke(invocation.method(), Access::Denied, &Requester::new(invocation, &run_job))
    }
}

impl Executor for Driver<'_> {
    fn run(&self, request: &Request<'_>) -> Result<Answer> {
        let here = |rows| self.sample().run(&Request { rows, ..request.clone() });
        let keeps_rows = matches!(request.question, Question::Gather(_) | Question::Residuals(_));
        match request.rows {
            Subset::Listed(_) => Err(only_sums()),
            Subset::Leading(count) if request.view.offsets.is_empty() => here(Subset::Leading(count)),
            Subset::Leading(_) => Err(only_sums()),
            // Moments only condition the problem, so the sample's will do.
            Subset::Sample { .. } if matches!(request.question, Question::Moments(_)) => here(Subset::All),
            // A sum is only the better for more rows than were asked for.
            Subset::Sample { count, .. } if self.has_sample_of(count) && request.view.offsets.is_empty() => {
                here(if keeps_rows { Subset::Leading(count) } else { Subset::All })
            }
            _ => match self.ask(About::Pass(request.clone()))? {
                Finding::Pass(answer) => Ok(answer),
                _ => Err(mismatch()),
            },
        }
    }
}

impl Task for Driver<'_> {
    fn shape(&self) -> Shape<'_> {
        Shape { rows: self.rounds.rows(), ..self.local.shape() }
    }

    fn properties(&self) -> Properties {
        self.local.properties()
    }

    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()> {
        match selection {
            Selection::Leading(count) | Selection::Sample { count, .. } => {
                self.sample().visit(Selection::Leading(count), each)
            }
            _ => Err(only_sums()),
        }
    }

    fn check_parameters(&self) -> Result<()> {
        self.local.check_parameters()
    }

    fn dependence(&self) -> Result<Option<Arc<dyn Dependence + '_>>> {
        if !self.is_pooled {
            return Ok(None);
        }
        let pools = self.pools(View::without_columns(1), &[])?;
        let Some(PoolCoupling { coupling, events }) = self.local.couple(&pools)? else { return Ok(None) };
        Ok(Some(Arc::new(Pooled { coupling, events, driver: self })))
    }

    fn refresh_at(&self, view: View<'_>) -> Result<()> {
        self.invoke(Invocation::Refresh(Box::new(view))).map(drop)
    }

    fn refresh(&self, predict: Predict<'_>) -> Result<()> {
        self.sample().refresh(predict)
    }

    fn set_nuisance(&self, value: f64) -> bool {
        self.local.set_nuisance(value)
    }

    /// There is no log-likelihood if the model must go through the rows for its constants.
    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>> {
        match self.invoke(Invocation::TotalLogLikelihood(sum)) {
            Err(Error::Unsupported(_)) => Ok(None),
            other => other,
        }
    }

    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's> {
        self.with_draw(match factor {
            Reweight::Unchanged => Ok(None),
            Reweight::Random(kind, seed) => Ok(Some(Draw::Bootstrap(kind, seed))),
            Reweight::Only(_) | Reweight::Totals(_) => Err(()),
        })
    }

    fn subset<'s>(&'s self, _: Selection<'s>) -> Box<dyn Task + 's> {
        self.sample()
    }

    fn remote(&self) -> Option<&dyn Remote> {
        Some(self)
    }
}

impl Remote for Driver<'_> {
    /// Whatever is wrong with the request shows when it is asked.
    fn anticipate(&self, request: &Request<'_>) {
        drop(self.query(About::Pass(request.clone())).and_then(|query| self.rounds.anticipate(&query)));
    }

    fn sample(&self) -> Box<dyn Task + '_> {
        self.local.with_totals(self.draw.iter().flatten().next().map(|(_, totals)| &totals[..]))
    }

    fn fetch(&self, view: View<'_>, band: &Band, expected: f64, user: Fetched<'_>) -> Result<()> {
        let most = self.identities.len();
        let allowance = Allowance { share: (most as f64 / expected).max(f64::MIN_POSITIVE), most };
        let query = self.query(About::Band(view, band.clone(), allowance))?;
        let Finding::Rows(rows) = self.rounds.ask(&query)? else { return Err(mismatch()) };
        self.rounds.forget(&query)?;
        let Some((rows, is_all)) = rows.standing_for_all() else { return Ok(()) };
        self.local.lend_rows(rows, self.rounds.rows(), &mut |task| user(task, is_all))
    }

    fn together(&self, works: Vec<Work<'_>>) -> Result<()> {
        self.rounds.together(works)
    }

    fn fold(&self, fold: DrawnFold) -> Box<dyn Task + '_> {
        self.with_draw(Ok(Some(Draw::Fold(fold))))
    }
}
