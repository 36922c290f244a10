//! Which columns caused rows to be dropped.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use sgd_core::text::list;

use crate::table::{NO_LABEL, Rows, Slot};

/// For each column, or call such as `cut()`, the number of dropped rows that have no value in it. One row can count for several.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gaps(BTreeMap<String, usize>);

impl Gaps {
    /// The names and their counts, in the order of the names. No count is 0.
    pub fn iter(&self) -> impl Iterator<Item = (&str, usize)> {
        self.0.iter().map(|(name, &rows)| (name.as_str(), rows))
    }

    /// Adds the gaps of other rows.
    pub fn merge(&mut self, other: &Self) {
        other.iter().for_each(|(name, rows)| self.add(name, rows));
    }

    pub(super) fn add(&mut self, name: &str, rows: usize) {
        if rows > 0 {
            *self.0.entry(name.into()).or_default() += rows;
        }
    }

    pub(super) fn count(&mut self, rows: Rows<'_>) {
        for (column, &slot) in rows.schema.columns.iter().zip(&rows.schema.slots) {
            let missing = match slot {
                Slot::Code(at) => rows.codes(at).filter(|&code| code == NO_LABEL).count(),
                _ => rows.numbers(slot).iter().filter(|value| value.is_nan()).count(),
            };
            self.add(&column.name, missing);
        }
    }
}

/// The ten with the most rows, such as `age 12, region 3`.
impl fmt::Display for Gaps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut gaps = Vec::from_iter(self.iter());
        gaps.sort_by_key(|&(_, rows)| std::cmp::Reverse(rows));
        f.write_str(&list(gaps.into_iter().map(|(name, rows)| format!("{name} {rows}"))))
    }
}
