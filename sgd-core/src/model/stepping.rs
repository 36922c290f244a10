//! The stochastic steps of any model: by its own formulas if it has one predictor, and otherwise by Newton's method.

use super::side_by_side::{Assessments, Steps, assess_scalar, assess_several, step_scalar, step_several};
use super::{ScalarUser, guarded_step, quick_step, solve_step, vector_steps};
use crate::numerics::vectorized;
use crate::{Likelihood, Model};

/// The size of one update for each of several copies of the iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gain<'a> {
    pub(crate) rates: &'a [f64],
    /// `x' C x` for an implicit update, and `None` for an explicit one.
    pub(crate) norm: Option<f64>,
    /// The relative accuracy of an implicit step.
    pub(crate) tolerance: f64,
}

impl<'a> Gain<'a> {
    pub(crate) fn explicit(rates: &'a [f64]) -> Self {
        Self { rates, norm: None, tolerance: 0.0 }
    }
}

/// What the stochastic methods ask of a model.
pub(crate) trait Stepping: Likelihood {
    /// The multiple of `C x` by which each copy of the iterate moves.
    fn steps(&self, eta: &[f64], y: &Self::Observation, gain: Gain<'_>, out: &mut [f64]) {
        if let Err(ScalarSteps { out, .. }) = self.with_scalar(ScalarSteps { eta, y, gain, out }) {
            vector_steps(&evaluator(self, y), eta, gain, out);
        }
    }

    /// One row's loss under several fits.
    fn assess_fits(&self, y: &Self::Observation, row: &mut Assessments) {
        self.with_scalar(Row(y, row)).unwrap_or_else(|Row(y, row)| assess_several(self, y, row));
    }

    /// Its implicit step for those fits, whose predictors each have their own variance.
    fn step_fits(&self, y: &Self::Observation, row: &mut Steps) {
        self.with_scalar(Row(y, row)).unwrap_or_else(|Row(y, row)| step_several(self, y, row));
    }
}

impl<M: Likelihood> Stepping for M {}

/// A row's log-likelihood as a function of its predictors, which also fills in the score and the information.
pub(super) fn evaluator<M: Likelihood>(
    model: &M,
    y: &M::Observation,
) -> impl Fn(&[f64], &mut [f64], &mut [f64]) -> f64 {
    move |eta, score, information| model.evaluate_row(eta, y, score, information)
}

/// A response, and where its results go.
struct Row<'a, Y, R>(&'a Y, &'a mut R);

impl<Y> ScalarUser<Y> for Row<'_, Y, Assessments> {
    type Output = ();

    #[inline(always)]
    fn run<M: Model<Response = Y>>(self, model: &M) {
        assess_scalar(model, self.0, self.1);
    }
}

impl<Y> ScalarUser<Y> for Row<'_, Y, Steps> {
    type Output = ();

    #[inline(always)]
    fn run<M: Model<Response = Y>>(self, model: &M) {
        step_scalar(model, self.0, self.1);
    }
}

/// The arguments of [`Stepping::steps`].
struct ScalarSteps<'a, Y> {
    eta: &'a [f64],
    y: &'a Y,
    gain: Gain<'a>,
    out: &'a mut [f64],
}

impl<Y> ScalarUser<Y> for ScalarSteps<'_, Y> {
    type Output = ();

    #[inline(always)]
    fn run<M: Model<Response = Y>>(self, model: &M) {
        let Self { eta, y, gain, out } = self;
        match (gain.norm, out) {
            (None, out) => {
                for ((step, &eta), rate) in out.iter_mut().zip(eta).zip(gain.rates) {
                    *step = rate * model.score(eta, y);
                }
            }
            (Some(norm), [step]) => *step = solve_step(model, eta[0], y, gain.rates[0], norm, gain.tolerance),
            (Some(norm), out) => {
                vectorized!(_ => fill_steps(model, eta, y, gain, norm, out));
                for (copy, step) in out.iter_mut().enumerate().filter(|(_, step)| !step.is_finite()) {
                    *step = guarded_step(model, eta[copy], y, gain.rates[copy], norm, gain.tolerance);
                }
            }
        }
    }
}

#[inline(always)]
fn fill_steps<M: Model>(model: &M, eta: &[f64], y: &M::Response, gain: Gain<'_>, norm: f64, out: &mut [f64]) {
    for ((step, &eta), &rate) in out.iter_mut().zip(eta).zip(gain.rates) {
        let (quick, is_accurate) = quick_step(model, eta, y, rate, norm, gain.tolerance);
        *step = if is_accurate { quick } else { f64::NAN };
    }
}
