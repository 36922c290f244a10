//! How safe it is to replace a row by its quadratic expansion at the anchor.
//!
//! The estimate may yet move the row's predictor by a couple of its standard errors `s`. The expansion's score is then off
//! by some `e`, which moves the estimate by about `e * s` of its own standard errors. That is the risk. It goes with `s^3`
//! for a smooth loss, and is nil for a row that is far from a corner.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::anchor::Anchor;
use super::expansion::Expansions;
use super::split::Split;
use super::values::retain_rows;
use crate::Real;
use crate::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::simd::dot_with;
use crate::numerics::{Aligned, Matrix, axpy, column, quadratic_forms, vectorized};
use crate::pass::Block;

/// The standard errors by which a predictor may yet move.
const REACH: f64 = 2.0;

/// Rows that are sorted move the estimate much further. So every row has at least the risk of a curvature that changes by
/// this share over a typical residual, and of two safe rows the one with more leverage stays.
const LEAST_BEND: f64 = 0.1;

/// A risk of more standard errors than this adds nothing to a row's priority. While some coefficient is all but free, as
/// that of a class yet to come, risks are vast. Such rows would crowd all others out of the sample, and their errors would
/// then be neither corrected nor seen.
const GRAVE: f64 = 1.0;

/// The rows that one thread assesses at a time.
const CHUNK: usize = 1024;

/// The expansions of a pool's first rows at an anchor. They hold until that moves.
#[derive(Clone, Debug, Default)]
pub(super) struct Assessed {
    pub(super) expansions: Expansions,
    /// For a weight of 1.
    risks: Vec<f64>,
    /// For each predictor, once a row has needed it. Making one takes O(p^2).
    variances: Arc<[Variance]>,
}

impl Assessed {
    /// Goes on up to row `end`. Returns the gradient of the rows that it added.
    pub(super) fn extend(&mut self, split: &Split<'_>, anchor: &Anchor, end: usize) -> Result<Vec<f64>> {
        let rows: Vec<usize> = (self.risks.len()..end).collect();
        if self.variances.is_empty() && !rows.is_empty() {
            self.variances = (0..split.predictors).map(|lane| Variance::new(split, anchor, lane)).collect();
        }
        let variances = Arc::clone(&self.variances);
        let part = |rows: &[usize]| {
            let mut part = Part::new(split, anchor, rows.len());
            split.for_each_block(rows, &anchor.theta, |block| part.add(block, &variances)).map(|()| part)
        };
        let mut gradient = vec![0.0; split.predictors * split.size()];
        for part in rows.par_chunks(CHUNK).map(part).collect::<Result<Vec<_>>>()? {
            self.expansions.append(&part.expansions);
            self.risks.extend(part.risks);
            axpy(1.0, &part.gradient, &mut gradient);
        }
        let mut gradient = split.whole_sum(&gradient);
        split.whole.keep_free(&mut gradient);
        Ok(gradient)
    }

    /// The risks of rows with these weights. A row outside the model's domain has no expansion, and the greatest.
    pub(super) fn risks(&self, anchor: &Anchor, weights: &[f64]) -> Risks {
        let risks = self.risks.iter().zip(weights).map(|(risk, weight)| (risk * weight).min(f64::MAX));
        Risks { risks: risks.collect(), grave: GRAVE * anchor.unit }
    }

    pub(super) fn retain(&mut self, keeps: &[bool]) {
        self.expansions.retain(keeps);
        retain_rows(&mut self.risks, keeps);
    }
}

pub(super) struct Risks {
    risks: Vec<f64>,
    /// [`GRAVE`], in their units.
    grave: f64,
}

impl Risks {
    /// Marks so many of the riskiest rows, and of equal ones the later.
    pub(super) fn riskiest(&self, count: usize) -> Vec<bool> {
        // The bits of numbers that are not negative are in their order.
        let keys = self.risks.iter().map(|risk| risk.abs().to_bits()).zip(0_usize..);
        if count == 0 {
            return vec![false; self.risks.len()];
        }
        let least = *keys.clone().collect::<Vec<_>>().select_nth_unstable(self.risks.len().saturating_sub(count)).1;
        keys.map(|key| key >= least).collect()
    }

    pub(super) fn mean_priority(&self, rows: &[usize]) -> f64 {
        rows.iter().map(|&row| self.priority(row)).sum::<f64>() / rows.len().max(1) as f64
    }

    /// How much a retired row deserves to be sampled. The root tempers a risk that is only a guess.
    pub(super) fn priority(&self, row: usize) -> f64 {
        self.risks[row].min(self.grave).cbrt()
    }
}

/// What gives the variance of one of a row's predictors.
#[derive(Debug)]
struct Variance {
    covariance: Matrix,
    /// Its part for the numbers, as [`quadratic_forms`] takes it.
    form: Aligned,
}

impl Variance {
    fn new(split: &Split<'_>, anchor: &Anchor, predictor: usize) -> Self {
        let (covariance, width) = (split.covariance(&anchor.covariance, predictor), split.width());
        let entry = |i: usize, j: usize| covariance[(j, i)] * f64::from(j.cmp(&i) as i8 + 1);
        let form: Vec<f64> =
            (0..width).flat_map(|i| (0..width).map(move |j| (i, j))).map(|(i, j)| entry(i, j)).collect();
        Self { form: form.into(), covariance }
    }

    fn of_rows(&self, split: &Split<'_>, block: &Block<'_>, variances: &mut [f64]) {
        quadratic_forms(&self.form, block.dense().unwrap_or_default(), variances);
        vectorized!(simd => for (row, variance) in variances.iter_mut().enumerate() {
            for (place, value) in split.levels(block, row) {
                let covariances = column(&self.covariance, place);
                let with_levels: f64 = split.levels(block, row).map(|(other, value)| value * covariances[other]).sum();
                *variance += value * (2.0 * dot_with(simd, block.row(row).values(), covariances) + with_levels);
            }
        });
    }
}

/// One thread's rows, with space that its blocks share.
struct Part<'a> {
    split: &'a Split<'a>,
    anchor: &'a Anchor,
    expansions: Expansions,
    risks: Vec<f64>,
    gradient: Vec<f64>,
    /// The standard error of each of a block's predictors.
    errors: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Part<'a> {
    fn new(split: &'a Split<'a>, anchor: &'a Anchor, rows: usize) -> Self {
        Self {
            split,
            anchor,
            expansions: Expansions::new(split.predictors, rows),
            risks: Vec::with_capacity(rows),
            gradient: vec![0.0; split.predictors * split.size()],
            errors: Vec::new(),
            scratch: Vec::new(),
        }
    }

    fn add(&mut self, block: &mut Block<'_>, variances: &[Variance]) {
        let (k, rows) = (variances.len(), self.risks.len()..self.risks.len() + block.len());
        self.errors.resize(block.eta.len(), 0.0);
        self.scratch.resize(block.len(), 0.0);
        for (lane, variance) in variances.iter().enumerate() {
            variance.of_rows(self.split, block, &mut self.scratch);
            let errors = self.errors[lane..].iter_mut().step_by(k);
            errors.zip(&self.scratch).for_each(|(error, variance)| *error = variance.max(0.0).sqrt());
        }
        block.evaluate(self.anchor.smoothing);
        self.split.add_rows(block, |row, lane| block.weights[row] * block.score[row * k + lane], &mut self.gradient);
        self.expand(block, rows.clone());
        if self.anchor.observed == Curvature::Observed {
            self.observe(block, rows.clone());
        }
        self.weigh_risks(block, rows);
    }

    /// Takes the expansions from a block that has been evaluated.
    fn expand(&mut self, block: &Block<'_>, rows: Range<usize>) {
        let k = self.split.predictors;
        for (row, index) in rows.enumerate() {
            let own = self.expansions.row_mut(index);
            for (lane, at) in (row * k..(row + 1) * k).enumerate() {
                own.eta[lane] = block.eta[at];
                own.score[lane] = block.score[at];
                own.slope[lane] = block.score[at];
            }
            for (pair, &information) in block.information[row * k * k..][..k * k].iter().enumerate() {
                own.expected[pair] = information;
                own.observed[pair] = information;
            }
            let value = if block.log_likelihood[row].is_nan() { 0.0 } else { block.log_likelihood[row] };
            let saturated = block.window.loss.saturated(block.local(row));
            own.scalars.copy_from_slice(&[value, saturated.unwrap_or(0.0), block.at_kink[row]]);
        }
    }

    /// Gives the expansions the observed curvature.
    fn observe(&mut self, block: &mut Block<'_>, rows: Range<usize>) {
        let k = self.split.predictors;
        block.evaluate_with(Smoothing::Exact, Curvature::Observed);
        for (row, index) in rows.enumerate() {
            let (own, error) = (self.expansions.row_mut(index), self.errors[row * k]);
            own.observed.copy_from_slice(&block.information[row * k * k..][..k * k]);
            // At a corner, the means of the score and of its slope over where the predictor may yet be.
            if let Some([at, left, right]) = block.window.loss.corner(block.local(row)).filter(|_| error > 0.0) {
                let distance = (at - own.eta[0]) / error;
                own.slope[0] += (left - right) * (distance.normal_cdf() - f64::from(distance >= 0.0));
                own.observed[0] += (left - right) * distance.normal_pdf() / error;
            }
        }
    }

    fn weigh_risks(&mut self, block: &mut Block<'_>, rows: Range<usize>) {
        let (k, errors) = (self.split.predictors, &self.errors);
        self.risks.resize(rows.end, 0.0);
        let risks = &mut self.risks[rows.clone()];
        for (lane, curvature) in self.anchor.curvatures.iter().enumerate() {
            let bend = LEAST_BEND * curvature / (self.anchor.unit / curvature).sqrt();
            risks
                .iter_mut()
                .zip(errors[lane..].iter().step_by(k))
                .for_each(|(risk, error)| *risk += bend * error.powi(3));
        }
        self.scratch.clone_from(&block.eta);
        for sign in [-REACH, REACH] {
            // Neighbouring predictors move apart, since a common shift of them may change little.
            for (lane, reach) in (0..k).zip([sign, -sign].into_iter().cycle()) {
                (lane..errors.len()).step_by(k).for_each(|at| block.eta[at] = self.scratch[at] + reach * errors[at]);
            }
            block.evaluate(Smoothing::Exact);
            for (row, risk) in risks.iter_mut().enumerate() {
                let (expansion, eta) = (self.expansions.row(rows.start + row), &block.eta[row * k..][..k]);
                let error = |lane: usize| {
                    (block.score[row * k + lane] - expansion.slope_at(eta, lane)).abs() * errors[row * k + lane]
                };
                *risk += 0.5 * (0..k).map(error).sum::<f64>();
            }
        }
        for (index, risk) in rows.zip(risks) {
            if !self.expansions.require_finite(index) {
                *risk = f64::INFINITY;
            }
        }
    }
}
