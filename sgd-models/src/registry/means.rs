//! Predictions from a model file's record, made by the model itself.

use std::fmt;
use std::panic::AssertUnwindSafe;

use sgd_core::Likelihood;

use super::{Entry, FindBaseline, Specification, Visitor};
use crate::Family;

type InverseLink = Box<dyn Fn(&[f64]) -> Vec<f64> + Send + Sync>;

/// A fitted model's own map from linear predictors to the scale of the response, without the model's type.
pub struct Means {
    predictors: usize,
    /// The model inside is never changed, so a panic cannot leave it broken.
    inverse_link: AssertUnwindSafe<InverseLink>,
}

impl Means {
    /// Rebuilds the model that a file records. It is `None` if the record is incomplete, or does not suit this many linear
    /// predictors.
    pub fn new(entry: &'static Entry, family: &Family, predictors: usize) -> Option<Self> {
        let inverse_link = Specification::of_family(entry, family, predictors)?.build(KeepInverseLink);
        Some(Self { predictors, inverse_link: AssertUnwindSafe(inverse_link) })
    }

    /// The prediction at these linear predictors, or `None` if the model has another number of them.
    pub fn at(&self, eta: &[f64]) -> Option<Vec<f64>> {
        (eta.len() == self.predictors).then(|| (self.inverse_link.0)(eta))
    }
}

impl fmt::Debug for Means {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Means").field("predictors", &self.predictors).finish_non_exhaustive()
    }
}

struct KeepInverseLink;

impl Visitor for KeepInverseLink {
    type Output = InverseLink;

    fn visit_with<M: Likelihood + 'static>(self, model: M, _: Option<FindBaseline<M>>) -> InverseLink {
        Box::new(move |eta| model.means(eta))
    }
}
