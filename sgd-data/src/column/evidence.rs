//! What a file shows of a column.

use std::collections::HashMap;

use super::cell::logical;
use super::date::looks_like_date;
use super::mark::Votes;
use super::number::{split_affix, unit_of};
use super::{Kind, Missing, Moment, Unit, decode};

/// The rows that guesses are made from.
pub(crate) const SAMPLE_ROWS: usize = 10_000;

/// The most distinct values in a column like 0, 1 and 2+.
const FEW_VALUES: usize = 12;

/// A word among numbers is a level, and no slip, if it fills one cell in so many, and two at least.
const RECURRING_SHARE: usize = 500;

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only typed formats have some of these"))]
pub(crate) enum Evidence {
    /// The file declares numbers, logicals or times.
    Typed(Kind, Unit),
    /// The file declares timestamps, perhaps in a time zone.
    Timestamps { zone: Option<String> },
    /// The file declares categories, perhaps with an order that counts.
    Categories { has_order: bool },
    /// The file has text, which may stand for anything.
    Text(Tally),
    /// The file declares what no model can use, such as "lists".
    Unusable(String),
}

impl Evidence {
    /// The time zone of a column of times that names one.
    pub(crate) fn zone(&self) -> Option<&str> {
        match self {
            Self::Timestamps { zone } | Self::Text(Tally { zone, .. }) => zone.as_deref(),
            _ => None,
        }
    }

    /// Only a column of numbers has a say in the decimal mark.
    pub(crate) fn votes(&self) -> Votes {
        match self {
            Self::Text(tally) if 2 * tally.numeric() > tally.cells => tally.votes,
            _ => Votes::default(),
        }
    }
}

/// The first cells of a column that are not missing, counted by what they look like.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    /// Whether the format has types, and the writer chose text.
    pub(super) is_declared: bool,
    pub(super) cells: usize,
    pub(super) numbers: usize,
    pub(super) has_fractions: bool,
    /// Numbers with a percent or currency sign, and the first such unit.
    pub(super) amounts: usize,
    pub(super) unit: Option<Unit>,
    /// Cells where a number was meant: a spreadsheet's errors, and an accountant's brackets.
    pub(super) failures: usize,
    /// Numbers with some other text beside them, like `12.5 kg`.
    pub(super) measures: usize,
    pub(super) logicals: usize,
    /// `F` alone may be the first of `F` and `M`.
    pub(super) lone_fs: usize,
    pub(super) iso_dates: usize,
    pub(super) has_times: bool,
    /// The first zone of a time that is not UTC, or else UTC if a time names that.
    zone: Option<String>,
    pub(super) other_dates: usize,
    /// The first cell that is not a plain number.
    pub(super) example: String,
    /// Whether there are few values, and those that are not numbers are no slips.
    pub(super) has_few_values: bool,
    votes: Votes,
}

impl Tally {
    pub(crate) fn of<'a>(cells: impl Iterator<Item = &'a [u8]>, missing: &Missing, is_declared: bool) -> Self {
        let mut tally = Self { is_declared, ..Self::default() };
        // Each value's count, and whether it is a number.
        let mut values = HashMap::<&[u8], (usize, bool)>::new();
        for bytes in cells {
            let text = decode(bytes);
            if !missing.is_spelled(text.trim(), true) {
                let is_number = tally.count(text.trim());
                if values.len() <= FEW_VALUES {
                    values.entry(bytes).or_insert((0, is_number)).0 += 1;
                }
            }
        }
        let is_level = |(bytes, &(count, is_number)): (&&[u8], &(usize, bool))| {
            let is_open_ended = matches!(bytes, [b'<' | b'>', ..] | [.., b'+']);
            is_number || is_open_ended || count >= (tally.cells / RECURRING_SHARE).max(2)
        };
        tally.has_few_values = values.len() <= FEW_VALUES.min(tally.cells / 2) && values.iter().all(is_level);
        tally
    }

    /// Returns whether the cell is a plain number.
    fn count(&mut self, text: &str) -> bool {
        self.cells += 1;
        if self.votes.count(text).is_some() {
            self.numbers += 1;
            self.has_fractions |= text.contains(['.', ',']);
            return true;
        }
        if self.example.is_empty() {
            self.example = text.into();
        }
        if logical(text).is_some() {
            self.logicals += 1;
            self.lone_fs += usize::from(text == "F");
        } else if let Some(moment) = Moment::parse(text) {
            self.iso_dates += 1;
            self.has_times |= moment.has_time;
            if let Some(zone) = Moment::zone(text).filter(|_| self.zone.as_deref().is_none_or(Moment::is_utc)) {
                self.zone = Some(zone.into());
            }
        } else if looks_like_date(text) {
            self.other_dates += 1;
        } else if is_spreadsheet_error(text) {
            self.failures += 1;
        } else if let Some((affix, body)) = split_affix(text) {
            self.count_affixed(text, affix, &body);
        }
        false
    }

    fn count_affixed(&mut self, text: &str, affix: &str, body: &str) {
        let is_number = || Votes::default().count(body).is_some();
        match unit_of(affix) {
            Some(unit) if self.votes.count(body).is_some() => {
                self.amounts += 1;
                self.unit.get_or_insert(unit);
            }
            None if affix.is_empty() => self.failures += usize::from(is_number()),
            // `g1` and `site 2` are ordinary labels.
            None if body.contains(['.', ',']) || text.ends_with(affix) && text.contains(char::is_whitespace) => {
                self.measures += usize::from(is_number());
            }
            _ => {}
        }
    }

    /// The cells that are numbers, or were meant to be.
    pub(super) fn numeric(&self) -> usize {
        self.numbers + self.amounts + self.failures
    }
}

/// `#DIV/0!`, `#NAME?` and their translations, a cell too narrow for its number, and LibreOffice's `Err:502`.
fn is_spreadsheet_error(text: &str) -> bool {
    text.starts_with('#') && text.len() > 2 && text.ends_with(['!', '?', '#']) || text.starts_with("Err:5")
}
