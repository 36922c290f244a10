//! The one form in which the solvers see a model, scalar or vector.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::check::{Discrepancy, check_scalar, check_several};
use super::{Caveat, Coupling, Dispersion, Keeper, Model, PerLane, Sample, Smoothing, corner};
use crate::error::Result;
use crate::numerics::vectorized;
use crate::{Error, Real};

/// Implemented here, and by the derive.
pub trait Sealed {}

/// What the solvers need to know about a model before they start.
#[derive(Clone, Debug, Default)]
pub struct Properties {
    pub name: &'static str,
    /// The linear predictors and the parameters together.
    pub predictors: usize,
    /// The names of the linear predictors; none if there is just `eta`.
    pub labels: Vec<String>,
    /// Where the first of the linear predictors start. The rest start at 0.
    pub starts: Vec<f64>,
    pub parameters: Vec<Parameter>,
    /// Whether its formula could reach an estimated field by a way that the derive cannot see. See [`Likelihood::check_at`].
    pub may_read_fields: bool,
    /// Whether its predictors are of different kinds, like a mean and a scale. Only the first then takes an offset.
    pub is_joint: bool,
    pub dispersion: Dispersion,
    /// Whether that is [`Dispersion::Fixed`] only because the model has a log-likelihood.
    pub presumes_likelihood: bool,
    pub smoothness: Option<f64>,
    pub nuisance: Option<(&'static str, f64)>,
    pub nuisance_error: Option<f64>,
    /// Whether the model estimates anything between passes.
    pub refreshes: bool,
    pub caveat: Option<Caveat>,
    /// Whether the model is known to be concave without a probe.
    pub is_concave: bool,
    pub is_shift_invariant: bool,
}

/// A number that is estimated with the coefficients, as a predictor with only an intercept.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub start: f64,
    /// If it is one of a vector that must increase, the index of that vector.
    pub increasing: Option<usize>,
}

impl Properties {
    /// Whether it is a [`Model`], with one predictor and no more.
    pub fn is_scalar(&self) -> bool {
        self.labels.is_empty() && self.parameters.is_empty()
    }

    pub fn linear_predictors(&self) -> usize {
        self.predictors - self.parameters.len()
    }

    /// The starting values of the linear predictors and of the parameters.
    pub fn origin(&self) -> Vec<f64> {
        let linear = self.starts.iter().copied().chain(core::iter::repeat(0.0)).take(self.linear_predictors());
        linear.chain(self.parameters.iter().map(|own| own.start)).collect()
    }

    /// The predictors of the first vector of increasing parameters.
    pub fn increasing(&self) -> Option<Range<usize>> {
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
    pub score: &'a mut [f64],
    /// One square matrix per row.
    pub information: &'a mut [f64],
    /// Which curvature goes there.
    pub curvature: Curvature,
    /// NaN if the model has none.
    pub log_likelihood: &'a mut [f64],
    /// Under [`Smoothing::Kernel`] the variance of the row's score, and otherwise its part of the duality gap.
    pub at_kink: &'a mut [f64],
    /// Empty, or a `None` for each row, whose score and information are then 0 to begin with. A model may set it to the
    /// lanes that the row depends on, in rising order, and leave the other entries as they are.
    pub used: &'a mut [Option<PerLane<usize>>],
}

impl Terms<'_> {
    /// Calls `evaluate(row, eta, score, information)` for each row, and keeps the log-likelihood that it returns.
    pub fn fill(&mut self, eta: &[f64], evaluate: impl Fn(usize, &[f64], &mut [f64], &mut [f64]) -> f64) {
        let Some(k) = eta.len().checked_div(self.log_likelihood.len()) else { return };
        let outputs = self.score.chunks_exact_mut(k).zip(self.information.chunks_exact_mut(k * k));
        for (row, (eta, (score, information))) in eta.chunks_exact(k).zip(outputs).enumerate() {
            self.log_likelihood[row] = evaluate(row, eta, score, information);
        }
    }
}

/// A computation that needs the type of a model with one predictor, whose response is `Y`.
pub trait ScalarUser<Y> {
    type Output;

    fn run<M: Model<Response = Y>>(self, model: &M) -> Self::Output;
}

/// Anything that `Sgd` can fit: a [`Model`], a derived model with several predictors or estimated fields, or a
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

    /// Lends `user` the model as a [`Model`], if it has one predictor and nothing else.
    #[doc(hidden)]
    fn with_scalar<U: ScalarUser<Self::Observation>>(&self, user: U) -> Result<U::Output, U> {
        Err(user)
    }

    /// One row's log-likelihood at its lanes, which are the linear predictors and then the parameters. It also fills in the
    /// score and the information.
    #[doc(hidden)]
    fn evaluate_row(&self, lanes: &[f64], y: &Self::Observation, score: &mut [f64], information: &mut [f64]) -> f64 {
        let (mut value, curvature) = ([0.0], Curvature::Expected);
        let out =
            Terms { score, information, curvature, log_likelihood: &mut value, at_kink: &mut [0.0], used: &mut [] };
        self.terms(lanes, core::slice::from_ref(y), Smoothing::Exact, out);
        value[0]
    }

    /// The score by one lane, when that lane has `value`.
    #[doc(hidden)]
    fn score_along<S: Real>(&self, lanes: &[f64], lane: usize, value: S, y: &Self::Observation) -> S {
        let (k, mut lanes) = (lanes.len(), lanes.to_vec());
        let (mut score, mut information) = (vec![0.0; k], vec![0.0; k * k]);
        lanes[lane] = value.value();
        self.evaluate_row(&lanes, y, &mut score, &mut information);
        value.with_derivatives(&[score[lane], -information[lane * k + lane]])
    }

    /// The first of the `means`, where that can be had without an allocation.
    #[doc(hidden)]
    fn first_mean<S: Real>(&self, lanes: &[f64]) -> S {
        S::of(self.means(lanes).first().copied().unwrap_or(f64::NAN))
    }

    /// The number of lanes, likewise.
    #[doc(hidden)]
    fn lane_count(&self) -> usize {
        self.properties().predictors
    }

    /// Refuses a formula that, at these lanes, reads an estimated field's starting value in place of its lane.
    #[doc(hidden)]
    fn check_at(&self, _lanes: &[f64], _y: &Self::Observation) -> Result<()> {
        Ok(())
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
    fn at_nuisance(&self, _value: f64) -> Option<Self> {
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
            starts: Vec::new(),
            parameters: Vec::new(),
            may_read_fields: false,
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
        verdict.map_err(|requirement| Error::InvalidResponse { row, value, requirement })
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

    #[inline(always)]
    fn with_scalar<U: ScalarUser<M::Response>>(&self, user: U) -> Result<U::Output, U> {
        Ok(user.run(self))
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        vec![self.inverse_link(eta[0])]
    }

    fn first_mean<S: Real>(&self, lanes: &[f64]) -> S {
        self.inverse_link(S::of(lanes[0]))
    }

    fn lane_count(&self) -> usize {
        1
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
        let [before, after] = corner::beside(at);
        Some([at, self.score(before, y), self.score(after, y)])
    }

    fn check(&self, etas: &[f64], responses: &[M::Response]) -> Result<(), Discrepancy> {
        check_scalar(self, etas, responses)
    }

    fn refreshed(&self, sample: &Sample<'_, M::Response>) -> Option<Self> {
        self.refresh(sample)
    }

    fn at_nuisance(&self, value: f64) -> Option<Self> {
        self.with_nuisance(value)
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

/// Whether a score falls across no interval around 0, and across the widest rises and points away from 0: a flipped sign.
///
/// A redescending score rises in its tails, but fades again further out. Where 0 is in such a tail and the rest is outside
/// the model's support, the score only rises, but it points one way throughout.
pub fn increases(score: impl Fn(f64) -> f64) -> bool {
    let ends = (-8..24).map(|power| 3.0_f64.powi(power)).map(|reach| (score(-reach), score(reach)));
    let widest = ends.clone().rev().find(|(left, right)| !(right - left).is_nan());
    !ends.clone().any(|(left, right)| right < left)
        && widest.is_some_and(|(left, right)| left < right && left <= 0.0 && right >= 0.0)
}

/// One row's log-likelihood at these linear predictors, with any estimated fields as the model holds them.
///
/// Offsets are for the caller to add. A model with only a score gives `None`.
///
/// ```
/// use sgd_base::Model;
///
/// #[derive(Model)]
/// #[model(loglik = |eta, y| -((y - eta) / self.scale).abs() - (2 * self.scale).ln(), kink = |y| y)]
/// struct Laplace {
///     #[param(positive, estimate)]
///     scale: f64,
/// }
///
/// assert_eq!(sgd_base::log_likelihood(&Laplace { scale: 0.5 }, &[1.0], &3.0)?, Some(-4.0));
/// # Ok::<(), sgd_base::Error>(())
/// ```
pub fn log_likelihood<M: Likelihood>(model: &M, predictors: &[f64], y: &M::Observation) -> Result<Option<f64>> {
    let properties = model.properties();
    Error::require_length("the linear predictors", properties.linear_predictors(), predictors.len())?;
    model.check_parameters()?;
    model.check_row(0, y)?;
    let (k, mut lanes) = (properties.predictors, properties.origin());
    lanes[..predictors.len()].copy_from_slice(predictors);
    Ok(model.has_log_likelihood(y).then(|| model.evaluate_row(&lanes, y, &mut vec![0.0; k], &mut vec![0.0; k * k])))
}
