//! The implicit step for several predictors.
//!
//! It maximises `rate * loglik(eta + norm * xi) - norm * |xi|^2 / 2`, by Newton's method with halving.

use std::cell::RefCell;

use nalgebra::{DMatrix, DVector};

use super::Gain;
use crate::numerics::turn_upwards;

/// Newton's method gains about 1 in an exponent at each step, and a row seldom starts further out than this.
const MAX_EVALUATIONS: usize = 100;

/// A value that is lower by this share has only been rounded differently.
const ROUNDING: f64 = 1e-13;

/// A row's log-likelihood at some predictors. It fills in the score and the information.
type Evaluate<'a> = &'a dyn Fn(&[f64], &mut [f64], &mut [f64]) -> f64;

thread_local! {
    /// Kept between rows, so that a step allocates nothing.
    static WORKSPACE: RefCell<Option<Workspace>> = const { RefCell::new(None) };
}

/// The step of each copy of the iterate.
pub(crate) fn vector_steps(evaluate: Evaluate<'_>, eta: &[f64], gain: Gain<'_>, out: &mut [f64]) {
    let Some(k) = eta.len().checked_div(gain.rates.len()) else { return };
    let mut workspace = WORKSPACE.take().filter(|space| space.score.len() == k).unwrap_or_else(|| Workspace::new(k));
    for ((eta, step), &rate) in eta.chunks_exact(k).zip(out.chunks_exact_mut(k)).zip(gain.rates) {
        match gain.norm.filter(|&norm| norm > 0.0) {
            Some(norm) => workspace.solve(evaluate, eta, [rate, norm, gain.tolerance], step),
            None => {
                evaluate(eta, step, workspace.information.as_mut_slice());
                step.iter_mut().for_each(|score| *score *= rate);
            }
        }
    }
    WORKSPACE.set(Some(workspace));
}

struct Workspace {
    moved: Vec<f64>,
    score: Vec<f64>,
    information: DMatrix<f64>,
    residual: DVector<f64>,
    direction: DVector<f64>,
    system: DMatrix<f64>,
}

impl Workspace {
    fn new(k: usize) -> Self {
        Self {
            moved: vec![0.0; k],
            score: vec![0.0; k],
            information: DMatrix::zeros(k, k),
            residual: DVector::zeros(k),
            direction: DVector::zeros(k),
            system: DMatrix::zeros(k, k),
        }
    }

    fn solve(&mut self, evaluate: Evaluate<'_>, eta: &[f64], [rate, norm, tolerance]: [f64; 3], step: &mut [f64]) {
        step.fill(0.0);
        self.direction.fill(0.0);
        let mut best = f64::NEG_INFINITY;
        for _ in 0..MAX_EVALUATIONS {
            self.moved.iter_mut().zip(eta.iter().zip(&*step)).for_each(|(moved, (eta, xi))| *moved = eta + norm * xi);
            let size: f64 = step.iter().map(|xi| xi * xi).sum();
            let value =
                rate * evaluate(&self.moved, &mut self.score, self.information.as_mut_slice()) - 0.5 * norm * size;
            if value.is_nan() || value < best - ROUNDING * best.abs() {
                self.direction *= 0.5;
                step.iter_mut().zip(&self.direction).for_each(|(xi, back)| *xi -= back);
                continue;
            }
            best = value;
            let parts = self.residual.iter_mut().zip(self.score.iter().zip(&*step));
            parts.for_each(|(residual, (score, xi))| *residual = rate * score - xi);
            if self.residual.norm_squared() <= tolerance.powi(2) * size {
                return;
            }
            // Where the row's log-likelihood bends upwards, Newton's own step need not go uphill.
            if !self.find_direction(rate * norm) {
                turn_upwards(self.information.as_mut_slice(), step.len());
                self.find_direction(rate * norm);
            }
            step.iter_mut().zip(&self.direction).for_each(|(xi, forward)| *xi += forward);
        }
        // The last trial was not evaluated, and may be outside the model's domain.
        step.iter_mut().zip(&self.direction).for_each(|(xi, back)| *xi -= back);
    }

    /// Solves `(1 + gain * information) direction = residual`. Returns whether that matrix is positive definite.
    fn find_direction(&mut self, gain: f64) -> bool {
        self.system.zip_apply(&self.information, |entry, information| *entry = gain * information);
        (0..self.score.len()).for_each(|k| self.system[(k, k)] += 1.0);
        self.direction.copy_from(&self.residual);
        let factor = nalgebra::Cholesky::new_unchecked(std::mem::take(&mut self.system));
        factor.solve_mut(&mut self.direction);
        self.system = factor.unpack_dirty();
        self.direction.iter().all(|value| value.is_finite())
    }
}
