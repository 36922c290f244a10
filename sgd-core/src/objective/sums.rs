//! The sums that solvers ask an objective for.

use std::borrow::Cow;
use std::sync::atomic::Ordering;

use super::Objective;
use super::dependence::Meat;
use crate::Dispersion;
use crate::error::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::Matrix;
use crate::pass::sums::{CrossProducts, Gradient, ResidualSample, Residuals, Summary, Weighting};
use crate::pass::{Posed, Selection, View};

/// The most residuals to sort. Their quantiles then have three digits.
const MAX_RESIDUALS: usize = 500_000;

/// A change of the curvature's logarithm that no printed standard error shows.
const UNCHANGED: f64 = 1e-6;

/// The information of all rows, and what it was of.
pub(super) struct Information {
    theta: Vec<f64>,
    slots: Vec<usize>,
    weighting: Weighting,
    matrix: Matrix,
}

impl Objective<'_> {
    /// Runs a pass at `theta`. If it evaluates the model, [`prepare`](Self::prepare) first.
    pub(crate) fn ask<P: Posed>(&self, pass: P, theta: &[f64], rows: Selection<'_>) -> Result<P::Answer> {
        self.passes.fetch_add(usize::from(matches!(rows, Selection::All)), Ordering::Relaxed);
        pass.run(self.task, self.view(theta), rows)
    }

    pub(super) fn view<'v>(&'v self, theta: &'v [f64]) -> View<'v> {
        View {
            scaling: Cow::Borrowed(&self.scaling),
            theta: theta.into(),
            offsets: self.dependence.offsets().into(),
            smoothing: self.smoothing,
        }
    }

    /// Runs a pass that reads no column, and so is not counted.
    pub(crate) fn ask_responses<P: Posed>(&self, pass: P) -> Result<P::Answer> {
        pass.run(self.task, View::without_columns(self.predictors()), Selection::All)
    }

    /// The log-likelihood and the gradient of all rows.
    pub(crate) fn summarize(&mut self, theta: &[f64]) -> Result<Summary> {
        self.summarize_rows(theta, Selection::All)
    }

    pub(crate) fn summarize_rows(&mut self, theta: &[f64], rows: Selection<'_>) -> Result<Summary> {
        self.prepare(theta)?;
        if matches!(rows, Selection::All) {
            self.anticipate_information(theta);
        }
        Ok(self.complete(self.ask(self.gradient_pass(), theta, rows)?, theta))
    }

    /// As [`summarize`](Self::summarize). If that saves a pass, it also sums the [`information`](Self::information) of
    /// these slots, and keeps it.
    pub(crate) fn summarize_with_information(&mut self, theta: &[f64], slots: &[usize]) -> Result<Summary> {
        if self.is_remote() || !self.has_steady_information() {
            return self.summarize(theta);
        }
        let weighting = Weighting::Information(self.profile.observed);
        let pass = (self.products_pass(slots, weighting), self.gradient_pass());
        let (grams, summary) = self.ask(pass, theta, Selection::All)?;
        self.last_information =
            Some(Information { theta: theta.to_vec(), slots: slots.to_vec(), weighting, matrix: grams.matrix(1.0) });
        Ok(self.complete(summary, theta))
    }

    /// Adds to the rows' sums what is not a sum over rows.
    fn complete(&self, mut summary: Summary, theta: &[f64]) -> Summary {
        let is_pooled = self.pools_pearson();
        self.dependence.complete(&mut summary, theta, is_pooled);
        if is_pooled {
            summary.pearson[0] *= self.survey.cases / summary.curvature;
        }
        if self.survey.has_log_likelihood && summary.log_likelihood.is_nan() {
            summary.log_likelihood = f64::NEG_INFINITY;
        }
        summary
    }

    fn pools_pearson(&self) -> bool {
        self.predictors() == 1 && self.survey.has_observed_information()
    }

    pub(super) fn gradient_pass(&self) -> Gradient {
        match self.properties.dispersion {
            Dispersion::Pearson if self.pools_pearson() => Gradient::PooledPearson,
            Dispersion::Pearson => Gradient::Pearson,
            _ => Gradient::Plain,
        }
    }

    pub(crate) fn products_pass(&self, slots: &[usize], weighting: Weighting) -> CrossProducts {
        CrossProducts::with_factors(&self.scaling, self.task.shape().factors, slots, weighting)
    }

    /// The weighted cross-products of some slots, in the order of [`places`](Self::places). A sample's sum is scaled up
    /// to the whole.
    pub(crate) fn cross_products(
        &mut self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        self.prepare(theta)?;
        let matrix = self.prepared_cross_products(theta, slots, weighting, rows)?;
        if matches!((weighting, rows), (Weighting::Information(_), Selection::All)) && self.has_steady_information() {
            self.last_information =
                Some(Information { theta: theta.to_vec(), slots: slots.to_vec(), weighting, matrix: matrix.clone() });
        }
        Ok(matrix)
    }

    /// The information of all rows. It is the last one again, if that is the same to six digits.
    pub(crate) fn information(&mut self, theta: &[f64], slots: &[usize], curvature: Curvature) -> Result<Matrix> {
        let weighting = Weighting::Information(curvature);
        let is_same = |last: &Information| {
            let moved: f64 = theta.iter().zip(&last.theta).map(|(now, then)| (now - then).abs()).sum();
            let is_near = self.properties.smoothness.is_some_and(|rate| rate * moved <= UNCHANGED);
            last.slots == slots && last.weighting == weighting && is_near && self.has_steady_information()
        };
        match self.last_information.as_ref().filter(|last| is_same(last)) {
            Some(last) => Ok(last.matrix.clone()),
            None => self.cross_products(theta, slots, weighting, Selection::All),
        }
    }

    /// Whether the information depends on the coefficients alone, at a known rate, and is dear enough to keep.
    fn has_steady_information(&self) -> bool {
        let is_plain =
            self.smoothing == Smoothing::Exact && self.scaling.membership.is_none() && !self.properties.refreshes;
        is_plain && self.dependence.is_of_the_rows() && self.properties.smoothness.is_some() && !self.is_small()
    }

    /// The same, once [`prepare`](Self::prepare) has been called.
    pub(crate) fn prepared_cross_products(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        let independent = || self.outer_products(theta, slots, weighting, rows);
        self.dependence.cross_products(self.in_order(), slots, weighting, &independent)
    }

    /// [`cross_products`](Self::cross_products) as if the rows were independent.
    pub(crate) fn outer_products(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        let sums = self.ask(self.products_pass(slots, weighting), theta, rows)?;
        let is_whole = matches!(rows, Selection::All) || sums.weight == 0.0;
        Ok(sums.matrix(if is_whole { 1.0 } else { self.survey.weight / sums.weight }))
    }

    pub(crate) fn meat(&mut self, theta: &[f64], slots: &[usize], is_clustered: bool) -> Result<Meat> {
        self.prepare(theta)?;
        self.dependence.meat(self, theta, slots, is_clustered)
    }

    /// The residuals of a model with a corner. [`Selection::All`] is thinned if the data is long.
    pub(crate) fn residuals(&self, theta: &[f64], rows: Selection<'_>) -> Result<ResidualSample> {
        let rows =
            if matches!(rows, Selection::All) { Selection::Sample { count: MAX_RESIDUALS, seed: 0 } } else { rows };
        Ok(self.ask(Residuals::FromCorners, theta, rows)?.sorted())
    }

    /// The log-likelihood of a perfect fit, if the model gives it.
    pub(crate) fn saturated(&self) -> Result<Option<f64>> {
        self.dependence.saturated(self)
    }
}
