//! Standard errors from what a stochastic run recorded on its way.

use sgd_base::averaging::BRIDGE_FACTOR;

use super::failure::{Inferred, singular, unavailable};
use super::{Reference, StandardErrors, Uncertainty, last_iterate};
use crate::numerics::{Cholesky, Matrix};
use crate::objective::Coordinates;
use crate::solve::rate::Rate;
use crate::solve::stochastic::Run;

/// The fewest partial sums that give that integral.
const LEAST_PARTIAL_SUMS: usize = 16;

pub(super) fn uncertainty(
    kind: StandardErrors,
    run: &Run,
    coordinates: &Coordinates<'_>,
    rate: &dyn Rate,
) -> Inferred<Uncertainty> {
    let (scaling, no_penalty) = (&coordinates.scaling, coordinates.shrinkage(None, 0.0));
    let uncertainty = match kind {
        StandardErrors::Bootstrap(_) => Uncertainty::from_replicates(kind, scaling, &run.replicates(&no_penalty))?,
        StandardErrors::RandomScaling => {
            let in_terms = |(theta, weight): (Vec<f64>, f64)| (scaling.restore(&theta), BRIDGE_FACTOR * weight);
            let bridge: Vec<_> = run.bridge(&no_penalty).into_iter().map(in_terms).collect();
            if bridge.len() < LEAST_PARTIAL_SUMS {
                return Err(unavailable("too few rows came after the burn-in"));
            }
            Uncertainty::from_vectors(kind, Reference::RandomScaling, &bridge)
        }
        _ => {
            let covariance = coordinates.covariance_of_terms(&from_plug_in(kind, run, coordinates, rate)?);
            Uncertainty::from_matrix(kind, Reference::Normal, &covariance)
        }
    };
    uncertainty.finite()
}

/// The covariance of an average or of a last iterate, from the two halves of the sandwich.
fn from_plug_in(kind: StandardErrors, run: &Run, coordinates: &Coordinates<'_>, rate: &dyn Rate) -> Inferred<Matrix> {
    let (scaling, k) = (&coordinates.scaling, coordinates.predictors());
    let slots = scaling.slots();
    let halves = run.plug_in(&slots, k).ok_or_else(|| unavailable("the run kept no plug-in sums"))?;
    let [information, squares] = halves.map(|half| scaling.narrow(half, &slots));
    let bread = Cholesky::new(&information).ok_or_else(singular)?.inverse();
    if kind == StandardErrors::PlugIn {
        return Ok(&bread * squares * &bread / run.averaged() as f64);
    }
    let (last, Some(first)) = run.rate_and_limit(rate) else {
        return Err(unavailable(
            "the last iterate's variance is known for a rate like g1 / n only; use the bootstrap, or an averaged method",
        ));
    };
    let conditioning = scaling.narrow(run.conditioning(rate, &slots, k, scaling.width()), &slots);
    Ok(last_iterate::variance(first, conditioning, &information, &squares)? * (last / first))
}
