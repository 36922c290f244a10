//! The families and links, written out again so that nothing is shared with the code under test.

use sgd::Real;
use sgd::models::link::StandardLink::{self, *};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Binomial,
    /// The variance is this power of the mean: 0 is Gaussian, 1 Poisson, 2 gamma and 3 inverse Gaussian.
    Power(f64),
    NegativeBinomial(f64),
    Multinomial(usize),
    Cox,
}

/// Each family with each of its links, and whether the log-likelihood is concave.
pub fn catalog() -> Vec<(Family, StandardLink, bool)> {
    let mut models = vec![(Family::Power(0.0), Identity, true)];
    models.extend([Logit, Probit, Cloglog, Log, Identity, Sqrt].map(|link| (Family::Binomial, link, true)));
    models.extend([Log, Log, Identity, Sqrt].map(|link| (Family::Power(1.0), link, true)));
    models.extend([Log, Inverse].map(|link| (Family::Power(2.0), link, true)));
    models.extend([InverseSquare, Inverse].map(|link| (Family::Power(3.0), link, true)));
    models.extend([Family::Power(1.5), Family::NegativeBinomial(2.0)].map(|family| (family, Log, true)));
    models.extend([Family::Cox, Family::Cox, Family::Multinomial(3), Family::Multinomial(4)].map(|it| (it, Log, true)));
    models.extend(
        [
            (0.0, Log),
            (0.0, Inverse),
            (1.0, Inverse),
            (1.0, InverseSquare),
            (2.0, Sqrt),
            (1.5, Sqrt),
            (2.0, Identity),
            (3.0, Log),
        ]
        .map(|(power, link)| (Family::Power(power), link, false)),
    );
    models.extend([Identity, Sqrt].map(|link| (Family::NegativeBinomial(2.0), link, false)));
    models
}

/// The mean, one minus it, and the mean's first two derivatives.
pub fn mean(link: StandardLink, eta: f64) -> [f64; 4] {
    let power = |k: f64| [eta.powf(k), 1.0 - eta.powf(k), k * eta.powf(k - 1.0), k * (k - 1.0) * eta.powf(k - 2.0)];
    match link {
        Identity => [eta, 1.0 - eta, 1.0, 0.0],
        Log => [eta.exp(), -eta.exp_m1(), eta.exp(), eta.exp()],
        Logit => {
            let (p, q) = (1.0 / (1.0 + (-eta).exp()), 1.0 / (1.0 + eta.exp()));
            [p, q, p * q, p * q * (q - p)]
        }
        Probit => {
            let density = (-0.5 * eta * eta).exp() / std::f64::consts::TAU.sqrt();
            [Real::normal_cdf(eta), Real::normal_cdf(-eta), density, -eta * density]
        }
        Cloglog => {
            let hazard = eta.min(100.0).exp();
            let survival = (-hazard).exp();
            [-(-hazard).exp_m1(), survival, hazard * survival, hazard * survival * (1.0 - hazard)]
        }
        Inverse => power(-1.0),
        InverseSquare => power(-0.5),
        _ => power(2.0),
    }
}

/// `count * value`, with `0 * infinity = 0`.
fn times(count: f64, value: f64) -> f64 {
    if count == 0.0 { 0.0 } else { count * value }
}

impl Family {
    pub fn predictors(self) -> usize {
        if let Self::Multinomial(classes) = self { classes - 1 } else { 1 }
    }

    pub fn has_dispersion(self) -> bool {
        matches!(self, Self::Power(power) if power != 1.0)
    }

    /// The least and the greatest linear predictor.
    pub fn domain(self, link: StandardLink) -> (f64, f64) {
        match (self, link) {
            (Self::Binomial, Identity | Sqrt) => (0.0, 1.0),
            (Self::Binomial, Log) => (f64::NEG_INFINITY, 0.0),
            (Self::Power(0.0), Identity) | (_, Log | Logit | Probit | Cloglog) => (f64::NEG_INFINITY, f64::INFINITY),
            _ => (0.0, f64::INFINITY),
        }
    }

    /// The sign of the way in which a row's predictor can go on gaining for ever, or 0.
    pub fn way_out(self, link: StandardLink, y: f64) -> f64 {
        match (link, y) {
            _ if self == Self::Power(0.0) => 0.0,
            (Logit | Probit | Cloglog, 1.0) | (Inverse | InverseSquare, 0.0) => 1.0,
            (Logit | Probit | Cloglog | Log, 0.0) => -1.0,
            _ => 0.0,
        }
    }

    /// A row's log-likelihood and its first two derivatives by `eta`. The value is small near `mu = y`, so that large
    /// counts keep their digits.
    pub fn row(self, link: StandardLink, eta: f64, y: f64) -> [f64; 3] {
        let [mu, rest, slope, bend] = mean(link, eta);
        let [value, first, second] = match self {
            Self::Binomial => [
                times(y, mu.ln()) + times(1.0 - y, rest.ln()),
                times(y, 1.0 / mu) - times(1.0 - y, 1.0 / rest),
                -times(y, mu.powi(-2)) - times(1.0 - y, rest.powi(-2)),
            ],
            Self::Power(0.0) => [-0.5 * (y - mu).powi(2), y - mu, -1.0],
            Self::Power(p) if y == 0.0 => {
                [-mu.powf(2.0 - p) / (2.0 - p), -mu.powf(1.0 - p), times(p - 1.0, mu.powf(-p))]
            }
            Self::Power(p) => {
                let box_cox = |k: f64| if k == 0.0 { (mu / y).ln() } else { (k * (mu / y).ln()).exp_m1() / k };
                let precision = mu.powf(-p);
                let value = y.powf(2.0 - p) * (box_cox(1.0 - p) - box_cox(2.0 - p));
                [value, (y - mu) * precision, -precision * (1.0 + p * (y - mu) / mu)]
            }
            Self::NegativeBinomial(theta) => [
                times(y, (theta / y).ln_1p() - (theta / mu).ln_1p()) - theta * ((mu - y) / (y + theta)).ln_1p(),
                theta * (times(y, 1.0 / mu) - 1.0) / (mu + theta),
                (y + theta) / (mu + theta).powi(2) - times(y, mu.powi(-2)),
            ],
            _ => unreachable!("not a generalised linear model"),
        };
        [value, times(slope, first), times(slope * slope, second) + times(bend, first)]
    }
}
