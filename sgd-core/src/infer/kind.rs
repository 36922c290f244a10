//! What each kind of standard error needs of a fit.

use super::{Bootstrap, StandardErrors};
use crate::Result;
use crate::model::Dispersion;
use crate::objective::{Grouping, Objective, require_memory_for_meat};
use crate::pass::Perturbation;
use crate::solve::stochastic::Tracking;

impl StandardErrors {
    /// Whether it can be computed with the large factors projected out. That leaves a row's leverage unknown, which HC3 needs.
    pub(super) fn can_eliminate(self, objective: &Objective<'_>) -> bool {
        self.needs_optimum() && !self.needs_leverage() && objective.has_large_factors()
    }

    /// Whether it is so computed even if that leaves the levels without errors. Otherwise the whole matrix gives them theirs.
    ///
    /// A GLM's clustered errors are in the first class at any size, as are the model-based ones of a single factor.
    pub(crate) fn eliminates(self, objective: &Objective<'_>) -> bool {
        let is_smooth = objective.has_row_curvature() && !objective.is_coupled() && objective.domain().is_none();
        let is_like_a_glm =
            is_smooth && objective.predictors() == 1 && objective.is_concave() && !objective.coordinates().has_bounds();
        let is_better = (self == Self::Model && objective.sets_of_levels() == 1 && is_smooth)
            || (self.is_clustered() && is_like_a_glm)
            || objective.coefficients_beside(&[]) > objective.limits().max_whole_covariance;
        self.can_eliminate(objective) && is_better
    }

    /// Whether eliminated levels can get errors of this kind. Clusters link them to each other, as does the covariance of
    /// several responses.
    pub(super) fn has_level_errors(self, objective: &Objective<'_>) -> bool {
        let has_responses = objective.properties().dispersion == Dispersion::Pearson && objective.predictors() > 1;
        !(self.is_clustered() || objective.is_coupled() || (self == Self::Model && has_responses))
    }

    /// Refuses a sandwich that there is no room for.
    pub(crate) fn require_memory(self, objective: &Objective<'_>) -> Result<()> {
        if !self.needs_optimum() || self == Self::Model {
            return Ok(());
        }
        let eliminated = if self.eliminates(objective) { objective.large_factors() } else { Vec::new() };
        require_memory_for_meat(objective, objective.coefficients_beside(&eliminated), self.grouping())
    }

    pub(super) fn grouping(self) -> Grouping {
        match self {
            Self::Hac { lags } => Grouping::Times { lags },
            _ if self.is_clustered() => Grouping::Clusters,
            _ => Grouping::Rows,
        }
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
