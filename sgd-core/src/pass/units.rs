//! Predictors in units that give them a like curvature.
//!
//! A stochastic method has one rate. A mean in dollars and the logarithm of its spread may differ in curvature by a
//! factor of millions, and then no rate would suit both.

use std::ops::Range;

use super::{Block, Loss, Scaling};
use crate::model::{Curvature, Gain, Smoothing, Terms, vector_steps};

/// The model's [`Loss`] as a function of a block's predictors.
#[derive(Clone, Copy)]
pub(crate) struct InUnits<'a> {
    loss: &'a dyn Loss,
    units: &'a [f64],
}

impl Scaling {
    /// What each predictor is multiplied by before the model sees it. Empty if that is 1 for all.
    #[inline(always)]
    pub(super) fn units(&self) -> &[f64] {
        self.membership.as_ref().map_or(&[], |membership| &membership.units)
    }
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub(crate) fn loss(&self) -> InUnits<'a> {
        InUnits { loss: self.window.loss, units: self.scaling.units() }
    }

    /// Writes a row's predictors as the model sees them.
    #[inline(always)]
    pub(crate) fn write_lanes(&self, row: usize, lanes: &mut [f64]) {
        lanes.copy_from_slice(&self.eta[row * lanes.len()..][..lanes.len()]);
        lanes.iter_mut().zip(self.scaling.units()).for_each(|(lane, unit)| *lane *= unit);
    }
}

impl InUnits<'_> {
    pub(crate) fn terms(self, rows: Range<usize>, eta: &[f64], smoothing: Smoothing, out: Terms<'_>) {
        if self.units.is_empty() {
            return self.loss.terms(rows, eta, smoothing, out);
        }
        let (k, units) = (self.units.len(), self.units.iter().cycle());
        let own: Vec<f64> = eta.iter().zip(units.clone()).map(|(eta, unit)| eta * unit).collect();
        let Terms { score, information, curvature, log_likelihood, at_kink, used } = out;
        self.loss.terms(rows, &own, smoothing, Terms { score, information, curvature, log_likelihood, at_kink, used });
        score.iter_mut().zip(units.clone()).for_each(|(score, unit)| *score *= unit);
        for (row, unit) in information.chunks_exact_mut(k).zip(units) {
            row.iter_mut().zip(self.units).for_each(|(entry, other)| *entry *= unit * other);
        }
    }

    #[inline(always)]
    pub(crate) fn steps(self, row: usize, eta: &[f64], gain: Gain<'_>, out: &mut [f64]) {
        if self.units.is_empty() {
            return self.loss.steps(row, eta, gain, out);
        }
        vector_steps(&|eta, score, information| self.evaluate(row, eta, score, information), eta, gain, out);
    }

    fn evaluate(self, row: usize, eta: &[f64], score: &mut [f64], information: &mut [f64]) -> f64 {
        let (mut value, curvature) = ([0.0], Curvature::Expected);
        let out =
            Terms { score, information, curvature, log_likelihood: &mut value, at_kink: &mut [0.0], used: &mut [] };
        self.terms(row..row + 1, eta, Smoothing::Exact, out);
        value[0]
    }
}
