use alloc::boxed::Box;
use alloc::string::String;
use core::any::{Any, type_name};

use super::{Coupling, Keeper, Sample};
use crate::{Error, Real};

/// How the variance of a model's score relates to its curvature, which decides the standard errors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dispersion {
    /// They are equal, as for a true likelihood. The covariance is the inverse information.
    Fixed,
    /// They are proportional. The factor is Pearson's statistic over the residual degrees of freedom.
    /// If the information depends on the response, the statistic divides by its mean and not row by row.
    Pearson,
    /// Nothing is known, as for a loss. The covariance is the sandwich.
    #[default]
    Unknown,
}

/// What a model says about its own fitted state, such as an estimate at the end of its range. It becomes a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Caveat {
    #[doc(hidden)]
    pub text: String,
    #[doc(hidden)]
    pub voids_errors: bool,
}

impl Caveat {
    /// With these words.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), voids_errors: false }
    }

    /// Says also that standard errors would be false, so that the fit gives none.
    #[must_use]
    pub fn voiding_errors(self) -> Self {
        Self { voids_errors: true, ..self }
    }
}

/// A model with one linear predictor `eta`. Usually derived; by hand it takes one method.
///
/// ```
/// use sgd_base::{Model, Real};
///
/// struct Exponential;
///
/// impl Model for Exponential {
///     type Response = f64;
///
///     #[inline(always)]
///     fn score<S: Real>(&self, eta: S, y: &f64) -> S {
///         S::of(*y) * (-eta).exp() - S::of(1.0)
///     }
/// }
/// assert_eq!(Exponential.curvature(0.0, &3.0), 3.0);
/// ```
///
/// `#[inline(always)]` lets the solvers vectorise the method, as they do a derived one.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a model with one linear predictor and no estimated field",
    note = "`#[derive(Model)]` makes one, unless it has `#[param(estimate)]` or several predictors; fit those with `Sgd`"
)]
pub trait Model: Send + Sync + Sized {
    /// One observation's response: `f64` for a number in either precision, or any struct.
    type Response: Send + Sync + 'static;

    /// The derivative of the log-likelihood by `eta`.
    ///
    /// If `eta` has a domain, return plus infinity below it and minus infinity above.
    fn score<S: Real>(&self, eta: S, y: &Self::Response) -> S;

    /// Minus the derivative of the score. By default it comes from dual numbers.
    #[inline(always)]
    fn curvature<S: Real>(&self, eta: S, y: &Self::Response) -> S {
        -eta.differentiate(
            #[inline(always)]
            |eta| self.score(eta, y),
        )
    }

    /// The curvature that standard errors use: by default the observed one.
    #[inline(always)]
    fn information<S: Real>(&self, eta: S, y: &Self::Response) -> S {
        self.curvature(eta, y)
    }

    /// The log-likelihood, or minus the loss, up to a term without `eta`.
    #[inline(always)]
    fn log_likelihood<S: Real>(&self, _eta: S, _y: &Self::Response) -> Option<S> {
        None
    }

    /// The solution `xi` of `xi = rate * score(eta + xi * norm)`, where it has a closed form.
    #[inline(always)]
    fn step<S: Real>(&self, _eta: S, _y: &Self::Response, _rate: S, _norm: S) -> Option<S> {
        None
    }

    /// The prediction on the scale of the response. By default it is `eta`.
    fn inverse_link<S: Real>(&self, eta: S) -> S {
        eta
    }

    /// The `eta` at which the score jumps, for a loss with a corner.
    #[inline(always)]
    fn kink(&self, _y: &Self::Response) -> Option<f64> {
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

    /// The rule for standard errors. The default, [`Dispersion::Unknown`], is always valid.
    fn dispersion(&self) -> Dispersion {
        Dispersion::Unknown
    }

    /// Whether the derive chose [`Dispersion::Fixed`] for want of a word from the author. A fit then checks it.
    #[doc(hidden)]
    fn presumes_likelihood(&self) -> bool {
        false
    }

    /// A bound on |curvature'| / curvature: 1 for logistic regression, 0 for a quadratic loss.
    ///
    /// With it a small implicit step needs no second evaluation to check it.
    #[inline(always)]
    fn smoothness(&self) -> Option<f64> {
        None
    }

    /// The largest value that [`log_likelihood`](Self::log_likelihood) takes for this response.
    /// With it, fits report a deviance.
    fn saturated(&self, _y: &Self::Response) -> Option<f64> {
        None
    }

    /// The whole sample's log-likelihood with all its constants, for AIC. `sum` is the weighted sum
    /// of [`log_likelihood`](Self::log_likelihood), and the default for a fixed dispersion.
    fn total_log_likelihood(&self, sum: f64, _sample: &Sample<'_, Self::Response>) -> Option<f64> {
        (self.dispersion() == Dispersion::Fixed).then_some(sum)
    }

    /// The response as a number comparable with a prediction. By default an `f64` response itself.
    #[inline(always)]
    fn observed(&self, y: &Self::Response) -> Option<f64> {
        (y as &dyn Any).downcast_ref().copied()
    }

    /// A linear predictor that would suit this response alone, like `mustart` in R's `glm`.
    ///
    /// A model that is not concave starts from a robust regression on these. By default it is the
    /// [`observed`](Self::observed) response or its logarithm, whichever the [`inverse_link`](Self::inverse_link) maps
    /// back to it.
    fn start(&self, y: &Self::Response) -> Option<f64> {
        let y = self.observed(y)?;
        [y, y.ln()].into_iter().find(|&eta| (self.inverse_link(eta) - y).abs() <= 1e-9 * y.abs())
    }

    /// The name and value of a parameter that [`refresh`](Self::refresh) estimates.
    fn nuisance(&self) -> Option<(&'static str, f64)> {
        None
    }

    /// The model-based standard error of that parameter, if the model knows it.
    fn nuisance_error(&self) -> Option<f64> {
        None
    }

    /// The model with that parameter at a value from 1e-8 to 1e6.
    ///
    /// A fit with random effects needs this in place of [`refresh`](Self::refresh), since it chooses the value that maximises the
    /// marginal likelihood.
    fn with_nuisance(&self, _value: f64) -> Option<Self> {
        None
    }

    /// The model with its [`nuisance`](Self::nuisance) parameter estimated at the current fit, or moved towards that.
    ///
    /// It is called between passes if [`refreshes`](Self::refreshes) is true, until the parameter has stopped moving.
    /// To run on a cluster too, take what it needs of the rows from [`Sample::compute`] or [`Sample::sum`].
    fn refresh(&self, _sample: &Sample<'_, Self::Response>) -> Option<Self> {
        None
    }

    /// Whether to call [`refresh`](Self::refresh): by default, if there is a [`nuisance`](Self::nuisance) parameter.
    fn refreshes(&self) -> bool {
        self.nuisance().is_some()
    }

    /// What the user should know about the model as it was last [refreshed](Self::refresh).
    fn caveat(&self) -> Option<Caveat> {
        None
    }

    /// How one pass holds responses. Without it, the default for one pass is AI-SGD.
    fn keeper(&self) -> Option<Keeper<Self::Response>> {
        Keeper::standard()
    }

    /// The dependence between rows, for a likelihood that is not a sum over them.
    ///
    /// A fit on a cluster is refused unless this method calls [`Sample::allow_pools`].
    fn coupling(&self, _sample: &Sample<'_, Self::Response>) -> Result<Option<Box<dyn Coupling>>, Error> {
        Ok(None)
    }
}

pub fn short_name<T: ?Sized>() -> &'static str {
    type_name::<T>().split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or("model")
}
