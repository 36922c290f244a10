//! The distribution of a variable, from which knots, centres and scales are taken.

use rayon::slice::ParallelSliceMut;

/// Finite values in rising order, each of which may stand for several rows.
pub(super) struct Sample {
    values: Vec<f64>,
    /// The rows up to and including each value; `None` if each is one row.
    totals: Option<Vec<f64>>,
}

impl Sample {
    pub(super) fn new(mut values: Vec<f64>, counts: Option<Vec<f64>>) -> Self {
        let Some(counts) = counts else {
            values.retain(|value| value.is_finite());
            values.par_sort_unstable_by(f64::total_cmp);
            return Self { values, totals: None };
        };
        let mut pairs: Vec<_> =
            values.into_iter().zip(counts).filter(|&(value, count)| value.is_finite() && count > 0.0).collect();
        pairs.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let totals = pairs.iter().scan(0.0, |total, (_, count)| {
            *total += count;
            Some(*total)
        });
        Self { totals: Some(totals.collect()), values: pairs.iter().map(|&(value, _)| value).collect() }
    }

    /// The rows that the first so many values stand for.
    fn rows_before(&self, index: usize) -> f64 {
        self.totals.as_ref().map_or(index as f64, |totals| index.checked_sub(1).map_or(0.0, |last| totals[last]))
    }

    pub(super) fn rows(&self) -> f64 {
        self.rows_before(self.values.len())
    }

    pub(super) fn distinct(&self) -> usize {
        self.values.chunk_by(|a, b| a == b).count()
    }

    /// Over all rows.
    pub(super) fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        let count = |index: usize| self.rows_before(index + 1) - self.rows_before(index);
        self.values.iter().enumerate().map(|(index, &value)| count(index) * term(value)).sum()
    }

    /// Summing about a value in the middle keeps the digits of a column with a large offset.
    pub(super) fn mean(&self) -> f64 {
        let median = self.quantile(0.5);
        median + self.sum(|value| value - median) / self.rows()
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
        let ends =
            [self.values.partition_point(|&value| value < low), self.values.partition_point(|&value| value <= high)];
        let [first, end] = ends.map(|index| self.rows_before(index));
        if end <= first || !(0.0..=1.0).contains(&share) {
            return f64::NAN;
        }
        let position = share * (end - first - 1.0);
        let [below, above] = [position.floor(), position.ceil()].map(|row| self.of_row(first + row));
        below + position.fract() * (above - below)
    }

    fn of_row(&self, row: f64) -> f64 {
        let index = self.totals.as_ref().map_or(row as usize, |totals| totals.partition_point(|&total| total <= row));
        self.values[index.min(self.values.len() - 1)]
    }
}
