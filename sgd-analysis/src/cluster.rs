//! Fits, paths, effects and checks on rows that an engine keeps in its workers.
//!
//! The driver makes a [`Plan`], by whose recipe each worker [`pack`]s its rows into parcels. Then each job has every
//! parcel [`answer`] a request, and the engine [`merge`]s the replies.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{self, Failure, Stamp};
use sgd_core::cluster::{Executor, Partition};
use sgd_core::{CrossValidation, Likelihood, Observer, Portable, Scalar, StandardErrors};
use sgd_data::after::Passes;
pub use sgd_data::cluster::{Bytes, pack};
use sgd_data::cluster::{Census, Outline, Parcel, decode_design, encode_design};
use sgd_data::{Design, Input, Request};
use sgd_models::registry::{FindBaseline, Response, Visitor};

use crate::analysis::{Analysis, History};
use crate::error::{Error, Result};
use crate::estimator::{Respond, Tuning};
use crate::options::{FitOptions, ModelOptions, Options, PathOptions, PlotKind, SolverOptions};
use crate::saved::Saved;
use crate::trace::Trace;
use crate::{Finding, ModelFile, Question};

/// Runs one job: takes a request to every parcel, and returns the merged reply.
pub type Engine<'a> = &'a (dyn Fn(Vec<u8>) -> Result<Vec<u8>> + Sync);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Task {
    Fit(Box<FitOptions>),
    Path(Box<PathOptions>),
}

impl Task {
    fn parts(&self) -> (&ModelOptions, &SolverOptions) {
        match self {
            Self::Fit(options) => (&options.model, &options.solver),
            Self::Path(options) => (&options.model, &options.solver),
        }
    }

    /// `labels` is the number of folds, if a column gives them.
    fn validation(&self, labels: usize) -> Option<CrossValidation> {
        if let Self::Path(options) = self { options.validation_by_count(labels) } else { None }
    }
}

/// A fit or a path that has been checked, and has not yet started any job.
#[derive(Debug)]
pub struct Plan {
    task: Task,
    outline: Outline,
}

impl Plan {
    /// `columns` is the table without its rows.
    pub fn for_fit(mut options: FitOptions, columns: Input) -> Result<Self> {
        options.check()?;
        options.solver.is_on_cluster = true;
        let request = options.request()?;
        let standard_errors = options.inference.standard_errors(options.is_clustered());
        Self::of_task(Task::Fit(Box::new(options)), &request, standard_errors, columns)
    }

    /// `columns` is the table without its rows.
    pub fn for_path(mut options: PathOptions, columns: Input) -> Result<Self> {
        options.check()?;
        options.solver.is_on_cluster = true;
        let request = options.request()?;
        Self::of_task(Task::Path(Box::new(options)), &request, StandardErrors::Auto, columns)
    }

    /// A plan from [names and values](Options::from_pairs) as the command takes them. With a `plot`, the result is made
    /// ready for that kind, or for its own.
    pub fn new(
        pairs: Vec<(String, String)>,
        is_path: bool,
        plot: Option<Option<PlotKind>>,
        columns: Input,
    ) -> Result<Self> {
        if is_path {
            let options = PathOptions::from_pairs(pairs)?;
            options.check_plot(plot.flatten())?;
            return Self::for_path(options, columns);
        }
        let mut options = FitOptions::from_pairs(pairs)?;
        if let Some(kind) = plot {
            options.prepare_plot(kind)?;
        }
        Self::for_fit(options, columns)
    }

    fn of_task(task: Task, request: &Request, standard_errors: StandardErrors, columns: Input) -> Result<Self> {
        let (model, solver) = task.parts();
        let outline = Outline::new(
            columns.single_precision(solver.is_single_precision()),
            request,
            matches!(task, Task::Fit(_)),
        )?;
        // Penalty factors and bounds may name levels, which are not yet known.
        let (penalty, bounds, panel, marginal, observers) = Default::default();
        let tuning = Tuning {
            solver,
            standardize: true,
            memory: usize::MAX,
            penalty,
            bounds,
            standard_errors,
            panel,
            marginal,
            observers,
        };
        model.specification(outline.design())?.estimator(tuning)?.check_for_cluster(task.validation(2).as_ref())?;
        Ok(Self { task, outline })
    }

    /// The columns that workers need, as the formula spells them.
    pub fn columns(&self) -> Vec<String> {
        self.outline.columns()
    }

    /// For [`pack`].
    pub fn recipe(&self) -> Vec<u8> {
        self.outline.recipe()
    }

    /// Learns the design, and fits. The observer sees the progress, and may cancel.
    pub fn run(&self, engine: Engine<'_>, observer: Option<Arc<dyn Observer>>) -> Result<Analysis> {
        let began = Instant::now();
        let census = self.outline.census(|request| send(engine, &Order::Census(request)))?;
        let (reading, design) = (began.elapsed(), &census.design);
        let (mut tuning, lambdas, trace) = match &self.task {
            Task::Fit(options) => (options.tuning(design)?, None, options.keeps_trace.then(Trace::default)),
            Task::Path(options) => (options.tuning(design)?, Some(options.lambdas()), None),
        };
        tuning.panel.ways.clone_from(&census.ways);
        tuning.observers.extend(trace.iter().map(|trace| Arc::new(trace.clone()) as Arc<dyn Observer>).chain(observer));
        let (specification, plan) =
            (self.task.parts().0.specification(design)?, self.task.validation(census.groups.len()));
        let executor = Parcels { engine, setup: self.setup(&census)?, stamp: census.stamp };
        let solution = specification.estimator(tuning)?.solve_on(&executor, lambdas.as_ref(), plan.as_ref())?;

        let history = History {
            dropped: census.dropped,
            gaps: census.gaps,
            notes: census.notes,
            reading,
            fitting: began.elapsed() - reading,
        };
        let file = specification.model_file(census.design, solution);
        Ok(match &self.task {
            Task::Fit(options) => Analysis::of_fit(file, options, history, trace),
            Task::Path(options) => Analysis::of_path(file, options, history),
        })
    }

    fn setup(&self, census: &Census) -> Result<Vec<u8>> {
        Ok(wire::seal(&Setup {
            task: self.task.clone(),
            design: encode_design(&census.design)?,
            groups: census.groups.clone(),
        }))
    }
}

/// A question about a model that has been checked, and has not yet started any job.
#[derive(Debug)]
pub struct Inquiry {
    question: Question,
    outline: Outline,
}

impl Inquiry {
    /// `columns` is the table without its rows.
    pub fn new(question: Question, file: &ModelFile, columns: Input) -> Result<Self> {
        let saved = question.open(MODEL, file)?;
        let reading = question.reading(&saved, &saved.subject()?, true)?;
        Ok(Self { outline: Outline::after_fit(columns, &saved.design, &reading)?, question })
    }

    /// The columns that workers need.
    pub fn columns(&self) -> Vec<String> {
        self.outline.columns()
    }

    /// For [`pack`].
    pub fn recipe(&self) -> Vec<u8> {
        self.outline.recipe()
    }

    /// Answers the question. The file is the one that it was made for.
    pub fn run(&self, file: &ModelFile, engine: Engine<'_>) -> Result<Finding> {
        let (saved, mut model) = (self.question.open(MODEL, file)?, Vec::new());
        // Workers have no use for a baseline hazard, a path or a checkpoint.
        let mut family = saved.family.clone();
        family.baseline = None;
        ModelFile::new(family, file.design.clone(), saved.report.clone().into_owned()).write(&mut model)?;
        let job = |request: &[u8]| {
            send(engine, &Order::Question { model: &model, request })
                .map_err(|error| sgd_data::Error::Data(error.to_string()))
        };
        self.question.answer_by(&saved, &saved.subject()?, &Passes::on_cluster(&self.outline, &job)?, None)
    }
}

/// What messages call a model that came from no file.
const MODEL: &str = "the model";

/// What a worker needs to make the model's rows from a parcel.
#[derive(Serialize, Deserialize)]
struct Setup {
    task: Task,
    design: Vec<u8>,
    groups: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
enum Order<'a> {
    Census(&'a [u8]),
    Fit { setup: &'a [u8], request: &'a [u8] },
    Question { model: &'a [u8], request: &'a [u8] },
}

/// The last byte of a reply says how to merge it. A refusal merges either way.
const CENSUS: u8 = 0;
const FIT: u8 = 1;
const QUESTION: u8 = 2;

fn tagged(mut reply: Vec<u8>, tag: u8) -> Vec<u8> {
    reply.extend((!reply.is_empty()).then_some(tag));
    reply
}

fn send(engine: Engine<'_>, order: &Order<'_>) -> Result<Vec<u8>> {
    let mut reply = engine(wire::seal(order))?;
    reply.pop();
    Ok(reply)
}

struct Parcels<'a> {
    engine: Engine<'a>,
    setup: Vec<u8>,
    stamp: Stamp,
}

impl Executor for Parcels<'_> {
    fn rows(&self) -> usize {
        self.stamp.rows
    }

    fn run(&self, request: &[u8]) -> std::result::Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(send(self.engine, &Order::Fit { setup: &self.setup, request })?)
    }

    fn stamp(&self) -> Option<Stamp> {
        Some(self.stamp)
    }
}

/// A parcel's reply to a request. Whatever is wrong with either is told in it.
pub fn answer(request: &[u8], parcel: Bytes) -> Vec<u8> {
    let reply = || -> std::result::Result<_, Failure> {
        let (order, parcel) = (wire::unseal(request)?, Parcel::open(parcel)?);
        let failure = |error: Error| parcel.failure(sgd_data::Error::Data(error.to_string()));
        Ok(match order {
            Order::Census(request) => tagged(parcel.answer(request), CENSUS),
            Order::Fit { .. } if parcel.frame.rows() == 0 => Vec::new(),
            Order::Fit { setup, request } => tagged(answer_for_fit(setup, request, &parcel).map_err(failure)?, FIT),
            Order::Question { model, request } => {
                tagged(answer_question(model, request, &parcel).map_err(failure)?, QUESTION)
            }
        })
    };
    reply().unwrap_or_else(|failure| tagged(wire::refusal(failure), CENSUS))
}

/// The reply of several parcels, from theirs or from merges of them. That of none is empty.
pub fn merge(replies: &[&[u8]]) -> Vec<u8> {
    let parts = || replies.iter().filter_map(|reply| reply.split_last());
    match parts().map(|(&tag, _)| tag).max() {
        Some(FIT) => tagged(sgd_core::cluster::merge(parts().map(|(_, reply)| reply)), FIT),
        Some(QUESTION) => tagged(sgd_data::after::merge(parts().map(|(_, reply)| reply)), QUESTION),
        _ => tagged(sgd_data::cluster::merge(parts().map(|(_, reply)| reply)), CENSUS),
    }
}

fn answer_question(model: &[u8], request: &[u8], parcel: &Parcel) -> Result<Vec<u8>> {
    let file = ModelFile::read(MODEL, model)?;
    Ok(Saved::open(MODEL, &file, None, false)?.subject()?.answer(request, parcel))
}

fn answer_for_fit(setup: &[u8], request: &[u8], parcel: &Parcel) -> Result<Vec<u8>> {
    let setup: Setup = wire::unseal(setup)?;
    let design = decode_design(&setup.design)?;
    let groups = parcel.groups(&setup.groups)?;
    let (model, solver) = setup.task.parts();
    let is_single = solver.is_single_precision();
    model.specification(&design)?.answer(Answering { request, parcel, design: &design, groups, is_single })
}

/// Learns the model's type. Its values come with the request.
pub(crate) struct Answering<'a> {
    request: &'a [u8],
    parcel: &'a Parcel,
    design: &'a Design,
    groups: Option<Vec<u32>>,
    is_single: bool,
}

impl Visitor for Answering<'_> {
    type Output = Result<Vec<u8>>;

    fn visit_with<M>(self, _: M, _: Option<FindBaseline<M>>) -> Self::Output
    where
        M: Likelihood<Observation: Response> + Portable + 'static,
    {
        self.answer::<M>(&(Arc::new(Response::from_numbers) as Respond<_>))
    }
}

impl Answering<'_> {
    pub(crate) fn answer<M>(self, respond: &Respond<M::Observation>) -> Result<Vec<u8>>
    where
        M: Likelihood<Observation: Portable> + Portable,
    {
        if self.is_single { self.answer_in::<M, f32>(respond) } else { self.answer_in::<M, f64>(respond) }
    }

    fn answer_in<M, T: Scalar>(self, respond: &Respond<M::Observation>) -> Result<Vec<u8>>
    where
        M: Likelihood<Observation: Portable> + Portable,
    {
        let Parcel { frame, place, stamp, .. } = self.parcel;
        let mut rows = crate::estimator::dataset::<T, _>(frame, self.design, respond)?;
        if let Some(groups) = self.groups {
            rows = rows.with_clusters(groups)?;
        }
        let partition = Partition::<M, T>::piece(place.0, place.1, *stamp, rows);
        Ok(partition.answer_explaining(self.request, &|error| self.parcel.failure(frame.explain(error))))
    }
}
