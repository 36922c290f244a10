//! Refusing a model with so many predictors that a pass would run out of memory, which aborts the process.
//!
//! With `k` predictors, each row of a block has `k * k` numbers of information, and each pair of predictors has a Gram
//! matrix. Both are large even if the columns are few.

use std::hint::black_box;

use super::Problem;
use crate::Error;
use crate::error::Result;

/// The most rows in a block. Each thread has one.
const BLOCK_ROWS: usize = 128;

/// The numbers in the smallest Gram matrix, with the weighted rows that it keeps for its kernel.
const LEAST_GRAM: usize = 1100;

/// Up to so many predictors that is a few dozen megabytes, and is not asked about.
const FEW_PREDICTORS: usize = 100;

impl Problem<'_> {
    pub(super) fn require_memory(&self) -> Result<()> {
        let k = self.predictors();
        let block_rows = self.task.shape().rows.min(BLOCK_ROWS * rayon::current_num_threads());
        let numbers = k * k * (block_rows + LEAST_GRAM / 2);
        // The pages are never touched, so asking costs nothing.
        let can_reserve = || black_box(&mut Vec::<f64>::new()).try_reserve_exact(numbers).is_ok();
        if k <= FEW_PREDICTORS || can_reserve() {
            return Ok(());
        }
        Err(Error::InvalidData(format!(
            "{k} linear predictors need about {:.1} GB of memory, which is more than can be had; merge rare classes, or \
             fit the responses in groups",
            (numbers * size_of::<f64>()) as f64 / 1e9
        )))
    }
}
