//! A model behind a trait object.
//!
//! This is the only generic code in the crate. It is compiled for every type of model, and some of it in both
//! precisions, so it holds nothing but the calls that need those types.

use std::any::Any;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use sgd_core::cluster::{Executor, Session};
use sgd_core::{
    Checkpoint, Combination, Criterion, CrossValidation, Dataset, Fit, Lambdas, Likelihood, Observer, Path, Penalty,
    Portable, Progress, ProgressiveLoss, RandomEffects, Report, Scalar, Sgd, Smooth, StandardErrors,
};
use sgd_data::{Design, Frame};
use sgd_models::Baseline;
use sgd_models::registry::{FindBaseline, Response, Visitor};

use crate::Rows;
use crate::error::{Error, Result};
use crate::options::{Bounds, SolverOptions};

/// Everything about a fit that is neither the model nor the rows.
pub(crate) struct Tuning<'a> {
    pub(crate) solver: &'a SolverOptions,
    pub(crate) standardize: bool,
    /// The bytes that rows may take.
    pub(crate) memory: usize,
    pub(crate) penalty: Option<Penalty>,
    pub(crate) bounds: Bounds,
    pub(crate) standard_errors: StandardErrors,
    pub(crate) panel: Panel,
    pub(crate) marginal: MarginalTerms,
    pub(crate) observers: Vec<Arc<dyn Observer>>,
}

/// What a panel adds to a fit, in terms of a design's columns and its rows' labels.
#[derive(Default)]
pub(crate) struct Panel {
    pub(crate) fixed_effects: Vec<(String, Range<usize>)>,
    pub(crate) instruments: Option<(Vec<usize>, Range<usize>)>,
    pub(crate) ways: Vec<Vec<u32>>,
    pub(crate) has_small_sample_factor: bool,
    pub(crate) skips_level_errors: bool,
}

impl Panel {
    pub(crate) fn of(design: &Design) -> Self {
        Self { fixed_effects: design.fixed_effects(), instruments: design.instruments(), ..Self::default() }
    }

    fn configure<M: Likelihood>(self, sgd: Sgd<M>) -> Sgd<M> {
        let sgd = sgd
            .cluster_ways(self.ways)
            .small_sample(self.has_small_sample_factor)
            .level_errors(!self.skips_level_errors);
        let sgd = self.fixed_effects.into_iter().fold(sgd, |sgd, (name, columns)| sgd.fixed_effect(name, columns));
        self.instruments.into_iter().fold(sgd, |sgd, (endogenous, excluded)| sgd.instruments(endogenous, excluded))
    }
}

/// The terms that a marginal likelihood has a say in, and the choices about it that the user made.
#[derive(Default)]
pub(crate) struct MarginalTerms {
    pub(crate) smooths: Vec<Smooth>,
    pub(crate) random: Vec<RandomEffects>,
    pub(crate) criterion: Option<Criterion>,
    pub(crate) nodes: Option<usize>,
}

impl MarginalTerms {
    fn configure<M: Likelihood>(self, sgd: Sgd<M>) -> Sgd<M> {
        let sgd = self.smooths.into_iter().fold(sgd, Sgd::smooth);
        let sgd = self.random.into_iter().fold(sgd, Sgd::random);
        self.nodes.into_iter().fold(self.criterion.into_iter().fold(sgd, Sgd::criterion), Sgd::quadrature)
    }
}

/// What a fit leaves, without the model's type.
pub(crate) struct Solution {
    pub(crate) report: Report,
    pub(crate) checkpoint: Option<Checkpoint>,
    pub(crate) baseline: Option<Baseline>,
    /// The fitted model as JSON, if it is not built in.
    pub(crate) definition: Option<String>,
    /// If there is one, the rest is of the lambda to predict with.
    pub(crate) path: Option<Path>,
}

/// A model with its tuning.
pub(crate) trait Estimator {
    fn fit(&self, rows: &Rows, design: &Design) -> Result<Solution>;
    fn path(&self, rows: &Rows, design: &Design, lambdas: &Lambdas, plan: Option<&CrossValidation>)
    -> Result<Solution>;
    /// Refuses what cannot be done on a cluster.
    fn check_for_cluster(&self, plan: Option<&CrossValidation>) -> Result<()>;
    /// A path if there are lambdas, and else a fit.
    fn solve_on(
        &self,
        executor: &dyn Executor,
        lambdas: Option<&Lambdas>,
        plan: Option<&CrossValidation>,
    ) -> Result<Solution>;
    fn begin(&self, first: &Frame, design: &Design) -> Result<Box<dyn OnePass>>;
    fn resume(&self, checkpoint: Checkpoint) -> Result<Box<dyn OnePass>>;
    /// Has a pass go on with this model, whose classes are the old ones at these indices and any new ones.
    fn regroup(&self, pass: &mut dyn OnePass, classes: &[usize]) -> Result<()>;
}

/// A one-pass fit in progress.
pub(crate) trait OnePass: Any + Send + Sync {
    /// A copy that goes on by itself.
    fn fork(&self) -> Box<dyn OnePass>;
    /// Whether it can take in new columns and classes.
    fn can_grow(&self) -> bool;
    fn progressive_loss(&self) -> Option<ProgressiveLoss>;
    fn widen(&mut self, columns: &[Combination], names: Vec<String>) -> Result<()>;
    fn update(&mut self, batch: &Frame, design: &Design) -> Result<()>;
    fn solution(&self) -> Result<Solution>;
}

/// Makes a model's response from the numbers that a design gives for a row.
pub(crate) type Respond<Y> = Arc<dyn Fn(&[f64]) -> Y + Send + Sync>;

/// What the front ends need of a model besides its likelihood.
pub(crate) struct Parts<M: Likelihood> {
    pub(crate) respond: Respond<M::Observation>,
    pub(crate) baseline: Option<FindBaseline<M>>,
    /// Writes a model that is not built in for its file.
    pub(crate) define: Option<fn(&M) -> Result<String>>,
}

impl Visitor for Tuning<'_> {
    type Output = Box<dyn Estimator>;

    fn visit_with<M>(self, model: M, baseline: Option<FindBaseline<M>>) -> Self::Output
    where
        M: Likelihood<Observation: Response> + Portable + 'static,
    {
        self.estimator_of(model, Parts { respond: Arc::new(Response::from_numbers), baseline, define: None })
    }
}

impl Tuning<'_> {
    pub(crate) fn estimator_of<M>(self, model: M, parts: Parts<M>) -> Box<dyn Estimator>
    where
        M: Likelihood<Observation: Portable> + Portable + 'static,
    {
        let mut sgd = self
            .solver
            .configure(self.panel.configure(Sgd::new(model)))
            .standardize(self.standardize)
            .keep_within(self.memory)
            .standard_errors(self.standard_errors)
            .observe(Observers(self.observers));
        sgd = self.marginal.configure(sgd);
        if let Some(penalty) = self.penalty {
            sgd = sgd.penalty(penalty);
        }
        for (term, bound) in self.bounds.lower {
            sgd = sgd.lower(term, bound);
        }
        for (term, bound) in self.bounds.upper {
            sgd = sgd.upper(term, bound);
        }
        Box::new(Typed { sgd, parts: Arc::new(parts), is_single: self.solver.is_single_precision() })
    }
}

struct Observers(Vec<Arc<dyn Observer>>);

impl Observer for Observers {
    fn observe(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        self.0.iter().try_for_each(|observer| observer.observe(progress))
    }

    fn wants_optimality(&self) -> bool {
        self.0.iter().any(|observer| observer.wants_optimality())
    }
}

struct Typed<M: Likelihood> {
    sgd: Sgd<M>,
    parts: Arc<Parts<M>>,
    /// Whether the rows are stored as `f32`.
    is_single: bool,
}

struct Pass<M: Likelihood, T> {
    stream: sgd_core::Stream<M, T>,
    parts: Arc<Parts<M>>,
}

pub(crate) fn dataset<'a, T: Scalar, Y: Send + Sync + 'a>(
    frame: &'a Frame,
    design: &'a Design,
    respond: &'a Respond<Y>,
) -> Result<Dataset<'a, T, Y>> {
    Ok(frame.dataset(design, &**respond)?)
}

/// For `map_err`: restates an error with the file's line in place of a row's number.
fn located(frame: &Frame) -> impl Fn(sgd_core::Error) -> Error {
    |error| frame.explain(error).into()
}

/// The largest lambda within a standard error of the best score or, without cross-validation, the smallest.
fn lambda_to_predict_with(path: &Path) -> Result<f64> {
    let smallest = path.points().iter().map(|point| point.lambda).reduce(f64::min).ok_or(Error::Interrupted)?;
    Ok(path.validation().map_or(smallest, |scores| scores.lambda_1se))
}

impl<M: Likelihood> Parts<M> {
    fn solution<T: Scalar>(&self, fit: &Fit<M, T>, baseline: Option<Baseline>) -> Result<Solution> {
        let definition = self.define.map(|define| define(fit.model())).transpose()?;
        let checkpoint = fit.checkpoint().cloned();
        Ok(Solution { report: fit.report().clone(), checkpoint, baseline, definition, path: None })
    }

    fn solution_on<T: Scalar>(
        &self,
        fit: &Fit<M, T>,
        data: &Dataset<'_, T, M::Observation>,
        rows: &Rows,
    ) -> Result<Solution> {
        let baseline = self.baseline.map(|find| fit.inspect(data, |sample| find(fit.model(), sample))?).transpose();
        self.solution(fit, baseline.map_err(|error| rows.explain(error))?)
    }
}

/// The methods of [`Estimator`] that depend on the precision.
impl<M: Likelihood + 'static> Typed<M> {
    fn fit_in<T: Scalar>(&self, rows: &Rows, design: &Design) -> Result<Solution> {
        let data = rows.dataset::<T, _>(design, &self.parts.respond)?;
        self.parts.solution_on(&self.sgd.fit(&data).map_err(|error| rows.explain(error))?, &data, rows)
    }

    fn path_in<T: Scalar>(
        &self,
        rows: &Rows,
        design: &Design,
        lambdas: &Lambdas,
        plan: Option<&CrossValidation>,
    ) -> Result<Solution> {
        let data = rows.dataset::<T, _>(design, &self.parts.respond)?;
        let path = match plan {
            Some(plan) => self.sgd.cross_validate(&data, lambdas, plan),
            None => self.sgd.path(&data, lambdas),
        };
        let path = path.map_err(|error| rows.explain(error))?;
        let chosen = self.parts.solution_on(&path.at(lambda_to_predict_with(&path)?)?, &data, rows)?;
        Ok(Solution { path: Some(path.path().clone()), ..chosen })
    }

    fn begin_in<T: Scalar>(&self, first: &Frame, design: &Design) -> Result<Box<dyn OnePass>> {
        let stream = self.sgd.stream::<T>(&dataset(first, design, &self.parts.respond)?).map_err(located(first))?;
        Ok(Box::new(Pass { stream, parts: Arc::clone(&self.parts) }))
    }

    fn resume_in<T: Scalar>(&self, checkpoint: Checkpoint) -> Result<Box<dyn OnePass>> {
        Ok(Box::new(Pass { stream: self.sgd.resume::<T>(checkpoint)?, parts: Arc::clone(&self.parts) }))
    }

    fn regroup_in<T: Scalar>(&self, pass: &mut dyn OnePass, classes: &[usize]) -> Result<()> {
        let pass: &mut Pass<M, T> = (pass as &mut dyn Any).downcast_mut().expect("a stream has one model");
        Ok(pass.stream.regroup(&self.sgd, classes)?)
    }
}

impl<M: Likelihood<Observation: Portable> + Portable + 'static> Estimator for Typed<M> {
    fn fit(&self, rows: &Rows, design: &Design) -> Result<Solution> {
        if self.is_single { self.fit_in::<f32>(rows, design) } else { self.fit_in::<f64>(rows, design) }
    }

    fn path(
        &self,
        rows: &Rows,
        design: &Design,
        lambdas: &Lambdas,
        plan: Option<&CrossValidation>,
    ) -> Result<Solution> {
        let path = if self.is_single { Self::path_in::<f32> } else { Self::path_in::<f64> };
        path(self, rows, design, lambdas, plan)
    }

    fn check_for_cluster(&self, plan: Option<&CrossValidation>) -> Result<()> {
        Ok(Session::check(&self.sgd, plan)?)
    }

    fn solve_on(
        &self,
        executor: &dyn Executor,
        lambdas: Option<&Lambdas>,
        plan: Option<&CrossValidation>,
    ) -> Result<Solution> {
        let session = Session::open(&self.sgd, executor, plan)?;
        let path = lambdas.map(|lambdas| session.path(lambdas, plan)).transpose()?;
        let fit = match &path {
            Some(path) => path.at(lambda_to_predict_with(path)?)?,
            None => session.fit()?,
        };
        let baseline =
            self.parts.baseline.map(|find| session.inspect(&fit, |sample| find(fit.model(), sample))?).transpose()?;
        Ok(Solution { path: path.map(|path| path.path().clone()), ..self.parts.solution(&fit, baseline)? })
    }

    fn begin(&self, first: &Frame, design: &Design) -> Result<Box<dyn OnePass>> {
        if self.is_single { self.begin_in::<f32>(first, design) } else { self.begin_in::<f64>(first, design) }
    }

    fn resume(&self, checkpoint: Checkpoint) -> Result<Box<dyn OnePass>> {
        if self.is_single { self.resume_in::<f32>(checkpoint) } else { self.resume_in::<f64>(checkpoint) }
    }

    fn regroup(&self, pass: &mut dyn OnePass, classes: &[usize]) -> Result<()> {
        if self.is_single { self.regroup_in::<f32>(pass, classes) } else { self.regroup_in::<f64>(pass, classes) }
    }
}

impl<M: Likelihood + 'static, T: Scalar> OnePass for Pass<M, T> {
    fn fork(&self) -> Box<dyn OnePass> {
        Box::new(Self { stream: self.stream.clone(), parts: Arc::clone(&self.parts) })
    }

    fn can_grow(&self) -> bool {
        self.stream.can_grow()
    }

    fn progressive_loss(&self) -> Option<ProgressiveLoss> {
        self.stream.progressive_loss()
    }

    fn widen(&mut self, columns: &[Combination], names: Vec<String>) -> Result<()> {
        Ok(self.stream.widen(columns, Some(names))?)
    }

    fn update(&mut self, batch: &Frame, design: &Design) -> Result<()> {
        self.stream.update(&dataset(batch, design, &self.parts.respond)?).map_err(located(batch))
    }

    fn solution(&self) -> Result<Solution> {
        self.parts.solution(&self.stream.fit()?, None)
    }
}
