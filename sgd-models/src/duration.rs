//! Accelerated failure times: the logarithm of a time is `eta` plus `scale` times a standard error term.

use sgd_core::{Keeper, Real};
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, ResponseKind, Specification, Visitor};
use crate::{Family, Survival};

const EXPECTS: &str = "a positive time, after any start of at least 0, and in no stratum";

/// Weibull regression, as `survival::survreg`. The shape is `1 / scale`, and the prediction is `exp(eta)`.
///
/// A spell [with a start](Survival::with_start) is taken to have been seen only because it lasted until then.
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "weibull",
    response = Survival,
    loglik = |eta, y| spell(y, eta, self.scale, |z| z - z.exp(), |z| -z.exp()),
    inverse_link = |eta| eta.exp(),
    domain = is_duration,
    expects = EXPECTS,
    dispersion = fixed,
    keeper = keeper()
)]
pub struct Weibull {
    #[param(positive, estimate)]
    scale: f64,
}

/// Log-normal regression of censored times, as `survival::survreg`. The prediction is the median, `exp(eta)`.
///
/// Starts are treated as by [`Weibull`].
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "log-normal",
    response = Survival,
    loglik = |eta, y| spell(y, eta, self.scale, |z| z.normal_log_pdf(), |z| (-z).normal_log_cdf()),
    inverse_link = |eta| eta.exp(),
    domain = is_duration,
    expects = EXPECTS,
    dispersion = fixed,
    keeper = keeper()
)]
pub struct LogNormal {
    #[param(positive, estimate)]
    scale: f64,
}

/// The log-likelihood of a spell, given the logarithms of the error term's density and survival function.
#[inline(always)]
fn spell<S: Real>(y: &Survival, eta: S, scale: S, log_density: impl Fn(S) -> S, log_survival: impl Fn(S) -> S) -> S {
    let log_time = S::of(y.stop.ln());
    let z = (log_time - eta) / scale;
    let own = if y.event { log_density(z) - scale.ln() - log_time } else { log_survival(z) };
    if y.start > 0.0 { own - log_survival((S::of(y.start.ln()) - eta) / scale) } else { own }
}

fn is_duration(y: &Survival) -> bool {
    let has_valid_start = y.start == f64::NEG_INFINITY || (0.0..y.stop).contains(&y.start);
    y.stop > 0.0 && y.stop.is_finite() && has_valid_start && y.stratum == 0
}

fn keeper() -> Keeper<Survival> {
    Keeper::packing(
        |y| vec![y.start.max(0.0), y.stop, y.event.into()],
        |numbers| {
            let &[start, stop, event] = numbers else { return None };
            Some(Survival::new(stop, event != 0.0).with_start(start))
        },
    )
}

/// The error term at which a spell ends at this time, for a model file's family.
fn standardized(family: &Family, eta: f64, time: f64) -> Option<f64> {
    let &[log_scale] = family.estimates.as_deref()? else { return None };
    Some((time.max(0.0).ln() - eta) / log_scale.exp())
}

macro_rules! builtin {
    ($Model:ident, $name:literal, |$z:ident| $survival:expr) => {
        impl Default for $Model {
            fn default() -> Self {
                Self { scale: 1.0 }
            }
        }

        impl $Model {
            /// With the scale to be estimated.
            pub fn new() -> Self {
                Self::default()
            }

            /// The scale, as estimated by a fit.
            pub fn scale(&self) -> f64 {
                self.scale
            }
        }

        impl Builtin for $Model {
            const ENTRY: Entry = Entry {
                response: ResponseKind::Duration,
                survival: Some(|family, eta, time| standardized(family, eta, time).map(|$z| $survival)),
                ..Entry::new($name)
            };

            fn build<V: Visitor>(_: &Specification, visitor: V) -> V::Output {
                visitor.visit(Self::new())
            }
        }
    };
}

builtin!(Weibull, "weibull", |z| (-z.exp()).exp());
builtin!(LogNormal, "log-normal", |z| (-z).normal_cdf());
