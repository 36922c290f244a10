//! What each kind of standard error needs of a fit.

use super::{Bootstrap, StandardErrors};
use crate::Result;
use crate::objective::{Objective, require_memory_for_meat};
use crate::pass::Perturbation;
use crate::solve::stochastic::Tracking;

impl StandardErrors {
    /// Whether it is computed with the large factors projected out. That leaves a row's leverage unknown, which HC3 needs.
    ///
    /// It also leaves the levels without errors, but for the model-based ones of a single factor. So the whole matrix serves
    /// while it can, unless there are clusters: each would then need a sum for every level.
    pub(crate) fn eliminates(self, objective: &Objective<'_>) -> bool {
        let factors = objective.large_factors().len();
        let loses_nothing = self == Self::Model && factors == 1;
        let is_better = loses_nothing
            || self.is_clustered()
            || objective.scaling().terms().count() > objective.limits().max_whole_covariance;
        self.needs_optimum() && !self.needs_leverage() && factors > 0 && is_better
    }

    /// Refuses a sandwich that there is no room for.
    pub(crate) fn require_memory(self, objective: &Objective<'_>) -> Result<()> {
        if !self.needs_optimum() || self == Self::Model {
            return Ok(());
        }
        let eliminated = if self.eliminates(objective) { objective.large_factors() } else { Vec::new() };
        let levels: usize = eliminated.iter().map(|factor| factor.columns.len()).sum();
        require_memory_for_meat(objective, objective.scaling().terms().count() - levels, self.is_clustered())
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
