//! Rows one after another, for the work that is no sum: stochastic steps, and a model's own look at all rows.

use rayon::prelude::*;

use super::sums::{ClusterScores, ClusterSums};
use super::threads::MATRIX_BLOCK_ROWS;
use super::{Block, CONTINUE, Scaling, Selection, Task, Window};
use crate::OrderedRows;
use crate::Result;
use crate::model::Smoothing;
use crate::numerics::{Matrix, OuterSum};

/// The rows whose predictors one thread computes at a time.
const CHUNK: usize = 8192;

type Fill<'a> = &'a (dyn Fn(&Block<'_>, &mut [f64]) + Sync);

fn copy_predictors(block: &Block<'_>, eta: &mut [f64]) {
    (0..block.len()).for_each(|row| block.look_ahead(row));
    eta.copy_from_slice(&block.eta);
}

/// A task's rows in standardised coordinates.
#[derive(Clone, Copy)]
pub(crate) struct InOrder<'a> {
    pub(crate) task: &'a dyn Task,
    pub(crate) scaling: &'a Scaling,
    /// As in a [`View`](super::View).
    pub(crate) offsets: &'a [f64],
    pub(crate) predictors: usize,
}

impl<'a> InOrder<'a> {
    pub(crate) fn block<'b>(self, window: &'b Window<'b>) -> Block<'b>
    where
        'a: 'b,
    {
        let rows = Block::rows_in_cache(self.scaling.row_length(&window.shape));
        Block::new(window, self.scaling, self.offsets, self.predictors, rows)
    }

    /// Calls `each` with the blocks of a selection. With `theta` they have their linear predictors.
    pub(crate) fn for_each_block(
        self,
        rows: Selection<'_>,
        theta: Option<&[f64]>,
        mut each: impl FnMut(&mut Block<'_>) -> Result<()>,
    ) -> Result<()> {
        self.task.visit(rows, &mut |window| self.block(window).sweep(0..window.len(), theta, &mut each).and(CONTINUE))
    }

    /// The same with blocks that are long enough for a matrix kernel.
    pub(crate) fn for_each_long_block(
        self,
        rows: Selection<'_>,
        theta: &[f64],
        mut each: impl FnMut(&mut Block<'_>) -> Result<()>,
    ) -> Result<()> {
        self.task.visit(rows, &mut |window| {
            let mut block = Block::new(window, self.scaling, self.offsets, self.predictors, MATRIX_BLOCK_ROWS);
            block.sweep(0..window.len(), Some(theta), &mut each).and(CONTINUE)
        })
    }

    /// The linear predictors of a window's rows.
    pub(crate) fn predict(self, window: &Window<'_>, theta: &[f64]) -> Result<Vec<f64>> {
        self.for_rows(window, theta, &copy_predictors)
    }

    /// The linear predictors of all rows.
    pub(crate) fn predict_all(self, theta: &[f64]) -> Result<Vec<f64>> {
        self.for_all_rows(theta, &copy_predictors)
    }

    /// A number for each row and predictor, which `fill` writes a block at a time.
    pub(crate) fn for_all_rows(self, theta: &[f64], fill: Fill<'_>) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        self.task.visit(Selection::All, &mut |window| {
            let numbers = self.for_rows(window, theta, fill)?;
            if all.is_empty() {
                all = numbers
            } else {
                all.extend(numbers)
            }
            CONTINUE
        })?;
        Ok(all)
    }

    fn for_rows(self, window: &Window<'_>, theta: &[f64], fill: Fill<'_>) -> Result<Vec<f64>> {
        let k = self.predictors;
        let mut numbers = vec![0.0; window.len() * k];
        numbers.par_chunks_mut(CHUNK * k).enumerate().try_for_each(|(chunk, out)| {
            let start = chunk * CHUNK;
            self.block(window).sweep(start..start + out.len() / k, Some(theta), |block| {
                fill(block, &mut out[(block.span.start - start) * k..][..block.eta.len()]);
                Ok(())
            })
        })?;
        Ok(numbers)
    }

    /// The outer products of the rows' scores, or else their sums by cluster, once `adjust` has added to each.
    pub(crate) fn adjusted_scores(
        self,
        theta: &[f64],
        smoothing: Smoothing,
        slots: &[usize],
        is_clustered: bool,
        adjust: &dyn Fn(&Block<'_>, usize, &mut [f64]),
    ) -> Result<(Matrix, ClusterSums)> {
        let scores = ClusterScores { slots: slots.to_vec() };
        let (mut by_row, mut by_cluster) = (OuterSum::new(slots.len()), ClusterSums::default());
        self.for_each_block(Selection::All, Some(theta), |block| {
            block.evaluate(smoothing);
            scores.for_each_influence(block, self.scaling.width(), |row, influence| {
                adjust(block, row, influence);
                if is_clustered {
                    by_cluster.add(block, row, influence);
                } else {
                    by_row.add(influence, block.weights[row] * block.case_weight(row));
                }
            });
            Ok(())
        })?;
        Ok((by_row.into_matrix(), by_cluster))
    }

    /// Lends `user` these slots of the rows, to read in an order of its own.
    pub(crate) fn lend<R>(self, slots: &[usize], user: impl FnOnce(&OrderedRows<'_>) -> R) -> R {
        let is_prefix = !self.scaling.is_sparse() && slots.iter().copied().eq(0..slots.len());
        let read = |order: &[usize], each: &mut dyn FnMut(&[f64])| {
            let (mut whole, mut chosen) = (vec![0.0; self.scaling.width()], vec![0.0; slots.len()]);
            // No predictor is computed, and the offsets would be one more scattered read for each row.
            Self { offsets: &[], ..self }.for_each_block(Selection::Listed(order), None, |block| {
                for row in 0..block.len() {
                    block.look_ahead(row);
                    if is_prefix {
                        each(&block.row(row).values()[..slots.len()]);
                    } else {
                        block.row(row).gather(slots, &mut whole, &mut chosen);
                        each(&chosen);
                    }
                }
                Ok(())
            })
        };
        user(&OrderedRows { width: slots.len(), read: &read })
    }
}
