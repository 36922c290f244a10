//! A model and its rows as the solvers see them: in standardised coordinates, and through sums.
//!
//! | file | job |
//! | --- | --- |
//! | `columns` | chooses the coordinates |
//! | `aliasing` | leaves out the columns that add nothing |
//! | `dependence` | independent or coupled rows |
//! | `derivatives` | checks that the score is the slope of the log-likelihood |
//! | `elimination` | the information, and aliasing, with factors too large for a matrix |
//! | `memory` | refuses so many predictors that a pass would not fit |
//! | `predictors` | gives each predictor its columns |
//! | `profile` | probes the score: is it concave, and has it a domain? |
//! | `rounds` | saves jobs, where the rows are on a cluster |
//! | `sums` | asks for gradients and informations |
//! | `within_levels` | whitens a level's slopes, which may be all but aliased with its dummy |

mod aliasing;
pub(crate) mod bounds;
mod columns;
mod dependence;
mod derivatives;
mod elimination;
mod memory;
pub(crate) mod penalty;
mod predictors;
mod profile;
pub(crate) mod regularizer;
mod rounds;
mod sums;
mod within_levels;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(crate) use aliasing::Search;
pub(crate) use columns::Coordinates;
pub(crate) use dependence::{Dependence, Fold, FoldScores, Meat, independent};

pub(crate) use elimination::Elimination;
pub(crate) use profile::Profile;

use self::bounds::{Bound, Bounds};
use crate::Error;
use crate::data::MAX_FREQUENCY;
use crate::error::Result;
use crate::model::{Properties, Smoothing};
use crate::numerics::Matrix;
use crate::pass::sums::{Responses, Survey};
use crate::pass::{InOrder, Posed, Scaling, Selection, Task, View};
use crate::solve::certify::{self, Surface};

/// The most coefficients for which a p by p matrix is made.
pub(crate) const MAX_DIMENSION: usize = 4096;

/// A pass over at most this many numbers takes about a millisecond.
const QUICK_PASS: usize = 2_000_000;

/// A matrix of at most so many multiplications takes a few milliseconds.
const CHEAP_MATRIX: usize = 30_000_000;

/// A sample that stands in for all rows has at least so many. Of sparse rows it has one in so many, which costs little and
/// meets each column that is in a few hundred.
const LEAST_SAMPLE: usize = 1024;
const ONE_IN_FOR_RARE_COLUMNS: usize = 32;

pub(crate) struct Objective<'a> {
    pub(crate) task: &'a dyn Task,
    pub(crate) properties: Properties,
    pub(crate) survey: Survey,
    pub(crate) profile: Profile,
    pub(crate) scaling: Scaling,
    pub(crate) bounds: Option<Arc<Bounds>>,
    /// Whether aliased columns have been left out.
    pub(crate) has_full_rank: bool,
    /// Whether a small sample of the rows had that rank too, so that no column is rare.
    pub(crate) has_common_columns: bool,
    pub(crate) dependence: Box<dyn Dependence>,
    pub(crate) surface: Arc<dyn Surface>,
    /// What passes evaluate in place of the model's own log-likelihood, at present.
    pub(crate) smoothing: Smoothing,
    /// The best log-likelihood without any column, if it has been found on the way.
    pub(crate) null: Option<Option<f64>>,
    remembered: Option<elimination::Remembered>,
    last_information: Option<sums::Information>,
    passes: AtomicUsize,
}

/// Checks the model's parameters and every response.
pub(crate) fn survey(task: &dyn Task) -> Result<Survey> {
    task.check_parameters()?;
    let properties = task.properties();
    let survey = Responses::of(&properties).run(task, View::without_columns(properties.predictors), Selection::All)?;
    Error::require(survey.cases <= MAX_FREQUENCY, "the sum of the frequencies", survey.cases, "at most 1e15")?;
    Error::require(true, "the sum of the weights", survey.weight, "finite").map(|()| survey)
}

impl<'a> Objective<'a> {
    /// Checks the task, and measures its columns.
    pub(crate) fn new(task: &'a dyn Task, wanted: Coordinates) -> Result<Self> {
        let mut objective = Self::with_scaling(task, Scaling::identity(0, false, false))?;
        if objective.survey.rows == 0 {
            return Err(Error::NoRows);
        }
        objective.profile = Profile::probe(task, &objective.properties, wanted.rows)?;
        objective.surface = certify::surface(&objective.survey, &objective.profile);
        objective
            .measure_columns(Coordinates { intercept: wanted.intercept && task.shape().allows_intercept, ..wanted })?;
        objective.require_memory()?;
        objective.passes = AtomicUsize::new(0);
        Ok(objective)
    }

    /// Checks the task, and takes coordinates that are already chosen.
    pub(crate) fn with_scaling(task: &'a dyn Task, scaling: Scaling) -> Result<Self> {
        let (survey, unread) = (survey(task)?, Self::for_prediction(task, scaling));
        let surface = certify::surface(&survey, &unread.profile);
        Ok(Self { survey, dependence: dependence::of(task)?, surface, ..unread })
    }

    /// An objective that is good for linear predictors and names only, and has read no rows.
    pub(crate) fn for_prediction(task: &'a dyn Task, scaling: Scaling) -> Self {
        let (survey, properties) = (Survey::default(), task.properties());
        let profile = Profile::declared(&properties);
        Self {
            task,
            properties,
            survey,
            profile,
            scaling,
            bounds: None,
            has_full_rank: false,
            has_common_columns: false,
            dependence: independent(),
            surface: certify::surface(&survey, &profile),
            smoothing: Smoothing::Exact,
            null: None,
            remembered: None,
            last_information: None,
            passes: AtomicUsize::new(0),
        }
    }

    /// The same task in other coordinates, or for another thread.
    pub(crate) fn with_other_scaling(&self, scaling: Scaling) -> Self {
        Self {
            survey: self.survey,
            profile: self.profile,
            dependence: self.dependence.fresh(),
            surface: Arc::clone(&self.surface),
            ..Self::for_prediction(self.task, scaling)
        }
    }

    /// The same model and coordinates, for some of the rows or other weights.
    pub(crate) fn with_other_rows<'b>(&self, task: &'b dyn Task) -> Result<Objective<'b>> {
        let other = Objective::with_scaling(task, self.scaling.clone())?;
        Ok(Objective {
            profile: self.profile,
            bounds: self.bounds.clone(),
            surface: Arc::clone(&self.surface),
            ..other
        })
    }

    /// The same rows, of which the task has only these columns.
    pub(crate) fn with_other_columns<'b>(&self, task: &'b dyn Task, columns: &[usize]) -> Objective<'b>
    where
        'a: 'b,
    {
        Objective { task, ..self.with_other_scaling(self.scaling.select(columns)) }
    }

    /// Counts a pass that was no request.
    pub(crate) fn count_pass(&self) {
        self.passes.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn with_bounds(self, given: &[Bound]) -> Result<Self> {
        let bounds = if given.is_empty() { None } else { Some(Arc::new(Bounds::new(&self, given)?)) };
        Ok(Self { bounds, ..self })
    }

    /// Whether the coefficient at a place is on a bound.
    pub(crate) fn is_on_bound(&self, theta: &[f64], place: usize) -> bool {
        self.bounds.as_ref().is_some_and(|bounds| bounds.holds(theta, place))
    }

    /// The terms that are on a bound, with those bounds.
    pub(crate) fn terms_on_bounds(&self, theta: &[f64]) -> Vec<(usize, f64)> {
        self.bounds.iter().flat_map(|bounds| bounds.held_terms(theta)).collect()
    }

    /// The [`terms`](Self::terms) of an estimate. Rounding moves none off its bound.
    pub(crate) fn estimates(&self, theta: &[f64]) -> Vec<f64> {
        let mut terms = self.terms(theta);
        self.terms_on_bounds(theta).into_iter().for_each(|(term, bound)| terms[term] = bound);
        terms
    }

    pub(crate) fn predictors(&self) -> usize {
        self.properties.predictors
    }

    /// The length of a coefficient vector, padding included.
    pub(crate) fn dimension(&self) -> usize {
        self.predictors() * self.scaling.width()
    }

    /// The number of coefficients that a response's degrees of freedom pay for, with any that are projected out.
    pub(crate) fn coefficients_per_response(&self) -> usize {
        let slots = self.scaling.projection.as_ref().map_or(&self.scaling, |projection| &projection.whole).slots();
        if self.scaling.membership.is_some() { self.places(&slots).len() } else { slots.len() }
    }

    /// The free places of these slots in a coefficient vector, in the order that matrices use: a slot's
    /// predictors are neighbours.
    pub(crate) fn places(&self, slots: &[usize]) -> Vec<usize> {
        self.scaling
            .free(slots, self.predictors())
            .into_iter()
            .map(|(slot, k)| k * self.scaling.width() + slot)
            .collect()
    }

    /// The numbers in a typical row.
    pub(crate) fn row_length(&self) -> usize {
        self.scaling.row_length(&self.task.shape())
    }

    /// Whether a pass is so quick that saving passes is pointless.
    pub(crate) fn is_small(&self) -> bool {
        self.survey.rows * self.row_length() * self.predictors() <= QUICK_PASS
    }

    /// Whether the information is so quick to sum and factor that each Newton step has a fresh one.
    pub(crate) fn has_cheap_matrix(&self) -> bool {
        let (length, size) = (self.row_length() * self.predictors(), self.scaling.slots().len() * self.predictors());
        let summing = self.survey.rows.saturating_mul(length.saturating_pow(2));
        summing.saturating_add(size.saturating_pow(3)) <= CHEAP_MATRIX
    }

    /// How many rows very likely give so many coefficients a matrix of full rank, if all rows do.
    pub(crate) fn rows_for_rank(&self, coefficients: usize) -> usize {
        let for_rare_columns = if self.scaling.is_sparse() { self.survey.rows / ONE_IN_FOR_RARE_COLUMNS } else { 0 };
        (LEAST_SAMPLE + 2 * coefficients).max(for_rare_columns)
    }

    /// The mean weight of a case: of a row of the long table, if rows have frequencies.
    pub(crate) fn mean_weight(&self) -> f64 {
        self.survey.weight / self.survey.cases
    }

    /// The mean weight of a stored row, which is what a stochastic step takes in.
    pub(crate) fn mean_row_weight(&self) -> f64 {
        self.survey.weight / self.survey.rows as f64
    }

    /// The number of passes over all rows so far.
    pub(crate) fn passes(&self) -> usize {
        self.passes.load(Ordering::Relaxed)
    }

    /// The rows, to go through one by one.
    pub(crate) fn in_order(&self) -> InOrder<'_> {
        InOrder {
            task: self.task,
            scaling: &self.scaling,
            offsets: self.dependence.offsets(),
            predictors: self.predictors(),
        }
    }

    /// Brings what the rows owe to each other up to date, for passes at `theta`.
    pub(crate) fn prepare(&mut self, theta: &[f64]) -> Result<()> {
        let rows = InOrder { task: self.task, scaling: &self.scaling, offsets: &[], predictors: self.predictors() };
        self.dependence.prepare(rows, theta)
    }

    /// Lets the model estimate its nuisance parameter.
    pub(crate) fn refresh(&mut self, theta: &[f64]) -> Result<()> {
        if self.properties.refreshes {
            match self.task.remote() {
                Some(remote) => remote.refresh(self.view(theta))?,
                None => self.task.refresh(&|window| self.in_order().predict(window, theta))?,
            }
            self.properties = self.task.properties();
        }
        Ok(())
    }

    /// The terms to report, in the units of the data.
    pub(crate) fn terms(&self, theta: &[f64]) -> Vec<f64> {
        let mut terms = self.scaling.restore(theta);
        if self.properties.is_shift_invariant && self.scaling.has_intercept() && self.bounds.is_none() {
            let stride = terms.len() / self.predictors();
            let mean = terms.iter().step_by(stride).sum::<f64>() / self.predictors() as f64;
            terms.iter_mut().step_by(stride).for_each(|intercept| *intercept -= mean);
        }
        terms
    }

    /// A matrix with a row for each coefficient, in the order of [`places`](Self::places), as one with a row for each
    /// term in the units of the data.
    pub(crate) fn in_terms(&self, matrix: &Matrix) -> Matrix {
        let (places, mut theta) = (self.places(&self.scaling.slots()), vec![0.0; self.dimension()]);
        let mut terms = Vec::new();
        for values in matrix.column_iter() {
            places.iter().zip(values).for_each(|(&place, &value)| theta[place] = value);
            terms.extend(self.scaling.restore(&theta));
        }
        Matrix::from_vec(self.scaling.reported(self.predictors()).len(), matrix.ncols(), terms)
    }

    /// The name of the coefficient of a slot for a predictor.
    pub(crate) fn name(&self, slot: usize, predictor: usize) -> String {
        if let Some(parameter) = predictor.checked_sub(self.properties.linear_predictors()) {
            return self.properties.parameters[parameter].name.clone();
        }
        let term = if slot == self.scaling.columns() {
            "(Intercept)".into()
        } else {
            self.task.shape().name(self.scaling.source(slot))
        };
        match self.properties.labels.get(predictor) {
            Some(label) => format!("{label}:{term}"),
            None => term,
        }
    }

    /// The names of all coefficients, in the order of [`Scaling::restore`].
    pub(crate) fn names(&self) -> Vec<String> {
        self.scaling.reported(self.predictors()).into_iter().map(|(slot, k)| self.name(slot, k)).collect()
    }
}
