//! A priority sample of the retired rows (Duffield, Lund and Thorup 2007).
//!
//! Each row's key is its priority over a uniform number, and the rows with the largest keys are kept. With `t` the largest
//! key that was turned away, a kept row stands for `max(1, t / priority)` rows, which makes every weighted sum unbiased.

use super::expansion::Expansions;
use super::pool::Pool;
use super::responses::Lender;
use super::risk::Risks;
use crate::error::Result;
use crate::numerics::random::{hash, uniform};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sample {
    pub(super) rows: Pool,
    pub(super) expansions: Expansions,
    /// Each row's priority and key.
    draws: Vec<(f64, f64)>,
    threshold: f64,
}

impl Sample {
    pub(super) fn new(columns: usize, model: &dyn Lender) -> Result<Self> {
        let expansions = Expansions::new(model.properties().predictors, 0);
        Ok(Self { rows: Pool::new(columns, model)?, expansions, draws: Vec::new(), threshold: 0.0 })
    }

    /// How many retired rows each stands for.
    pub(super) fn scales(&self) -> Vec<f64> {
        self.draws
            .iter()
            .map(|&(priority, _)| if priority < self.threshold { self.threshold / priority } else { 1.0 })
            .collect()
    }

    /// Considers the `leaving` rows of a pool, and keeps at most `capacity` rows in all.
    pub(super) fn offer(&mut self, from: &Pool, risks: &Risks, leaving: &[usize], capacity: usize, seed: u64) {
        let floor = risks.least_priority(leaving);
        let draw = |&row: &usize| {
            let priority = floor + risks.priority(row);
            (row, (priority, priority / uniform(hash(seed, from.number(row)))))
        };
        let offered: Vec<_> = leaving.iter().map(draw).filter(|(_, (_, key))| *key > self.threshold).collect();
        let mut keys: Vec<f64> =
            self.draws.iter().chain(offered.iter().map(|(_, draw)| draw)).map(|&(_, key)| key).collect();
        if keys.len() > capacity {
            self.threshold = *keys.select_nth_unstable_by(capacity, |a, b| b.total_cmp(a)).1;
        }
        let vacant: Vec<usize> = (0..self.draws.len()).filter(|&index| self.draws[index].1 <= self.threshold).collect();
        let indices = vacant.into_iter().chain(self.draws.len()..);
        for ((row, draw), index) in offered.into_iter().filter(|(_, (_, key))| *key > self.threshold).zip(indices) {
            self.rows.put(index, from, row);
            self.expansions.put(index, &risks.expansions, row);
            self.draws.resize(self.draws.len().max(index + 1), draw);
            self.draws[index] = draw;
        }
    }

    /// Follows a fall in the weights of all rows so far, so that newer ones take their places.
    pub(super) fn fade(&mut self, factor: f64) {
        let factor = factor.cbrt();
        self.threshold *= factor;
        self.draws.iter_mut().for_each(|draw| *draw = (factor * draw.0, factor * draw.1));
    }

    /// Makes one from a checkpoint ready for use. Returns whether its parts agree.
    pub(super) fn restore(&mut self, model: &dyn Lender, columns: usize, predictors: usize, now: u64) -> bool {
        self.rows.restore(model)
            && (self.rows.columns(), self.rows.len()) == (columns, self.draws.len())
            && self.rows.is_before(now)
            && self.expansions.is_consistent(predictors, self.draws.len())
    }
}
