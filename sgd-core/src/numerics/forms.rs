//! The quadratic forms `x' A x` of many rows: their leverages, at the speed of a matrix product.

use fearless_simd::{f64x8, prelude::*};

use super::simd::{LANES, load};
use super::vectorized;

/// The rows that share each load of the matrix.
const ROWS: usize = 8;

/// Sets `out` to the forms of padded rows. `upper` is the matrix by rows, doubled above its diagonal and 0 below.
pub(crate) fn quadratic_forms(upper: &[f64], rows: &[f64], out: &mut [f64]) {
    let width = upper.len().isqrt();
    let whole = out.len() / ROWS * ROWS;
    vectorized!(simd => {
        for (rows, out) in rows.chunks_exact(ROWS * width).zip(out.as_chunks_mut::<ROWS>().0) {
            forms::<_, ROWS>(simd, upper, width, rows, out);
        }
        for (row, out) in rows[whole * width..].chunks_exact(width).zip(out[whole..].as_chunks_mut::<1>().0) {
            forms::<_, 1>(simd, upper, width, row, out);
        }
    });
}

#[inline(always)]
fn forms<S: Simd, const COUNT: usize>(simd: S, upper: &[f64], width: usize, rows: &[f64], out: &mut [f64]) {
    let rows: [&[f64]; COUNT] = std::array::from_fn(|row| &rows[row * width..][..width]);
    let mut totals = [f64x8::splat(simd, 0.0); COUNT];
    for strip in 0..width / LANES {
        let mut sums = [f64x8::splat(simd, 0.0); COUNT];
        for (i, line) in upper.chunks_exact(width).take((strip + 1) * LANES).enumerate() {
            let entries = load(simd, &line.as_chunks().0[strip]);
            for row in 0..COUNT {
                sums[row] = entries.mul_add(rows[row][i], sums[row]);
            }
        }
        for row in 0..COUNT {
            totals[row] = sums[row].mul_add(load(simd, &rows[row].as_chunks().0[strip]), totals[row]);
        }
    }
    for row in 0..COUNT {
        out[row] = totals[row].reduce_sum();
    }
}

#[cfg(test)]
mod tests {
    use super::super::simd::tests::numbers;
    use super::*;

    #[test]
    fn equals_the_plain_sum() {
        for (width, count) in [(8, 1), (8, 16), (24, 19)] {
            let (mut upper, rows, mut out) = (numbers(width * width, 1), numbers(width * count, 2), vec![0.0; count]);
            (0..width * width).filter(|at| at % width < at / width).for_each(|at| upper[at] = 0.0);
            quadratic_forms(&upper, &rows, &mut out);
            let plain =
                |x: &[f64]| upper.iter().enumerate().map(|(at, entry)| entry * x[at / width] * x[at % width]).sum();
            assert_eq!(out, rows.chunks(width).map(plain).collect::<Vec<f64>>());
        }
    }
}
