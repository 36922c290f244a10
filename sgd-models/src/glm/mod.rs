//! Generalised linear models.
//!
//! With variance function `V`, the score is `(y - mu) mu' / V(mu)` and the information is the expected
//! one, `mu'^2 / V(mu)`, as in R's `glm`.

mod binomial;
mod gamma;
mod gaussian;
mod inverse_gaussian;
mod negative_binomial;
mod poisson;
mod power;
mod tweedie;

pub use binomial::Binomial;
pub(crate) use binomial::QuasiBinomial;
pub use gamma::Gamma;
pub use gaussian::Gaussian;
pub use inverse_gaussian::InverseGaussian;
pub use negative_binomial::NegativeBinomial;
pub use poisson::Poisson;
pub(crate) use poisson::QuasiPoisson;
use sgd_core::Real;
pub use tweedie::Tweedie;

use crate::link::{Link, StandardLink};

#[inline(always)]
fn is_link(link: &impl Link, which: StandardLink) -> bool {
    link.standard() == Some(which)
}

/// `score` where the mean is between 0 and `upper`. Elsewhere it is the infinity that points back in.
#[inline(always)]
fn within<S: Real>(link: &impl Link, upper: f64, eta: S, score: S) -> S {
    let (a, b) = (link.predictor(0.0), link.predictor(upper));
    let (low, high) = if a > b { (b, a) } else { (a, b) };
    match eta.value() {
        eta if eta <= low => S::of(f64::INFINITY),
        eta if eta >= high => S::of(f64::NEG_INFINITY),
        _ => score,
    }
}

/// `count * value`, which is 0 for a count of 0 even if the value is infinite.
#[inline(always)]
fn times<S: Real>(count: S, value: S) -> S {
    if count.value() == 0.0 { count } else { count * value }
}

/// The derivative of `ln(mu)`.
#[inline(always)]
fn log_slope<S: Real>(link: &impl Link, eta: S) -> S {
    if is_link(link, StandardLink::Log) { S::of(1.0) } else { eta.differentiate(|eta| link.log_mean(eta)) }
}
