//! Random effects as an author gives them: a grouping, and the columns of each effect that its levels have.

use std::ops::Range;

use crate::text::printable;
use crate::{Error, Result};

/// The effects of one grouping, which are normal with mean 0 and a covariance that the fit estimates. Give them to
/// [`Sgd::random`](crate::Sgd::random).
///
/// Each effect has one column for each level, like a [factor](crate::Term::factor) with no reference level, or a
/// [slope for each level](crate::Term::factor_by_number). The columns of all random effects come after all others. A level may have
/// no rows: it then stands for one that the fit has not seen.
///
/// The effects are in every linear predictor that has their columns, with a covariance of their own in each. If the predictors are
/// all of one kind, as a multinomial model's are, one covariance spans them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RandomEffects {
    pub(crate) group: String,
    pub(crate) effects: Vec<(String, Range<usize>)>,
    pub(crate) are_correlated: bool,
}

impl RandomEffects {
    /// For the grouping of this name, with no effect yet. Random effects with the same name must have the same levels.
    pub fn new(group: impl Into<String>) -> Self {
        Self { group: group.into(), effects: Vec::new(), are_correlated: true }
    }

    /// Adds an effect, such as an intercept or a slope, with the column of each level.
    #[must_use]
    pub fn effect(mut self, name: impl Into<String>, columns: Range<usize>) -> Self {
        self.effects.push((name.into(), columns));
        self
    }

    /// Whether a level's effects are correlated. By default they are.
    #[must_use]
    pub fn correlated(self, are_correlated: bool) -> Self {
        Self { are_correlated, ..self }
    }

    pub(crate) fn levels(&self) -> usize {
        self.effects.first().map_or(0, |(_, columns)| columns.len())
    }

    /// The number of columns before those of all these effects, in data with so many.
    pub(crate) fn first_column(all: &[Self], columns: usize) -> Result<usize> {
        for own in all {
            let levels = all.iter().find(|other| other.group == own.group).map_or(0, Self::levels);
            if levels == 0 || own.effects.is_empty() || own.effects.iter().any(|(_, columns)| columns.len() != levels) {
                return Err(Error::InvalidData(format!(
                    "the random effects of {} need at least one effect, and each needs one column for each level",
                    printable(&own.group)
                )));
            }
        }
        let mut ranges = Vec::from_iter(all.iter().flat_map(|own| own.effects.iter().map(|(_, columns)| columns)));
        ranges.sort_by_key(|range| range.start);
        ranges.iter().try_rfold(columns, |end, range| (range.end == end).then_some(range.start)).ok_or_else(|| {
            Error::InvalidData(
                "the columns of random effects must be the last ones, and each must be in one effect".into(),
            )
        })
    }
}
