//! From columns to rows.

use rayon::prelude::*;

/// A column that somebody else may own.
pub(crate) type Lent = Box<dyn AsRef<[f64]> + Send + Sync>;

/// The columns that are read side by side. They fill a cache line of a row, and the processor can prefetch them all.
const STRIP: usize = 8;

/// The values of the rows that are filled together, which stay in the second-level cache meanwhile.
const TILE: usize = 1 << 15;
const LEAST_TILE_ROWS: usize = 32;

/// Fills `rows` with `convert` of each column's values.
pub(crate) fn transpose<V: Copy + Sync, W: Send>(columns: &[&[V]], rows: &mut [W], convert: impl Fn(V) -> W + Sync) {
    let width = columns.len().max(1);
    let tile = (TILE / width).max(LEAST_TILE_ROWS);
    rows.par_chunks_mut(tile * width).enumerate().for_each(|(number, rows)| {
        let (span, (strips, rest)) = (number * tile..number * tile + rows.len() / width, columns.as_chunks::<STRIP>());
        for (index, strip) in strips.iter().enumerate() {
            let strip = strip.map(|column| &column[span.clone()]);
            for (at, row) in (0..span.len()).zip(rows.chunks_exact_mut(width)) {
                row[index * STRIP..][..STRIP]
                    .iter_mut()
                    .zip(&strip)
                    .for_each(|(out, column)| *out = convert(column[at]));
            }
        }
        for (column, at) in rest.iter().zip(strips.len() * STRIP..) {
            rows.chunks_exact_mut(width).zip(&column[span.clone()]).for_each(|(row, &value)| row[at] = convert(value));
        }
    });
}

/// The same into new rows.
pub(crate) fn transposed<V: Copy + Default + Send + Sync>(columns: &[&[V]]) -> Vec<V> {
    let mut rows = vec![V::default(); columns.iter().map(|column| column.len()).sum()];
    transpose(columns, &mut rows, |value| value);
    rows
}

#[test]
fn every_value_lands_in_its_place() {
    for (count, width) in [(0, 3), (5, 0), (1, 1), (3000, 19), (70, 2000)] {
        let columns: Vec<Vec<usize>> = (0..width).map(|at| (0..count).map(|row| row * width + at).collect()).collect();
        assert!(transposed(&columns.iter().map(Vec::as_slice).collect::<Vec<_>>()).into_iter().eq(0..count * width));
    }
}
