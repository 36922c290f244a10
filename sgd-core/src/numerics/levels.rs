//! The sparse information among the levels of large factors, and systems with it.
//!
//! No row has two levels of the *leading* factor, so its block is a diagonal `D`. With `B` its links to the other levels and
//! `C` their own block, it is eliminated exactly, and conjugate gradients solve with `C - B' D^-1 B`. That converges in a
//! few iterations where the factors are well mixed. Eight systems go at once, in the lanes of a vector.

use fearless_simd::{f64x8, prelude::*};
use rayon::prelude::*;

use super::random::{hash, uniform};
use super::simd::{LANES, load};
use super::vectorized;

/// One number for each of eight systems.
pub(crate) type Lanes = [f64; LANES];

/// A system is solved when its residual has fallen to this share, near the limit of rounding.
const ACCURACY: f64 = 1e-12;

/// Factors that are linked in one long chain need an iteration for each level. Beyond this many, it gives up.
const MAX_ITERATIONS: usize = 50_000;

/// A level that the leading factor explains to within this share is a union of its levels.
const NESTED: f64 = 1e-12;

/// An entry of a random null vector is above this, beside the start of about 1 that it came from.
const SUPPORT: f64 = 1e-6;

/// A vector is null if it has less than this share of the curvature that the diagonal would give it.
const NULL: f64 = 1e-12;

/// A product is shared out in so many parts, if each then has this many links.
const PARTS: usize = 8;
const LEAST_LINKS: usize = 50_000;

/// A term of the entry between two levels.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Link {
    pub(crate) low: u32,
    pub(crate) high: u32,
    pub(crate) value: f64,
}

/// A positive semi-definite matrix. A level without curvature of its own is held at 0.
pub(crate) struct LevelMatrix {
    diagonal: Vec<f64>,
    /// `B` by rows, with the other levels counted from 0.
    starts: Vec<usize>,
    others: Vec<u32>,
    values: Vec<f64>,
    /// The rest of `C`, counted likewise.
    links: Vec<Link>,
    /// The inverse of `D`, and then that of the diagonal of the reduced matrix.
    inverse: Vec<f64>,
}

impl LevelMatrix {
    /// The first `leading` levels are those of one factor.
    pub(crate) fn new(diagonal: Vec<f64>, leading: usize, links: &[Vec<Link>]) -> Self {
        let mut matrix = Self {
            diagonal,
            starts: vec![0; leading + 1],
            others: Vec::new(),
            values: Vec::new(),
            links: Vec::new(),
            inverse: Vec::new(),
        };
        matrix.sort(links);
        matrix.merge_repeats();
        matrix.invert_diagonal();
        matrix
    }

    fn leading(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Whether all levels are those of one factor.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.leading() == self.diagonal.len()
    }

    /// A counting sort by the leading level.
    fn sort(&mut self, links: &[Vec<Link>]) {
        let leading = self.leading() as u32;
        links
            .iter()
            .flatten()
            .filter(|link| link.low < leading)
            .for_each(|link| self.starts[link.low as usize + 1] += 1);
        (0..self.leading()).for_each(|level| self.starts[level + 1] += self.starts[level]);
        let (mut next, total) = (self.starts.clone(), self.starts[self.leading()]);
        (self.others, self.values) = (vec![0; total], vec![0.0; total]);
        for &Link { low, high, value } in links.iter().flatten() {
            if low < leading {
                let at = &mut next[low as usize];
                (self.others[*at], self.values[*at]) = (high - leading, value);
                *at += 1;
            } else {
                self.links.push(Link { low: low - leading, high: high - leading, value });
            }
        }
    }

    fn merge_repeats(&mut self) {
        // One more than where each other level was last put.
        let (mut last, mut kept) = (vec![0; self.diagonal.len() - self.leading()], 0);
        for level in 0..self.leading() {
            let (span, first) = (self.starts[level]..self.starts[level + 1], kept);
            self.starts[level] = first;
            for at in span {
                let (other, value) = (self.others[at], self.values[at]);
                if last[other as usize] > first {
                    self.values[last[other as usize] - 1] += value;
                } else {
                    (self.others[kept], self.values[kept]) = (other, value);
                    kept += 1;
                    last[other as usize] = kept;
                }
            }
        }
        self.starts.last_mut().into_iter().for_each(|end| *end = kept);
    }

    /// A leading level's links.
    #[inline(always)]
    fn row(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[level]..self.starts[level + 1];
        self.others[span.clone()].iter().zip(&self.values[span]).map(|(&other, &value)| (other as usize, value))
    }

    fn invert_diagonal(&mut self) {
        let (leading, mut reduced) = (self.leading(), self.diagonal.clone());
        for level in (0..leading).filter(|&level| self.diagonal[level] > 0.0) {
            self.row(level).for_each(|(other, value)| reduced[leading + other] -= value * value / self.diagonal[level]);
        }
        let invert =
            |(&reduced, &whole): (&f64, &f64)| if reduced > NESTED * whole.abs() { reduced.recip() } else { 0.0 };
        self.inverse = reduced.iter().zip(&self.diagonal).map(invert).collect();
    }

    /// Overwrites the right-hand sides with the solutions. Returns whether they are accurate.
    pub(crate) fn solve(&self, sides: &mut [Lanes]) -> bool {
        let (leading, others) = sides.split_at_mut(self.leading());
        for (level, side) in leading.iter_mut().enumerate() {
            *side = side.map(|value| value * self.inverse[level]);
            self.row(level).for_each(|(other, value)| add(&mut others[other], [-value; LANES], side));
        }
        let is_accurate = self.solve_reduced(others);
        self.substitute(leading, others);
        is_accurate
    }

    /// Subtracts `D^-1 B` times the other levels from the leading ones.
    fn substitute(&self, leading: &mut [Lanes], others: &[Lanes]) {
        leading.par_iter_mut().enumerate().with_min_len(4096).for_each(|(level, own)| {
            self.row(level).for_each(|(other, value)| add(own, [-value * self.inverse[level]; LANES], &others[other]));
        });
    }

    /// Conjugate gradients from 0, with the diagonal as preconditioner.
    fn solve_reduced(&self, solution: &mut [Lanes]) -> bool {
        let inverse = &self.inverse[self.leading()..];
        let precondition = |residual: &[Lanes]| -> Vec<Lanes> {
            residual.iter().zip(inverse).map(|(own, inverse)| own.map(|value| value * inverse)).collect()
        };
        let mut residual = solution.to_vec();
        solution.fill([0.0; LANES]);
        let mut direction = precondition(&residual);
        let mut square = dots(&residual, &direction);
        let goal = square.map(|square| ACCURACY * ACCURACY * square);
        for _ in 0..MAX_ITERATIONS.min(10 * solution.len() + 100) {
            let is_open: [bool; LANES] = std::array::from_fn(|lane| square[lane] > goal[lane]);
            if !is_open.contains(&true) {
                return square.iter().all(|square| square.is_finite());
            }
            let bent = self.reduced_product(&direction);
            let ratio = |above: Lanes, below: Lanes| -> Lanes {
                std::array::from_fn(
                    |lane| if is_open[lane] && below[lane] > 0.0 { above[lane] / below[lane] } else { 0.0 },
                )
            };
            let curvature = dots(&direction, &bent);
            let length = ratio(square, curvature);
            solution.iter_mut().zip(&direction).for_each(|(own, direction)| add(own, length, direction));
            residual.iter_mut().zip(&bent).for_each(|(own, bent)| add(own, length.map(|length| -length), bent));
            let mut next = precondition(&residual);
            // A direction without curvature is a null vector made of rounding, and nothing is left to solve.
            let sums = dots(&residual, &next);
            let smaller: Lanes =
                std::array::from_fn(|lane| if length[lane] > 0.0 { sums[lane] } else { 0.0 * curvature[lane] });
            let momentum = ratio(smaller, square);
            next.iter_mut().zip(&direction).for_each(|(own, direction)| add(own, momentum, direction));
            (direction, square) = (next, smaller);
        }
        false
    }

    /// `(C - B' D^-1 B) vector`. The parts are the same on any number of threads.
    fn reduced_product(&self, vector: &[Lanes]) -> Vec<Lanes> {
        let parts = (self.starts[self.leading()] / LEAST_LINKS.max(8 * vector.len())).clamp(1, PARTS);
        let edge = |part: usize| match part {
            _ if part == parts => self.leading(),
            _ => self.starts.partition_point(|&start| start < self.starts[self.leading()] / parts * part),
        };
        let parts: Vec<_> =
            (0..parts).into_par_iter().map(|part| self.through(edge(part)..edge(part + 1), vector)).collect();
        let mut product: Vec<Lanes> = vector
            .iter()
            .zip(&self.diagonal[self.leading()..])
            .map(|(own, entry)| own.map(|value| value * entry))
            .collect();
        parts
            .iter()
            .for_each(|part| product.iter_mut().zip(part).for_each(|(own, part)| add(own, [-1.0; LANES], part)));
        for &Link { low, high, value } in &self.links {
            add(&mut product[low as usize], [value; LANES], &vector[high as usize]);
            add(&mut product[high as usize], [value; LANES], &vector[low as usize]);
        }
        product
    }

    /// The part of `B' D^-1 B vector` that goes through some leading levels.
    fn through(&self, levels: std::ops::Range<usize>, vector: &[Lanes]) -> Vec<Lanes> {
        let mut product = vec![[0.0; LANES]; vector.len()];
        vectorized!(simd => for level in levels.clone() {
            let mut mean = f64x8::splat(simd, 0.0);
            for (other, value) in self.row(level) {
                mean = load(simd, &vector[other]).mul_add(value, mean);
            }
            mean *= self.inverse[level];
            for (other, value) in self.row(level) {
                product[other] = mean.mul_add(value, load(simd, &product[other])).into();
            }
        });
        product
    }

    /// A random vector that the matrix maps to 0, and the sets of levels in which it is a null vector of its own: one for
    /// each part of the design that is not linked to the rest. `None` if the systems could not be solved.
    ///
    /// Conjugate gradients leave alone the part of a vector that is in the null space.
    pub(crate) fn null_vector(&self, seed: u64) -> Option<(Vec<f64>, Vec<Vec<usize>>)> {
        let (leading, mut all) = (self.leading(), vec![[0.0; LANES]; self.diagonal.len()]);
        for (level, own) in all.iter_mut().enumerate().skip(leading).filter(|&(level, _)| self.diagonal[level] > 0.0) {
            own[0] = (1.0 + uniform(hash(seed, level as u64))) / self.diagonal[level].sqrt();
        }
        let (first, others) = all.split_at_mut(leading);
        let mut solved = self.reduced_product(others);
        self.solve_reduced(&mut solved).then_some(())?;
        others.iter_mut().zip(&solved).for_each(|(own, solved)| own[0] -= solved[0]);
        self.substitute(first, others);
        let trim = |(own, entry): (&Lanes, &f64)| if own[0].abs() * entry.sqrt() > SUPPORT { own[0] } else { 0.0 };
        let mut vector: Vec<f64> = all.iter().zip(&self.diagonal).map(trim).collect();
        let parts = if vector.iter().any(|&value| value != 0.0) { self.null_parts(&mut vector) } else { Vec::new() };
        Some((vector, parts))
    }

    /// Calls `each(level, other level, entry)` for the entries above the diagonal.
    fn for_each_link(&self, mut each: impl FnMut(usize, usize, f64)) {
        let leading = self.leading();
        (0..leading).for_each(|level| self.row(level).for_each(|(other, value)| each(level, leading + other, value)));
        self.links.iter().for_each(|link| each(leading + link.low as usize, leading + link.high as usize, link.value));
    }

    /// The connected parts of a vector's support. Those that are not null are set to 0.
    fn null_parts(&self, vector: &mut [f64]) -> Vec<Vec<usize>> {
        let mut parents: Vec<usize> = (0..vector.len()).collect();
        let mut bends: Vec<f64> = vector.iter().zip(&self.diagonal).map(|(value, entry)| value * entry).collect();
        self.for_each_link(|a, b, entry| {
            if vector[a] != 0.0 && vector[b] != 0.0 {
                bends[a] += entry * vector[b];
                bends[b] += entry * vector[a];
                let (a, b) = (root(&mut parents, a), root(&mut parents, b));
                parents[a.max(b)] = a.min(b);
            }
        });
        let mut parts = vec![Vec::new(); vector.len()];
        (0..vector.len())
            .filter(|&level| vector[level] != 0.0)
            .for_each(|level| parts[root(&mut parents, level)].push(level));
        parts.retain(|part| {
            let sum = |of: &dyn Fn(usize) -> f64| part.iter().map(|&level| vector[level] * of(level)).sum::<f64>();
            let is_null = sum(&|level| bends[level]) < NULL * sum(&|level| vector[level] * self.diagonal[level]);
            part.iter().filter(|_| !is_null).for_each(|&level| vector[level] = 0.0);
            is_null
        });
        parts
    }
}

/// The representative of a set, with halving of the path to it.
fn root(parents: &mut [usize], mut level: usize) -> usize {
    while parents[level] != level {
        parents[level] = parents[parents[level]];
        level = parents[level];
    }
    level
}

#[inline(always)]
fn add(target: &mut Lanes, factors: Lanes, values: &Lanes) {
    (0..LANES).for_each(|lane| target[lane] += factors[lane] * values[lane]);
}

fn dots(left: &[Lanes], right: &[Lanes]) -> Lanes {
    let mut sums = [0.0; LANES];
    left.iter().zip(right).for_each(|(&left, right)| add(&mut sums, left, right));
    sums
}

#[cfg(test)]
mod tests {
    use super::super::Matrix;
    use super::*;

    /// Three factors of 9, 6 and 5 levels, sparse and dense. `levels` picks a row's, of which any past the end is none.
    fn matrices(levels: impl Fn(u64) -> [u32; 3]) -> (LevelMatrix, Matrix) {
        let (mut dense, mut links) = (Matrix::zeros(20, 20), Vec::new());
        for row in 0..200 {
            let own = levels(row).into_iter().zip([(0, 9), (9, 6), (15, 5)]);
            let own: Vec<u32> =
                own.filter(|(level, (_, count))| level < count).map(|(level, (first, _))| first + level).collect();
            let value = 0.5 + uniform(hash(9, row));
            for (&low, &high) in own.iter().flat_map(|low| own.iter().map(move |high| (low, high))) {
                dense[(low as usize, high as usize)] += value;
                links.extend((low < high).then_some(Link { low, high, value }));
            }
        }
        (LevelMatrix::new(dense.diagonal().as_slice().to_vec(), 9, &[links]), dense)
    }

    fn draw(row: u64, factor: u64, count: u32) -> u32 {
        (uniform(hash(factor, row)) * f64::from(count)) as u32
    }

    #[test]
    fn it_solves_as_the_dense_matrix_does() {
        let (sparse, dense) = matrices(|row| [draw(row, 0, 10), draw(row, 1, 7), draw(row, 2, 6)]);
        let sides = Matrix::from_fn(20, LANES, |i, j| ((i * j) as f64).sin());
        let mut solved: Vec<Lanes> = (0..20).map(|i| std::array::from_fn(|j| sides[(i, j)])).collect();
        assert!(sparse.solve(&mut solved) && sparse.null_vector(0).unwrap().1.is_empty());
        assert!((dense * Matrix::from_fn(20, LANES, |i, j| solved[i][j]) - sides).amax() < 1e-9);
    }

    #[test]
    fn each_disconnected_group_has_a_null_vector() {
        let (sparse, dense) = matrices(|row| {
            let group = draw(row, 3, 3);
            [3 * group + draw(row, 0, 3), 2 * group + draw(row, 1, 2), draw(row, 2, 6)]
        });
        let (vector, parts) = sparse.null_vector(0).unwrap();
        assert_eq!(parts, [[0, 1, 2, 9, 10], [3, 4, 5, 11, 12], [6, 7, 8, 13, 14]]);
        assert!((dense * nalgebra::DVector::from_vec(vector)).amax() < 1e-9);
    }
}
