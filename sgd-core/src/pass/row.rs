//! One standardised row, dense or sparse.

use fearless_simd::Simd;

use crate::numerics::simd::{axpy_with, dot_with};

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

    /// Copies the entries of these slots into `chosen`. `zeros` is as long as a dense row, and is left as it was.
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
            Self::Dense(values) => values.iter().enumerate().for_each(|(slot, &value)| each(slot, value)),
            Self::Sparse(slots, values) => {
                slots.iter().zip(values).for_each(|(&slot, &value)| each(slot as usize, value))
            }
        }
    }
}
