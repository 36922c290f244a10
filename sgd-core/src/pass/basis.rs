//! Orthonormal coordinates for nearly collinear columns.
//!
//! With `L L'` the mean cross-products, a row `x` becomes `L^-1 x`. Solving for it is as accurate as the row is stored,
//! and every sum after that is well conditioned.

use crate::numerics::{Cholesky, axpy};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Basis {
    slots: Vec<usize>,
    factor: Cholesky,
}

impl Basis {
    pub(crate) fn new(slots: Vec<usize>, factor: Cholesky) -> Self {
        Self { slots, factor }
    }

    /// Whether it fits rows of this many slots, as one from a file might not.
    pub(super) fn is_consistent(&self, slots: usize) -> bool {
        self.slots.iter().all(|&slot| slot < slots) && self.factor.rows().iter().map(Vec::len).eq(1..=self.slots.len())
    }

    /// Applies `change` to the slots of each padded vector.
    fn map(&self, vectors: &mut [f64], width: usize, change: impl Fn(&mut Vec<f64>)) {
        let mut chosen = vec![0.0; self.slots.len()];
        for vector in vectors.chunks_exact_mut(width) {
            chosen.iter_mut().zip(&self.slots).for_each(|(chosen, &slot)| *chosen = vector[slot]);
            change(&mut chosen);
            chosen.iter().zip(&self.slots).for_each(|(&chosen, &slot)| vector[slot] = chosen);
        }
    }

    pub(super) fn enter_rows(&self, rows: &mut [f64], width: usize) {
        self.map(rows, width, |row| self.factor.forward(row));
    }

    pub(super) fn enter_coefficients(&self, theta: &mut [f64], width: usize) {
        self.map(theta, width, |theta| {
            let mut product = vec![0.0; theta.len()];
            self.factor.rows().iter().zip(&*theta).for_each(|(row, &value)| axpy(value, row, &mut product));
            *theta = product;
        });
    }

    pub(super) fn leave_coefficients(&self, theta: &mut [f64], width: usize) {
        self.map(theta, width, |theta| self.factor.backward(theta));
    }
}
