//! The block implicit method: one pass that is nearly exact, and measures how far off it is.
//!
//! It takes the implicit step on a block of rows, conditioned by all the information so far:
//!
//! 1. Up to K rows are *held* exactly (`pool`). While the stream fits in them, the answer is the exact fit.
//! 2. When they are full, the estimate is brought up to date (`anchor`). It maximises the held rows' log-likelihood, a
//!    quadratic summary of the retired rows, and a correction of that summary (`objective`).
//! 3. The half whose quadratic expansion is safest is *retired* into the summary (`risk`, `sums`). Rare levels and
//!    extreme rows stay.
//! 4. A priority sample of K retired rows is kept with their expansions (`sample`). The correction is their weighted sum
//!    of exact less quadratic log-likelihood, and its sampling variance is the distance from the exact fit (`distance`).
//!    For a nuisance parameter, its weights are matched to the residuals of all retired rows (`strata`).
//!
//! The kept rows may lack a level, so the summary has a say in what is aliased (`span`) or separated (`separation`).
//!
//! A quadratic loss is exact in any order. Memory is O(Kp + p^2), and a row costs O(p^2) in matrix kernels, where a factor
//! counts as one column (`packing`, `split`).

mod anchor;
mod digest;
mod distance;
mod expansion;
mod growth;
mod objective;
mod packing;
mod pool;
mod result;
mod risk;
mod sample;
mod separation;
mod span;
mod split;
mod strata;
mod sums;
mod values;

use std::ops::ControlFlow;
use std::sync::Arc;

use anchor::Anchor;
pub(crate) use digest::Digest;
use packing::Packing;
use pool::Pool;
pub(crate) use result::Solved;
use risk::Assessed;
use sample::{Leaving, Sample};
use sums::Sums;

use super::Optimality;
use super::kept::{AnyModel, check_values};
use super::observer::{Monitor, Observer};
use super::settings::Settings;
use crate::Result;
use crate::objective::Specification;
use crate::objective::penalty::Penalty;
use crate::pass::{CONTINUE, Scaling, Selection, Task, Window};
use crate::solve::marginal::Smoothness;
use crate::{Error, Predictor};

/// The most coefficients to start with. Beyond them the O(p^2) of a row is dearer than many passes of O(p).
pub(crate) const MAX_COEFFICIENTS: usize = 1024;

/// By default the kept rows take this much memory, which keeps them in the last cache, and are at most so many. More add
/// little, since the distance falls with the root of their number.
const DEFAULT_BYTES: usize = 16 << 20;
const MAX_DEFAULT_ROWS: usize = 32_768;

/// Bringing the estimate up to date, or saving it, takes about this many times the memory of the kept rows.
const COPIES: usize = 3;

/// The fewest kept rows for each coefficient: a quarter of them are held at any time, and must pin every one down.
const LEAST_ROWS_PER_COEFFICIENT: usize = 8;

/// The rows between reports of progress.
const STRIDE: usize = 1 << 16;

/// Which rows the method keeps, and as what.
#[derive(Clone, Copy)]
pub(crate) struct Keeping {
    /// The most rows, held and sampled together.
    pub(crate) rows: Option<usize>,
    /// The memory that their default number may take.
    pub(crate) bytes: usize,
    pub(crate) half_life: Option<f64>,
}

impl Default for Keeping {
    fn default() -> Self {
        Self { rows: None, bytes: usize::MAX, half_life: None }
    }
}

/// How the kept rows are fitted.
#[derive(Clone)]
pub(crate) struct Refit {
    pub(crate) penalty: Option<Penalty>,
    /// Only a result has the smooth terms' penalties. The summary of the rows does not depend on them.
    pub(crate) smoothness: Smoothness,
    /// Those of the default method.
    pub(crate) settings: Settings,
}

/// The state of the method.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct BlockFit {
    shape: Shape,
    /// The rows of positive weight so far, and the cases that they stand for.
    rows: u64,
    cases: f64,
    held: Pool,
    /// `None` until the held rows first fill up.
    retired: Option<Retired>,
}

/// What is fixed when the pass begins, but for columns that are added.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Shape {
    names: Option<Vec<String>>,
    predictors: Vec<Predictor>,
    intercept: bool,
    standardize: bool,
    /// The relative precision of the rows as they came.
    precision: f64,
    /// The most rows to keep, held and sampled together.
    keep: usize,
    half_life: Option<f64>,
    seed: u64,
}

/// What is left of the retired rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Retired {
    /// The coordinates of the sums: columns less a fixed centre.
    scaling: Scaling,
    anchor: Anchor,
    sums: Sums,
    sample: Sample,
    /// The held rows that have been assessed at this anchor. Doing so again would give the same bits.
    #[cfg_attr(feature = "serde", serde(skip))]
    assessed: Assessed,
}

impl BlockFit {
    pub(crate) fn new(
        task: &dyn Task,
        model: &dyn AnyModel,
        wanted: &Specification,
        keeping: Keeping,
        seed: u64,
    ) -> Result<Self> {
        let shape = task.shape();
        let default = (DEFAULT_BYTES.min(keeping.bytes / COPIES) / (size_of::<f64>() * (shape.columns + 8)))
            .min(MAX_DEFAULT_ROWS);
        let shape = Shape {
            names: shape.names.map(<[String]>::to_vec),
            predictors: Vec::new(),
            intercept: wanted.intercept && shape.allows_intercept,
            standardize: wanted.standardize,
            precision: shape.precision,
            keep: keeping.rows.unwrap_or(default),
            half_life: keeping.half_life,
            seed,
        };
        let fit = Self { shape, rows: 0, cases: 0.0, held: Pool::new(task.shape().columns, model)?, retired: None };
        let least = fit.least_keep(task.properties().predictors);
        match keeping.rows {
            Some(keep) if keep < least => Err(Error::unsupported(format!(
                "{keep} rows are too few to keep for this many columns; keep at least {least}"
            ))),
            _ => Ok(fit),
        }
    }

    fn least_keep(&self, predictors: usize) -> usize {
        (LEAST_ROWS_PER_COEFFICIENT * (self.columns() + 1) * predictors).max(64)
    }

    /// The most rows that are held.
    fn capacity(&self, task: &dyn Task) -> usize {
        self.shape.keep.max(self.least_keep(task.properties().predictors)) / 2
    }

    pub(crate) fn keeping_at_most(mut self, rows: usize) -> Self {
        self.shape.keep = self.shape.keep.min(rows);
        self
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows as usize
    }

    /// The cases that the rows so far stand for.
    pub(crate) fn cases(&self) -> usize {
        self.cases as usize
    }

    /// Whether old rows count for less.
    pub(crate) fn fades(&self) -> bool {
        self.shape.half_life.is_some()
    }

    pub(crate) fn columns(&self) -> usize {
        self.held.columns()
    }

    /// Takes in the selected rows, which [`check_rows`](super::kept::check_rows) has passed.
    pub(crate) fn take_in(
        &mut self,
        (task, rows): (&dyn Task, Selection<'_>),
        model: &dyn AnyModel,
        refit: &Refit,
        observers: &[Arc<dyn Observer>],
    ) -> Result<ControlFlow<()>> {
        let capacity = self.capacity(task);
        self.shape.predictors = task.shape().predictors.to_vec();
        let (mut done, mut flow) = (0, ControlFlow::Continue(()));
        task.visit(rows, &mut |window| {
            for position in 0..window.len() {
                if window.weight(position) > 0.0 {
                    if self.held.len() >= capacity {
                        self.retire(model, refit, capacity)?;
                    }
                    self.hold(window, position)?;
                }
                done += 1;
                if done % STRIDE == 0 && self.report_progress(task, observers, done).is_break() {
                    flow = ControlFlow::Break(());
                    return Ok(flow);
                }
            }
            CONTINUE
        })?;
        Ok(if flow.is_break() { flow } else { self.report_progress(task, observers, done) })
    }

    /// Takes in all of a task's rows or, if that fails or is cancelled, none.
    ///
    /// Rows that are only held are undone by dropping them. So the state is copied only if rows will be retired, which
    /// costs more than the copy.
    pub(crate) fn take_in_whole(
        &mut self,
        task: &dyn Task,
        model: &dyn AnyModel,
        refit: &Refit,
        observers: &[Arc<dyn Observer>],
    ) -> Result<ControlFlow<()>> {
        let copy = (self.held.len() + task.shape().rows > self.capacity(task)).then(|| self.clone());
        let (rows, cases, predictors) = (self.rows, self.cases, self.shape.predictors.clone());
        let outcome = self.take_in((task, Selection::All), model, refit, observers);
        match (&outcome, copy) {
            (Ok(ControlFlow::Continue(())), _) => {}
            (_, Some(copy)) => *self = copy,
            (_, None) => {
                self.held.retain(&Vec::from_iter((0..self.held.len()).map(|row| self.held.number(row) < rows)));
                (self.rows, self.cases, self.shape.predictors) = (rows, cases, predictors);
            }
        }
        outcome
    }

    fn hold(&mut self, window: &Window<'_>, position: usize) -> Result<()> {
        check_values(window, position)?;
        while !self.held.push(window, position, self.rows) {
            self.repack(&Packing::default());
        }
        self.rows += 1;
        self.cases += window.count(position);
        Ok(())
    }

    /// Packs the factors of the kept rows, unless that has been done.
    fn find_factors(&mut self) {
        let Some(retired) = self.retired.as_ref().filter(|_| self.held.packing().factors.is_empty()) else { return };
        let packing = Packing::find(self.columns(), self.held.numbers().chain(retired.sample.rows.numbers()));
        if !packing.factors.is_empty() {
            self.repack(&packing);
        }
    }

    fn repack(&mut self, packing: &Packing) {
        self.held.repack(packing);
        if let Some(retired) = &mut self.retired {
            retired.sample.rows.repack(packing);
            retired.assessed = Assessed::default();
        }
    }

    fn report_progress(&self, task: &dyn Task, observers: &[Arc<dyn Observer>], done: usize) -> ControlFlow<()> {
        let (monitor, passes) = (Monitor::new(observers), done as f64 / task.shape().rows as f64);
        if let Some(Retired { scaling, anchor, .. }) = &self.retired {
            return monitor.report_at(passes, scaling, &anchor.theta, Optimality::Unknown);
        }
        let unscaled = Scaling::identity(self.columns(), self.shape.intercept && task.shape().allows_intercept, false);
        let zeros = vec![0.0; task.properties().predictors * unscaled.width()];
        monitor.report_at(passes, &unscaled, &zeros, Optimality::Unknown)
    }

    /// Brings the estimate up to date if it needs that, and retires all but a half of `capacity` held rows.
    ///
    /// A nuisance parameter is estimated afresh each time, by a copy of the model, so that a checkpoint holds all the state.
    fn retire(&mut self, model: &dyn AnyModel, refit: &Refit, capacity: usize) -> Result<()> {
        let model = &mut *model.fork();
        self.forget();
        self.update_anchor(model, refit)?;
        self.retire_safest(model, capacity / 2, capacity)
    }

    /// Lets the retired rows fade by the time that has gone since they last did.
    fn forget(&mut self) {
        let Some(retired) = &mut self.retired else { return };
        let factor = self.shape.decay(self.rows - std::mem::replace(&mut retired.sums.at_row, self.rows));
        if factor < 1.0 {
            retired.sums.fade(factor);
            retired.sample.fade(factor);
        }
    }

    /// Retires the held rows, but for the `staying` riskiest. A sample of `sampled` rows is kept.
    fn retire_safest(&mut self, model: &mut dyn AnyModel, staying: usize, sampled: usize) -> Result<()> {
        let Some(Retired { scaling, anchor, sums, sample, assessed }) = &mut self.retired else { return Ok(()) };
        let weights = self.held.weights(&self.shape, self.rows);
        let stays = self.held.split(model, &self.shape.lending(self.rows), scaling, |split| {
            assessed.extend(split, anchor, split.rows())?;
            let (risks, expansions) = (&assessed.risks(anchor, &weights), &assessed.expansions);
            let stays = risks.riskiest(staying);
            let rows = &(0..stays.len()).filter(|&row| !stays[row]).collect::<Vec<_>>();
            sums.add_rows(1.0, split, &anchor.theta, expansions, rows)?;
            let leaving = Leaving { rows, from: &self.held, expansions, risks, weights: &weights };
            sample.offer(&leaving, sampled, self.shape.seed);
            Ok(stays)
        })?;
        self.held.retain(&stays);
        assessed.retain(&stays);
        Ok(())
    }

    /// The state as a checkpoint holds it. Responses that have no form as numbers are retired without a sample.
    pub(crate) fn to_save(&self, model: &mut dyn AnyModel, refit: &Refit) -> Result<Self> {
        let mut saved = self.clone();
        if !self.held.can_be_saved() && self.held.len() > 0 {
            saved.retire_all(model, refit)?;
        }
        Ok(saved)
    }

    /// Leaves nothing but the summary, with the last rows expanded at an estimate that is up to date.
    fn retire_all(&mut self, model: &mut dyn AnyModel, refit: &Refit) -> Result<()> {
        self.forget();
        self.retired.iter_mut().for_each(|retired| retired.anchor.outdate());
        self.update_anchor(model, refit)?;
        self.absorb_sample(model)?;
        self.retire_safest(model, 0, 0)
    }

    /// Makes a state from a checkpoint ready to go on with. Returns whether its parts agree.
    pub(crate) fn restore(&mut self, model: &dyn AnyModel) -> bool {
        let (columns, properties) = (self.columns(), model.properties());
        let mut is_whole =
            self.held.restore(model) && self.shape.names.as_ref().is_none_or(|names| names.len() == columns);
        is_whole &=
            self.held.is_before(self.rows) && self.shape.half_life.is_none_or(|rows| rows > 0.0) && self.rows < 1 << 62;
        if let Some(Retired { scaling, anchor, sums, sample, .. }) = &mut self.retired {
            let (k, width) = (properties.predictors, scaling.width());
            is_whole &=
                scaling.is_consistent() && scaling.suits(k) && scaling.columns() == columns && !scaling.is_sparse();
            is_whole &= anchor.is_consistent(k, width, self.rows) && sums.is_consistent(k, width, self.rows);
            is_whole &= sample.restore(model, columns, k, self.rows) && sample.rows.packing() == self.held.packing();
        }
        is_whole
    }
}

impl Shape {
    /// What a row's weight is multiplied by after so many more rows.
    fn decay(&self, age: u64) -> f64 {
        self.half_life.map_or(1.0, |half_life| (-(age as f64) / half_life).exp2())
    }

    fn lending(&self, now: u64) -> pool::Lending<'_> {
        pool::Lending { shape: self, now, scales: &[] }
    }
}
