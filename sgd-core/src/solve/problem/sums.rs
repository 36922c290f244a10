//! The sums that solvers ask a problem for.

use std::borrow::Cow;
use std::sync::atomic::Ordering;

use super::Problem;
use super::dependence::Meat;
use crate::Dispersion;
use crate::error::Result;
use crate::model::Smoothing;
use crate::numerics::Matrix;
use crate::pass::sums::{CrossProducts, Gradient, ResidualSample, Residuals, Summary, Weighting};
use crate::pass::{Posed, Selection, View};

/// The most residuals to sort. Their quantiles then have three digits.
const MAX_RESIDUALS: usize = 500_000;

impl Problem<'_> {
    /// Runs a pass at `theta`. If it evaluates the model, [`prepare`](Self::prepare) first.
    pub(crate) fn ask<P: Posed>(&self, pass: P, theta: &[f64], rows: Selection<'_>) -> Result<P::Answer> {
        self.passes.fetch_add(usize::from(matches!(rows, Selection::All)), Ordering::Relaxed);
        let view = View {
            scaling: Cow::Borrowed(&self.scaling),
            theta: theta.into(),
            offsets: self.dependence.offsets().into(),
            smoothing: self.smoothing,
        };
        pass.run(self.task, view, rows)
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
        let is_pooled = self.predictors() == 1 && self.survey.has_observed_information();
        let pass = match self.properties.dispersion {
            Dispersion::Pearson if is_pooled => Gradient::PooledPearson,
            Dispersion::Pearson => Gradient::Pearson,
            _ => Gradient::Plain,
        };
        let mut summary = self.ask(pass, theta, rows)?;
        self.dependence.complete(&mut summary, theta, is_pooled);
        if is_pooled {
            summary.pearson[0] *= self.survey.cases / summary.curvature;
        }
        if self.survey.has_log_likelihood && summary.log_likelihood.is_nan() {
            summary.log_likelihood = f64::NEG_INFINITY;
        }
        Ok(summary)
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
        let is_constant =
            self.has_constant_information() && matches!((weighting, rows), (Weighting::Information(_), Selection::All));
        if let Some((_, matrix)) = self.constant_information.as_ref().filter(|(known, _)| is_constant && known == slots)
        {
            return Ok(matrix.clone());
        }
        self.prepare(theta)?;
        let matrix = self.prepared_cross_products(theta, slots, weighting, rows)?;
        if is_constant {
            self.constant_information = Some((slots.to_vec(), matrix.clone()));
        }
        Ok(matrix)
    }

    fn has_constant_information(&self) -> bool {
        let is_plain =
            self.smoothing == Smoothing::Exact && self.scaling.membership.is_none() && self.dependence.allows_subsets();
        is_plain && self.properties.is_quadratic() && !self.properties.refreshes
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
    pub(super) fn outer_products(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        let sums = self.ask(
            CrossProducts::with_factors(&self.scaling, self.task.shape().factors, slots, weighting),
            theta,
            rows,
        )?;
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
