use sgd_core::Reduction::Sum;
use sgd_core::{Real, Sample, Statistic};
use sgd_derive::Model;

use super::{is_link, within};
use crate::link::{Identity, Link, StandardLink};
use crate::registry::{Builtin, Entry, Specification, Visitor};

/// Least squares: the loss is `(y - mu)^2 / 2`. Under any link but the identity, means are positive.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "gaussian",
    score = Self::residual_score,
    information = |eta, _| self.slope(eta).powi(2),
    loglik = |eta, y| -0.5 * (y - self.link.mean(eta)).powi(2),
    step = |eta, y, rate, norm| self.is_linear().then_some(rate * (y - eta) / (1 + rate * norm)),
    inverse_link = |eta| self.link.mean(eta),
    saturated = |_| 0,
    smoothness = self.is_linear().then_some(0.0),
    dispersion = pearson,
    total_loglik = Self::profile
)]
pub struct Gaussian<L: Link = Identity> {
    link: L,
}

impl Gaussian {
    /// With the identity link.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<L: Link> Gaussian<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> Gaussian<K> {
        Gaussian { link }
    }

    #[inline(always)]
    fn is_linear(&self) -> bool {
        is_link(&self.link, StandardLink::Identity)
    }

    #[inline(always)]
    fn slope<S: Real>(&self, eta: S) -> S {
        if self.is_linear() { S::of(1.0) } else { eta.differentiate(|eta| self.link.mean(eta)) }
    }

    #[inline(always)]
    fn residual_score<S: Real>(&self, eta: S, y: S) -> S {
        if self.is_linear() {
            y - eta
        } else {
            within(&self.link, f64::INFINITY, eta, (y - self.link.mean(eta)) * self.slope(eta))
        }
    }

    /// The log-likelihood at the best variance, with weights as precisions.
    fn profile(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let constants = Statistic::new("gaussian constants", [Sum; 2], |_, _, weight, []| [1.0, weight.ln()]);
        let [rows, log_weights] = sample.compute(&constants, []);
        Some(0.5 * (log_weights - rows * (1.0 + (std::f64::consts::TAU * -2.0 * sum / rows).ln())))
    }
}

impl Builtin for Gaussian {
    const ENTRY: Entry =
        Entry { has_normal_errors: true, ..Entry::glm("gaussian", Entry::amount_links(StandardLink::Identity)) };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        match specification.link() {
            StandardLink::Identity => visitor.visit(Self::new()),
            link => visitor.visit(Self::new().with_link(link)),
        }
    }
}
