use sgd_core::{Model as _, Sample};
use sgd_derive::Model;

use crate::Huber;
use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// Tukey's bisquare regression, as `MASS::rlm(psi = psi.bisquare)`: a residual beyond a threshold has no influence at all.
///
/// By default the threshold is 4.685 times a scale that is estimated as for [`Huber`]. The loss is not convex, so the
/// estimate is the local optimum that a convex robust fit leads to. Standard errors are the sandwich.
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "bisquare",
    score = |eta, y| (y - eta) * (1 - ((y - eta) / self.threshold()).powi(2)).max(0).powi(2),
    loglik = |eta, y| {
        let inner = (y - eta).abs().min(self.threshold());
        let share = (inner / self.threshold()).powi(2);
        -inner * inner * (3 - share * (3 - share)) / 6
    },
    dispersion = unknown,
    nuisance = self.huber.nuisance(),
    refresh = Self::rescaled,
    caveat = self.huber.caveat(),
    validate = Self::has_valid_threshold
)]
pub struct Bisquare {
    /// It keeps the threshold, and estimates the scale.
    huber: Huber,
}

impl Default for Bisquare {
    fn default() -> Self {
        Self::with_tuning(Self::TUNING)
    }
}

impl Bisquare {
    /// The default multiple of the scale, which is 95% efficient for normal errors.
    pub const TUNING: f64 = 4.685;

    /// With [`TUNING`](Self::TUNING) times an estimated scale.
    pub fn new() -> Self {
        Self::default()
    }

    /// With another multiple of the estimated scale.
    pub fn with_tuning(multiple: f64) -> Self {
        // Under a vast scale the loss would pass for convex.
        Self { huber: Huber::with_tuning(multiple).starting_at(1.0) }
    }

    /// With a fixed threshold, in the units of the response.
    pub fn with_threshold(threshold: f64) -> Self {
        Self { huber: Huber::with_threshold(threshold) }
    }

    /// The threshold in the units of the response, as given or as estimated by a fit.
    #[inline(always)]
    pub fn threshold(&self) -> f64 {
        self.huber.threshold()
    }

    fn rescaled(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        self.huber.refresh(sample).map(|huber| Self { huber })
    }

    fn has_valid_threshold(&self) -> sgd_core::Result<()> {
        self.huber.validate()
    }
}

const THRESHOLD: Parameter = Parameter {
    kind: ParameterKind::Number(Fallback::Estimated {
        multiple: Bisquare::TUNING,
        description: "4.685 times an estimated scale",
    }),
    ..crate::huber::THRESHOLD
};

impl Builtin for Bisquare {
    const ENTRY: Entry = Entry { parameters: &[THRESHOLD], ..Entry::new("bisquare") };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(specification.number(&THRESHOLD).map_or_else(Self::new, Self::with_threshold))
    }
}
