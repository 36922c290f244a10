use sgd_core::Real;
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Intervals, ResponseKind, Specification, Visitor};

/// The linear support vector machine: the loss is `max(0, 1 - t * eta)` for the class `t`, 1 or -1.
///
/// A response of 0 counts as -1, and the prediction is 0 or 1. Give it a
/// [ridge penalty](sgd_core::Penalty::ridge): liblinear's `C` is `1 / (rows * lambda)`.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "hinge",
    score = |eta, y| if class(y) * eta < 1 { class(y) } else { 0 },
    loglik = |eta, y| (class(y) * eta - 1).min(0),
    step = |eta, y, rate, norm| class(y) * ((1 - class(y) * eta) / norm).clamp(0, rate),
    kink = class,
    inverse_link = |eta| if eta > 0 { 1 } else { 0 },
    observed = |y| y.max(0),
    domain = |y| y == 1 || y == 0 || y == -1,
    expects = "1, or else 0 or -1, for the hinge model",
    dispersion = unknown
)]
#[non_exhaustive]
pub struct Hinge;

impl Hinge {
    /// The model.
    pub fn new() -> Self {
        Self
    }
}

#[inline(always)]
fn class<S: Real>(y: S) -> S {
    S::of(if y.value() > 0.0 { 1.0 } else { -1.0 })
}

impl Builtin for Hinge {
    const ENTRY: Entry =
        Entry { response: ResponseKind::Binary, default_alpha: 0.0, intervals: Intervals::None, ..Entry::new("hinge") };

    fn build<V: Visitor>(_: &Specification, visitor: V) -> V::Output {
        visitor.visit(Self::new())
    }
}
