//! The built-in models of [`sgd`](https://docs.rs/sgd), written with its derive macro and public API.

mod cox;
mod family;
mod glm;
mod hinge;
mod huber;
pub mod link;
mod multi_gaussian;
mod multinomial;
mod quantile;
#[doc(hidden)]
pub mod registry;

pub use cox::{Baseline, Cox, Survival, Ties};
pub use family::Family;
pub use glm::{Binomial, Gamma, Gaussian, InverseGaussian, NegativeBinomial, Poisson, Tweedie};
pub use hinge::Hinge;
pub use huber::Huber;
pub use multi_gaussian::MultiGaussian;
pub use multinomial::Multinomial;
pub use quantile::Quantile;
