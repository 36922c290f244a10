//! A model without its type, one row at a time.

use std::ops::Deref;

use sgd_core::__private::{Properties, ScalarUser};
use sgd_core::{Likelihood, Model, Real};

/// A model whose response is the numbers that [`Outcome`](crate::Outcome) describes. Its *lanes* are the linear predictors, and then the
/// estimated parameters.
pub trait RowModel: Sync {
    /// What is known of it before any row.
    fn properties(&self) -> Properties;
    /// The predictions.
    fn means(&self, lanes: &[f64]) -> Vec<f64>;
    /// If there is one lane: the mean at each of its values, and the exact first and second derivatives.
    fn scalar_means(&self, eta: &[f64]) -> Option<[Vec<f64>; 3]>;
    /// Refuses a response that the model does not take.
    fn check(&self, response: &[f64]) -> sgd_core::Result<()>;
    /// For a response that need not be one that the model takes.
    fn terms(&self, lanes: &[f64], response: &[f64]) -> RowTerms;
    /// The response on the scale of the means.
    fn target(&self, response: &[f64]) -> Option<Vec<f64>>;
    /// The largest log-likelihood, if the model declares it.
    fn saturated(&self, response: &[f64]) -> Option<f64>;
    /// Whether it has a log-likelihood or a loss, and not just a score.
    fn has_log_likelihood(&self, response: &[f64]) -> bool;
    /// Whether the score jumps, so that its curvature is not in the information.
    fn has_corner(&self, response: &[f64]) -> bool;
}

/// One row's log-likelihood, which is NaN if the model has none, with its derivatives by the lanes.
#[derive(Debug)]
pub struct RowTerms {
    pub(super) log_likelihood: f64,
    pub(super) score: Vec<f64>,
    pub(super) information: Vec<f64>,
}

struct Erased<P, F> {
    model: P,
    respond: F,
}

/// `respond` makes the model's own response from a row's numbers.
pub fn erase<M: Likelihood>(
    model: impl Deref<Target = M> + Sync,
    respond: impl Fn(&[f64]) -> M::Observation + Sync,
) -> impl RowModel {
    Erased { model, respond }
}

impl<M: Likelihood, P: Deref<Target = M> + Sync, F: Fn(&[f64]) -> M::Observation + Sync> RowModel for Erased<P, F> {
    fn properties(&self) -> Properties {
        self.model.properties()
    }

    fn means(&self, lanes: &[f64]) -> Vec<f64> {
        self.model.means(lanes)
    }

    fn scalar_means(&self, eta: &[f64]) -> Option<[Vec<f64>; 3]> {
        self.model.with_scalar(ScalarMeans(eta)).ok()
    }

    fn check(&self, response: &[f64]) -> sgd_core::Result<()> {
        self.model.check_row(0, &(self.respond)(response))
    }

    fn terms(&self, lanes: &[f64], response: &[f64]) -> RowTerms {
        let (mut score, mut information) = (vec![0.0; lanes.len()], vec![0.0; lanes.len().pow(2)]);
        let log_likelihood = self.model.evaluate_row(lanes, &(self.respond)(response), &mut score, &mut information);
        RowTerms { log_likelihood, score, information }
    }

    fn target(&self, response: &[f64]) -> Option<Vec<f64>> {
        self.model.target(&(self.respond)(response))
    }

    fn saturated(&self, response: &[f64]) -> Option<f64> {
        self.model.best_log_likelihood(&(self.respond)(response))
    }

    fn has_log_likelihood(&self, response: &[f64]) -> bool {
        self.model.has_log_likelihood(&(self.respond)(response))
    }

    fn has_corner(&self, response: &[f64]) -> bool {
        self.model.corner(&(self.respond)(response)).is_some()
    }
}

struct ScalarMeans<'a>(&'a [f64]);

impl<Y> ScalarUser<Y> for ScalarMeans<'_> {
    type Output = [Vec<f64>; 3];

    fn run<M: Model<Response = Y>>(self, model: &M) -> Self::Output {
        let at_each = |function: &dyn Fn(f64) -> f64| self.0.iter().map(|&eta| function(eta)).collect();
        [
            at_each(&|eta| model.inverse_link(eta)),
            at_each(&|eta| eta.differentiate(|eta| model.inverse_link(eta))),
            at_each(&|eta| eta.differentiate(|eta| eta.differentiate(|eta| model.inverse_link(eta)))),
        ]
    }
}
