//! Learning rates and conditioning: the `g` and the `C` in `theta += g * score * C x`.
//!
//! Rates apply to standardised columns, and to weights scaled to a mean of 1. Each default comes from
//! a [`Calibration`] on a few thousand rows.

mod adaptive;

pub(crate) use adaptive::SparseDiagonal;
pub use adaptive::{AdaGrad, Fisher, FullFisher, RmsProp};
pub use sgd_base::rate::{Calibration, Conditioner, Constant, Eigen, OneDim, Power, Rate};
pub(crate) use sgd_base::rate::{DiagonalRule, checked_rate, is_due, significant_bits};
