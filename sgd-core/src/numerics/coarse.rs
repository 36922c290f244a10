//! A coarse correction for conjugate gradients (Nicolaides 1987).
//!
//! Leaving out one level for each dependence among factors turns each null vector into a direction with very little curvature.
//! Every such direction costs iterations, and exporters and importers by year have hundreds beside their pairs. With the
//! directions as the columns of `W`, adding `W (W' S W)^-1 W'` to a preconditioner of `S` takes that cost away.

use std::sync::{Arc, Mutex, PoisonError};

use super::levels::{Lanes, add};
use super::simd::LANES;
use super::{Matrix, Pivoted};

/// The most directions, since they have a dense matrix.
pub(crate) const MAX_WEAK_DIRECTIONS: usize = 1024;

/// This share of the curvature that the diagonal gives a direction is added to it, so that rounding is never inverted.
const RIDGE: f64 = 1e-11;

/// A correction serves another matrix whose diagonal entries are all within this factor. Making one costs more than a solve.
const SIMILAR: f64 = 2.0;

/// An entry of `W`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct WeakEntry {
    pub(crate) level: usize,
    pub(crate) direction: usize,
    pub(crate) value: f64,
}

pub(super) struct Coarse {
    entries: Vec<WeakEntry>,
    inverse: Matrix,
    /// The diagonal of the matrix that it was made for.
    diagonal: Vec<f64>,
}

type Product<'a> = &'a dyn Fn(&[Lanes<LANES>]) -> Vec<Lanes<LANES>>;

/// The last correction that was made, for the matrices of later Newton steps.
#[derive(Default)]
pub(crate) struct LatestCoarse(Mutex<Option<Arc<Coarse>>>);

impl LatestCoarse {
    /// A correction for the matrix that has this diagonal and this `product`.
    pub(super) fn get_or_make(&self, entries: Vec<WeakEntry>, diagonal: &[f64], product: Product<'_>) -> Arc<Coarse> {
        let latest = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_similar = |(own, other): (&f64, &f64)| (own / SIMILAR..=own * SIMILAR).contains(other);
        let known =
            latest().clone().filter(|own| own.entries == entries && own.diagonal.iter().zip(diagonal).all(is_similar));
        known.unwrap_or_else(|| {
            let made = Arc::new(Coarse::new(entries, diagonal, product));
            Arc::clone(latest().insert(made))
        })
    }
}

impl Coarse {
    fn new(entries: Vec<WeakEntry>, diagonal: &[f64], product: Product<'_>) -> Self {
        let count = entries.iter().map(|entry| entry.direction + 1).max().unwrap_or(0);
        let mut matrix = Matrix::zeros(count, count);
        for strip in 0..count.div_ceil(LANES) {
            let mut directions = vec![[0.0; LANES]; diagonal.len()];
            for entry in entries.iter().filter(|entry| entry.direction / LANES == strip) {
                directions[entry.level][entry.direction % LANES] = entry.value;
            }
            for (row, sums) in restrict(&entries, count, &product(&directions)).into_iter().enumerate() {
                (strip * LANES..count).zip(sums).for_each(|(column, sum)| matrix[(row, column)] = sum);
            }
        }
        for &WeakEntry { level, direction, value } in &entries {
            matrix[(direction, direction)] += RIDGE * diagonal[level] * value * value;
        }
        Self { entries, inverse: Pivoted::new(&matrix).inverse(), diagonal: diagonal.to_vec() }
    }

    /// Adds the correction for a residual.
    pub(super) fn correct<const N: usize>(&self, residual: &[Lanes<N>], preconditioned: &mut [Lanes<N>]) {
        let sides = restrict(&self.entries, self.inverse.nrows(), residual);
        let mut solved = vec![[0.0; N]; sides.len()];
        for (own, column) in solved.iter_mut().zip(self.inverse.column_iter()) {
            column.iter().zip(&sides).for_each(|(&entry, side)| add(own, [entry; N], side));
        }
        for &WeakEntry { level, direction, value } in &self.entries {
            add(&mut preconditioned[level], [value; N], &solved[direction]);
        }
    }
}

/// `W' vector`.
fn restrict<const N: usize>(entries: &[WeakEntry], count: usize, vector: &[Lanes<N>]) -> Vec<Lanes<N>> {
    let mut sums = vec![[0.0; N]; count];
    entries.iter().for_each(|entry| add(&mut sums[entry.direction], [entry.value; N], &vector[entry.level]));
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_system_whose_solution_is_among_the_directions_is_solved() {
        let diagonal = Vec::from_iter((1..=40).map(f64::from));
        let product = |vector: &[Lanes<LANES>]| -> Vec<Lanes<LANES>> {
            vector.iter().zip(&diagonal).map(|(own, by)| own.map(|value| value * by)).collect()
        };
        let entries = (0..40).map(|level| WeakEntry { level, direction: level / 4, value: 2.0 }).collect();
        let solution = Vec::from_iter((0..40).map(|level| [f64::from(level / 4); LANES]));
        let mut found = vec![[0.0; LANES]; 40];
        Coarse::new(entries, &diagonal, &product).correct(&product(&solution), &mut found);
        approx::assert_abs_diff_eq!(found.as_flattened(), solution.as_flattened(), epsilon = 1e-8);
    }
}
