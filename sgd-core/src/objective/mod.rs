//! What a solver maximises: a model's log-likelihood on some rows, plus any added terms, less a penalty.
//!
//! An [`Objective`] is a value. A solver that wants another one, such as the same loss with its corner rounded, derives
//! it, and the first stays as it was. Objectives that are derived from each other share what their passes have found.
//!
//! | file or folder | job |
//! | --- | --- |
//! | `specification` | what a fit asks of its objective |
//! | `derived` | the ways to make one objective from another |
//! | `shape` | what solvers may assume of it |
//! | `coordinates` | the map between a solver's coefficients and the user's terms |
//! | `standardize`, `predictors` | choose that map: each column's centre and scale, and each predictor's columns |
//! | `aliasing` | leaves out the columns that add nothing |
//! | `profile`, `derivatives` | probe the score: is it concave, has it a domain, is it the log-likelihood's slope? |
//! | `soundness` | checks of an author's model at a fit's own coefficients |
//! | `added` | terms that are added to the rows' log-likelihood |
//! | `smooth`, `roughness` | smooth terms as they are given, and their penalties as one such term |
//! | `random` | random effects as they are given |
//! | `penalty`, `regularizer`, `bounds` | the part that solvers reach by a proximal step |
//! | `sums`, `meat` | the log-likelihood, its gradient, weighted cross-products, and the scores' outer products |
//! | `information`, `flat` | the information and its factor, and the directions in which it vanishes |
//! | `route` | the thresholds that decide how the information is held |
//! | `rounds` | what is worth doing when each pass is a job on a cluster |
//! | `memory` | refuses work that there is no room for |

mod added;
mod aliasing;
mod bounds;
mod coordinates;
mod derivatives;
mod derived;
mod flat;
mod information;
mod meat;
mod memory;
pub(crate) mod penalty;
mod predictors;
mod profile;
mod random;
pub(crate) mod regularizer;
mod roughness;
mod rounds;
mod route;
mod shape;
mod smooth;
mod soundness;
mod specification;
mod standardize;
mod sums;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(crate) use added::{AddedTerm, Products, Quadratic};
pub(crate) use aliasing::{Relation, Search, aliased_slots};
pub(crate) use bounds::Bound;
use bounds::Bounds;
pub(crate) use coordinates::Coordinates;
pub(crate) use flat::Flat;
pub(crate) use information::{Factorization, Information, Reuse, Scope};
pub(crate) use meat::{Grouping, Meat};
pub(crate) use memory::{require_memory_for_meat, shortage};
use penalty::{Penalty, Shrinkage};
use profile::Profile;
pub use random::RandomEffects;
pub(crate) use roughness::{Roughness, Wiggle, positions};
pub use route::{Limits, Route};
pub(crate) use route::{MAX_BORDER, MAX_DIMENSION};
pub(crate) use shape::Surface;
pub use smooth::{Criterion, Smooth};
pub(crate) use specification::Specification;

use crate::Error;
use crate::Result;
use crate::data::MAX_FREQUENCY;
use crate::model::{Properties, Smoothing};
use crate::numerics::WeakEntry;
use crate::pass::sums::{Responses, Survey};
use crate::pass::{Askable, Dependence, Scaling, Selection, Task, View};

/// A model and its rows in standardised coordinates, with what is added to their log-likelihood. It is cheap to clone.
#[derive(Clone)]
pub(crate) struct Objective<'a> {
    task: &'a dyn Task,
    survey: Survey,
    profile: Profile,
    coordinates: Arc<Coordinates<'a>>,
    rank: Rank,
    /// `None` if the rows are independent.
    dependence: Option<Arc<dyn Dependence + 'a>>,
    added: Vec<Arc<dyn AddedTerm>>,
    /// One more added term, which the search for smoothness replaces.
    roughness: Option<Arc<Roughness>>,
    /// The penalty on the mean loss as the user gave it, and the same on the total with any bounds.
    given_penalty: Option<Arc<Penalty>>,
    penalty: Arc<Shrinkage>,
    /// What passes evaluate in place of the model's own log-likelihood.
    smoothing: Smoothing,
    limits: Limits,
    /// The columns that stay in the dense block, though they may be levels of a large factor.
    never_eliminated: Arc<[usize]>,
    /// The null vectors that the levels had before aliased ones were left out, by rising column. They only speed up iterations.
    weak_directions: Arc<[WeakEntry]>,
    memo: Arc<sums::Memo>,
    passes: Arc<AtomicUsize>,
}

/// What is known of the rank of the columns in use.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Rank {
    Unknown,
    /// Aliased columns have been left out.
    Full,
    /// A small sample of the rows has that rank too, so no column is rare.
    FullInSample,
}

/// Checks the model's parameters and every response.
pub(crate) fn survey(task: &dyn Task) -> Result<Survey> {
    task.check_parameters()?;
    let properties = task.properties();
    let survey = Responses::of(&properties).run(task, View::without_columns(properties.predictors), Selection::All)?;
    Error::require(survey.cases <= MAX_FREQUENCY, "the sum of the frequencies", survey.cases, "at most 1e15")?;
    Error::require_finite("the sum of the weights", survey.weight).map(|()| survey)
}

/// Making an objective.
impl<'a> Objective<'a> {
    /// Checks the task, probes its model, and standardises its columns.
    pub(crate) fn new(task: &'a dyn Task, wanted: &Specification) -> Result<Self> {
        let unscaled = Self::probed(task, wanted.rows)?;
        let scaling = standardize::scaling(task, wanted, unscaled.is_coupled())?;
        memory::require_memory_for_predictors(task, unscaled.predictors())?;
        unscaled.rescaled(scaling).constrained(wanted)
    }

    /// The objective of a task's intercepts and estimated parameters alone, which reads none of its columns.
    pub(crate) fn of_constants(task: &'a dyn Task, intercept: bool) -> Result<Self> {
        let unscaled = Self::probed(task, Selection::All)?;
        let membership = predictors::membership(task, intercept, Selection::All)?;
        let has_intercept = intercept || membership.is_some();
        memory::require_memory_for_predictors(task, unscaled.predictors())?;
        let scaling = Scaling { membership, ..Scaling::identity(0, has_intercept, false) }.without_columns();
        Ok(unscaled.rescaled(scaling).with_penalty(None))
    }

    /// With no slots yet, once the task has been checked and its model probed on these rows.
    fn probed(task: &'a dyn Task, rows: Selection<'_>) -> Result<Self> {
        let unscaled = Self::with_scaling(task, Scaling::identity(0, false, false))?;
        if unscaled.survey.rows == 0 {
            return Err(Error::NoRows);
        }
        Ok(Self { profile: Profile::probe(task, unscaled.properties(), rows)?, ..unscaled })
    }

    /// An objective of unscaled columns and no rows, to which a test adds terms. It counts as one case.
    #[cfg(test)]
    pub(crate) fn without_rows(task: &'a dyn Task, wanted: &Specification) -> Self {
        let mut empty = Self::with_scaling(task, Scaling::identity(task.shape().columns, false, false)).unwrap();
        (empty.survey.cases, empty.survey.weight, empty.survey.has_log_likelihood) = (1.0, 1.0, true);
        empty.constrained(wanted).unwrap()
    }

    /// With the bounds, the penalty and the limits that are wanted.
    fn constrained(self, wanted: &Specification) -> Result<Self> {
        let mut coordinates = self.coordinates().clone();
        if !wanted.bounds.is_empty() {
            coordinates.bounds = Some(Arc::new(Bounds::new(&coordinates, &wanted.bounds)?));
        }
        let objective = Self { coordinates: Arc::new(coordinates), limits: wanted.limits, ..self };
        Ok(objective.with_penalty(wanted.penalty.clone()))
    }

    /// Checks the task, and takes a scaling that is already chosen. The model is taken to be as it declares itself.
    pub(crate) fn with_scaling(task: &'a dyn Task, scaling: Scaling) -> Result<Self> {
        let survey = survey(task)?;
        let dependence = task.dependence()?;
        let mut coordinates = Coordinates::new(scaling, task.properties(), task.shape().names);
        coordinates.absorbs_intercept = dependence.is_some();
        Ok(Self {
            task,
            survey,
            profile: Profile::declared(&coordinates.properties),
            rank: Rank::Unknown,
            dependence,
            added: Vec::new(),
            roughness: None,
            given_penalty: None,
            penalty: Arc::new(coordinates.shrinkage(None, 0.0)),
            coordinates: Arc::new(coordinates),
            smoothing: Smoothing::Exact,
            limits: Limits::default(),
            never_eliminated: Arc::default(),
            weak_directions: Arc::default(),
            memo: Arc::default(),
            passes: Arc::default(),
        })
    }
}

/// Its parts.
impl<'a> Objective<'a> {
    pub(crate) fn task(&self) -> &'a dyn Task {
        self.task
    }

    pub(crate) fn survey(&self) -> &Survey {
        &self.survey
    }

    pub(crate) fn coordinates(&self) -> &Coordinates<'a> {
        &self.coordinates
    }

    pub(crate) fn scaling(&self) -> &Scaling {
        &self.coordinates.scaling
    }

    /// What the model declares. For what changes with a nuisance parameter, see [`current_properties`](Self::current_properties).
    pub(crate) fn properties(&self) -> &Properties {
        &self.coordinates.properties
    }

    /// The model's properties at the present value of any nuisance parameter.
    pub(crate) fn current_properties(&self) -> Cow<'_, Properties> {
        match self.properties() {
            declared if declared.refreshes => Cow::Owned(self.task.properties()),
            declared => Cow::Borrowed(declared),
        }
    }

    pub(crate) fn predictors(&self) -> usize {
        self.coordinates.predictors()
    }

    /// The length of a coefficient vector, padding included.
    pub(crate) fn dimension(&self) -> usize {
        self.coordinates.dimension()
    }

    pub(crate) fn dependence(&self) -> Option<&(dyn Dependence + 'a)> {
        self.dependence.as_deref()
    }

    fn added_terms(&self) -> impl Iterator<Item = &dyn AddedTerm> {
        self.added.iter().map(|term| &**term).chain(self.roughness().map(|term| term as &dyn AddedTerm))
    }

    /// The penalty on the total loss, and the bounds.
    pub(crate) fn penalty(&self) -> &Shrinkage {
        &self.penalty
    }

    pub(crate) fn given_penalty(&self) -> Option<&Penalty> {
        self.given_penalty.as_deref()
    }

    /// The penalty on the loss of one row of weight 1, which is what a stochastic step takes in.
    pub(crate) fn penalty_per_row(&self) -> Shrinkage {
        self.coordinates.shrinkage(self.given_penalty(), 1.0)
    }

    pub(crate) fn smoothing(&self) -> Smoothing {
        self.smoothing
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The number of passes over all rows so far.
    pub(crate) fn passes(&self) -> usize {
        self.passes.load(Ordering::Relaxed)
    }

    /// Counts a pass over all rows.
    pub(crate) fn count_pass(&self) {
        self.passes.fetch_add(1, Ordering::Relaxed);
    }
}
