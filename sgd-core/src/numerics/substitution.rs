//! Triangular systems with many right-hand sides, which is most of the work of factoring or inverting a large matrix.
//!
//! One side at a time reads the whole triangle for two operations on each entry. Here the sides go in the lanes of a few
//! vectors, and each thread takes such a group. The triangle is given by its rows.

use fearless_simd::{f64x8, prelude::*};
use rayon::prelude::*;

use super::simd::{LANES, load};
use super::{Aligned, Matrix, vectorized};

/// The vectors in a group: enough that no addition waits for the last. Then the sides in it.
const VECTORS: usize = 4;
const GROUP: usize = VECTORS * LANES;

/// Overwrites each side `b` with the solution of L x = b.
pub(super) fn forward_all(rows: &[Vec<f64>], sides: &mut [Vec<f64>]) {
    sides.par_chunks_mut(GROUP).for_each(|sides| {
        let mut group = Aligned::zeros(rows.len() * GROUP);
        for (lane, side) in sides.iter().enumerate() {
            group.iter_mut().skip(lane).step_by(GROUP).zip(side).for_each(|(out, &value)| *out = value);
        }
        forward(rows, 0, group.as_chunks_mut().0);
        for (lane, side) in sides.iter_mut().enumerate() {
            side.iter_mut().zip(group.iter().skip(lane).step_by(GROUP)).for_each(|(out, &value)| *out = value);
        }
    });
}

/// The inverse of L L'.
pub(super) fn inverse(rows: &[Vec<f64>]) -> Matrix {
    let size = rows.len();
    let mut inverse = Matrix::zeros(size, size);
    inverse.as_mut_slice().par_chunks_mut(GROUP * size.max(1)).enumerate().for_each(|(index, columns)| {
        // These columns' entries from the diagonal down depend on the rows from there on alone.
        let first = index * GROUP;
        let mut group = Aligned::zeros((size - first) * GROUP);
        group.iter_mut().step_by(GROUP + 1).take(GROUP).for_each(|entry| *entry = 1.0);
        forward(rows, first, group.as_chunks_mut().0);
        backward(rows, first, group.as_chunks_mut().0);
        for (lane, column) in columns.chunks_exact_mut(size).enumerate() {
            column[first..].iter_mut().zip(group[lane..].iter().step_by(GROUP)).for_each(|(out, &value)| *out = value);
        }
    });
    inverse.fill_upper_triangle_with_lower_triangle();
    inverse
}

/// Solves with the corner of L from row and column `first` on.
fn forward(rows: &[Vec<f64>], first: usize, group: &mut [[f64; GROUP]]) {
    vectorized!(simd => for (j, row) in rows[first..].iter().enumerate() {
        let (solved, rest) = group.split_at_mut(j);
        let mut sums = [f64x8::splat(simd, 0.0); VECTORS];
        for (solved, &entry) in solved.iter().zip(&row[first..]) {
            for (sum, lanes) in sums.iter_mut().zip(solved.as_chunks().0) {
                *sum = load(simd, lanes).mul_add(entry, *sum);
            }
        }
        for (own, sum) in rest[0].as_chunks_mut().0.iter_mut().zip(sums) {
            ((load(simd, own) - sum) / row[first + j]).store_array(own);
        }
    });
}

/// The same with its transpose.
fn backward(rows: &[Vec<f64>], first: usize, group: &mut [[f64; GROUP]]) {
    vectorized!(simd => for (j, row) in rows[first..].iter().enumerate().rev() {
        let solved = group[j].map(|value| value / row[first + j]);
        group[j] = solved;
        for (earlier, &entry) in group[..j].iter_mut().zip(&row[first..]) {
            for (own, lanes) in earlier.as_chunks_mut().0.iter_mut().zip(solved.as_chunks().0) {
                load(simd, lanes).mul_add(-entry, load(simd, own)).store_array(own);
            }
        }
    });
}
