//! What a solver maximises: a model's log-likelihood on some rows, plus any added terms, less a penalty.
//!
//! An [`Objective`] is a value. A solver that wants another one, such as the same loss with its corner rounded, derives
//! it, and the first stays as it was. Objectives that are derived from each other share what their passes have found.
//!
//! | file or folder | job |
//! | --- | --- |
//! | `specification` | what a fit asks of its objective |
//! | `coordinates` | the map between a solver's coefficients and the user's terms |
//! | `standardize`, `predictors` | choose that map: each column's centre and scale, and each predictor's columns |
//! | `aliasing` | leaves out the columns that add nothing |
//! | `profile`, `derivatives` | probe the score: is it concave, has it a domain, is it the log-likelihood's slope? |
//! | `added` | terms that are added to the rows' log-likelihood |
//! | `penalty`, `regularizer`, `bounds` | the part that solvers reach by a proximal step |
//! | `sums` | the log-likelihood, its gradient, and weighted cross-products |
//! | `information`, `flat` | the information and its factor, and the directions in which it vanishes |
//! | `route` | the thresholds that decide how the information is held |
//! | `rounds` | what is worth doing when each pass is a job on a cluster |
//! | `memory` | refuses work that there is no room for |

mod added;
mod aliasing;
mod bounds;
mod coordinates;
mod derivatives;
mod flat;
mod information;
mod memory;
pub(crate) mod penalty;
mod predictors;
mod profile;
pub(crate) mod regularizer;
mod rounds;
mod route;
mod specification;
mod standardize;
mod sums;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub(crate) use added::{AddedTerm, Products, Quadratic};
pub(crate) use aliasing::{Relation, Search, aliased_slots};
pub(crate) use bounds::Bound;
use bounds::Bounds;
pub(crate) use coordinates::Coordinates;
pub(crate) use flat::Flat;
pub(crate) use information::{Factor, Reuse, Scope};
pub(crate) use memory::require_memory_for_meat;
use penalty::{Penalty, Shrinkage};
use profile::Profile;
pub(crate) use route::MAX_DIMENSION;
pub use route::{Limits, Route};
pub(crate) use specification::Specification;
pub(crate) use sums::Meat;

use crate::Error;
use crate::data::MAX_FREQUENCY;
use crate::error::Result;
use crate::model::{Curvature, Dispersion, Domain, Properties, Smoothing};
use crate::pass::sums::{Diagonal, Responses, Survey};
use crate::pass::{Dependence, Posed, Scaling, Selection, Task, View};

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
    /// The penalty on the mean loss as the user gave it, and the same on the total with any bounds.
    given_penalty: Option<Arc<Penalty>>,
    penalty: Arc<Shrinkage>,
    /// What passes evaluate in place of the model's own log-likelihood.
    smoothing: Smoothing,
    limits: Limits,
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

/// The kinds of log-likelihood whose optima are found and proved in different ways.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Surface {
    Smooth,
    /// Each row's loss has a corner, as a quantile's does.
    Cornered,
    /// The model is defined for these predictors only.
    Bounded(Domain),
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
        let unscaled = Self::with_scaling(task, Scaling::identity(0, false, false))?;
        if unscaled.survey.rows == 0 {
            return Err(Error::NoRows);
        }
        let profile = Profile::probe(task, unscaled.properties(), wanted.rows)?;
        let scaling = standardize::scaling(task, wanted, unscaled.is_coupled())?;
        let mut coordinates = Coordinates { scaling, ..unscaled.coordinates().clone() };
        memory::require_memory_for_predictors(task, coordinates.predictors())?;
        if !wanted.bounds.is_empty() {
            coordinates.bounds = Some(Arc::new(Bounds::new(&coordinates, &wanted.bounds)?));
        }
        let objective = Self { profile, coordinates: Arc::new(coordinates), limits: wanted.limits, ..unscaled };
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
            given_penalty: None,
            penalty: Arc::new(coordinates.shrinkage(None, 0.0)),
            coordinates: Arc::new(coordinates),
            smoothing: Smoothing::Exact,
            limits: Limits::default(),
            memo: Arc::default(),
            passes: Arc::default(),
        })
    }
}

/// Objectives that differ from this one in one respect. Their passes count as its own.
impl<'a> Objective<'a> {
    /// With a smooth stand-in for each row's loss.
    pub(crate) fn smoothed(&self, smoothing: Smoothing) -> Self {
        Self { smoothing, ..self.clone() }
    }

    /// One whose curvature near `theta` serves for rates and standard errors. At a corner that takes a kernel, whose
    /// bandwidth comes from the residuals of these rows.
    pub(crate) fn with_statistical_curvature(&self, theta: &[f64], rows: Selection<'_>) -> Result<Self> {
        if self.has_row_curvature() {
            return Ok(self.clone());
        }
        let residuals = self.residuals(theta, rows)?;
        let count = if matches!(rows, Selection::All) { self.survey.cases } else { residuals.cases() };
        Ok(self.smoothed(Smoothing::Kernel(residuals.bandwidth(count))))
    }

    /// With one more term, which is stated in this objective's coordinates.
    pub(crate) fn plus(&self, term: impl AddedTerm + 'static) -> Self {
        let mut sum = self.clone();
        sum.added.push(Arc::new(term));
        sum
    }

    /// With this penalty on the mean loss, in place of any other.
    pub(crate) fn with_penalty(&self, penalty: Option<Penalty>) -> Self {
        let shrinkage = self.coordinates.shrinkage(penalty.as_ref(), self.survey.weight);
        Self { given_penalty: penalty.map(Arc::new), penalty: Arc::new(shrinkage), ..self.clone() }
    }

    /// With a penalty on the total loss that is already laid out.
    pub(crate) fn with_shrinkage(&self, penalty: Shrinkage) -> Self {
        Self { penalty: Arc::new(penalty), ..self.clone() }
    }

    /// With the model's nuisance parameter fixed at its present value.
    pub(crate) fn holding_nuisance(&self) -> Self {
        let properties = Properties { refreshes: false, ..self.current_properties().into_owned() };
        Self { coordinates: Arc::new(Coordinates { properties, ..self.coordinates().clone() }), ..self.clone() }
    }

    /// For rows that stand for a larger table, of which this is the survey.
    pub(crate) fn standing_for(&self, survey: Survey) -> Self {
        Self { survey, ..self.clone() }.with_penalty(self.given_penalty().cloned())
    }

    /// With another scaling of the same slots.
    pub(crate) fn rescaled(&self, scaling: Scaling) -> Self {
        let coordinates = Arc::new(Coordinates { scaling, ..self.coordinates().clone() });
        Self { coordinates, memo: Arc::default(), ..self.clone() }
    }

    /// With units in which each predictor has about the first one's curvature on these rows, and `theta` in those units.
    /// A penalised predictor keeps its own unit, which the penalty is stated in.
    pub(crate) fn balanced(&self, mut theta: Vec<f64>, rows: Selection<'_>) -> Result<(Self, Vec<f64>)> {
        if !self.properties().is_joint || self.coordinates.bounds.is_some() {
            return Ok((self.clone(), theta));
        }
        let totals = self.ask(Diagonal, &theta, rows)?.totals;
        let scaling = predictors::balance(self.scaling(), &totals, self.is_penalized(), &mut theta);
        Ok((self.rescaled(scaling), theta))
    }
}

/// Objectives that serve another fit. Each counts its own passes.
impl<'a> Objective<'a> {
    /// The same model, coordinates, added terms and penalty, for some of the rows or for other weights.
    pub(crate) fn with_other_rows<'b>(&self, task: &'b dyn Task) -> Result<Objective<'b>>
    where
        'a: 'b,
    {
        let mut survey = survey(task)?;
        survey.has_corner = self.survey.has_corner;
        Ok(Objective { task, dependence: task.dependence()?, ..self.afresh() }.standing_for(survey))
    }

    /// The same for a copy of all the rows, which has their rank.
    pub(crate) fn with_copied_rows<'b>(&self, task: &'b dyn Task) -> Result<Objective<'b>>
    where
        'a: 'b,
    {
        Ok(Objective { rank: self.rank, ..self.with_other_rows(task)? })
    }

    /// The rows' log-likelihood alone, with no added term, penalty or bound, in a scaling that may have other slots.
    pub(crate) fn rows_alone(&self, scaling: Scaling) -> Self {
        let coordinates = Arc::new(Coordinates { scaling, bounds: None, ..self.coordinates().clone() });
        Self { coordinates, added: Vec::new(), ..self.afresh() }.with_penalty(None)
    }

    /// The same rows and penalty, for a task that has only these columns.
    pub(crate) fn with_other_columns<'b>(&self, task: &'b dyn Task, columns: &[usize]) -> Objective<'b>
    where
        'a: 'b,
    {
        let penalty = self.given_penalty().map(|penalty| penalty.select(columns));
        Objective { task, ..self.rows_alone(self.scaling().select(columns)) }.with_penalty(penalty)
    }

    /// Another loss on the same rows: a convex one, of each row's distance from the model's guess at its predictor. It is
    /// least squares until it is [smoothed](Self::smoothed) by a finite [`Smoothing::Convex`] width.
    pub(crate) fn regression_on_guesses(&self) -> Self {
        /// A width beyond any residual.
        const LEAST_SQUARES: f64 = 1e150;
        let properties = Properties {
            dispersion: Dispersion::Unknown,
            smoothness: None,
            refreshes: false,
            is_concave: true,
            ..self.properties().clone()
        };
        Self {
            survey: self.survey.with_log_likelihood(),
            profile: Profile::declared(&properties),
            coordinates: Arc::new(Coordinates { properties, ..self.coordinates().clone() }),
            smoothing: Smoothing::Convex(LEAST_SQUARES),
            ..self.afresh()
        }
    }

    fn afresh(&self) -> Self {
        let (memo, passes) = Default::default();
        Self { rank: Rank::Unknown, smoothing: Smoothing::Exact, memo, passes, ..self.clone() }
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
    pub(crate) fn current_properties(&self) -> std::borrow::Cow<'_, Properties> {
        match self.properties() {
            declared if declared.refreshes => std::borrow::Cow::Owned(self.task.properties()),
            declared => std::borrow::Cow::Borrowed(declared),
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

/// Its shape.
impl Objective<'_> {
    pub(crate) fn surface(&self) -> Surface {
        match self.profile.domain {
            _ if self.survey.has_corner => Surface::Cornered,
            Some(domain) => Surface::Bounded(domain),
            None => Surface::Smooth,
        }
    }

    /// The edges of the predictor, if it has any that all rows share.
    pub(crate) fn domain(&self) -> Option<Domain> {
        self.profile.domain
    }

    /// Whether each row has a curvature of its own, of a size that a few rows can stand for.
    ///
    /// At a corner the curvature is a density of residuals instead. It takes a fit and a bandwidth to know that density,
    /// and the gradient says little about the distance from the optimum.
    pub(crate) fn has_row_curvature(&self) -> bool {
        self.surface() != Surface::Cornered
    }

    pub(crate) fn is_concave(&self) -> bool {
        self.profile.is_concave && self.added.iter().all(|term| term.is_concave())
    }

    pub(crate) fn is_quadratic(&self) -> bool {
        self.smoothness() == Some(0.0) && self.added.iter().all(|term| term.is_quadratic())
    }

    /// The model's bound on the slope of the logarithm of a row's curvature.
    pub(crate) fn smoothness(&self) -> Option<f64> {
        self.current_properties().smoothness
    }

    /// The curvature to ask for to get the observed information. Where the expected one is the same, it is quicker.
    pub(crate) fn observed(&self) -> Curvature {
        if self.added.iter().any(|term| term.has_two_curvatures()) {
            Curvature::Observed
        } else {
            self.profile.observed
        }
    }

    /// Something that a probe found amiss in the model, for a warning.
    pub(crate) fn flaw(&self) -> Option<&'static str> {
        self.profile.flaw
    }

    pub(crate) fn is_coupled(&self) -> bool {
        self.dependence.is_some()
    }

    /// Whether it is a sum over independent rows and nothing else, so that a sample of the rows can stand for it.
    pub(crate) fn is_sum_over_rows(&self) -> bool {
        !self.is_coupled() && self.added.is_empty()
    }

    pub(crate) fn is_penalized(&self) -> bool {
        self.given_penalty.is_some()
    }

    /// Whether some added term keeps the coefficient at a place from running off.
    pub(crate) fn restrains(&self, place: usize) -> bool {
        self.added.iter().any(|term| term.restrains(place))
    }

    /// Whether aliased columns have been left out.
    pub(crate) fn has_full_rank(&self) -> bool {
        self.rank >= Rank::Full
    }

    /// Whether a small sample of the rows is known to have every column.
    pub(crate) fn has_common_columns(&self) -> bool {
        self.rank == Rank::FullInSample
    }
}
