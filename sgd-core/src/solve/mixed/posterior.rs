//! Systems in the penalised information `H + P`. The levels are eliminated first, which leaves a small matrix.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::criterion::undefined;
use super::prior::{Prior, by_rows};
use super::rows::{Expansion, add_product, transposed_product};
use crate::Result;
use crate::numerics::grouped::{Accuracy, Entry, GroupFactor, Pattern, Root, Set, TailMethod, unrolled};
use crate::numerics::prefetch::huge_copy;
use crate::numerics::{Cholesky, Matrix, Octet, axpy, product, vectorized};

/// The regression's error enters the information that is left as its square.
const REGRESSION: Accuracy = Accuracy::Relative(1e-5);

/// For a solution whose digits are reported or differenced.
pub(super) const PRECISE: Accuracy = Accuracy::Relative(1e-6);

/// In an iteration eight sides at once cost about as much as this many one by one.
const FEW_SIDES: usize = 2;

/// What the levels leave of a column's information is a difference. Below this share of the whole, its rounding reaches the third digit
/// of standard errors.
const LEAST_SHARE: f64 = 1e-12;

/// The levels' own part of the system.
pub(super) struct Levels {
    pub(super) expansion: Arc<Expansion>,
    pattern: Arc<Pattern>,
    roots: Vec<Root>,
    pub(super) factor: GroupFactor,
    regression: OnceLock<Option<Regression>>,
}

/// The dense coefficients' columns, regressed on the levels.
pub(super) struct Regression {
    /// For each eight of them, their coefficients on each effect.
    pub(super) coefficients: Arc<Vec<Vec<Octet>>>,
    /// The information that is left to them, without their own penalties.
    pub(super) schur: Matrix,
}

/// The inverse of `H + P` on the levels and on some directions of the dense coefficients. All else is held.
#[derive(Clone)]
pub(super) struct Posterior {
    pub(super) levels: Arc<Levels>,
    /// The dense coefficients' block of the inverse. `None` if they are all held.
    pub(super) inverse: Option<Matrix>,
    /// That of their information on the directions that they move in.
    pub(super) dense_log_determinant: f64,
}

impl Levels {
    /// `None` unless their information is positive definite. The fixed levels are held unless they are `with_fixed`.
    pub(super) fn new(
        pattern: &Arc<Pattern>,
        expansion: &Arc<Expansion>,
        prior: &Prior,
        (with_fixed, method): (bool, TailMethod),
    ) -> Option<Arc<Self>> {
        let root = |own: &Option<[Matrix; 2]>| Root {
            block: own.as_ref().map_or_else(|| vec![f64::from(with_fixed)], |[root, _]| by_rows(root)),
            is_flat: own.is_none(),
        };
        let roots = Vec::from_iter(prior.roots.iter().map(root));
        let factor = GroupFactor::new(pattern, &expansion.levels, &roots, method)?;
        let (expansion, pattern) = (Arc::clone(expansion), Arc::clone(pattern));
        Some(Arc::new(Self { expansion, pattern, roots, factor, regression: OnceLock::new() }))
    }

    pub(super) fn solve<T: Entry>(&self, side: &mut [T], accuracy: Accuracy) -> Option<()> {
        let sets = || self.pattern.sets().iter().zip(&self.roots);
        sets().for_each(|(set, root)| set.multiply_transposed(&root.block, side));
        self.factor.solve(side, accuracy)?;
        sets().for_each(|(set, root)| set.multiply(&root.block, side));
        Some(())
    }

    /// Solves for the levels' part of each side.
    pub(super) fn solve_all(&self, sides: &mut [Vec<f64>], accuracy: Accuracy) -> Option<()> {
        let size = self.pattern.size();
        if sides.len() <= FEW_SIDES || self.pattern.tail().is_empty() {
            return sides.par_iter_mut().try_for_each(|side| self.solve(&mut side[..size], accuracy));
        }
        for sides in sides.chunks_mut(Octet::LEN) {
            let of_row = |row: usize| Octet::from_fn(|lane| sides.get(lane).map_or(0.0, |side| side[row]));
            let mut lanes = Vec::from_iter((0..size).map(of_row));
            self.solve(&mut lanes, accuracy)?;
            for (lane, side) in sides.iter_mut().enumerate() {
                side.iter_mut().zip(&lanes).for_each(|(out, lanes)| *out = lanes[lane]);
            }
        }
        Some(())
    }

    /// Turns the factor's selected inverse into that of the effects themselves.
    pub(super) fn restore_inverse(&self, inverse: &mut [f64]) {
        let transposed =
            |(set, root): (&Set, &Root)| Vec::from(Matrix::from_row_slice(set.effects, set.effects, &root.block).data);
        let blocks = Vec::from_iter(self.pattern.sets().iter().zip(&self.roots).map(transposed));
        self.pattern.transform(&Vec::from_iter(blocks.iter().map(Vec::as_slice)), inverse);
    }

    pub(super) fn regression(&self) -> Option<&Regression> {
        self.regression.get_or_init(|| self.regress()).as_ref()
    }

    fn regress(&self) -> Option<Regression> {
        let Expansion { border, dense, .. } = &*self.expansion;
        let (mut coefficients, mut schur) =
            (Vec::from_iter(border.iter().map(|strip| huge_copy(strip))), dense.clone());
        coefficients.iter_mut().try_for_each(|strip| self.solve(strip, REGRESSION))?;
        for (i, left) in border.iter().enumerate() {
            for (j, right) in coefficients.iter().enumerate().take(i + 1) {
                let mut sums = [Octet::ZERO; Octet::LEN];
                vectorized!(_ => for (left, &right) in left.iter().zip(right) {
                    for lane in 0..Octet::LEN {
                        sums[lane] += right * left[lane];
                    }
                });
                for (row, sums) in (i * Octet::LEN..dense.nrows()).zip(sums) {
                    (j * Octet::LEN..=row).zip(sums.0).for_each(|(column, sum)| schur[(row, column)] -= sum);
                }
            }
        }
        schur.fill_upper_triangle_with_lower_triangle();
        Some(Regression { coefficients: Arc::new(coefficients), schur })
    }
}

impl Regression {
    /// The sum over a set's levels of `K V K'`, where `K` is a level's coefficients times a block and `V` is symmetric.
    pub(super) fn spread(&self, set: &Set, block: &Matrix, inverse: &Matrix) -> Matrix {
        let (size, strips, block) = (set.effects, self.coefficients.len(), by_rows(block));
        let of_strip = |at: usize| {
            Octet::from_fn(|lane| inverse.get((at / strips, at % strips * Octet::LEN + lane)).copied().unwrap_or(0.0))
        };
        let rows = Vec::from_iter((0..inverse.nrows() * strips).map(of_strip));
        let (mut own, mut sums) = (vec![Octet::ZERO; size * strips], vec![Octet::ZERO; size * size]);
        vectorized!(_ => unrolled!(size => for first in set.rows().step_by(size) {
            for (at, own) in own.chunks_exact_mut(strips).enumerate() {
                for (own, strip) in own.iter_mut().zip(&*self.coefficients) {
                    *own = (0..size).fold(Octet::ZERO, |sum, effect| sum + strip[first + effect] * block[at * size + effect]);
                }
            }
            for (i, strip) in (0..size).flat_map(|i| (0..strips).map(move |strip| (i, strip))) {
                let mut solved = Octet::ZERO;
                for j in 0..inverse.nrows() {
                    solved += rows[j * strips + strip] * own[i * strips + j / Octet::LEN][j % Octet::LEN];
                }
                (0..size).for_each(|j| sums[i * size + j] += solved * own[j * strips + strip]);
            }
        }));
        Matrix::from_fn(size, size, |i, j| sums[i * size + j].0.iter().sum())
    }

    /// With a row for each effect.
    pub(super) fn matrix(&self, effects: usize) -> Matrix {
        let column = |j: usize| self.coefficients[j / Octet::LEN].iter().map(move |row| row[j % Octet::LEN]);
        let mut entries = Vec::with_capacity(effects * self.schur.nrows());
        (0..self.schur.nrows()).for_each(|j| entries.extend(column(j)));
        Matrix::from_vec(effects, self.schur.nrows(), entries)
    }
}

impl Posterior {
    /// The dense coefficients move in these directions, or else in all. `None` unless the matrix is positive definite on them.
    pub(super) fn new(levels: Arc<Levels>, prior: &Prior, directions: Option<&Matrix>) -> Option<Self> {
        if directions.map_or(prior.penalty.nrows(), Matrix::ncols) == 0 {
            return Some(Self { levels, inverse: None, dense_log_determinant: 0.0 });
        }
        let information = &levels.regression()?.schur + &prior.penalty;
        let factor =
            Cholesky::new(&directions.map_or_else(|| information.clone(), |own| own.tr_mul(&(&information * own))))?;
        let inverse = directions.map_or_else(|| factor.inverse(), |own| own * factor.inverse() * own.transpose());
        Some(Self { levels, inverse: Some(inverse), dense_log_determinant: factor.log_determinant() })
    }

    /// Refuses levels that leave a dense coefficient no more information than rounding does.
    pub(super) fn check_digits(&self) -> Result<()> {
        let whole = self.levels.expansion.dense.diagonal();
        let is_lost = |inverse: &Matrix, left: &Matrix| {
            // A penalty can give a coefficient the information that the rows do not.
            (0..whole.len()).any(|j| left[(j, j)].max(inverse[(j, j)].recip()) < LEAST_SHARE * whole[j])
        };
        match self.inverse.as_ref().zip(self.levels.regression()) {
            Some((inverse, regression)) if is_lost(inverse, &regression.schur) => Err(undefined()),
            _ => Ok(()),
        }
    }

    /// Overwrites each side with its solution. `None` if the iterations fail.
    pub(super) fn solve_all(&self, sides: &mut [Vec<f64>], accuracy: Accuracy) -> Option<()> {
        self.levels.solve_all(sides, accuracy)?;
        for side in sides {
            let (levels, dense) = side.split_at_mut(self.levels.pattern.size());
            let Some(inverse) = &self.inverse else {
                dense.fill(0.0);
                continue;
            };
            axpy(-1.0, &transposed_product(&self.levels.expansion.border, levels, dense.len()), dense);
            dense.copy_from_slice(&product(inverse, dense));
            add_product(-1.0, &self.levels.regression()?.coefficients, dense, levels);
        }
        Some(())
    }

    pub(super) fn solve(&self, side: Vec<f64>, accuracy: Accuracy) -> Option<Vec<f64>> {
        let mut sides = [side];
        self.solve_all(&mut sides, accuracy)?;
        sides.into_iter().next()
    }
}
