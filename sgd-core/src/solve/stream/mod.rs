//! One pass over rows that arrive in batches.

mod checkpoint;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use checkpoint::Checkpoint;

use crate::infer::Evidence;
use crate::method::Route;
use crate::pass::{Consumed, ModelData, Selection, Shape};
use crate::solve::ascent::Stop;
use crate::solve::observer::Monitor;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::start::starting_point;
use crate::solve::stochastic::{Run, Tracking};
use crate::{Dataset, Ending, Error, Fit, Likelihood, Optimality, Order, Report, Scalar, StandardErrors};

/// A one-pass fit in progress, in O(p) memory. Any split into batches gives the same bits.
///
/// It comes from [`Sgd::stream`](crate::Sgd::stream) or [`Sgd::resume`](crate::Sgd::resume). For single rows of a fixed size, see
/// [`Online`](crate::Online).
pub struct Stream<M, T = f64> {
    model: Arc<M>,
    settings: Settings,
    state: Checkpoint,
    ending: Ending,
    precision: PhantomData<T>,
}

impl<M: Likelihood, T: Scalar> Stream<M, T> {
    pub(crate) fn begin(
        model: &Arc<M>,
        settings: &Settings,
        first: &Dataset<'_, T, M::Observation>,
    ) -> Result<Self, Error> {
        let settings =
            Settings { passes: Some(1), order: Order::Given, ..settings.clone() }.checked(first.columns())?;
        let task = ModelData::new(Arc::clone(model), first);
        let mut problem = Problem::new(&task, settings.coordinates())?;
        if settings.update.route != Route::Stochastic || !problem.dependence.allows_subsets() {
            return Err(Error::unsupported(
                "a stream is read once, so it needs a stochastic gradient method and a model whose rows are independent",
            ));
        }
        let errors = StandardErrors::choose(&problem, &settings, false)?;
        let theta = starting_point(&mut problem, &settings)?;
        let tracking = errors.as_ref().map_or(Tracking::Nothing, |kind| kind.tracking());
        let run = Run::new(&mut problem, &theta, settings.sample(), &settings, tracking)?;
        let mut state = Checkpoint::new(run, &problem, &settings, errors);
        state.run.rows_before = 0;
        let mut stream =
            Self { model: task.model(), settings, state, ending: Ending::PassesDone, precision: PhantomData };
        stream.update(first).map(|()| stream)
    }

    pub(crate) fn resume(model: &Arc<M>, settings: &Settings, state: Checkpoint) -> Result<Self, Error> {
        state.require_same(&model.properties(), settings.rate.name())?;
        let settings = Settings {
            update: state.run.update,
            penalty: state.penalty.clone(),
            standard_errors: StandardErrors::Auto,
            ..settings.clone()
        };
        let (columns, predictors) = (state.scaling.columns(), model.properties().predictors);
        let settings = settings.checked(columns)?;
        let is_named = state.names.as_ref().is_none_or(|names| names.len() == columns);
        if !(is_named
            && state.scaling.is_consistent()
            && state.run.is_consistent(&state.scaling, predictors, &*settings.rate))
        {
            return Err(Error::InvalidData("the checkpoint is damaged, or belongs to another model".into()));
        }
        Ok(Self { model: Arc::clone(model), settings, state, ending: Ending::PassesDone, precision: PhantomData })
    }

    /// Takes in a batch, in its given order. After an error the state is as it was before.
    pub fn update(&mut self, batch: &Dataset<'_, T, M::Observation>) -> Result<(), Error> {
        Error::require_length("a row of predictors", self.state.scaling.columns(), batch.columns())?;
        let task = ModelData::new(Arc::clone(&self.model), batch);
        let problem = Problem::with_scaling(&task, self.state.scaling.clone())?;
        let (mut run, penalty) = (self.state.run.clone(), self.settings.shrinkage(&problem, 1.0));
        let flow = run.visit(
            &problem,
            Selection::All,
            1.0,
            &*self.settings.rate,
            &penalty,
            &mut Monitor::new(&self.settings.observers),
        )?;
        run.rows_before += batch.rows() as u64;
        self.state.rows += (run.updates() - self.state.run.updates()) as usize;
        self.state.run = run;
        self.ending = if flow.is_break() { Ending::Cancelled } else { Ending::PassesDone };
        Ok(())
    }

    /// The estimate so far, with its standard errors and a checkpoint. The stream can go on after it.
    pub fn fit(&self) -> Result<Fit<M, T>, Error> {
        let Checkpoint { run, scaling, errors, rows, .. } = &self.state;
        let shape = Shape {
            rows: 0,
            columns: scaling.columns(),
            sparse_length: None,
            clustered: false,
            allows_intercept: true,
            precision: T::PRECISION,
            names: self.state.names.as_deref(),
            predictors: &[],
        };
        let task = Consumed { shape, properties: self.model.properties() };
        let mut problem = Problem::for_prediction(&task, scaling.clone());
        let theta = run.estimate(&self.settings.shrinkage(&problem, 1.0));
        let mut report = Report::new(&problem, &self.settings, &theta, self.ending.clone(), Optimality::Unknown, 1);
        (report.rows, report.method) = (*rows, self.state.method.clone());
        let outcome = Stop { theta, ending: self.ending.clone(), optimality: Optimality::Unknown }.into();
        let evidence = Evidence { outcome: &outcome, summary: None, run: Some(run), rows: *rows };
        report.add_uncertainty(errors.clone(), &evidence, &mut problem, &self.settings)?;
        Ok(Fit::new(Arc::clone(&self.model), report, Some(self.state.clone())))
    }
}

impl<M, T> fmt::Debug for Stream<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("method", &self.state.method)
            .field("rows", &self.state.rows)
            .finish_non_exhaustive()
    }
}
