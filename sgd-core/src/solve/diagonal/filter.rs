//! The state of the method once it has been calibrated, and the reviews that it makes from time to time.

use super::columns::{Columns, Terms};
use super::constants::{self, Constant};
use super::nuisance::Nuisance;
use super::prior::Priors;
use super::scores::Scores;
use super::sites::Sites;
use super::{Given, Shape};
use crate::data::Factor;
use crate::model::Properties;
use crate::pass::{CutPoints, Membership, Scaling};
use crate::solve::kept::AnyModel;

/// A review is due when the rows have grown by this share, which is four times for each doubling.
const GROWTH: f64 = 0.189;

/// Fewer rows between reviews would choose the leader by chance.
const LEAST_STRETCH: u64 = 128;

/// With a half-life, a review is due after that many rows, but not before this many.
const LEAST_FADING_STRETCH: u64 = 1024;

/// The curvature of a corner, over its score's variance divided by its mean loss. At 1 it would be exact for Laplace's
/// distribution. It is from 0.35 to 0.65 for the quantiles of a normal one, and too little costs less than too much.
const CORNER_CURVATURE: f64 = 0.5;

/// The mean loss at a corner is taken over about this many recent rows.
const CORNER_MEMORY: f64 = 1024.0;

/// One row's loss counts as at most this multiple of that mean, which outliers would otherwise rule.
const CORNER_OUTLIER: f64 = 20.0;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Filter {
    pub(super) columns: Columns,
    pub(super) sites: Sites,
    /// One for each predictor and estimated parameter.
    pub(super) constants: Vec<Constant>,
    pub(super) priors: Priors,
    pub(super) scores: Scores,
    /// The number of rows at which the next review is due.
    pub(super) next_review: u64,
    pub(super) corner: Corner,
    pub(super) nuisance: Option<Nuisance>,
    pub(super) cut_points: Option<CutPoints>,
    /// What a probe of the model found amiss.
    pub(super) flaw: Option<String>,
    /// The rows that the block method had taken in, if it had summarised some.
    pub(super) inherited: Option<u64>,
}

/// What stands in for the curvature of a loss with a corner.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Corner {
    /// The mean loss of the recent rows that had any.
    pub(super) loss: f64,
}

impl Corner {
    /// See [`Steps::corner_rate`](crate::model::Steps).
    #[inline(always)]
    pub(super) fn rate(self) -> f64 {
        CORNER_CURVATURE / self.loss
    }

    #[inline(always)]
    pub(super) fn record(&mut self, loss: f64) {
        if loss > 0.0 {
            self.loss += (loss.min(CORNER_OUTLIER * self.loss) - self.loss) / CORNER_MEMORY;
        }
    }
}

/// What holds for all rows of a batch.
pub(super) struct Rules<'a> {
    pub(super) properties: Properties,
    pub(super) terms: Terms<'a>,
    /// `None` if every predictor has every column.
    pub(super) membership: Option<Membership>,
    /// See [`constants::rising`].
    pub(super) rising: Vec<usize>,
}

impl<'a> Rules<'a> {
    pub(super) fn new(filter: &Filter, shape: &Shape, given: Given<'a>) -> Self {
        let properties = given.model.properties();
        Self {
            terms: Terms::new(shape.half_life, given.penalty),
            membership: shape.membership(&properties, filter.cut_points.clone()),
            rising: constants::rising(&properties),
            properties,
        }
    }

    #[inline(always)]
    pub(super) fn columns_of(&self, predictor: usize) -> OwnColumns<'_> {
        OwnColumns(if let Some(membership) = &self.membership { &membership.shares[predictor].is_free } else { &[] })
    }

    /// The part of a row's offset that a predictor gets.
    #[inline(always)]
    pub(super) fn offset(&self, predictor: usize, offset: f64) -> f64 {
        if predictor == 0 || !self.properties.is_joint { offset } else { 0.0 }
    }
}

/// For each column, whether a linear predictor has it. It is empty if that has all.
#[derive(Clone, Copy)]
pub(super) struct OwnColumns<'a>(&'a [bool]);

impl OwnColumns<'_> {
    #[inline(always)]
    pub(super) fn has(self, column: u32) -> bool {
        self.0.get(column as usize) != Some(&false)
    }
}

impl Shape {
    pub(super) fn membership(&self, properties: &Properties, cut_points: Option<CutPoints>) -> Option<Membership> {
        Membership::new(properties, &self.predictors, self.columns, self.intercept, cut_points)
    }

    /// The columns as they are.
    pub(super) fn scaling(&self, properties: &Properties, cut_points: Option<CutPoints>) -> Scaling {
        let membership = self.membership(properties, cut_points);
        let has_intercept = self.intercept || membership.is_some();
        Scaling { membership, ..Scaling::identity(self.columns, has_intercept, false) }
    }
}

impl Filter {
    /// Whether a constant can be moved between a column and the intercepts.
    pub(super) fn can_shift(&self, rules: &Rules<'_>, column: usize) -> bool {
        (0..self.sites.linear)
            .all(|predictor| self.constants[predictor].is_free || !rules.columns_of(predictor).has(column as u32))
    }

    /// Takes note of a batch's factors.
    ///
    /// A prior on each level's contrast with the reference would shrink all levels towards that one. So the reference gets a
    /// coefficient too, and the fit does not depend on which level it is. A given penalty is on the contrasts themselves.
    pub(super) fn adopt(&mut self, factors: &[Factor], rules: &Rules<'_>) {
        let is_symmetric = |factor: &Factor| {
            let is_whole = |predictor: usize| {
                let first = rules.columns_of(predictor).has(factor.columns.start as u32);
                rules.membership.is_none()
                    || factor.columns.clone().all(|column| rules.columns_of(predictor).has(column as u32) == first)
            };
            let is_shrunk = rules.terms.penalty.is_none() && !factor.has_numbers;
            is_shrunk && self.can_shift(rules, factor.columns.start) && (0..self.sites.linear).all(is_whole)
        };
        let symmetric: Vec<bool> = factors.iter().map(is_symmetric).collect();
        self.columns.adopt(factors, &symmetric);
        self.sites.cover(self.columns.slots.len());
        self.priors.allow_groups(self.columns.groups.len() + 1);
    }

    /// Chooses the leader, shares out the priors, and lets the constants forget.
    pub(super) fn review(&mut self, rules: &Rules<'_>) {
        let half_life = rules.terms.half_life;
        self.scores.review();
        self.priors.balance(&self.columns, &self.sites, self.scores.leader, half_life);
        if half_life.is_none() {
            self.constants.iter_mut().zip(&self.priors.units).for_each(|(constant, &unit)| constant.review(unit));
        }
        self.schedule_review(half_life);
    }

    /// It goes by the rows alone, so that it does not matter how they are batched.
    pub(super) fn schedule_review(&mut self, half_life: Option<f64>) {
        let stretch = ((GROWTH * self.columns.now as f64) as u64).max(LEAST_STRETCH);
        // Sharing out the priors takes a look at each slot.
        let least =
            LEAST_FADING_STRETCH.max(if self.priors.has_shares() { self.columns.slots.len() as u64 / 16 } else { 0 });
        self.next_review = self.columns.now + half_life.map_or(stretch, |rows| stretch.min(least.max(rows as u64)));
    }

    /// Makes a state from a checkpoint ready to go on with. Returns whether its parts agree.
    pub(super) fn restore(&mut self, model: &dyn AnyModel, columns: usize) -> bool {
        let properties = model.properties();
        let (predictors, linear) = (properties.predictors, properties.linear_predictors());
        self.constants.len() == predictors
            && self.columns.is_consistent(columns)
            && (self.sites.linear, self.sites.all.len()) == (linear, linear * self.columns.slots.len())
            && self.priors.is_consistent(predictors, linear, self.columns.groups.len() + 1)
            && self.scores.is_consistent()
            && self.columns.now < self.next_review.min(1 << 62)
            && self.cut_points.as_ref().is_none_or(|cuts| cuts.lanes.end <= predictors)
            && self.nuisance.as_mut().is_none_or(|nuisance| nuisance.restore(model))
    }
}
