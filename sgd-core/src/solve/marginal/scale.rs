//! How a model's dispersion enters the marginal likelihood.

use nalgebra::DVector;

use crate::Result;
use crate::model::Dispersion;
use crate::numerics::Matrix;
use crate::objective::Objective;
use crate::solve::ascent::Point;

/// The change in the logarithm of the deviance over which the likelihood's slope is measured.
const STEP: f64 = 1e-3;

/// A deviance below this share of the log-likelihood's terms is their rounding: the fit is perfect.
const ROUNDING: f64 = 1e-14;

pub(super) enum Scale {
    /// It is 1, or it is estimated from the scores and then taken as given.
    Known(f64),
    /// The criterion is maximised over it. That leaves `-freedom / 2` times the logarithm of the penalised deviance.
    Profiled { deviance: f64, least: f64, freedom: f64 },
}

/// The number of normal responses whose likelihood would fall as fast with the deviance as these rows' does. A gamma response with
/// a small shape counts for more than one.
fn normal_cases(objective: &Objective<'_>, saturated: f64, deviance: f64) -> Result<f64> {
    let cases = objective.survey().cases;
    // A model's own likelihood may take weights as repeats, which a dispersion does not.
    if objective.is_least_squares() || objective.survey().weight != cases || !objective.has_only_plain_rows() {
        return Ok(cases);
    }
    let total = |change: f64| objective.task().total_log_likelihood(saturated - 0.5 * deviance * change.exp());
    let slope = total(-STEP)?.zip(total(STEP)?).map(|(smaller, larger)| (smaller - larger) / STEP);
    Ok(slope.filter(|&slope| slope > 0.0 && slope.is_finite()).unwrap_or(cases))
}

impl Scale {
    /// So many `unpenalized` coefficients are integrated over. `shrunk` gives the degrees of freedom that the penalties give back.
    pub(super) fn new(
        objective: &Objective<'_>,
        point: &Point,
        unpenalized: usize,
        shrunk: impl FnOnce() -> f64,
    ) -> Result<Self> {
        let saturated = match objective.properties().dispersion {
            Dispersion::Fixed => return Ok(Self::Known(1.0)),
            Dispersion::Pearson => objective.saturated()?,
            _ => None,
        };
        let Some(saturated) = saturated else {
            let cases = objective.survey().cases;
            let freedom = (cases - objective.coefficients_in_use() as f64 + shrunk()).max(1.0);
            return Ok(Self::Known((point.dispersion(objective) * cases / freedom).max(f64::MIN_POSITIVE.sqrt())));
        };
        let penalty = objective.roughness().map_or(0.0, |roughness| roughness.value(&point.theta));
        let least = ROUNDING * (point.summary.magnitude + saturated.abs()) + f64::MIN_POSITIVE.sqrt();
        let penalized = (2.0 * (saturated - point.summary.log_likelihood)).max(least);
        let freedom = (normal_cases(objective, saturated, penalized)? - unpenalized as f64).max(1.0);
        Ok(Self::Profiled { deviance: penalized - 2.0 * penalty, least, freedom })
    }

    /// The dispersion once the penalised log-likelihood has risen by so much above the rows' own.
    pub(super) fn dispersion(&self, rise: f64) -> f64 {
        match *self {
            Self::Known(dispersion) => dispersion,
            Self::Profiled { deviance, least, freedom } => ((deviance - 2.0 * rise).max(0.0) + least) / freedom,
        }
    }

    /// The criterion's part that comes from that rise, with its gradient and Hessian from those of the rise.
    pub(super) fn of_rise(&self, rise: f64, gradient: &DVector<f64>, hessian: Matrix) -> (f64, DVector<f64>, Matrix) {
        let dispersion = self.dispersion(rise);
        let (gradient, hessian) = (gradient / dispersion, hessian / dispersion);
        match *self {
            Self::Known(_) => (rise / dispersion, gradient, hessian),
            Self::Profiled { freedom, .. } => {
                let hessian = hessian + &gradient * gradient.transpose() * (2.0 / freedom);
                (-0.5 * freedom * (dispersion / self.dispersion(0.0)).ln(), gradient, hessian)
            }
        }
    }
}
