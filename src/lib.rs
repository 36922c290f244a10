//! Statistical estimation by implicit stochastic gradient descent.
//!
//! Write one line of calculus, or pick a [built-in model](models). Get the estimate that an exact solver
//! gives, with standard errors, without tuning, on data of any size.
//!
//! ```
//! use sgd::nalgebra::{DMatrix, DVector};
//! use sgd::prelude::*;
//!
//! #[derive(Model)]
//! #[model(score = |eta, y| self.k * ((y - eta) / self.k).tanh())]
//! struct LogCosh {
//!     #[param(positive)]
//!     k: f64,
//! }
//!
//! let x = DMatrix::from_fn(50, 1, |row, _| row as f64);
//! let y = DVector::from_fn(50, |row, _| 1.0 + 2.0 * row as f64 + (row as f64).sin());
//! let fit = Sgd::new(LogCosh { k: 1.5 }).fit(&Dataset::dense(&x, &y)?)?;
//! assert!(fit.converged() && (fit.coefficients()[0] - 2.0).abs() < 0.01);
//! println!("{fit}");
//! # Ok::<(), sgd::Error>(())
//! ```
//!
//! | to | see |
//! | --- | --- |
//! | define a model | [`derive@Model`], [`trait@Model`], [`VectorModel`], [`check_model`], [`log_likelihood`], [`Statistic`], [`Coupling`] |
//! | hold data | [`Dataset`], [`Features`], [`Predictor`], [`Source`] |
//! | fit | [`Sgd`], [`method`], [`rate`], [`Penalty`], [`Regularizer`], [`Lambdas`], [`CrossValidation`] |
//! | read the results | [`Fit`], [`Report`], [`StandardErrors`], [`Path`] |
//! | fit as rows arrive | [`Online`], [`Stream`] |
//! | go beyond a linear predictor | [`equations`], [`approximation`] |
//!
//! # Features
//!
//! None is on by default.
//!
//! | feature | adds |
//! | --- | --- |
//! | `serde` | serialisation of results, checkpoints, [`Online`] and the built-in models; the module `cluster` |
//! | `data` | the module `data`: formulas, CSV and LIBSVM readers, and model files |
//! | `parquet` | Parquet input for `data` |

pub use sgd_core::*;
#[cfg(feature = "data")]
#[doc(inline)]
pub use sgd_data as data;
/// Implements [`trait@Model`] for a struct, from its score or its log-likelihood.
///
/// Formulas are plain `f64` arithmetic, with the methods of [`Real`]. Literals, constants and fields are
/// lifted to whatever number the solver needs, so derivatives come for free. A formula may also be the
/// path of a function that is generic over [`Real`]; one that starts with `Self::` also gets `&self`.
///
/// | `#[model(...)]` | meaning |
/// | --- | --- |
/// | `score = \|eta, y\| ...` | the derivative of the log-likelihood by `eta` |
/// | `loglik = \|eta, y\| ...` | the log-likelihood; this or `score` is required |
/// | `loglik = \|[mean, log_sd], y\| ...` | the same for several linear predictors, which get these names |
/// | `curvature = \|eta, y\| ...` | minus the derivative of the score |
/// | `information = \|eta, y\| ...` | the curvature for Newton steps and standard errors, if it is another |
/// | `step = \|eta, y, rate, norm\| ...` | the implicit step in closed form |
/// | `inverse_link = \|eta\| ...` | the prediction on the scale of the response |
/// | `domain = \|y\| ...`, `expects = "..."` | which responses are valid, and the words for that |
/// | `kink = \|y\| ...` | the `eta` at which the score jumps |
/// | `saturated = \|y\| ...` | the largest log-likelihood, for the deviance |
/// | `dispersion = fixed`, `pearson` or `unknown` | see [`Dispersion`]; `fixed` if there is a `loglik`, else `unknown` |
/// | `response = Type` | a response that is not one number; `y` is then a reference to it |
/// | `start = \|y\| ...` | a predictor that would suit this response alone, for a model that is not concave |
/// | `keeper = ...` | a [`Keeper`], by which one pass holds responses; by default `Clone`, if they have it |
/// | `name`, `smoothness`, `nuisance`, `nuisance_error`, `caveat` | an expression for the trait's method of that name |
/// | `observed = \|y\| ...` | the response as a number, for cross-validation |
/// | `validate`, `refresh`, `with_nuisance`, `coupling`, `total_loglik` | the path of a function with that method's signature |
/// | `crate = path` | where `sgd` is, if it has been renamed |
///
/// | `#[param(...)]` on a field | meaning |
/// | --- | --- |
/// | `positive`, `non_negative`, `range = 0.0..=1.0` | checked when a fit starts, for a number or each element of a vector |
/// | `estimate` | an `f64`, `Vec<f64>` or array is a starting value, and is estimated with the coefficients |
/// | `increasing` | an estimated vector stays in order, like cut points |
/// | `names = self.labels` | the names of an estimated vector's terms, from a `Vec<String>` |
///
/// A model with several predictors or an estimated field implements [`Likelihood`], and not [`trait@Model`]. All its
/// derivatives come from `loglik`. It also takes `inverse_link`, `domain`, `expects`, `saturated`, `observed`, `start`,
/// `kink`, `dispersion`, `response`, `keeper`, `name`, `validate` and `crate`, and its other fields must be `Clone`. Its `kink` is
/// in the first predictor.
///
/// In a compiler's message, `GenericReal` is the number that a formula runs on.
#[doc(inline)]
pub use sgd_derive::FacadeModel as Model;
/// Lets a function that a formula calls be written like one, with plain literals: `x * 2.0`.
///
/// Its first type parameter is the [`Real`]. If `sgd` has been renamed, give the new name: `#[formula(renamed)]`.
///
/// ```
/// use sgd::Real;
///
/// #[sgd::formula]
/// fn soft_abs<S: Real>(x: S, width: f64) -> S {
///     (x * x + width * width).sqrt() * 2.0 - 1
/// }
/// assert_eq!(soft_abs(3.0_f32, 4.0), 9.0);
/// ```
#[doc(inline)]
pub use sgd_derive::formula;
#[doc(inline)]
pub use sgd_models as models;

/// The names that most programs need.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::{Dataset, Features, Fit, Model, Online, Penalty, Real, Sgd, StandardErrors};
}

/// Runs the code in the manual.
#[cfg(all(doctest, feature = "data"))]
mod manual {
    macro_rules! pages {
        ($($name:ident = $path:literal),*) => { $(#[doc = include_str!($path)] struct $name;)* };
    }

    pages!(
        Readme = "../README.md",
        Tutorial = "../docs/tutorial.md",
        Likelihood = "../docs/your-own-likelihood.md",
        Models = "../docs/models.md",
        Methods = "../docs/methods.md",
        Penalties = "../docs/penalties.md",
        Smooths = "../docs/smooths.md",
        RandomEffectsGuide = "../docs/random-effects.md",
        Inference = "../docs/inference.md",
        AfterTheFit = "../docs/after-the-fit.md",
        Data = "../docs/data.md"
    );
}
