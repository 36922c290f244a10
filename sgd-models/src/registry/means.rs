//! Predictions from a model file's record, made by the model itself.

use std::fmt;
use std::panic::AssertUnwindSafe;

use sgd_core::__private::Properties;
use sgd_core::{Likelihood, Report};

use super::{Entry, FindBaseline, Visitor};
use crate::Family;

type InverseLink = Box<dyn Fn(&[f64]) -> Vec<f64> + Send + Sync>;

/// A fitted model's own map from linear predictors to the scale of the response, without the model's type.
pub struct Means {
    predictors: usize,
    /// The linear predictors and the estimated parameters together.
    lanes: usize,
    labels: Vec<String>,
    /// The model inside is never changed, so a panic cannot leave it broken.
    inverse_link: AssertUnwindSafe<InverseLink>,
}

impl Means {
    /// Rebuilds the model that a file records. It is `None` if the record is incomplete, or does not suit this many linear
    /// predictors.
    pub fn new(entry: &'static Entry, family: &Family, predictors: usize) -> Option<Self> {
        super::rebuild(entry, family, predictors, KeepMeans)
    }

    /// Those of any model.
    pub fn of<M: Likelihood + 'static>(model: M) -> Self {
        let Properties { predictors: lanes, parameters, labels, .. } = model.properties();
        let inverse_link: InverseLink = Box::new(move |eta| model.means(eta));
        Self { predictors: lanes - parameters.len(), lanes, labels, inverse_link: AssertUnwindSafe(inverse_link) }
    }

    /// Whether a fit has the model's numbers of linear predictors and of parameters.
    pub fn suit(&self, fit: &Report) -> bool {
        [fit.predictors(), fit.predictors() + fit.parameters().len()] == [self.predictors, self.lanes]
    }

    /// The names of the linear predictors, if the model gives them any.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// The prediction at these linear predictors, which values of the parameters may follow. It is `None` if the model has
    /// another number of them.
    pub fn at(&self, lanes: &[f64]) -> Option<Vec<f64>> {
        [self.predictors, self.lanes].contains(&lanes.len()).then(|| (self.inverse_link.0)(lanes))
    }
}

impl fmt::Debug for Means {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Means").field("predictors", &self.predictors).finish_non_exhaustive()
    }
}

struct KeepMeans;

impl Visitor for KeepMeans {
    type Output = Means;

    fn visit_with<M: Likelihood + 'static>(self, model: M, _: Option<FindBaseline<M>>) -> Means {
        Means::of(model)
    }
}
