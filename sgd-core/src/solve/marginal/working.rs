//! The marginal likelihood as it would be if the rows' log-likelihood were the quadratic that it is near one point.
//!
//! With `H` the information there, `g` the gradient and `S` the weighted penalties, the coefficients move by
//! `d = (H + S)^-1 (g - S b)`, and the penalised log-likelihood rises by `Q`. The criterion is
//!
//! ```text
//! Q / dispersion + log|S|+ / 2 - log|H + S| / 2 - t'd / 2
//! ```
//!
//! where `t` is the slope of `log|H + S|` in the coefficients. So its gradient at that point is the exact one, and no other
//! weights need a pass. Levels of large factors have been eliminated from `H`, `g` and `t`.

use std::sync::Arc;

use nalgebra::DVector;

use super::determinant::{Determinant, Logarithm, Part};
use super::newton::{self, Expansion};
use super::penalties::{parts, penalized_directions, range};
use super::scale::Scale;
use crate::Result;
use crate::model::Smoothing;
use crate::numerics::{Cholesky, Matrix, Pivoted, axpy};
use crate::objective::{Criterion, Factorization, Objective, Roughness, Wiggle};
use crate::solve::ascent::Point;

/// At its limits a penalty is this many times as strong as the information on every coefficient, or as weak. What lies beyond
/// changes the criterion by a thousandth of a standard error.
const OVERWHELMING: f64 = 1e7;

/// Where the rows' information is not positive, a logarithm may fall by at most this much in a round.
const FIRST_FALL: f64 = 2.0;

/// The coefficients that the likelihood integrates over, as orthogonal directions in all, and the determinant on those.
struct Integrated {
    directions: Matrix,
    determinant: Determinant,
}

pub(super) struct Working<'a> {
    pub(super) point: &'a Point,
    pub(super) roughness: &'a Roughness,
    /// The factor of the rows' information, and the rows of its dense block that may move.
    pub(super) factor: Arc<Factorization>,
    pub(super) free: Vec<usize>,
    /// `H + S`, and `S` on as many coefficients as its rank.
    pub(super) posterior: Determinant,
    prior: Determinant,
    /// `None` for the restricted likelihood.
    integrated: Option<Integrated>,
    coefficients: DVector<f64>,
    gradient: DVector<f64>,
    scale: Scale,
    /// `t`, on the coefficients that may move.
    pub(super) slopes: DVector<f64>,
}

/// The fit at other weights.
pub(super) struct Trial {
    pub(super) posterior: Logarithm,
    pub(super) step: DVector<f64>,
    /// `w_j S_j (b + d)` in columns.
    pub(super) pulls: Matrix,
    /// `Q`.
    rise: f64,
}

impl Integrated {
    fn new(objective: &Objective<'_>, information: &Matrix, parts: &[Part], places: &[usize]) -> Result<Self> {
        let directions = penalized_directions(objective, parts, places)?;
        let base = directions.transpose() * (information * &directions);
        Ok(Self {
            determinant: Determinant { base, parts: parts.iter().map(|part| part.along(&directions)).collect() },
            directions,
        })
    }
}

impl<'a> Working<'a> {
    /// At a point of an objective with smooth terms, where the coefficients at the `held` places stay. A point that a `barrier` holds
    /// on the edge of a domain has its curvature, and counts as having no gradient.
    pub(super) fn new(
        objective: &'a Objective<'_>,
        point: &'a Point,
        criterion: Criterion,
        held: &[usize],
        barrier: Option<Smoothing>,
    ) -> Result<Self> {
        let roughness = objective.roughness().expect("the objective has smooth terms");
        let rows = objective.with_roughness(None).smoothed(barrier.unwrap_or(objective.smoothing()));
        let (information, factor) = rows.whole_factor(&point.theta, objective.observed(), held)?;
        let mut free = Pivoted::new(&(&factor.schur + roughness.matrix(factor.places()))).kept;
        free.retain(|&row| held.binary_search(&factor.places()[row]).is_err());
        let places = Vec::from_iter(free.iter().map(|&row| factor.places()[row]));
        let (parts, on_free) =
            (parts(roughness, &places), |matrix: &Matrix| matrix.select_rows(&free).select_columns(&free));

        let kept = range(&parts, places.len()).1;
        let prior = Determinant {
            base: Matrix::zeros(kept.len(), kept.len()),
            parts: parts.iter().map(|part| part.within(&kept)).collect(),
        };
        let unpenalized = objective.coefficients_in_use() - kept.len();
        let (integrated, unpenalized) = match criterion {
            Criterion::Reml => (None, unpenalized),
            Criterion::Ml => {
                let whole =
                    if objective.is_coupled() { factor.schur.clone() } else { information.dense_block(&[], &[]) };
                (Some(Integrated::new(objective, &on_free(&whole), &parts, &places)?), 0)
            }
        };
        let coefficients = DVector::from_iterator(places.len(), places.iter().map(|&place| point.theta[place]));
        let mut gradient = roughness.matrix(&places) * &coefficients;
        if barrier.is_none() {
            gradient += DVector::from(factor.reduce(&point.summary.gradient)).select_rows(&free);
        }
        let posterior = Determinant { base: on_free(&factor.schur), parts };
        let shrunk = || posterior.at(&roughness.weights).map_or(0.0, |own| own.gradient.sum());
        let scale = Scale::new(objective, point, unpenalized, shrunk)?;
        let slopes = DVector::zeros(free.len());
        Ok(Self { point, roughness, factor, free, posterior, prior, integrated, coefficients, gradient, scale, slopes })
    }

    /// Takes in `t`, which is laid out like the coefficients.
    pub(super) fn set_slopes(&mut self, slopes: &[f64]) {
        self.slopes = DVector::from(self.factor.reduce(slopes)).select_rows(&self.free);
    }

    /// `None` if the penalised information is not positive definite there.
    pub(super) fn trial(&self, weights: &[f64]) -> Option<Trial> {
        let (posterior, size) = (self.posterior.at(weights)?, self.free.len());
        let pulls = |coefficients: &DVector<f64>| {
            let each =
                self.posterior.parts.iter().zip(weights).map(|(part, &weight)| part.times(coefficients) * weight);
            Matrix::from_iterator(size, weights.len(), each.flat_map(|pull| Vec::from(pull.data)))
        };
        // The coefficients are solved for as a whole, so that those under a heavy penalty keep their digits.
        let moved = &posterior.inverse * (&self.gradient + &self.posterior.base * &self.coefficients);
        let (step, pulls) = (&moved - &self.coefficients, pulls(&moved));
        let rise = step.dot(&(&self.gradient - &self.posterior.base * &step * 0.5)) - 0.5 * pulls.tr_mul(&moved).sum();
        Some(Trial { posterior, step, pulls, rise })
    }

    /// The inverse that the slope of the determinant is taken with, on the coefficients that may move.
    pub(super) fn inverse(&self, trial: &Trial) -> Option<Matrix> {
        let Some(Integrated { directions, determinant }) = &self.integrated else {
            return Some(trial.posterior.inverse.clone());
        };
        Some(directions * determinant.at(&self.roughness.weights)?.inverse * directions.transpose())
    }

    pub(super) fn integrates_all(&self) -> bool {
        self.integrated.is_none()
    }

    /// A vector of the coefficients that may move, as one of the whole dense block.
    pub(super) fn on_all_rows(&self, values: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.factor.places().len()];
        self.free.iter().zip(values).for_each(|(&row, &value)| all[row] = value);
        all
    }

    /// The coefficients and the dispersion at other weights.
    pub(super) fn predict(&self, weights: &[f64]) -> Option<(Vec<f64>, f64)> {
        let trial = self.trial(weights)?;
        let mut theta = self.factor.direction(&self.on_all_rows(trial.step.as_slice()));
        axpy(1.0, &self.point.theta, &mut theta);
        if self.factor.has_levels() {
            axpy(1.0, &self.factor.solve_levels(&self.point.summary.gradient), &mut theta);
        }
        Some((theta, self.scale.dispersion(trial.rise)))
    }

    /// The criterion at these logarithms of the weights.
    pub(super) fn expand(&self, logarithms: Vec<f64>) -> Option<Expansion> {
        let weights = Vec::from_iter(logarithms.iter().map(|own| own.exp()));
        let (Trial { posterior, step, pulls, rise }, prior) = (self.trial(&weights)?, self.prior.at(&weights)?);
        let integrated = self.integrated.as_ref().map(|own| own.determinant.at(&weights).ok_or(())).transpose().ok()?;
        let determinant = integrated.as_ref().unwrap_or(&posterior);

        let (moves, along) = (&posterior.inverse * &pulls, &posterior.inverse * &self.slopes);
        let rises = pulls.tr_mul(&(&self.coefficients + &step)) * -0.5;
        let (fit, fit_gradient, fit_hessian) =
            self.scale.of_rise(rise, &rises, Matrix::from_diagonal(&rises) + pulls.tr_mul(&moves));

        let drifts = pulls.tr_mul(&along) * 0.5;
        let bent = Vec::from_iter(
            self.posterior.parts.iter().zip(&weights).map(|(part, &weight)| part.times(&along) * weight),
        );
        let cross = Matrix::from_fn(weights.len(), weights.len(), |j, k| 0.5 * bent[j].dot(&moves.column(k)));
        let drift_hessian = Matrix::from_diagonal(&drifts) - cross.transpose() - cross;
        let expansion = Expansion {
            at: logarithms,
            value: fit + 0.5 * (prior.value - determinant.value - self.slopes.dot(&step)),
            gradient: fit_gradient + (prior.gradient - &determinant.gradient) * 0.5 + drifts,
            hessian: fit_hessian + (prior.hessian - &determinant.hessian) * 0.5 + drift_hessian,
        };
        Some(expansion).filter(|own| own.value.is_finite() && own.hessian.iter().all(|entry| entry.is_finite()))
    }

    /// For each coefficient that a penalty acts on, the logarithm of the weight at which it equals the information.
    fn balances(&self, part: &Part) -> Vec<f64> {
        let ratio = |(own, &row): (usize, &usize)| self.factor.squares[self.free[row]].abs() / part.matrix[(own, own)];
        part.rows.iter().enumerate().map(ratio).map(f64::ln).filter(|own| own.is_finite()).collect()
    }

    /// The range of each logarithm, and the middle where a first climb starts.
    fn limits(&self) -> (Vec<[f64; 2]>, Vec<f64>) {
        let of_part = |((part, wiggle), weight): ((&Part, &Wiggle), &f64)| {
            let balances = self.balances(part);
            if wiggle.is_fixed || balances.is_empty() {
                return ([weight.ln(); 2], weight.ln());
            }
            let (low, high) =
                balances.iter().fold((f64::MAX, f64::MIN), |(low, high), &own| (low.min(own), high.max(own)));
            ([low - OVERWHELMING.ln(), high + OVERWHELMING.ln()], balances.iter().sum::<f64>() / balances.len() as f64)
        };
        self.posterior.parts.iter().zip(self.roughness.wiggles.iter()).zip(&self.roughness.weights).map(of_part).unzip()
    }

    /// The criterion rises without end as `H + S` turns singular, which says nothing of the true one. If `H` is not positive, this
    /// keeps the weights half-way from there. Returns whether it had to.
    fn keep_from_singular(&self, limits: &mut [[f64; 2]], now: &[f64]) -> bool {
        if Pivoted::new(&self.posterior.base).most_negative().is_none() {
            return false;
        }
        let is_safe = |&fall: &f64| {
            let lower = now.iter().zip(&*limits).map(|(own, [low, _])| (own - 2.0 * fall).max(*low).exp());
            Cholesky::new(&self.posterior.sum(&Vec::from_iter(lower))).is_some()
        };
        let fall = (0..8).map(|halvings| FIRST_FALL / f64::from(1 << halvings)).find(is_safe).unwrap_or(0.0);
        limits.iter_mut().zip(now).for_each(|([low, _], now)| *low = low.max(now - fall));
        true
    }

    /// The criterion at the present weights, and at its maximum. The climb starts from the present ones unless they are a `guess`.
    pub(super) fn maximize(&self, is_guess: bool) -> Option<[Expansion; 2]> {
        let (mut limits, middle) = self.limits();
        let within = |(weight, [low, high]): (&f64, &[f64; 2])| weight.ln().clamp(*low, *high);
        let here = self.expand(self.roughness.weights.iter().zip(&limits).map(within).collect())?;
        let is_held_back = self.keep_from_singular(&mut limits, &here.at);
        let start = (is_guess && !is_held_back).then(|| self.expand(middle)).flatten().unwrap_or_else(|| here.clone());
        Some([here, newton::maximize(&|at| self.expand(at), start, &limits)])
    }
}
