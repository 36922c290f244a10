//! Weighted sums of outer products: the symmetric rank-k update behind every information matrix.

use std::ops::Range;

use fearless_simd::{f64x8, prelude::*};

use super::prefetch::prefetch_slice;
use super::simd::{LANES, load};
use super::{Aligned, Matrix, vectorized};

/// Columns in a strip: the two vectors that a register tile is wide.
const STRIP: usize = 2 * LANES;

/// The lower triangle of the sum of `weight * row * row'`.
///
/// It is stored in strips of columns, each running from the diagonal down, which is the order the
/// kernel visits it in.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Gram {
    width: usize,
    sums: Aligned,
    #[cfg_attr(feature = "serde", serde(skip))]
    weighted: Aligned,
}

/// Rows of `width` numbers, a multiple of [`LANES`], that start `stride` apart.
#[derive(Clone, Copy)]
pub(crate) struct Panel<'a> {
    pub(crate) rows: &'a [f64],
    pub(crate) stride: usize,
    pub(crate) width: usize,
}

impl<'a> Panel<'a> {
    #[inline(always)]
    pub(crate) fn lanes(self, row: usize, first: usize) -> &'a [f64; LANES] {
        &self.rows[row * self.stride + first..][..LANES].as_chunks().0[0]
    }
}

impl Gram {
    /// For rows of `width` numbers, a multiple of [`LANES`].
    pub(crate) fn new(width: usize) -> Self {
        let len = strip_start(width, width.div_ceil(STRIP));
        Self { width, sums: Aligned::zeros(len), weighted: Aligned::default() }
    }

    pub(crate) fn is_consistent(&self, width: usize) -> bool {
        self.width == width && self.sums.len() == strip_start(width, width.div_ceil(STRIP))
    }

    pub(crate) fn add(&mut self, rows: &[f64], weights: &[f64]) {
        self.add_corner(Panel { rows, stride: self.width, width: self.width }, weights, &|_| {});
    }

    /// Adds rows that are 0 beyond the panel's width.
    ///
    /// The arithmetic leaves the way to memory free, so `look_ahead` is called with each row's number in the course of it.
    pub(crate) fn add_corner(&mut self, panel: Panel<'_>, weights: &[f64], look_ahead: &dyn Fn(Range<usize>)) {
        vectorized!(simd => self.add_with(simd, panel, weights, look_ahead));
    }

    #[inline(always)]
    fn add_with<S: Simd>(
        &mut self,
        simd: S,
        Panel { rows, stride, width }: Panel<'_>,
        weights: &[f64],
        look_ahead: &dyn Fn(Range<usize>),
    ) {
        if weights.is_empty() {
            return;
        }
        if self.weighted.len() < weights.len() * STRIP {
            self.weighted = Aligned::zeros(weights.len() * STRIP);
        }
        let weighted = &mut self.weighted.as_chunks_mut::<STRIP>().0[..weights.len()];
        let tiles: usize = (0..width).step_by(STRIP).map(|first| (width - first) / LANES).sum();
        let (mut done, mut fetched) = (0, 0);
        for first in (0..width).step_by(STRIP) {
            let columns = STRIP.min(width - first);
            for ((packed, row), &weight) in weighted.iter_mut().zip(rows.chunks(stride)).zip(weights) {
                for (packed, lanes) in packed.as_chunks_mut().0.iter_mut().zip(row[first..][..columns].as_chunks().0) {
                    (load(simd, lanes) * weight).store_array(packed);
                }
            }
            let strip = self.sums[strip_start(self.width, first / STRIP)..].as_chunks_mut::<STRIP>().0;
            for (top, sums) in (first..width).step_by(LANES).zip(strip.as_chunks_mut::<LANES>().0) {
                done += weights.len();
                if done >= (fetched + 1) * tiles {
                    look_ahead(fetched..done / tiles);
                    fetched = done / tiles;
                }
                prefetch_slice(sums);
                let left = &rows[top..];
                // A tile is as large as the registers allow. On the diagonal, half a strip is enough.
                match (S::f64s::LEN == LANES, top == first) {
                    (true, true) => tile::<S, 8, 1>(simd, left, stride, weighted, 0, sums),
                    (true, false) => tile::<S, 8, 2>(simd, left, stride, weighted, 0, sums),
                    (false, diagonal) => {
                        for half in 0..if diagonal { 1 } else { 2 } {
                            tile::<S, 4, 1>(simd, left, stride, weighted, half, sums);
                            tile::<S, 4, 1>(simd, &left[4..], stride, weighted, half, &mut sums[4..]);
                        }
                    }
                }
            }
        }
    }

    /// For each row of a panel, adds its products with the one entry that the row has at a position beyond the panel.
    pub(crate) fn add_border(&mut self, panel: Panel<'_>, positions: &[u32], weighted: &[f64]) {
        vectorized!(simd => for first in (0..panel.width).step_by(LANES) {
            let (corner, lanes) = (first / STRIP * STRIP, first % STRIP / LANES);
            let strip = self.sums[strip_start(self.width, first / STRIP)..].as_chunks_mut::<STRIP>().0;
            for (row, (&position, &factor)) in positions.iter().zip(weighted).enumerate() {
                let sum = &mut strip[position as usize - corner].as_chunks_mut().0[lanes];
                load(simd, panel.lanes(row, first)).mul_add(factor, load(simd, sum)).store_array(sum);
            }
        });
    }

    /// Where the entry (i, j) is, for i >= j: i strips' widths beyond this.
    #[inline(always)]
    pub(crate) fn column_part(&self, j: usize) -> usize {
        strip_start(self.width, j / STRIP) + j % STRIP - j / STRIP * STRIP * STRIP
    }

    /// For each row, adds the product of two entries. The `earlier` are given by their [`column_part`](Self::column_part).
    pub(crate) fn add_pairs(&mut self, later: (&[u32], &[f64]), earlier: (&[usize], &[f64])) {
        let sums = &mut *self.sums;
        for ((&i, a), (j, b)) in later.0.iter().zip(later.1).zip(earlier.0.iter().zip(earlier.1)) {
            sums[i as usize * STRIP + j] += a * b;
        }
    }

    /// Adds the outer product of a sparse row whose indices are distinct.
    /// The entries must rise.
    pub(crate) fn add_sparse(&mut self, row: &[(usize, f64)], weight: f64) {
        debug_assert!(row.is_sorted_by_key(|entry| entry.0));
        for (done, &(j, a)) in row.iter().enumerate() {
            // Down a column, the entries are a strip's width apart.
            let (top, scaled) = (self.index(j, j), weight * a);
            let column = &mut self.sums[top..];
            row[done..].iter().for_each(|&(i, b)| column[(i - j) * STRIP] += scaled * b);
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        super::axpy(1.0, &other.sums, &mut self.sums);
    }

    #[inline(always)]
    pub(crate) fn get(&self, i: usize, j: usize) -> f64 {
        self.sums[self.index(i, j)]
    }

    #[inline(always)]
    fn index(&self, i: usize, j: usize) -> usize {
        let (row, column) = (i.max(j), i.min(j));
        row * STRIP + self.column_part(column)
    }
}

#[inline(always)]
fn strip_start(width: usize, strip: usize) -> usize {
    STRIP * strip * (width + STRIP / 2 - strip * STRIP / 2)
}

/// Adds `HIGH` by `WIDE` vectors of products, held in registers while the rows go by.
#[inline(always)]
fn tile<S: Simd, const HIGH: usize, const WIDE: usize>(
    simd: S,
    left: &[f64],
    stride: usize,
    right: &[[f64; STRIP]],
    first: usize,
    sums: &mut [[f64; STRIP]],
) {
    let mut tile = [[f64x8::splat(simd, 0.0); WIDE]; HIGH];
    for (row, right) in right.iter().enumerate() {
        let (left, right) = (&left[row * stride..][..HIGH], &right.as_chunks().0[first..][..WIDE]);
        for i in 0..HIGH {
            for j in 0..WIDE {
                tile[i][j] = load(simd, &right[j]).mul_add(left[i], tile[i][j]);
            }
        }
    }
    for (sums, products) in sums[..HIGH].iter_mut().zip(tile) {
        for (sum, product) in sums.as_chunks_mut().0[first..][..WIDE].iter_mut().zip(products) {
            (load(simd, sum) + product).store_array(sum);
        }
    }
}

/// A [`Gram`] that takes one vector at a time, of any length.
pub(crate) struct OuterSum {
    len: usize,
    gram: Gram,
    rows: Aligned,
    weights: Vec<f64>,
}

impl OuterSum {
    const BATCH: usize = 64;

    pub(crate) fn new(len: usize) -> Self {
        let width = super::simd::padded(len);
        Self { len, gram: Gram::new(width), rows: Aligned::zeros(Self::BATCH * width), weights: Vec::new() }
    }

    pub(crate) fn add(&mut self, vector: &[f64], weight: f64) {
        self.rows[self.weights.len() * self.gram.width..][..self.len].copy_from_slice(vector);
        self.weights.push(weight);
        if self.weights.len() == Self::BATCH {
            self.gram.add(&self.rows, &self.weights);
            self.weights.clear();
        }
    }

    pub(crate) fn into_matrix(mut self) -> Matrix {
        self.gram.add(&self.rows, &self.weights);
        Matrix::from_fn(self.len, self.len, |i, j| self.gram.get(i, j))
    }
}

#[cfg(test)]
mod tests {
    use super::super::simd::tests::{levels, numbers};
    use super::*;

    #[test]
    fn equals_the_plain_sum_at_every_size() {
        for level in levels() {
            for (width, count) in (1..=9).flat_map(|vectors| (0..12).map(move |count| (vectors * LANES, count))) {
                let (rows, weights) = (numbers(width * count, 1), numbers(count, 2));
                let mut gram = Gram::new(width);
                fearless_simd::dispatch!(level, simd => gram.add_with(simd, Panel { rows: &rows, stride: width, width }, &weights, &|_| {}));
                for (i, j) in (0..width).flat_map(|i| (0..width).map(move |j| (i, j))) {
                    let plain: f64 = rows.chunks(width).zip(&weights).map(|(row, w)| w * row[i] * row[j]).sum();
                    assert_eq!(gram.get(i, j), plain);
                }
            }
        }
    }
}
