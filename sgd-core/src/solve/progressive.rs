//! How well one pass predicted each row before it learnt from it, and the prior that it chose by that.

use std::fmt;

use crate::text::significant;

/// The predictions for some consecutive rows, each made before that row was learnt from. All means are weighted.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ProgressiveLoss {
    /// The number of these rows.
    pub rows: usize,
    /// Their mean loss. For a model with only a score, it is the excess over the constant's, whose own is then 0.
    pub loss: f64,
    /// The mean loss of a fit without columns, which learnt from the same rows.
    pub constant_loss: f64,
    /// It is `None` for a loss with a corner, and for a response that is no number or class.
    pub calibration: Option<Calibration>,
}

/// A few words for a progress bar.
impl fmt::Display for ProgressiveLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "loss {} (constant {})", significant(self.loss, 4), significant(self.constant_loss, 4))?;
        self.calibration.map_or(Ok(()), |own| {
            write!(f, ", predicted {} of {}", significant(own.predicted, 3), significant(own.observed, 3))
        })
    }
}

/// The mean prediction beside the mean response. Of several classes or responses, each row counts with the one whose
/// prediction is greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Calibration {
    /// The total weight of the rows.
    pub weight: f64,
    /// Their mean prediction.
    pub predicted: f64,
    /// Their mean response.
    pub observed: f64,
}

/// The normal prior that the [`Diagonal`](crate::method::Diagonal) method chose for some coefficients.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Prior {
    /// A factor, or `(columns)` for all columns outside factors. Any name of a linear predictor stands before it.
    pub name: String,
    /// What the prior is worth: a coefficient whose column is in this many rows is shrunk by about half.
    pub rows: f64,
    /// The same as a ridge term on the total loss: `precision * (size * coefficient)^2 / 2`, where `size` is the root mean
    /// square of the column's values other than 0.
    pub precision: f64,
}

/// The record of a pass by the [`Diagonal`](crate::method::Diagonal) method.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Progressive {
    /// Over all rows.
    pub overall: ProgressiveLoss,
    /// Over about the later half of the rows, or with a half-life the last few thousand. It is the nearer to the loss on
    /// new rows.
    pub recent: ProgressiveLoss,
    /// Over successive stretches of rows, which grow in length.
    pub curve: Vec<ProgressiveLoss>,
    /// The recent rows in up to ten bins, from the lowest predictions to the highest.
    pub bins: Vec<Calibration>,
    /// Empty under a given penalty.
    pub priors: Vec<Prior>,
}
