//! Penalties of the user's own.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

/// A penalty on each coefficient, for [`Penalty::custom`](crate::Penalty::custom).
///
/// It is added to the mean loss, and sees the coefficients of standardised columns. It must be smooth except at 0. If it
/// is not convex, a fit finds a local optimum; a [`path`](crate::Sgd::path) finds the one that larger lambdas lead to.
///
/// ```
/// use sgd_core::Regularizer;
///
/// /// The lasso, with negative coefficients costing double.
/// struct Lopsided;
///
/// impl Regularizer for Lopsided {
///     fn value(&self, b: f64, lambda: f64) -> f64 {
///         lambda * b.max(-2.0 * b)
///     }
///
///     fn proximal(&self, b: f64, step: f64, lambda: f64) -> f64 {
///         b - b.clamp(-2.0 * step * lambda, step * lambda)
///     }
/// }
/// ```
pub trait Regularizer: Send + Sync + RefUnwindSafe + 'static {
    /// The penalty on a coefficient `b`.
    fn value(&self, b: f64, lambda: f64) -> f64;

    /// The `x` that minimises `(x - b)^2 / 2 + step * value(x, lambda)`. The step is positive, and at most 1.
    fn proximal(&self, b: f64, step: f64, lambda: f64) -> f64;

    /// The name that output shows.
    fn name(&self) -> &'static str {
        crate::model::short_name::<Self>()
    }
}

/// A [`Regularizer`] within a penalty. A file keeps only its name.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Custom {
    pub(crate) name: String,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) function: Option<Arc<dyn Regularizer>>,
}

impl PartialEq for Custom {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// A [`Regularizer`] at one lambda, times the weight of the rows.
#[derive(Clone)]
pub(crate) struct Weighted {
    pub(super) function: Arc<dyn Regularizer>,
    pub(super) lambda: f64,
    pub(super) weight: f64,
}

impl Weighted {
    pub(super) fn value(&self, b: f64) -> f64 {
        self.weight * self.function.value(b, self.lambda)
    }

    /// A rate beyond the longest step that the trait allows is cut down to it.
    pub(super) fn proximal(&self, b: f64, rate: f64) -> f64 {
        if rate > 0.0 { self.function.proximal(b, (rate * self.weight).min(1.0), self.lambda) } else { b }
    }
}

impl fmt::Debug for Weighted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.function.name())
    }
}
