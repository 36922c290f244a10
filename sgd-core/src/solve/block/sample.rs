//! A priority sample of the retired rows (Duffield, Lund and Thorup 2007).
//!
//! Each row's key is its priority over a uniform number, and the rows with the largest keys are kept. With `t` the largest
//! key that was turned away, a kept row stands for `max(1, t / priority)` rows, which makes every weighted sum unbiased.

use super::expansion::Expansions;
use super::pool::Pool;
use super::risk::Risks;
use super::strata::{self, Member, Strata};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::solve::kept::AnyModel;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sample {
    pub(super) rows: Pool,
    pub(super) expansions: Expansions,
    /// Each row's priority and key.
    draws: Vec<(f64, f64)>,
    threshold: f64,
    /// Kept for a model that estimates a nuisance parameter.
    #[cfg_attr(feature = "serde", serde(default))]
    strata: Option<Strata>,
}

/// The rows that leave a pool, and what is known of all its rows.
pub(super) struct Leaving<'a> {
    pub(super) rows: &'a [usize],
    pub(super) from: &'a Pool,
    pub(super) expansions: &'a Expansions,
    pub(super) risks: &'a Risks,
    pub(super) weights: &'a [f64],
}

impl Sample {
    pub(super) fn new(columns: usize, model: &dyn AnyModel) -> Result<Self> {
        let properties = model.properties();
        Ok(Self {
            rows: Pool::new(columns, model)?,
            expansions: Expansions::new(properties.predictors, 0),
            draws: Vec::new(),
            threshold: 0.0,
            strata: properties.refreshes.then(Strata::default),
        })
    }

    /// The index of each row.
    pub(super) fn all(&self) -> Vec<usize> {
        (0..self.rows.len()).collect()
    }

    /// Whether it has every retired row that matters.
    pub(super) fn is_complete(&self) -> bool {
        self.threshold == 0.0
    }

    /// How many retired rows each stands for, given their weights.
    ///
    /// With the seed of a half-sample, a random half of them gain what the others lose. Any sum then differs from the
    /// sample's by as much as that does from the sum over all retired rows.
    pub(super) fn scales(&self, weights: &[f64], half: Option<u64>) -> Vec<f64> {
        let scale = |priority: f64| if priority < self.threshold { self.threshold / priority } else { 1.0 };
        let mut scales: Vec<f64> = self.draws.iter().map(|&(priority, _)| scale(priority)).collect();
        let member = |(row, scale): (usize, &f64)| Member {
            bin: strata::bin(&self.expansions.row(row)),
            weight: weights[row],
            others: scale - 1.0,
        };
        let members: Vec<Member> = scales.iter().enumerate().filter(|_| self.strata.is_some()).map(member).collect();
        if let Some(seed) = half {
            for (row, scale) in scales.iter_mut().enumerate() {
                *scale += (*scale * (*scale - 1.0)).sqrt().copysign(uniform(hash(seed, row as u64)) - 0.5);
            }
        }
        self.strata.iter().for_each(|strata| strata.calibrate(&members, &mut scales));
        scales
    }

    /// Considers the rows that leave a pool of the same packing, and keeps at most `capacity` rows in all.
    pub(super) fn offer(&mut self, leaving: &Leaving<'_>, capacity: usize, seed: u64) {
        let Leaving { rows, from, expansions, risks, weights } = *leaving;
        let mut floor = 0.0;
        if let Some(strata) = &mut self.strata {
            rows.iter().for_each(|&row| strata.add(strata::bin(&expansions.row(row)), weights[row]));
            // All rows bear on a nuisance parameter, so half of the sample is spread evenly.
            floor = risks.mean_priority(rows);
        }
        let draw = |&row: &usize| {
            let priority = floor + risks.priority(row);
            (row, (priority, priority / uniform(hash(seed, from.number(row)))))
        };
        let offered: Vec<_> = rows.iter().map(draw).filter(|(_, (_, key))| *key > self.threshold).collect();
        let mut keys: Vec<f64> =
            self.draws.iter().chain(offered.iter().map(|(_, draw)| draw)).map(|&(_, key)| key).collect();
        if keys.len() > capacity {
            self.threshold = *keys.select_nth_unstable_by(capacity, |a, b| b.total_cmp(a)).1;
        }
        let vacant: Vec<usize> = (0..self.draws.len()).filter(|&index| self.draws[index].1 <= self.threshold).collect();
        let indices = vacant.into_iter().chain(self.draws.len()..);
        for ((row, draw), index) in offered.into_iter().filter(|(_, (_, key))| *key > self.threshold).zip(indices) {
            self.rows.put(index, from, row);
            self.expansions.put(index, expansions, row);
            self.draws.resize(self.draws.len().max(index + 1), draw);
            self.draws[index] = draw;
        }
    }

    /// Follows a fall in the weights of all rows so far, so that newer ones take their places.
    pub(super) fn fade(&mut self, factor: f64) {
        self.strata.iter_mut().for_each(|strata| strata.fade(factor));
        let factor = factor.cbrt();
        self.threshold *= factor;
        self.draws.iter_mut().for_each(|draw| *draw = (factor * draw.0, factor * draw.1));
    }

    /// Makes one from a checkpoint ready for use. Returns whether its parts agree.
    pub(super) fn restore(&mut self, model: &dyn AnyModel, columns: usize, predictors: usize, now: u64) -> bool {
        self.rows.restore(model)
            && (self.rows.columns(), self.rows.len()) == (columns, self.draws.len())
            && self.rows.is_before(now)
            && self.expansions.is_consistent(predictors, self.draws.len())
    }
}
