//! The built-in models of [`sgd`](https://docs.rs/sgd), written with its derive macro and public API.

mod bisquare;
mod cox;
mod duration;
mod family;
mod glm;
mod hinge;
mod huber;
pub mod link;
mod multi_gaussian;
mod multinomial;
mod ordinal;
mod quantile;
#[doc(hidden)]
pub mod registry;
mod zero_inflated;

pub use bisquare::Bisquare;
pub use cox::{Baseline, Cox, Survival, Ties};
pub use duration::{LogNormal, Weibull};
pub use family::Family;
pub use glm::{Binomial, Gamma, Gaussian, InverseGaussian, NegativeBinomial, Poisson, Tweedie};
pub use hinge::Hinge;
pub use huber::Huber;
pub use multi_gaussian::MultiGaussian;
pub use multinomial::Multinomial;
pub use ordinal::Ordinal;
pub use quantile::Quantile;
pub use zero_inflated::ZeroInflatedPoisson;
