//! The sparse information among the levels of large factors, and systems with it.
//!
//! No row has two levels of the *leading* factor, so its block is a diagonal `D`. With `B` its links to the other levels and
//! `C` their own block, it is eliminated exactly, and conjugate gradients solve with `C - B' D^-1 B`. That converges in a
//! few iterations where the factors are well mixed. Where it does not, the matrix has a cheap [`SparseFactor`], which then is the
//! preconditioner. Up to eight systems go at once, in the lanes of a vector.

mod iterate;

use std::sync::{Arc, Mutex, OnceLock};

use rayon::prelude::*;

use super::coarse::{Coarse, LatestCoarse, WeakEntry};
use super::links::{BANDS, Band, Link, Links};
use super::random::{hash, uniform};
use super::sparse_factor::SparseFactor;
use super::vectorized;

/// One number for each of `N` systems.
pub(crate) type Lanes<const N: usize> = [f64; N];

/// The diagonal entry of a level that is held at 0. It swamps any other, and its square is finite.
const HELD: f64 = 1e100;

/// A curvature below minus this share of the diagonal's is no rounding of 0.
const NEGATIVE: f64 = 1e-9;

/// A level that the leading factor explains to within this share is a union of its levels.
const NESTED: f64 = 1e-12;

/// An entry of a random null vector is above this, beside the start of about 1 that it came from.
const SUPPORT: f64 = 1e-6;

/// A vector is null if it has less than this share of the curvature that the diagonal would give it.
const NULL: f64 = 1e-12;

/// A sum over links is shared out in parts that have at least so many.
const LEAST_LINKS: usize = 50_000;

/// The leading levels of a band.
type Levels = std::iter::StepBy<std::ops::Range<usize>>;

/// A number of iterations, and the factor that they were worth.
type Earned = (usize, Arc<SparseFactor>);

/// A symmetric matrix, with which systems can be solved if it is positive semi-definite. A level without curvature of its own is held at 0.
#[derive(Clone, Default)]
pub(crate) struct LevelMatrix {
    diagonal: Vec<f64>,
    leading: usize,
    /// `B`, and the rest of `C`.
    bands: Arc<[Band]>,
    /// The inverse of `D`, and then that of the diagonal of the reduced matrix.
    inverse: Vec<f64>,
    /// The levels for which one of those is negative, each with its curvature.
    upward: Vec<(usize, f64)>,
    /// The factor of the reduced matrix, once one has been worth making.
    factor: Arc<Mutex<Option<Earned>>>,
    /// Directions that may have very little curvature, and the correction for them once it has been needed.
    weak: Arc<[WeakEntry]>,
    coarse: Arc<OnceLock<Arc<Coarse>>>,
    latest_coarse: Arc<LatestCoarse>,
    is_rough: bool,
}

impl LevelMatrix {
    /// The first `leading` levels are those of one factor.
    pub(crate) fn new(diagonal: Vec<f64>, leading: usize, links: &Links) -> Self {
        let mut matrix =
            Self { bands: links.sort(leading, diagonal.len()).into(), diagonal, leading, ..Self::default() };
        matrix.invert_diagonal();
        matrix
    }

    /// The same matrix, whose systems are solved sooner if these directions have little curvature. It shares its correction
    /// for them with similar matrices through `latest_coarse`.
    pub(crate) fn with_weak_directions(self, weak: Vec<WeakEntry>, latest_coarse: Arc<LatestCoarse>) -> Self {
        Self { weak: weak.into(), coarse: Arc::default(), latest_coarse, ..self }
    }

    /// The same matrix, whose systems are solved to a few digits only.
    pub(crate) fn roughly(self) -> Self {
        Self { is_rough: true, ..self }
    }

    /// The same matrix, whose solutions are 0 at the levels that are marked.
    pub(crate) fn holding(&self, is_held: impl Iterator<Item = bool>) -> Self {
        self.with_ridges(is_held.map(|is_held| if is_held { HELD } else { 0.0 }))
    }

    /// The same matrix with these numbers added to its diagonal.
    pub(crate) fn with_ridges(&self, ridges: impl Iterator<Item = f64>) -> Self {
        let mut matrix = Self { factor: Arc::default(), coarse: Arc::default(), ..self.clone() };
        matrix.diagonal.iter_mut().zip(ridges).for_each(|(entry, ridge)| *entry += ridge);
        if !matrix.diagonal.is_empty() {
            matrix.invert_diagonal();
        }
        matrix
    }

    pub(crate) fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Whether all levels are those of one factor.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.leading == self.diagonal.len()
    }

    /// Levels along which the matrix is plainly negative, each with its curvature.
    pub(crate) fn upward(&self) -> &[(usize, f64)] {
        &self.upward
    }

    /// Whether no direction has a negative curvature. Conjugate gradients meet any that has, on the way to a random solution.
    pub(crate) fn is_semidefinite(&self) -> bool {
        self.upward.is_empty() && (self.is_diagonal() || self.solve_reduced(&mut self.reduced_product(&self.random(0))))
    }

    /// A vector of the other levels, whose entries are about 1 in the metric of the diagonal.
    fn random(&self, seed: u64) -> Vec<Lanes<1>> {
        let entry = |level: usize| match self.diagonal[level] {
            own if own > 0.0 && own < HELD => [(1.0 + uniform(hash(seed, level as u64))) / own.sqrt()],
            _ => [0.0],
        };
        (self.leading..self.diagonal.len()).map(entry).collect()
    }

    /// A leading level's links.
    #[inline(always)]
    fn row(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        self.bands[level % BANDS].row(level)
    }

    /// The links between two other levels.
    fn rest(&self) -> impl Iterator<Item = &Link> {
        self.bands.iter().flat_map(|band| &band.rest)
    }

    /// Sums over the leading levels, one for each other level. The parts are the same on any number of threads.
    fn sum_over_leading<const N: usize>(
        &self,
        add: impl Fn(&Band, Levels, &mut [Lanes<N>]) + Sync,
    ) -> Vec<Vec<Lanes<N>>> {
        let (links, others) = (self.bands.iter().map(Band::len).sum::<usize>(), self.diagonal.len() - self.leading);
        let parts = 1 << (links / LEAST_LINKS.max(8 * others)).clamp(1, BANDS / 2).ilog2();
        let part = |part: usize| {
            let mut sums = vec![[0.0; N]; others];
            for band in (part..BANDS).step_by(parts) {
                add(&self.bands[band], (band..self.leading).step_by(BANDS), &mut sums);
            }
            sums
        };
        (0..parts).into_par_iter().map(part).collect()
    }

    fn invert_diagonal(&mut self) {
        let explained = self.sum_over_leading(|band, levels, sums: &mut [Lanes<1>]| {
            for level in levels.filter(|&level| self.diagonal[level] > 0.0) {
                let inverse = self.diagonal[level].recip();
                band.row(level).for_each(|(other, value)| sums[other][0] += value * value * inverse);
            }
        });
        let mut reduced = self.diagonal.clone();
        explained.iter().for_each(|part| super::axpy(-1.0, part.as_flattened(), &mut reduced[self.leading..]));
        let invert = |(&reduced, &whole): (&f64, &f64)| {
            if reduced > NESTED * whole.abs() && whole < HELD { reduced.recip() } else { 0.0 }
        };
        self.inverse = reduced.iter().zip(&self.diagonal).map(invert).collect();
        let is_negative = |&(level, reduced): &(usize, f64)| reduced < -NEGATIVE * self.diagonal[level].abs();
        self.upward = reduced.into_iter().enumerate().filter(is_negative).collect();
    }

    /// Overwrites the right-hand sides with the solutions. Returns whether they are accurate.
    pub(crate) fn solve<const N: usize>(&self, sides: &mut [Lanes<N>]) -> bool {
        let (leading, others) = sides.split_at_mut(self.leading);
        leading.iter_mut().zip(&self.inverse).for_each(|(side, inverse)| *side = side.map(|value| value * inverse));
        if others.is_empty() {
            return true;
        }
        let parts = self.sum_over_leading(|band, levels, sums| {
            vectorized!(_ => for level in levels {
                scatter(band.row(level), leading[level], sums);
            })
        });
        subtract(others, &parts);
        let is_accurate = self.solve_reduced(others);
        self.substitute(leading, others);
        is_accurate
    }

    /// Subtracts `D^-1 B` times the other levels from the leading ones.
    fn substitute<const N: usize>(&self, leading: &mut [Lanes<N>], others: &[Lanes<N>]) {
        /// The levels that a thread takes at a time.
        const STRETCH: usize = 1024;
        leading.par_chunks_mut(STRETCH).enumerate().for_each(|(stretch, leading)| {
            vectorized!(_ => for (own, level) in leading.iter_mut().zip(stretch * STRETCH..) {
                add(own, [-self.inverse[level]; N], &gather(self.row(level), others));
            })
        });
    }

    /// `(C - B' D^-1 B) vector`.
    fn reduced_product<const N: usize>(&self, vector: &[Lanes<N>]) -> Vec<Lanes<N>> {
        let parts = self.sum_over_leading(|band, levels, sums| {
            vectorized!(_ => for level in levels {
                let mut own = [0.0; N];
                add(&mut own, [self.inverse[level]; N], &gather(band.row(level), vector));
                scatter(band.row(level), own, sums);
            });
            vectorized!(_ => for &Link { low, high, value } in &band.rest {
                add(&mut sums[low as usize], [-value; N], &vector[high as usize]);
                add(&mut sums[high as usize], [-value; N], &vector[low as usize]);
            })
        });
        let scaled = vector.iter().zip(&self.diagonal[self.leading..]);
        let mut product: Vec<Lanes<N>> = scaled.map(|(own, entry)| own.map(|value| value * entry)).collect();
        subtract(&mut product, &parts);
        product
    }

    /// A random vector that the matrix maps to 0, and the sets of levels in which it is a null vector of its own: one for
    /// each part of the design that is not linked to the rest. `None` if the systems could not be solved.
    ///
    /// Conjugate gradients leave alone the part of a vector that is in the null space.
    pub(crate) fn null_vector(&self, seed: u64) -> Option<(Vec<f64>, Vec<Vec<usize>>)> {
        let mut all = [vec![[0.0]; self.leading], self.random(seed)].concat();
        let (first, others) = all.split_at_mut(self.leading);
        let mut solved = self.reduced_product(others);
        self.solve_reduced(&mut solved).then_some(())?;
        others.iter_mut().zip(&solved).for_each(|(own, solved)| own[0] -= solved[0]);
        self.substitute(first, others);
        let trim = |(own, entry): (&Lanes<1>, &f64)| if own[0].abs() * entry.sqrt() > SUPPORT { own[0] } else { 0.0 };
        let mut vector: Vec<f64> = all.iter().zip(&self.diagonal).map(trim).collect();
        let parts = if vector.iter().any(|&value| value != 0.0) { self.null_parts(&mut vector) } else { Vec::new() };
        Some((vector, parts))
    }

    /// Calls `each(level, other level, entry)` for the entries above the diagonal.
    pub(super) fn for_each_link(&self, mut each: impl FnMut(usize, usize, f64)) {
        let leading = self.leading;
        (0..leading).for_each(|level| self.row(level).for_each(|(other, value)| each(level, leading + other, value)));
        self.rest().for_each(|link| each(leading + link.low as usize, leading + link.high as usize, link.value));
    }

    pub(crate) fn product(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = Vec::from_iter(vector.iter().zip(&self.diagonal).map(|(value, entry)| value * entry));
        self.for_each_link(|a, b, entry| {
            product[a] += entry * vector[b];
            product[b] += entry * vector[a];
        });
        product
    }

    /// For each level, the first of those that links between levels that `count` connect it to.
    pub(super) fn components(&self, counts: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut parents: Vec<usize> = (0..self.diagonal.len()).collect();
        self.for_each_link(|a, b, _| {
            if counts(a) && counts(b) {
                let (a, b) = (root(&mut parents, a), root(&mut parents, b));
                parents[a.max(b)] = a.min(b);
            }
        });
        (0..parents.len()).map(|level| root(&mut parents, level)).collect()
    }

    /// The connected parts of a vector's support. Those that are not null are set to 0.
    fn null_parts(&self, vector: &mut [f64]) -> Vec<Vec<usize>> {
        let (bends, mut parts) = (self.product(vector), vec![Vec::new(); vector.len()]);
        for (level, first) in self.components(|level| vector[level] != 0.0).into_iter().enumerate() {
            parts[first].extend((vector[level] != 0.0).then_some(level));
        }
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
fn gather<const N: usize>(links: impl Iterator<Item = (usize, f64)>, vector: &[Lanes<N>]) -> Lanes<N> {
    let mut sum = [0.0; N];
    for (other, value) in links {
        add(&mut sum, [value; N], &vector[other]);
    }
    sum
}

#[inline(always)]
fn scatter<const N: usize>(links: impl Iterator<Item = (usize, f64)>, lanes: Lanes<N>, sums: &mut [Lanes<N>]) {
    for (other, value) in links {
        add(&mut sums[other], [value; N], &lanes);
    }
}

fn subtract<const N: usize>(target: &mut [Lanes<N>], parts: &[Vec<Lanes<N>>]) {
    parts.iter().for_each(|part| super::axpy(-1.0, part.as_flattened(), target.as_flattened_mut()));
}

#[inline(always)]
pub(super) fn add<const N: usize>(target: &mut Lanes<N>, factors: Lanes<N>, values: &Lanes<N>) {
    let (mut sums, values) = (*target, *values);
    for lane in 0..N {
        sums[lane] += factors[lane] * values[lane];
    }
    *target = sums;
}

#[cfg(test)]
mod tests {
    use super::super::Matrix;
    use super::super::simd::LANES;
    use super::*;

    /// Three factors of 9, 6 and 5 levels, sparse and dense. `levels` picks a row's, of which any past the end is none.
    fn matrices(levels: impl Fn(u64) -> [u32; 3]) -> (LevelMatrix, Matrix) {
        let (mut dense, mut links) = (Matrix::zeros(20, 20), Links::default());
        for row in 0..200 {
            let own = levels(row).into_iter().zip([(0, 9), (9, 6), (15, 5)]);
            let own: Vec<u32> =
                own.filter(|(level, (_, count))| level < count).map(|(level, (first, _))| first + level).collect();
            let value = 0.5 + uniform(hash(9, row));
            for (&low, &high) in own.iter().flat_map(|low| own.iter().map(move |high| (low, high))) {
                dense[(low as usize, high as usize)] += value;
                if low < high {
                    links.push(low, high, value);
                }
            }
        }
        (LevelMatrix::new(dense.diagonal().as_slice().to_vec(), 9, &links), dense)
    }

    fn draw(row: u64, factor: u64, count: u32) -> u32 {
        (uniform(hash(factor, row)) * f64::from(count)) as u32
    }

    #[test]
    fn it_solves_as_the_dense_matrix_does() {
        let (sparse, dense) = matrices(|row| [draw(row, 0, 10), draw(row, 1, 7), draw(row, 2, 6)]);
        let sides = Matrix::from_fn(20, LANES, |i, j| ((i * j) as f64).sin());
        let mut solved: Vec<Lanes<LANES>> = (0..20).map(|i| std::array::from_fn(|j| sides[(i, j)])).collect();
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
