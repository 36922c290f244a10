//! From a kind of standard error to its numbers.

use super::at_optimum::Optimum;
use super::failure::{Failure, Inferred, unavailable};
use super::validity::Withheld;
use super::{Bootstrap, Evidence, StandardErrors, Uncertainty, from_run, panel};
use crate::model::Dispersion;
use crate::objective::{Objective, Scope};
use crate::pass::Selection;
use crate::solve::settings::Settings;
use crate::solve::stochastic::Run;
use crate::warning::{Warning, WarningKind};

/// Below so many clusters, tests at the 5% level commonly reject twice as often (Cameron and Miller 2015).
const FEW_CLUSTERS: usize = 30;

/// The online kinds are limits of a long run. They need two rows for each coefficient, within this range.
const LEAST_ONLINE_ROWS: (usize, usize) = (50, 1000);

/// Standard errors, and what their reader should know.
pub(crate) struct Inference {
    pub(crate) uncertainty: Uncertainty,
    pub(crate) warnings: Vec<Warning>,
    /// For least squares, the sum of squares that is explained beyond any fixed effects.
    pub(crate) explained_within: Option<f64>,
}

/// The standard errors of a kind that suits the model and the method.
pub(crate) fn infer(kind: StandardErrors, evidence: &Evidence<'_>, settings: &Settings) -> Inferred<Inference> {
    require_enough(kind, evidence)?;
    let mut withheld = Withheld::new(evidence.coordinates, evidence.outcome);
    let mut explained_within = None;
    let uncertainty = match (kind, evidence.run, evidence.objective) {
        (_, Some(run), _) if !kind.needs_optimum() => {
            from_run::uncertainty(kind, run, evidence.coordinates, &*settings.rate)?
        }
        (_, _, None) => return Err(unavailable("a stream's rows cannot be read again")),
        (StandardErrors::Bootstrap(bootstrap), _, Some(objective)) => {
            by_refitting(bootstrap, objective, evidence, settings, &mut withheld)?
        }
        (_, _, Some(objective)) => {
            let optimum = optimum(kind, objective, evidence, &mut withheld)?;
            explained_within = optimum.explained_within();
            optimum.uncertainty(kind, &mut withheld)?
        }
    };
    withheld.warnings.extend(few_clusters(&uncertainty));
    let (mut uncertainty, mut warnings) = withheld.apply(uncertainty)?;
    if let Some(objective) = evidence.objective
        && evidence.panel.ways.len() > 1
        && panel::mend(&mut uncertainty, objective, evidence.panel)
    {
        warnings.push(WarningKind::CovarianceMended.says(
            "the multi-way covariance was not positive semi-definite, so its negative eigenvalues were set to 0; some way may \
             have too few clusters",
        ));
    }
    Ok(Inference { uncertainty, warnings, explained_within })
}

/// The inverse information. Large factors are eliminated unless the whole matrix serves, and gives their levels more errors.
fn optimum<'a>(
    kind: StandardErrors,
    objective: &'a Objective<'a>,
    evidence: &'a Evidence<'a>,
    withheld: &mut Withheld<'_>,
) -> Inferred<Optimum<'a>> {
    if let Some(stages) = evidence.two_stage {
        return Ok(Optimum::of_two_stages(objective, evidence, stages));
    }
    let can_eliminate = kind.can_eliminate(objective);
    // A level that lies within one cluster has no clustered error by any route.
    if kind.eliminates(objective)
        || (can_eliminate && kind.is_clustered() && evidence.panel.nests_large_factors(objective)?)
    {
        return Optimum::new(objective, evidence, kind, Scope::WithLevels, withheld);
    }
    if can_eliminate && kind.has_level_errors(objective) {
        let mut tried = withheld.clone();
        match Optimum::new(objective, evidence, kind, Scope::WithLevels, &mut tried) {
            Ok(optimum) if optimum.has_level_errors() => {
                *withheld = tried;
                return Ok(optimum);
            }
            Ok(_) | Err(Failure::Unavailable(_)) => {}
            Err(other) => return Err(other),
        }
    }
    Optimum::new(objective, evidence, kind, Scope::Dense(&objective.scaling().slots(), Selection::All), withheld)
}

fn by_refitting(
    bootstrap: Bootstrap,
    objective: &Objective<'_>,
    evidence: &Evidence<'_>,
    settings: &Settings,
    withheld: &mut Withheld<'_>,
) -> Inferred<Uncertainty> {
    let replicates = bootstrap.refit(objective, evidence.outcome, settings)?;
    let kind = StandardErrors::Bootstrap(bootstrap);
    let uncertainty = Uncertainty::from_replicates(kind, objective.scaling(), &replicates)?.finite()?;
    // Random weights cannot shake a row that is fitted exactly, any more than its residual shows its variance.
    let slots = objective.scaling().slots();
    if slots.len() * objective.predictors() <= objective.limits().max_matrix {
        match Optimum::new(objective, evidence, kind, Scope::Dense(&slots, Selection::All), withheld) {
            Ok(optimum) => optimum.withhold_on_few_rows(withheld)?,
            Err(Failure::Unavailable(_)) => {}
            Err(other) => return Err(other),
        }
    }
    Ok(uncertainty)
}

fn require_enough(kind: StandardErrors, evidence: &Evidence<'_>) -> Inferred<()> {
    let (cases, coefficients) = (evidence.counted_cases(), evidence.coefficients().ceil() as usize);
    let needed = match kind {
        StandardErrors::Model if evidence.coordinates.properties.dispersion == Dispersion::Fixed => 0,
        _ if evidence.run.is_some() && !kind.needs_optimum() => {
            (2 * coefficients).clamp(LEAST_ONLINE_ROWS.0, LEAST_ONLINE_ROWS.1)
        }
        _ => coefficients + 1,
    };
    if cases < needed {
        Err(unavailable(format!("{cases} rows are too few; at least {needed} are needed")))
    } else if evidence.run.is_some_and(Run::is_burning_in) {
        Err(unavailable("the burn-in has not ended, so the estimate is not yet an average"))
    } else if coefficients == 0 {
        Err(unavailable("no coefficient was estimated"))
    } else {
        Ok(())
    }
}

fn few_clusters(uncertainty: &Uncertainty) -> Option<Warning> {
    let clusters = uncertainty.clusters.filter(|&clusters| clusters < FEW_CLUSTERS)?;
    let advice = match uncertainty.kind {
        StandardErrors::Hac { .. } => "here a cluster is a time",
        StandardErrors::ClusterT => "the t reference allows for only part of that",
        _ => "the kind cluster-t allows for part of that, with a t reference",
    };
    let text =
        format!("there are only {clusters} clusters, so the standard errors are noisy and likely too small; {advice}");
    Some(WarningKind::FewClusters.says(text))
}
