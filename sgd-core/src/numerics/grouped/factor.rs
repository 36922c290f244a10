//! The factor of `L' D L + I`, where `D` is the information of grouped effects and `L L'` their covariance (Bates, Mächler, Bolker
//! and Walker 2015).
//!
//! An eliminated level with the own block `R R'` and the blocks `C` below it keeps `R^-1` and `W = C R^-T` in their places.

use std::sync::Arc;

use super::Pattern;
use super::blocks::{self, Entry, Short, unrolled};
use super::iterate::{Accuracy, Iterated};
use crate::numerics::prefetch::huge_copy;
use crate::numerics::{Cholesky, Matrix, vectorized};

/// The `L` of one set, by rows.
#[derive(Clone, Debug)]
pub(crate) struct Root {
    pub(crate) block: Vec<f64>,
    /// Whether the effects are fixed ones, and so get no `I`. One that has no information is held at 0.
    pub(crate) is_flat: bool,
}

/// How to solve for the levels that are not eliminated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TailMethod {
    Dense,
    /// With so many octets of random probes for the inverse and the determinant.
    Iterations {
        octets: usize,
        seed: u64,
    },
}

pub(super) enum Tail {
    Dense(Cholesky),
    Iterated(Iterated),
}

pub(crate) struct GroupFactor {
    pub(super) pattern: Arc<Pattern>,
    pub(super) values: Vec<f64>,
    pub(super) tail: Tail,
    /// That of the eliminated levels.
    log_determinant: f64,
}

/// The logarithm of a product of many numbers, which takes few logarithms.
#[derive(Clone, Copy)]
pub(super) struct LogProduct {
    logarithm: f64,
    product: f64,
}

impl LogProduct {
    pub(super) const ONE: Self = Self { logarithm: 0.0, product: 1.0 };

    #[inline(always)]
    pub(super) fn multiply(&mut self, factor: f64) {
        self.product *= factor;
        if !(1e-50..1e50).contains(&self.product) {
            *self = Self { logarithm: self.value(), product: 1.0 };
        }
    }

    pub(super) fn value(self) -> f64 {
        self.logarithm + self.product.ln()
    }
}

impl GroupFactor {
    /// `None` unless the matrix is positive definite, as far as that shows without iterations.
    pub(crate) fn new(pattern: &Arc<Pattern>, information: &[f64], roots: &[Root], method: TailMethod) -> Option<Self> {
        let mut values = huge_copy(information);
        pattern.transform(&Vec::from_iter(roots.iter().map(|root| &root.block[..])), &mut values);
        add_identity(pattern, roots, &mut values);
        let mut determinant = LogProduct::ONE;
        for set in pattern.eliminated() {
            eliminate(pattern, set, &mut values, &mut determinant)?;
        }
        let tail = match method {
            TailMethod::Dense => Tail::Dense(Cholesky::new(&dense_tail(pattern, &values))?),
            TailMethod::Iterations { octets, seed } => Tail::Iterated(Iterated::new(pattern, &values, octets, seed)?),
        };
        Some(Self { pattern: Arc::clone(pattern), values, tail, log_determinant: 2.0 * determinant.value() })
    }

    /// The logarithm of the determinant, and its Monte Carlo standard error. `None` if the iterations fail.
    pub(crate) fn log_determinant(&self) -> Option<(f64, f64)> {
        let (of_tail, error) = match &self.tail {
            Tail::Dense(factor) => (factor.log_determinant(), 0.0),
            Tail::Iterated(tail) => tail.log_determinant(&self.pattern, &self.values)?,
        };
        Some((self.log_determinant + of_tail, error))
    }

    /// Overwrites each lane of a side with its solution. `None` if the iterations fail.
    pub(crate) fn solve<T: Entry>(&self, side: &mut [T], accuracy: Accuracy) -> Option<()> {
        vectorized!(_ => self.forward(side));
        let own = &mut side[self.pattern.tail()];
        match &self.tail {
            Tail::Dense(factor) => {
                let solve = |lane: usize| {
                    let mut side = Vec::from_iter(own.iter().map(|own| own.lane(lane)));
                    factor.solve(&mut side);
                    side
                };
                let solutions = Vec::from_iter((0..T::LANES).map(solve));
                own.iter_mut().enumerate().for_each(|(row, own)| *own = T::from_lanes(|lane| solutions[lane][row]));
            }
            Tail::Iterated(tail) => tail.solve(&self.pattern, &self.values, own, accuracy)?,
        }
        vectorized!(_ => self.backward(side));
        Some(())
    }

    #[inline(always)]
    fn forward<T: Entry>(&self, x: &mut [T]) {
        let scratch = &mut Short::default();
        for set in self.pattern.eliminated() {
            let size = self.pattern.sets()[set].effects;
            unrolled!(size => for (level, (rows, span)) in self.pattern.panels(set).enumerate() {
                self.pattern.look_ahead(set, level, x, 0);
                let (root, below) = self.values[span].split_at(size * size);
                blocks::multiply(root, &mut x[rows[0] as usize..][..size], scratch);
                for (&row, entries) in rows[size..].iter().zip(below.chunks_exact(size)) {
                    let products = scratch.iter().zip(entries);
                    x[row as usize] = products.fold(x[row as usize], |sum, (&own, &entry)| sum + own * -entry);
                }
            });
        }
    }

    #[inline(always)]
    fn backward<T: Entry>(&self, x: &mut [T]) {
        let scratch = &mut Short::default();
        for set in self.pattern.eliminated().rev() {
            let size = self.pattern.sets()[set].effects;
            unrolled!(size => for (level, (rows, span)) in self.pattern.panels(set).enumerate() {
                self.pattern.look_ahead(set, level, x, 0);
                let ((root, below), own) = (self.values[span].split_at(size * size), rows[0] as usize);
                for effect in 0..size {
                    let products = rows[size..].iter().zip(below.chunks_exact(size));
                    x[own + effect] =
                        products.fold(x[own + effect], |sum, (&row, entries)| sum + x[row as usize] * -entries[effect]);
                }
                blocks::multiply_transposed(root, &mut x[own..][..size], scratch);
            });
        }
    }
}

fn add_identity(pattern: &Pattern, roots: &[Root], values: &mut [f64]) {
    for (index, (set, root)) in pattern.sets().iter().zip(roots).enumerate() {
        for (_, span) in pattern.panels(index) {
            for entry in values[span].iter_mut().step_by(set.effects + 1).take(set.effects) {
                *entry += f64::from(!root.is_flat || *entry == 0.0);
            }
        }
    }
}

/// Eliminates the levels of one set from those of the later sets that are eliminated too.
fn eliminate(pattern: &Pattern, set: usize, values: &mut [f64], determinant: &mut LogProduct) -> Option<()> {
    let (size, scratch, tail) = (pattern.sets()[set].effects, &mut Short::default(), pattern.tail().start as u32);
    unrolled!(size => for (rows, span) in pattern.panels(set) {
        let (earlier, later) = values.split_at_mut(span.end);
        let ((root, below), rows) = (earlier[span.start..].split_at_mut(size * size), &rows[size..]);
        determinant.multiply(blocks::invert_root(root, size)?);
        below.chunks_exact_mut(size).for_each(|row| blocks::multiply(root, row, scratch));
        for (other, at) in pattern.levels_among(rows).take_while(|(_, at)| rows[at.start] < tail) {
            let level = (rows[at.start] as usize - pattern.sets()[other].first) / at.len();
            for (&row, left) in rows.iter().zip(below.chunks_exact(size)).skip(at.start) {
                let entries = &mut later[pattern.position(other, level, row) - span.end..];
                for (entry, right) in entries.iter_mut().zip(below[at.start * size..at.end * size].chunks_exact(size)) {
                    *entry -= blocks::dot(left, right);
                }
            }
        }
    });
    Some(())
}

/// The part of an eliminated level's panel that is in the tail: its rows and its `W`.
#[inline(always)]
pub(super) fn in_tail<'a>(rows: &'a [u32], panel: &'a [f64], size: usize, tail: usize) -> (&'a [u32], &'a [f64]) {
    let first = rows.iter().take_while(|&&row| (row as usize) < tail).count();
    (&rows[first..], &panel[first * size..])
}

/// The Schur complement of the tail.
fn dense_tail(pattern: &Pattern, values: &[f64]) -> Matrix {
    let tail = pattern.tail();
    let mut matrix = Matrix::zeros(tail.len(), tail.len());
    for set in pattern.remaining() {
        let size = pattern.sets()[set].effects;
        for (rows, span) in pattern.panels(set) {
            for (&row, entries) in rows.iter().zip(values[span].chunks_exact(size)) {
                for (&column, &entry) in rows.iter().zip(entries) {
                    matrix[(row as usize - tail.start, column as usize - tail.start)] = entry;
                }
            }
        }
    }
    for set in pattern.eliminated().filter(|_| !tail.is_empty()) {
        let size = pattern.sets()[set].effects;
        unrolled!(size => for (rows, span) in pattern.panels(set) {
            let (rows, below) = in_tail(rows, &values[span], size, tail.start);
            for (at, (&column, right)) in rows.iter().zip(below.chunks_exact(size)).enumerate() {
                let sums = &mut matrix.as_mut_slice()[(column as usize - tail.start) * tail.len()..][..tail.len()];
                for (&row, left) in rows.iter().zip(below.chunks_exact(size)).skip(at) {
                    sums[row as usize - tail.start] -= blocks::dot(left, right);
                }
            }
        });
    }
    matrix.fill_upper_triangle_with_lower_triangle();
    matrix
}
