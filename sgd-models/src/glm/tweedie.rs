use sgd_derive::Model;

use super::power;
use crate::link::{Link, Log, StandardLink};
use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// Amounts with variance proportional to `mu^power`. A power below 2 allows zeros, as insurance claims
/// have. The density has no closed form, so there is no AIC.
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "tweedie",
    score = |eta, y| power::score(&self.link, self.power, eta, y),
    information = |eta, _| power::information(&self.link, self.power, eta),
    loglik = |eta, y| power::log_likelihood(&self.link, self.power, eta, y),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y > 0 || (y == 0 && self.power < 2),
    expects = "positive for the Tweedie model, or zero if the power is below 2",
    saturated = |y| power::saturated(self.power, y),
    smoothness = power::smoothness(&self.link, self.power),
    dispersion = pearson
)]
pub struct Tweedie<L: Link = Log> {
    #[param(range = 1.0..)]
    power: f64,
    link: L,
}

impl Tweedie {
    /// With the log link, and a power of at least 1.
    pub fn new(power: f64) -> Self {
        Self { power, link: Log }
    }
}

impl<L: Link> Tweedie<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> Tweedie<K> {
        Tweedie { power: self.power, link }
    }
}

const POWER: Parameter =
    Parameter { name: "power", help: "Tweedie's variance power", kind: ParameterKind::Number(Fallback::Required) };

impl Builtin for Tweedie {
    const ENTRY: Entry =
        Entry { parameters: &[POWER], ..Entry::glm("tweedie", Entry::amount_links(StandardLink::Log)) };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(Self::new(specification.required_number(&POWER)).with_link(specification.link()))
    }
}
