//! Exact order statistics of values that are never in one place.
//!
//! A histogram of bounded size shows which bin a rank is in. If that bin holds more than one value, a histogram of its
//! own values takes its place, and so on. Each round narrows the bin some ten thousand times.

#![cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only serialised partitions merge them"))]

/// The most bins. Two rounds then settle a rank among millions of values, and three among billions.
const MAX_BINS: usize = 1 << 14;

/// The values whose leading bits are the same.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Bin {
    /// The least of them.
    pub low: f64,
    /// The greatest.
    pub high: f64,
    /// Their total weight.
    pub weight: f64,
}

impl Bin {
    /// Whether it holds a single value.
    pub fn is_exact(&self) -> bool {
        self.low == self.high
    }

    /// Its least and greatest value.
    pub fn range(&self) -> [f64; 2] {
        [self.low, self.high]
    }
}

/// Rising bins, which do not depend on how the values were split or merged.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Histogram {
    /// The trailing bits in which the values of a bin may differ.
    shift: u32,
    bins: Vec<Bin>,
}

/// An integer in the same order as the number.
fn ordered(value: f64) -> u64 {
    let bits = value.to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

impl Histogram {
    /// The range of every value.
    pub const EVERYTHING: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    /// Of the pairs of a value and a positive weight whose values are within a closed range.
    pub fn new(pairs: impl IntoIterator<Item = (f64, f64)>, [low, high]: [f64; 2]) -> Self {
        let within = pairs.into_iter().filter(|&(value, weight)| (low..=high).contains(&value) && weight > 0.0);
        // Adding 0 turns -0 into 0.
        let bins = within.map(|(value, weight)| Bin { low: value + 0.0, high: value + 0.0, weight }).collect();
        let mut histogram = Self { shift: 0, bins };
        histogram.bins.sort_unstable_by_key(|bin| ordered(bin.low));
        histogram.coarsen();
        histogram
    }

    /// Takes in the histogram of other values in the same range.
    pub fn merge(&mut self, other: Self) {
        self.shift = self.shift.max(other.shift);
        self.bins.extend(other.bins);
        self.bins.sort_by_key(|bin| ordered(bin.low));
        self.coarsen();
    }

    fn coarsen(&mut self) {
        loop {
            let shift = self.shift;
            self.bins.dedup_by(|next, bin| {
                let is_same = ordered(next.low) >> shift == ordered(bin.low) >> shift;
                if is_same {
                    bin.high = bin.high.max(next.high);
                    bin.weight += next.weight;
                }
                is_same
            });
            if self.bins.len() <= MAX_BINS {
                return;
            }
            self.shift += 1;
        }
    }

    /// Puts the histogram of one bin's values in its place. It is not to be merged after that.
    pub fn refine(&mut self, finer: Self) {
        let Some(first) = finer.bins.first() else { return };
        let at = self.bins.partition_point(|bin| bin.high < first.low);
        self.bins.splice(at..self.bins.len().min(at + 1), finer.bins);
    }

    /// The bins, in rising order.
    pub fn bins(&self) -> &[Bin] {
        &self.bins
    }

    /// The total weight.
    pub fn weight(&self) -> f64 {
        self.bins.iter().map(|bin| bin.weight).sum()
    }

    /// The first bin at which the weight so far is enough, or else the last.
    pub fn bin_where(&self, is_enough: impl Fn(f64) -> bool) -> Option<Bin> {
        let mut so_far = 0.0;
        let reaches = |bin: &&Bin| {
            so_far += bin.weight;
            is_enough(so_far)
        };
        self.bins.iter().find(reaches).or(self.bins.last()).copied()
    }

    /// The value with this share of the weight below it, or the middle of two that both have. `finer` gives the
    /// histogram of a range.
    pub(crate) fn quantile<E>(
        mut self,
        share: f64,
        mut finer: impl FnMut([f64; 2]) -> Result<Self, E>,
    ) -> Result<Option<f64>, E> {
        if share <= 0.0 {
            return Ok(self.bins.first().map(|bin| bin.low));
        }
        loop {
            let target = share * self.weight();
            let sides = self.bin_where(|weight| weight >= target).zip(self.bin_where(|weight| weight > target));
            match sides {
                None => return Ok(None),
                Some((below, above)) if below != above => return Ok(Some(below.high.midpoint(above.low))),
                Some((bin, _)) if bin.is_exact() => return Ok(Some(bin.low)),
                Some((bin, _)) => self.refine(finer(bin.range())?),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::random::{hash, uniform};
    use super::*;

    #[test]
    fn the_median_of_parts_is_that_of_the_sorted_whole() {
        let spread = |row: u64| (uniform(hash(1, row)) - 0.4).powi(5);
        let crowded = |row: u64| if row == 0 { -1e300 } else { 1e9 + uniform(hash(2, row)) };
        let tied = |row: u64| (hash(3, row) % 3) as f64 * spread(row).signum();
        for value in [&spread as &dyn Fn(u64) -> f64, &crowded, &tied] {
            for count in [1, 2, 100_000, 100_001] {
                let mut values: Vec<f64> = (0..count).map(value).collect();
                let mut rounds = 0;
                let mut of_parts = |range| {
                    rounds += 1;
                    let parts = values.chunks(30_011).map(|part| Histogram::new(part.iter().map(|&x| (x, 1.0)), range));
                    let mut total = Histogram::default();
                    parts.for_each(|part| total.merge(part));
                    Ok::<_, ()>(total)
                };
                let median = of_parts(Histogram::EVERYTHING).unwrap().quantile(0.5, of_parts).unwrap();
                values.sort_by(f64::total_cmp);
                assert_eq!(median, Some(values[values.len() / 2].midpoint(values[(values.len() - 1) / 2])));
                assert!(rounds <= 2, "{rounds}");
            }
        }
    }

    #[test]
    fn quantiles_in_memory_are_those_of_a_histogram() {
        for (count, heaviest) in (0..14_u32).flat_map(|count| [(count, 1), (count, 3)]) {
            let pairs = || (0..count).map(|row| (f64::from(row * 7 % 9) - 4.0, f64::from(1 + row % heaviest)));
            for share in [0.0, 0.1, 0.25, 0.5, 0.75, 1.0] {
                let mut values = super::super::quantile::WeightedValues::default();
                pairs().chain([(f64::NAN, 2.0)]).for_each(|(value, weight)| values.push(value, weight));
                let expected = Histogram::new(pairs(), Histogram::EVERYTHING).quantile(share, |_| Err(()));
                assert_eq!(Ok(values.quantile(share)), expected, "{share} of {count}, weights to {heaviest}");
            }
        }
    }
}
