//! The distinct points at which a smooth's variables were seen, from which its knots are taken.

use std::ops::ControlFlow;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

use super::call::MAX_VARIABLES;
use crate::design::Survey;
use crate::error::Result;
use crate::formula::Expr;
use crate::table::{CHUNK, Rows, in_order};
use crate::values::Scope;

/// The most points that are kept. A quantile of the distinct values is then within half a percentile of the exact one.
pub(super) const MAX_SITES: usize = 1 << 16;

type Point = [f64; MAX_VARIABLES];

/// The points with the least hashes, which are the same for any order or partition of the rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sites {
    /// By rising hash.
    points: Vec<(u64, Point)>,
    /// Of each variable, over all rows.
    pub(super) ranges: Vec<[f64; 2]>,
}

impl Sites {
    /// Of the rows that are at hand.
    pub(crate) fn of(survey: Survey<'_>, variables: &[&Expr], scope: Scope<'_>) -> Result<Self> {
        let mut sites = Self::default();
        survey.table.scan(survey.schema, |rows| {
            // A stretch at a time, so that most later points are passed over by their hashes.
            for start in (0..rows.len()).step_by(2 * MAX_SITES) {
                let (rows, most) = (rows.slice(start..rows.len().min(start + 2 * MAX_SITES)), sites.greatest_hash());
                let of_chunk = |rows: Rows<'_>| Self::of_chunk(variables, Scope { rows, ..scope }, most);
                sites.merge(in_order(rows.chunks(CHUNK).map(of_chunk))?);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(sites)
    }

    fn greatest_hash(&self) -> u64 {
        self.points.get(MAX_SITES - 1).map_or(u64::MAX, |&(hash, _)| hash)
    }

    fn of_chunk(variables: &[&Expr], scope: Scope<'_>, most: u64) -> Result<Self> {
        let columns = variables.iter().map(|variable| scope.numbers(variable)).collect::<Result<Vec<_>>>()?;
        let site = |row: usize| {
            // Adding 0 turns -0 into 0.
            let point: Point = std::array::from_fn(|at| columns.get(at).map_or(0.0, |own| own[row] + 0.0));
            (XxHash64::oneshot(0, point.map(f64::to_le_bytes)[..columns.len()].as_flattened()), point)
        };
        let range = |own: &Vec<f64>| own.iter().fold([f64::MAX, f64::MIN], |[low, high], &x| [low.min(x), high.max(x)]);
        let points = (0..scope.rows.len()).map(site).filter(|&(hash, _)| hash <= most).collect();
        Ok(Self { points, ranges: columns.iter().map(range).collect() })
    }

    pub(crate) fn merge(&mut self, others: impl IntoIterator<Item = Self>) {
        for Self { points, ranges } in others {
            self.ranges.resize(self.ranges.len().max(ranges.len()), [f64::MAX, f64::MIN]);
            self.ranges
                .iter_mut()
                .zip(ranges)
                .for_each(|(own, [low, high])| *own = [own[0].min(low), own[1].max(high)]);
            self.points.extend(points);
        }
        self.points.par_sort_unstable_by_key(|&(hash, _)| hash);
        self.points.dedup_by_key(|&mut (hash, _)| hash);
        self.points.truncate(MAX_SITES);
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    /// A random choice of at most so many, as a list for each variable.
    pub(super) fn some(&self, count: usize) -> Vec<Vec<f64>> {
        (0..self.ranges.len()).map(|at| self.points.iter().take(count).map(|(_, point)| point[at]).collect()).collect()
    }

    /// The values of a single variable in rising order, with its extremes and some further values.
    pub(super) fn sorted(&self, further: &[f64]) -> Vec<f64> {
        let mut values = Vec::from_iter(
            self.points.iter().map(|(_, point)| point[0]).chain(self.ranges[0]).chain(further.iter().copied()),
        );
        values.par_sort_unstable_by(f64::total_cmp);
        values.dedup();
        values
    }
}
