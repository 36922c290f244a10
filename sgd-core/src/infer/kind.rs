//! What each kind of standard error needs of a fit.

use super::{Bootstrap, StandardErrors};
use crate::Result;
use crate::objective::{Grouping, Objective, require_memory_for_meat};
use crate::pass::Perturbation;
use crate::solve::stochastic::Tracking;

impl StandardErrors {
    /// Whether it is computed with the large factors projected out. That leaves a row's leverage unknown, which HC3 needs.
    ///
    /// It also leaves the levels without errors, but for the model-based ones of a single factor. So the whole matrix serves
    /// while it can. The exception is a GLM's clusters, each of which would then need a sum for every level.
    pub(crate) fn eliminates(self, objective: &Objective<'_>) -> bool {
        let sets = objective.sets_of_levels();
        let is_smooth = objective.has_row_curvature() && !objective.is_coupled();
        let is_like_a_glm =
            is_smooth && objective.predictors() == 1 && objective.is_concave() && !objective.coordinates().has_bounds();
        let loses_nothing = self == Self::Model && sets == 1 && is_smooth;
        let is_better = loses_nothing
            || (self.is_clustered() && is_like_a_glm)
            || objective.coefficients_beside(&[]) > objective.limits().max_whole_covariance;
        self.needs_optimum() && !self.needs_leverage() && sets > 0 && is_better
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
