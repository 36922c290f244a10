//! What runs: a user's wishes become one [`Plan`], or a refusal.
//!
//! Every rule about what goes with what is in this folder, and its wording is in [`refusal`](crate::refusal). The thresholds
//! between the exact routes are the plan's [`Limits`].
//!
//! | file | its rules |
//! | --- | --- |
//! | this one | the method, for a fit, a stream or a path |
//! | `one_pass` | which method makes one pass |
//! | `random` | what goes with random effects |
//! | `errors` | the kind of standard error |
//! | `measure` | cross-validation's measure |
//! | `cluster` | what cannot run on a cluster |

#[cfg(feature = "serde")]
mod cluster;
mod errors;
mod measure;
mod one_pass;
mod random;

#[cfg(feature = "serde")]
pub(super) use cluster::check_validation_for_cluster;
pub(super) use errors::ErrorKind;
pub(super) use measure::choose_measure;
pub(super) use one_pass::block_objection;

use crate::infer::{Instruments, Panel, StandardErrors};
use crate::objective::penalty::Penalty;
use crate::objective::{Bound, Limits, Objective, RandomEffects, Route, Search, Smooth, Specification};
use crate::pass::Task;
use crate::refusal::Rule;
use crate::solve::block::{Keeping, Refit};
use crate::solve::kept::AnyModel;
use crate::solve::marginal::Smoothness;
use crate::solve::method::{Algorithm, Auto, Method};
use crate::solve::mixed::Mixing;
use crate::solve::settings::{Order, Settings};
use crate::{Error, Result};

/// One pass without standard errors should not pay the O(p^3) of a search for aliased columns, beyond this many.
const MAX_BARE_SEARCH: usize = 256;

/// Under a diagonal rate, sparse rows of up to this many columns are made dense. They are then centred, which that rate cannot
/// make up for, and O(p) is still little.
const MAX_CENTERED_COLUMNS: usize = 512;

/// Everything about a fit that is neither the model nor the data, as the user gave it.
#[derive(Clone)]
pub(crate) struct Wishes {
    /// The method's name.
    pub(crate) method: &'static str,
    pub(crate) settings: Settings,
    /// Whether a rate was named, which asks for a method that has one.
    pub(crate) names_rate: bool,
    pub(crate) keeping: Keeping,
    pub(crate) intercept: bool,
    pub(crate) standardize: bool,
    pub(crate) penalty: Option<Penalty>,
    pub(crate) bounds: Vec<Bound>,
    pub(crate) standard_errors: StandardErrors,
    pub(crate) panel: Panel,
    pub(crate) instruments: Option<Instruments>,
    pub(crate) smoothness: Smoothness,
    pub(crate) mixing: Mixing,
    pub(crate) limits: Limits,
}

impl Default for Wishes {
    fn default() -> Self {
        Self {
            method: Auto.name(),
            settings: Settings::default(),
            names_rate: false,
            keeping: Keeping::default(),
            intercept: true,
            standardize: true,
            penalty: None,
            bounds: Vec::new(),
            standard_errors: StandardErrors::Auto,
            panel: Panel::default(),
            instruments: None,
            smoothness: Smoothness::default(),
            mixing: Mixing::default(),
            limits: Limits::default(),
        }
    }
}

impl Wishes {
    pub(crate) fn use_method(&mut self, method: impl Method) {
        self.method = method.name();
        self.settings = std::mem::take(&mut self.settings).by(method.update());
    }

    /// Whether there is a bound or a custom penalty.
    fn has_constraints(&self) -> bool {
        !self.bounds.is_empty() || self.penalty.as_ref().is_some_and(|penalty| penalty.custom.is_some())
    }

    fn is_grouped(&self) -> bool {
        self.penalty.as_ref().is_some_and(|penalty| penalty.grouped)
    }
}

/// Wishes that go together, with the method settled.
#[derive(Clone)]
pub(crate) struct Plan {
    wishes: Wishes,
    /// Why one pass is not the block method's, for a warning.
    fallback: Option<String>,
}

/// Making a plan.
impl Plan {
    /// Checks the wishes for data with this many columns. Whether the model suits the block method is not yet asked.
    pub(crate) fn new(wishes: &Wishes, columns: usize) -> Result<Self> {
        wishes.settings.validate()?;
        wishes.check_random_effects()?;
        require_method_for_constraints(wishes)?;
        wishes.instruments.iter().try_for_each(|instruments| check_instruments(wishes, instruments, columns))?;
        if let Some(penalty) = &wishes.penalty {
            penalty.validate(columns)?;
        }
        let mut wishes = wishes.clone();
        wishes.penalty.take_if(|penalty| penalty.lambda == 0.0);
        if wishes.panel.skips_level_errors {
            wishes.limits.max_whole_covariance = 0;
        }
        wishes.settings.wants_errors = wishes.standard_errors != StandardErrors::None;
        if wishes.settings.algorithm == Algorithm::Auto && wishes.settings.passes == Some(1) {
            one_pass::choose(&mut wishes);
        }
        if !wishes.smoothness.smooths.is_empty() {
            wishes.limits = wishes.limits.for_many_matrices();
        } else if wishes.settings.algorithm != Algorithm::Auto {
            wishes.limits = wishes.limits.for_single_rows();
        }
        one_pass::settle(&mut wishes)?;
        let fixed_columns = RandomEffects::first_column(&wishes.mixing.effects, columns)?;
        wishes.panel.validate(fixed_columns)?;
        check_smooths(&wishes, fixed_columns).map(|()| Self { wishes, fallback: None })
    }

    /// For one fit to a task, with another method in place of the block one where that cannot be used.
    pub(super) fn for_fit(wishes: &Wishes, task: &dyn Task, model: &dyn AnyModel) -> Result<Self> {
        let plan = Self::new(wishes, task.shape().columns)?;
        if plan.algorithm().is_for_streams() { plan.for_task(task, model) } else { Ok(plan) }
    }

    /// For a stream, whose first batch is this task.
    pub(super) fn for_stream(wishes: &Wishes, first: &dyn Task, model: &dyn AnyModel) -> Result<Self> {
        let settings = Settings { passes: Some(1), order: Order::Given, ..wishes.settings.clone() };
        Self::for_fit(&Wishes { settings, ..wishes.clone() }, first, model)
    }

    /// For a path. Its penalty is the lasso unless another was wished for, and has a lambda of 1 as a placeholder.
    pub(crate) fn for_path(wishes: &Wishes, columns: usize) -> Result<Self> {
        let penalty = Some(wishes.penalty.as_ref().map_or(Penalty::lasso(1.0), |penalty| penalty.at(1.0)));
        let settings = Settings { start: None, ..wishes.settings.clone() };
        let plan = Self::new(&Wishes { penalty, settings, ..wishes.clone() }, columns)?;
        if plan.algorithm().is_for_streams() {
            plan.falling_back(Rule::BlockHasNoPath.reason().into())
        } else {
            Ok(plan)
        }
    }

    /// The same plan with a change that no rule is about.
    pub(super) fn with(&self, change: impl FnOnce(&mut Wishes)) -> Self {
        let mut plan = self.clone();
        change(&mut plan.wishes);
        plan
    }
}

fn require_method_for_constraints(wishes: &Wishes) -> Result<()> {
    let Settings { algorithm, passes, .. } = wishes.settings;
    // An average of iterates never rests on a bound, and a checkpoint can hold no function.
    if wishes.has_constraints()
        && (algorithm == Algorithm::Stochastic || algorithm.is_for_streams() || passes == Some(1))
    {
        return Err(Rule::ConstraintsNeedPasses.into());
    }
    if !wishes.bounds.is_empty() && wishes.is_grouped() { Err(Rule::GroupsTakeNoBounds.into()) } else { Ok(()) }
}

fn check_smooths(wishes: &Wishes, columns: usize) -> Result<()> {
    let Settings { algorithm, passes, .. } = wishes.settings;
    if wishes.smoothness.smooths.is_empty() {
        Ok(())
    } else if wishes.penalty.is_some() || wishes.instruments.is_some() {
        Err(Rule::SmoothsTakeNoPenalty.into())
    } else if algorithm != Algorithm::Block && (algorithm != Algorithm::Auto || passes.is_some()) {
        Err(Rule::SmoothsNeedNewton.into())
    } else if matches!(wishes.standard_errors, StandardErrors::Bootstrap(_)) {
        Err(Rule::SmoothsHaveNoReplicates.into())
    } else {
        Smooth::validate(&wishes.smoothness.smooths, columns)
    }
}

fn check_instruments(
    wishes: &Wishes,
    Instruments { endogenous, excluded }: &Instruments,
    columns: usize,
) -> Result<()> {
    let is_plain = wishes.penalty.is_none() && wishes.bounds.is_empty();
    if !is_plain || wishes.settings.algorithm != Algorithm::Auto || wishes.settings.passes.is_some() {
        return Err(Rule::InstrumentsAreExact.into());
    } else if matches!(wishes.standard_errors, StandardErrors::Bootstrap(_)) {
        return Err(Rule::InstrumentsHaveNoReplicates.into());
    }
    Error::require(
        excluded.end == columns,
        "the end of the instruments",
        excluded.end as f64,
        "the number of columns",
    )?;
    let is_before = |&column: &usize| {
        Error::require(column < excluded.start, "an endogenous column", column as f64, "before the instruments")
    };
    endogenous.iter().try_for_each(is_before)
}

/// What a plan tells the layers below.
impl Plan {
    pub(super) fn wishes(&self) -> &Wishes {
        &self.wishes
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.wishes.settings
    }

    pub(super) fn algorithm(&self) -> Algorithm {
        self.wishes.settings.algorithm
    }

    pub(super) fn penalty(&self) -> Option<&Penalty> {
        self.wishes.penalty.as_ref()
    }

    pub(super) fn fallback(&self) -> Option<&str> {
        self.fallback.as_deref()
    }

    /// The objective of a task, if the rate goes with its model and the penalty with its width.
    pub(super) fn objective<'a>(&self, task: &'a dyn Task) -> Result<Objective<'a>> {
        let mut wanted = self.specification();
        let is_conditioned = self.algorithm() == Algorithm::Stochastic && self.settings().rate.conditioner().is_some();
        wanted.allows_sparse &= !is_conditioned || task.shape().columns > MAX_CENTERED_COLUMNS;
        let objective = Objective::new(task, &wanted)?;
        objective.require_weighted_coupling()?;
        let mixes = self.settings().rate.conditioner().is_some_and(|conditioner| !conditioner.is_diagonal());
        if mixes && self.algorithm() == Algorithm::Stochastic && objective.scaling().membership.is_some() {
            return Err(Rule::RateMixesColumns.into());
        }
        // Limited-memory steps need a penalty's slope, and a custom penalty gives only its value and proximal step.
        let is_custom = objective.penalty().custom.is_some();
        if is_custom && self.algorithm() == Algorithm::Auto && objective.route() == Route::LimitedMemory {
            return Err(Rule::CustomPenaltyTooWide.into());
        }
        Ok(objective)
    }

    /// The objective of the first rows of one pass, if that is all the reading that the method and the model need.
    pub(super) fn one_pass_objective<'a>(&self, first: &'a dyn Task) -> Result<Objective<'a>> {
        let objective = self.objective(first)?;
        let reads_once =
            matches!(self.algorithm(), Algorithm::Stochastic | Algorithm::Block) && !objective.is_coupled();
        if reads_once { Ok(objective) } else { Err(Rule::StreamIsReadOnce.into()) }
    }

    pub(in crate::fit) fn specification(&self) -> Specification {
        let Wishes { settings, intercept, standardize, penalty, bounds, limits, .. } = &self.wishes;
        let exact = Specification::exact(penalty.clone(), *standardize);
        Specification {
            intercept: *intercept,
            // A rate can tell whether columns are standardised, even without a penalty.
            standardize: if settings.algorithm == Algorithm::Auto { exact.standardize } else { *standardize },
            bounds: bounds.clone(),
            allows_sparse: self.allows_sparse(),
            rows: if settings.is_stream() { settings.sample() } else { exact.rows },
            limits: *limits,
            ..exact
        }
    }

    /// Whether the method's cost for a row can be that of its stored entries.
    fn allows_sparse(&self) -> bool {
        let (wishes, settings) = (&self.wishes, self.settings());
        // The lazy ridge step keeps one scale for all penalised columns.
        let is_uneven = self.penalty().is_some_and(|penalty| {
            penalty.alpha < 1.0 && penalty.factors.iter().flatten().any(|&factor| factor != 0.0 && factor != 1.0)
        });
        match settings.algorithm {
            Algorithm::Auto | Algorithm::Block | Algorithm::Diagonal => true,
            Algorithm::Saga | Algorithm::Svrg => !wishes.is_grouped() && !wishes.has_constraints(),
            Algorithm::Stochastic => {
                let moves_all = settings.update.has_momentum()
                    || settings.rate.conditioner().is_some_and(|own| own.for_sparse_rows().is_none());
                !(wishes.is_grouped() || is_uneven || moves_all)
            }
        }
    }

    /// How to look for aliased columns.
    pub(super) fn search(&self) -> Search {
        let is_bare = self.settings().is_bare();
        Search {
            keeps_coordinates: self.algorithm() != Algorithm::Auto,
            eliminates_levels: !is_bare,
            max_columns: if is_bare { MAX_BARE_SEARCH } else { usize::MAX },
        }
    }

    /// How the block method fits the rows that it keeps.
    pub(super) fn refit(&self) -> Refit {
        Refit {
            penalty: self.wishes.penalty.clone(),
            smoothness: self.wishes.smoothness.clone(),
            settings: self.settings().exact(),
        }
    }
}
