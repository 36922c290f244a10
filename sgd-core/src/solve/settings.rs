//! Everything about a fit that is neither the model nor the data.

use std::sync::Arc;

use crate::error::Result;
use crate::method::{AiSgd, Auto, Block, Method, Route, Update};
use crate::numerics::random::hash;
use crate::objective::bounds::Bound;
use crate::objective::penalty::Shrinkage;
use crate::objective::{Coordinates, Objective};
use crate::pass::Selection;
use crate::rate::{OneDim, Rate};
use crate::{Error, Observer, Penalty, StandardErrors};

/// A small problem aims for this share of the tolerance, which makes its printed digits right.
const SMALL_AIM: f64 = 1e-5;

/// The passes after which to give up. Newton's method needs about ten, but corners, barriers and L-BFGS need hundreds.
const MAX_PASSES: usize = 2000;
const SMALL_MAX_PASSES: usize = 5000;

/// The number of rows that fix the rates of a stochastic method, and the scaling of a stream.
pub const CALIBRATION_ROWS: usize = 2048;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The distance from the optimum, in standard errors, that counts as converged.
    pub(crate) tolerance: f64,
    /// The distance to aim for, which may be smaller.
    pub(crate) aim: f64,
    pub(crate) max_passes: usize,
    /// The line searches that may run into the edge of the model's domain.
    pub(crate) max_walls: usize,
}

impl Goal {
    pub(crate) fn new(tolerance: f64, aim: f64, max_passes: usize) -> Self {
        Self { tolerance, aim, max_passes, max_walls: usize::MAX }
    }
}

/// The order in which a stochastic method visits the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// A fresh seeded permutation for each pass.
    #[default]
    Shuffled,
    /// As they are stored. Rows sorted by the response then give a poor fit.
    Given,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) method: &'static str,
    pub(crate) update: Update,
    pub(crate) rate: Arc<dyn Rate>,
    pub(crate) rate_scale: f64,
    pub(crate) burn_in: Option<u64>,
    /// Whether a rate was named, which asks for a method that has one.
    pub(crate) names_rate: bool,
    pub(crate) keep: Option<usize>,
    pub(crate) keep_bytes: usize,
    pub(crate) half_life: Option<f64>,
    /// Why one pass is not the block method's, for a warning.
    pub(crate) fallback: Option<String>,
    pub(crate) passes: Option<usize>,
    pub(crate) max_passes: Option<usize>,
    pub(crate) tolerance: f64,
    /// Whether to stop at the tolerance even where more passes cost little, as a pilot or replicate may.
    pub(crate) is_rough: bool,
    pub(crate) order: Order,
    pub(crate) seed: u64,
    pub(crate) intercept: bool,
    pub(crate) standardize: bool,
    pub(crate) penalty: Option<Penalty>,
    pub(crate) bounds: Vec<Bound>,
    pub(crate) standard_errors: StandardErrors,
    pub(crate) start: Option<Vec<f64>>,
    pub(crate) observers: Vec<Arc<dyn Observer>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Auto.name(),
            update: Auto.update(),
            rate: Arc::new(OneDim::new()),
            rate_scale: 1.0,
            burn_in: None,
            names_rate: false,
            keep: None,
            keep_bytes: usize::MAX,
            half_life: None,
            fallback: None,
            passes: None,
            max_passes: None,
            tolerance: 0.01,
            is_rough: false,
            order: Order::default(),
            seed: 0,
            intercept: true,
            standardize: true,
            penalty: None,
            bounds: Vec::new(),
            standard_errors: StandardErrors::Auto,
            start: None,
            observers: Vec::new(),
        }
    }
}

impl Settings {
    /// Checks the settings, and puts them in their plainest form.
    pub(crate) fn checked(&self, columns: usize) -> Result<Self> {
        self.update.validate()?;
        self.rate.validate()?;
        self.check_constraints()?;
        self.penalty.iter().try_for_each(|penalty| penalty.validate(columns))?;
        Error::require(self.rate_scale > 0.0, "the rate scale", self.rate_scale, "positive")?;
        Error::require(self.tolerance > 0.0, "the tolerance", self.tolerance, "positive")?;
        for passes in self.passes.into_iter().chain(self.max_passes) {
            Error::require(passes > 0, "the number of passes", passes as f64, "at least 1")?;
        }
        self.start.iter().flatten().try_for_each(|&value| Error::require(true, "a starting value", value, "finite"))?;
        let mut plain = Self { penalty: self.penalty.clone().filter(|penalty| penalty.lambda > 0.0), ..self.clone() };
        if self.update.route == Route::Auto && self.passes == Some(1) {
            let is_tuned = self.names_rate || self.rate_scale != 1.0 || self.burn_in.is_some();
            let is_online = !matches!(self.standard_errors, StandardErrors::Auto | StandardErrors::None)
                && !self.standard_errors.needs_optimum();
            plain.update = if is_tuned || is_online { AiSgd.update() } else { Block.update() };
            plain.method = if is_tuned || is_online { AiSgd.name() } else { self.method };
        }
        plain.check_block().map(|()| plain)
    }

    fn check_block(&mut self) -> Result<()> {
        self.half_life.map_or(Ok(()), |rows| Error::require(rows >= 1.0, "the half-life", rows, "at least 1 row"))?;
        if self.update.route != Route::Block {
            let reason = "a half-life needs the block method, which is the default for one pass without a rate";
            return if self.half_life.is_some() { Err(Error::unsupported(reason)) } else { Ok(()) };
        }
        if self.half_life.is_some() {
            self.order = Order::Given;
        }
        match self.passes.replace(1) {
            None | Some(1) => Ok(()),
            Some(_) => Err(Error::unsupported("the block method makes one pass; for more, use the default method")),
        }
    }

    /// Turns from the block method to AI-SGD, unless the former was asked for.
    pub(crate) fn fall_back(&mut self, reason: String) -> Result<()> {
        if self.method == Block.name() || self.half_life.is_some() {
            return Err(Error::unsupported(format!("the block method cannot be used: {reason}")));
        }
        self.method = AiSgd.name();
        self.update = AiSgd.update();
        self.fallback = Some(reason);
        Ok(())
    }

    /// The default method with this fit's penalty and tolerance, for rows that one pass has kept.
    pub(crate) fn exact(&self, standardize: bool) -> Self {
        Self {
            penalty: self.penalty.clone(),
            tolerance: self.tolerance,
            standardize,
            seed: self.seed,
            ..Self::default()
        }
    }

    /// Whether there is no bound and no custom penalty.
    fn is_elastic_net(&self) -> bool {
        self.bounds.is_empty() && self.penalty.as_ref().is_none_or(|penalty| penalty.custom.is_none())
    }

    fn check_constraints(&self) -> Result<()> {
        // An average of iterates never rests on a bound, and a checkpoint can hold no function.
        if !self.is_elastic_net()
            && (matches!(self.update.route, Route::Stochastic | Route::Block) || self.passes == Some(1))
        {
            return Err(Error::unsupported(
                "bounds and custom penalties need several passes of the default method, SAGA or SVRG",
            ));
        }
        if !self.bounds.is_empty() && self.penalty.as_ref().is_some_and(|penalty| penalty.grouped) {
            return Err(Error::unsupported("the group lasso takes no bounds"));
        }
        Ok(())
    }

    pub(crate) fn is_one_pass(&self) -> bool {
        self.update.route == Route::Stochastic && self.passes == Some(1)
    }

    /// Whether the data is treated as a stream: nothing then depends on rows that are yet to come.
    pub(crate) fn is_stream(&self) -> bool {
        self.is_one_pass() && self.order == Order::Given
    }

    /// The rows that set the start and the rates.
    pub(crate) fn sample(&self) -> Selection<'static> {
        if self.is_stream() {
            Selection::Leading(CALIBRATION_ROWS)
        } else {
            Selection::Sample { count: CALIBRATION_ROWS, seed: self.seed }
        }
    }

    /// The rows of a pass.
    pub(crate) fn visit(&self, pass: usize, rows: usize) -> Selection<'static> {
        match self.order {
            Order::Shuffled => Selection::Shuffled { count: rows, seed: hash(self.seed, pass as u64) },
            Order::Given => Selection::All,
        }
    }

    pub(crate) fn coordinates(&self) -> Coordinates {
        let penalty = self.penalty.as_ref();
        let is_grouped = penalty.is_some_and(|penalty| penalty.grouped);
        // The lazy ridge step keeps one scale for all penalised columns.
        let is_uneven = penalty.is_some_and(|penalty| {
            penalty.alpha < 1.0 && penalty.factors.iter().flatten().any(|&factor| factor != 0.0 && factor != 1.0)
        });
        let allow_sparse = match self.update.route {
            Route::Auto | Route::Block => true,
            Route::Saga | Route::Svrg => !is_grouped && self.is_elastic_net(),
            Route::Stochastic => {
                !(is_grouped || is_uneven || self.update.has_momentum() || self.rate.conditioner().is_some())
            }
        };
        let rows = match penalty {
            _ if self.is_stream() => self.sample(),
            Some(_) => Selection::All,
            None => Selection::Sample { count: 4 * CALIBRATION_ROWS, seed: 0 },
        };
        Coordinates {
            intercept: self.intercept,
            // Without a penalty, only a rate can tell the difference.
            standardize: self.standardize || (penalty.is_none() && self.update.route == Route::Auto),
            is_penalized: penalty.is_some(),
            may_center: !self.bounds.iter().any(Bound::is_on_intercept),
            allow_sparse,
            rows,
        }
    }

    /// The penalty on an objective's log-likelihood, for rows of this total weight.
    pub(crate) fn shrinkage(&self, objective: &Objective<'_>, weight: f64) -> Shrinkage {
        let penalty = Shrinkage::new(
            self.penalty.as_ref(),
            weight,
            objective.scaling.columns(),
            objective.scaling.width(),
            objective.predictors(),
        );
        Shrinkage { bounds: objective.bounds.clone(), ..penalty }
    }

    /// For the finish. Where passes cost nothing it goes on until the printed digits are right.
    pub(crate) fn goal(&self, objective: &Objective<'_>) -> Goal {
        let aim = if self.passes.is_some() {
            0.0
        } else if objective.is_small() && !self.is_rough {
            SMALL_AIM * self.tolerance
        } else {
            self.tolerance
        };
        let allowed =
            self.passes.or(self.max_passes).unwrap_or(if objective.is_small() { SMALL_MAX_PASSES } else { MAX_PASSES });
        Goal::new(self.tolerance, aim, objective.passes().saturating_add(allowed))
    }
}
