//! The way from stored rows to the sums that solvers need.
//!
//! A [`Task`] presents windows of rows; a [`Block`] standardises a few at a time; and a full pass is
//! a [fold](Problem::fold) over blocks into a mergeable summary.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

pub(crate) use crate::pass::block::{Block, Row};
pub(crate) use crate::pass::consumed::Consumed;
pub(crate) use crate::pass::information::{MAX_DIMENSION, Weighting, pair_index, pairs};
pub(crate) use crate::pass::scaling::{Coordinates, Scaling};
pub(crate) use crate::pass::selection::Selection;
pub(crate) use crate::pass::summary::Summary;
pub(crate) use crate::pass::task::{CONTINUE, ModelData, Shape, Survey, Task, Window};

use crate::error::Result;
use crate::model::{Properties, Smoothing};
use crate::numerics::Matrix;
use crate::{Coupling, Error};

/// A coupling and its values at the coefficients it last saw.
pub(crate) struct Coupled {
    pub(crate) coupling: Arc<dyn Coupling>,
    theta: Vec<f64>,
    pub(crate) eta: Vec<f64>,
    shifts: Vec<f64>,
    pub(crate) log_likelihood: f64,
    /// The information on some slots. The search for aliased columns leaves it for the first step.
    pub(crate) information: Option<(Vec<usize>, Matrix)>,
}

/// A task in standardised coordinates.
pub(crate) struct Problem<'a> {
    pub(crate) task: &'a dyn Task,
    pub(crate) properties: Properties,
    pub(crate) survey: Survey,
    pub(crate) scaling: Scaling,
    pub(crate) smoothing: Smoothing,
    pub(crate) coupled: Option<Coupled>,
    passes: AtomicUsize,
}

impl<'a> Problem<'a> {
    /// Checks the task, and measures its columns.
    pub(crate) fn new(task: &'a dyn Task, wanted: Coordinates) -> Result<Self> {
        let mut problem = Self::with_scaling(task, Scaling::identity(0, false, false))?;
        if problem.survey.rows == 0 {
            return Err(Error::NoRows);
        }
        problem
            .measure_columns(Coordinates { intercept: wanted.intercept && task.shape().allows_intercept, ..wanted })?;
        problem.passes = AtomicUsize::new(0);
        Ok(problem)
    }

    /// Checks the task, and takes coordinates that are already chosen.
    pub(crate) fn with_scaling(task: &'a dyn Task, scaling: Scaling) -> Result<Self> {
        let survey = task.survey()?;
        Ok(Self::from_parts(task, survey, task.coupling()?.map(Arc::from), scaling))
    }

    /// A problem that is good for linear predictors and names only, and has read no rows.
    pub(crate) fn for_prediction(task: &'a dyn Task, scaling: Scaling) -> Self {
        Self::from_parts(task, Survey::default(), None, scaling)
    }

    /// The same task in other coordinates, or for another thread.
    pub(crate) fn with_other_scaling(&self, scaling: Scaling) -> Self {
        Self::from_parts(
            self.task,
            self.survey,
            self.coupled.as_ref().map(|coupled| Arc::clone(&coupled.coupling)),
            scaling,
        )
    }

    fn from_parts(task: &'a dyn Task, survey: Survey, coupling: Option<Arc<dyn Coupling>>, scaling: Scaling) -> Self {
        let coupled = coupling.map(|coupling| Coupled {
            coupling,
            theta: Vec::new(),
            eta: Vec::new(),
            shifts: Vec::new(),
            log_likelihood: f64::NAN,
            information: None,
        });
        let (properties, passes) = (task.properties(), AtomicUsize::new(0));
        Self { task, properties, survey, scaling, smoothing: Smoothing::Exact, coupled, passes }
    }

    pub(crate) fn predictors(&self) -> usize {
        self.properties.predictors
    }

    /// The length of a coefficient vector, padding included.
    pub(crate) fn dimension(&self) -> usize {
        self.predictors() * self.scaling.width()
    }

    /// The places of these slots in a coefficient vector, in the order that matrices use: a slot's
    /// predictors are neighbours.
    pub(crate) fn places(&self, slots: &[usize]) -> Vec<usize> {
        slots.iter().flat_map(|slot| (0..self.predictors()).map(move |k| k * self.scaling.width() + slot)).collect()
    }

    /// The numbers in a typical row.
    pub(crate) fn row_length(&self) -> usize {
        let sparse_length = self.task.shape().sparse_length.filter(|_| self.scaling.sparse);
        sparse_length.map_or(self.scaling.width(), |length| length as usize + 1)
    }

    /// Whether a pass is so quick that saving passes is pointless.
    pub(crate) fn is_small(&self) -> bool {
        self.survey.rows * self.row_length() * self.predictors() <= 2_000_000
    }

    pub(crate) fn mean_weight(&self) -> f64 {
        self.survey.weight / self.survey.rows as f64
    }

    pub(crate) fn is_coupled(&self) -> bool {
        self.coupled.is_some()
    }

    pub(crate) fn coupling(&self) -> Option<&dyn Coupling> {
        self.coupled.as_ref().map(|coupled| &*coupled.coupling)
    }

    /// The number of folds over all rows so far.
    pub(crate) fn passes(&self) -> usize {
        self.passes.load(Ordering::Relaxed)
    }

    /// A block that fits the first-level cache.
    pub(crate) fn block<'b>(&'b self, window: &'b Window<'b>) -> Block<'b> {
        self.block_of(window, (2048 / self.row_length()).clamp(8, 128) / 8 * 8)
    }

    fn block_of<'b>(&'b self, window: &'b Window<'b>, rows: usize) -> Block<'b> {
        let shifts = self.coupled.as_ref().map(|coupled| &coupled.shifts[..]).filter(|shifts| !shifts.is_empty());
        Block::new(window, &self.scaling, shifts, self.predictors(), rows)
    }

    /// Calls `each` with the blocks of a selection, in order.
    pub(crate) fn for_each_block(
        &self,
        selection: Selection<'_>,
        theta: Option<&[f64]>,
        mut each: impl FnMut(&mut Block<'_>) -> Result<()>,
    ) -> Result<()> {
        self.task
            .visit(selection, &mut |window| self.block(window).sweep(0..window.len(), theta, &mut each).and(CONTINUE))
    }

    /// Folds blocks into a summary of about `size` numbers, on all cores.
    ///
    /// The rows are halved the same way on any number of threads, so the result is the same too.
    pub(crate) fn fold<A: Send>(
        &self,
        selection: Selection<'_>,
        theta: &[f64],
        size: usize,
        new: impl Fn() -> A + Sync,
        add: impl Fn(&mut A, &mut Block<'_>) -> Result<()> + Sync,
        merge: impl Fn(&mut A, A) + Sync,
    ) -> Result<A> {
        fn halve<A: Send>(
            span: Range<usize>,
            most: usize,
            leaf: &(dyn Fn(Range<usize>) -> Result<A> + Sync),
            merge: &(dyn Fn(&mut A, A) + Sync),
        ) -> Result<A> {
            if span.len() <= most {
                return leaf(span);
            }
            let middle = span.start + (span.len() / 2).next_multiple_of(16);
            let (first, second) = rayon::join(
                || halve(span.start..middle, most, leaf, merge),
                || halve(middle..span.end, most, leaf, merge),
            );
            let mut total = first?;
            merge(&mut total, second?);
            Ok(total)
        }
        self.passes.fetch_add(usize::from(matches!(selection, Selection::All)), Ordering::Relaxed);
        // A large dense summary is a matrix, whose kernel wants more rows at a time.
        let is_matrix = !self.scaling.sparse && size > 4 * self.dimension();
        let mut total = None;
        self.task.visit(selection, &mut |window| {
            let leaf = |span: Range<usize>| {
                let (mut part, mut block) =
                    (new(), if is_matrix { self.block_of(window, 64) } else { self.block(window) });
                block.sweep(span, Some(theta), |block| add(&mut part, block)).map(|()| part)
            };
            let most = (window.len() / 48).max((100_000 + 16 * size) / self.row_length()).max(64);
            let part = halve(0..window.len(), most, &leaf, &merge)?;
            match &mut total {
                Some(total) => merge(total, part),
                None => total = Some(part),
            }
            CONTINUE
        })?;
        Ok(total.unwrap_or_else(new))
    }

    /// The linear predictors of a window's rows.
    pub(crate) fn predict(&self, window: &Window<'_>, theta: &[f64]) -> Result<Vec<f64>> {
        const CHUNK: usize = 8192;
        let k = self.predictors();
        let mut eta = vec![0.0; window.len() * k];
        eta.par_chunks_mut(CHUNK * k).enumerate().try_for_each(|(chunk, eta)| {
            let start = chunk * CHUNK;
            self.block(window).sweep(start..start + eta.len() / k, Some(theta), |block| {
                eta[(block.span.start - start) * k..][..block.eta.len()].copy_from_slice(&block.eta);
                Ok(())
            })
        })?;
        Ok(eta)
    }

    /// Brings a coupling's offsets up to date.
    pub(crate) fn couple(&mut self, theta: &[f64]) -> Result<()> {
        let Some(mut coupled) = self.coupled.take_if(|coupled| coupled.theta != theta) else { return Ok(()) };
        coupled.eta.clear();
        self.task.visit(Selection::All, &mut |window| {
            coupled.eta.extend(self.predict(window, theta)?);
            CONTINUE
        })?;
        coupled.shifts.resize(coupled.eta.len(), 0.0);
        coupled.log_likelihood = coupled.coupling.offsets(&coupled.eta, &mut coupled.shifts);
        (coupled.theta, coupled.information) = (theta.to_vec(), None);
        self.coupled = Some(coupled);
        Ok(())
    }

    /// Lets the model estimate its nuisance parameter.
    pub(crate) fn refresh(&mut self, theta: &[f64]) -> Result<()> {
        if self.properties.nuisance.is_some() {
            self.task.refresh(&|window| self.predict(window, theta))?;
            self.properties = self.task.properties();
        }
        Ok(())
    }

    /// The terms to report, in the units of the data.
    pub(crate) fn terms(&self, theta: &[f64]) -> Vec<f64> {
        let mut terms = self.scaling.restore(theta);
        if self.properties.is_shift_invariant && self.scaling.has_intercept() {
            let stride = terms.len() / self.predictors();
            let mean = terms.iter().step_by(stride).sum::<f64>() / self.predictors() as f64;
            terms.iter_mut().step_by(stride).for_each(|intercept| *intercept -= mean);
        }
        terms
    }

    /// The name of the coefficient of a slot for a predictor.
    pub(crate) fn name(&self, slot: usize, predictor: usize) -> String {
        let term = if slot == self.scaling.columns() { "(Intercept)".into() } else { self.task.shape().name(slot) };
        match self.properties.labels.get(predictor) {
            Some(label) => format!("{label}:{term}"),
            None => term,
        }
    }

    /// The names of all coefficients, in the order of [`Scaling::restore`].
    pub(crate) fn names(&self) -> Vec<String> {
        (0..self.predictors()).flat_map(|k| self.scaling.terms().map(move |slot| self.name(slot, k))).collect()
    }
}
