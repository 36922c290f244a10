//! The order of a categorical column's levels, which counts only if it holds for the whole column.
//!
//! Each batch or partition brings a dictionary of its own. Taking the first one's order would let the partitioning
//! choose the reference level, and with it the sign of a slope.

use serde::{Deserialize, Serialize};

use super::Spelling;
use crate::error::quoted;

/// What the dictionaries so far say of the order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Order {
    /// No dictionary has come, or the model file does not keep the order.
    #[default]
    Unseen,
    /// One dictionary has these labels, and every other has some of them in the same order.
    Listed(Vec<String>),
    /// Every dictionary has these labels, but they may only be in the order of their first rows.
    Incidental(Vec<String>),
    /// The dictionaries differ, and none showed an order that somebody chose.
    Sorted,
    /// The dictionaries differ, so the order that somebody chose for one of them gives way to sorting.
    Overruled,
}

/// Whether the labels are in an order that no library would give them by itself.
fn is_unsorted(labels: &[String]) -> bool {
    let numbers: Option<Vec<f64>> = labels.iter().map(|label| label.parse().ok()).collect();
    !labels.is_sorted() && !numbers.is_some_and(|numbers| numbers.is_sorted())
}

fn sorted(labels: &[String]) -> Vec<String> {
    let mut sorted = labels.to_vec();
    Spelling::Numerals.sort(&mut sorted);
    sorted
}

fn is_subsequence(part: &[String], whole: &[String]) -> bool {
    let mut rest = whole.iter();
    part.iter().all(|label| rest.any(|other| other == label))
}

impl Order {
    /// The labels in their order, if they have one.
    pub(crate) fn labels(&self) -> Option<&[String]> {
        if let Self::Listed(labels) | Self::Incidental(labels) = self { Some(labels) } else { None }
    }

    pub(crate) fn is_sorted(&self) -> bool {
        matches!(self, Self::Sorted | Self::Overruled)
    }

    fn is_chosen(&self) -> bool {
        matches!(self, Self::Listed(labels) if is_unsorted(labels)) || *self == Self::Overruled
    }

    /// Whether this order was chosen, and holds for the other's labels too.
    fn covers(&self, other: &Self) -> bool {
        self.labels().zip(other.labels()).is_some_and(|(own, other)| is_subsequence(other, own)) && self.is_chosen()
    }

    /// Takes in the order of more rows.
    pub(crate) fn merge(&mut self, other: Self) {
        let is_same = self.labels().is_some() && self.labels() == other.labels();
        if other == Self::Unseen || is_same || self.covers(&other) {
            return;
        }
        *self = if *self == Self::Unseen || other.covers(self) {
            other
        } else if self.is_chosen() || other.is_chosen() {
            Self::Overruled
        } else {
            Self::Sorted
        };
    }

    /// Takes in labels that came without a dictionary. Only an order that its writer chose holds for those too.
    pub(crate) fn admit<'a>(&mut self, mut labels: impl Iterator<Item = &'a String>) {
        let Some(listed) = self.labels() else { return };
        let listed: hashbrown::HashSet<&String> = listed.iter().collect();
        let has_others = labels.any(|label| !listed.contains(label));
        drop(listed);
        if has_others || matches!(self, Self::Incidental(_)) {
            self.merge(Self::Sorted);
        }
    }

    /// A label that is not listed comes last.
    pub(crate) fn sort(&self, levels: &mut Vec<String>) {
        let Some(listed) = self.labels() else { return Spelling::Numerals.sort(levels) };
        let positions: hashbrown::HashMap<&String, usize> =
            listed.iter().enumerate().rev().map(|(at, label)| (label, at)).collect();
        levels.sort_by_cached_key(|level| positions.get(level).copied().unwrap_or(usize::MAX));
    }

    /// What the user should be told of the column with this name.
    pub(crate) fn note(&self, name: &str) -> Option<String> {
        let doubt = match self {
            Self::Overruled => {
                "has categories that differ between its batches or partitions, so its levels were sorted"
            }
            Self::Incidental(labels) if *labels != sorted(labels) => {
                "takes the order of its dictionary for as long as all batches share that, but it is not marked as ordered and may only be the order of the rows"
            }
            _ => return None,
        };
        Some(format!("column {} {doubt}; factor(..., levels = c(...)) gives them an order", quoted(name)))
    }
}
