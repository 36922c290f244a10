//! Spending arithmetic to save rounds, where the rows are [`Remote`](crate::pass::Remote) and each round is a job.

use super::{MAX_DIMENSION, Objective};
use crate::error::Result;
use crate::model::Curvature;
use crate::pass::sums::Weighting;
use crate::pass::{Posed, Selection, Work};
use crate::solve::auto::null_log_likelihood;

/// Under a penalty a solver may want a working set's matrix, or none. Up to so many coefficients it wants the whole.
const SMALL_MATRIX: usize = 256;

impl Objective<'_> {
    pub(crate) fn is_remote(&self) -> bool {
        self.task.remote().is_some()
    }

    /// Has the next job run a pass over all rows too, if there are jobs.
    pub(crate) fn anticipate<P: Posed>(&self, theta: &[f64], pass: impl FnOnce() -> P) {
        if let Some(remote) = self.task.remote() {
            remote.anticipate(&pass().request(self.view(theta), Selection::All));
        }
    }

    /// Whether the whole information comes with each gradient, in the same job.
    pub(crate) fn gets_free_information(&self) -> bool {
        let most = if self.has_full_rank { MAX_DIMENSION } else { SMALL_MATRIX };
        self.is_remote() && self.scaling.slots().len() * self.predictors() <= most
    }

    /// Has the next job sum what a step from `theta` needs, and what standard errors would need there.
    pub(super) fn anticipate_information(&self, theta: &[f64]) {
        if !self.is_remote() {
            return;
        }
        let curvatures = [self.profile.observed].into_iter().chain(self.has_full_rank.then_some(Curvature::Expected));
        for weighting in curvatures.map(Weighting::Information) {
            if self.has_full_rank && self.has_large_factors() {
                self.anticipate(theta, || self.level_products(weighting).1);
            } else if self.gets_free_information() {
                self.anticipate(theta, || self.products_pass(&self.scaling.slots(), weighting));
            }
        }
    }

    /// Has the next job sum all that is needed at another point. Coupled rows need a job of their own for each.
    pub(crate) fn anticipate_point(&self, theta: &[f64]) {
        if self.dependence.allows_subsets() {
            self.anticipate(theta, || self.gradient_pass());
            self.anticipate_information(theta);
        }
    }

    /// Runs `solve`, and in the same jobs the fit without columns, if that is wanted and does not depend on the other.
    pub(crate) fn beside_null_fit<R: Send>(
        &mut self,
        is_wanted: bool,
        solve: impl FnOnce(&mut Self) -> Result<R> + Send,
    ) -> Result<R> {
        let Some(remote) = self.task.remote().filter(|_| is_wanted && !self.properties.refreshes) else {
            return solve(self);
        };
        if self.saturated()?.is_none() {
            return solve(self);
        }
        let (copy, mut solved, mut null) = (self.with_other_scaling(self.scaling.clone()), None, None);
        let works: [Work<'_>; 2] =
            [Box::new(|| solved = Some(solve(self))), Box::new(|| null = null_log_likelihood(&copy).ok())];
        remote.together(works.into())?;
        self.null = null;
        solved.expect("every work has run")
    }
}
