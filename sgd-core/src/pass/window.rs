//! The rows that are in memory at one time, with the model's view of their responses.

use std::any::Any;
use std::ops::{ControlFlow, Range};

use super::selection::Rows;
use super::{Reweight, Shape};
use crate::Result;
use crate::data::Layout;
use crate::model::{Curvature, Gain, RowTerms, Smoothing, Stepping, Terms, corner};
use crate::numerics::prefetch::{prefetch, prefetch_slice, prefetch_value};
use crate::numerics::{Values, vectorized};
use crate::{Error, Likelihood};

/// The model and the responses of the rows in memory. Rows are counted within their table.
pub(crate) trait Loss: Sync {
    fn terms(&self, rows: Range<usize>, eta: &[f64], smoothing: Smoothing, out: Terms<'_>);
    fn steps(&self, row: usize, eta: &[f64], gain: Gain<'_>, out: &mut [f64]);
    /// Checks the responses at these positions of a window, and returns whether the loss of any has a corner.
    fn check(&self, window: &Window<'_>, positions: Range<usize>) -> Result<bool>;
    fn check_at(&self, row: usize, lanes: &[f64]) -> Result<()>;
    fn has_log_likelihood(&self, row: usize) -> bool;
    fn typical_information(&self, row: usize) -> f64;
    fn response(&self, row: usize) -> &dyn Any;
    fn corner(&self, row: usize) -> Option<[f64; 3]>;
    fn saturated(&self, row: usize) -> Option<f64>;
    fn target(&self, row: usize) -> Option<Vec<f64>>;
    fn means(&self, eta: &[f64]) -> Vec<f64>;
    fn guess(&self, row: usize, eta: &mut [f64]) -> bool;

    /// One row's log-likelihood at all its lanes. It fills in the score and the information.
    fn evaluate(&self, row: usize, lanes: &[f64], curvature: Curvature, [score, information]: [&mut [f64]; 2]) -> f64 {
        let mut value = [0.0];
        let out =
            Terms { score, information, curvature, log_likelihood: &mut value, at_kink: &mut [0.0], used: &mut [] };
        self.terms(row..row + 1, lanes, Smoothing::Exact, out);
        value[0]
    }

    /// The terms of one row of a model with one predictor.
    fn at(&self, row: usize, eta: f64, curvature: Curvature) -> RowTerms {
        let [mut score, mut information] = [[0.0]; 2];
        let value = self.evaluate(row, &[eta], curvature, [&mut score, &mut information]);
        RowTerms { value, score: score[0], curvature: information[0], gap: 0.0 }
    }

    /// The row's [`corner`](Self::corner), whose scores may depend on the lanes after the first.
    fn corner_at(&self, row: usize, lanes: &[f64]) -> Option<[f64; 3]> {
        let (k, corner @ [at, ..]) = (lanes.len(), self.corner(row)?);
        if k == 1 {
            return Some(corner);
        }
        let (mut lanes, mut score, mut information) = (lanes.to_vec(), vec![0.0; k], vec![0.0; k * k]);
        let [left, right] = corner::beside(at).map(|first| {
            lanes[0] = first;
            self.evaluate(row, &lanes, Curvature::Expected, [&mut score, &mut information]);
            score[0]
        });
        Some([at, left, right])
    }
}

pub(super) struct ModelLoss<'a, M: Likelihood>(pub(super) &'a M, pub(super) &'a [M::Observation]);

impl<M: Likelihood> Loss for ModelLoss<'_, M> {
    fn terms(&self, rows: Range<usize>, eta: &[f64], smoothing: Smoothing, out: Terms<'_>) {
        self.0.terms(eta, &self.1[rows], smoothing, out);
    }

    fn steps(&self, row: usize, eta: &[f64], gain: Gain<'_>, out: &mut [f64]) {
        self.0.steps(eta, &self.1[row], gain, out);
    }

    fn check(&self, window: &Window<'_>, mut positions: Range<usize>) -> Result<bool> {
        positions.try_fold(false, |has_corner, position| {
            let y = &self.1[window.local.get(position)];
            self.0.check_row(window.global.get(position), y).map(|()| has_corner || self.0.corner(y).is_some())
        })
    }

    fn check_at(&self, row: usize, lanes: &[f64]) -> Result<()> {
        self.0.check_at(lanes, &self.1[row])
    }

    fn has_log_likelihood(&self, row: usize) -> bool {
        self.0.has_log_likelihood(&self.1[row])
    }

    fn response(&self, row: usize) -> &dyn Any {
        &self.1[row]
    }

    fn typical_information(&self, row: usize) -> f64 {
        self.0.typical_information(&self.1[row])
    }

    fn corner(&self, row: usize) -> Option<[f64; 3]> {
        self.0.corner(&self.1[row])
    }

    fn saturated(&self, row: usize) -> Option<f64> {
        self.0.best_log_likelihood(&self.1[row])
    }

    fn target(&self, row: usize) -> Option<Vec<f64>> {
        self.0.target(&self.1[row])
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        self.0.means(eta)
    }

    fn guess(&self, row: usize, eta: &mut [f64]) -> bool {
        self.0.guess(&self.1[row], eta)
    }
}

/// Rows that are in memory now, and the order to visit them in.
pub(crate) struct Window<'a> {
    pub(crate) shape: Shape<'a>,
    pub(crate) values: Values<'a>,
    pub(crate) layout: &'a Layout<'a>,
    pub(crate) offsets: Option<&'a [f64]>,
    pub(crate) clusters: Option<&'a [u32]>,
    pub(crate) loss: &'a dyn Loss,
    /// Each visited row's number in the table at hand, and in the whole data set.
    pub(crate) local: &'a Rows<'a>,
    pub(crate) global: &'a Rows<'a>,
    pub(super) weights: Option<&'a [f64]>,
    pub(super) frequencies: Option<&'a [f64]>,
    pub(super) reweight: Option<Reweight<'a>>,
}

impl Window<'_> {
    pub(crate) fn len(&self) -> usize {
        self.local.len()
    }

    /// The number of cases that a row stands for.
    #[inline(always)]
    pub(crate) fn count(&self, position: usize) -> f64 {
        if let Some(counts) = self.frequencies { counts[self.local.get(position)] } else { 1.0 }
    }

    /// The weight of all of a row's cases together.
    #[inline(always)]
    pub(crate) fn weight(&self, position: usize) -> f64 {
        // Plain branches, since `map_or` is not inlined here.
        let prior = if let Some(weights) = self.weights { weights[self.local.get(position)] } else { 1.0 };
        let count = self.count(position);
        prior
            * if let Some(reweight) = self.reweight { reweight.total(self.global.get(position), count) } else { count }
    }

    /// Whether any row may have another weight than 1.
    pub(crate) fn is_weighted(&self) -> bool {
        self.weights.is_some() || self.frequencies.is_some() || self.reweight.is_some()
    }

    /// Keeps `weights` as the weights of some positions; it starts empty.
    pub(crate) fn weights(&self, positions: Range<usize>, weights: &mut Vec<f64>) {
        weights.resize(positions.len(), 1.0);
        if self.is_weighted() {
            weights.iter_mut().zip(positions).for_each(|(weight, position)| *weight = self.weight(position));
        }
    }

    /// A row's stored columns and values.
    pub(crate) fn entries(&self, position: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.layout.entries(self.local.get(position), self.shape.columns);
        entries.map(|(column, at)| (column, at.map_or(1.0, |at| self.values.get(at))))
    }

    #[inline(always)]
    pub(crate) fn response(&self, position: usize) -> &dyn Any {
        self.loss.response(self.local.get(position))
    }

    #[inline(always)]
    pub(crate) fn offset(&self, position: usize) -> f64 {
        if let Some(offsets) = self.offsets { offsets[self.local.get(position)] } else { 0.0 }
    }

    /// Appends a row's columns and values other than 0. Returns whether all are numbers of at most this size.
    #[inline(always)]
    pub(crate) fn append_nonzeros(&self, position: usize, size: f64, out: &mut Vec<(u32, f64)>) -> bool {
        let span = self.layout.span(self.local.get(position), self.shape.columns);
        let first = out.len();
        match (self.layout, self.values) {
            (Layout::Sparse { indices, .. }, Values::Double(values)) => {
                out.extend(indices[span.clone()].iter().copied().zip(values[span].iter().copied()));
            }
            _ => out.extend(self.entries(position).map(|(column, value)| (column as u32, value))),
        }
        let (has_zero, is_within) = out[first..].iter().fold((false, true), |(has_zero, is_within), (_, value)| {
            (has_zero | (*value == 0.0), is_within & (value.abs() <= size))
        });
        if has_zero {
            out.extract_if(first.., |&mut (_, value)| value == 0.0).for_each(drop);
        }
        is_within
    }

    /// Asks for the memory of rows a little after this position, if they are not in their stored order.
    #[inline(always)]
    pub(crate) fn look_ahead(&self, position: usize) {
        /// The rows that are taken in while the memory answers.
        const AHEAD: usize = 8;
        let Rows::List(rows) = self.local else { return };
        if let (Layout::Sparse { starts, .. }, Some(&later)) = (self.layout, rows.get(position + 2 * AHEAD)) {
            prefetch_value(&starts[later]);
        }
        let Some(&row) = rows.get(position + AHEAD) else { return };
        let span = self.layout.span(row, self.shape.columns);
        prefetch(self.values.addresses(span.clone()));
        match self.layout {
            Layout::Dense { .. } => {}
            Layout::Sparse { indices, .. } => prefetch_slice(&indices[span]),
            Layout::Compact(compact) => {
                prefetch_slice(&compact.codes[row * compact.factors.len()..][..compact.factors.len()])
            }
        }
    }

    /// A row where it lies, if it is dense and in double precision.
    pub(crate) fn dense_row(&self, position: usize) -> Option<&[f64]> {
        let (Values::Double(values), Layout::Dense { .. }) = (self.values, self.layout) else { return None };
        Some(&values[self.layout.span(self.local.get(position), self.shape.columns)])
    }

    /// Whether all of a row's values are numbers of at most this size.
    pub(crate) fn is_within(&self, position: usize, size: f64) -> bool {
        let span = self.layout.span(self.local.get(position), self.shape.columns);
        let is_within = |is: bool, value: f64| is & (value.abs() <= size);
        vectorized!(_ => match self.values {
            Values::Single(values) => values[span].iter().map(|&value| value.into()).fold(true, is_within),
            Values::Double(values) => values[span].iter().copied().fold(true, is_within),
        })
    }

    /// The error for the first value of a row that is not finite, if there is one.
    #[cold]
    pub(crate) fn check_finite(&self, position: usize) -> Result<()> {
        match self.entries(position).find(|(_, value)| !value.is_finite()) {
            Some((column, value)) => Err(Error::not_finite(self.global.get(position), self.shape.name(column), value)),
            None => Ok(()),
        }
    }
}

pub(crate) type Flow = Result<ControlFlow<()>>;
pub(crate) const CONTINUE: Flow = Ok(ControlFlow::Continue(()));
