//! What solvers may assume of an objective. Each answer follows from its parts, so no caller can overwrite one.

use super::{Objective, Rank};
use crate::model::{Curvature, Domain};

/// The kinds of log-likelihood whose optima are found and proved in different ways.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Surface {
    Smooth,
    /// Each row's loss has a corner, as a quantile's does.
    Cornered,
    /// The model is defined for these predictors only.
    Bounded(Domain),
}

impl Objective<'_> {
    pub(crate) fn surface(&self) -> Surface {
        match self.profile.domain {
            _ if self.survey.has_corner => Surface::Cornered,
            Some(domain) => Surface::Bounded(domain),
            None => Surface::Smooth,
        }
    }

    /// The edges of the predictor, if it has any that all rows share.
    pub(crate) fn domain(&self) -> Option<Domain> {
        self.profile.domain
    }

    /// Whether each row has a curvature of its own, of a size that a few rows can stand for.
    ///
    /// At a corner the curvature is a density of residuals instead. It takes a fit and a bandwidth to know that density,
    /// and the gradient says little about the distance from the optimum.
    pub(crate) fn has_row_curvature(&self) -> bool {
        self.surface() != Surface::Cornered
    }

    pub(crate) fn is_concave(&self) -> bool {
        self.profile.is_concave && self.added_terms().all(|term| term.is_concave())
    }

    pub(crate) fn is_quadratic(&self) -> bool {
        self.smoothness() == Some(0.0) && self.added_terms().all(|term| term.is_quadratic())
    }

    /// Whether it is a sum of squares of one response.
    pub(crate) fn is_least_squares(&self) -> bool {
        self.smoothness() == Some(0.0) && self.predictors() == 1 && !self.is_coupled()
    }

    /// The model's bound on the slope of the logarithm of a row's curvature.
    pub(crate) fn smoothness(&self) -> Option<f64> {
        self.current_properties().smoothness
    }

    /// The curvature to ask for to get the observed information. Where the expected one is the same, it is quicker.
    pub(crate) fn observed(&self) -> Curvature {
        if self.added_terms().any(|term| term.has_two_curvatures()) {
            Curvature::Observed
        } else {
            self.profile.observed
        }
    }

    /// Something that a probe found amiss in the model, for a warning.
    pub(crate) fn flaw(&self) -> Option<&'static str> {
        self.profile.flaw
    }

    /// The lanes whose constants can be moved alone. Each of a vector that must increase is bounded by its neighbours.
    pub(crate) fn free_constants(&self) -> Vec<usize> {
        let (properties, scaling) = (self.properties(), self.scaling());
        let is_free = |&lane: &usize| match lane.checked_sub(properties.linear_predictors()) {
            Some(parameter) => properties.parameters[parameter].increasing.is_none(),
            None => scaling.is_free(lane, scaling.columns()),
        };
        (0..self.predictors()).filter(is_free).collect()
    }

    /// The place of a lane's constant.
    pub(crate) fn place_of_constant(&self, lane: usize) -> usize {
        lane * self.scaling().width() + self.scaling().columns()
    }

    /// Whether each row may have a support of its own, as in an author's formula. A link's domain is the same for all rows.
    pub(crate) fn may_have_support(&self) -> bool {
        let is_authors = self.properties().is_joint || self.properties().presumes_likelihood;
        is_authors && self.domain().is_none() && !self.is_coupled()
    }

    pub(crate) fn is_coupled(&self) -> bool {
        self.dependence.is_some()
    }

    /// Whether it is a sum over independent rows and nothing else, so that a sample of the rows can stand for it.
    pub(crate) fn is_sum_over_rows(&self) -> bool {
        self.has_only_plain_rows() && self.roughness.is_none()
    }

    /// The same but for any smooth terms' penalties, which only add to the rank of a sample.
    pub(crate) fn has_only_plain_rows(&self) -> bool {
        !self.is_coupled() && self.added.is_empty()
    }

    pub(crate) fn is_penalized(&self) -> bool {
        self.given_penalty.is_some()
    }

    /// Whether some added term keeps the coefficient at a place from running off.
    pub(crate) fn restrains(&self, place: usize) -> bool {
        self.added_terms().any(|term| term.restrains(place))
    }

    /// Whether aliased columns have been left out.
    pub(crate) fn has_full_rank(&self) -> bool {
        self.rank >= Rank::Full
    }

    /// Whether a small sample of the rows is known to have every column.
    pub(crate) fn has_common_columns(&self) -> bool {
        self.rank == Rank::FullInSample
    }
}
