use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// Quantile regression: the loss is `r * (tau - [r < 0])` for the residual `r`.
///
/// Standard errors are Powell's kernel sandwich with Hall and Sheather's bandwidth, as in
/// `quantreg`'s `se = "ker"`. Where the minimiser is not unique, the fit is one from the middle.
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "quantile",
    score = |eta, y| if y < eta { self.tau - 1 } else { self.tau },
    loglik = |eta, y| (eta - y) * if y < eta { self.tau - 1 } else { self.tau },
    step = |eta, y, rate, norm| ((y - eta) / norm).clamp(rate * (self.tau - 1), rate * self.tau),
    kink = |y| y,
    dispersion = unknown
)]
pub struct Quantile {
    #[param(positive, range = ..1.0)]
    tau: f64,
}

impl Quantile {
    /// For the quantile `tau`, strictly between 0 and 1.
    pub fn new(tau: f64) -> Self {
        Self { tau }
    }
}

const TAU: Parameter =
    Parameter { name: "tau", help: "The quantile", kind: ParameterKind::Number(Fallback::Value(0.5)) };

impl Builtin for Quantile {
    const ENTRY: Entry = Entry { parameters: &[TAU], ..Entry::new("quantile") };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(Self::new(specification.required_number(&TAU)))
    }
}
