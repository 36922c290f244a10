//! Conjugate gradients with the matrix that is left when the leading factor is eliminated, and their preconditioners.

use std::sync::{Arc, PoisonError};

use super::{Lanes, LevelMatrix, NEGATIVE, add};
use crate::numerics::coarse::{Coarse, WeakEntry};
use crate::numerics::sparse_factor::SparseMatrix;

/// A system is solved when its residual has fallen to this share, near the limit of rounding.
const ACCURACY: f64 = 1e-12;

/// The same for a Newton step far from the optimum. The levels may leave an intercept 1e-5 of its information, and the step
/// then still has two digits.
const ROUGH_ACCURACY: f64 = 1e-5;

/// Beyond this many iterations, it gives up.
const MAX_ITERATIONS: usize = 50_000;

/// A sparse factor is tried after so many iterations, and again whenever they have grown so many times.
const FIRST_TRY: usize = 16;
const GROWTH: usize = 4;

/// Updating an entry of that factor costs as much as so many links in an iteration. It may take as long as those have.
const LINKS_PER_UPDATE: usize = 4;

/// How conjugate gradients ended.
enum Iterated {
    Solved,
    Failed,
    /// There is a better preconditioner to start over with.
    Outdated,
}

impl LevelMatrix {
    pub(super) fn solve_reduced<const N: usize>(&self, solution: &mut [Lanes<N>]) -> bool {
        let sides = solution.to_vec();
        loop {
            match self.iterate(&sides, solution) {
                Iterated::Solved => return true,
                Iterated::Failed => return false,
                Iterated::Outdated => {}
            }
        }
    }

    /// Makes the factor that so many iterations have earned, if that is better than the last. Returns whether it is.
    fn improve_factor(&self, iterations: usize) -> bool {
        let mut known = self.factor.lock().unwrap_or_else(PoisonError::into_inner);
        if known.as_ref().is_some_and(|(earned, factor)| *earned >= iterations || factor.is_complete()) {
            return false;
        }
        let links = self.bands.iter().map(|band| band.len() + band.rest.len()).sum::<usize>() + self.diagonal.len();
        let budget = iterations * links / LINKS_PER_UPDATE;
        let pairs = |level: usize| self.row(level).count() * self.row(level).count().saturating_sub(1);
        let forming = (0..self.leading).map(pairs).sum::<usize>() + 2 * self.rest().count();
        if 2 * forming > budget {
            return false;
        }
        *known = Some((iterations, Arc::new(self.reduced().factor(budget - forming))));
        true
    }

    /// `C - B' D^-1 B`.
    fn reduced(&self) -> SparseMatrix {
        let diagonal =
            self.inverse[self.leading..].iter().map(|&inverse| if inverse > 0.0 { inverse.recip() } else { 0.0 });
        let mut reduced = SparseMatrix::new(diagonal.collect());
        self.rest().for_each(|link| reduced.add(link.low as usize, link.high as usize, link.value));
        for level in 0..self.leading {
            for (index, (a, left)) in self.row(level).enumerate() {
                self.row(level)
                    .take(index)
                    .for_each(|(b, right)| reduced.add(a, b, -left * right * self.inverse[level]));
            }
        }
        reduced
    }

    /// The correction along the weak directions. The leading levels follow the others, and those that are held stay.
    fn coarse(&self) -> Arc<Coarse> {
        let moving = self.weak.iter().filter(|entry| entry.level >= self.leading && self.inverse[entry.level] > 0.0);
        let entries = moving.map(|&entry| WeakEntry { level: entry.level - self.leading, ..entry }).collect();
        self.latest_coarse.get_or_make(entries, &self.diagonal[self.leading..], &|vector| self.reduced_product(vector))
    }

    /// Conjugate gradients from 0. The preconditioner is the factor if there is one, and else the diagonal, with the coarse
    /// correction.
    fn iterate<const N: usize>(&self, sides: &[Lanes<N>], solution: &mut [Lanes<N>]) -> Iterated {
        let factor = self.factor.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // It is made outside the lock, since this thread may take up another solve while it waits for a product.
        let made = self.coarse.get().is_none().then(|| self.coarse());
        let coarse = self.coarse.get_or_init(|| made.expect("the correction was missing, and so was made"));
        let precondition = |residual: &[Lanes<N>]| {
            let mut own = residual.to_vec();
            match &factor {
                Some((_, factor)) => factor.solve(&mut own),
                None => own
                    .iter_mut()
                    .zip(&self.inverse[self.leading..])
                    .for_each(|(own, by)| *own = own.map(|value| value * by)),
            }
            coarse.correct(residual, &mut own);
            own
        };
        let (mut residual, mut next_try) = (sides.to_vec(), FIRST_TRY);
        solution.fill([0.0; N]);
        let mut direction = precondition(&residual);
        let mut square = dots(&residual, &direction);
        let accuracy = if self.is_rough { ROUGH_ACCURACY } else { ACCURACY };
        let goal = square.map(|square| accuracy * accuracy * square);
        for iteration in 0..MAX_ITERATIONS.min(10 * solution.len() + 100) {
            let is_open: [bool; N] = std::array::from_fn(|lane| square[lane] > goal[lane]);
            if !is_open.contains(&true) {
                return if square.iter().all(|square| square.is_finite()) {
                    Iterated::Solved
                } else {
                    Iterated::Failed
                };
            }
            if iteration == next_try {
                next_try *= GROWTH;
                if self.improve_factor(iteration) {
                    return Iterated::Outdated;
                }
            }
            let bent = self.reduced_product(&direction);
            let ratio = |above: Lanes<N>, below: Lanes<N>| -> Lanes<N> {
                std::array::from_fn(
                    |lane| if is_open[lane] && below[lane] > 0.0 { above[lane] / below[lane] } else { 0.0 },
                )
            };
            let curvature = dots(&direction, &bent);
            if (0..N).any(|lane| is_open[lane] && self.is_negative(&direction, lane, curvature[lane])) {
                return Iterated::Failed;
            }
            let length = ratio(square, curvature);
            solution.iter_mut().zip(&direction).for_each(|(own, direction)| add(own, length, direction));
            residual.iter_mut().zip(&bent).for_each(|(own, bent)| add(own, length.map(|length| -length), bent));
            let mut next = precondition(&residual);
            // A direction without curvature is a null vector made of rounding, and nothing is left to solve.
            let sums = dots(&residual, &next);
            let smaller: Lanes<N> =
                std::array::from_fn(|lane| if length[lane] > 0.0 { sums[lane] } else { 0.0 * curvature[lane] });
            let momentum = ratio(smaller, square);
            next.iter_mut().zip(&direction).for_each(|(own, direction)| add(own, momentum, direction));
            (direction, square) = (next, smaller);
        }
        Iterated::Failed
    }

    /// Whether the curvature along one lane of a direction is below 0 by more than rounding.
    fn is_negative<const N: usize>(&self, direction: &[Lanes<N>], lane: usize, curvature: f64) -> bool {
        let squares =
            direction.iter().zip(&self.diagonal[self.leading..]).map(|(own, entry)| entry * own[lane].powi(2));
        curvature < 0.0 && curvature < -NEGATIVE * squares.sum::<f64>()
    }
}

fn dots<const N: usize>(left: &[Lanes<N>], right: &[Lanes<N>]) -> Lanes<N> {
    let mut sums = [0.0; N];
    left.iter().zip(right).for_each(|(&left, right)| add(&mut sums, left, right));
    sums
}
