use sgd_core::Real;
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Intervals, ResponseKind, Specification, Visitor};

/// Proportional odds for ordered classes, as `MASS::polr`: the log-odds of a class up to `k` are `cuts[k] - eta`.
///
/// The response is the index of a class, and each class needs some rows. The cut points take the intercept's place, and
/// the prediction is each class's probability.
#[derive(Clone, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "ordinal",
    response = usize,
    loglik = |eta, y| log_probability(&self.cuts, eta, *y),
    inverse_link = |eta| probabilities(&self.cuts, eta),
    observed = Self::indicators,
    saturated = |_| 0,
    domain = |y| *y <= self.cuts.len(),
    expects = "the index of one of the model's classes",
    dispersion = fixed,
    validate = Self::has_two_classes
)]
pub struct Ordinal {
    #[param(increasing, estimate, names = self.names)]
    cuts: Vec<f64>,
    names: Vec<String>,
}

impl Ordinal {
    /// For these classes, from the lowest to the highest.
    pub fn new(classes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let classes: Vec<String> = classes.into_iter().map(Into::into).collect();
        let equal_shares = (1..classes.len()).map(|below| (below as f64 / (classes.len() - below) as f64).ln());
        Self { cuts: equal_shares.collect(), names: classes.windows(2).map(|pair| pair.join("|")).collect() }
    }

    /// The cut points, as estimated by a fit.
    pub fn cuts(&self) -> &[f64] {
        &self.cuts
    }

    fn indicators(&self, y: &usize) -> Vec<f64> {
        (0..=self.cuts.len()).map(|class| f64::from(class == *y)).collect()
    }

    fn has_two_classes(&self) -> sgd_core::Result<()> {
        let classes = (self.cuts.len() + 1) as f64;
        sgd_core::Error::require(
            (2.0..=256.0).contains(&classes),
            "the number of ordered classes",
            classes,
            "from 2 to 256",
        )
    }
}

/// `sigmoid(b) - sigmoid(a)` is `sigmoid(b) sigmoid(-a) (1 - exp(a - b))`, which keeps its digits in both tails.
#[inline(always)]
fn log_probability<S: Real>(cuts: &[S], eta: S, class: usize) -> S {
    match (class.checked_sub(1).map(|below| cuts[below]), cuts.get(class).copied()) {
        (Some(low), Some(high)) => (-(low - high).exp_m1()).ln() - (eta - high).softplus() - (low - eta).softplus(),
        (None, Some(high)) => -(eta - high).softplus(),
        (Some(low), None) => -(low - eta).softplus(),
        (None, None) => S::of(0.0),
    }
}

fn probabilities(cuts: &[f64], eta: f64) -> Vec<f64> {
    (0..=cuts.len()).map(|class| log_probability(cuts, eta, class).exp()).collect()
}

impl Builtin for Ordinal {
    const ENTRY: Entry =
        Entry { response: ResponseKind::Ordered, intervals: Intervals::Joint, ..Entry::new("ordinal") };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        let mut model = Self::new(specification.labels());
        if let Some(cuts) = specification.estimates() {
            model.cuts = cuts.to_vec();
        }
        visitor.visit(model)
    }
}
