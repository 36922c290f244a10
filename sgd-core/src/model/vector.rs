use std::cell::RefCell;
use std::ops::Deref;

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Gain, Likelihood, Properties, Sealed, Terms};
use super::scalar::short_name;
use super::{Dispersion, Keeper, Sample, Smoothing};
use crate::Error;

/// A model with several linear predictors, each with its own coefficients for the same columns.
///
/// Fit one with [`Sgd::vector`](crate::Sgd::vector).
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
            parameters: Vec::new(),
            shares_offsets: true,
            dispersion: self.dispersion(),
            smoothness: self.is_quadratic().then_some(0.0),
            nuisance: None,
            refreshes: false,
            caveat: None,
            is_concave: self.is_concave(),
            is_shift_invariant: self.is_shift_invariant(),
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

    fn terms(&self, eta: &[f64], y: &[M::Response], _: Smoothing, out: Terms<'_>) {
        let k = self.predictors().len();
        let outputs =
            out.score.chunks_exact_mut(k).zip(out.information.chunks_exact_mut(k * k)).zip(out.log_likelihood);
        for ((eta, y), ((score, information), value)) in eta.chunks_exact(k).zip(y).zip(outputs) {
            *value = self.evaluate(eta, y, score, information);
        }
    }

    fn steps(&self, eta: &[f64], y: &M::Response, gain: Gain<'_>, out: &mut [f64]) {
        let k = self.predictors().len();
        let mut workspace =
            WORKSPACE.take().filter(|space| space.score.len() == k).unwrap_or_else(|| Workspace::new(k));
        for ((eta, step), &rate) in eta.chunks_exact(k).zip(out.chunks_exact_mut(k)).zip(gain.rates) {
            workspace.solve(&self.0, eta, y, rate, gain, step);
        }
        WORKSPACE.set(Some(workspace));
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

thread_local! {
    /// Kept between rows, so that a step allocates nothing.
    static WORKSPACE: RefCell<Option<Workspace>> = const { RefCell::new(None) };
}

struct Workspace {
    moved: Vec<f64>,
    score: Vec<f64>,
    direction: DVector<f64>,
    system: DMatrix<f64>,
}

impl Workspace {
    fn new(k: usize) -> Self {
        Self { moved: vec![0.0; k], score: vec![0.0; k], direction: DVector::zeros(k), system: DMatrix::zeros(k, k) }
    }

    /// The implicit step maximises `rate * loglik(eta + norm * xi) - norm * |xi|^2 / 2`; this is
    /// Newton's method on that, with halving.
    fn solve<M: VectorModel>(
        &mut self,
        model: &M,
        eta: &[f64],
        y: &M::Response,
        rate: f64,
        gain: Gain<'_>,
        step: &mut [f64],
    ) {
        let norm = gain.norm.unwrap_or(0.0);
        step.fill(0.0);
        let mut best = f64::NEG_INFINITY;
        for _ in 0..100 {
            self.moved.iter_mut().zip(eta.iter().zip(&*step)).for_each(|(moved, (eta, xi))| *moved = eta + norm * xi);
            let size: f64 = step.iter().map(|xi| xi * xi).sum();
            let value =
                rate * model.evaluate(&self.moved, y, &mut self.score, self.system.as_mut_slice()) - 0.5 * norm * size;
            if value.is_nan() || value < best - 1e-13 * best.abs() {
                self.direction *= 0.5;
                step.iter_mut().zip(&self.direction).for_each(|(xi, back)| *xi -= back);
                continue;
            }
            best = value;
            self.direction
                .iter_mut()
                .zip(self.score.iter().zip(&*step))
                .for_each(|(out, (score, xi))| *out = rate * score - xi);
            if self.direction.norm_squared() <= gain.tolerance.powi(2) * size {
                return;
            }
            if norm > 0.0 {
                self.system *= rate * norm;
                (0..step.len()).for_each(|k| self.system[(k, k)] += 1.0);
                let factor = nalgebra::Cholesky::new_unchecked(std::mem::take(&mut self.system));
                factor.solve_mut(&mut self.direction);
                self.system = factor.unpack_dirty();
            }
            step.iter_mut().zip(&self.direction).for_each(|(xi, forward)| *xi += forward);
            if norm == 0.0 {
                return;
            }
        }
    }
}
