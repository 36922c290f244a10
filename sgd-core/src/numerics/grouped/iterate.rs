//! A tail that is too large to factor.
//!
//! Its Schur complement `S` is never formed. With `R R'` the levels' own blocks of `S`, conjugate gradients run on
//! `A = R^-1 S R^-T`, whose own blocks are identities. For random signs `z`, the mean of `(A^-1 z - z) z'` is `A^-1 - I` (Hutchinson
//! 1990), and the same iterations give `z' log(A) z` by Lanczos quadrature (Ubaru, Chen and Saad 2017). Only what `A` has beside the
//! identity is left to chance.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::Pattern;
use super::blocks::{self, Entry, Short, unrolled};
use super::factor::{LogProduct, in_tail};
use crate::numerics::prefetch::{huge_copy, huge_filled};
use crate::numerics::random::hash;
use crate::numerics::{Matrix, Octet, vectorized};

/// A probe's residual is at most this share of the one after the first step, which is far below the probes' noise.
const PROBED: f64 = 1e-3;

/// A residual of this share of its side is rounding.
const ROUNDING: f64 = 1e-14;

/// A system that needs more iterations is singular to working precision.
const MAX_ITERATIONS: usize = 5000;

/// The quadrature for a logarithm has converged long before it has so many nodes.
const MAX_NODES: usize = 200;

/// A product is summed in so many parts, whatever the number of threads.
const PARTS: usize = 2;

/// How small the iterations make a residual.
#[derive(Clone, Copy)]
pub(crate) enum Accuracy {
    /// A share of the side.
    Relative(f64),
    /// A length, which is about that of the solution's error in the matrix's own norm.
    Absolute(f64),
}

pub(super) struct Iterated {
    /// The `R^-1` of each level, by set.
    pub(super) roots: Vec<Vec<f64>>,
    /// That of `R R'`.
    log_determinant: f64,
    octets: usize,
    seed: u64,
    probes: OnceLock<Option<Vec<Probes>>>,
}

/// Eight probes.
pub(super) struct Probes {
    /// For each row of the tail, `R^-T z` and `R^-T (A^-1 z - z)`.
    pub(super) rows: Vec<[Octet; 2]>,
    /// Each one's `z' (log(A) - A + I) z`. Its mean is the log-determinant of `A`, since the trace of `A - I` is 0.
    logarithms: [f64; Octet::LEN],
}

/// The step lengths of one iteration, and the shares of the old direction in the next.
struct Step<T> {
    length: T,
    share: T,
}

#[inline(always)]
fn inner<T: Entry>(a: &[T], b: &[T]) -> T {
    let mut sum = T::default();
    for (&a, &b) in a.iter().zip(b) {
        sum = sum + a * b;
    }
    sum
}

impl Iterated {
    /// From a matrix whose first sets have been eliminated.
    pub(super) fn new(pattern: &Pattern, values: &[f64], octets: usize, seed: u64) -> Option<Self> {
        let (sets, mut roots) = (pattern.sets(), vec![Vec::new(); pattern.sets().len()]);
        for set in pattern.remaining() {
            let own = pattern.panels(set).flat_map(|(_, span)| &values[span][..sets[set].effects.pow(2)]);
            roots[set] = own.copied().collect();
        }
        for set in pattern.eliminated() {
            let size = sets[set].effects;
            unrolled!(size => for (rows, span) in pattern.panels(set) {
                let (rows, below) = in_tail(rows, &values[span], size, pattern.tail().start);
                for (other, at) in pattern.levels_among(rows) {
                    let block = &mut roots[other][(rows[at.start] as usize - sets[other].first) * at.len()..];
                    let own = below[at.start * size..at.end * size].chunks_exact(size);
                    for (row, left) in own.clone().enumerate() {
                        let entries = block[row * at.len()..].iter_mut().zip(own.clone());
                        entries.for_each(|(entry, right)| *entry -= blocks::dot(left, right));
                    }
                }
            });
        }
        let mut determinant = LogProduct::ONE;
        for (blocks, set) in roots.iter_mut().zip(sets) {
            for block in blocks.chunks_exact_mut(set.effects.pow(2)) {
                determinant.multiply(blocks::invert_root(block, set.effects)?);
            }
        }
        Some(Self { roots, log_determinant: 2.0 * determinant.value(), octets, seed, probes: OnceLock::new() })
    }

    /// Multiplies by `R^-1`, or by its transpose.
    fn whiten<T: Entry>(&self, pattern: &Pattern, x: &mut [T], is_transposed: bool) {
        let scratch = &mut Short::default();
        for index in pattern.remaining() {
            let (set, size) = (&pattern.sets()[index], pattern.sets()[index].effects);
            let own = &mut x[set.first - pattern.tail().start..];
            vectorized!(_ => unrolled!(size => {
                for (own, root) in own.chunks_exact_mut(size).zip(self.roots[index].chunks_exact(size * size)) {
                    match is_transposed {
                        true => blocks::multiply_transposed(root, own, scratch),
                        false => blocks::multiply(root, own, scratch),
                    }
                }
            }));
        }
    }

    /// Writes `A x` to `product`. The parts are space for sums.
    fn multiply<T: Entry>(
        &self,
        (pattern, values): (&Pattern, &[f64]),
        x: &[T],
        product: &mut [T],
        parts: &mut [Vec<T>; PARTS],
    ) {
        product.copy_from_slice(x);
        self.whiten(pattern, product, true);
        parts.par_iter_mut().enumerate().for_each(|(part, sums)| {
            sums.fill(T::default());
            subtract_eliminated(pattern, values, part, product, sums);
            if part == 0 {
                vectorized!(_ => pattern.add_product(pattern.remaining(), values, product, sums));
            }
        });
        vectorized!(_ => for (row, total) in product.iter_mut().enumerate() {
            *total = parts.iter().fold(T::default(), |sum, part| sum + part[row]);
        });
        self.whiten(pattern, product, false);
    }

    /// Solves `A x = side`, until each lane's squared residual is below what `enough` makes of those before and after the first
    /// step. `None` if `A` is not positive definite.
    fn iterate<T: Entry>(
        &self,
        matrix: (&Pattern, &[f64]),
        side: &[T],
        enough: impl Fn(T, T) -> T,
    ) -> Option<(Vec<T>, Vec<Step<T>>)> {
        let zeros = || huge_filled(T::default(), side.len());
        let (mut x, mut residual, mut direction) = (zeros(), huge_copy(side), huge_copy(side));
        let (mut product, mut parts) = (zeros(), std::array::from_fn(|_| zeros()));
        let (mut square, mut goal, mut steps) = (inner(side, side), T::default(), Vec::new());
        while steps.len() < MAX_ITERATIONS {
            let is_open = |lane: usize| square.lane(lane) > goal.lane(lane);
            if !(0..T::LANES).any(is_open) {
                return (0..T::LANES).all(|lane| square.lane(lane).is_finite()).then_some((x, steps));
            }
            self.multiply(matrix, &direction, &mut product, &mut parts);
            let curvature = vectorized!(_ => inner(&direction, &product));
            (0..T::LANES).all(|lane| !is_open(lane) || curvature.lane(lane) > 0.0).then_some(())?;
            let ratio =
                |a: T, b: T| T::from_lanes(|lane| if is_open(lane) { a.lane(lane) / b.lane(lane) } else { 0.0 });
            let (length, mut next) = (ratio(square, curvature), T::default());
            vectorized!(_ => for row in 0..side.len() {
                x[row] = x[row] + direction[row] * length;
                residual[row] = residual[row] + product[row] * (length * -1.0);
                next = next + residual[row] * residual[row];
            });
            let share = ratio(next, square);
            vectorized!(_ => for (own, &residual) in direction.iter_mut().zip(&residual) {
                *own = residual + *own * share;
            });
            if steps.is_empty() {
                goal = enough(square, next) + square * ROUNDING.powi(2);
            }
            square = next;
            steps.push(Step { length, share });
        }
        None
    }

    pub(super) fn solve<T: Entry>(
        &self,
        pattern: &Pattern,
        values: &[f64],
        side: &mut [T],
        accuracy: Accuracy,
    ) -> Option<()> {
        let enough = |before: T, _| match accuracy {
            Accuracy::Relative(share) => before * share.powi(2),
            Accuracy::Absolute(length) => T::from_lanes(|_| length.powi(2)),
        };
        self.whiten(pattern, side, false);
        side.copy_from_slice(&self.iterate((pattern, values), side, enough)?.0);
        self.whiten(pattern, side, true);
        Some(())
    }

    /// The probes are solved for when they are first needed.
    pub(super) fn probes(&self, pattern: &Pattern, values: &[f64]) -> Option<&[Probes]> {
        let all = || (0..self.octets).map(|octet| self.probe(pattern, values, octet)).collect();
        self.probes.get_or_init(all).as_deref()
    }

    fn probe(&self, pattern: &Pattern, values: &[f64], octet: usize) -> Option<Probes> {
        let (seed, size) = (hash(self.seed, octet as u64), pattern.tail().len());
        let signs = |bits: u64| Octet::from_fn(|lane| if bits >> lane & 1 == 0 { 1.0 } else { -1.0 });
        let mut probes = Vec::from_iter((0..size as u64).map(|row| signs(hash(seed, row))));
        let (mut moves, steps) = self.iterate((pattern, values), &probes, |_, after| after * PROBED.powi(2))?;
        moves.iter_mut().zip(&probes).for_each(|(solution, &probe)| *solution += -probe);
        self.whiten(pattern, &mut probes, true);
        self.whiten(pattern, &mut moves, true);
        let logarithms = std::array::from_fn(|lane| size as f64 * quadrature(&steps, lane));
        let mut rows = huge_filled([Octet::ZERO; 2], size);
        rows.iter_mut().zip(probes.into_iter().zip(moves)).for_each(|(row, both)| *row = both.into());
        Some(Probes { rows, logarithms })
    }

    /// With its Monte Carlo standard error.
    pub(super) fn log_determinant(&self, pattern: &Pattern, values: &[f64]) -> Option<(f64, f64)> {
        let draws = Vec::from_iter(self.probes(pattern, values)?.iter().flat_map(|probes| probes.logarithms));
        let (count, mean) = (draws.len() as f64, draws.iter().sum::<f64>() / draws.len() as f64);
        let variance = draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / (count - 1.0);
        mean.is_finite().then(|| (self.log_determinant + mean, (variance / count).sqrt()))
    }
}

/// Subtracts `W W' x` for one part of the eliminated levels.
fn subtract_eliminated<T: Entry>(pattern: &Pattern, values: &[f64], part: usize, x: &[T], sums: &mut [T]) {
    let tail = pattern.tail().start;
    for set in pattern.eliminated() {
        let size = pattern.sets()[set].effects;
        vectorized!(_ => unrolled!(size => for level in pattern.part_of_levels(set, part, PARTS) {
            pattern.look_ahead(set, level, x, tail);
            pattern.look_ahead(set, level, sums, tail);
            let (rows, span) = pattern.panel(set, level);
            let (rows, below) = in_tail(rows, &values[span], size, tail);
            for effect in 0..size {
                let entries = rows.iter().zip(below.chunks_exact(size));
                let mut product = T::default();
                for (&row, entries) in entries.clone() {
                    product = product + x[row as usize - tail] * -entries[effect];
                }
                for (&row, entries) in entries {
                    let sum = &mut sums[row as usize - tail];
                    *sum = *sum + product * entries[effect];
                }
            }
        }));
    }
}

/// `z' (log(A) - A + I) z / z'z` for one lane, from the tridiagonal matrix that its steps imply.
fn quadrature(steps: &[Step<Octet>], lane: usize) -> f64 {
    let size = steps.iter().take_while(|step| step.length[lane] > 0.0).count().min(MAX_NODES);
    let mut tridiagonal = Matrix::zeros(size, size);
    for (j, Step { length, share }) in steps[..size].iter().enumerate() {
        tridiagonal[(j, j)] += length[lane].recip();
        if j + 1 < size {
            tridiagonal[(j + 1, j + 1)] = share[lane] / length[lane];
            tridiagonal[(j + 1, j)] = share[lane].sqrt() / length[lane];
        }
    }
    tridiagonal.fill_upper_triangle_with_lower_triangle();
    let eigen = tridiagonal.symmetric_eigen();
    let at_node = |(node, vector): (&f64, &f64)| vector * vector * (node.ln() - node + 1.0);
    eigen.eigenvalues.iter().zip(&eigen.eigenvectors.row(0)).map(at_node).sum()
}
