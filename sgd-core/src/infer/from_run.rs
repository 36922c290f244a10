//! Standard errors from what a stochastic run recorded on its way.

use super::{Reference, Uncertainty, last_iterate};
use crate::error::Result;
use crate::numerics::{Cholesky, Matrix};
use crate::objective::Objective;
use crate::solve::settings::Settings;
use crate::solve::stochastic::Run;
use crate::{Error, StandardErrors};

/// The integral of a squared Brownian bridge has a mean of one over this, so it makes a squared error unbiased.
pub(crate) const BRIDGE_FACTOR: f64 = 6.0;

/// Iterates remember their past for about 1 / (rate * curvature) updates. That smooths their partial sums, and to first
/// order shrinks their squares by this many times that span's share of the run.
pub(crate) const MEMORY_FACTOR: f64 = 5.0;

/// The fewest partial sums that give that integral.
const LEAST_PARTIAL_SUMS: usize = 16;

pub(super) fn uncertainty(
    kind: StandardErrors,
    run: &Run,
    objective: &Objective<'_>,
    settings: &Settings,
) -> Result<Uncertainty> {
    let no_penalty = settings.shrinkage(objective, 0.0);
    match kind {
        StandardErrors::Bootstrap(_) => Uncertainty::from_replicates(kind, objective, &run.replicates(&no_penalty)),
        StandardErrors::RandomScaling => {
            let in_terms =
                |(theta, weight): (Vec<f64>, f64)| (objective.scaling.restore(&theta), BRIDGE_FACTOR * weight);
            let bridge: Vec<_> = run.bridge(&no_penalty).into_iter().map(in_terms).collect();
            if bridge.len() < LEAST_PARTIAL_SUMS {
                return Err(Error::unsupported("too few rows came after the burn-in"));
            }
            Ok(Uncertainty::from_vectors(kind, Reference::RandomScaling, &bridge))
        }
        _ => {
            Ok(Uncertainty::restore(kind, Reference::Normal, objective, &from_plug_in(kind, run, objective, settings)?))
        }
    }
}

/// The covariance of an average or of a last iterate, from the two halves of the sandwich.
fn from_plug_in(kind: StandardErrors, run: &Run, objective: &Objective<'_>, settings: &Settings) -> Result<Matrix> {
    let (slots, k) = (objective.scaling.slots(), objective.predictors());
    let [information, squares] =
        run.plug_in(&slots, k).ok_or_else(|| Error::unsupported("the run kept no plug-in sums"))?;
    let [information, squares] = [information, squares].map(|half| objective.scaling.narrow(half, &slots));
    let bread = Cholesky::new(&information).ok_or_else(super::at_optimum::singular)?.inverse();
    if kind == StandardErrors::PlugIn {
        return Ok(&bread * squares * &bread / run.averaged() as f64);
    }
    let (rate, Some(first)) = run.rate_and_limit(&*settings.rate) else {
        return Err(Error::unsupported(
            "the last iterate's variance is known for a rate like g1 / n only; use the bootstrap, or an averaged method",
        ));
    };
    let conditioning =
        objective.scaling.narrow(run.conditioning(&*settings.rate, &slots, k, objective.scaling.width()), &slots);
    Ok(last_iterate::variance(first, conditioning, &information, &squares)? * (rate / first))
}
