//! The distribution of a variable, from which knots, centres and scales are taken.

use rayon::slice::ParallelSliceMut;
use sgd_core::cluster::wire::Histogram;

use super::quadrature::Quadrature;

pub(super) enum Sample {
    Whole(Sorted),
    /// Of values that are on a cluster.
    Summary {
        histogram: Histogram,
        nodes: Quadrature,
        /// Is told of a bin that left an order statistic inexact.
        want: Box<dyn Fn([f64; 2])>,
    },
}

/// Finite values in rising order, each of which may stand for several rows.
pub(super) struct Sorted {
    values: Vec<f64>,
    /// The rows up to and including each value; `None` if each is one row.
    totals: Option<Vec<f64>>,
}

impl Sorted {
    /// The rows that the first so many values stand for.
    fn rows_before(&self, index: usize) -> f64 {
        self.totals.as_ref().map_or(index as f64, |totals| index.checked_sub(1).map_or(0.0, |last| totals[last]))
    }

    fn of_row(&self, row: f64) -> f64 {
        let index = self.totals.as_ref().map_or(row as usize, |totals| totals.partition_point(|&total| total <= row));
        self.values[index.min(self.values.len() - 1)]
    }
}

impl Sample {
    pub(super) fn new(mut values: Vec<f64>, counts: Option<Vec<f64>>) -> Self {
        let Some(counts) = counts else {
            values.retain(|value| value.is_finite());
            values.par_sort_unstable_by(f64::total_cmp);
            return Self::Whole(Sorted { values, totals: None });
        };
        let mut pairs: Vec<_> =
            values.into_iter().zip(counts).filter(|&(value, count)| value.is_finite() && count > 0.0).collect();
        pairs.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let totals = pairs.iter().scan(0.0, |total, (_, count)| {
            *total += count;
            Some(*total)
        });
        Self::Whole(Sorted { totals: Some(totals.collect()), values: pairs.iter().map(|&(value, _)| value).collect() })
    }

    /// The rows whose values are low enough.
    fn rows_where(&self, is_low: impl Fn(f64) -> bool) -> f64 {
        match self {
            Self::Whole(all) => all.rows_before(all.values.partition_point(|&value| is_low(value))),
            Self::Summary { histogram, want, .. } => {
                let (below, rest) = histogram.bins().split_at(histogram.bins().partition_point(|bin| is_low(bin.high)));
                rest.first().filter(|bin| is_low(bin.low)).into_iter().for_each(|bin| want(bin.range()));
                below.iter().map(|bin| bin.weight).sum()
            }
        }
    }

    fn of_row(&self, row: f64) -> f64 {
        match self {
            Self::Whole(all) => all.of_row(row),
            Self::Summary { histogram, want, .. } => {
                let Some(bin) = histogram.bin_where(|rows| rows > row) else { return f64::NAN };
                if row + 1.0 >= self.rows() {
                    return bin.high;
                }
                if row > 0.0 && !bin.is_exact() {
                    want(bin.range());
                }
                bin.low
            }
        }
    }

    pub(super) fn rows(&self) -> f64 {
        self.rows_where(|_| true)
    }

    /// A summary may count fewer, but only if there are thousands.
    pub(super) fn distinct(&self) -> usize {
        match self {
            Self::Whole(all) => all.values.chunk_by(|a, b| a == b).count(),
            Self::Summary { histogram, .. } => histogram.bins().len(),
        }
    }

    /// Of a polynomial, over all rows.
    pub(super) fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        match self {
            Self::Whole(all) => {
                let count = |index: usize| all.rows_before(index + 1) - all.rows_before(index);
                all.values.iter().enumerate().map(|(index, &value)| count(index) * term(value)).sum()
            }
            Self::Summary { nodes, .. } => nodes.sum(term),
        }
    }

    /// Summing about a value in the middle keeps the digits of a column with a large offset.
    pub(super) fn mean(&self) -> f64 {
        let middle = if let Self::Summary { nodes, .. } = self { nodes.typical() } else { self.quantile(0.5) };
        middle + self.sum(|value| value - middle) / self.rows()
    }

    /// The standard deviation, if the centre is the mean.
    pub(super) fn spread(&self, centre: f64) -> f64 {
        (self.sum(|value| (value - centre).powi(2)) / (self.rows() - 1.0).max(1.0)).sqrt()
    }

    pub(super) fn quantile(&self, share: f64) -> f64 {
        self.quantile_within([f64::NEG_INFINITY, f64::INFINITY], share)
    }

    /// R's default quantile (type 7) of the values in a closed interval; NaN if there are none.
    pub(super) fn quantile_within(&self, [low, high]: [f64; 2], share: f64) -> f64 {
        let (first, end) = (self.rows_where(|value| value < low), self.rows_where(|value| value <= high));
        if end <= first || !(0.0..=1.0).contains(&share) {
            return f64::NAN;
        }
        let position = share * (end - first - 1.0);
        let [below, above] = [position.floor(), position.ceil()].map(|row| self.of_row(first + row));
        below + position.fract() * (above - below)
    }
}
