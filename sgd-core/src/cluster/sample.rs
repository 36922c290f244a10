//! What the driver keeps of the rows: their shape, and a random sample of bounded size.

use serde::{Deserialize, Serialize};

use super::portable::PortableTask;
use super::{Portable, wire};
use crate::Result;
use crate::data::Factor;
use crate::numerics::random::uniform;
use crate::pass::{CONTINUE, Selection, Shape};
use crate::{Dataset, Error, Features, Predictor};

/// The rows sampled by default. A fit to them is then two Newton steps from the optimum of billions.
pub(super) const ROWS: usize = 1 << 16;

/// The most values in a sample, unless that leaves fewer rows than the probes of a model look at.
const VALUES: usize = 4_000_000;
const LEAST_WIDE_ROWS: usize = 1024;

/// What all partitions must agree on.
#[derive(PartialEq, Serialize, Deserialize)]
struct Columns {
    count: usize,
    names: Option<Vec<String>>,
    factors: Vec<Factor>,
    predictors: Vec<Predictor>,
    is_clustered: bool,
    allows_intercept: bool,
}

#[derive(Serialize, Deserialize)]
struct SampledRow {
    identity: u64,
    entries: Vec<(u32, f64)>,
    response: Vec<u8>,
    weight: f64,
    count: f64,
    offset: f64,
    cluster: u32,
}

/// Which of some rows go to the driver: those whose identity is in the first share of its range, and no more than so many.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Allowance {
    pub(super) share: f64,
    pub(super) most: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Description {
    columns: Columns,
    precision: f64,
    /// Of all rows, if any are sparse.
    entries: f64,
    is_sparse: bool,
    allowance: Allowance,
    sample: Vec<SampledRow>,
}

/// The rows of a task whose identities are in the first share of their range.
pub(super) fn drawn(rows: usize, share: f64, identity: impl Fn(usize) -> u64) -> Vec<usize> {
    (0..rows).filter(|&row| uniform(identity(row)) < share).collect()
}

impl Description {
    /// Of one partition, for a sample of `most` rows at most out of `total`.
    pub(super) fn of(
        task: &dyn PortableTask,
        most: usize,
        total: usize,
        identity: impl Fn(usize) -> u64,
    ) -> Result<Self> {
        let shape = task.shape();
        let length = shape.sparse_length.unwrap_or(shape.columns as f64);
        let share = (VALUES as f64 / (length + 1.0)).max(LEAST_WIDE_ROWS as f64).min(most as f64) / total as f64;
        Self::of_rows(task, drawn(shape.rows, share, &identity), Allowance { share, most: usize::MAX }, identity)
    }

    /// Of one partition, with those of these rising rows that are allowed.
    pub(super) fn of_rows(
        task: &dyn PortableTask,
        mut rows: Vec<usize>,
        allowance: Allowance,
        identity: impl Fn(usize) -> u64,
    ) -> Result<Self> {
        let (shape, mut sample) = (task.shape(), Vec::new());
        rows.retain(|&row| uniform(identity(row)) < allowance.share);
        task.visit(Selection::Listed(&rows), &mut |window| {
            for position in 0..window.len() {
                let (row, mut response) = (window.local.get(position), Vec::new());
                window.check_finite(position)?;
                task.encode_response(window.loss.response(row), &mut response)?;
                sample.push(SampledRow {
                    identity: identity(window.global.get(position)),
                    entries: window.entries(position).map(|(column, value)| (column as u32, value)).collect(),
                    response,
                    weight: window.weight(position) / window.count(position).max(1.0),
                    count: window.count(position),
                    offset: window.offsets.map_or(0.0, |offsets| offsets[row]),
                    cluster: window.clusters.map_or(0, |clusters| clusters[row]),
                });
            }
            CONTINUE
        })?;
        let entries = shape.sparse_length.unwrap_or(shape.columns as f64) * shape.rows as f64;
        let (columns, is_sparse) = (Columns::of(&shape), shape.sparse_length.is_some());
        let mut description = Self { columns, precision: shape.precision, entries, is_sparse, allowance, sample };
        description.thin();
        Ok(description)
    }

    /// Lowers the share until the rows are few enough, and drops those beyond it.
    fn thin(&mut self) {
        let Allowance { share, most } = &mut self.allowance;
        if self.sample.len() > *most {
            let mut draws: Vec<f64> = self.sample.iter().map(|row| uniform(row.identity)).collect();
            *share = share.min(*draws.select_nth_unstable_by(*most, f64::total_cmp).1);
        }
        self.sample.retain(|row| uniform(row.identity) < *share);
    }

    /// With weights by which the rows stand for all that they were drawn from, and whether they are all of those. It is
    /// `None` if there is no row.
    pub(super) fn standing_for_all(mut self) -> Option<(Self, bool)> {
        let share = self.allowance.share.min(1.0);
        self.sample.iter_mut().for_each(|row| row.weight /= share);
        (!self.sample.is_empty()).then_some((self, share == 1.0))
    }

    pub(super) fn merge(&mut self, other: Self) -> Result<()> {
        if self.columns != other.columns {
            return Err(Error::InvalidData(
                "the partitions differ in their columns, names, factors or clusters".into(),
            ));
        }
        self.precision = self.precision.max(other.precision);
        self.entries += other.entries;
        self.is_sparse |= other.is_sparse;
        self.allowance.share = self.allowance.share.min(other.allowance.share);
        self.sample.extend(other.sample);
        self.thin();
        Ok(())
    }

    /// The sample in random order, so that its first rows are a sample too, and each row's identity.
    pub(super) fn into_sample<Y: Portable>(mut self, total: usize) -> Result<(Dataset<'static, f64, Y>, Vec<u64>)> {
        self.sample.sort_unstable_by_key(|row| row.identity);
        let responses = self.sample.iter().map(|row| wire::decode(&row.response)).collect::<Result<_>>()?;
        let mut data = Dataset::new(self.features()?, responses)?;
        if self.sample.iter().any(|row| row.weight != 1.0 || row.count != 1.0 || row.offset != 0.0) {
            data = data.with_weights(self.column(|row| row.weight))?.with_offsets(self.column(|row| row.offset))?;
            data = data.with_frequencies(self.column(|row| row.count))?;
        }
        if self.columns.is_clustered {
            data = data.with_clusters(self.column(|row| row.cluster))?;
        }
        let identities = self.column(|row| row.identity);
        data.names = self.columns.names.map(Into::into);
        data.factors = self.columns.factors;
        data.predictors = self.columns.predictors;
        data.allows_intercept = self.columns.allows_intercept;
        data.precision = self.precision;
        data.sparse_length = self.is_sparse.then_some(self.entries / total as f64);
        Ok((data, identities))
    }

    fn column<V>(&self, value: fn(&SampledRow) -> V) -> Vec<V> {
        self.sample.iter().map(value).collect()
    }

    fn features(&self) -> Result<Features<'static, f64>> {
        let entries = || self.sample.iter().flat_map(|row| &row.entries);
        let values: Vec<f64> = entries().map(|entry| entry.1).collect();
        if !self.is_sparse {
            return Features::row_major(values, self.sample.len(), self.columns.count);
        }
        let mut starts = vec![0];
        self.sample.iter().for_each(|row| starts.push(starts[starts.len() - 1] + row.entries.len()));
        Features::compressed(starts, entries().map(|entry| entry.0).collect::<Vec<_>>(), values, self.columns.count)
    }
}

impl Columns {
    fn of(shape: &Shape<'_>) -> Self {
        Self {
            count: shape.columns,
            names: shape.names.map(<[_]>::to_vec),
            factors: shape.factors.to_vec(),
            predictors: shape.predictors.to_vec(),
            is_clustered: shape.clustered,
            allows_intercept: shape.allows_intercept,
        }
    }
}
