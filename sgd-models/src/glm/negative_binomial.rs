use sgd_core::Reduction::Sum;
use sgd_core::{Caveat, Real, Sample, Statistic};
use sgd_derive::Model;

use super::{log_slope, power, times, within};
use crate::link::{Link, Log, StandardLink};
use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// Where the estimate of theta stops. Counts that are not overdispersed send it to the top.
const THETA_RANGE: (f64, f64) = (1e-8, 1e6);

const AT_THE_CAP: &str = "theta is at its cap of 1,000,000, so the counts show next to no overdispersion; this is the \
    Poisson fit, unless means are over about 10,000, where the cap overstates the variance; use the Poisson model";

/// A step in ln(theta) of fewer standard errors than this is lost in the rounding of the gamma functions.
const NEGLIGIBLE_STEP: f64 = 1e-6;

/// Counts with variance `mu + mu^2 / theta`.
///
/// An estimated theta is the maximum-likelihood one, up to 1,000,000. As in `MASS::glm.nb`, standard
/// errors treat it as known, and its own treats the means as known: the two are uncorrelated in large samples.
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "negative-binomial",
    score = |eta, y| {
        let odds = self.log_odds(eta);
        within(&self.link, f64::INFINITY.value(), eta, (y * (-odds).sigmoid() - self.theta * odds.sigmoid()) * log_slope(&self.link, eta))
    },
    information = |eta, _| self.theta * self.log_odds(eta).sigmoid() * log_slope(&self.link, eta).powi(2),
    loglik = |eta, y| -times(y, (-self.log_odds(eta)).softplus()) - self.theta * self.log_odds(eta).softplus(),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y >= 0,
    expects = "zero or positive for the negative binomial model",
    saturated = |y| -times(y, (self.theta / y).ln_1p()) - self.theta * (y / self.theta).ln_1p(),
    smoothness = power::smoothness(&self.link, 1.0),
    nuisance = self.is_estimated.then_some(("theta", self.theta)),
    nuisance_error = self.theta_error,
    dispersion = fixed,
    refresh = Self::with_best_theta,
    with_nuisance = Self::with_trial_theta,
    caveat = (self.is_estimated && self.theta == THETA_RANGE.1).then(|| Caveat::new(AT_THE_CAP)),
    total_loglik = Self::with_constants
)]
pub struct NegativeBinomial<L: Link = Log> {
    #[param(positive)]
    theta: f64,
    is_estimated: bool,
    #[cfg_attr(feature = "serde", serde(default))]
    theta_error: Option<f64>,
    link: L,
}

impl Default for NegativeBinomial {
    fn default() -> Self {
        Self { theta: 1.0, is_estimated: true, theta_error: None, link: Log }
    }
}

impl NegativeBinomial {
    /// With the log link, and theta estimated.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<L: Link> NegativeBinomial<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> NegativeBinomial<K> {
        NegativeBinomial { theta: self.theta, is_estimated: self.is_estimated, theta_error: None, link }
    }

    /// With theta fixed.
    #[must_use]
    pub fn with_theta(self, theta: f64) -> Self {
        Self { theta, is_estimated: false, theta_error: None, ..self }
    }

    /// Theta, as given or as estimated by a fit.
    pub fn theta(&self) -> f64 {
        self.theta
    }

    /// `ln(mu / theta)`.
    #[inline(always)]
    fn log_odds<S: Real>(&self, eta: S) -> S {
        self.link.log_mean(eta) - S::of(Real::ln(self.theta))
    }

    /// With theta at this value, and still to be estimated.
    fn with_trial_theta(&self, theta: f64) -> Option<Self> {
        Some(Self { theta: theta.clamp(THETA_RANGE.0, THETA_RANGE.1), theta_error: None, ..self.clone() })
    }

    /// Newton's method on ln(theta), with the means held.
    fn with_best_theta(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        let (mut theta, mut information) = (self.theta, 0.0);
        for _ in 0..50 {
            let gammas = GammaRatios::new(theta);
            let [slope, bend] = sample.sum(|eta, &y, weight| {
                let mean = self.link.mean(eta);
                let (excess, [digamma, trigamma]) = ((mean - y) / (mean + theta), gammas.at(y));
                [
                    weight * (digamma - (mean / theta).ln_1p() + excess),
                    weight * (trigamma + (mean / theta - excess) / (mean + theta)),
                ]
            });
            information = -bend;
            let curvature = -(slope + theta * bend);
            if slope * slope < NEGLIGIBLE_STEP.powi(2) * curvature / theta {
                break;
            }
            let step = if curvature > 0.0 { (slope / curvature).clamp(-1.5, 1.5) } else { 1.5 * slope.signum() };
            let next =
                Some((theta * step.exp()).clamp(THETA_RANGE.0, THETA_RANGE.1)).filter(|next| next.is_finite())?;
            // Convergence is quadratic, so after a step this small the error is negligible.
            if (std::mem::replace(&mut theta, next) / next - 1.0).abs() < 1e-4 {
                break;
            }
        }
        let is_inside = THETA_RANGE.0 < theta && theta < THETA_RANGE.1 && information > 0.0;
        Some(Self { theta, theta_error: is_inside.then(|| information.sqrt().recip()), ..self.clone() })
    }

    fn with_constants(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let constants = Statistic::new("negative binomial constants", [Sum], |_, &y: &f64, weight, [theta, base]| {
            [weight * ((y + theta).log_gamma() - base - (y + 1.0).log_gamma())]
        });
        Some(sum + sample.compute(&constants, [self.theta, self.theta.log_gamma()])[0])
    }
}

/// The first two derivatives in theta of `ln(Gamma(y + theta) / Gamma(theta))`. For a small count they are short sums.
struct GammaRatios {
    theta: f64,
    /// The digamma and trigamma functions at theta.
    base: [f64; 2],
    by_count: [[f64; 2]; Self::COUNTS],
}

impl GammaRatios {
    const COUNTS: usize = 256;

    fn new(theta: f64) -> Self {
        let mut sums = [0.0; 2];
        let next = |count: usize| {
            let term = (theta + count as f64).recip();
            let after = [sums[0] + term, sums[1] - term * term];
            core::mem::replace(&mut sums, after)
        };
        Self { theta, base: [0, 1].map(|order| theta.polygamma(order)), by_count: core::array::from_fn(next) }
    }

    fn at(&self, y: f64) -> [f64; 2] {
        match self.by_count.get(y as usize) {
            Some(&sums) if y as usize as f64 == y => sums,
            _ => [0, 1].map(|order| (y + self.theta).polygamma(order) - self.base[order as usize]),
        }
    }
}

const THETA: Parameter = Parameter {
    name: "theta",
    help: "The negative binomial's theta",
    kind: ParameterKind::Number(Fallback::Estimated { multiple: 1.0, description: "estimated" }),
};

/// The probabilities of at most a count and of more.
fn tails(theta: f64, mean: f64, count: f64) -> [f64; 2] {
    let share = mean / (mean + theta);
    if count < 0.0 {
        [0.0, 1.0]
    } else {
        [share.beta_log_sf(count + 1.0, theta), share.beta_log_cdf(count + 1.0, theta)].map(f64::exp)
    }
}

impl Builtin for NegativeBinomial {
    const ENTRY: Entry = Entry {
        parameters: &[THETA],
        tails: Some(|family, mean, count, _| tails(family.parameter.unwrap_or(f64::NAN), mean, count)),
        ..Entry::glm("negative-binomial", Entry::amount_links(StandardLink::Log))
    };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        let model = specification.number(&THETA).map_or_else(Self::new, |theta| Self::new().with_theta(theta));
        // The rows' loop is too long for the compiler to take the choice of a link out of it, and then does not vectorise.
        match specification.link() {
            StandardLink::Log => visitor.visit(model),
            link => visitor.visit(model.with_link(link)),
        }
    }
}
