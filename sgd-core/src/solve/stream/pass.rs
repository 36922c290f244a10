//! One pass in progress, without the model's type.

use std::ops::ControlFlow;

use super::Checkpoint;
use crate::error::Result;
use crate::infer::{Evidence, Separated};
use crate::method::{Block, Method, Route};
use crate::pass::{Consumed, Selection, Shape, Task};
use crate::report::warnings::about_outcome;
use crate::solve::ascent::Stop;
use crate::solve::block::{self, BlockFit, Lender};
use crate::solve::observer::Monitor;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::start::starting_point;
use crate::solve::stochastic::{Run, Tracking};
use crate::{Combination, Ending, Error, Optimality, Report, StandardErrors};

/// The rows that the block method keeps when it only measures a named one, which is much further off than it.
const MEASURING_ROWS: usize = 4096;

#[derive(Clone)]
pub(super) struct OnePass {
    settings: Settings,
    pub(super) state: Checkpoint,
    is_cancelled: bool,
}

/// The checked settings for a task, with AI-SGD in place of the block method where that cannot be used.
pub(crate) fn choose_method(task: &dyn Task, model: &dyn Lender, settings: &Settings) -> Result<Settings> {
    let mut settings = settings.checked(task.shape().columns)?;
    if settings.update.route == Route::Block {
        task.check_parameters()?;
        block::objection(task, model)?.map_or(Ok(()), |reason| settings.fall_back(reason))?;
    }
    Ok(settings)
}

impl OnePass {
    /// Settles the method from the first rows, without taking them in.
    pub(super) fn begin(first: &dyn Task, model: &dyn Lender, settings: Settings) -> Result<Self> {
        let mut problem = Problem::new(first, settings.coordinates())?;
        if !matches!(settings.update.route, Route::Stochastic | Route::Block) || !problem.dependence.allows_subsets() {
            return Err(Error::unsupported(
                "a stream is read once, so it needs the block or a stochastic gradient method, and a model whose rows are \
                 independent",
            ));
        }
        let errors = StandardErrors::choose(&problem, &settings, false)?;
        if settings.update.route == Route::Block {
            // It finds a flipped score.
            let start = Some(vec![0.0; problem.names().len()]);
            starting_point(&mut problem, &Settings { start, ..settings.clone() })?;
            let mut state = Checkpoint::new(&problem.properties, &settings, errors);
            state.method = Block.name().into();
            state.block = Some(BlockFit::new(first, model, &settings)?);
            return Ok(Self { settings, state, is_cancelled: false });
        }
        let theta = starting_point(&mut problem, &settings)?;
        let tracking = errors.as_ref().map_or(Tracking::Nothing, |kind| kind.tracking());
        let run = Run::new(&mut problem, &theta, settings.sample(), &settings, tracking)?;
        let mut state = Checkpoint::of_run(run, &problem, &settings, errors);
        state.run.iter_mut().for_each(|run| run.rows_before = 0);
        if settings.standard_errors != StandardErrors::None && block::objection(first, model)?.is_none() {
            state.block = Some(
                BlockFit::new(first, model, &Settings { keep: None, ..settings.clone() })?
                    .keeping_at_most(MEASURING_ROWS),
            );
        }
        Ok(Self { settings, state, is_cancelled: false })
    }

    pub(super) fn resume(model: &dyn Lender, settings: &Settings, mut state: Checkpoint) -> Result<Self> {
        let properties = model.properties();
        state.require_same(&properties, settings.rate.name())?;
        let is_restored = state.block.iter_mut().all(|block| block.restore(model));
        let columns = match (&state.run, &state.scaling, &state.block) {
            (None, None, Some(block)) => Some(block.columns()),
            (Some(run), Some(scaling), block) => Some(scaling.columns()).filter(|&columns| {
                state.names.as_ref().is_none_or(|names| names.len() == columns)
                    && block.as_ref().is_none_or(|block| block.columns() == columns)
                    && scaling.is_consistent()
                    && run.is_consistent(scaling, properties.predictors, &*settings.rate)
            }),
            _ => None,
        };
        let columns = columns
            .filter(|_| is_restored)
            .ok_or_else(|| Error::InvalidData("the checkpoint is damaged, or belongs to another model".into()))?;
        let settings = Settings {
            update: state.run.as_ref().map_or(Block.update(), |run| run.update),
            penalty: state.penalty.clone(),
            standard_errors: StandardErrors::Auto,
            half_life: None,
            passes: None,
            ..settings.clone()
        };
        Ok(Self { settings: settings.checked(columns)?, state, is_cancelled: false })
    }

    fn columns(&self) -> usize {
        let Checkpoint { scaling, block, .. } = &self.state;
        scaling.as_ref().map(|scaling| scaling.columns()).or(block.as_ref().map(BlockFit::columns)).unwrap_or(0)
    }

    /// Gives each new column the factor of the old one that it comes from.
    pub(super) fn widen_penalty(&mut self, columns: &[Combination]) {
        if let Some(factors) = self.state.penalty.as_mut().and_then(|penalty| penalty.factors.as_mut()) {
            *factors = columns.iter().map(|column| column.source().map_or(1.0, |old| factors[old])).collect();
        }
        self.settings.penalty.clone_from(&self.state.penalty);
    }

    /// Takes in a batch in its given order. After an error or a cancellation, the state is as it was before.
    pub(super) fn update(&mut self, batch: &dyn Task, model: &dyn Lender) -> Result<()> {
        self.check(batch)?;
        let flow = match (self.advanced_run(batch, Selection::All)?, &mut self.state.block) {
            (Some((run, ControlFlow::Continue(()))), _) => {
                self.adopt(run, (batch, Selection::All), model);
                ControlFlow::Continue(())
            }
            (None, Some(block)) => {
                let flow = block.take_in_whole(batch, model, &self.settings)?;
                self.state.rows = block.rows();
                flow
            }
            _ => ControlFlow::Break(()),
        };
        self.is_cancelled = flow.is_break();
        Ok(())
    }

    /// Finds whatever would make a row of a batch be refused.
    pub(super) fn check(&self, batch: &dyn Task) -> Result<()> {
        Error::require_length("a row of predictors", self.columns(), batch.shape().columns)?;
        if self.state.block.is_some() { BlockFit::check(batch) } else { Ok(()) }
    }

    /// Takes in the first rows. There is no earlier state to go back to, so a cancelled pass keeps those that it has seen.
    pub(super) fn take_in_first(&mut self, (task, rows): (&dyn Task, Selection<'_>), model: &dyn Lender) -> Result<()> {
        if let Some((run, flow)) = self.advanced_run(task, rows)? {
            self.is_cancelled = flow.is_break();
            self.state.block.take_if(|_| flow.is_break());
            self.adopt(run, (task, rows), model);
        } else if let Some(block) = &mut self.state.block {
            self.is_cancelled = block.take_in((task, rows), model, &self.settings)?.is_break();
            self.state.rows = block.rows();
        }
        Ok(())
    }

    /// A copy of a named method's run that has visited these rows, and whether it was cancelled on the way.
    fn advanced_run(&self, task: &dyn Task, rows: Selection<'_>) -> Result<Option<(Run, ControlFlow<()>)>> {
        let Checkpoint { run: Some(run), scaling: Some(scaling), .. } = &self.state else { return Ok(None) };
        let problem = Problem::with_scaling(task, scaling.clone())?;
        let (mut run, penalty) = (run.clone(), self.settings.shrinkage(&problem, 1.0));
        let mut monitor = Monitor::new(&self.settings.observers);
        let flow = run.visit(&problem, rows, 1.0, &*self.settings.rate, &penalty, &mut monitor)?;
        run.rows_before += task.shape().rows as u64;
        Ok(Some((run, flow)))
    }

    /// Goes on from an [advanced run](Self::advanced_run), and shows its rows to the block method that measures it.
    fn adopt(&mut self, run: Run, rows: (&dyn Task, Selection<'_>), model: &dyn Lender) {
        self.state.rows += (run.updates() - self.state.run.as_ref().map_or(0, Run::updates)) as usize;
        self.state.run = Some(run);
        // A measure that fails is given up, and the fit then says that it was not measured.
        let silent = self.settings.exact(true);
        self.state.block.take_if(|block| block.take_in(rows, model, &silent).is_err());
    }

    /// The results so far, and the state to save.
    pub(super) fn results(&self, model: &mut dyn Lender) -> Result<(Report, Checkpoint)> {
        let Checkpoint { block, errors, .. } = &self.state;
        let saved = block.as_ref().map(|block| block.to_save(&mut *model.fork(), &self.settings)).transpose()?;
        let mut report = match block {
            Some(block) if self.state.is_block() => block.report(model, &self.settings, errors)?,
            _ => self.report_run(model)?,
        };
        if self.is_cancelled {
            report.ending = Ending::Cancelled;
        }
        Ok((report, self.state.with_block(saved)))
    }

    fn report_run(&self, model: &dyn Lender) -> Result<Report> {
        let Checkpoint { run: Some(run), scaling: Some(scaling), errors, rows, block, .. } = &self.state else {
            return Err(Error::NoRows);
        };
        let shape = Shape {
            rows: 0,
            columns: scaling.columns(),
            sparse_length: None,
            factors: &[],
            clustered: false,
            allows_intercept: true,
            precision: f64::EPSILON,
            names: self.state.names.as_deref(),
            predictors: &[],
        };
        let task = Consumed { shape, properties: model.properties() };
        let mut problem = Problem::for_prediction(&task, scaling.clone());
        let theta = run.estimate(&self.settings.shrinkage(&problem, 1.0));
        let judge = |block: &BlockFit| block.judge((&theta, scaling), &mut *model.fork(), &self.settings).ok();
        let unmeasured = || Stop { theta: theta.clone(), ending: Ending::PassesDone, optimality: Optimality::Unknown };
        let mut outcome = block.as_ref().and_then(judge).unwrap_or_else(|| unmeasured().into());
        if self.is_cancelled {
            outcome.ending = Ending::Cancelled;
        }
        let mut report = Report::new(&problem, &self.settings, &theta, outcome.ending.clone(), outcome.optimality, 1);
        report.record_runaway(&problem, &outcome);
        report.warnings.extend(about_outcome(&outcome, &self.settings));
        report.rows = *rows;
        report.method.clone_from(&self.state.method);
        let evidence =
            Evidence { outcome: &outcome, summary: None, run: Some(run), rows: *rows, separated: Separated::default() };
        report.add_uncertainty(errors.clone(), &evidence, &mut problem, &self.settings).map(|()| report)
    }
}

/// Fits a whole task by the block method. Errors that need a second pass, like clustered ones, get it.
pub(crate) fn fit_by_blocks(
    task: &dyn Task,
    model: &mut dyn Lender,
    settings: &Settings,
) -> Result<(Report, Option<Checkpoint>)> {
    let needs_second_pass = task.shape().clustered || settings.standard_errors == StandardErrors::Hc3;
    let standard_errors = if needs_second_pass { StandardErrors::None } else { settings.standard_errors };
    let mut pass = OnePass::begin(task, model, Settings { standard_errors, ..settings.clone() })?;
    pass.take_in_first((task, settings.visit(0, task.shape().rows)), model)?;
    let (report, checkpoint) = pass.results(model)?;
    if !needs_second_pass || settings.standard_errors == StandardErrors::None || report.ending == Ending::Cancelled {
        return Ok((report, Some(checkpoint)));
    }
    if settings.half_life.is_some() {
        return Err(Error::unsupported("a half-life goes with the plain sandwich only, and not with clusters or hc3"));
    }
    // With the rows at hand again, the last short step to the optimum costs little more than the errors.
    let warm = Settings {
        start: Some(report.estimates.clone()),
        standard_errors: settings.standard_errors,
        intercept: settings.intercept,
        ..settings.exact(settings.standardize)
    };
    let (finished, _) = crate::report::fit(task, &warm)?;
    Ok((Report { method: report.method, passes: finished.passes + 1, ..finished }, Some(checkpoint)))
}
