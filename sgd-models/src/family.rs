use crate::link::StandardLink;
use crate::{Baseline, Ties, registry};

/// A built-in model as plain data: what a model file records, and enough to predict with.
///
/// Fields that a model does not use are `None`.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Family {
    /// The model's [name](sgd_core::Model::name), such as `"binomial"`.
    pub name: String,
    /// A GLM's link.
    pub link: Option<StandardLink>,
    /// Tweedie's power, the negative binomial's theta, a robust model's threshold or the quantile's tau.
    pub parameter: Option<f64>,
    /// The classes of a binomial, hinge, multinomial or ordinal response, in the order of their codes.
    pub classes: Option<Vec<String>>,
    /// The estimated [parameters](sgd_core::Report::parameters), such as an ordinal model's cut points.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub estimates: Option<Vec<f64>>,
    /// A Cox model's treatment of ties.
    pub ties: Option<Ties>,
    /// A Cox model's baseline hazard.
    pub baseline: Option<Baseline>,
    /// A model that is not built in, as JSON: a likelihood that was given as text, or one that a program ships.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub definition: Option<String>,
}

impl Family {
    /// With this name and nothing else.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// With the estimated parameters of this fit, if it has any.
    #[must_use]
    pub fn with_estimates(self, fit: &sgd_core::Report) -> Self {
        Self { estimates: (!fit.parameters().is_empty()).then(|| fit.parameters().to_vec()), ..self }
    }

    /// The prediction on the scale of the response, or `None` if the name is not that of a built-in
    /// model with this many linear predictors.
    pub fn inverse_link(&self, eta: &[f64]) -> Option<Vec<f64>> {
        registry::Means::new(registry::find(&self.name)?, self, eta.len())?.at(eta)
    }
}
