//! A tail that is too large to factor.
//!
//! Its Schur complement `S` is never formed. With `R R'` the levels' own blocks of `S`, conjugate gradients run on
//! `A = R^-1 S R^-T`, whose own blocks are identities. For random signs `z`, the mean of `(A^-1 z - z) z'` is `A^-1 - I` (Hutchinson
//! 1990), and the same iterations give `z' log(A) z` by Lanczos quadrature (Ubaru, Chen and Saad 2017). Only what `A` has beside the
//! identity is left to chance.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::Pattern;
use super::blocks::{self, Short, unrolled};
use super::factor::{LogProduct, in_tail};
use crate::numerics::random::hash;
use crate::numerics::{Matrix, Octet, vectorized};

/// A solution's residual is at most this share of its side, so that a gradient can be differenced.
const SOLVED: f64 = 1e-8;

/// A probe's residual is at most this share of the one after the first step, which is far below the probes' noise.
const PROBED: f64 = 1e-5;

/// A system that needs more iterations is singular to working precision.
const MAX_ITERATIONS: usize = 5000;

/// The quadrature for a logarithm has converged long before it has so many nodes.
const MAX_NODES: usize = 200;

/// A product is summed in so many parts, whatever the number of threads.
const PARTS: usize = 2;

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
struct Step {
    length: Octet,
    share: Octet,
}

#[inline(always)]
fn inner(a: &[Octet], b: &[Octet]) -> Octet {
    a.iter().zip(b).fold(Octet::ZERO, |sum, (&a, &b)| sum + a * b)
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
    fn whiten(&self, pattern: &Pattern, x: &mut [Octet], is_transposed: bool) {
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

    /// `A x`. The parts are space for sums.
    fn product(&self, pattern: &Pattern, values: &[f64], x: &[Octet], parts: &mut [Vec<Octet>; PARTS]) -> Vec<Octet> {
        let mut x = x.to_vec();
        self.whiten(pattern, &mut x, true);
        parts.par_iter_mut().enumerate().for_each(|(part, sums)| {
            sums.clear();
            sums.resize(x.len(), Octet::ZERO);
            subtract_eliminated(pattern, values, part, &x, sums);
            if part == 0 {
                vectorized!(_ => pattern.add_product(pattern.remaining(), values, &x, sums));
            }
        });
        for (row, total) in x.iter_mut().enumerate() {
            *total = parts.iter().fold(Octet::ZERO, |sum, part| sum + part[row]);
        }
        self.whiten(pattern, &mut x, false);
        x
    }

    /// Solves `A x = side`, until each lane's squared residual is below what `enough` makes of those before and after the first
    /// step. `None` if `A` is not positive definite.
    fn iterate(
        &self,
        (pattern, values): (&Pattern, &[f64]),
        side: &[Octet],
        enough: impl Fn(Octet, Octet) -> Octet,
    ) -> Option<(Vec<Octet>, Vec<Step>)> {
        let (mut x, mut residual, mut direction) = (vec![Octet::ZERO; side.len()], side.to_vec(), side.to_vec());
        let (mut square, mut goal, mut steps, parts) =
            (inner(side, side), Octet::ZERO, Vec::new(), &mut Default::default());
        while steps.len() < MAX_ITERATIONS {
            let is_open: [bool; Octet::LEN] = std::array::from_fn(|lane| square[lane] > goal[lane]);
            if !is_open.contains(&true) {
                return square.is_finite().then_some((x, steps));
            }
            let product = self.product(pattern, values, &direction, parts);
            let curvature = vectorized!(_ => inner(&direction, &product));
            (0..Octet::LEN).all(|lane| !is_open[lane] || curvature[lane] > 0.0).then_some(())?;
            let ratio = |a: Octet, b: Octet| Octet::from_fn(|lane| if is_open[lane] { a[lane] / b[lane] } else { 0.0 });
            let length = ratio(square, curvature);
            let next = vectorized!(_ => {
                x.iter_mut().zip(&direction).for_each(|(x, &direction)| *x += direction * length);
                residual.iter_mut().zip(&product).for_each(|(residual, &product)| *residual += -product * length);
                inner(&residual, &residual)
            });
            let share = ratio(next, square);
            vectorized!(_ => direction.iter_mut().zip(&residual).for_each(|(own, &residual)| *own = residual + *own * share));
            if steps.is_empty() {
                goal = enough(square, next);
            }
            square = next;
            steps.push(Step { length, share });
        }
        None
    }

    pub(super) fn solve(&self, pattern: &Pattern, values: &[f64], sides: &mut [Octet]) -> Option<()> {
        self.whiten(pattern, sides, false);
        let (solutions, _) = self.iterate((pattern, values), sides, |before, _| before * SOLVED.powi(2))?;
        sides.copy_from_slice(&solutions);
        self.whiten(pattern, sides, true);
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
        // The second term is rounding.
        let enough = |before: Octet, after: Octet| after * PROBED.powi(2) + before * 1e-30;
        let (mut moves, steps) = self.iterate((pattern, values), &probes, enough)?;
        moves.iter_mut().zip(&probes).for_each(|(solution, &probe)| *solution += -probe);
        self.whiten(pattern, &mut probes, true);
        self.whiten(pattern, &mut moves, true);
        let logarithms = std::array::from_fn(|lane| size as f64 * quadrature(&steps, lane));
        Some(Probes { rows: probes.into_iter().zip(moves).map(Into::into).collect(), logarithms })
    }

    /// With its Monte Carlo standard error.
    pub(super) fn log_determinant(&self, pattern: &Pattern, values: &[f64]) -> Option<(f64, f64)> {
        let draws = Vec::from_iter(self.probes(pattern, values)?.iter().flat_map(|probes| probes.logarithms));
        let (count, mean) = (draws.len() as f64, draws.iter().sum::<f64>() / draws.len() as f64);
        let variance = draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Some((self.log_determinant + mean, (variance / count).sqrt())).filter(|_| mean.is_finite())
    }
}

/// Subtracts `W W' x` for one part of the eliminated levels.
fn subtract_eliminated(pattern: &Pattern, values: &[f64], part: usize, x: &[Octet], sums: &mut [Octet]) {
    let tail = pattern.tail().start;
    for set in pattern.eliminated() {
        let (levels, size) = (pattern.sets()[set].levels, pattern.sets()[set].effects);
        vectorized!(_ => unrolled!(size => for level in part * levels / PARTS..(part + 1) * levels / PARTS {
            let (rows, span) = pattern.panel(set, level);
            let (rows, below) = in_tail(rows, &values[span], size, tail);
            for effect in 0..size {
                let entries = rows.iter().zip(below.chunks_exact(size));
                let mut product = Octet::ZERO;
                for (&row, entries) in entries.clone() {
                    product += x[row as usize - tail] * -entries[effect];
                }
                for (&row, entries) in entries {
                    sums[row as usize - tail] += product * entries[effect];
                }
            }
        }));
    }
}

/// `z' (log(A) - A + I) z / z'z` for one lane, from the tridiagonal matrix that its steps imply.
fn quadrature(steps: &[Step], lane: usize) -> f64 {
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
