use serde::{Deserialize, Serialize};

use crate::Formula;
use crate::likelihood::Needs;

/// What a formula's left-hand side means. It decides the numbers that
/// [`Frame::dataset`](crate::Frame::dataset) hands over for each row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Outcome {
    /// A number: `[y]`.
    #[default]
    Number,
    /// 0 or 1, two labels of which the second is the success, a proportion, or
    /// `cbind(successes, failures)`: `[share]`. Trials multiply the row's weight.
    Binary,
    /// One of up to 1,000 labels: `[index]`.
    Class,
    /// `cbind(y1, y2, ...)`: `[y1, y2, ...]`.
    Numbers,
    /// `Surv(time)`, `Surv(time, event)` or `Surv(start, stop, event)`: `[start, stop, event, stratum]`, where a
    /// missing start is minus infinity and the event is 0 or 1.
    Survival,
    /// One of up to 1,000 labels whose order counts: `[index]`. Factors are coded as beside an intercept, whose place
    /// the cut points take.
    Ordered,
    /// The same numbers as [`Survival`](Self::Survival), for a model with an intercept of its own and no strata.
    Duration,
}

impl Outcome {
    pub(crate) fn has_classes(self) -> bool {
        matches!(self, Self::Class | Self::Ordered)
    }

    pub(crate) fn is_spell(self) -> bool {
        matches!(self, Self::Survival | Self::Duration)
    }

    /// Whether the model has something that stands in for an intercept: a baseline hazard, or cut points.
    pub(crate) fn absorbs_constant(self) -> bool {
        matches!(self, Self::Survival | Self::Ordered)
    }
}

/// The most columns of clusters, which is the core's limit on the ways.
pub(crate) const MAX_WAYS: usize = 4;

/// The columns that label groups of rows. With several, a group is the rows that agree in all.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Grouping {
    pub(crate) columns: Vec<String>,
    /// Whether the one column holds times, which are numbered in their order.
    pub(crate) is_time: bool,
}

impl Grouping {
    pub(crate) fn of(columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), is_time: false }
    }
}

/// The columns to read from an [`Input`](crate::Input), and their roles.
///
/// The formula's `.` leaves out the response's columns and those named here.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub(crate) formula: Option<Formula>,
    pub(crate) predictors: Vec<String>,
    pub(crate) outcome: Outcome,
    pub(crate) weights: Option<String>,
    pub(crate) frequencies: Option<String>,
    pub(crate) clusters: Grouping,
    pub(crate) folds: Option<String>,
    pub(crate) subset: Option<String>,
    pub(crate) no_intercept: bool,
    /// As `endogenous ~ instruments`.
    pub(crate) instruments: Option<String>,
    /// The predictor whose terms follow a `|`, in place of fixed effects.
    pub(crate) after_bar: Option<String>,
    /// What a likelihood as text reads besides the response.
    pub(crate) needs: Needs,
}

impl Request {
    /// For a table. LIBSVM files have no formula: for them, start from `Request::default()`.
    pub fn new(formula: Formula) -> Self {
        Self { formula: Some(formula), ..Self::default() }
    }

    /// Sets the meaning of the response.
    #[must_use]
    pub fn outcome(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    /// Adds another linear predictor with terms of its own, as `name ~ terms`. See
    /// [`Design::predictors`](crate::Design::predictors).
    #[must_use]
    pub fn predictor(mut self, formula: impl Into<String>) -> Self {
        self.predictors.push(formula.into());
        self
    }

    /// Names the column of prior weights.
    #[must_use]
    pub fn weights(self, column: impl Into<String>) -> Self {
        Self { weights: Some(column.into()), ..self }
    }

    /// Names a column of counts: a row stands for so many identical rows.
    ///
    /// The design is that of the long table. A row whose count is 0 is skipped.
    #[must_use]
    pub fn frequencies(self, column: impl Into<String>) -> Self {
        Self { frequencies: Some(column.into()), ..self }
    }

    /// Reads only the rows that meet a condition, such as `year > 2010 & region != "west"`. The others play no part, not even in knots
    /// and levels.
    #[must_use]
    pub fn subset(self, condition: impl Into<String>) -> Self {
        Self { subset: Some(condition.into()), ..self }
    }

    /// Names the column that labels clusters.
    #[must_use]
    pub fn cluster(self, column: impl Into<String>) -> Self {
        self.clusters([column])
    }

    /// Names up to 4 columns that each label clusters. See [`Frame::cluster_ways`](crate::Frame::cluster_ways).
    #[must_use]
    pub fn clusters(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { clusters: Grouping::of(columns), ..self }
    }

    /// Names a column of numbers or dates, in place of clusters. The rows' labels are then the ranks of their times, as HAC
    /// errors need them.
    #[must_use]
    pub fn time(self, column: impl Into<String>) -> Self {
        Self { clusters: Grouping { is_time: true, ..Grouping::of([column]) }, ..self }
    }

    /// Adds instruments, as `endogenous ~ instruments`.
    #[doc(hidden)]
    #[must_use]
    pub fn instruments(self, formula: impl Into<String>) -> Self {
        Self { instruments: Some(formula.into()), ..self }
    }

    /// Has the terms after a `|` be those of this predictor, and no fixed effects.
    #[doc(hidden)]
    #[must_use]
    pub fn after_bar(self, predictor: impl Into<String>) -> Self {
        Self { after_bar: Some(predictor.into()), ..self }
    }

    /// Names the column that labels cross-validation folds.
    #[must_use]
    pub fn folds(self, column: impl Into<String>) -> Self {
        Self { folds: Some(column.into()), ..self }
    }

    /// With `false`, the same as `- 1` in the formula.
    #[must_use]
    pub fn intercept(self, intercept: bool) -> Self {
        Self { no_intercept: !intercept, ..self }
    }
}
