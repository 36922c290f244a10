//! Cox's proportional hazards model.

mod baseline;
mod concordance;
mod partial;
mod risk_sets;

pub use baseline::Baseline;
use risk_sets::RiskSets;
use sgd_core::{Coupling, Error, Sample};
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Parameter, ParameterKind, ResponseKind, Specification, Visitor};

/// How events at the same time share their risk set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Ties {
    /// Efron's approximation, which is the more accurate.
    #[default]
    Efron,
    /// Breslow's approximation.
    Breslow,
}

/// A spell `(start, stop]` at risk, which ends in an event or in censoring.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Survival {
    pub(crate) start: f64,
    pub(crate) stop: f64,
    pub(crate) event: bool,
    pub(crate) stratum: u32,
}

impl Survival {
    /// At risk from the beginning until `time`.
    pub fn new(time: f64, event: bool) -> Self {
        Self { start: f64::NEG_INFINITY, stop: time, event, stratum: 0 }
    }

    /// At risk only after `start`.
    #[must_use]
    pub fn with_start(self, start: f64) -> Self {
        Self { start, ..self }
    }

    /// In a stratum with a baseline hazard of its own.
    #[must_use]
    pub fn with_stratum(self, stratum: u32) -> Self {
        Self { stratum, ..self }
    }
}

/// Cox's model: the hazard is a baseline times `exp(eta)`. It has no intercept, and rows may come in
/// any order.
///
/// The score is `d - H exp(eta)`, where `d` marks an event and `H` is the row's cumulative baseline
/// hazard. Stochastic methods hold `H` fixed for a block of rows (Toulis 2016, section 2.5.3), and the
/// finish works on the exact partial likelihood. A fit holds about 100 bytes a row, also when the
/// predictors are streamed. Predictions on the scale of the response are relative risks, `exp(eta)`.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "cox",
    dispersion = fixed,
    response = Survival,
    // The coupling adds ln(H) to eta.
    score = |eta, y| if y.event { 1 - eta.exp() } else { -eta.exp() },
    loglik = |eta, y| if y.event { eta - eta.exp() } else { -eta.exp() },
    inverse_link = |eta| eta.exp(),
    domain = |y| y.stop.is_finite() && y.start < y.stop,
    expects = "a finite stop time that is after the start time",
    smoothness = 1.0,
    coupling = Self::risk_sets
)]
pub struct Cox {
    ties: Ties,
}

impl Cox {
    /// With Efron's treatment of ties.
    pub fn new() -> Self {
        Self::default()
    }

    /// With this treatment of ties.
    #[must_use]
    pub fn with_ties(self, ties: Ties) -> Self {
        Self { ties }
    }

    fn risk_sets(&self, sample: &Sample<'_, Survival>) -> Result<Option<Box<dyn Coupling>>, Error> {
        sample.allow_pools(|y| f64::from(y.event));
        Ok(Some(Box::new(RiskSets::new(sample, self.ties)?)))
    }

    /// The baseline hazard and the concordance of a fit. Get the sample from
    /// [`Fit::inspect`](sgd_core::Fit::inspect).
    pub fn baseline(&self, sample: &Sample<'_, Survival>) -> Result<Baseline, Error> {
        let mut eta = Vec::new();
        sample.for_each_fitted(|value, _, _| eta.push(value));
        Ok(Baseline::new(&RiskSets::new(sample, self.ties)?, &eta, sample.pooled_mean()))
    }
}

const TIES: Parameter =
    Parameter { name: "ties", help: "Cox's treatment of ties", kind: ParameterKind::Word(&["efron", "breslow"]) };

fn chosen_ties(specification: &Specification) -> Ties {
    if specification.word(&TIES) == Some("breslow") { Ties::Breslow } else { Ties::Efron }
}

impl Builtin for Cox {
    const ENTRY: Entry = Entry {
        response: ResponseKind::Survival,
        parameters: &[TIES],
        record: |specification, family| family.ties = Some(chosen_ties(specification)),
        has_risk_sets: true,
        ..Entry::new("cox")
    };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit_with(Self::new().with_ties(chosen_ties(specification)), Some(Self::baseline))
    }
}
