//! Labels as the values of an expression.

use std::borrow::Cow;
use std::hash::Hash;

use hashbrown::HashMap;

use super::Values;
use crate::column::{Column, logical_text, number_text};
use crate::table::{NO_LABEL, Rows};

/// Marks where the parts of an interaction's label meet, since they may contain its separator themselves.
pub(super) const JOINT: char = '\u{1f}';

/// A level as the user sees it.
pub(crate) fn shown(level: &str) -> Cow<'_, str> {
    if level.contains(JOINT) { level.replace(JOINT, "").into() } else { level.into() }
}

/// One factor's label in a level of an `interaction` with the usual separator.
pub(crate) fn crossed_part(level: &str, index: usize) -> Option<&str> {
    let part = level.split_inclusive(JOINT).nth(index)?;
    part.strip_suffix(JOINT).map_or(Some(part), |joined| joined.strip_suffix('.'))
}

/// The labels of some rows. Only those that occur are listed, in no order, so that many levels cost a few rows nothing.
pub(crate) struct Factor<'a> {
    /// For each row an index into `labels`, or [`NO_LABEL`].
    pub(crate) codes: Vec<u32>,
    pub(crate) labels: Vec<String>,
    /// The column that they are from, which knows other ways to write them.
    column: Option<&'a Column>,
}

impl<'a> Factor<'a> {
    /// From a key for each row that has a label.
    pub(super) fn from_keys<K: Copy + Eq + Hash>(
        keys: impl Iterator<Item = Option<K>>,
        label: impl Fn(K) -> String,
    ) -> Self {
        let (mut known, mut labels) = (HashMap::new(), Vec::new());
        let code = |key: Option<K>| {
            key.map_or(NO_LABEL, |key| {
                *known.entry(key).or_insert_with(|| {
                    labels.push(label(key));
                    labels.len() as u32 - 1
                })
            })
        };
        Self { codes: keys.map(code).collect(), labels, column: None }
    }

    pub(super) fn constant(text: &str, rows: usize) -> Self {
        Self { codes: vec![0; rows], labels: vec![text.into()], column: None }
    }

    pub(super) fn of_column(rows: Rows<'_>, column: &'a Column, at: usize) -> Self {
        let codes = rows.codes(at).map(|code| (code != NO_LABEL).then_some(code));
        Self::from_keys(codes, |code| rows.schema.words[at].get(code).into()).of(column)
    }

    /// The same labels, as those of a column.
    pub(super) fn of(self, column: &'a Column) -> Self {
        Self { column: Some(column), ..self }
    }

    pub(super) fn code(&self, row: usize) -> Option<usize> {
        Some(self.codes[row]).filter(|&code| code != NO_LABEL).map(|code| code as usize)
    }

    /// Where each label first is in a list that the user wrote.
    pub(super) fn positions_in(&self, list: &[String]) -> Vec<Option<usize>> {
        let standard = |label: &str| {
            let standard = self.column.and_then(|column| column.standard_label(label));
            standard.unwrap_or_else(|| shown(label)).into_owned()
        };
        let positions: HashMap<String, usize> =
            list.iter().map(|text| standard(text)).zip(0..list.len()).rev().collect();
        self.labels.iter().map(|label| positions.get(&standard(label)).copied()).collect()
    }

    /// 1 or 0 for each row, and NaN where either has no label.
    pub(super) fn equals<'s>(&'s self, other: &'s Self) -> impl Iterator<Item = f64> + 's {
        let (own, other) = if self.column.is_some() { (self, other) } else { (other, self) };
        let (found, first) = (own.positions_in(&other.labels), other.positions_in(&other.labels));
        let equal = move |row| Some(found[own.code(row)?] == first[other.code(row)?]);
        (0..self.codes.len()).map(move |row| equal(row).map_or(f64::NAN, f64::from))
    }
}

impl<'a> From<Values<'a>> for Factor<'a> {
    fn from(values: Values<'a>) -> Self {
        let keys = |numbers: Vec<f64>| numbers.into_iter().map(|value| (!value.is_nan()).then(|| value.to_bits()));
        match values {
            Values::Labels(factor) => factor,
            Values::Numbers(numbers) => Self::from_keys(keys(numbers), |bits| number_text(f64::from_bits(bits))),
            Values::Logicals(numbers) => {
                Self::from_keys(keys(numbers), |bits| logical_text(f64::from_bits(bits) != 0.0).into())
            }
        }
    }
}
