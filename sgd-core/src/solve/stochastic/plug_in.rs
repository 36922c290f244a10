//! The two halves of the sandwich, summed during the pass at the iterate of the moment.

use crate::model::{Curvature, Smoothing, Terms};
use crate::numerics::{Aligned, Gram, Matrix};
use crate::pass::Block;
use crate::pass::sums::{pair_index, pairs};

const BATCH: usize = 64;

/// Each row counts in proportion to its position, so that early iterates hardly matter.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct PlugIn {
    /// The information and the squared scores, for each pair of predictors.
    grams: Vec<[Gram; 2]>,
    /// Rows not yet added, and their factors for each Gram matrix.
    rows: Aligned,
    factors: Vec<[Vec<f64>; 2]>,
    count: f64,
    bandwidth: Option<f64>,
    /// One row's score, then its information.
    terms: Vec<f64>,
}

impl PlugIn {
    pub(super) fn new(width: usize, predictors: usize, smoothing: Smoothing) -> Self {
        Self {
            grams: pairs(predictors).map(|_| [Gram::new(width), Gram::new(width)]).collect(),
            rows: Aligned::zeros(BATCH * width),
            factors: pairs(predictors).map(|_| Default::default()).collect(),
            count: 0.0,
            bandwidth: if let Smoothing::Kernel(bandwidth) = smoothing { Some(bandwidth) } else { None },
            terms: vec![0.0; predictors * (predictors + 1)],
        }
    }

    pub(super) fn is_consistent(&self, width: usize, predictors: usize) -> bool {
        let count = pairs(predictors).count();
        (self.grams.len(), self.factors.len(), self.rows.len(), self.terms.len())
            == (count, count, BATCH * width, 2 * count)
            && self.grams.iter().flatten().all(|gram| gram.is_consistent(width))
            && self
                .factors
                .iter()
                .flatten()
                .all(|factors| factors.len() == self.factors[0][0].len() && factors.len() < BATCH)
    }

    pub(super) fn add(&mut self, block: &Block<'_>, row: usize, eta: &[f64], weight: f64) {
        let (k, width, local) = (eta.len(), self.rows.len() / BATCH, block.local(row));
        let (score, information) = self.terms.split_at_mut(k);
        let out = Terms {
            score,
            information,
            curvature: Curvature::Expected,
            log_likelihood: &mut [0.0],
            at_kink: &mut [0.0],
            used: &mut [],
        };
        block.loss().terms(local..local + 1, eta, self.bandwidth.map_or(Smoothing::Exact, Smoothing::Kernel), out);
        // An iterate outside the model's domain says nothing about the optimum.
        if !self.terms.iter().all(|term| term.is_finite()) {
            return;
        }
        self.count += 1.0;
        let pending = &mut self.rows[self.factors[0][0].len() * width..][..width];
        pending.fill(0.0);
        block.row(row).for_each(|slot, value| pending[slot] = value);
        for ([information, squares], (a, b)) in self.factors.iter_mut().zip(pairs(k)) {
            information.push(self.count * weight * self.terms[k + a * k + b]);
            squares.push(self.count * weight * weight * self.terms[a] * self.terms[b]);
        }
        if self.factors[0][0].len() == BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for (gram, factors) in self.grams.iter_mut().flatten().zip(self.factors.iter_mut().flatten()) {
            gram.add(&self.rows, factors);
            factors.clear();
        }
    }

    /// One row's mean information and mean squared gradient.
    pub(super) fn means(&self, slots: &[usize], k: usize) -> [Matrix; 2] {
        let mut all = self.clone();
        all.flush();
        let (size, total) = (slots.len() * k, 0.5 * self.count * (self.count + 1.0));
        [0, 1].map(|half| {
            Matrix::from_fn(size, size, |i, j| {
                all.grams[pair_index(i % k, j % k)][half].get(slots[i / k], slots[j / k]) / total
            })
        })
    }
}
