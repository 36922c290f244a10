//! What a report says of random effects.

use std::ops::Range;

use super::Report;
use super::results::check_level;
use crate::infer::Reference;
use crate::infer::mixed::{Contrast, EffectEntry, EffectErrors};
use crate::numerics::Matrix;
use crate::{Error, Result};

/// The standard deviation of one random effect, or the correlation of two.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct VarianceComponent {
    /// Such as `days | school`, or `(Intercept), days | school` for a correlation.
    pub name: String,
    /// The estimate. A correlation with an effect whose deviation is 0 has none.
    pub value: Option<f64>,
    /// Wald's interval for the logarithm of a deviation, or for Fisher's transform of a correlation. An estimate at the end of its
    /// range has none.
    pub interval: Option<(f64, f64)>,
    /// The number of levels that have rows.
    pub levels: usize,
}

/// One [random effect](crate::RandomEffects) in one linear predictor, as it was predicted for each level.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LevelEffects {
    /// The grouping's name.
    pub group: String,
    /// The effect's name, after the predictor's if the model has several.
    pub name: String,
    /// The column of each level.
    pub columns: Range<usize>,
    /// Each level's conditional mode. It is 0 for a level without rows.
    pub estimates: Vec<f64>,
    /// The standard error of each as a prediction of the level's true effect, which allows for the errors of the fixed terms.
    pub std_errors: Option<Vec<f64>>,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mixed {
    pub(crate) groups: Vec<Group>,
    pub(crate) deviations: Vec<SavedComponent>,
    pub(crate) correlations: Vec<SavedComponent>,
    pub(crate) errors: Option<EffectErrors>,
    /// The number of the data's columns, those of the effects included.
    pub(crate) columns: usize,
    /// The number of parameters that the criterion was maximised over, or has no prior for.
    pub(crate) parameters: usize,
    pub(crate) nodes: usize,
    pub(crate) log_likelihood_error: f64,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) levels: usize,
    /// The rising levels that have no rows.
    pub(crate) unseen: Vec<usize>,
    pub(crate) effects: Vec<GroupEffect>,
    /// Each level's effects in turn.
    pub(crate) estimates: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct GroupEffect {
    pub(crate) name: String,
    pub(crate) predictor: usize,
    /// That of the first level.
    pub(crate) column: usize,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SavedComponent {
    pub(crate) name: String,
    pub(crate) value: Option<f64>,
    /// That of its transform.
    pub(crate) error: Option<f64>,
    pub(crate) levels: usize,
}

impl Mixed {
    /// The effects that a row of `(column, value)` pairs multiplies in one predictor.
    pub(super) fn entries(&self, predictor: usize, row: &[(usize, f64)]) -> Vec<EffectEntry> {
        let mut entries = Vec::new();
        for (group, Group { levels, effects, .. }) in self.groups.iter().enumerate() {
            for (effect, own) in effects.iter().enumerate().filter(|(_, own)| own.predictor == predictor) {
                let within = row
                    .iter()
                    .filter(|&&(column, value)| (own.column..own.column + levels).contains(&column) && value != 0.0);
                entries.extend(within.map(|&(column, value)| EffectEntry {
                    group,
                    size: effects.len(),
                    level: column - own.column,
                    effect,
                    value,
                }));
            }
        }
        entries
    }

    /// What one predictor multiplies a column of the effects by.
    pub(super) fn coefficient(&self, predictor: usize, column: usize) -> f64 {
        let of_group = |group: &Group| {
            let has_column = |own: &GroupEffect| {
                own.predictor == predictor && (own.column..own.column + group.levels).contains(&column)
            };
            let effect = group.effects.iter().position(has_column)?;
            Some(group.estimates[(column - group.effects[effect].column) * group.effects.len() + effect])
        };
        self.groups.iter().find_map(of_group).unwrap_or(0.0)
    }

    /// What the effects add to a row's predictor.
    pub(super) fn predict(&self, predictor: usize, row: &[(usize, f64)]) -> f64 {
        row.iter().fold(0.0, |sum, &(column, value)| sum + value * self.coefficient(predictor, column))
    }

    /// Whether it suits a report with so many fixed columns and predictors, as one from a file might not.
    #[cfg(feature = "serde")]
    pub(super) fn is_consistent(&self, fixed_columns: usize, predictors: usize) -> bool {
        let suits = |group: &Group| {
            let is_within = |own: &GroupEffect| {
                own.predictor < predictors
                    && own.column >= fixed_columns
                    && own.column.checked_add(group.levels).is_some_and(|end| end <= self.columns)
            };
            !group.effects.is_empty()
                && group.effects.iter().all(is_within)
                && group.levels.checked_mul(group.effects.len()) == Some(group.estimates.len())
        };
        let sizes = Vec::from_iter(self.groups.iter().map(|group| (group.levels, group.effects.len())));
        let effects: usize = self.groups.iter().map(|group| group.estimates.len()).sum();
        (fixed_columns..=fixed_columns + effects).contains(&self.columns)
            && self.groups.iter().all(suits)
            && self.errors.as_ref().is_none_or(|errors| errors.is_consistent(&sizes))
    }
}

fn with_intervals(saved: &[SavedComponent], level: f64, shift: fn(f64, f64) -> f64) -> Result<Vec<VarianceComponent>> {
    check_level(level)?;
    let critical = Reference::Normal.critical(level);
    let component = |&SavedComponent { ref name, value, error, levels }| {
        let interval =
            value.zip(error).map(|(value, error)| (shift(value, -critical * error), shift(value, critical * error)));
        VarianceComponent { name: name.clone(), value, interval, levels }
    };
    Ok(saved.iter().map(component).collect())
}

impl Report {
    /// Whether the fit has [random effects](crate::Sgd::random).
    pub fn has_random_effects(&self) -> bool {
        self.mixed.is_some()
    }

    /// The standard deviation of each random effect, with its interval at a confidence level such as 0.95.
    pub fn deviations(&self, level: f64) -> Result<Vec<VarianceComponent>, Error> {
        with_intervals(self.mixed.as_ref().map_or(&[], |own| &own.deviations), level, |value, by| value * by.exp())
    }

    /// The correlation of each two random effects that may have one.
    pub fn correlations(&self, level: f64) -> Result<Vec<VarianceComponent>, Error> {
        with_intervals(self.mixed.as_ref().map_or(&[], |own| &own.correlations), level, |value, by| {
            (value.atanh() + by).tanh()
        })
    }

    /// Each random effect of each level, in the order of their columns.
    pub fn level_effects(&self) -> Vec<LevelEffects> {
        let Some(Mixed { groups, errors, .. }) = self.mixed.as_deref() else { return Vec::new() };
        let mut all = Vec::new();
        for (index, group) in groups.iter().enumerate() {
            for (effect, GroupEffect { name, column, .. }) in group.effects.iter().enumerate() {
                let size = group.effects.len();
                let error = |errors: &EffectErrors, level: usize| {
                    let effects = vec![EffectEntry { group: index, size, level, effect, value: 1.0 }];
                    errors.covariance(&[Contrast { terms: Vec::new(), effects }])[0].max(0.0).sqrt()
                };
                all.push(LevelEffects {
                    group: group.name.clone(),
                    name: name.clone(),
                    columns: *column..column + group.levels,
                    estimates: group.estimates.iter().skip(effect).step_by(size).copied().collect(),
                    std_errors: errors
                        .as_ref()
                        .map(|errors| (0..group.levels).map(|level| error(errors, level)).collect()),
                });
            }
        }
        all.sort_by_key(|own| own.columns.start);
        all
    }

    /// The groupings in which a row of `(column, value)` pairs has a level that the fit saw no row of. Its effects there are 0, and
    /// its intervals allow for their whole variance.
    pub fn unseen_groups(&self, row: &[(usize, f64)]) -> Vec<&str> {
        let Some(mixed) = &self.mixed else { return Vec::new() };
        let entries = Vec::from_iter((0..self.predictors).flat_map(|predictor| mixed.entries(predictor, row)));
        let is_unseen = |&(index, group): &(usize, &Group)| {
            entries.iter().any(|entry| entry.group == index && group.unseen.binary_search(&entry.level).is_ok())
        };
        mixed.groups.iter().enumerate().filter(is_unseen).map(|(_, group)| group.name.as_str()).collect()
    }

    /// The Monte Carlo standard error of the [`log_likelihood`](Self::log_likelihood), on the route [`Probed`](crate::Route::Probed).
    pub fn log_likelihood_error(&self) -> Option<f64> {
        self.mixed.as_ref().map(|own| own.log_likelihood_error).filter(|&error| error > 0.0)
    }

    /// Satterthwaite's degrees of freedom of a term, if its test and interval use them, as in least squares with random effects.
    pub fn freedom_of(&self, term: usize) -> Option<f64> {
        self.uncertainty.as_ref()?.freedom_of(term)
    }

    /// What random effects add to the covariance of a row's linear predictors, and of any lanes after those. Each lane has these terms.
    pub(super) fn covariance_of_effects(&self, row: &[(usize, f64)], lanes: &[Vec<(usize, f64)>]) -> Matrix {
        let Some((mixed, errors)) = self.mixed.as_ref().and_then(|own| Some((own, own.errors.as_ref()?))) else {
            return Matrix::zeros(lanes.len(), lanes.len());
        };
        let contrast =
            |(lane, terms): (usize, &Vec<_>)| Contrast { terms: terms.clone(), effects: mixed.entries(lane, row) };
        errors.covariance(&Vec::from_iter(lanes.iter().enumerate().map(contrast)))
    }
}
