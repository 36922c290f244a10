//! Exact weighted quantiles of values that are all in memory. See `histogram` for values that are not.

use alloc::vec::Vec;
use core::cmp::Ordering;

/// Numbers with positive weights.
#[derive(Debug, Default)]
pub struct WeightedValues {
    values: Vec<f64>,
    /// Up to the last weight that is not 1, so unweighted values take half the memory.
    weights: Vec<f64>,
}

/// The order of two numbers that are not NaN. It is quicker than `total_cmp`.
fn compare(a: &f64, b: &f64) -> Ordering {
    a.partial_cmp(b).unwrap_or(Ordering::Equal)
}

impl WeightedValues {
    /// Adds a value, unless it is NaN.
    #[inline(always)]
    pub fn push(&mut self, value: f64, weight: f64) {
        if value.is_nan() {
            return;
        }
        if weight != 1.0 {
            self.weights.resize(self.values.len(), 1.0);
            self.weights.push(weight);
        }
        self.values.push(value);
    }

    /// Each value with its weight.
    pub fn into_pairs(self) -> impl Iterator<Item = (f64, f64)> {
        self.values.into_iter().zip(self.weights.into_iter().chain(core::iter::repeat(1.0)))
    }

    /// The value with `share` of the weight below it, or the middle of two values if the share falls between them.
    pub fn quantile(self, share: f64) -> Option<f64> {
        if self.weights.is_empty() { by_selection(self.values, share) } else { by_sorting(self.into_pairs(), share) }
    }
}

fn by_selection(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    let target = share * values.len() as f64;
    let rank = (libm::ceil(target) as usize).saturating_sub(1).min(last);
    let (_, &mut value, above) = values.select_nth_unstable_by(rank, compare);
    let is_between = rank < last && target == (rank + 1) as f64;
    Some(if is_between { value.midpoint(above.iter().copied().fold(f64::INFINITY, f64::min)) } else { value })
}

fn by_sorting(pairs: impl Iterator<Item = (f64, f64)>, share: f64) -> Option<f64> {
    let mut pairs: Vec<(f64, f64)> = pairs.collect();
    pairs.sort_unstable_by(|a, b| compare(&a.0, &b.0));
    let mut missing = share * pairs.iter().map(|pair| pair.1).sum::<f64>();
    for (&(value, weight), &(next, _)) in pairs.iter().zip(pairs.iter().skip(1)) {
        missing -= weight;
        if missing <= 0.0 {
            return Some(if missing < 0.0 { value } else { value.midpoint(next) });
        }
    }
    pairs.last().map(|pair| pair.0)
}
