//! Which kinds of standard error go with which estimators.

use crate::error::Result;
use crate::method::Route;
use crate::objective::{MAX_DIMENSION, Objective};
use crate::solve::settings::Settings;
use crate::solve::stochastic::Tracking;
use crate::{Bootstrap, Dispersion, Error, Perturbation, StandardErrors};

/// The most numbers that a bootstrap or random scaling may keep.
const MAX_TRACKED: usize = 200_000_000;

/// Up to so many coefficients, the O(p^2) a row of the plug-in sums is worth its narrower intervals.
const MAX_PLUG_IN: usize = 512;

impl StandardErrors {
    /// The kind to compute, or the reason why `Auto` finds none. `can_reread` is false for a stream.
    pub(crate) fn choose(
        objective: &Objective<'_>,
        settings: &Settings,
        can_reread: bool,
    ) -> Result<std::result::Result<Self, String>> {
        let objection = |kind: Self| kind.objection(objective, settings, can_reread);
        let asked = settings.standard_errors;
        if let Self::Bootstrap(Bootstrap { replicates, .. }) = asked {
            Error::require(
                (2..=100_000).contains(&replicates),
                "the number of replicates",
                replicates as f64,
                "between 2 and 100,000",
            )?;
        }
        if asked != Self::Auto {
            return objection(asked).map_or(Ok(Ok(asked)), |reason| {
                Err(Error::unsupported(format!("no {} standard errors: {reason}", asked.name())))
            });
        }
        let is_online = settings.is_one_pass() && objective.dependence.allows_subsets();
        let is_narrow = objective.dimension() <= MAX_PLUG_IN && objective.surface.has_row_curvature();
        let kind = match objective.properties.dispersion {
            _ if objective.task.shape().clustered => Self::Cluster,
            _ if settings.half_life.is_some() => Self::Sandwich,
            _ if is_online && !settings.update.averaged => Self::LastIterate,
            _ if is_online && is_narrow => Self::PlugIn,
            _ if is_online => Self::RandomScaling,
            Dispersion::Unknown if objective.surface.has_row_curvature() => Self::Sandwich,
            _ => Self::Model,
        };
        Ok(objection(kind).map_or(Ok(kind), Err))
    }

    fn objection(self, objective: &Objective<'_>, settings: &Settings, can_reread: bool) -> Option<String> {
        match self {
            Self::None => None,
            _ if settings.penalty.is_some() => {
                Some("a penalty biases the estimates, so the usual intervals and p-values would mislead".into())
            }
            _ => self.size_objection(objective).or_else(|| {
                let reason = self.cluster_objection(objective).or(self.method_objection(settings, can_reread));
                reason
                    .or(self.model_objection(objective, settings))
                    .or(self.online_objection(settings))
                    .map(String::from)
            }),
        }
    }

    fn size_objection(self, objective: &Objective<'_>) -> Option<String> {
        let size = objective.scaling.reported(objective.predictors()).len();
        let copies = match self {
            Self::Bootstrap(bootstrap) => bootstrap.replicates * 8,
            Self::RandomScaling => 1000,
            _ => 0,
        };
        let is_too_large = (copies == 0 && size > MAX_DIMENSION && !self.eliminates(objective))
            || copies.saturating_mul(size) > MAX_TRACKED;
        is_too_large.then(|| {
        format!(
            "{size} coefficients are too many; a covariance matrix is made for at most {MAX_DIMENSION} beside the levels of large factors, and random scaling or the bootstrap serve wider one-pass fits"
        )
    })
    }

    fn cluster_objection(self, objective: &Objective<'_>) -> Option<&'static str> {
        match (self.is_clustered(), objective.task.shape().clustered) {
            (true, false) => Some("the data has no clusters"),
            (false, true) => Some("they would ignore the data's clusters"),
            _ => None,
        }
    }

    fn method_objection(self, settings: &Settings, can_reread: bool) -> Option<&'static str> {
        let (is_gradient, is_block) =
            (settings.update.route == Route::Stochastic, settings.update.route == Route::Block);
        Some(match self {
            Self::Model | Self::Hc1 if settings.half_life.is_some() => {
                "old rows count for less without being noisier; use the sandwich"
            }
            Self::Bootstrap(_) if is_block => "the block method keeps no replicates; use a named method",
            _ if self.needs_optimum() && !can_reread && !(is_block && self.is_summed()) => {
                "they need a second pass, and a stream is read once; use plug-in, random-scaling or bootstrap"
            }
            _ if self.needs_optimum() && is_gradient && !settings.update.averaged && settings.passes.is_some() => {
                "the last iterate varies more than the optimum does; use an averaged method, the bootstrap, or last-iterate errors after one pass"
            }
            _ => return None,
        })
    }

    fn model_objection(self, objective: &Objective<'_>, settings: &Settings) -> Option<&'static str> {
        let (is_independent, is_smooth) =
            (objective.dependence.allows_subsets(), objective.surface.has_row_curvature());
        let is_from_run = !self.needs_optimum() && settings.update.route == Route::Stochastic;
        Some(match self {
            Self::Model if objective.properties.dispersion == Dispersion::Unknown && is_smooth => {
                "this model is a loss, not a likelihood; use the sandwich"
            }
            _ if is_from_run && !is_independent => {
                "this model's rows depend on each other; use model or sandwich errors, or the default method"
            }
            _ if self.needs_leverage() && !(is_independent && is_smooth) => {
                "a row has no leverage of its own where rows depend on each other, or the loss has a corner; use hc1"
            }
            _ if is_from_run && objective.survey.cases != objective.survey.rows as f64 => {
                "a stochastic step takes in all of a row's cases at once, so its noise is not theirs; use the default method"
            }
            _ => return None,
        })
    }

    fn online_objection(self, settings: &Settings) -> Option<&'static str> {
        Some(match self {
            Self::PlugIn | Self::RandomScaling | Self::LastIterate if !settings.is_one_pass() => {
                "they describe one pass of a stochastic gradient method, such as ai-sgd; more passes add no information"
            }
            Self::PlugIn | Self::RandomScaling if !settings.update.averaged => {
                "they need an averaged method, such as ai-sgd"
            }
            Self::LastIterate if settings.update.averaged => "this method reports an average, not its last iterate",
            _ => return None,
        })
    }

    /// Whether it is computed with the large factors projected out. That leaves a row's leverage unknown, which HC3 needs.
    ///
    /// It also leaves the levels without errors, but for the model-based ones of a single factor. So the whole matrix serves
    /// while it can, unless there are clusters: each would then need a sum for every level.
    pub(super) fn eliminates(self, objective: &Objective<'_>) -> bool {
        let factors = objective.large_factors().len();
        let loses_nothing = self == Self::Model && factors == 1;
        let is_better = loses_nothing || self.is_clustered() || objective.scaling.terms().count() > MAX_DIMENSION;
        self.needs_optimum() && !self.needs_leverage() && factors > 0 && is_better
    }

    /// Refuses a sandwich that there is no room for.
    pub(crate) fn require_memory(self, objective: &Objective<'_>) -> Result<()> {
        if !self.needs_optimum() || self == Self::Model {
            return Ok(());
        }
        let eliminated = if self.eliminates(objective) { objective.large_factors() } else { Vec::new() };
        let levels: usize = eliminated.iter().map(|factor| factor.columns.len()).sum();
        objective.require_memory_for_meat(objective.scaling.terms().count() - levels, self.is_clustered())
    }

    /// What a stochastic run must record for this kind.
    pub(crate) fn tracking(self) -> Tracking {
        match self {
            Self::PlugIn | Self::LastIterate => Tracking::PlugIn,
            Self::RandomScaling => Tracking::PartialSums,
            Self::Bootstrap(Bootstrap { replicates, weights }) => {
                Tracking::Replicates(replicates, weights.unwrap_or(Perturbation::DoubleOrNothing))
            }
            _ => Tracking::Nothing,
        }
    }
}
