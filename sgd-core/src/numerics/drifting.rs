//! The sum of the outer products of long vectors, each of which differs from the one before in a few entries.
//!
//! The totals of Cox's risk sets are such vectors if the design has many levels. A *stretch* of them is its weighted mean plus
//! deviations, and only the few entries that changed have any. So one long outer product serves for the whole stretch.

use std::collections::BTreeSet;

use super::{Matrix, OuterSum};

/// Shorter vectors are summed one by one, which is as quick.
const LONG: usize = 256;

/// A stretch ends after so many vectors, or before one with more than so many changes.
const STRETCH: usize = 128;
const FEW_ENTRIES: usize = 64;

type Entries = Vec<(usize, f64)>;

pub(crate) struct DriftingSum {
    whole: OuterSum,
    /// The lower triangle of the products that have few entries. It is empty until there is one.
    scattered: Matrix,
    first: Vec<f64>,
    last: Vec<f64>,
    /// For each vector of the stretch, its weight and the entries that changed.
    stretch: Vec<(f64, Entries)>,
}

/// The entries of a vector that differ from another's, if they are few.
fn changes(vector: &[f64], before: impl Iterator<Item = f64>) -> Option<Entries> {
    let changed = vector.iter().copied().enumerate().zip(before).filter(|((_, now), then)| now != then);
    Some(Vec::from_iter(changed.map(|(entry, _)| entry).take(FEW_ENTRIES + 1))).filter(|own| own.len() <= FEW_ENTRIES)
}

impl DriftingSum {
    pub(crate) fn new(len: usize) -> Self {
        let (first, last) = (vec![0.0; len], vec![0.0; len]);
        Self { whole: OuterSum::new(len), scattered: Matrix::default(), first, last, stretch: Vec::new() }
    }

    pub(crate) fn add(&mut self, vector: &[f64], weight: f64) {
        if vector.len() < LONG {
            return self.whole.add(vector, weight);
        }
        if let Some(entries) = changes(vector, std::iter::repeat(0.0)) {
            return self.scatter(&entries, |i, j| weight * entries[i].1 * entries[j].1);
        }
        let continues = (1..STRETCH).contains(&self.stretch.len()) && weight > 0.0 && self.stretch[0].0 > 0.0;
        let changed = changes(vector, self.last.iter().copied()).filter(|_| continues).unwrap_or_else(|| {
            self.end_stretch();
            self.first.copy_from_slice(vector);
            Vec::new()
        });
        self.stretch.push((weight, changed));
        self.last.copy_from_slice(vector);
    }

    /// Adds a symmetric matrix at the rising positions of some entries.
    fn scatter(&mut self, entries: &[(usize, f64)], product: impl Fn(usize, usize) -> f64) {
        if self.scattered.is_empty() && !entries.is_empty() {
            self.scattered = Matrix::zeros(self.last.len(), self.last.len());
        }
        for (j, &(column, _)) in entries.iter().enumerate() {
            (j..entries.len()).for_each(|i| self.scattered[(entries[i].0, column)] += product(i, j));
        }
    }

    fn end_stretch(&mut self) {
        let stretch = std::mem::take(&mut self.stretch);
        let total: f64 = stretch.iter().map(|(weight, _)| weight).sum();
        if total == 0.0 {
            return;
        }
        let moving = BTreeSet::from_iter(stretch.iter().flat_map(|(_, changed)| changed).map(|&(at, _)| at));
        let mut current = Vec::from_iter(moving.into_iter().map(|at| (at, self.first[at])));
        let mut values = Matrix::zeros(current.len(), stretch.len());
        for ((_, changed), mut column) in stretch.iter().zip(values.column_iter_mut()) {
            for &(at, value) in changed {
                let index = current.partition_point(|&(own, _)| own < at);
                current[index].1 = value;
            }
            column.iter_mut().zip(&current).for_each(|(out, &(_, value))| *out = value);
        }
        let mean =
            &values * nalgebra::DVector::from_iterator(stretch.len(), stretch.iter().map(|(weight, _)| weight / total));
        current.iter().zip(&mean).for_each(|(&(at, _), &mean)| self.first[at] = mean);
        self.whole.add(&self.first, total);

        let mut deviations = OuterSum::new(current.len());
        values
            .column_iter()
            .zip(&stretch)
            .for_each(|(own, (weight, _))| deviations.add((own - &mean).as_slice(), *weight));
        let deviations = deviations.into_matrix();
        self.scatter(&current, |i, j| deviations[(i, j)]);
    }

    pub(crate) fn into_matrix(mut self) -> Matrix {
        self.end_stretch();
        let sum = self.whole.into_matrix();
        self.scattered.fill_upper_triangle_with_lower_triangle();
        if self.scattered.is_empty() { sum } else { sum + self.scattered }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_sum() {
        let (mut drifting, mut plain, mut total) = (DriftingSum::new(300), OuterSum::new(300), vec![0.0; 300]);
        for step in 0..700_usize {
            let mut event = vec![0.0; 300];
            (event[0], event[step * 37 % 300]) = ((step as f64).sin(), 1.5);
            // Now and then every entry changes, or a weight is not positive.
            let rescale = if step % 211 == 0 { 0.5 } else { 1.0 };
            total.iter_mut().zip(&event).for_each(|(sum, own)| *sum = rescale * (*sum + own));
            let weight = if step % 173 == 0 { -0.01 } else { 1.0 / (1.0 + step as f64) };
            for (vector, weight) in [(&total, weight), (&event, 0.3)] {
                drifting.add(vector, weight);
                plain.add(vector, weight);
            }
        }
        approx::assert_relative_eq!(drifting.into_matrix(), plain.into_matrix(), epsilon = 1e-11);
    }
}
