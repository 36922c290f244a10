//! Rows with very many columns, of which few matter: a copy of those few, and the gradients of all for several fits at once.

use fearless_simd::{f64x8, prelude::*};
use rayon::prelude::*;

use super::{CONTINUE, Scaling, Selection, Shape, Task, Window};
use crate::Result;
use crate::data::Layout;
use crate::numerics::prefetch::prefetch;
use crate::numerics::simd::{LANES, load, widen};
use crate::numerics::{Lanes, Stored, Values, vectorized};

/// A thread takes so many columns at a time, whose sums fill most of the first-level cache, and adds so many rows to each
/// before it stores them.
const STRETCH: usize = 512;
const ROWS: usize = 8;

/// Some columns of dense rows, side by side.
pub(super) struct Narrow {
    values: Vec<f64>,
    columns: usize,
    layout: Layout<'static>,
}

impl Narrow {
    /// `None` unless the task's rows are dense and in memory.
    pub(super) fn new(task: &dyn Task, columns: &[usize]) -> Option<Self> {
        if !task.is_in_memory() || task.shape().sparse_length.is_some() || columns.is_empty() {
            return None;
        }
        let mut values = vec![0.0; task.shape().rows * columns.len()];
        let mut copy = |window: &Window<'_>| {
            values.par_chunks_mut(columns.len()).enumerate().for_each(|(row, out)| {
                let start = window.layout.span(row, 0).start;
                out.iter_mut().zip(columns).for_each(|(out, column)| *out = window.values.get(start + column));
            });
            CONTINUE
        };
        task.visit(Selection::All, &mut copy).ok()?;
        Some(Self { values, columns: columns.len(), layout: Layout::Dense { stride: columns.len() } })
    }

    pub(super) fn shape<'a>(&self, whole: Shape<'a>) -> Shape<'a> {
        Shape { columns: self.columns, names: None, ..whole }
    }

    /// The same rows with these columns.
    pub(super) fn of<'a>(&'a self, window: Window<'a>) -> Window<'a> {
        Window { values: Values::Double(&self.values), layout: &self.layout, ..window }
    }
}

/// For each column of dense rows in memory, its gradient under each of eight fits. `scores` are the rows' weighted ones.
///
/// Reading the rows takes longer than the arithmetic, so this costs about as much as one gradient.
pub(crate) fn gradients(task: &dyn Task, scaling: &Scaling, scores: &[Lanes<LANES>]) -> Result<Vec<Lanes<LANES>>> {
    let mut gradients = vec![[0.0; LANES]; scaling.columns()];
    task.visit(Selection::All, &mut |window| {
        let stride = window.layout.span(1, 0).start;
        gradients.par_chunks_mut(STRETCH).enumerate().for_each(|(index, out)| {
            let (first, centers) = (index * STRETCH, &scaling.center[index * STRETCH..][..out.len()]);
            match window.values {
                Values::Single(values) => add_products(&values[first..], stride, centers, scores, out),
                Values::Double(values) => add_products(&values[first..], stride, centers, scores, out),
            }
            out.iter_mut().zip(&scaling.factor[first..]).for_each(|(own, factor)| *own = own.map(|sum| sum * factor));
        });
        CONTINUE
    })?;
    Ok(gradients)
}

/// Adds each row's centred values times its scores to `out`, which has an entry for each centre.
fn add_products<T: Stored>(
    values: &[T],
    stride: usize,
    centers: &[f64],
    scores: &[Lanes<LANES>],
    out: &mut [Lanes<LANES>],
) {
    let vectors = centers.as_chunks::<LANES>().0;
    let mut sums = vec![[[0.0; LANES]; LANES]; vectors.len()];
    vectorized!(simd => for (group, scores) in scores.chunks(ROWS).enumerate() {
        for (vector, (sums, center)) in sums.iter_mut().zip(vectors).enumerate() {
            let mut totals = [f64x8::splat(simd, 0.0); LANES];
            for (row, scores) in (group * ROWS..).zip(scores) {
                let lanes = &values[row * stride + vector * LANES..][..LANES];
                let ahead = lanes.as_ptr().addr() + ROWS * stride * size_of::<T>();
                prefetch(ahead..ahead + 1);
                let centered = widen(simd, &lanes.as_chunks().0[0]) - load(simd, center);
                for fit in 0..LANES {
                    totals[fit] = centered.mul_add(scores[fit], totals[fit]);
                }
            }
            for fit in 0..LANES {
                (totals[fit] + load(simd, &sums[fit])).store_array(&mut sums[fit]);
            }
        }
    });
    for (column, out) in out.iter_mut().enumerate() {
        *out = std::array::from_fn(|fit| match sums.get(column / LANES) {
            Some(sums) => sums[fit][column % LANES],
            None => {
                let centered = |row: usize| values[row * stride + column].into() - centers[column];
                scores.iter().enumerate().map(|(row, scores)| centered(row) * scores[fit]).sum()
            }
        });
    }
}
