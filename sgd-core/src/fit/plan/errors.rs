//! Which kinds of standard error go with which estimators.

use super::Plan;
use crate::Error;
use crate::Result;
use crate::infer::{Bootstrap, StandardErrors};
use crate::model::Dispersion;
use crate::objective::Objective;
use crate::refusal::Rule;
use crate::solve::method::Algorithm;

/// The most numbers that a bootstrap or random scaling may keep.
const MAX_TRACKED: usize = 200_000_000;

/// The copies of the coefficients that are kept for each bootstrap replicate, and for random scaling in all.
const COPIES_PER_REPLICATE: usize = 8;
const PARTIAL_SUMS: usize = 1000;

/// Up to this many coefficients, the O(p^2) a row of the plug-in sums is worth its narrower intervals.
const MAX_PLUG_IN: usize = 512;

/// The kind of standard error to compute, or the reason why `Auto` finds none.
pub(crate) type ErrorKind = std::result::Result<StandardErrors, String>;

impl Plan {
    /// The kind for rows that can be read again. A kind that was asked for by name and does not apply is refused.
    pub(in crate::fit) fn errors(&self, objective: &Objective<'_>) -> Result<ErrorKind> {
        Case { plan: self, objective, can_reread: true }.choose()
    }

    /// The same for rows that are read once.
    pub(in crate::fit) fn one_pass_errors(&self, objective: &Objective<'_>) -> Result<ErrorKind> {
        Case { plan: self, objective, can_reread: false }.choose()
    }

    /// Whether the block method's errors need the rows again. Rows that have faded cannot be read as they then count.
    pub(in crate::fit) fn needs_second_pass(&self, is_clustered: bool) -> Result<bool> {
        let kind = self.wishes.standard_errors;
        let is_needed = kind != StandardErrors::None && (is_clustered || kind == StandardErrors::Hc3);
        if is_needed && self.wishes.keeping.half_life.is_some() {
            Err(Rule::HalfLifeHasOnePass.into())
        } else {
            Ok(is_needed)
        }
    }
}

/// All that the rules ask about.
struct Case<'a> {
    plan: &'a Plan,
    objective: &'a Objective<'a>,
    can_reread: bool,
}

impl Case<'_> {
    fn choose(&self) -> Result<ErrorKind> {
        let asked = self.plan.wishes.standard_errors;
        if let StandardErrors::Bootstrap(Bootstrap { replicates, .. }) = asked {
            let is_valid = (2..=100_000).contains(&replicates);
            Error::require(is_valid, "the number of replicates", replicates as f64, "between 2 and 100,000")?;
        }
        let kind = if asked == StandardErrors::Auto { self.default_kind() } else { asked };
        match self.objection(kind) {
            None => Ok(Ok(kind)),
            Some(reason) if asked == StandardErrors::Auto => Ok(Err(reason)),
            Some(reason) => Err(Error::Unsupported(format!("no {} standard errors: {reason}", asked.name()))),
        }
    }

    fn default_kind(&self) -> StandardErrors {
        let (objective, settings) = (self.objective, self.plan.settings());
        let is_online = settings.is_one_pass() && !objective.is_coupled();
        let is_narrow = objective.dimension() <= MAX_PLUG_IN && objective.has_row_curvature();
        match objective.properties().dispersion {
            _ if objective.task().shape().clustered => StandardErrors::Cluster,
            _ if self.fades() => StandardErrors::Sandwich,
            _ if is_online && !settings.update.averaged => StandardErrors::LastIterate,
            _ if is_online && is_narrow => StandardErrors::PlugIn,
            _ if is_online => StandardErrors::RandomScaling,
            Dispersion::Unknown if objective.has_row_curvature() => StandardErrors::Sandwich,
            _ => StandardErrors::Model,
        }
    }

    fn fades(&self) -> bool {
        self.plan.wishes.keeping.half_life.is_some()
    }

    fn objection(&self, kind: StandardErrors) -> Option<String> {
        let size = self.objective.coordinates().reported().len();
        let rule = match kind {
            StandardErrors::None => return None,
            _ if self.objective.is_penalized() => Rule::PenaltyBiases,
            _ if self.is_too_large(kind, size) => return Some(format!("{size} {}", Rule::CovarianceTooLarge.reason())),
            _ => self
                .cluster_rule(kind)
                .or(self.method_rule(kind))
                .or(self.model_rule(kind))
                .or(self.online_rule(kind))?,
        };
        Some(rule.reason().into())
    }

    fn is_too_large(&self, kind: StandardErrors, size: usize) -> bool {
        match kind {
            StandardErrors::Bootstrap(bootstrap) => {
                size.saturating_mul(bootstrap.replicates * COPIES_PER_REPLICATE) > MAX_TRACKED
            }
            StandardErrors::RandomScaling => size.saturating_mul(PARTIAL_SUMS) > MAX_TRACKED,
            _ => size > self.objective.limits().max_matrix && !kind.eliminates(self.objective),
        }
    }

    fn cluster_rule(&self, kind: StandardErrors) -> Option<Rule> {
        match (kind.is_clustered(), self.objective.task().shape().clustered) {
            (true, false) => Some(Rule::NoClusters),
            (false, true) => Some(Rule::IgnoresClusters),
            _ => None,
        }
    }

    fn method_rule(&self, kind: StandardErrors) -> Option<Rule> {
        let settings = self.plan.settings();
        let is_block = settings.algorithm == Algorithm::Block;
        let reports_last_iterate = settings.algorithm == Algorithm::Stochastic && !settings.update.averaged;
        Some(match kind {
            StandardErrors::Model | StandardErrors::Hc1 if self.fades() => Rule::OldRowsFade,
            StandardErrors::Bootstrap(_) if is_block => Rule::BlockHasNoReplicates,
            _ if kind.needs_optimum() && !self.can_reread && !(is_block && kind.is_summed()) => Rule::NeedsSecondPass,
            _ if kind.needs_optimum() && reports_last_iterate && settings.passes.is_some() => Rule::LastIterateVaries,
            _ => return None,
        })
    }

    fn model_rule(&self, kind: StandardErrors) -> Option<Rule> {
        let (objective, survey) = (self.objective, self.objective.survey());
        let is_loss = objective.properties().dispersion == Dispersion::Unknown && objective.has_row_curvature();
        let is_from_run = !kind.needs_optimum() && self.plan.algorithm() == Algorithm::Stochastic;
        Some(match kind {
            StandardErrors::Model if is_loss => Rule::NotALikelihood,
            _ if is_from_run && objective.is_coupled() => Rule::OnlineNeedsIndependence,
            _ if kind.needs_leverage() && (objective.is_coupled() || !objective.has_row_curvature()) => {
                Rule::NoLeverage
            }
            _ if is_from_run && survey.cases != survey.rows as f64 => Rule::OnlineTakesNoFrequencies,
            _ => return None,
        })
    }

    fn online_rule(&self, kind: StandardErrors) -> Option<Rule> {
        let settings = self.plan.settings();
        Some(match kind {
            _ if kind.is_online() && !settings.is_one_pass() => Rule::OnlineNeedsOnePass,
            StandardErrors::PlugIn | StandardErrors::RandomScaling if !settings.update.averaged => Rule::NeedsAverage,
            StandardErrors::LastIterate if settings.update.averaged => Rule::NeedsLastIterate,
            _ => return None,
        })
    }
}
