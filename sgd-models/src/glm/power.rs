//! The formulas for a variance function `V(mu) = mu^p`, with p >= 1.

use sgd_core::Real;

use super::{is_link, log_slope, times, within};
use crate::link::{Identity, Link, StandardLink};

#[inline(always)]
fn mean_to<S: Real>(link: &impl Link, eta: S, exponent: f64) -> S {
    match exponent {
        0.0 => S::of(1.0),
        1.0 => link.mean(eta),
        _ if is_link(link, StandardLink::Log) => (S::of(exponent) * eta).exp(),
        -1.0 => link.mean(eta).recip(),
        _ => link.mean(eta).powf(S::of(exponent)),
    }
}

#[inline(always)]
pub(super) fn score<S: Real>(link: &impl Link, power: impl Real, eta: S, y: S) -> S {
    let power = power.value();
    let score = match (y.value() == 0.0, power <= 2.0) {
        (true, _) => -mean_to(link, eta, 2.0 - power),
        // Only one of the two terms can overflow.
        (_, true) => y * mean_to(link, eta, 1.0 - power) - mean_to(link, eta, 2.0 - power),
        (_, false) => (y * mean_to(link, eta, -1.0) - S::of(1.0)) * mean_to(link, eta, 2.0 - power),
    };
    if is_link(link, StandardLink::Log) {
        score
    } else {
        within(link, f64::INFINITY, eta, score * log_slope(link, eta))
    }
}

#[inline(always)]
pub(super) fn information<S: Real>(link: &impl Link, power: impl Real, eta: S) -> S {
    mean_to(link, eta, 2.0 - power.value()) * log_slope(link, eta).powi(2)
}

#[inline(always)]
fn integral<S: Real>(link: &impl Link, eta: S, exponent: f64) -> S {
    if exponent == 0.0 { link.log_mean(eta) } else { mean_to(link, eta, exponent) / S::of(exponent) }
}

#[inline(always)]
pub(super) fn log_likelihood<S: Real>(link: &impl Link, power: impl Real, eta: S, y: S) -> S {
    times(y, integral(link, eta, 1.0 - power.value())) - integral(link, eta, 2.0 - power.value())
}

pub(super) fn saturated(power: f64, y: f64) -> f64 {
    log_likelihood(&Identity, power, y, y)
}

/// Under the log link and for p <= 2 the curvature is a sum of exponentials with rates of at most 1.
#[inline(always)]
pub(super) fn smoothness(link: &impl Link, power: f64) -> Option<f64> {
    (is_link(link, StandardLink::Log) && power <= 2.0).then_some(1.0)
}
