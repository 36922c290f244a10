//! A few rows, standardised into cache. Every solver reads its data from here, whatever the storage.

mod compact;
mod lanes;
mod load;

use std::ops::Range;

pub(crate) use compact::CompactRows;

use lanes::UsedLanes;

use super::membership::FewSlots;
use super::selection::Rows;
use super::{Row, Scaling, Window};
use crate::Result;
use crate::data::Layout;
use crate::model::{Barrier, Curvature, Smoothing, Terms, convex};
use crate::numerics::prefetch::{Pieces, prefetch, prefetch_slice};
use crate::numerics::simd::{Affine, add_rows};
use crate::numerics::{Aligned, turn_upwards, vectorized};

/// The numbers in a block: 16 KB, which leaves room in the first-level cache for the coefficients and the sums.
const NUMBERS_IN_CACHE: usize = 2048;

/// The most rows in a block that fits it.
const MAX_ROWS: usize = 128;

/// With more estimated parameters than this, as with cut points, a row depends on few of them, and is summed pair by pair.
const MANY_PARAMETERS: usize = 8;

/// The information of a block's rows is then kept to about so many numbers, 512 KB, which fit the second-level cache.
const INFORMATION_IN_CACHE: usize = 1 << 16;

/// The cluster of a label that a scaling's list of clusters does not reach.
pub(crate) const UNKNOWN_CLUSTER: u32 = u32::MAX;

pub(crate) struct Block<'a> {
    pub(crate) window: &'a Window<'a>,
    pub(crate) scaling: &'a Scaling,
    /// Extra offsets by row of the data set, from a coupling; or none.
    shifts: &'a [f64],
    predictors: usize,
    capacity: usize,
    /// The positions in the window that are loaded.
    pub(crate) span: Range<usize>,
    /// What is still to be fetched of the next block, if its rows are dense and follow these in memory.
    ahead: Option<Pieces>,
    /// For each predictor, its [`few_slots`](Scaling::few_slots).
    few: Vec<Option<FewSlots>>,
    /// The map of dense rows.
    affine: Affine<'a>,
    /// Space for the rows' numbers in the table at hand, and for their products with the first coefficients.
    rows: [usize; MAX_ROWS],
    products: [f64; MAX_ROWS],
    values: Aligned,
    slots: Vec<u32>,
    starts: Vec<usize>,
    /// The centred columns of sparse rows. A 0 there is not 0 once standardised.
    centered: Vec<u32>,
    /// The rows, in place of those above, if they are compact.
    compact: Option<CompactRows<'a>>,
    /// The whole rows, if these are a [`Projection`](super::Projection) of them.
    whole: Option<Box<Self>>,
    pub(crate) weights: Vec<f64>,
    pub(crate) offsets: Vec<f64>,
    /// The rows' squared lengths, if they were loaded without coefficients.
    pub(crate) norms: Vec<f64>,
    /// The linear predictors, and the model's unweighted [`Terms`] after [`evaluate`](Self::evaluate).
    pub(crate) eta: Vec<f64>,
    pub(crate) score: Vec<f64>,
    pub(crate) information: Vec<f64>,
    pub(crate) log_likelihood: Vec<f64>,
    pub(crate) at_kink: Vec<f64>,
    /// The entries of those that need not be 0.
    used: UsedLanes,
    /// The estimated parameters, which are the last predictors of every row.
    parameters: Vec<f64>,
}

impl<'a> Block<'a> {
    /// How many rows of this length fit the first-level cache, in whole vectors.
    pub(super) fn rows_in_cache(row_length: usize) -> usize {
        (NUMBERS_IN_CACHE / row_length).clamp(8, MAX_ROWS) / 8 * 8
    }

    /// Whether most pairs of the predictors are likely to have no part in a row.
    pub(crate) fn has_many_parameters(scaling: &Scaling, predictors: usize) -> bool {
        predictors > MANY_PARAMETERS && scaling.is_parameter(predictors - MANY_PARAMETERS - 1)
    }

    pub(super) fn new(
        window: &'a Window<'a>,
        scaling: &'a Scaling,
        shifts: &'a [f64],
        predictors: usize,
        capacity: usize,
    ) -> Self {
        // A view without columns does not say which predictors are parameters.
        let is_tracked =
            Self::has_many_parameters(scaling, predictors) || (scaling.columns() == 0 && predictors > MANY_PARAMETERS);
        let most = match is_tracked {
            true => (INFORMATION_IN_CACHE / predictors.pow(2)).clamp(8, MAX_ROWS) / 8 * 8,
            false => MAX_ROWS,
        };
        let capacity = capacity.min(window.len()).min(most);
        let mut values = Aligned::zeros(if scaling.sparse { 0 } else { capacity * scaling.width() });
        for row in values.chunks_exact_mut(scaling.width()) {
            row[scaling.columns()] = scaling.intercept();
        }
        let centered = scaling.centered_sparse_columns();
        let compact = match window.layout {
            Layout::Compact(layout) if scaling.sparse && scaling.level_basis.is_none() => {
                CompactRows::new(layout, scaling, &centered, capacity)
            }
            _ => None,
        };
        Self {
            window,
            scaling,
            shifts,
            predictors,
            capacity,
            span: 0..0,
            ahead: None,
            few: (0..scaling.membership.as_ref().map_or(0, |_| predictors))
                .map(|lane| scaling.few_slots(lane))
                .collect(),
            affine: Affine::new(&scaling.center, &scaling.factor, scaling.intercept()),
            rows: [0; MAX_ROWS],
            products: [0.0; MAX_ROWS],
            values,
            norms: Vec::new(),
            slots: Vec::new(),
            starts: Vec::new(),
            centered,
            compact,
            whole: scaling.projection.as_ref().map(|own| Box::new(Self::new(window, &own.whole, shifts, 1, capacity))),
            weights: Vec::new(),
            offsets: Vec::new(),
            eta: Vec::new(),
            score: Vec::new(),
            information: Vec::new(),
            log_likelihood: Vec::new(),
            at_kink: Vec::new(),
            used: UsedLanes::new(predictors, is_tracked),
            parameters: Vec::new(),
        }
    }

    /// Loads the positions of `span` in turn, a block at a time, and calls `each`. With `theta`, the
    /// linear predictors are computed as well.
    pub(crate) fn sweep(
        &mut self,
        span: Range<usize>,
        theta: Option<&[f64]>,
        mut each: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let scaling = self.scaling;
        let lanes = theta.unwrap_or_default().chunks_exact(scaling.width()).take(self.predictors).enumerate();
        self.parameters.clear();
        self.parameters
            .extend(lanes.filter(|(lane, _)| scaling.is_parameter(*lane)).map(|(_, own)| own[scaling.columns()]));
        for start in span.clone().step_by(self.capacity) {
            self.load(start..span.end.min(start + self.capacity), theta)?;
            each(self)?;
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.span.len()
    }

    /// The row's number in the table at hand.
    #[inline(always)]
    pub(crate) fn local(&self, row: usize) -> usize {
        self.window.local.get(self.span.start + row)
    }

    /// The row's number in the data set.
    #[inline(always)]
    pub(crate) fn global(&self, row: usize) -> usize {
        self.window.global.get(self.span.start + row)
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> Row<'_> {
        if !self.scaling.sparse {
            return Row::Dense(&self.values[row * self.scaling.width()..][..self.scaling.width()]);
        }
        if let Some(compact) = &self.compact {
            return compact.row(row);
        }
        let span = self.starts[row]..self.starts[row + 1];
        Row::Sparse(&self.slots[span.clone()], &self.values[span])
    }

    /// A row's stored columns and values, as far as the scaling has columns.
    pub(crate) fn stored(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        let columns = self.scaling.columns();
        self.window.entries(self.span.start + row).filter(move |&(column, _)| column < columns)
    }

    /// A row's offset for one of its predictors.
    #[inline(always)]
    pub(crate) fn offset(&self, row: usize, predictor: usize) -> f64 {
        self.scaling.offset(predictor, self.offsets[row])
    }

    /// The rows of positive weight, with their weights.
    #[inline(always)]
    pub(crate) fn weighted(&self) -> impl Iterator<Item = (usize, f64)> {
        self.weights.iter().copied().enumerate().filter(|&(_, weight)| weight > 0.0)
    }

    /// The weight of each of the cases that a row stands for.
    #[inline(always)]
    pub(crate) fn case_weight(&self, row: usize) -> f64 {
        self.weights[row] / self.count(row).max(1.0)
    }

    /// The number of cases that a row stands for.
    #[inline(always)]
    pub(crate) fn count(&self, row: usize) -> f64 {
        self.window.count(self.span.start + row)
    }

    /// The label of a row's cluster; 0 if there are none.
    #[inline(always)]
    pub(crate) fn cluster(&self, row: usize) -> u32 {
        let label = self.window.clusters.map_or(0, |labels| labels[self.local(row)]);
        match &self.scaling.clusters[..] {
            [] => label,
            coarser => coarser.get(label as usize).copied().unwrap_or(UNKNOWN_CLUSTER),
        }
    }

    /// All rows one after another, if they are dense.
    pub(crate) fn dense(&self) -> Option<&[f64]> {
        (!self.scaling.sparse).then(|| &self.values[..self.len() * self.scaling.width()])
    }

    /// The rows, if they are compact.
    pub(crate) fn compact(&self) -> Option<&CompactRows<'_>> {
        self.compact.as_ref()
    }

    /// Starts fetching a row's share of the next block. It pays where the work at hand is all in the first-level cache,
    /// which leaves the way to memory free.
    #[inline(always)]
    pub(crate) fn look_ahead(&self, row: usize) {
        match self.ahead {
            Some(pieces) => pieces.fetch(row),
            None => self.fetch_successor(row),
        }
    }

    /// Starts fetching the row that takes this one's place in the next block.
    #[inline(always)]
    fn fetch_successor(&self, row: usize) {
        let (window, position) = (self.window, self.span.end + row);
        if position < window.len() && self.scaling.columns() > 0 {
            let row = window.local.get(position);
            let span = window.layout.span(row, window.shape.columns);
            match window.layout {
                Layout::Dense { .. } => {}
                Layout::Sparse { indices, .. } => prefetch_slice(&indices[span.clone()]),
                Layout::Compact(compact) => {
                    prefetch_slice(&compact.codes[row * compact.factors.len()..][..compact.factors.len()])
                }
            }
            prefetch(window.values.addresses(span));
            if matches!(window.local, Rows::List(_)) {
                let response = std::ptr::from_ref(window.loss.response(row)).addr();
                prefetch(response..response + 1);
            }
        }
    }

    /// Computes the linear predictors from number `first` on.
    fn predict(&mut self, theta: &[f64], first: usize) {
        let (k, width) = (self.predictors, self.scaling.width());
        let mut eta = std::mem::take(&mut self.eta);
        let linear = k - self.parameters.len();
        if linear < k {
            eta.chunks_exact_mut(k).for_each(|lanes| lanes[linear..].copy_from_slice(&self.parameters));
        }
        for (lane, theta) in theta.chunks_exact(width).enumerate().take(linear).skip(first) {
            let outs = eta[lane..].iter_mut().step_by(k).enumerate();
            match self.few_slots(lane) {
                Some(slots) => outs.for_each(|(row, eta)| {
                    *eta = self.offset(row, lane)
                        + slots.iter().map(|&slot| theta[slot] * self.value(row, slot)).sum::<f64>();
                }),
                None if self.scaling.columns() == 0 => {
                    outs.for_each(|(row, eta)| *eta = self.offset(row, lane) + theta[0] * self.scaling.intercept());
                }
                None => vectorized!(simd => for (row, eta) in outs {
                    if self.scaling.sparse && lane == first {
                        self.look_ahead(row);
                    }
                    *eta = self.offset(row, lane) + self.row(row).dot(simd, theta);
                }),
            }
        }
        self.eta = eta;
    }

    fn few_slots(&self, predictor: usize) -> Option<&[usize]> {
        self.few.get(predictor)?.as_deref()
    }

    /// A row's entry in one of a predictor's [`few_slots`](Scaling::few_slots).
    #[inline(always)]
    pub(crate) fn value(&self, row: usize, slot: usize) -> f64 {
        if self.scaling.sparse { 1.0 } else { self.values[row * self.scaling.width() + slot] }
    }

    /// Evaluates the model at the linear predictors, with its own information.
    pub(crate) fn evaluate(&mut self, smoothing: Smoothing) {
        self.evaluate_with(smoothing, Curvature::Expected);
    }

    /// Evaluates the model at the linear predictors. Rows of weight 0 get zeros.
    pub(crate) fn evaluate_with(&mut self, smoothing: Smoothing, curvature: Curvature) {
        let (k, len) = (self.predictors, self.len());
        self.used.clear(len, &mut self.score, &mut self.information);
        self.score.resize(len * k, 0.0);
        self.information.resize(len * k * k, 0.0);
        self.log_likelihood.resize(len, 0.0);
        self.at_kink.resize(len, 0.0);
        match smoothing {
            Smoothing::Convex(width) => self.evaluate_convex(width),
            _ => self.evaluate_model(smoothing, curvature),
        }
        if let Smoothing::Barrier(barrier) = smoothing {
            self.add_barrier(&barrier);
        }
        let unweighted = if self.window.is_weighted() { len } else { 0 };
        for row in (0..unweighted).filter(|&row| self.weights[row] == 0.0) {
            self.used.clear_row(row, &mut self.score, &mut self.information);
            self.log_likelihood[row] = 0.0;
            self.at_kink[row] = 0.0;
        }
    }

    /// The model takes runs of rows that are neighbours in their table.
    fn evaluate_model(&mut self, smoothing: Smoothing, curvature: Curvature) {
        let (k, loss, mut start) = (self.predictors, self.loss(), 0);
        while start < self.len() {
            let first = self.local(start);
            let end = start + self.window.local.run(self.span.start + start..self.span.end);
            let out = Terms {
                score: &mut self.score[start * k..end * k],
                information: &mut self.information[start * k * k..end * k * k],
                curvature,
                log_likelihood: &mut self.log_likelihood[start..end],
                at_kink: &mut self.at_kink[start..end],
                used: self.used.of_rows(start..end),
            };
            loss.terms(first..first + (end - start), &self.eta[start * k..end * k], smoothing, out);
            start = end;
        }
    }

    /// The predictors outside of which a row's score and information are 0, in rising order.
    #[inline(always)]
    pub(crate) fn lanes(&self, row: usize) -> &[usize] {
        self.used.of(row)
    }

    /// Gives the scores to change, in any of their lanes.
    pub(crate) fn scores_mut(&mut self) -> &mut [f64] {
        self.used.of_rows(0..self.span.len()).fill(None);
        &mut self.score
    }

    /// Turns over any negative curvature in each row's information.
    pub(crate) fn turn_upwards(&mut self) {
        let (k, mut own) = (self.predictors, Vec::new());
        for (row, information) in self.information.chunks_exact_mut(k * k).enumerate() {
            let lanes = self.used.of(row);
            if lanes.len() == k {
                turn_upwards(information, k);
                continue;
            }
            let entries = || lanes.iter().flat_map(|a| lanes.iter().map(move |b| a * k + b));
            own.clear();
            own.extend(entries().map(|at| information[at]));
            turn_upwards(&mut own, lanes.len());
            entries().zip(&own).for_each(|(at, &entry)| information[at] = entry);
        }
    }

    fn add_barrier(&mut self, barrier: &Barrier) {
        for (row, terms) in self.eta.iter().map(|&eta| barrier.at(eta)).enumerate() {
            self.score[row] += terms.score;
            self.information[row] += terms.curvature;
            self.log_likelihood[row] += terms.value;
            self.at_kink[row] = terms.gap;
        }
    }

    /// A row without a guess takes no part.
    fn evaluate_convex(&mut self, width: f64) {
        let (k, mut guess) = (self.predictors, vec![0.0; self.predictors]);
        [&mut self.score, &mut self.information, &mut self.log_likelihood]
            .into_iter()
            .for_each(|terms| terms.fill(0.0));
        for row in 0..self.len() {
            if !self.window.loss.guess(self.local(row), &mut guess) {
                continue;
            }
            for (lane, guess) in guess.iter().enumerate() {
                let terms = convex(guess - self.eta[row * k + lane], width);
                self.score[row * k + lane] = terms.score;
                self.information[(row * k + lane) * k + lane] = terms.curvature;
                self.log_likelihood[row] += terms.value;
            }
        }
    }

    /// Adds `weight * score * row` of every row to `gradient`.
    pub(crate) fn add_gradient(&self, gradient: &mut [f64]) {
        let (k, width, mut factors) = (self.predictors, self.scaling.width(), [0.0; MAX_ROWS]);
        let linear = if self.used.is_tracked() { k - self.parameters.len() } else { k };
        for (row, weight) in self.weighted().take_while(|_| linear < k) {
            for &lane in self.lanes(row).iter().filter(|&&lane| lane >= linear) {
                gradient[lane * width + self.scaling.columns()] += weight * self.score[row * k + lane];
            }
        }
        for (lane, gradient) in gradient.chunks_exact_mut(width).enumerate().take(linear) {
            let scores = self.score[lane..].iter().step_by(self.predictors).zip(&self.weights);
            factors.iter_mut().zip(scores).for_each(|(factor, (score, weight))| *factor = weight * score);
            self.add_rows(lane, &factors[..self.len()], gradient);
        }
    }

    /// The same as [`add_rows`](Self::add_rows), for one row.
    pub(crate) fn add_row(&self, predictor: usize, row: usize, factor: f64, target: &mut [f64]) {
        match self.few_slots(predictor) {
            Some(slots) => slots.iter().for_each(|&slot| target[slot] += factor * self.value(row, slot)),
            None => vectorized!(simd => self.scaling.add_row(simd, predictor, self.row(row), factor, target)),
        }
    }

    /// Adds each row times its factor to `target`, in the free slots of one predictor.
    pub(crate) fn add_rows(&self, predictor: usize, factors: &[f64], target: &mut [f64]) {
        let (width, has_all_slots) = (self.scaling.width(), self.scaling.has_all_slots(predictor));
        let rows = || factors.iter().copied().enumerate();
        if let Some(slots) = self.few_slots(predictor) {
            for &slot in slots {
                target[slot] += rows().map(|(row, factor)| factor * self.value(row, slot)).sum::<f64>();
            }
        } else if let Some(compact) = self.compact().filter(|_| has_all_slots) {
            compact.add_to(factors, target, |value| value);
        } else if self.scaling.sparse {
            vectorized!(simd => for (row, factor) in rows() {
                self.scaling.add_row(simd, predictor, self.row(row), factor, target);
            });
        } else {
            vectorized!(simd => {
                for (&four, first) in factors.as_chunks().0.iter().zip((0..).step_by(4)) {
                    (first..first + 4).filter(|_| predictor == 0).for_each(|row| self.look_ahead(row));
                    add_rows(simd, &self.values[first * width..], four, target);
                }
                for (row, factor) in rows().skip(factors.len() / 4 * 4) {
                    self.row(row).add_to(simd, factor, target);
                }
            });
            if !has_all_slots {
                self.scaling.keep_free_in(predictor, target);
            }
        }
    }
}
