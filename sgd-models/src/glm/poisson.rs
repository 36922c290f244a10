use sgd_core::Reduction::Sum;
use sgd_core::{Dispersion, Real, Sample, Statistic};
use sgd_derive::Model;

use super::power;
use crate::link::{Link, Log, StandardLink};
use crate::registry::{Builtin, Entry, Specification, Visitor};

/// Counts with variance `mu`: the log-likelihood is `y ln(mu) - mu`. The response need not be whole.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = if self.quasi { "quasi-poisson" } else { "poisson" },
    score = |eta, y| power::score(&self.link, 1, eta, y),
    information = |eta, _| power::information(&self.link, 1, eta),
    loglik = |eta, y| power::log_likelihood(&self.link, 1, eta, y),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y >= 0,
    expects = "zero or positive for the Poisson model",
    saturated = |y| power::saturated(1, y),
    smoothness = power::smoothness(&self.link, 1.0),
    dispersion = if self.quasi { Dispersion::Pearson } else { Dispersion::Fixed },
    total_loglik = Self::with_factorials
)]
pub struct Poisson<L: Link = Log> {
    link: L,
    quasi: bool,
}

impl Poisson {
    /// With the log link.
    pub fn new() -> Self {
        Self::default()
    }

    fn visit<V: Visitor>(self, link: StandardLink, visitor: V) -> V::Output {
        if link == StandardLink::Log { visitor.visit(self) } else { visitor.visit(self.with_link(link)) }
    }
}

impl<L: Link> Poisson<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> Poisson<K> {
        Poisson { link, quasi: self.quasi }
    }

    /// Whether to estimate the dispersion, as R's `quasipoisson` does.
    #[must_use]
    pub fn quasi(self, quasi: bool) -> Self {
        Self { quasi, ..self }
    }

    fn with_factorials(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let log_factorials =
            Statistic::new("log factorials", [Sum], |_, &y: &f64, weight, []| [weight * (y + 1.0).log_gamma()]);
        (!self.quasi).then(|| sum - sample.compute(&log_factorials, [])[0])
    }
}

/// The probabilities of at most a count and of more.
fn tails(mean: f64, count: f64) -> [f64; 2] {
    if count < 0.0 {
        [0.0, 1.0]
    } else {
        [mean.gamma_log_sf(count + 1.0), mean.gamma_log_cdf(count + 1.0)].map(f64::exp)
    }
}

impl Builtin for Poisson {
    const ENTRY: Entry = Entry {
        tails: Some(|_, mean, count, _| tails(mean, count)),
        ..Entry::glm("poisson", Entry::amount_links(StandardLink::Log))
    };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        Self::new().visit(specification.link(), visitor)
    }
}

/// The entry of [`Poisson::quasi`].
pub(crate) struct QuasiPoisson;

impl Builtin for QuasiPoisson {
    const ENTRY: Entry = Entry { name: "quasi-poisson", tails: None, ..Poisson::ENTRY };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        Poisson::new().quasi(true).visit(specification.link(), visitor)
    }
}
