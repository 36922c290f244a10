//! When two labels are the same, and in what order labels come.

use std::borrow::Cow;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cell::{logical, logical_text};
use super::{Column, Mark, Moment, number_text};

/// What a column's labels are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Spelling {
    /// Texts, in byte order.
    #[default]
    Verbatim,
    /// Numbers, in their order: `1` and `1.0` are one label.
    Numerals,
    /// `T` and `true` are the label `TRUE`.
    Logicals,
    /// Categories, in the [`Order`](super::Order) that their source declares.
    Declared,
}

/// Whether a float of this size may be a whole number whose last digits were rounded away.
pub(crate) fn has_lost_digits(value: f64) -> bool {
    (2_f64.powi(53)..1e30).contains(&value.abs())
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The label that a typed cell would have, if the text spells a logical, a number or a date.
pub(crate) fn value_label(text: &str) -> Option<String> {
    // `T` and `F` stay text: they are as likely to be a treatment and a sex.
    let logical = logical(text).filter(|_| text.len() > 1).map(|value| logical_text(value).into());
    let number = || standard_numeral(text, Mark::Presumed).map(Cow::into_owned);
    logical.or_else(number).or_else(|| Moment::parse(text).map(Moment::label))
}

fn standard_numeral(label: &str, mark: Mark) -> Option<Cow<'_, str>> {
    // A long identifier keeps every digit.
    let whole = label.strip_suffix(".0").unwrap_or(label);
    if whole.len() > 15 && is_digits(whole.strip_prefix('-').unwrap_or(whole)) {
        return Some(whole.into());
    }
    let value = mark.read(label).ok().flatten().or_else(|| label.parse().ok())?;
    value.is_finite().then(|| number_text(value).into())
}

impl Column {
    /// The one way to write this label, if it has the column's spelling.
    pub(crate) fn standard_label<'a>(&self, label: &'a str) -> Option<Cow<'a, str>> {
        match self.spelling {
            Spelling::Verbatim | Spelling::Declared => Some(label.into()),
            Spelling::Logicals => logical(label).map(|value| logical_text(value).into()),
            Spelling::Numerals => {
                let has_comma = self.notation.is_some_and(|notation| notation.decimal_comma);
                standard_numeral(label, if has_comma { Mark::Comma } else { Mark::Presumed })
            }
        }
    }

    /// Whether all of these labels bear out the spelling that a sample suggested.
    pub(crate) fn suits<'a>(&self, labels: impl Iterator<Item = &'a str> + Clone) -> bool {
        let are_standard = labels.clone().all(|label| self.standard_label(label).is_some());
        match self.spelling {
            // `T` alone may be the first of `T` and `C`.
            Spelling::Logicals => {
                are_standard
                    && [false, true].iter().all(|&value| labels.clone().any(|label| logical(label) == Some(value)))
            }
            // Where both `7` and `007` occur, they are codes.
            Spelling::Numerals
                if labels.clone().any(|label| label.len() > 1 && label.starts_with('0') && is_digits(label)) =>
            {
                let mut seen = hashbrown::HashSet::new();
                are_standard
                    && labels.filter(|label| is_digits(label)).all(|label| seen.insert(label.trim_start_matches('0')))
            }
            _ => are_standard,
        }
    }
}

impl Spelling {
    /// Sorts standard labels by value if all are numerals, and otherwise by their bytes.
    pub(crate) fn sort(self, labels: &mut Vec<String>) {
        // Long identifiers tie as floats.
        let key = |label: &String| Some((label.parse::<f64>().ok()?, label.parse::<i128>().unwrap_or(0)));
        let keys: Option<Vec<_>> = (self == Self::Numerals).then(|| labels.par_iter().map(key).collect()).flatten();
        let Some(keys) = keys else { return labels.par_sort_unstable() };
        let mut keyed: Vec<_> = keys.into_iter().zip(labels.drain(..)).collect();
        keyed.par_sort_unstable_by(|(a, a_label), (b, b_label)| {
            a.0.total_cmp(&b.0).then((a.1, a_label).cmp(&(b.1, b_label)))
        });
        labels.extend(keyed.into_iter().map(|(_, label)| label));
    }
}
