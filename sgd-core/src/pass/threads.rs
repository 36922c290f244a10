//! The executor within one process: a fold over each window's rows on rayon's pool.
//!
//! The rows are halved the same way on any number of threads, so the answer is the same too.

use std::ops::Range;

use super::{Block, CONTINUE, Merge, Pass, Selection, Task, View, Window};
use crate::Result;

/// The most parts of a window. They are many so that threads share them evenly.
const MAX_PARTS: usize = 48;

/// A part reads at least this many numbers, which outweighs handing it to a thread.
const MIN_PART_WORK: usize = 100_000;

/// A part also reads this many numbers for each of its answer, which must be cleared and merged.
const WORK_PER_ANSWER: usize = 16;

/// A second thread gains so much that two parts pay at this figure already.
const WORK_PER_ANSWER_FOR_TWO: usize = 2;

/// The rows of a block when the answer is a dense matrix, whose kernel keeps its sums in registers over that many.
pub(super) const MATRIX_BLOCK_ROWS: usize = 64;

pub(super) fn fold<P: Pass>(task: &dyn Task, pass: &P, view: &View<'_>, rows: Selection<'_>) -> Result<P::Answer> {
    let (size, row_length) = (pass.size(view), view.scaling.row_length(&task.shape()));
    let is_matrix = !view.scaling.is_sparse() && size > 4 * view.theta.len();
    let block_rows = if is_matrix { MATRIX_BLOCK_ROWS } else { Block::rows_in_cache(row_length) };
    let least_rows =
        |work_per_answer: usize| ((MIN_PART_WORK + work_per_answer * size) / row_length).max(MATRIX_BLOCK_ROWS);

    let mut total: Option<P::Answer> = None;
    task.visit(rows, &mut |window: &Window<'_>| {
        let part = |span: Range<usize>| {
            let mut answer = pass.empty(view);
            let mut block = Block::new(window, &view.scaling, &view.offsets, view.predictors(), block_rows);
            block.sweep(span, Some(&view.theta), |block| pass.add(view, &mut answer, block)).map(|()| answer)
        };
        let for_two = least_rows(WORK_PER_ANSWER_FOR_TWO).max(window.len() - 1);
        let most = least_rows(WORK_PER_ANSWER).max(window.len() / MAX_PARTS).min(for_two);
        let answer = halve(0..window.len(), most, &part)?;
        match &mut total {
            Some(total) => total.merge(answer),
            None => total = Some(answer),
        }
        CONTINUE
    })?;
    Ok(total.unwrap_or_else(|| pass.empty(view)))
}

fn halve<A: Merge + Send>(
    span: Range<usize>,
    most: usize,
    part: &(dyn Fn(Range<usize>) -> Result<A> + Sync),
) -> Result<A> {
    if span.len() <= most {
        return part(span);
    }
    let middle = span.start + (span.len() / 2).next_multiple_of(16);
    let (first, second) = rayon::join(|| halve(span.start..middle, most, part), || halve(middle..span.end, most, part));
    let mut total = first?;
    total.merge(second?);
    Ok(total)
}
