//! Which factors are large, and which columns are left.

use std::cmp::Reverse;

use crate::data::Factor;
use crate::objective::{MAX_DIMENSION, Objective};

/// Up to so many columns, a dense matrix costs no more than a few passes over a long table.
const DENSE_COLUMNS: usize = 1024;

/// The largest factor is eliminated exactly, which pays from the first figure. Others need iterations, which pay from the
/// second.
const LEAST_LEADING: usize = 128;
const LEAST_FURTHER: usize = 400;

/// The most products of a level and another column: with their solutions, 3 GB.
const MAX_BORDER: usize = 200_000_000;

/// An objective's slots in use, in two sets.
pub(crate) struct Partition {
    /// Those of the large factors, the largest first.
    pub(crate) levels: Vec<usize>,
    /// How many the largest has.
    pub(crate) leading: usize,
    /// The others, the intercept first.
    pub(crate) columns: Vec<usize>,
}

impl Objective<'_> {
    /// The factors that are eliminated, the largest first. The log-likelihood must be smooth and concave, in one predictor
    /// and independent rows, with no bounds.
    pub(crate) fn large_factors(&self) -> Vec<&Factor> {
        let (scaling, mut factors) = (&self.scaling, self.task.shape().factors.iter().collect::<Vec<_>>());
        let is_plain = self.predictors() == 1 && scaling.membership.is_none() && self.dependence.allows_subsets();
        let is_smooth = self.surface.has_row_curvature() && self.profile.is_concave && self.profile.domain.is_none();
        if !(is_plain && is_smooth && self.bounds.is_none() && scaling.is_sparse() && scaling.columns() > DENSE_COLUMNS)
        {
            return Vec::new();
        }
        factors.retain(|factor| factor.columns.len() >= LEAST_LEADING && scaling.center[factor.columns.start] == 0.0);
        factors.sort_by_key(|factor| Reverse(factor.columns.len()));
        factors.truncate(factors.partition_point(|factor| factor.columns.len() >= LEAST_FURTHER).max(1));
        let levels: usize = factors.iter().map(|factor| factor.columns.len()).sum();
        let columns = scaling.terms().count() - levels;
        if columns <= MAX_DIMENSION && levels * columns <= MAX_BORDER { factors } else { Vec::new() }
    }

    pub(crate) fn has_large_factors(&self) -> bool {
        !self.large_factors().is_empty()
    }

    pub(super) fn partition(&self) -> Partition {
        let factors = self.large_factors();
        let used = |factor: &&Factor| factor.columns.clone().filter(|&slot| self.scaling.is_used(slot));
        let mut columns = self.scaling.slots();
        columns.retain(|slot| !factors.iter().any(|factor| factor.columns.contains(slot)));
        Partition {
            levels: factors.iter().flat_map(used).collect(),
            leading: factors.iter().take(1).flat_map(used).count(),
            columns,
        }
    }
}
