use sgd_core::Reduction::Sum;
use sgd_core::{Sample, Statistic};
use sgd_derive::Model;

use super::power;
use crate::link::{InverseSquare, Link, StandardLink};
use crate::registry::{Builtin, Entry, Specification, Visitor};

/// Positive amounts with variance proportional to `mu^3`: the log-likelihood is `1 / mu - y / (2 mu^2)`.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "inverse-gaussian",
    score = |eta, y| power::score(&self.link, 3, eta, y),
    information = |eta, _| power::information(&self.link, 3, eta),
    loglik = |eta, y| power::log_likelihood(&self.link, 3, eta, y),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y > 0,
    expects = "positive for the inverse Gaussian model",
    saturated = |y| 0.5 / y,
    dispersion = pearson,
    total_loglik = Self::at_mean_deviance
)]
pub struct InverseGaussian<L: Link = InverseSquare> {
    link: L,
}

impl InverseGaussian {
    /// With the inverse-square link.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<L: Link> InverseGaussian<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> InverseGaussian<K> {
        InverseGaussian { link }
    }

    fn at_mean_deviance(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let constants = Statistic::new("inverse gaussian constants", [Sum; 3], |_, &y: &f64, weight, []| {
            [weight, weight / y, weight * y.ln()]
        });
        let [weight, inverses, logs] = sample.compute(&constants, []);
        let dispersion = (inverses - 2.0 * sum) / weight;
        Some(-0.5 * (weight * (1.0 + (std::f64::consts::TAU * dispersion).ln()) + 3.0 * logs))
    }
}

impl Builtin for InverseGaussian {
    const ENTRY: Entry = Entry::glm("inverse-gaussian", Entry::amount_links(StandardLink::InverseSquare));

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(Self::new().with_link(specification.link()))
    }
}
