//! The elastic net, and the operations on it that solvers use.

use crate::Error;
use crate::error::Result;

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
}

impl Penalty {
    /// The mix with a share `alpha`, from 0 to 1, of the lasso.
    pub fn elastic_net(lambda: f64, alpha: f64) -> Self {
        Self { lambda, alpha, factors: None, grouped: false }
    }

    /// The lasso: `alpha` is 1.
    pub fn lasso(lambda: f64) -> Self {
        Self::elastic_net(lambda, 1.0)
    }

    /// Ridge regression: `alpha` is 0.
    pub fn ridge(lambda: f64) -> Self {
        Self::elastic_net(lambda, 0.0)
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

    /// The lasso with these factors that leaves no penalised coefficient.
    pub(crate) fn overwhelming(self) -> Self {
        Self { lambda: 1e100, alpha: 1.0, ..self }
    }

    pub(crate) fn validate(&self, columns: usize) -> Result<()> {
        Error::require(self.lambda >= 0.0, "lambda", self.lambda, "finite and not negative")?;
        Error::require((0.0..=1.0).contains(&self.alpha), "alpha", self.alpha, "between 0 and 1")?;
        let Some(factors) = &self.factors else { return Ok(()) };
        Error::require_length("the penalty factors", columns, factors.len())?;
        factors.iter().try_for_each(|&factor| {
            Error::require(factor >= 0.0, "a penalty factor", factor, "finite and not negative")
        })
    }
}

/// A penalty laid out like a coefficient vector.
#[derive(Clone, Debug)]
pub(crate) struct Shrinkage {
    pub(crate) l1: f64,
    pub(crate) l2: f64,
    /// By slot; 0 for the intercept and the padding.
    pub(crate) factors: Vec<f64>,
    /// Whether a slot's coefficients for all predictors form one group.
    pub(crate) grouped: bool,
}

#[inline(always)]
pub(crate) fn soft_threshold(value: f64, threshold: f64) -> f64 {
    value - value.min(threshold).max(-threshold)
}

impl Shrinkage {
    /// The penalty times `weight`.
    pub(crate) fn new(penalty: Option<&Penalty>, weight: f64, columns: usize, width: usize, predictors: usize) -> Self {
        let mut factors = vec![0.0; width];
        let Some(penalty) = penalty else { return Self { l1: 0.0, l2: 0.0, factors, grouped: false } };
        match &penalty.factors {
            Some(given) => factors[..columns].copy_from_slice(given),
            None => factors[..columns].fill(1.0),
        }
        let (l1, l2) = (weight * penalty.lambda * penalty.alpha, weight * penalty.lambda * (1.0 - penalty.alpha));
        Self { l1, l2, factors, grouped: penalty.grouped && predictors > 1 && l1 > 0.0 }
    }

    pub(crate) fn is_none(&self) -> bool {
        self.l1 == 0.0 && self.l2 == 0.0
    }

    /// Whether a slot is not penalised.
    pub(crate) fn spares(&self, slot: usize) -> bool {
        self.is_none() || self.factors[slot] == 0.0
    }

    /// The curvature that the ridge term adds at a place.
    pub(crate) fn ridge(&self, place: usize) -> f64 {
        self.l2 * self.factors[place % self.factors.len()]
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
            if squares == 0.0 {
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
            if l1 == 0.0 {
                return smooth;
            }
            match self.size(theta, place) {
                0.0 => smooth * (1.0 - l1 / self.size(gradient, place)).max(0.0),
                size => smooth - l1 * theta[place] / size,
            }
        };
        self.cycle().take(theta.len()).enumerate().map(term).collect()
    }

    /// The proximal step, with a rate for each slot.
    #[inline(always)]
    pub(crate) fn shrink(&self, theta: &mut [f64], rate: impl Fn(usize) -> f64) {
        let width = self.factors.len();
        if self.grouped {
            for (slot, factor) in self.factors.iter().enumerate().filter(|(_, factor)| **factor > 0.0) {
                let step = rate(slot) * factor;
                let kept = (1.0 - step * self.l1 / self.size(theta, slot)).max(0.0) / (1.0 + step * self.l2);
                theta[slot..].iter_mut().step_by(width).for_each(|value| *value *= kept);
            }
            return;
        }
        for theta in theta.chunks_exact_mut(width) {
            for (slot, (value, factor)) in theta.iter_mut().zip(&self.factors).enumerate() {
                let step = rate(slot) * factor;
                *value = soft_threshold(*value, step * self.l1) / (1.0 + step * self.l2);
            }
        }
    }
}
