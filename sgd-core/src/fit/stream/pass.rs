//! One pass in progress, without the model's type.

use std::ops::ControlFlow;

use std::sync::Arc;

use super::{Checkpoint, diagonal};
use crate::Error;
use crate::Result;
use crate::fit::assemble::{self, Finished};
use crate::fit::batch;
use crate::fit::plan::{Plan, Wishes, block_objection};
use crate::infer::{Evidence, Separated, StandardErrors};
use crate::model::Properties;
use crate::objective::{Coordinates, Objective, Route, Smooth};
use crate::pass::{Selection, Task};
use crate::report::Report;
use crate::solve::ascent::Stop;
use crate::solve::block::{BlockFit, Keeping, Solved};
use crate::solve::diagonal::{DiagonalFit, Given};
use crate::solve::growth::Combination;
use crate::solve::kept::{AnyModel, check_rows};
use crate::solve::method::{Algorithm, Block, Diagonal, Method};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::start::starting_point;
use crate::solve::stochastic::{Run, Tracking};
use crate::solve::{Ending, Optimality, constant};

/// The rows that the block method keeps when it only measures a named one, which is much further off than it.
const MEASURING_ROWS: usize = 4096;

const CANNOT_GROW: &str = "only the block method and the diagonal one take in new columns or classes";

#[derive(Clone)]
pub(super) struct OnePass {
    pub(super) plan: Plan,
    pub(super) state: Checkpoint,
    pub(super) is_cancelled: bool,
}

impl OnePass {
    /// Settles the method from the first rows, without taking them in.
    pub(super) fn begin(first: &dyn Task, model: &dyn AnyModel, plan: Plan) -> Result<Self> {
        if plan.algorithm() == Algorithm::Diagonal {
            return Ok(Self { state: diagonal::begin(first, model, &plan)?, plan, is_cancelled: false });
        }
        let objective = plan.one_pass_objective(first)?;
        // What does not go with smooth terms is refused before the pass.
        objective.with_smooths(&plan.wishes().smoothness.smooths)?;
        let errors = plan.one_pass_errors(&objective)?;
        let (settings, keeping) = (plan.settings(), plan.wishes().keeping);
        let new_block = |keeping: Keeping| BlockFit::new(first, model, &plan.specification(), keeping, settings.seed);
        if plan.algorithm() == Algorithm::Block {
            // The search for the best constant finds a flipped score.
            constant::start(&objective, settings.sample())?;
            let mut state = Checkpoint::new(objective.properties(), &plan, errors);
            state.method = Block.name().into();
            state.block = Some(new_block(keeping)?);
            state.may_give_way = Some(plan.may_give_way(first, model)?);
            return Ok(Self { plan, state, is_cancelled: false });
        }
        let (objective, theta) = starting_point(&objective, settings)?;
        let tracking = errors.as_ref().map_or(Tracking::Nothing, |kind| kind.tracking());
        let run =
            Run::new(&objective.with_statistical_curvature(&theta, settings.sample())?, &theta, settings, tracking)?;
        let mut state = Checkpoint::of_run(run, &objective, &plan, errors);
        if let Some(run) = &mut state.run {
            run.rows_before = 0;
        }
        if settings.wants_errors && block_objection(first, model)?.is_none() {
            state.block = Some(new_block(Keeping { rows: None, ..keeping })?.keeping_at_most(MEASURING_ROWS));
        }
        Ok(Self { plan, state, is_cancelled: false })
    }

    pub(super) fn resume(model: &dyn AnyModel, wishes: &Wishes, mut state: Checkpoint) -> Result<Self> {
        let settings = &wishes.settings;
        let properties = model.properties();
        state.require_same(&properties, settings.rate.name())?;
        let is_restored = state.block.iter_mut().all(|block| block.restore(model))
            && state.diagonal.iter_mut().all(|fit| Arc::make_mut(fit).restore(model));
        let columns = match (&state.run, &state.scaling, &state.block, &state.diagonal) {
            (None, None, None, Some(fit)) => Some(fit.columns()),
            (None, None, Some(block), None) => Some(block.columns()),
            (Some(run), Some(scaling), block, None) => Some(scaling.columns()).filter(|&columns| {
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
        let update = state
            .run
            .as_ref()
            .map_or(if state.is_block() { Block.update() } else { Diagonal.update() }, |run| run.update);
        let resumed = Wishes {
            settings: Settings { passes: None, ..settings.clone() }.by(update),
            penalty: state.penalty.clone(),
            standard_errors: StandardErrors::Auto,
            keeping: Keeping::default(),
            ..wishes.clone()
        };
        Ok(Self { plan: Plan::new(&resumed, columns)?, state, is_cancelled: false })
    }

    fn columns(&self) -> usize {
        let Checkpoint { scaling, block, diagonal, .. } = &self.state;
        let of_state = block.as_ref().map(BlockFit::columns).or(diagonal.as_deref().map(DiagonalFit::columns));
        scaling.as_ref().map(|scaling| scaling.columns()).or(of_state).unwrap_or(0)
    }

    /// Changes to these columns. After an error, the state is as it was before.
    pub(super) fn widen(
        &mut self,
        columns: &[Combination],
        names: Option<Vec<String>>,
        model: &dyn AnyModel,
    ) -> Result<()> {
        let (predictors, smooths) = (model.properties().predictors, self.smooths_among(columns)?);
        if let Some(mut moved) = self.moved_over((columns.len() + 1) * predictors, model)? {
            return moved.widen(columns, names, model).map(|()| *self = moved);
        }
        match &mut self.state {
            Checkpoint { diagonal: Some(fit), .. } => Arc::make_mut(fit).widen(columns, names)?,
            Checkpoint { block: Some(block), run: None, .. } => block.widen(columns, names, predictors)?,
            _ => return Err(Error::unsupported(CANNOT_GROW)),
        }
        self.widen_penalty(columns);
        self.plan = self.plan.with(|wishes| wishes.smoothness.smooths = smooths);
        Ok(())
    }

    /// The smooth terms in new columns, which must have each of theirs as it is.
    fn smooths_among(&self, columns: &[Combination]) -> Result<Vec<Smooth>> {
        let mut smooths = self.plan.wishes().smoothness.smooths.clone();
        for old in smooths.iter_mut().flat_map(|smooth| &mut smooth.columns) {
            let new = columns.iter().position(|column| *column == Combination::new(0.0, vec![(*old, 1.0)]));
            *old =
                new.ok_or_else(|| Error::unsupported("the columns of a smooth term cannot change within a stream"))?;
        }
        Ok(smooths)
    }

    /// Changes to a model with other classes. `classes` has the new index of each old one.
    pub(super) fn regroup(&mut self, classes: &[usize], model: &dyn AnyModel, to: &Properties) -> Result<()> {
        if let Some(mut moved) = self.moved_over((self.columns() + 1) * to.predictors, model)? {
            return moved.regroup(classes, model, to).map(|()| *self = moved);
        }
        match &mut self.state {
            Checkpoint { diagonal: Some(fit), .. } => Arc::make_mut(fit).regroup(classes, &model.properties(), to),
            Checkpoint { block: Some(block), run: None, .. } => block.regroup(classes, &model.properties(), to),
            _ => Err(Error::unsupported(CANNOT_GROW)),
        }
    }

    /// Gives each new column the factor of the old one that it comes from.
    fn widen_penalty(&mut self, columns: &[Combination]) {
        if let Some(factors) = self.state.penalty.as_mut().and_then(|penalty| penalty.factors.as_mut()) {
            *factors = columns.iter().map(|column| column.source().map_or(1.0, |old| factors[old])).collect();
        }
        self.plan = self.plan.with(|wishes| wishes.penalty.clone_from(&self.state.penalty));
    }

    /// Takes in a batch in its given order. After an error or a cancellation, the state is as it was before.
    pub(super) fn update(&mut self, batch: &dyn Task, model: &dyn AnyModel) -> Result<()> {
        self.check(batch)?;
        if let Some(fit) = &mut self.state.diagonal {
            self.is_cancelled = diagonal::take_in_whole(fit, batch, model, &self.plan)?.is_break();
            self.state.rows = fit.rows();
            return Ok(());
        }
        let flow = match (self.advanced_run(batch, Selection::All)?, &mut self.state.block) {
            (Some((run, ControlFlow::Continue(()))), _) => {
                self.adopt(run, (batch, Selection::All), model);
                ControlFlow::Continue(())
            }
            (None, Some(block)) => {
                let flow = block.take_in_whole(batch, model, &self.plan.refit(), &self.plan.settings().observers)?;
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
        if self.state.block.is_some() || self.state.diagonal.is_some() { check_rows(batch) } else { Ok(()) }
    }

    /// Takes in the first rows. There is no earlier state to go back to, so a cancelled pass keeps those that it has seen.
    pub(super) fn take_in_first(
        &mut self,
        (task, rows): (&dyn Task, Selection<'_>),
        model: &dyn AnyModel,
    ) -> Result<()> {
        if let Some((run, flow)) = self.advanced_run(task, rows)? {
            self.is_cancelled = flow.is_break();
            self.state.block.take_if(|_| flow.is_break());
            self.adopt(run, (task, rows), model);
        } else if let Some(block) = &mut self.state.block {
            self.is_cancelled =
                block.take_in((task, rows), model, &self.plan.refit(), &self.plan.settings().observers)?.is_break();
            self.state.rows = block.rows();
        } else if let Some(fit) = self.state.diagonal.as_mut().map(Arc::make_mut) {
            let given = Given { model, penalty: self.plan.penalty() };
            self.is_cancelled = fit.take_in((task, rows), given, &self.plan.settings().observers)?.is_break();
            self.state.rows = fit.rows();
        }
        Ok(())
    }

    /// A copy of a named method's run that has visited these rows, and whether it was cancelled on the way.
    fn advanced_run(&self, task: &dyn Task, rows: Selection<'_>) -> Result<Option<(Run, ControlFlow<()>)>> {
        let Checkpoint { run: Some(run), scaling: Some(scaling), .. } = &self.state else { return Ok(None) };
        let objective = Objective::with_scaling(task, scaling.clone())?;
        let (mut run, penalty) = (run.clone(), objective.coordinates().shrinkage(self.plan.penalty(), 1.0));
        let mut monitor = Monitor::new(&self.plan.settings().observers);
        let flow = run.visit(&objective, rows, 1.0, &*self.plan.settings().rate, &penalty, &mut monitor)?;
        run.rows_before += task.shape().rows as u64;
        Ok(Some((run, flow)))
    }

    /// Goes on from an [advanced run](Self::advanced_run), and shows its rows to the block method that measures it.
    fn adopt(&mut self, run: Run, rows: (&dyn Task, Selection<'_>), model: &dyn AnyModel) {
        self.state.rows += (run.updates() - self.state.run.as_ref().map_or(0, Run::updates)) as usize;
        self.state.run = Some(run);
        // A measure that fails is given up, and the fit then says that it was not measured.
        self.state.block.take_if(|block| block.take_in(rows, model, &self.plan.refit(), &[]).is_err());
    }

    /// The results so far, and the state to save.
    pub(super) fn results(&self, model: &mut dyn AnyModel) -> Result<(Report, Checkpoint)> {
        let block = self.state.block.as_ref();
        let saved = block.map(|block| block.to_save(&mut *model.fork(), &self.plan.refit())).transpose()?;
        let mut saved = self.state.with_block(saved);
        let given = Given { model, penalty: self.plan.penalty() };
        saved.diagonal = saved.diagonal.map(|fit| fit.to_save(given)).transpose()?;
        let mut report = match (block, &self.state.diagonal) {
            (_, Some(fit)) => assemble::of_diagonal(fit, model, &self.plan, &self.state.errors)?,
            (Some(block), _) if self.state.is_block() => self.report_block(block, model)?,
            _ => self.report_run(model)?,
        };
        if self.is_cancelled {
            report.ending = Ending::Cancelled;
        }
        Ok((report, saved))
    }

    fn report_block(&self, block: &BlockFit, model: &mut dyn AnyModel) -> Result<Report> {
        let describe = |Solved { objective, solution, relations, distance }: Solved<'_>| {
            let finished =
                Finished { objective, solution: &solution, run: None, relations, null: None, two_stage: None };
            let mut report = finished.report(&self.plan, self.state.errors.clone())?;
            match (distance, report.optimality) {
                (Some((error, distance)), _) => report.allow_for(&error, distance),
                (None, Optimality::Decrement(left)) => report.optimality = Optimality::Estimate(left),
                (None, _) => {}
            }
            Ok(report)
        };
        let mut report = block.solve(model, &self.plan.refit(), self.plan.settings().start.as_deref(), describe)?;
        if block.fades() {
            report.drop_sums_over_rows();
        }
        Ok(Report {
            rows: block.cases(),
            method: Block.name().into(),
            route: Some(Route::OnePass),
            passes: 1,
            ..report
        })
    }

    fn report_run(&self, model: &dyn AnyModel) -> Result<Report> {
        let Checkpoint { run: Some(run), scaling: Some(scaling), errors, rows, block, names, method, .. } = &self.state
        else {
            return Err(Error::NoRows);
        };
        let coordinates = &Coordinates::new(scaling.clone(), model.properties(), names.as_deref());
        let theta = run.estimate(&coordinates.shrinkage(self.plan.penalty(), 1.0));
        let judge = |block: &BlockFit| block.judge(&theta, scaling, &mut *model.fork(), &self.plan.refit()).ok();
        let unmeasured = || Stop { theta: theta.clone(), ending: Ending::PassesDone, optimality: Optimality::Unknown };
        let mut outcome = block.as_ref().and_then(judge).unwrap_or_else(|| unmeasured().into());
        if self.is_cancelled {
            outcome.ending = Ending::Cancelled;
        }
        let terms = assemble::of_stream(coordinates, &self.plan, &theta, *rows);
        let mut report = Report { method: method.clone(), route: Some(Route::Stochastic), passes: 1, ..terms };
        assemble::add_outcome(&mut report, coordinates, &outcome);
        let evidence = Evidence {
            coordinates,
            objective: None,
            outcome: &outcome,
            summary: None,
            run: Some(run),
            cases: *rows,
            separated: Separated::default(),
            shrunk: 0.0,
            panel: &self.plan.wishes().panel,
            two_stage: None,
        };
        assemble::add_uncertainty(&mut report, errors.clone(), &evidence, &self.plan).map(|()| report)
    }
}

/// Fits a whole task by the block or the diagonal method. Errors that need a second pass, like clustered ones, get it.
pub(in crate::fit) fn fit_in_one_pass(
    task: &dyn Task,
    model: &mut dyn AnyModel,
    plan: &Plan,
) -> Result<(Report, Option<Checkpoint>)> {
    let needs_second_pass = plan.algorithm() == Algorithm::Block && plan.needs_second_pass(task.shape().clustered)?;
    let mut first = plan.wishes().clone();
    if needs_second_pass {
        first.standard_errors = StandardErrors::None;
    }
    let mut pass = OnePass::begin(task, model, Plan::new(&first, task.shape().columns)?)?;
    pass.take_in_first((task, plan.settings().visit(0, task.shape().rows)), model)?;
    let (report, checkpoint) = pass.results(model)?;
    if !needs_second_pass || report.ending == Ending::Cancelled {
        return Ok((report, Some(checkpoint)));
    }
    // With the rows at hand again, the last short step to the optimum costs little more than the errors.
    let warm = Settings { start: Some(report.estimates), ..plan.settings().exact() };
    let (finished, _) = batch::fit(task, &plan.with(|wishes| wishes.settings = warm))?;
    Ok((Report { method: report.method, passes: finished.passes + 1, ..finished }, Some(checkpoint)))
}
