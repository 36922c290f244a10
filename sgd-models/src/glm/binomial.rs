use sgd_core::Reduction::Sum;
use sgd_core::{Dispersion, Model, Real, Sample, Statistic};
use sgd_derive::Model;

use super::{is_link, log_slope, times, within};
use crate::link::{Link, Logit, StandardLink};
use crate::registry::{Builtin, Entry, ResponseKind, Specification, Visitor};

/// Logistic regression and its relatives: the log-likelihood is `y ln(mu) + (1 - y) ln(1 - mu)`.
///
/// The response is 0 or 1, or the share of successes with the number of trials as its weight.
#[derive(Clone, Copy, Debug, Default, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = if self.quasi { "quasi-binomial" } else { "binomial" },
    score = Self::log_odds_score,
    curvature = Self::observed_information,
    information = |eta, _| if self.is_logit() { eta.sigmoid() * (-eta).sigmoid() } else { self.expected_information(eta) },
    loglik = |eta, y| times(y, self.link.log_mean(eta)) + times(1 - y, self.link.log_complement(eta)),
    inverse_link = |eta| self.link.mean(eta),
    domain = |y| y >= 0 && y <= 1,
    expects = "between 0 and 1 for the binomial model",
    saturated = |y| if is_certain(y) { 0 } else { y * y.ln() + (1 - y) * (-y).ln_1p() },
    smoothness = self.is_logit().then_some(1.0),
    dispersion = if self.quasi { Dispersion::Pearson } else { Dispersion::Fixed },
    total_loglik = Self::with_coefficients
)]
pub struct Binomial<L: Link = Logit> {
    link: L,
    quasi: bool,
}

/// Whether a share is 0 or 1. It is one comparison, since the processor would guess the first of two wrong half the time.
#[inline(always)]
fn is_certain(share: f64) -> bool {
    share * (1.0 - share) == 0.0
}

impl Binomial {
    /// With the logit link.
    pub fn new() -> Self {
        Self::default()
    }

    fn visit<V: Visitor>(self, link: StandardLink, visitor: V) -> V::Output {
        if link == StandardLink::Logit { visitor.visit(self) } else { visitor.visit(self.with_link(link)) }
    }
}

impl<L: Link> Binomial<L> {
    /// With another link.
    pub fn with_link<K: Link>(self, link: K) -> Binomial<K> {
        Binomial { link, quasi: self.quasi }
    }

    /// Whether to estimate the dispersion, as R's `quasibinomial` does.
    #[must_use]
    pub fn quasi(self, quasi: bool) -> Self {
        Self { quasi, ..self }
    }

    #[inline(always)]
    fn is_logit(&self) -> bool {
        is_link(&self.link, StandardLink::Logit)
    }

    /// Each class has its own term, which keeps both tails accurate.
    #[inline(always)]
    fn log_odds_score<S: Real>(&self, eta: S, y: S) -> S {
        let failures = S::of(1.0) - y;
        if self.is_logit() {
            return y * (-eta).sigmoid() - failures * eta.sigmoid();
        }
        within(&self.link, 1.0, eta, times(y, log_slope(&self.link, eta)) + times(failures, self.complement_slope(eta)))
    }

    #[inline(always)]
    fn observed_information<S: Real>(&self, eta: S, y: S) -> S {
        if self.is_logit() {
            return self.information(eta, &y.value());
        }
        -eta.differentiate(
            #[inline(always)]
            |eta| self.score(eta, &y.value()),
        )
    }

    fn complement_slope<S: Real>(&self, eta: S) -> S {
        eta.differentiate(|eta| self.link.log_complement(eta))
    }

    fn expected_information<S: Real>(&self, eta: S) -> S {
        -times(log_slope(&self.link, eta), self.complement_slope(eta))
    }

    fn with_coefficients(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let coefficients = Statistic::new("log binomial coefficients", [Sum], |_, &y: &f64, trials, []| {
            let log_factorial = |share: f64| (share * trials + 1.0).log_gamma();
            [if is_certain(y) { 0.0 } else { log_factorial(1.0) - log_factorial(y) - log_factorial(1.0 - y) }]
        });
        (!self.quasi).then(|| sum + sample.compute(&coefficients, [])[0])
    }
}

/// The probabilities of at most so many successes and of more.
fn tails(mean: f64, successes: f64, trials: f64) -> [f64; 2] {
    let (a, b) = (successes + 1.0, trials - successes);
    match (a > 0.0, b > 0.0) {
        (false, _) => [0.0, 1.0],
        (_, false) => [1.0, 0.0],
        _ => [mean.beta_log_sf(a, b), mean.beta_log_cdf(a, b)].map(f64::exp),
    }
}

impl Builtin for Binomial {
    const ENTRY: Entry = Entry {
        response: ResponseKind::Binary,
        tails: Some(|_, mean, successes, trials| tails(mean, successes, trials)),
        ..Entry::glm("binomial", Entry::PROBABILITY_LINKS)
    };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        Self::new().visit(specification.link(), visitor)
    }
}

/// The entry of [`Binomial::quasi`].
pub(crate) struct QuasiBinomial;

impl Builtin for QuasiBinomial {
    const ENTRY: Entry = Entry { name: "quasi-binomial", tails: None, ..Binomial::ENTRY };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        Binomial::new().quasi(true).visit(specification.link(), visitor)
    }
}
