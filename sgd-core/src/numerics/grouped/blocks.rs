//! Arithmetic on small square blocks, which are stored by rows.

use std::ops::{Add, Mul};

use crate::numerics::Octet;

/// What a block multiplies: a number, or several side by side in lanes.
pub(crate) trait Entry:
    Copy + Default + Send + Sync + Add<Output = Self> + Mul<Output = Self> + Mul<f64, Output = Self>
{
    const LANES: usize;

    fn from_lanes(lane: impl Fn(usize) -> f64) -> Self;

    fn lane(self, lane: usize) -> f64;
}

impl Entry for f64 {
    const LANES: usize = 1;

    fn from_lanes(lane: impl Fn(usize) -> f64) -> Self {
        lane(0)
    }

    fn lane(self, _: usize) -> f64 {
        self
    }
}

impl Entry for Octet {
    const LANES: usize = Self::LEN;

    fn from_lanes(lane: impl Fn(usize) -> f64) -> Self {
        Self::from_fn(lane)
    }

    fn lane(self, lane: usize) -> f64 {
        self[lane]
    }
}

/// Evaluates an expression with `$size` as a constant if it is 1 or 2, which unrolls the loops over a level's effects.
macro_rules! unrolled {
    ($size:ident => $body:expr) => {
        match $size {
            1 => {
                let $size = 1_usize;
                $body
            }
            2 => {
                let $size = 2_usize;
                $body
            }
            _ => $body,
        }
    };
}
pub(crate) use unrolled;

/// A vector with an entry for each effect of a level, which keeps its place on the stack.
pub(super) type Short<T> = [T; super::MAX_EFFECTS];

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// Overwrites `x` with `block * x`.
#[inline(always)]
pub(super) fn multiply<T: Entry>(block: &[f64], x: &mut [T], scratch: &mut Short<T>) {
    apply(|i, j| block[i * x.len() + j], x.len(), x, scratch);
    x.iter_mut().zip(scratch).for_each(|(x, product)| *x = *product);
}

/// Overwrites `x` with `block' * x`.
#[inline(always)]
pub(super) fn multiply_transposed<T: Entry>(block: &[f64], x: &mut [T], scratch: &mut Short<T>) {
    apply(|i, j| block[j * x.len() + i], x.len(), x, scratch);
    x.iter_mut().zip(scratch).for_each(|(x, product)| *x = *product);
}

#[inline(always)]
fn apply<T: Entry>(entry: impl Fn(usize, usize) -> f64, size: usize, x: &[T], product: &mut Short<T>) {
    for (i, product) in product[..size].iter_mut().enumerate() {
        *product = (1..size).fold(x[0] * entry(i, 0), |sum, j| sum + x[j] * entry(i, j));
    }
}

/// Overwrites a symmetric block `R R'` with the inverse of its lower triangular `R`, and returns the determinant of `R`. It is
/// `None` unless the block is positive definite.
#[inline(always)]
pub(super) fn invert_root(block: &mut [f64], size: usize) -> Option<f64> {
    let mut determinant = 1.0;
    for i in 0..size {
        let (earlier, own) = block[..(i + 1) * size].split_at_mut(i * size);
        // The earlier rows are inverted already. So this row of R is a product, and so is its row of the inverse.
        for j in (0..i).rev() {
            own[j] = dot(&earlier[j * size..][..=j], own);
        }
        let pivot = Some(own[i] - dot(&own[..i], own)).filter(|&pivot| pivot > 0.0)?.sqrt();
        for j in 0..i {
            own[j] = -(j..i).fold(0.0, |sum, k| sum + own[k] * earlier[k * size + j]) / pivot;
        }
        own[i] = pivot.recip();
        own[i + 1..].fill(0.0);
        determinant *= pivot;
    }
    Some(determinant)
}

/// Writes `root' * root` to `out`.
#[inline(always)]
pub(super) fn square(root: &[f64], size: usize, out: &mut [f64]) {
    for (i, row) in out[..size * size].chunks_exact_mut(size).enumerate() {
        for (j, entry) in row.iter_mut().enumerate() {
            *entry = (0..size).fold(0.0, |sum, k| sum + root[k * size + i] * root[k * size + j]);
        }
    }
}
