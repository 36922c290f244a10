use sgd_core::Real;
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Intervals, Specification, Visitor};

/// Counts that are 0 with probability `sigmoid(zero)`, and otherwise Poisson with mean `exp(count)`, as `pscl::zeroinfl`.
///
/// Each of the two predictors may have [its own columns](sgd_core::Dataset::with_predictor). An offset goes to `count`.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "zero-inflated-poisson",
    loglik = |[count, zero], y| {
        let poisson = y * count - count.exp() - log_factorial(y);
        (if y > 0 { poisson } else { log_sum_exp(zero, poisson) }) - zero.softplus()
    },
    inverse_link = |[count, zero]| mean(count, zero),
    domain = |y| y >= 0 && y == y.round(),
    expects = "a whole number that is not negative",
    dispersion = fixed
)]
#[non_exhaustive]
pub struct ZeroInflatedPoisson {}

impl ZeroInflatedPoisson {
    /// With the log link for the counts, and the logit for the extra zeros.
    pub fn new() -> Self {
        Self::default()
    }
}

/// A count has no derivative, so it is spared the polygamma functions.
#[inline(always)]
fn log_factorial<S: Real>(count: S) -> S {
    S::of((count.value() + 1.0).log_gamma())
}

#[inline(always)]
fn log_sum_exp<S: Real>(a: S, b: S) -> S {
    if a > b { a + (b - a).softplus() } else { b + (a - b).softplus() }
}

fn mean(count: f64, zero: f64) -> f64 {
    (count - zero.softplus()).exp()
}

impl Builtin for ZeroInflatedPoisson {
    const ENTRY: Entry =
        Entry { predictors: &["count", "zero"], intervals: Intervals::Joint, ..Entry::new("zero-inflated-poisson") };

    fn build<V: Visitor>(_: &Specification, visitor: V) -> V::Output {
        visitor.visit(Self::new())
    }
}
