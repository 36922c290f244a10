//! Random scaling (Lee, Liao, Seo and Shin 2022), from snapshots of the running average.
//!
//! The variance is the integral of the squared, centred partial sums of the iterates. The trapezoid rule on 16 points or more
//! has nearly the integral's distribution, and costs nothing on most rows.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim};

use super::state::Terms;

const SNAPSHOTS: usize = 32;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "Terms<f64, D>: serde::Serialize",
        deserialize = "Terms<f64, D>: serde::Deserialize<'de>"
    ))
)]
pub(super) struct Bridge<D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    /// The average after each multiple of the [`stride`].
    pub(super) averages: [Terms<f64, D>; SNAPSHOTS],
}

/// The updates between the snapshots that are held after so many.
#[inline]
fn stride(updates: u64) -> u64 {
    updates.div_ceil(SNAPSHOTS as u64).next_power_of_two()
}

impl<D: Dim> Bridge<D>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) fn new(dimension: D) -> Self {
        Self { averages: core::array::from_fn(|_| Terms::zeros(dimension)) }
    }

    /// Must be called after every update.
    #[inline(always)]
    pub(super) fn record(&mut self, update: u64, average: &Terms<f64, D>) {
        let now = stride(update);
        if now != stride(update - 1) {
            (0..SNAPSHOTS / 2).for_each(|at| self.averages.swap(at, 2 * at + 1));
        }
        if update & (now - 1) == 0 {
            self.averages[(update / now - 1) as usize].merge(average, |_, average| average);
        }
    }

    /// The integral for one term, over the updates after `start`. Its iterates summed to `before` by then, and have had
    /// this `mean` since.
    pub(super) fn integral(&self, column: Option<usize>, (start, updates): (u64, u64), before: f64, mean: f64) -> f64 {
        let (stride, count) = (stride(updates), (updates - start) as f64);
        let snapshots = self.averages.iter().zip((1..).map(|multiple| multiple * stride));
        let term = |(average, at): (&Terms<f64, D>, u64)| {
            let centred = (at as f64 * average.get(column) - before - (at - start) as f64 * mean) / count;
            let span = (at + stride).min(updates) - (at - stride).max(start);
            centred * centred * 0.5 * span as f64 / count
        };
        snapshots.filter(|&(_, at)| start < at && at < updates).map(term).sum()
    }
}
