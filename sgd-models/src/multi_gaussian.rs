use sgd_core::{Dispersion, Vector, VectorModel};

use crate::registry::{Builtin, Entry, ResponseKind, Specification, Visitor};

/// Least squares for several responses at once: the loss is `|y - eta|^2 / 2`.
///
/// The covariance includes that between the responses' errors. A
/// [grouped](sgd_core::Penalty::grouped) lasso selects columns for all responses together.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct MultiGaussian {
    responses: Vec<String>,
}

impl MultiGaussian {
    /// For responses with these names.
    pub fn new(responses: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { responses: responses.into_iter().map(Into::into).collect() }
    }
}

impl VectorModel for MultiGaussian {
    type Response = Vec<f64>;

    fn predictors(&self) -> &[String] {
        &self.responses
    }

    fn evaluate(&self, eta: &[f64], y: &Vec<f64>, score: &mut [f64], information: &mut [f64]) -> f64 {
        information.fill(0.0);
        information.iter_mut().step_by(eta.len() + 1).for_each(|diagonal| *diagonal = 1.0);
        score.iter_mut().zip(y.iter().zip(eta)).for_each(|(score, (y, eta))| *score = y - eta);
        -0.5 * score.iter().map(|residual| residual * residual).sum::<f64>()
    }

    fn observed(&self, y: &Vec<f64>) -> Option<Vec<f64>> {
        Some(y.clone())
    }

    fn check_response(&self, y: &Vec<f64>) -> Result<(), &'static str> {
        let is_valid = y.len() == self.responses.len() && y.iter().all(|y| y.is_finite());
        if is_valid { Ok(()) } else { Err("one finite number for each named response") }
    }

    fn name(&self) -> &'static str {
        "multi-gaussian"
    }

    fn dispersion(&self) -> Dispersion {
        Dispersion::Pearson
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn saturated(&self, _: &Vec<f64>) -> Option<f64> {
        Some(0.0)
    }
}

impl Builtin for MultiGaussian {
    const ENTRY: Entry = Entry { response: ResponseKind::Numbers, ..Entry::new("multi-gaussian") };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(Vector::new(Self::new(specification.labels())))
    }
}
