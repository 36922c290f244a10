use sgd_core::Reduction::Sum;
use sgd_core::{Real, Sample, Statistic};
use sgd_derive::Model;

use super::power;
use crate::link::{Inverse, Link, Log, StandardLink};
use crate::registry::{Builtin, Entry, Specification, Visitor};

/// Positive amounts with variance proportional to `mu^2`: the log-likelihood is `-y / mu - ln(mu)`.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "gamma",
    score = |eta, y| power::score(&self.link, 2, eta, y),
    information = |eta, _| power::information(&self.link, 2, eta),
    loglik = |eta, y| power::log_likelihood(&self.link, 2, eta, y),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y > 0,
    expects = "positive for the Gamma model",
    saturated = |y| power::saturated(2, y),
    smoothness = power::smoothness(&self.link, 2.0),
    dispersion = pearson,
    total_loglik = Self::at_mean_deviance
)]
pub struct Gamma<L: Link = Inverse> {
    link: L,
}

impl Gamma {
    /// With the inverse link.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<L: Link> Gamma<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> Gamma<K> {
        Gamma { link }
    }

    /// R's convention: the dispersion is the mean deviance.
    fn at_mean_deviance(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let constants = Statistic::new("gamma constants", [Sum; 2], |_, y: &f64, weight, []| [weight, weight * y.ln()]);
        let [weight, logs] = sample.compute(&constants, []);
        let shape = weight / (2.0 * (-weight - logs - sum));
        Some(shape * sum + (shape - 1.0) * logs + weight * (shape * shape.ln() - shape.log_gamma()))
    }
}

impl Builtin for Gamma {
    const ENTRY: Entry = Entry::glm("gamma", Entry::amount_links(StandardLink::Inverse));

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        match specification.link() {
            StandardLink::Log => visitor.visit(Self::new().with_link(Log)),
            link => visitor.visit(Self::new().with_link(link)),
        }
    }
}
