//! The one form in which the solvers see a model, scalar or vector.

use std::ops::Range;

use super::check::{Discrepancy, check_scalar, check_several};
use super::implicit::{guarded_step, quick_step, solve_step};
use super::side_by_side::{Assessments, Steps, assess_scalar, assess_several, step_scalar, step_several};
use super::{Caveat, Coupling, Dispersion, Keeper, Model, Sample, Smoothing};
use crate::Real;
use crate::error::Result;
use crate::numerics::vectorized;

/// Implemented here, and by the derive.
pub trait Sealed {}

/// What the solvers need to know about a model before they start.
#[derive(Clone, Debug, Default)]
pub struct Properties {
    pub(crate) name: &'static str,
    /// The linear predictors and the parameters together.
    pub(crate) predictors: usize,
    /// The names of the linear predictors; none if there is just `eta`.
    pub(crate) labels: Vec<String>,
    pub(crate) parameters: Vec<Parameter>,
    /// Whether its predictors are of different kinds, like a mean and a scale. Only the first then takes an offset.
    pub(crate) is_joint: bool,
    pub(crate) dispersion: Dispersion,
    /// Whether that is [`Dispersion::Fixed`] only because the model has a log-likelihood.
    pub(crate) presumes_likelihood: bool,
    pub(crate) smoothness: Option<f64>,
    pub(crate) nuisance: Option<(&'static str, f64)>,
    pub(crate) nuisance_error: Option<f64>,
    /// Whether the model estimates anything between passes.
    pub(crate) refreshes: bool,
    pub(crate) caveat: Option<Caveat>,
    /// Whether the model is known to be concave without a probe.
    pub(crate) is_concave: bool,
    pub(crate) is_shift_invariant: bool,
}

/// A number that is estimated with the coefficients, as a predictor with only an intercept.
#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) start: f64,
    /// If it is one of a vector that must increase, the index of that vector.
    pub(crate) increasing: Option<usize>,
}

impl Properties {
    /// Whether it is a [`Model`], with one predictor and no more.
    pub(crate) fn is_scalar(&self) -> bool {
        self.labels.is_empty() && self.parameters.is_empty()
    }

    pub(crate) fn linear_predictors(&self) -> usize {
        self.predictors - self.parameters.len()
    }

    /// Linear predictors of 0, and the parameters' starting values.
    pub(crate) fn origin(&self) -> Vec<f64> {
        std::iter::repeat_n(0.0, self.linear_predictors()).chain(self.parameters.iter().map(|own| own.start)).collect()
    }

    /// The predictors of the first vector of increasing parameters.
    pub(crate) fn increasing(&self) -> Option<Range<usize>> {
        let first = self.parameters.iter().position(|own| own.increasing.is_some())?;
        let count = self.parameters.iter().filter(|own| own.increasing == self.parameters[first].increasing).count();
        Some(self.linear_predictors() + first..self.linear_predictors() + first + count)
    }
}

/// Which curvature a pass wants, where a model has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Curvature {
    /// The model's [information](Model::information), which for a GLM is the expected one.
    Expected,
    /// Minus the second derivative.
    Observed,
}

/// Where a model writes its unweighted values for a run of rows.
#[derive(Debug)]
pub struct Terms<'a> {
    /// One number per row and predictor.
    pub(crate) score: &'a mut [f64],
    /// One square matrix per row.
    pub(crate) information: &'a mut [f64],
    /// Which curvature goes there.
    pub(crate) curvature: Curvature,
    /// NaN if the model has none.
    pub(crate) log_likelihood: &'a mut [f64],
    /// Under [`Smoothing::Kernel`] the variance of the row's score, and otherwise its part of the duality gap.
    pub(crate) at_kink: &'a mut [f64],
}

impl Terms<'_> {
    /// Calls `evaluate(row, eta, score, information)` for each row, and keeps the log-likelihood that it returns.
    pub(super) fn fill(self, eta: &[f64], evaluate: impl Fn(usize, &[f64], &mut [f64], &mut [f64]) -> f64) {
        let Some(k) = eta.len().checked_div(self.log_likelihood.len()) else { return };
        let outputs = self.score.chunks_exact_mut(k).zip(self.information.chunks_exact_mut(k * k));
        for (row, (eta, (score, information))) in eta.chunks_exact(k).zip(outputs).enumerate() {
            self.log_likelihood[row] = evaluate(row, eta, score, information);
        }
    }
}

/// The size of one update for each of several copies of the iterate.
#[derive(Clone, Copy, Debug)]
pub struct Gain<'a> {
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

/// Anything that [`Sgd`](crate::Sgd) can fit: a [`Model`], a derived model with several predictors or estimated fields, or a
/// [`VectorModel`](super::VectorModel) inside [`Vector`](super::Vector). This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a model",
    note = "add `#[derive(Model)]` and `#[model(loglik = |eta, y| ...)]`; for a `VectorModel`, use `Sgd::vector`"
)]
pub trait Likelihood: Sealed + Send + Sync + Sized {
    /// One observation's response.
    type Observation: Send + Sync + 'static;

    #[doc(hidden)]
    fn properties(&self) -> Properties;
    #[doc(hidden)]
    fn check_parameters(&self) -> Result<()>;
    #[doc(hidden)]
    fn check_row(&self, row: usize, y: &Self::Observation) -> Result<()>;
    #[doc(hidden)]
    fn terms(&self, eta: &[f64], y: &[Self::Observation], smoothing: Smoothing, out: Terms<'_>);
    /// The multiple of `C x` by which each copy of the iterate moves.
    #[doc(hidden)]
    fn steps(&self, eta: &[f64], y: &Self::Observation, gain: Gain<'_>, out: &mut [f64]);
    #[doc(hidden)]
    fn means(&self, eta: &[f64]) -> Vec<f64>;
    /// The response on the scale of `means`.
    #[doc(hidden)]
    fn target(&self, y: &Self::Observation) -> Option<Vec<f64>>;
    /// Writes predictors that would suit this row alone, and returns whether the model has any.
    #[doc(hidden)]
    fn guess(&self, y: &Self::Observation, eta: &mut [f64]) -> bool;
    #[doc(hidden)]
    fn response_keeper(&self) -> Option<Keeper<Self::Observation>>;
    #[doc(hidden)]
    fn has_log_likelihood(&self, y: &Self::Observation) -> bool;
    #[doc(hidden)]
    fn best_log_likelihood(&self, y: &Self::Observation) -> Option<f64>;
    #[doc(hidden)]
    fn whole_log_likelihood(&self, sum: f64, sample: &Sample<'_, Self::Observation>) -> Option<f64>;

    /// [`check_model`](super::check_model).
    #[doc(hidden)]
    fn check(&self, etas: &[f64], responses: &[Self::Observation]) -> Result<(), Discrepancy> {
        check_several(self, etas, responses)
    }

    /// One row's loss under several fits.
    #[doc(hidden)]
    fn assess_fits(&self, y: &Self::Observation, row: &mut Assessments) {
        assess_several(self, y, row);
    }

    /// Its implicit step for those fits, whose predictors each have their own variance.
    #[doc(hidden)]
    fn step_fits(&self, y: &Self::Observation, row: &mut Steps) {
        step_several(self, y, row);
    }

    /// The model with these estimates of its parameters, if it has any.
    #[doc(hidden)]
    fn holding(&self, _estimates: &[f64]) -> Option<Self> {
        None
    }

    /// The information at a predictor that is within the domain of every usual link.
    #[doc(hidden)]
    fn typical_information(&self, _y: &Self::Observation) -> f64 {
        1.0
    }

    /// The place of a kink, and the scores to its left and right.
    #[doc(hidden)]
    fn corner(&self, _y: &Self::Observation) -> Option<[f64; 3]> {
        None
    }

    #[doc(hidden)]
    fn refreshed(&self, _sample: &Sample<'_, Self::Observation>) -> Option<Self> {
        None
    }

    #[doc(hidden)]
    fn coupled(&self, _sample: &Sample<'_, Self::Observation>) -> Result<Option<Box<dyn Coupling>>> {
        Ok(None)
    }
}

impl<M: Model> Sealed for M {}

#[diagnostic::do_not_recommend]
impl<M: Model> Likelihood for M {
    type Observation = M::Response;

    fn properties(&self) -> Properties {
        Properties {
            name: self.name(),
            predictors: 1,
            labels: Vec::new(),
            parameters: Vec::new(),
            is_joint: false,
            dispersion: self.dispersion(),
            smoothness: self.smoothness(),
            nuisance: self.nuisance(),
            nuisance_error: self.nuisance_error(),
            presumes_likelihood: self.presumes_likelihood(),
            refreshes: self.refreshes(),
            caveat: self.caveat(),
            // A curvature whose logarithm has a bounded slope cannot change its sign.
            is_concave: self.smoothness().is_some(),
            is_shift_invariant: false,
        }
    }

    fn check_parameters(&self) -> Result<()> {
        self.validate()
    }

    #[inline]
    fn check_row(&self, row: usize, y: &M::Response) -> Result<()> {
        let value = self.observed(y);
        let verdict = if value.is_some_and(|y| !y.is_finite()) { Err("finite") } else { self.check_response(y) };
        verdict.map_err(|requirement| crate::Error::InvalidResponse { row, value, requirement })
    }

    fn terms(&self, eta: &[f64], y: &[M::Response], smoothing: Smoothing, mut out: Terms<'_>) {
        vectorized!(_ => fill_terms(self, eta, y, out.score, out.information, out.log_likelihood));
        if out.curvature == Curvature::Observed {
            for ((curvature, &eta), y) in out.information.iter_mut().zip(eta).zip(y) {
                *curvature = self.curvature(eta, y);
            }
        }
        if matches!(smoothing, Smoothing::Round(_) | Smoothing::Kernel(_)) {
            for (row, (&eta, y)) in eta.iter().zip(y).enumerate() {
                smooth(self, eta, y, smoothing, row, &mut out);
            }
        }
    }

    fn steps(&self, eta: &[f64], y: &M::Response, gain: Gain<'_>, out: &mut [f64]) {
        match (gain.norm, out) {
            (None, out) => {
                for ((step, &eta), rate) in out.iter_mut().zip(eta).zip(gain.rates) {
                    *step = rate * self.score(eta, y);
                }
            }
            (Some(norm), [step]) => *step = solve_step(self, eta[0], y, gain.rates[0], norm, gain.tolerance),
            (Some(norm), out) => {
                vectorized!(_ => fill_steps(self, eta, y, gain, norm, out));
                for (copy, step) in out.iter_mut().enumerate().filter(|(_, step)| !step.is_finite()) {
                    *step = guarded_step(self, eta[copy], y, gain.rates[copy], norm, gain.tolerance);
                }
            }
        }
    }

    fn assess_fits(&self, y: &M::Response, row: &mut Assessments) {
        assess_scalar(self, y, row);
    }

    fn step_fits(&self, y: &M::Response, row: &mut Steps) {
        step_scalar(self, y, row);
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        vec![self.inverse_link(eta[0])]
    }

    fn target(&self, y: &M::Response) -> Option<Vec<f64>> {
        self.observed(y).map(|y| vec![y])
    }

    fn guess(&self, y: &M::Response, eta: &mut [f64]) -> bool {
        self.start(y).filter(|guess| guess.is_finite()).map(|guess| eta[0] = guess).is_some()
    }

    fn response_keeper(&self) -> Option<Keeper<M::Response>> {
        self.keeper()
    }

    fn has_log_likelihood(&self, y: &M::Response) -> bool {
        self.log_likelihood(0.0, y).is_some()
    }

    fn typical_information(&self, y: &M::Response) -> f64 {
        self.information(0.5, y)
    }

    fn best_log_likelihood(&self, y: &M::Response) -> Option<f64> {
        self.saturated(y)
    }

    fn whole_log_likelihood(&self, sum: f64, sample: &Sample<'_, M::Response>) -> Option<f64> {
        self.total_log_likelihood(sum, sample)
    }

    #[inline(always)]
    fn corner(&self, y: &M::Response) -> Option<[f64; 3]> {
        let at = self.kink(y)?;
        // Not the very next number: beside 0 that is subnormal, and slow.
        let gap = 4.0 * f64::EPSILON * at.abs() + 1e-200;
        Some([at, self.score(at - gap, y), self.score(at + gap, y)])
    }

    fn check(&self, etas: &[f64], responses: &[M::Response]) -> Result<(), Discrepancy> {
        check_scalar(self, etas, responses)
    }

    fn refreshed(&self, sample: &Sample<'_, M::Response>) -> Option<Self> {
        self.refresh(sample)
    }

    fn coupled(&self, sample: &Sample<'_, M::Response>) -> Result<Option<Box<dyn Coupling>>> {
        self.coupling(sample)
    }
}

#[inline(always)]
fn fill_terms<M: Model>(
    model: &M,
    eta: &[f64],
    y: &[M::Response],
    score: &mut [f64],
    information: &mut [f64],
    value: &mut [f64],
) {
    for (((&eta, y), score), (information, value)) in
        eta.iter().zip(y).zip(score).zip(information.iter_mut().zip(value))
    {
        (*score, *information, *value) =
            (model.score(eta, y), model.information(eta, y), model.log_likelihood(eta, y).unwrap_or(f64::NAN));
    }
}

#[inline(always)]
fn fill_steps<M: Model>(model: &M, eta: &[f64], y: &M::Response, gain: Gain<'_>, norm: f64, out: &mut [f64]) {
    for ((step, &eta), &rate) in out.iter_mut().zip(eta).zip(gain.rates) {
        let (quick, is_accurate) = quick_step(model, eta, y, rate, norm, gain.tolerance);
        *step = if is_accurate { quick } else { f64::NAN };
    }
}

/// Splits the loss into a smooth part and a multiple of |r|, and replaces the second.
fn smooth<M: Model>(model: &M, eta: f64, y: &M::Response, smoothing: Smoothing, row: usize, out: &mut Terms<'_>) {
    let Some([at, left, right]) = model.corner(y) else {
        out.at_kink[row] = 0.0;
        return;
    };
    let (residual, half_jump) = (at - eta, 0.5 * (left - right));
    if residual == 0.0 {
        out.score[row] = left;
    }
    match smoothing {
        Smoothing::Exact | Smoothing::Barrier(_) | Smoothing::Convex(_) => {}
        Smoothing::Round(width) => {
            let length = (residual * residual + width * width).sqrt();
            let excess = width * width / (length + residual.abs());
            out.score[row] -= half_jump * residual.signum() * excess / length;
            out.information[row] += half_jump * (width / length).powi(2) / length;
            out.log_likelihood[row] -= half_jump * excess;
            out.at_kink[row] = half_jump * residual.abs() * excess / length;
        }
        Smoothing::Kernel(bandwidth) => {
            out.information[row] += 2.0 * half_jump * (residual / bandwidth).normal_pdf() / bandwidth;
            out.at_kink[row] = if left * right < 0.0 { -left * right } else { out.score[row].powi(2) };
        }
    }
}

/// Whether a score falls across no interval around 0, and rises across the widest: a flipped sign.
///
/// A redescending score rises in its tails, but fades again further out.
pub(crate) fn increases(score: impl Fn(f64) -> f64) -> bool {
    let rises = (-8..24).map(|power| 3.0_f64.powi(power)).map(|reach| score(reach) - score(-reach));
    !rises.clone().any(|rise| rise < 0.0) && rises.rev().find(|rise| !rise.is_nan()).is_some_and(|rise| rise > 0.0)
}
