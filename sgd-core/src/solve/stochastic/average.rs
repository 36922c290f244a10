//! The running sum of the iterates, and enough of its past to drop a burn-in at any time.
//!
//! The burn-in is the largest power of two up to a 32nd of the updates. It needs no knowledge of the
//! data's length, so a stream can be read, stopped and resumed at any row.

use sgd_base::averaging::automatic_burn_in;

use std::collections::VecDeque;

use crate::numerics::Aligned;
use crate::rate::significant_bits;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct RunningAverage {
    pub(super) sums: Aligned,
    /// The sums after certain updates. The first is the end of the burn-in.
    marks: VecDeque<(u64, Vec<f64>)>,
    fixed_burn_in: Option<u64>,
    /// Whether there are 64 marks for each doubling, for random scaling, in place of one.
    is_fine: bool,
}

impl RunningAverage {
    pub(super) fn new(len: usize, fixed_burn_in: Option<u64>, is_fine: bool) -> Self {
        Self { sums: Aligned::zeros(len), marks: [(0, vec![0.0; len])].into(), fixed_burn_in, is_fine }
    }

    pub(super) fn is_consistent(&self, len: usize, updates: u64) -> bool {
        self.sums.len() == len
            && !self.marks.is_empty()
            && self.marks.iter().all(|(at, sums)| *at <= updates && sums.len() == len)
    }

    #[inline(always)]
    pub(super) fn is_due(&self, update: u64) -> bool {
        significant_bits(update) <= if self.is_fine { 7 } else { 1 } || self.fixed_burn_in == Some(update)
    }

    pub(super) fn mark(&mut self, update: u64) {
        if self.is_fine || self.fixed_burn_in.is_none_or(|end| end == update) {
            self.marks.push_back((update, self.sums.to_vec()));
        }
        let burn_in = self.fixed_burn_in.unwrap_or(automatic_burn_in(update));
        while self.marks.get(1).is_some_and(|(next, _)| *next <= burn_in && burn_in <= update) {
            self.marks.pop_front();
        }
    }

    /// Makes everything so far burn-in.
    pub(super) fn restart(&mut self, update: u64) {
        self.sums.fill(0.0);
        (self.marks, self.fixed_burn_in) = ([(update, self.sums.to_vec())].into(), Some(update));
    }

    /// The average since the burn-in, or `None` until that has ended.
    pub(super) fn mean(&self, updates: u64) -> Option<Vec<f64>> {
        let (start, before) = &self.marks[0];
        let is_over = updates > self.fixed_burn_in.unwrap_or(*start).max(*start);
        is_over.then(|| {
            self.sums.iter().zip(before).map(|(sum, before)| (sum - before) / (updates - start) as f64).collect()
        })
    }

    /// The number of iterates in the average.
    pub(super) fn len(&self, updates: u64) -> u64 {
        updates - self.marks[0].0
    }

    /// Weighted vectors whose outer products sum to the random-scaling matrix of the average.
    ///
    /// That matrix is the integral of the squared, centred partial sums. The trapezoid rule on the
    /// marks gives it, with a cost of O(p) a mark rather than a row.
    pub(super) fn bridge(&self, updates: u64) -> Vec<(Vec<f64>, f64)> {
        let Some(average) = self.mean(updates) else { return Vec::new() };
        let ((start, before), count) = (&self.marks[0], self.len(updates) as f64);
        let point = |index: usize| {
            let (at, sums) = &self.marks[index];
            let span = self.marks.get(index + 1).map_or(updates, |mark| mark.0) - self.marks[index - 1].0;
            let centred = (0..sums.len()).map(|j| (sums[j] - before[j] - (at - start) as f64 * average[j]) / count);
            (centred.collect(), 0.5 * span as f64 / count)
        };
        (1..self.marks.len()).map(point).collect()
    }
}
