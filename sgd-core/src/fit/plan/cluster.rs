//! What cannot run on a cluster: whatever takes the rows in order, or all at once.

use super::{Plan, Wishes};
use crate::Result;
use crate::pass::sums::Measure;
use crate::refusal::Rule;
use crate::solve::method::Algorithm;

impl Wishes {
    /// Refuses wishes that a cluster cannot meet. It needs no rows, so it comes before any job.
    pub(crate) fn check_for_cluster(&self) -> Result<()> {
        if self.settings.algorithm != Algorithm::Auto {
            return Err(Rule::NamedMethodOnCluster.after(format_args!("the method {}", self.method)));
        } else if self.settings.passes == Some(1) || self.keeping.half_life.is_some() {
            return Err(Rule::OnePassOnCluster.into());
        } else if self.standard_errors.is_online() {
            return Err(Rule::OnlineErrorsOnCluster.after(self.standard_errors.name()));
        }
        self.check_random_effects()?;
        // The columns are not known yet, so any penalty factors are taken to be of the right number, and no other is named.
        let factors = self.penalty.as_ref().and_then(|penalty| penalty.factors.as_ref());
        let (panel, instruments, smoothness, mixing) = Default::default();
        Plan::new(&Self { panel, instruments, smoothness, mixing, ..self.clone() }, factors.map_or(0, Vec::len))
            .map(drop)
    }
}

/// Refuses cross-validation that a cluster cannot do.
pub(in crate::fit) fn check_validation_for_cluster(lists_folds: bool, measure: Option<Measure>) -> Result<()> {
    match measure {
        _ if lists_folds => Err(Rule::GivenFoldsOnCluster.into()),
        Some(Measure::Auc) => Err(Rule::AucOnCluster.into()),
        _ => Ok(()),
    }
}
