//! The log-likelihood and its gradient, with the other sums that cost O(p) a row.

use crate::Result;
use crate::numerics::{Aligned, axpy, dot, vectorized};
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Gradient {
    /// Without Pearson's statistic.
    Plain,
    /// With it: each row's squared score over its information.
    Pearson,
    /// With the squared scores alone, for the caller to divide by the mean information. A row's observed information
    /// is as random as its score, and dividing by it would bias the statistic.
    PooledPearson,
}

/// Weighted sums over rows at one coefficient vector.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Summary {
    /// NaN if the model has none.
    pub(crate) log_likelihood: f64,
    /// The sum of the log-likelihood's absolute terms, which sets its rounding error.
    pub(crate) magnitude: f64,
    pub(crate) gradient: Aligned,
    pub(crate) score_squares: f64,
    /// The traces of the rows' information, negative ones left out.
    pub(crate) curvature: f64,
    /// The duality gap that rounding a kink leaves.
    pub(crate) gap: f64,
    /// Pearson's statistic for each pair of predictors, if the dispersion needs it.
    pub(crate) pearson: Vec<f64>,
}

impl Summary {
    pub(crate) fn is_finite(&self) -> bool {
        self.score_squares.is_finite()
            && self.curvature.is_finite()
            && !self.log_likelihood.is_infinite()
            && self.gradient.iter().all(|g| g.is_finite())
    }

    fn add_scalar_rows(&mut self, block: &Block<'_>) {
        let weights = &block.weights[..];
        vectorized!(_ => {
            self.score_squares += weighted_sum(weights, &block.score, |score| score * score);
            self.curvature += weighted_sum(weights, &block.information, |c| if c < 0.0 { 0.0 } else { c });
        });
    }

    fn add_vector_rows(&mut self, block: &Block<'_>, k: usize) {
        for (row, weight) in block.weighted() {
            let lanes = || block.lanes(row).iter().map(|lane| (row * k + lane, lane));
            let diagonal = lanes().map(|(at, lane)| block.information[at * k + lane]);
            self.score_squares += weight * lanes().map(|(at, _)| block.score[at].powi(2)).sum::<f64>();
            self.curvature += weight * diagonal.map(|c| if c < 0.0 { 0.0 } else { c }).sum::<f64>();
        }
    }

    fn add_scalar_pearson(&mut self, block: &Block<'_>) {
        let term =
            |(score, &information): (&f64, &f64)| if information > 0.0 { score * score / information } else { 0.0 };
        let terms: Vec<f64> = block.score.iter().zip(&block.information).map(term).collect();
        self.pearson[0] += dot(&block.weights, &terms);
    }

    fn add_pearson(&mut self, block: &Block<'_>, k: usize) {
        for (row, weight) in block.weighted() {
            let (score, information) = (&block.score[row * k..][..k], block.information[row * k * k]);
            for (sums, left) in self.pearson.chunks_exact_mut(k).zip(score).filter(|_| information > 0.0) {
                sums.iter_mut().zip(score).for_each(|(sum, right)| *sum += weight * left * right / information);
            }
        }
    }
}

impl Pass for Gradient {
    type Answer = Summary;

    fn empty(&self, view: &View<'_>) -> Summary {
        let pairs = if matches!(self, Self::Plain) { 0 } else { view.predictors().pow(2) };
        Summary {
            log_likelihood: 0.0,
            magnitude: 0.0,
            gradient: Aligned::zeros(view.theta.len()),
            score_squares: 0.0,
            curvature: 0.0,
            gap: 0.0,
            pearson: vec![0.0; pairs],
        }
    }

    fn add(&self, view: &View<'_>, summary: &mut Summary, block: &mut Block<'_>) -> Result<()> {
        block.evaluate(view.smoothing);
        block.add_gradient(&mut summary.gradient);
        let weights = &block.weights[..];
        vectorized!(_ => {
            summary.log_likelihood += weighted_sum(weights, &block.log_likelihood, |value| value);
            summary.magnitude += weighted_sum(weights, &block.log_likelihood, f64::abs);
            summary.gap += weighted_sum(weights, &block.at_kink, |gap| gap);
        });
        match view.predictors() {
            1 => summary.add_scalar_rows(block),
            k => summary.add_vector_rows(block, k),
        }
        match self {
            Self::Plain => {}
            Self::Pearson if view.predictors() == 1 => summary.add_scalar_pearson(block),
            Self::Pearson => summary.add_pearson(block, view.predictors()),
            Self::PooledPearson => {
                summary.pearson[0] += block
                    .weighted()
                    .map(|(row, weight)| weight * block.case_weight(row) * block.score[row].powi(2))
                    .sum::<f64>();
            }
        }
        Ok(())
    }
}

impl Merge for Summary {
    fn merge(&mut self, later: Self) {
        self.log_likelihood += later.log_likelihood;
        self.magnitude += later.magnitude;
        self.score_squares += later.score_squares;
        self.curvature += later.curvature;
        self.gap += later.gap;
        axpy(1.0, &later.gradient, &mut self.gradient);
        axpy(1.0, &later.pearson, &mut self.pearson);
    }
}

/// Eight running sums, which the compiler keeps in one vector.
#[inline(always)]
fn weighted_sum(weights: &[f64], values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let ((weights, last_weights), (values, last_values)) = (weights.as_chunks::<8>(), values.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (weights, values) in weights.iter().zip(values) {
        for lane in 0..8 {
            sums[lane] += weights[lane] * term(values[lane]);
        }
    }
    sums.iter().sum::<f64>()
        + last_weights.iter().zip(last_values).map(|(weight, &value)| weight * term(value)).sum::<f64>()
}
