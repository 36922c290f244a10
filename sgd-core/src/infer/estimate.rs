//! From a kind of standard error to its numbers.

use super::at_optimum::Optimum;
use super::lone_units::aliased_without_a_cluster;
use super::validity::Withheld;
use super::{Separated, Uncertainty, eliminated, from_run};
use crate::error::Result;
use crate::pass::sums::Summary;
use crate::solve::certify::Outcome;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::stochastic::Run;
use crate::{Dispersion, Error, StandardErrors};

/// Below so many clusters, tests at the 5% level commonly reject twice as often (Cameron and Miller 2015).
const FEW_CLUSTERS: usize = 30;

/// What standard errors are computed from.
pub(crate) struct Evidence<'a> {
    pub(crate) outcome: &'a Outcome,
    pub(crate) summary: Option<&'a Summary>,
    pub(crate) run: Option<&'a Run>,
    pub(crate) rows: usize,
    pub(crate) separated: Separated,
}

/// Standard errors, and what their reader should know.
pub(crate) struct Inference {
    pub(crate) uncertainty: Uncertainty,
    pub(crate) warnings: Vec<String>,
}

impl Evidence<'_> {
    /// `None` if an observer cancelled it. [`Error::Unsupported`] carries the reason why this kind cannot be had
    /// after all.
    pub(crate) fn infer(
        &self,
        kind: StandardErrors,
        problem: &mut Problem<'_>,
        settings: &Settings,
    ) -> Result<Option<Inference>> {
        self.require_enough(kind, problem)?;
        let inference = match kind.eliminates(problem) {
            true => Some(eliminated::infer(self, kind, problem)?),
            false => self.infer_whole(kind, problem, settings)?,
        };
        Ok(inference.map(|mut inference| {
            inference.warnings.extend(few_clusters(&inference.uncertainty));
            inference
        }))
    }

    fn infer_whole(
        &self,
        kind: StandardErrors,
        problem: &mut Problem<'_>,
        settings: &Settings,
    ) -> Result<Option<Inference>> {
        let mut withheld = Withheld::new(problem, self.outcome);
        let uncertainty = match (kind, self.run) {
            (_, Some(run)) if !kind.needs_optimum() => from_run::uncertainty(kind, run, problem, settings)?,
            (StandardErrors::Bootstrap(bootstrap), _) => {
                let Some(replicates) = bootstrap.refit(problem, self.outcome, settings)? else { return Ok(None) };
                let uncertainty = Uncertainty::from_replicates(kind, problem, &replicates)?;
                // Random weights cannot shake a row that is fitted exactly, any more than its residual shows its variance.
                if let Some(optimum) = Optimum::if_regular(problem, self, &mut withheld)? {
                    withheld.on_few_cases(problem, &optimum, None)?;
                }
                uncertainty
            }
            _ => Optimum::new(problem, self, &mut withheld)?.uncertainty(kind, problem, &mut withheld)?,
        };
        if kind.is_clustered() {
            withheld.on_few_clusters(aliased_without_a_cluster(problem, &problem.scaling.slots())?);
        }
        if !uncertainty.is_finite() {
            return Err(Error::unsupported("the variance overflows; rescale the data"));
        }
        withheld.apply(uncertainty, problem).map(Some)
    }

    fn require_enough(&self, kind: StandardErrors, problem: &Problem<'_>) -> Result<()> {
        let coefficients = problem.coefficients_per_response();
        let needed = match kind {
            StandardErrors::Model if problem.properties.dispersion == Dispersion::Fixed => 0,
            // The online kinds are limits of a long run.
            _ if self.run.is_some() && !kind.needs_optimum() => (2 * coefficients).clamp(50, 1000),
            _ => coefficients + 1,
        };
        let reason = if self.rows - self.separated.freedom() < needed {
            format!("{} rows are too few; at least {needed} are needed", self.rows - self.separated.freedom())
        } else if self.run.is_some_and(Run::is_burning_in) {
            "the burn-in has not ended, so the estimate is not yet an average".into()
        } else if coefficients == 0 {
            "no coefficient was estimated".into()
        } else {
            return Ok(());
        };
        Err(Error::Unsupported(reason))
    }
}

fn few_clusters(uncertainty: &Uncertainty) -> Option<String> {
    let clusters = uncertainty.clusters.filter(|&clusters| clusters < FEW_CLUSTERS)?;
    let advice = match uncertainty.kind {
        StandardErrors::ClusterT => "the t reference allows for only part of that",
        _ => "the kind cluster-t allows for part of that, with a t reference",
    };
    Some(format!("there are only {clusters} clusters, so the standard errors are noisy and likely too small; {advice}"))
}
