//! Refusing, before the work, a fit that would run out of memory and so abort the process.

use std::hint::black_box;

use super::{Grouping, Objective};
use crate::Error;
use crate::Result;
use crate::pass::Task;
use crate::pass::sums::ClusterScores;

/// The most rows in a block. Each thread has one.
const BLOCK_ROWS: usize = 128;

/// The numbers in the smallest Gram matrix, with the weighted rows that it keeps for its kernel.
const LEAST_GRAM: usize = 1100;

/// Up to so many predictors that is a few dozen megabytes, and is not asked about.
const FEW_PREDICTORS: usize = 100;

/// Sums by cluster are kept as entries if a row has at most one slot in so many. Sorting an entry takes about as long as
/// adding that many numbers.
const SPARSE_ONE_IN: usize = 16;

/// Up to so many numbers, 400 MB, sums by cluster are not worth counting the clusters for.
const FEW_SUMS: usize = 50_000_000;

/// The gigabytes of so many numbers, if they cannot be had. The pages are never touched, so asking costs nothing.
pub(crate) fn shortage(numbers: usize) -> Option<f64> {
    let is_refused = black_box(&mut Vec::<f64>::new()).try_reserve_exact(numbers).is_err();
    is_refused.then_some(numbers as f64 * size_of::<f64>() as f64 / 1e9)
}

/// With `k` predictors, each row of a block has `k * k` numbers of information, and each pair of predictors has a Gram
/// matrix. Both are large even if the columns are few.
pub(super) fn require_memory_for_predictors(task: &dyn Task, k: usize) -> Result<()> {
    let block_rows = task.shape().rows.min(BLOCK_ROWS * rayon::current_num_threads());
    let numbers = k * k * (block_rows + LEAST_GRAM / 2);
    match if k > FEW_PREDICTORS { shortage(numbers) } else { None } {
        None => Ok(()),
        Some(size) => Err(Error::InvalidData(format!(
            "{k} linear predictors need about {size:.1} GB of memory, which is more than can be had; merge rare classes, \
             or fit the responses in groups"
        ))),
    }
}

/// Whether each cluster's score on this many slots is kept as a list of entries.
pub(super) fn has_sparse_scores(objective: &Objective<'_>, slots: usize, grouping: Grouping) -> bool {
    let is_plain = grouping == Grouping::Clusters && !objective.is_coupled();
    is_plain && objective.scaling().is_sparse() && SPARSE_ONE_IN * objective.row_length() <= slots
}

/// Checks that there is room for the meat of a sandwich of this size.
pub(crate) fn require_memory_for_meat(objective: &Objective<'_>, size: usize, grouping: Grouping) -> Result<()> {
    let mut length = objective.dependence().map_or(0, |dependence| dependence.coupling().adjustment_length());
    if grouping != Grouping::Rows
        && !has_sparse_scores(objective, size / objective.predictors(), grouping)
        && objective.survey.rows.saturating_mul(size) > FEW_SUMS
    {
        // Sums are moved as they grow, and as parts are merged.
        length += 2 * objective.ask_responses(ClusterScores { slots: vec![0] })?.len();
    }
    shortage(length.saturating_mul(size)).map_or(Ok(()), |gigabytes| {
        Err(Error::InvalidData(format!(
            "robust standard errors of {size} coefficients need about {gigabytes:.1} GB of memory for these rows, which is \
             more than can be had; use fewer terms, or ask for no standard errors"
        )))
    })
}
