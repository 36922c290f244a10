//! The intercepts and estimated parameters, which every row has a say in and no prior shrinks.

use crate::model::{Properties, Steps};
use crate::numerics::Octet;

/// The start is trusted as much as this many rows: enough that the first rows do not throw a scale or a cut point about.
const STARTING_ROWS: f64 = 16.0;

/// At each review a constant keeps this share of its precision, so that it rests on about the later half of the rows. It must
/// follow the columns' coefficients, and its earliest steps were taken far from where it ends.
const MEMORY: f64 = 0.84;

/// Whatever has faded, a constant keeps the precision of this many rows.
const LEAST_ROWS: f64 = 1e-3;

/// Increasing parameters stay this many of their standard deviations apart.
const LEAST_GAP: f64 = 1e-3;

/// For each candidate, one predictor's constant.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Constant {
    pub(super) mean: Octet,
    pub(super) precision: Octet,
    /// A predictor without an intercept has a mean of 0 that never moves.
    pub(super) is_free: bool,
}

impl Constant {
    /// `unit` is the curvature of a typical row.
    pub(super) fn new(mean: Octet, unit: f64, is_free: bool) -> Self {
        Self { mean, precision: Octet::splat(STARTING_ROWS * unit), is_free }
    }

    #[inline(always)]
    pub(super) fn variance(&self) -> Octet {
        Octet::splat(self.is_free.into()) / self.precision
    }

    /// The step of a coefficient whose column is all ones.
    #[inline(always)]
    pub(super) fn learn(&mut self, row: &Steps, predictor: usize) {
        let (own, curvature) = (self.variance(), row.curvature[predictor]);
        self.mean += row.step[predictor] * own;
        self.precision += curvature / (curvature * (row.variance[predictor] - own).at_least(0.0) + 1.0);
    }

    #[inline(always)]
    pub(super) fn fade(&mut self, factor: f64, unit: f64) {
        self.precision = (self.precision * factor).at_least(LEAST_ROWS * unit);
    }

    pub(super) fn review(&mut self, unit: f64) {
        self.fade(MEMORY, unit);
    }
}

/// The predictors that are parameters which must be above the one before.
pub(super) fn rising(properties: &Properties) -> Vec<usize> {
    let (parameters, first) = (&properties.parameters, properties.linear_predictors());
    let rises =
        |&at: &usize| parameters[at].increasing.is_some() && parameters[at].increasing == parameters[at - 1].increasing;
    (1..parameters.len()).filter(rises).map(|at| first + at).collect()
}

/// Only the rows of a class keep its two cut points in order, so those of a rare class may cross. They then meet halfway.
pub(super) fn keep_in_order(constants: &mut [Constant], rising: &[usize]) {
    for candidate in 0..Octet::LEN {
        // The first sweep may push a parameter below its lower neighbour, and the second only pushes upwards.
        for share in [0.5, 0.0] {
            for &upper in rising {
                let gap = LEAST_GAP / constants[upper].precision[candidate].sqrt();
                let overlap = constants[upper - 1].mean[candidate] + gap - constants[upper].mean[candidate];
                if overlap > 0.0 {
                    constants[upper - 1].mean[candidate] -= share * overlap;
                    constants[upper].mean[candidate] += (1.0 - share) * overlap;
                }
            }
        }
    }
}
