use alloc::string::String;
use alloc::vec::Vec;
use core::ops::Deref;

use super::likelihood::{Likelihood, Properties, Sealed, Terms};
use super::scalar::short_name;
use super::{Dispersion, Keeper, Sample, Smoothing};
use crate::Error;

/// A model with several linear predictors, each with its own coefficients for the same columns.
///
/// Fit one with `Sgd::vector`.
pub trait VectorModel: Send + Sync + Sized {
    /// One observation's response.
    type Response: Send + Sync + 'static;

    /// The names of the predictors. They prefix the names of the coefficients.
    fn predictors(&self) -> &[String];

    /// Returns the log-likelihood, and fills in its gradient by `eta` and minus its Hessian (a
    /// square matrix).
    fn evaluate(&self, eta: &[f64], y: &Self::Response, score: &mut [f64], information: &mut [f64]) -> f64;

    /// The prediction on the scale of the response, which may be longer than `eta`.
    fn inverse_link(&self, eta: &[f64]) -> Vec<f64> {
        eta.to_vec()
    }

    /// The response as numbers comparable with a prediction.
    fn observed(&self, _y: &Self::Response) -> Option<Vec<f64>> {
        None
    }

    /// Checks a response. The error completes the sentence "the response must be ...".
    fn check_response(&self, _y: &Self::Response) -> Result<(), &'static str> {
        Ok(())
    }

    /// Checks the model's parameters when a fit starts.
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    /// The name that output shows.
    fn name(&self) -> &'static str {
        short_name::<Self>()
    }

    /// The rule for standard errors. [`Dispersion::Pearson`] estimates a covariance between the
    /// scores, and needs an information that is the identity.
    fn dispersion(&self) -> Dispersion {
        Dispersion::Unknown
    }

    /// Whether the log-likelihood is quadratic in `eta`.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// Whether the log-likelihood is concave in `eta`, which lets the solvers take short cuts.
    fn is_concave(&self) -> bool {
        self.is_quadratic()
    }

    /// Linear predictors that would suit this response alone. A model that is not concave starts from a regression on
    /// them, and without them from 0.
    fn start(&self, _y: &Self::Response) -> Option<Vec<f64>> {
        None
    }

    /// Whether adding a constant to every predictor changes nothing. The intercepts are then reported with
    /// a mean of 0.
    fn is_shift_invariant(&self) -> bool {
        false
    }

    /// How one pass holds responses. Without it, the default for one pass is AI-SGD.
    fn keeper(&self) -> Option<Keeper<Self::Response>> {
        Keeper::standard()
    }

    /// The largest log-likelihood for this response. With it, fits report a deviance.
    fn saturated(&self, _y: &Self::Response) -> Option<f64> {
        None
    }
}

/// A [`VectorModel`] as a [`Likelihood`]. It dereferences to the model.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Vector<M>(M);

impl<M: VectorModel> Vector<M> {
    /// Wraps a model.
    pub fn new(model: M) -> Self {
        Self(model)
    }
}

impl<M> Deref for Vector<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.0
    }
}

impl<M: VectorModel> Sealed for Vector<M> {}

impl<M: VectorModel> Likelihood for Vector<M> {
    type Observation = M::Response;

    fn properties(&self) -> Properties {
        Properties {
            name: self.name(),
            predictors: self.predictors().len(),
            labels: self.predictors().to_vec(),
            dispersion: self.dispersion(),
            smoothness: self.is_quadratic().then_some(0.0),
            is_concave: self.is_concave(),
            is_shift_invariant: self.is_shift_invariant(),
            ..Properties::default()
        }
    }

    fn check_parameters(&self) -> Result<(), Error> {
        self.validate()?;
        let count = self.predictors().len();
        Error::require((1..=1000).contains(&count), "the number of predictors", count as f64, "between 1 and 1000")
    }

    fn check_row(&self, row: usize, y: &M::Response) -> Result<(), Error> {
        self.check_response(y).map_err(|requirement| Error::InvalidResponse { row, value: None, requirement })
    }

    fn terms(&self, eta: &[f64], y: &[M::Response], _: Smoothing, mut out: Terms<'_>) {
        out.fill(eta, |row, eta, score, information| self.evaluate(eta, &y[row], score, information));
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        self.inverse_link(eta)
    }

    fn target(&self, y: &M::Response) -> Option<Vec<f64>> {
        self.observed(y)
    }

    fn guess(&self, y: &M::Response, eta: &mut [f64]) -> bool {
        let is_usable = |guess: &Vec<f64>| guess.len() == eta.len() && guess.iter().all(|value| value.is_finite());
        self.start(y).filter(is_usable).map(|guess| eta.copy_from_slice(&guess)).is_some()
    }

    fn response_keeper(&self) -> Option<Keeper<M::Response>> {
        self.keeper()
    }

    fn has_log_likelihood(&self, _: &M::Response) -> bool {
        true
    }

    fn best_log_likelihood(&self, y: &M::Response) -> Option<f64> {
        self.saturated(y)
    }

    fn whole_log_likelihood(&self, sum: f64, _: &Sample<'_, M::Response>) -> Option<f64> {
        (self.dispersion() == Dispersion::Fixed).then_some(sum)
    }
}
