//! What standard errors are computed from.

use super::{Panel, Separated, TwoStage};
use crate::objective::{Coordinates, Objective};
use crate::pass::sums::Summary;
use crate::solve::certify::Outcome;
use crate::solve::stochastic::Run;

pub(crate) struct Evidence<'a> {
    pub(crate) coordinates: &'a Coordinates<'a>,
    /// `None` for a stream, whose rows have gone by.
    pub(crate) objective: Option<&'a Objective<'a>>,
    pub(crate) outcome: &'a Outcome,
    /// The sums of the last full pass.
    pub(crate) summary: Option<&'a Summary>,
    pub(crate) run: Option<&'a Run>,
    pub(crate) cases: usize,
    pub(crate) separated: Separated,
    /// The degrees of freedom that smooth terms' penalties give back.
    pub(crate) shrunk: f64,
    pub(crate) panel: &'a Panel,
    pub(crate) two_stage: Option<&'a TwoStage<'a>>,
}

impl Evidence<'_> {
    /// The cases that count towards the degrees of freedom.
    pub(super) fn counted_cases(&self) -> usize {
        self.cases - self.separated.freedom()
    }

    /// The residual degrees of freedom.
    pub(super) fn freedom(&self) -> f64 {
        self.counted_cases() as f64 - self.coefficients()
    }

    /// The effective number of coefficients that they pay for.
    pub(super) fn coefficients(&self) -> f64 {
        let coordinates = self.coordinates;
        let responses = if coordinates.scaling.membership.is_some() { 1 } else { coordinates.predictors() };
        coordinates.coefficients_per_response() as f64 - self.shrunk / responses as f64
    }
}
