//! One standardised row, dense or sparse.

use fearless_simd::{f64x8, prelude::*};

use crate::numerics::simd::{LANES, axpy_with, dot_with, load};

/// One standardised row. The intercept is one of its entries.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Row<'a> {
    Dense(&'a [f64]),
    Sparse(&'a [u32], &'a [f64]),
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub(crate) fn dot<S: Simd>(self, simd: S, theta: &[f64]) -> f64 {
        match self {
            Self::Dense(values) => dot_with(simd, values, theta),
            Self::Sparse(slots, values) => {
                let mut sums = [0.0; 4];
                let ((slots, last_slots), (values, last_values)) = (slots.as_chunks::<4>(), values.as_chunks::<4>());
                for (slots, values) in slots.iter().zip(values) {
                    for lane in 0..4 {
                        sums[lane] += values[lane] * theta[slots[lane] as usize];
                    }
                }
                let rest = last_slots.iter().zip(last_values).map(|(&slot, value)| value * theta[slot as usize]);
                rest.sum::<f64>() + (sums[0] + sums[1]) + (sums[2] + sums[3])
            }
        }
    }

    /// `target += factor * self`.
    #[inline(always)]
    pub(crate) fn add_to<S: Simd>(self, simd: S, factor: f64, target: &mut [f64]) {
        match self {
            Self::Dense(values) => axpy_with(simd, factor, values, target),
            Self::Sparse(slots, values) => {
                for (&slot, value) in slots.iter().zip(values) {
                    target[slot as usize] += factor * value;
                }
            }
        }
    }

    /// `target += factor * self^2`, entry by entry.
    #[inline(always)]
    pub(crate) fn add_squares_to(self, factor: f64, target: &mut [f64]) {
        match self {
            Self::Dense(values) => {
                target.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value * value)
            }
            Self::Sparse(..) => self.for_each(|slot, value| target[slot] += factor * value * value),
        }
    }

    /// Writes the product of a matrix and the row to `out`. The matrix has a padded column as long for each slot.
    #[inline(always)]
    pub(crate) fn map_into<S: Simd>(self, simd: S, matrix: &[f64], out: &mut [f64]) {
        let (matrix, out) = (matrix.as_chunks::<LANES>().0, out.as_chunks_mut::<LANES>().0);
        let strips = out.len();
        for (strip, out) in out.iter_mut().enumerate() {
            let mut sum = f64x8::splat(simd, 0.0);
            self.for_each(
                #[inline(always)]
                |slot, value| sum = load(simd, &matrix[slot * strips + strip]).mul_add(value, sum),
            );
            sum.store_array(out);
        }
    }

    /// Copies the entries of these slots into `chosen`. `zeros` is as long as a dense row, and is left as it was.
    #[inline(always)]
    pub(crate) fn gather(self, slots: &[usize], zeros: &mut [f64], chosen: &mut [f64]) {
        if let Self::Dense(values) = self {
            return chosen.iter_mut().zip(slots).for_each(|(out, &slot)| *out = values[slot]);
        }
        self.for_each(|slot, value| zeros[slot] = value);
        chosen.iter_mut().zip(slots).for_each(|(out, &slot)| *out = zeros[slot]);
        self.for_each(|slot, _| zeros[slot] = 0.0);
    }

    #[inline(always)]
    pub(crate) fn values(self) -> &'a [f64] {
        let (Self::Dense(values) | Self::Sparse(_, values)) = self;
        values
    }

    #[inline(always)]
    pub(crate) fn for_each(self, mut each: impl FnMut(usize, f64)) {
        match self {
            Self::Dense(values) => {
                for (slot, &value) in values.iter().enumerate() {
                    each(slot, value);
                }
            }
            Self::Sparse(slots, values) => {
                for (&slot, &value) in slots.iter().zip(values) {
                    each(slot as usize, value);
                }
            }
        }
    }
}
