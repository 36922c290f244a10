//! The objective's value, gradient and cross-products: a pass over the rows, with what coupling and added terms bring.

use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

use super::information::Remembered;
use super::{Objective, Products};
use crate::Result;
use crate::model::{Curvature, Dispersion, Smoothing};
use crate::numerics::{LatestCoarse, Matrix};
use crate::pass::sums::{
    CrossProducts, Extent, Gradient, Interval, ResidualSample, Residuals, Saturated, Summary, Weighting,
};
use crate::pass::{Askable, InOrder, Offsets, Selection, View};

/// The most residuals to sort. Their quantiles then have three digits.
const MAX_RESIDUALS: usize = 500_000;

/// A change of the curvature's logarithm that no printed standard error shows.
const UNCHANGED: f64 = 1e-6;

/// What the latest passes found. It depends on the rows and the scaling, and on no added term or penalty.
#[derive(Default)]
pub(super) struct Memo {
    offsets: Latest<Offsets>,
    matrix: Latest<RowsMatrix>,
    pub(super) with_levels: Latest<Remembered>,
    pub(super) coarse: Arc<LatestCoarse>,
}

/// The last value of some kind that was computed.
pub(super) struct Latest<T>(Mutex<Option<Arc<T>>>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Latest<T> {
    pub(super) fn set(&self, value: T) -> Arc<T> {
        Arc::clone(self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(Arc::new(value)))
    }

    /// The value, if it suits. Otherwise it is dropped, so that its memory is free for the next.
    pub(super) fn suiting(&self, suits: impl FnOnce(&T) -> bool) -> Option<Arc<T>> {
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        latest.take_if(|value| !suits(value));
        latest.clone()
    }

    /// The value if it suits, or else a new one.
    pub(super) fn get_or(&self, suits: impl FnOnce(&T) -> bool, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        self.suiting(suits).map_or_else(|| Ok(self.set(make()?)), Ok)
    }
}

/// The information of all rows on some slots, and where it was summed.
struct RowsMatrix {
    theta: Vec<f64>,
    slots: Vec<usize>,
    weighting: Weighting,
    matrix: Matrix,
}

/// An objective's rows at some coefficients, to go through one by one.
pub(crate) struct RowsAt<'a> {
    rows: InOrder<'a>,
    offsets: Option<Arc<Offsets>>,
}

impl RowsAt<'_> {
    /// With the offsets that coupled rows have at those coefficients.
    pub(crate) fn in_order(&self) -> InOrder<'_> {
        InOrder { offsets: self.offsets.as_ref().map_or(&[], |coupled| &coupled.offsets), ..self.rows }
    }
}

/// Passes.
impl Objective<'_> {
    /// Runs a pass that evaluates the model at `theta`.
    pub(crate) fn ask<P: Askable>(&self, pass: P, theta: &[f64], rows: Selection<'_>) -> Result<P::Answer> {
        let offsets = self.offsets(theta)?;
        self.run(pass, self.view(theta, offsets.as_deref()), rows)
    }

    /// Runs a pass that reads the columns and their products with `vector`, and does not evaluate the model.
    pub(crate) fn ask_columns<P: Askable>(&self, pass: P, vector: &[f64], rows: Selection<'_>) -> Result<P::Answer> {
        self.run(pass, self.view(vector, None), rows)
    }

    /// Runs a pass that reads the columns alone.
    pub(crate) fn ask_design<P: Askable>(&self, pass: P, rows: Selection<'_>) -> Result<P::Answer> {
        self.ask_columns(pass, &vec![0.0; self.dimension()], rows)
    }

    /// Runs a pass that reads no column, and so is not counted.
    pub(crate) fn ask_responses<P: Askable>(&self, pass: P) -> Result<P::Answer> {
        pass.run(self.task, View::without_columns(self.predictors()), Selection::All)
    }

    fn run<P: Askable>(&self, pass: P, view: View<'_>, rows: Selection<'_>) -> Result<P::Answer> {
        if matches!(rows, Selection::All) {
            self.count_pass();
        }
        pass.run(self.task, view, rows)
    }

    pub(crate) fn view<'v>(&'v self, theta: &'v [f64], coupled: Option<&'v Offsets>) -> View<'v> {
        View {
            scaling: Cow::Borrowed(self.scaling()),
            theta: theta.into(),
            offsets: coupled.map_or(&[][..], |coupled| &coupled.offsets).into(),
            smoothing: self.smoothing,
        }
    }

    /// The rows, to go through one by one, without what coupled rows owe to each other.
    pub(crate) fn in_order(&self) -> InOrder<'_> {
        InOrder { task: self.task, scaling: self.scaling(), offsets: &[], predictors: self.predictors() }
    }

    /// The rows with what they owe to each other at `theta`.
    pub(crate) fn rows_at(&self, theta: &[f64]) -> Result<RowsAt<'_>> {
        Ok(RowsAt { rows: self.in_order(), offsets: self.offsets(theta)? })
    }

    /// What coupled rows owe to each other at `theta`, and their log-likelihood. `None` for independent rows.
    pub(crate) fn offsets(&self, theta: &[f64]) -> Result<Option<Arc<Offsets>>> {
        let Some(dependence) = &self.dependence else { return Ok(None) };
        self.memo.offsets.get_or(|last| last.theta == theta, || dependence.offsets(self.in_order(), theta)).map(Some)
    }

    /// These rows if a sample can stand for the objective, and otherwise all.
    pub(crate) fn sample<'s>(&self, rows: Selection<'s>) -> Selection<'s> {
        if self.is_sum_over_rows() { rows } else { Selection::All }
    }
}

/// The value and the gradient.
impl Objective<'_> {
    /// The log-likelihood and its gradient, with the added terms and without the penalty.
    pub(crate) fn summarize(&self, theta: &[f64]) -> Result<Summary> {
        self.summarize_rows(theta, Selection::All)
    }

    pub(crate) fn summarize_rows(&self, theta: &[f64], rows: Selection<'_>) -> Result<Summary> {
        if matches!(rows, Selection::All) {
            self.anticipate_information(theta)?;
        }
        self.complete(self.ask(self.gradient_pass(), theta, rows)?, theta)
    }

    /// As [`summarize`](Self::summarize). If that saves a pass, it also sums the
    /// [`information_matrix`](Self::information_matrix) of these slots, and keeps it.
    pub(crate) fn summarize_with_information(&self, theta: &[f64], slots: &[usize]) -> Result<Summary> {
        let is_known = || self.is_quadratic() && self.memo.matrix.suiting(|last| last.slots == slots).is_some();
        if self.tactics().shares_rounds || self.is_coupled() || !self.has_steady_information() || is_known() {
            return self.summarize(theta);
        }
        let weighting = Weighting::Information(self.observed());
        let pass = (self.products_pass(slots, weighting), self.gradient_pass());
        let (grams, summary) = self.ask(pass, theta, Selection::All)?;
        let matrix = grams.matrix(1.0);
        self.memo.matrix.set(RowsMatrix { theta: theta.to_vec(), slots: slots.to_vec(), weighting, matrix });
        self.complete(summary, theta)
    }

    /// Adds to the rows' sums what is not a sum over rows.
    fn complete(&self, mut summary: Summary, theta: &[f64]) -> Result<Summary> {
        if let Some(coupled) = self.offsets(theta)? {
            summary.log_likelihood = coupled.log_likelihood;
            summary.magnitude = coupled.log_likelihood.abs();
        }
        let kind = self.gradient_pass();
        self.added_terms().for_each(|term| term.add_to(&mut summary, theta, &kind));
        if matches!(kind, Gradient::PooledPearson) {
            summary.pearson[0] *= self.survey.cases / summary.curvature;
        }
        if self.survey.has_log_likelihood && summary.log_likelihood.is_nan() {
            summary.log_likelihood = f64::NEG_INFINITY;
        }
        Ok(summary)
    }

    pub(super) fn gradient_pass(&self) -> Gradient {
        let is_pooled = self.predictors() == 1 && self.survey.has_observed_information();
        match self.properties().dispersion {
            Dispersion::Pearson if is_pooled => Gradient::PooledPearson,
            Dispersion::Pearson => Gradient::Pearson,
            _ => Gradient::Plain,
        }
    }

    /// The log-likelihood of a perfect fit, if the model gives it.
    pub(crate) fn saturated(&self) -> Result<Option<f64>> {
        let of_rows = match &self.dependence {
            Some(dependence) => Some(dependence.coupling().saturated()),
            None => self.ask_responses(Saturated)?.0.filter(|_| self.survey.has_log_likelihood),
        };
        Ok(of_rows.map(|of_rows| self.added_terms().fold(of_rows, |sum, term| sum + term.saturated())))
    }

    /// The residuals of a model with a corner. [`Selection::All`] is thinned if the data is long.
    pub(crate) fn residuals(&self, theta: &[f64], rows: Selection<'_>) -> Result<ResidualSample> {
        let rows =
            if matches!(rows, Selection::All) { Selection::Sample { count: MAX_RESIDUALS, seed: 0 } } else { rows };
        Ok(self.ask(Residuals::FromCorners, theta, rows)?.sorted())
    }

    /// The least and the greatest change of a predictor under a step.
    pub(crate) fn moves(&self, step: &[f64], rows: Selection<'_>) -> Result<Interval> {
        self.ask_columns(Extent::OfProducts, step, rows)
    }

    /// Lets the model estimate its nuisance parameter at `theta`. The model belongs to the task, so every objective on
    /// that task sees the new value.
    pub(crate) fn refresh(&self, theta: &[f64]) -> Result<()> {
        if !self.properties().refreshes {
            return Ok(());
        }
        let offsets = self.offsets(theta)?;
        self.task.refresh_at(self.view(theta, offsets.as_deref()))
    }
}

/// Cross-products.
impl Objective<'_> {
    pub(crate) fn products_pass(&self, slots: &[usize], weighting: Weighting) -> CrossProducts {
        CrossProducts::with_factors(self.scaling(), self.task.shape().factors, slots, weighting)
    }

    /// The weighted cross-products of some slots, in the order of [`places`](super::Coordinates::places). A sample's sum is
    /// scaled up to the whole.
    pub(crate) fn cross_products(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        let is_information = matches!(weighting, Weighting::Information(_) | Weighting::Absolute(_));
        let mut matrix = match &self.dependence {
            _ if !is_information => self.outer_products(theta, slots, weighting, rows)?,
            None if matches!(rows, Selection::All) && self.has_steady_information() => {
                self.rows_information(theta, slots, weighting, |last| last.theta == theta)?
            }
            None => self.outer_products(theta, slots, weighting, rows)?,
            Some(_) => self.rows_information(theta, slots, weighting, |last| last.theta == theta)?,
        };
        self.add_terms(&mut matrix, theta, slots, weighting);
        Ok(matrix)
    }

    /// The information of all rows on some slots. It is the last one again, if that is the same to six digits.
    pub(crate) fn information_matrix(&self, theta: &[f64], slots: &[usize], curvature: Curvature) -> Result<Matrix> {
        let weighting = Weighting::Information(curvature);
        let Some(rate) = self.smoothness().filter(|_| self.has_steady_information()) else {
            return self.cross_products(theta, slots, weighting, Selection::All);
        };
        let moved =
            |last: &RowsMatrix| theta.iter().zip(&last.theta).map(|(now, then)| (now - then).abs()).sum::<f64>();
        let mut matrix = self.rows_information(theta, slots, weighting, |last| rate * moved(last) <= UNCHANGED)?;
        self.add_terms(&mut matrix, theta, slots, weighting);
        Ok(matrix)
    }

    /// Whether the information depends on the coefficients alone, at a known rate, and is dear enough to keep.
    fn has_steady_information(&self) -> bool {
        let is_plain =
            self.smoothing == Smoothing::Exact && self.scaling().membership.is_none() && !self.properties().refreshes;
        is_plain && self.smoothness().is_some() && !self.is_small()
    }

    /// The information of all rows, which is kept. The last one serves again if it `is_near`.
    fn rows_information(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        is_near: impl FnOnce(&RowsMatrix) -> bool,
    ) -> Result<Matrix> {
        let independent = || self.outer_products(theta, slots, weighting, Selection::All);
        let sum = || {
            let matrix = match self.dependence.as_ref().zip(self.offsets(theta)?) {
                Some((dependence, offsets)) => {
                    dependence.information(self.in_order(), &offsets, slots, &independent)?
                }
                None => independent()?,
            };
            Ok(RowsMatrix { theta: theta.to_vec(), slots: slots.to_vec(), weighting, matrix })
        };
        let suits = |last: &RowsMatrix| {
            // Coupled rows have one information, which is never negative.
            let is_alike = last.weighting == weighting || self.is_coupled();
            !self.properties().refreshes && last.slots == slots && is_alike && is_near(last)
        };
        Ok(self.memo.matrix.get_or(suits, sum)?.matrix.clone())
    }

    fn add_terms(&self, matrix: &mut Matrix, theta: &[f64], slots: &[usize], weighting: Weighting) {
        for term in self.added_terms() {
            let places = &if weighting.is_of_design() { slots.to_vec() } else { self.coordinates.places(slots) };
            term.add_products(matrix, &Products { theta, scaling: self.scaling(), weighting, places });
        }
    }

    /// [`cross_products`](Self::cross_products) of the rows alone, as if they were independent.
    pub(crate) fn outer_products(
        &self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        let pass = self.products_pass(slots, weighting);
        let sums =
            if weighting.is_of_design() { self.ask_columns(pass, theta, rows)? } else { self.ask(pass, theta, rows)? };
        let is_whole = matches!(rows, Selection::All) || sums.weight == 0.0;
        Ok(sums.matrix(if is_whole { 1.0 } else { self.survey.weight / sums.weight }))
    }
}
