//! Which effects are asked for.

use crate::{Design, Outcome, Reading};

/// What is averaged over the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EffectKind {
    /// The slope of the prediction in a number, and for a factor each level's contrast with the first.
    #[default]
    Slope,
    /// Each value's contrast with the first, also for a number.
    Contrast,
    /// The prediction with all rows set to each level, or to each point of a grid.
    Mean,
}

/// The prediction whose effects are taken.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum EffectScale {
    /// The mean of the response, or each class's probability.
    #[default]
    Response,
    /// Each linear predictor.
    Link,
    /// The probability of outlasting each of these times. If there are none, they are a grid over those of the rows.
    Survival(Vec<f64>),
}

/// The effects to average over some rows. The default is the slope or the contrasts of every column that is in a term.
#[derive(Clone, Debug)]
pub struct EffectsRequest {
    pub(super) kind: EffectKind,
    pub(super) scale: EffectScale,
    pub(super) of: Vec<String>,
    pub(super) at: Vec<(String, String)>,
    by: Vec<String>,
    weights: Option<String>,
    subset: Option<String>,
    pub(super) level: f64,
}

impl Default for EffectsRequest {
    fn default() -> Self {
        Self::new(EffectKind::default())
    }
}

impl EffectsRequest {
    /// For effects of this kind on the scale of the response, with 95% intervals.
    pub fn new(kind: EffectKind) -> Self {
        let (scale, of, at, by) = Default::default();
        Self { kind, scale, of, at, by, weights: None, subset: None, level: 0.95 }
    }

    /// Sets the prediction whose effects are taken.
    #[must_use]
    pub fn scale(self, scale: EffectScale) -> Self {
        Self { scale, ..self }
    }

    /// Adds a column whose effect is wanted. It is a column of the table, such as `age`, and not a term such as `log(age)`.
    #[must_use]
    pub fn of(mut self, column: impl Into<String>) -> Self {
        self.of.push(column.into());
        self
    }

    /// Sets a column in all rows to each of some values in turn, such as `30,40`, `seq(20, 60, 5)` or `south,west`. The values of several
    /// columns are crossed.
    #[must_use]
    pub fn at(mut self, column: impl Into<String>, values: impl Into<String>) -> Self {
        self.at.push((column.into(), values.into()));
        self
    }

    /// Averages separately over the rows that have each value of a column, which need not be in the model.
    #[must_use]
    pub fn by(mut self, column: impl Into<String>) -> Self {
        self.by.push(column.into());
        self
    }

    /// Weights the averages by a column. The fit's prior weights do not apply, but its frequencies do.
    #[must_use]
    pub fn weights(self, column: impl Into<String>) -> Self {
        Self { weights: Some(column.into()), ..self }
    }

    /// Takes only the rows that meet a condition.
    #[must_use]
    pub fn subset(self, condition: impl Into<String>) -> Self {
        Self { subset: Some(condition.into()), ..self }
    }

    /// Sets the confidence level of the intervals.
    #[must_use]
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }

    pub(super) fn is_of_survival(&self) -> bool {
        matches!(self.scale, EffectScale::Survival(_))
    }

    /// What must be read of the rows. Their times give Cox's baseline hazard, and any model's grid of times.
    #[doc(hidden)]
    pub fn reading(&self, design: &Design) -> Reading {
        let has_times = |times: &[f64]| design.outcome == Outcome::Survival || times.is_empty();
        Reading {
            strata: self.is_of_survival(),
            response: matches!(&self.scale, EffectScale::Survival(times) if has_times(times)),
            frequencies: true,
            subset: self.subset.clone(),
            groups: self.by.clone(),
            weights: self.weights.clone(),
            carried: Vec::new(),
        }
    }
}
