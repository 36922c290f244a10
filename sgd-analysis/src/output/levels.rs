//! The table of each level's random effects.

use sgd_core::LevelEffects;

use crate::Analysis;
use crate::error::{Result, usage};

/// One random effect, with a row for each level of its grouping.
#[derive(Clone, Debug, PartialEq)]
pub struct LevelTable {
    /// The grouping, such as `school:class`.
    pub group: String,
    /// The effect, such as `(Intercept)`.
    pub effect: String,
    /// Each level's label.
    pub levels: Vec<String>,
    /// Each level's conditional mode.
    pub estimates: Vec<f64>,
    /// The standard error of each, or NaN if the fit has none.
    pub std_errors: Vec<f64>,
}

impl Analysis {
    /// Each random effect of each level that the fit saw.
    pub fn random_effects(&self) -> Result<Vec<LevelTable>> {
        if !self.report().has_random_effects() {
            return usage("this model has no random effects; a formula gets them from a term such as (1 | g)");
        }
        let groups = self.file.design.group_levels();
        let table = |LevelEffects { group, name, mut estimates, std_errors, .. }| {
            let levels = groups.iter().find(|own| own.name == group).map_or_else(Vec::new, |own| own.labels.clone());
            let mut std_errors = std_errors.unwrap_or_default();
            estimates.resize(levels.len(), f64::NAN);
            std_errors.resize(levels.len(), f64::NAN);
            LevelTable { group, effect: name, levels, estimates, std_errors }
        };
        Ok(self.report().level_effects().into_iter().map(table).collect())
    }
}
