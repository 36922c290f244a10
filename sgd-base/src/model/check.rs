use alloc::vec;
use alloc::vec::Vec;

use super::implicit::guarded_step;
use super::{Curvature, Likelihood, Model, Smoothing, Terms, increases};

/// The most combinations of predictors that are tried.
const MAX_POINTS: usize = 4096;

const NOT_FINITE: &str = "the score is not finite";
const FLIPPED: &str = "the score increases with eta; is its sign flipped?";
const WRONG_CURVATURE: &str = "the curvature is not minus the derivative of the score";
const WRONG_SCORE: &str = "the score is not the derivative of the log-likelihood";

/// A disagreement between the parts of a model, found by [`check_model`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("at eta = {eta} for response {response}: {problem} (found {found}, expected {expected})")]
#[non_exhaustive]
pub struct Discrepancy {
    /// What is wrong.
    pub problem: &'static str,
    /// The index of the response.
    pub response: usize,
    /// The linear predictor; of several, the one by which the derivative was taken.
    pub eta: f64,
    /// What the model says.
    pub found: f64,
    /// What it should say.
    pub expected: f64,
}

/// Checks a model numerically at every pair of a predictor and a response, for use in tests.
///
/// The score must be finite and must not increase, and it must agree with the log-likelihood, the
/// curvature and the closed-form step, where the model has them. A redescending score increases in
/// its tails, so check such a model near its optimum only.
///
/// A model with several predictors or estimated fields need not be concave. It is checked at the combinations of these
/// values for its predictors, up to 4,096 of them, and at the values that its fields hold.
pub fn check_model<M: Likelihood>(model: &M, etas: &[f64], responses: &[M::Observation]) -> Result<(), Discrepancy> {
    model.check(etas, responses)
}

fn difference_step(eta: f64) -> f64 {
    1e-6 * (1.0 + eta.abs())
}

/// The derivative from values `h` apart, if that is not the one claimed. At a corner it may be anything between the
/// one-sided ones.
fn other_slope(claimed: f64, [before, at, after]: [f64; 3], h: f64) -> Option<f64> {
    let (left, right) = ((at - before) / h, (after - at) / h);
    let slack = 1e-5 * claimed.abs() + 1e-8 * (1.0 + at.abs());
    let holds = claimed >= left.min(right) - slack && claimed <= left.max(right) + slack;
    (!holds).then_some(left.midpoint(right))
}

pub(super) fn check_scalar<M: Model>(model: &M, etas: &[f64], responses: &[M::Response]) -> Result<(), Discrepancy> {
    for (response, y) in responses.iter().enumerate() {
        for &eta in etas {
            let require = |holds: bool, problem, found, expected| {
                if holds { Ok(()) } else { Err(Discrepancy { problem, response, eta, found, expected }) }
            };
            let (score, h) = (model.score(eta, y), difference_step(eta));
            require(score.is_finite(), NOT_FINITE, score, 0.0)?;
            let (before, after) = (model.score(eta - h, y), model.score(eta + h, y));
            require(after <= before + 1e-12 * score.abs(), FLIPPED, after, before)?;

            let derivative = |problem, claimed: f64, values: [f64; 3]| {
                other_slope(claimed, values, h).map_or(Ok(()), |slope| require(false, problem, claimed, slope))
            };
            derivative(WRONG_CURVATURE, model.curvature(eta, y), [-before, -score, -after])?;
            if let [Some(before), Some(at), Some(after)] =
                [eta - h, eta, eta + h].map(|eta| model.log_likelihood(eta, y))
            {
                derivative(WRONG_SCORE, score, [before, at, after])?;
            }
            for (rate, norm) in [(1e-3, 0.5), (0.7, 2.0), (1e3, 7.0)] {
                if let Some(step) = model.step(eta, y, rate, norm) {
                    let root = guarded_step(model, eta, y, rate, norm, 1e-14);
                    let holds = (step - root).abs() <= 1e-7 * root.abs() + 1e-12 * (1.0 + eta.abs());
                    require(holds, "the closed-form step does not solve the implicit equation", step, root)?;
                }
            }
        }
    }
    Ok(())
}

/// A row's log-likelihood, score and information.
type Evaluation = (f64, Vec<f64>, Vec<f64>);

pub(super) fn check_several<M: Likelihood>(
    model: &M,
    etas: &[f64],
    responses: &[M::Observation],
) -> Result<(), Discrepancy> {
    let properties = model.properties();
    let (mut at, linear) = (properties.origin(), properties.linear_predictors());
    let points = (0..linear).fold(1, |count: usize, _| count.saturating_mul(etas.len())).min(MAX_POINTS);
    for (response, y) in responses.iter().enumerate() {
        let evaluate = |eta: &[f64]| {
            let (mut value, mut score, mut information) = ([0.0], vec![0.0; eta.len()], vec![0.0; eta.len().pow(2)]);
            let out = Terms {
                score: &mut score,
                information: &mut information,
                curvature: Curvature::Observed,
                log_likelihood: &mut value,
                at_kink: &mut [0.0],
                used: &mut [],
            };
            model.terms(eta, core::slice::from_ref(y), Smoothing::Exact, out);
            (value[0], score, information)
        };
        for mut digits in 0..points {
            for eta in &mut at[..linear] {
                *eta = etas[digits % etas.len()];
                digits /= etas.len();
            }
            (0..at.len()).try_for_each(|lane| check_lane(&evaluate, &at, lane, response))?;
        }
    }
    Ok(())
}

/// Checks the derivatives by one predictor or parameter.
fn check_lane(
    evaluate: &dyn Fn(&[f64]) -> Evaluation,
    at: &[f64],
    lane: usize,
    response: usize,
) -> Result<(), Discrepancy> {
    let fail = |problem, found, expected| Err(Discrepancy { problem, response, eta: at[lane], found, expected });
    let moved = |by: f64| {
        let mut eta = at.to_vec();
        eta[lane] += by;
        evaluate(&eta)
    };
    let h = difference_step(at[lane]);
    let near = [-h, 0.0, h].map(moved);
    let (_, score, information) = &near[1];
    if !score[lane].is_finite() {
        return fail(NOT_FINITE, score[lane], 0.0);
    }
    if lane == 0 && increases(|by| moved(by).1[0]) {
        return fail(FLIPPED, near[2].1[0], near[0].1[0]);
    }
    if let Some(slope) = other_slope(score[lane], near.each_ref().map(|(value, ..)| *value), h) {
        return fail(WRONG_SCORE, score[lane], slope);
    }
    for (other, &claimed) in information[lane * at.len()..][..at.len()].iter().enumerate() {
        if let Some(slope) = other_slope(claimed, near.each_ref().map(|(_, score, _)| -score[other]), h) {
            return fail(WRONG_CURVATURE, claimed, slope);
        }
    }
    Ok(())
}
