//! The [`Penalty`] that a user gives, and the [`Shrinkage`] that solvers apply: an elastic net, a group lasso or a custom
//! penalty, with any bounds.

use std::sync::Arc;

use super::bounds::Bounds;
use super::regularizer::{Custom, Regularizer, Weighted};
use crate::Error;
use crate::Result;

/// The elastic-net penalty `lambda * sum_j factor_j * ((1 - alpha) / 2 * b_j^2 + alpha * |b_j|)`.
///
/// It is added to the mean weighted loss. The `b_j` belong to columns scaled to unit variance unless
/// standardisation is off, and the intercept is never penalised.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Penalty {
    pub(crate) lambda: f64,
    pub(crate) alpha: f64,
    pub(crate) factors: Option<Vec<f64>>,
    pub(crate) grouped: bool,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) custom: Option<Custom>,
}

impl Penalty {
    /// The mix with a share `alpha`, from 0 to 1, of the lasso.
    pub fn elastic_net(lambda: f64, alpha: f64) -> Self {
        Self { lambda, alpha, factors: None, grouped: false, custom: None }
    }

    /// The lasso: `alpha` is 1.
    pub fn lasso(lambda: f64) -> Self {
        Self::elastic_net(lambda, 1.0)
    }

    /// Ridge regression: `alpha` is 0.
    pub fn ridge(lambda: f64) -> Self {
        Self::elastic_net(lambda, 0.0)
    }

    /// A penalty of your own in place of the elastic net, for the default method, SAGA or SVRG.
    pub fn custom(lambda: f64, regularizer: impl Regularizer) -> Self {
        let custom = Custom { name: regularizer.name().into(), function: Some(Arc::new(regularizer)) };
        Self { custom: Some(custom), ..Self::lasso(lambda) }
    }

    /// One multiplier per column, used as given; 0 leaves a column unpenalised.
    #[must_use]
    pub fn with_factors(self, factors: impl IntoIterator<Item = f64>) -> Self {
        Self { factors: Some(factors.into_iter().collect()), ..self }
    }

    /// For a model with several predictors, replaces `|b_j|` by the length of all of a column's
    /// coefficients, so that they are zero together.
    #[must_use]
    pub fn grouped(self, grouped: bool) -> Self {
        Self { grouped, ..self }
    }

    /// The strength.
    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// The lasso's share.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// Its alpha or its name, for output.
    pub(crate) fn kind(&self) -> String {
        self.custom
            .as_ref()
            .map_or_else(|| format!("alpha {}", self.alpha), |custom| crate::text::printable(&custom.name))
    }

    /// The same penalty on some of the columns.
    pub(crate) fn select(&self, columns: &[usize]) -> Self {
        let factors = self.factors.as_ref().map(|factors| columns.iter().map(|&column| factors[column]).collect());
        Self { factors, custom: self.custom.clone(), ..*self }
    }

    /// The same penalty at another strength.
    pub(crate) fn at(&self, lambda: f64) -> Self {
        Self { lambda, ..self.clone() }
    }

    /// The lasso with these factors that leaves no penalised coefficient.
    pub(crate) fn overwhelming(self) -> Self {
        Self { lambda: 1e100, alpha: 1.0, custom: None, ..self }
    }

    pub(crate) fn validate(&self, columns: usize) -> Result<()> {
        Error::require(self.lambda >= 0.0, "lambda", self.lambda, "finite and not negative")?;
        Error::require((0.0..=1.0).contains(&self.alpha), "alpha", self.alpha, "between 0 and 1")?;
        if self.custom.as_ref().is_some_and(|custom| custom.function.is_none() || self.grouped || self.alpha != 1.0) {
            return Err(Error::unsupported("a custom penalty has no groups or alpha, and cannot be read from a file"));
        }
        let Some(factors) = &self.factors else { return Ok(()) };
        Error::require_length("the penalty factors", columns, factors.len())?;
        factors.iter().try_for_each(|&factor| {
            Error::require(factor >= 0.0, "a penalty factor", factor, "finite and not negative")
        })
    }
}

/// A proximal step this short, as a share of the longest, moves along the slope of a custom penalty.
const SHORT_STEP: f64 = 1e-4;

/// A penalty and any bounds, laid out like a coefficient vector.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shrinkage {
    pub(crate) l1: f64,
    pub(crate) l2: f64,
    /// By slot; 0 for the intercept and the padding.
    pub(crate) factors: Vec<f64>,
    /// Whether a slot's coefficients for all predictors form one group.
    pub(crate) grouped: bool,
    /// In place of the lasso and ridge terms.
    pub(crate) custom: Option<Weighted>,
    pub(crate) bounds: Option<Arc<Bounds>>,
}

#[inline(always)]
pub(crate) fn soft_threshold(value: f64, threshold: f64) -> f64 {
    value - value.min(threshold).max(-threshold)
}

impl Shrinkage {
    /// The penalty times `weight`.
    pub(crate) fn new(penalty: Option<&Penalty>, weight: f64, columns: usize, width: usize, predictors: usize) -> Self {
        let mut factors = vec![0.0; width];
        let Some(penalty) = penalty else { return Self { factors, ..Self::default() } };
        match &penalty.factors {
            Some(given) => factors[..columns].copy_from_slice(given),
            None => factors[..columns].fill(1.0),
        }
        if let Some(function) = penalty.custom.as_ref().and_then(|custom| custom.function.clone()) {
            return Self {
                factors,
                custom: Some(Weighted { function, lambda: penalty.lambda, weight }),
                ..Self::default()
            };
        }
        let (l1, l2) = (weight * penalty.lambda * penalty.alpha, weight * penalty.lambda * (1.0 - penalty.alpha));
        Self { l1, l2, factors, grouped: penalty.grouped && predictors > 1 && l1 > 0.0, ..Self::default() }
    }

    /// A ridge term of this strength, with a factor for each slot.
    pub(crate) fn with_ridge(strength: f64, factors: Vec<f64>) -> Self {
        Self { l2: strength, factors, ..Self::default() }
    }

    pub(crate) fn is_none(&self) -> bool {
        self.l1 == 0.0 && self.l2 == 0.0 && self.is_elastic_net()
    }

    /// Whether there is no bound and no custom penalty.
    pub(crate) fn is_elastic_net(&self) -> bool {
        self.custom.is_none() && self.bounds.is_none()
    }

    fn factor(&self, place: usize) -> f64 {
        self.factors[place % self.factors.len()]
    }

    /// Whether the penalty at a place may have a corner at 0.
    pub(crate) fn has_corner(&self, place: usize) -> bool {
        self.factor(place) > 0.0 && (self.l1 > 0.0 || self.custom.is_some())
    }

    /// The bounds at a place.
    pub(crate) fn range(&self, place: usize) -> (f64, f64) {
        self.bounds.as_ref().map_or((f64::NEG_INFINITY, f64::INFINITY), |bounds| bounds.range(place))
    }

    /// The change in one ungrouped coefficient's penalty, without the ridge term.
    pub(crate) fn cornered_change(&self, place: usize, from: f64, to: f64) -> f64 {
        match &self.custom {
            _ if !self.has_corner(place) || from == to => 0.0,
            Some(custom) => self.factor(place) * (custom.value(to) - custom.value(from)),
            None => self.factor(place) * self.l1 * (to.abs() - from.abs()),
        }
    }

    /// The proximal step of that part, within the bounds.
    pub(crate) fn proximal(&self, place: usize, value: f64, rate: f64) -> f64 {
        let (step, (low, high)) = (rate * self.factor(place), self.range(place));
        let custom = self.custom.as_ref().map(|custom| custom.proximal(value, step));
        custom.unwrap_or_else(|| soft_threshold(value, step * self.l1)).clamp(low, high)
    }

    /// The longest rate that a custom penalty is sure to have a proximal step for.
    pub(crate) fn longest_rate(&self, place: usize) -> f64 {
        self.custom.as_ref().map_or(f64::INFINITY, |custom| (custom.weight * self.factor(place)).recip())
    }

    /// A gradient without the parts that a bound stands in the way of.
    pub(crate) fn unblocked(&self, theta: &[f64], mut gradient: Vec<f64>) -> Vec<f64> {
        self.bounds.iter().for_each(|bounds| bounds.block(theta, &mut gradient));
        gradient
    }

    /// Whether it is at most a ridge term, within any bounds.
    pub(crate) fn is_ridge(&self) -> bool {
        self.l1 == 0.0 && self.custom.is_none()
    }

    /// Each slot's [`ridge`](Self::ridge) plus a constant; empty if all are 0.
    pub(crate) fn ridges(&self, constant: f64) -> Vec<f64> {
        let slots = if self.l2 > 0.0 || constant > 0.0 { self.factors.len() } else { 0 };
        (0..slots).map(|slot| self.ridge(slot) + constant).collect()
    }

    /// Whether a slot is not penalised.
    pub(crate) fn spares(&self, slot: usize) -> bool {
        self.ridge(slot) == 0.0 && !self.has_corner(slot)
    }

    /// The curvature that the ridge term adds at a place.
    pub(crate) fn ridge(&self, place: usize) -> f64 {
        self.l2 * self.factor(place)
    }

    /// The factor of each place in a coefficient vector.
    pub(crate) fn cycle(&self) -> impl Iterator<Item = f64> {
        self.factors.iter().copied().cycle()
    }

    /// The size that the lasso term gives the coefficient at `place`: its own, or its group's.
    pub(crate) fn size(&self, vector: &[f64], place: usize) -> f64 {
        if !self.grouped {
            return vector[place].abs();
        }
        vector[place % self.factors.len()..]
            .iter()
            .step_by(self.factors.len())
            .map(|value| value * value)
            .sum::<f64>()
            .sqrt()
    }

    /// The penalty at `to` less that at `from`, without the rounding of two large sums.
    pub(crate) fn change(&self, from: &[f64], to: &[f64]) -> f64 {
        let term = |(place, factor): (usize, f64)| {
            let squares = (to[place] - from[place]) * (to[place] + from[place]);
            if self.custom.is_some() {
                self.cornered_change(place, from[place], to[place])
            } else if squares == 0.0 {
                0.0
            } else {
                factor * squares * (0.5 * self.l2 + self.l1 / (self.size(to, place) + self.size(from, place)))
            }
        };
        if self.is_none() { 0.0 } else { self.cycle().take(to.len()).enumerate().map(term).sum() }
    }

    /// The direction of steepest ascent of the penalised log-likelihood: 0 where the optimality
    /// conditions hold, and otherwise the amount by which they fail.
    pub(crate) fn violation(&self, theta: &[f64], gradient: &[f64]) -> Vec<f64> {
        let term = |(place, factor): (usize, f64)| {
            let (l1, smooth) = (factor * self.l1, gradient[place] - factor * self.l2 * theta[place]);
            if self.custom.is_some() && factor > 0.0 {
                let rate = SHORT_STEP * self.longest_rate(place);
                return (self.proximal(place, theta[place] + rate * smooth, rate) - theta[place]) / rate;
            }
            if l1 == 0.0 {
                return smooth;
            }
            match self.size(theta, place) {
                0.0 => smooth * (1.0 - l1 / self.size(gradient, place)).max(0.0),
                size => smooth - l1 * theta[place] / size,
            }
        };
        self.unblocked(theta, self.cycle().take(theta.len()).enumerate().map(term).collect())
    }

    /// The proximal step, with a rate for each slot.
    #[inline(always)]
    pub(crate) fn shrink(&self, theta: &mut [f64], rate: impl Fn(usize) -> f64) {
        let width = self.factors.len();
        if !self.is_elastic_net() {
            for (place, value) in theta.iter_mut().enumerate() {
                let rate = rate(place % width);
                let kept = (1.0 + rate * self.ridge(place)).recip();
                *value = self.proximal(place, kept * *value, kept * rate);
            }
            return;
        }
        if self.grouped {
            for (slot, factor) in self.factors.iter().enumerate().filter(|(_, factor)| **factor > 0.0) {
                let step = rate(slot) * factor;
                let kept = (1.0 - step * self.l1 / self.size(theta, slot)).max(0.0) / (1.0 + step * self.l2);
                theta[slot..].iter_mut().step_by(width).for_each(|value| *value *= kept);
            }
            return;
        }
        let (l1, l2) = (self.l1, self.l2);
        for theta in theta.chunks_exact_mut(width) {
            let steps = theta
                .iter_mut()
                .zip(&self.factors)
                .enumerate()
                .map(|(slot, (value, factor))| (value, rate(slot) * factor));
            for (value, step) in steps {
                let shrunk = soft_threshold(*value, step * l1);
                // A division takes longer than all the rest.
                *value = if l2 == 0.0 { shrunk } else { shrunk / (1.0 + step * l2) };
            }
        }
    }
}
