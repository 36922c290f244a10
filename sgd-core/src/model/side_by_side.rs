//! One row for eight fits at once: its loss under each, and each one's implicit step.
//!
//! Each fit has its own predictors and their variances. Its step solves `s = weight * score(eta + variance * s)`.

use std::ops::Range;

use super::stepping::evaluator;
use super::{Gain, ROW_TOLERANCE, guarded_step, vector_steps};
use crate::numerics::{Octet, vectorized};
use crate::{Likelihood, Model};

/// Newton's method makes one more step once the equation holds to this share. The error that is left acts as a change of the
/// variance by a few percent.
const TOLERANCE: f64 = 0.25;

/// A fit that needs more of Newton's steps than this is left to a slower search, so that the others need not wait.
const MAX_ROUNDS: usize = 10;

/// How the fits predicted a row. Each list has an entry for each predictor and estimated parameter.
#[derive(Clone, Debug)]
pub(crate) struct Assessments {
    pub(crate) eta: Vec<Octet>,
    /// The fit whose prediction is wanted.
    pub(crate) leader: usize,

    /// The unweighted loss, if the model has one, and the unweighted score.
    pub(crate) loss: Option<Octet>,
    pub(crate) score: Vec<Octet>,
    /// The leader's prediction and the response, if they can be compared. Of several, the greatest prediction is taken.
    pub(crate) prediction: Option<[f64; 2]>,
    local: Local,
}

/// How the fits learn from a row. The lists are as in [`Assessments`].
#[derive(Clone, Debug)]
pub(crate) struct Steps {
    pub(crate) eta: Vec<Octet>,
    pub(crate) variance: Vec<Octet>,
    pub(crate) weight: f64,
    /// A corner has no curvature of its own, and gets this multiple of its score's variance.
    pub(crate) corner_rate: f64,
    /// 1 for each fit that nothing depends on, and 0 for the others. Its step may stop short of the root.
    pub(crate) is_idle: Octet,
    /// Whether the other predictors' steps must not depend on the first one's. See [`step_several`].
    is_joint: bool,

    /// The root `s`, and the weighted curvature there. Both are finite, and the curvature is not negative.
    pub(crate) step: Vec<Octet>,
    pub(crate) curvature: Vec<Octet>,
    /// If the loss has a corner, the score times the distance from it, before the step.
    pub(crate) corner_loss: Option<Octet>,
    local: Local,
    deviations: Vec<f64>,
    moves: Vec<f64>,
}

/// One fit's predictors, with the score and the information there.
#[derive(Clone, Debug)]
struct Local {
    eta: Vec<f64>,
    score: Vec<f64>,
    information: Vec<f64>,
}

impl Local {
    fn new(k: usize) -> Self {
        Self { eta: vec![0.0; k], score: vec![0.0; k], information: vec![0.0; k * k] }
    }
}

impl Assessments {
    pub(crate) fn new(predictors: usize) -> Self {
        let zeros = || vec![Octet::ZERO; predictors];
        Self { eta: zeros(), leader: 0, loss: None, score: zeros(), prediction: None, local: Local::new(predictors) }
    }
}

impl Steps {
    pub(crate) fn new(predictors: usize, is_joint: bool) -> Self {
        let zeros = || vec![Octet::ZERO; predictors];
        Self {
            eta: zeros(),
            variance: zeros(),
            weight: 1.0,
            corner_rate: 0.0,
            is_idle: Octet::ZERO,
            is_joint,
            step: zeros(),
            curvature: zeros(),
            corner_loss: None,
            local: Local::new(predictors),
            deviations: vec![0.0; predictors],
            moves: vec![0.0; predictors],
        }
    }

    /// A fit whose step failed learns nothing from the row.
    #[inline(always)]
    fn settle(&mut self, predictor: usize, step: Octet, curvature: Octet) {
        self.step[predictor] = step.finite_or_zero();
        self.curvature[predictor] = (curvature * self.weight).finite_or_zero().at_least(0.0);
    }
}

/// For a model with one predictor, whose formulas are evaluated for all fits together.
pub(super) fn assess_scalar<M: Model>(model: &M, y: &M::Response, row: &mut Assessments) {
    let eta = row.eta[0];
    vectorized!(_ => {
        let (mut loss, mut score, mut has_loss) = (Octet::ZERO, Octet::ZERO, true);
        for fit in 0..Octet::LEN {
            let value = model.log_likelihood(eta[fit], y);
            has_loss &= value.is_some();
            (loss[fit], score[fit]) = (-value.unwrap_or(0.0), model.score(eta[fit], y));
        }
        (row.loss, row.score[0]) = (has_loss.then_some(loss), score);
    });
    // What minimises a loss with a corner is no mean.
    let observed = model.observed(y).filter(|_| model.kink(y).is_none());
    row.prediction = observed.map(|observed| [model.inverse_link(eta[row.leader]), observed]);
}

/// The same for the step.
pub(super) fn step_scalar<M: Model>(model: &M, y: &M::Response, row: &mut Steps) {
    vectorized!(_ => {
        let (mut step, mut information) = solve_together(model, y, row);
        if !step.is_finite() {
            solve_each(model, y, row, [&mut step, &mut information]);
        }
        row.corner_loss = None;
        if let Some([at, left, right]) = model.corner(y) {
            let score = Octet::from_fn(|fit| if row.eta[0][fit] < at { left } else { right });
            let score_variance = if left * right < 0.0 { Octet::splat(-left * right) } else { score * score };
            information += score_variance * row.corner_rate;
            row.corner_loss = Some((-row.eta[0] + at) * score);
        }
        row.settle(0, step, information);
    });
}

/// Each fit's root, and its information there. A root that was not found is NaN.
///
/// It is the model's closed form, or else Newton's method with bisection whenever that leaves the root's bracket.
#[inline(always)]
fn solve_together<M: Model>(model: &M, y: &M::Response, row: &Steps) -> (Octet, Octet) {
    let (eta, variance, weight) = (row.eta[0], row.variance[0], row.weight);
    let (mut closed, mut is_closed) = (Octet::ZERO, true);
    for fit in 0..Octet::LEN {
        let step = model.step(eta[fit], y, weight, variance[fit]);
        is_closed &= step.is_some();
        closed[fit] = step.unwrap_or(0.0);
    }
    let mut step = if is_closed { closed } else { Octet::ZERO };
    let (mut low, mut high) = (Octet::splat(f64::NEG_INFINITY), Octet::splat(f64::INFINITY));
    let [mut score, mut curvature, mut information, mut found] = [Octet::ZERO; 4];
    for _ in 0..=MAX_ROUNDS {
        let moved = eta + variance * step;
        for fit in 0..Octet::LEN {
            score[fit] = model.score(moved[fit], y);
            curvature[fit] = model.curvature(moved[fit], y);
            information[fit] = model.information(moved[fit], y);
        }
        if is_closed {
            return (closed, information);
        }
        let excess = score * weight - step;
        let newton = step + excess / (curvature.at_least(0.0) * (variance * weight) + 1.0);
        for fit in 0..Octet::LEN {
            let is_short = row.is_idle[fit] * excess[fit] * step[fit] > 0.0;
            let is_near = (excess[fit].abs() <= TOLERANCE * step[fit].abs()) | is_short;
            found[fit] = if is_near { newton[fit] } else { f64::NAN };
            // A score that is NaN is outside the model's domain, and so beyond the root.
            let is_below = (excess[fit] > 0.0) | (excess[fit].is_nan() & (step[fit] < 0.0));
            low[fit] = if is_below { step[fit] } else { low[fit] };
            high[fit] = if is_below { high[fit] } else { step[fit] };
            let is_inside = (newton[fit] > low[fit]) & (newton[fit] < high[fit]);
            let next = if is_inside { newton[fit] } else { 0.5 * (low[fit] + high[fit]) };
            step[fit] = if is_near { step[fit] } else { next };
        }
        if found.is_finite() {
            break;
        }
    }
    (found, information)
}

/// Finds the roots that are missing, by a search that copes with overflow and domains.
#[cold]
#[inline(never)]
fn solve_each<M: Model>(model: &M, y: &M::Response, row: &Steps, [step, information]: [&mut Octet; 2]) {
    let (eta, variance) = (row.eta[0], row.variance[0]);
    for fit in 0..Octet::LEN {
        if !step[fit].is_finite() {
            step[fit] = guarded_step(model, eta[fit], y, row.weight, variance[fit], ROW_TOLERANCE);
            information[fit] = model.information(eta[fit] + variance[fit] * step[fit], y);
        }
    }
}

/// A row's log-likelihood at some predictors. It fills in the score and the information.
type Evaluate<'a> = &'a dyn Fn(&[f64], &mut [f64], &mut [f64]) -> f64;

/// For any model, a fit at a time.
pub(super) fn assess_several<M: Likelihood>(model: &M, y: &M::Observation, row: &mut Assessments) {
    let (Local { eta, score, information }, mut loss) = (&mut row.local, Octet::ZERO);
    for fit in 0..Octet::LEN {
        eta.iter_mut().zip(&row.eta).for_each(|(own, all)| *own = all[fit]);
        loss[fit] = -evaluator(model, y)(eta, score, information);
        row.score.iter_mut().zip(&*score).for_each(|(all, &own)| all[fit] = own);
        if fit == row.leader {
            row.prediction = model.target(y).and_then(|target| greatest(&model.means(eta), &target));
        }
    }
    row.loss = Some(loss);
}

fn greatest(means: &[f64], target: &[f64]) -> Option<[f64; 2]> {
    // A joint model may predict further things after its mean, such as a spread.
    let pairs = means.iter().zip(target).map(|(&mean, &observed)| [mean, observed]);
    pairs.max_by(|a, b| a[0].total_cmp(&b[0]))
}

/// The same for the step.
///
/// Predictors of one kind, like those of classes, move together. In a joint model the first moves alone, and the others
/// from where it was. Otherwise a scale would see only the residuals that the mean's own step has shrunk, and collapse.
pub(super) fn step_several<M: Likelihood>(model: &M, y: &M::Observation, row: &mut Steps) {
    let k = row.eta.len();
    let boundary = if row.is_joint { 1 } else { k };
    for moving in [0..boundary, boundary..k].into_iter().filter(|moving| !moving.is_empty()) {
        (0..Octet::LEN).for_each(|fit| step_some(&evaluator(model, y), row, fit, moving.clone()));
    }
    (0..k).for_each(|predictor| row.settle(predictor, row.step[predictor], row.curvature[predictor]));
}

/// Moves some of one fit's predictors, and records their steps and unweighted curvatures.
///
/// In units of each predictor's standard deviation, this is the implicit step with a norm of 1.
fn step_some(evaluate: Evaluate<'_>, row: &mut Steps, fit: usize, moving: Range<usize>) {
    let Steps { eta: start, deviations, moves, local: Local { eta, score, information }, .. } = row;
    let (k, eta) = (start.len(), std::cell::RefCell::new(eta));
    for (predictor, deviation) in deviations.iter_mut().enumerate() {
        *deviation = if moving.contains(&predictor) { row.variance[predictor][fit].sqrt() } else { 0.0 };
    }
    let evaluate_moved = |moves: &[f64], score: &mut [f64], information: &mut [f64]| {
        let mut eta = eta.borrow_mut();
        (0..k).for_each(|a| eta[a] = start[a][fit] + deviations[a] * moves[a]);
        evaluate(&eta, score, information)
    };
    let standardized = |moves: &[f64], score: &mut [f64], information: &mut [f64]| {
        let value = evaluate_moved(moves, score, information);
        score.iter_mut().zip(&*deviations).for_each(|(score, deviation)| *score *= deviation);
        for (line, left) in information.chunks_exact_mut(k).zip(&*deviations) {
            line.iter_mut().zip(&*deviations).for_each(|(entry, right)| *entry *= left * right);
        }
        value
    };
    score.fill(0.0);
    vector_steps(&standardized, score, Gain { rates: &[row.weight], norm: Some(1.0), tolerance: TOLERANCE }, moves);
    evaluate_moved(moves, score, information);
    for a in moving {
        row.step[a][fit] = if deviations[a] > 0.0 { moves[a] / deviations[a] } else { row.weight * score[a] };
        row.curvature[a][fit] = information[a * k + a];
    }
}
