//! Learning rates: the `g` in `theta += g * score * C x`, and the trait of a matrix `C`.

mod scalar;

pub use scalar::{Constant, Eigen, OneDim, Power};

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::Error;

/// The number of rows that fix the rates of a stochastic method, and the scaling of a stream.
pub const CALIBRATION_ROWS: usize = 2048;

/// A schedule of learning rates.
///
/// ```
/// use sgd_base::rate::{Calibration, Rate};
///
/// struct Halving;
///
/// impl Rate for Halving {
///     fn name(&self) -> &'static str {
///         "halving"
///     }
///
///     fn at(&self, update: u64, calibration: &Calibration) -> f64 {
///         calibration.initial() * 0.5_f64.powf(update as f64 / 5000.0)
///     }
/// }
/// ```
pub trait Rate: Send + Sync {
    /// The name that output shows.
    fn name(&self) -> &'static str;

    /// The rate of an update, counted from 1. After 2,048 updates it is asked for only when the count
    /// has grown by about 0.1%.
    fn at(&self, update: u64, calibration: &Calibration) -> f64;

    /// Checks the rate's constants when a fit starts.
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    /// The matrix `C`, if it is not the identity. Any but those of `AdaGrad`, `RmsProp` and `Fisher` makes sparse rows
    /// cost O(p).
    fn conditioner(&self) -> Option<&dyn Conditioner> {
        None
    }
}

impl<R: Rate + ?Sized> Rate for Box<R> {
    fn name(&self) -> &'static str {
        (**self).name()
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        (**self).at(update, calibration)
    }

    fn validate(&self) -> Result<(), Error> {
        (**self).validate()
    }

    fn conditioner(&self) -> Option<&dyn Conditioner> {
        (**self).conditioner()
    }
}

/// A positive definite matrix `C` that is learnt from past gradients.
///
/// The fit owns its state, a flat list of numbers, so that a checkpoint can hold it.
pub trait Conditioner: Send + Sync {
    /// The state for rows of `width` numbers, some of which are always 0.
    fn start(&self, width: usize, calibration: &Calibration) -> Result<Vec<f64>, Error>;

    /// Sets `out` to `C * vector`.
    fn apply(&self, state: &[f64], vector: &[f64], out: &mut [f64]);

    /// Takes in the gradient `score * row` of an update that has just been made.
    fn learn(&self, state: &mut [f64], row: &[f64], squared_score: f64);

    /// Whether `C` is diagonal. A penalty then gets a proximal step, and otherwise a subgradient step.
    fn is_diagonal(&self) -> bool {
        true
    }

    /// The same matrix at a cost of O(non-zeros) a row, if it is one of ours that can be had so.
    #[doc(hidden)]
    fn for_sparse_rows(&self) -> Option<DiagonalRule> {
        None
    }
}

/// How a diagonal matrix follows the mean squares of the gradient's entries.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct DiagonalRule {
    /// The least weight of a new row in those means.
    pub forgetting: f64,
    /// An entry of the matrix, from the conditioner's state and one mean.
    pub gain: fn(&[f64], f64) -> f64,
}

/// What a sample of the data says about the rates that suit it.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Calibration {
    #[doc(hidden)]
    pub initial: f64,
    /// The `a` of [`OneDim`] for an averaged method.
    #[doc(hidden)]
    pub decay: f64,
    #[doc(hidden)]
    pub scale: f64,
    #[doc(hidden)]
    pub curvature: f64,
    #[doc(hidden)]
    pub score_variance: f64,
    #[doc(hidden)]
    pub mean_square: f64,
    #[doc(hidden)]
    pub dimension: usize,
    #[doc(hidden)]
    pub eigenvalues: Vec<f64>,
    #[doc(hidden)]
    pub averaged: bool,
    #[doc(hidden)]
    pub rows: Option<usize>,
}

impl Calibration {
    /// The automatic first rate, 0.5 / (curvature * squared row norm), times the user's scale.
    /// It is lower for explicit methods, and for a loss with a corner.
    pub fn initial(&self) -> f64 {
        self.initial * self.scale
    }

    /// The mean eigenvalue of one row's information.
    pub fn curvature(&self) -> f64 {
        self.curvature
    }

    /// The mean square of an entry of one row's gradient.
    pub fn gradient_variance(&self) -> f64 {
        self.score_variance * self.mean_square
    }

    /// The positive eigenvalues of one row's information, rising. Empty above 256 coefficients.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// The number of coefficients.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether the method averages its iterates.
    pub fn is_averaged(&self) -> bool {
        self.averaged
    }

    /// The number of rows in a pass, unless the data is a stream.
    pub fn rows(&self) -> Option<usize> {
        self.rows
    }
}

/// Whether the rate is due to be computed again: while the count has at most 11 significant bits.
#[inline(always)]
#[doc(hidden)]
pub fn is_due(update: u64) -> bool {
    significant_bits(update) <= 11
}

#[inline(always)]
#[doc(hidden)]
pub fn significant_bits(count: u64) -> u32 {
    u64::BITS.saturating_sub(count.leading_zeros() + count.trailing_zeros())
}

#[doc(hidden)]
pub fn checked_rate(rate: &dyn Rate, update: u64, calibration: &Calibration) -> Result<f64, Error> {
    let value = rate.at(update, calibration);
    Error::require(value >= 0.0, "the learning rate", value, "finite and not negative").map(|()| value)
}
