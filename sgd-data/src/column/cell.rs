//! From one cell, of any format, to a number or a label.

use std::borrow::Cow;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::bytes::{as_text, identifier};
use super::number::{shortest_decimal, split_affix, unit_of};
use super::{Column, Kind, Mark, Moment, Spelling, Unit, date, number_text};
use crate::error::quoted;

/// A value as its file holds it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only typed formats have most of these"))]
pub(crate) enum Cell<'a> {
    /// From a format in which everything is text, a missing value too.
    Text(&'a [u8]),
    /// From a format with types and nulls, where `NA` is a label like any other.
    String(&'a [u8]),
    /// From a binary column, where every byte counts.
    Bytes(&'a [u8]),
    Logical(bool),
    Integer(i128),
    Double(f64),
    Single(f32),
    Moment(Moment),
    Duration {
        ticks: f64,
        per_second: f64,
    },
    /// A time of day, in seconds.
    Time(f64),
    /// An interval with this many months, which no number of seconds stands for.
    Months(i32),
}

/// UTF-8 where the bytes are valid as that, and otherwise Windows-1252. Accents are composed, so that
/// labels which look the same are the same.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => text.into(),
        Ok(text) => text.nfc().collect(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

fn is_among(text: &str, spellings: &[&str]) -> bool {
    spellings.iter().any(|spelling| text.eq_ignore_ascii_case(spelling))
}

pub(super) fn logical(text: &str) -> Option<bool> {
    let is_true = text == "T" || is_among(text, &["true"]);
    (is_true || text == "F" || is_among(text, &["false"])).then_some(is_true)
}

pub(crate) fn logical_text(value: bool) -> &'static str {
    if value { "TRUE" } else { "FALSE" }
}

/// What stands for a missing value, besides an empty cell and a null.
#[derive(Clone, Debug, Default)]
pub(crate) struct Missing {
    /// The user's spellings, in place of the usual ones.
    given: Option<Vec<String>>,
    /// Those of them that are numbers. They match however the number is written.
    codes: Vec<f64>,
}

/// The usual spellings that are missing in any column.
const ANYWHERE: [&str; 10] = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"];

impl Missing {
    /// A fit's own spellings, and the usual ones that are no labels in it: new rows may come from another program.
    pub(crate) fn widened(mut given: Vec<String>, is_label: impl Fn(&str) -> bool) -> Vec<String> {
        given.extend(ANYWHERE.into_iter().filter(|spelling| !is_label(spelling)).map(String::from));
        given
    }

    pub(crate) fn new(given: Option<&[String]>) -> Self {
        let given: Option<Vec<String>> =
            given.map(|given| given.iter().map(|text| decode(text.as_bytes()).trim().into()).collect());
        let codes = given.iter().flatten().filter_map(|text| text.parse().ok()).collect();
        Self { given, codes }
    }

    /// Some spellings, like `None` and `-`, can be labels. They are missing only among numbers.
    pub(super) fn is_spelled(&self, text: &str, among_numbers: bool) -> bool {
        const AMONG_NUMBERS: [&str; 19] = [
            "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "-nan", "nat", "null", "\\n", "none", "nil", "missing", ".",
            "-", "--", "?", "\u{2013}", "\u{2014}",
        ];
        match &self.given {
            _ if text.is_empty() => true,
            Some(given) => {
                given.iter().any(|spelling| spelling == text)
                    || !self.codes.is_empty() && text.parse().is_ok_and(|value| self.is_code(value))
            }
            None if among_numbers => is_among(text, &AMONG_NUMBERS),
            None => ANYWHERE.contains(&text),
        }
    }

    fn is_code(&self, value: f64) -> bool {
        self.codes.contains(&value)
    }
}

/// Why a cell does not suit its column, to follow `has "...", `.
type Problem = Cow<'static, str>;

const NO_FIXED_LENGTH: &str = "which has no fixed length; convert the column to days or seconds";

/// Reads the cells of one file as a [`Column`].
#[derive(Clone, Debug)]
pub(crate) struct Converter {
    pub(crate) column: Column,
    pub(crate) mark: Mark,
    pub(crate) missing: Arc<Missing>,
}

impl Converter {
    /// Whether a finite number is read as it stands, which lets a reader skip [`number`](Self::number).
    pub(crate) fn takes_plain_numbers(&self) -> bool {
        self.column.kind == Kind::Number
            && matches!(self.column.unit, Unit::Plain | Unit::Unrecorded)
            && self.mark.is_plain()
            && self.missing.codes.is_empty()
    }

    /// The value of a cell in a numeric or logical column; NaN if it is missing.
    pub(crate) fn number(&self, cell: Cell<'_>) -> Result<f64, String> {
        let checked = |value: f64| match self.column.kind {
            _ if value.is_nan() || self.missing.is_code(value) => Ok(f64::NAN),
            Kind::Logical if value != 0.0 && value != 1.0 => Err(self.mismatch()),
            _ if value.is_infinite() => Err("which is not finite".into()),
            _ => Ok(value),
        };
        self.value(cell).and_then(checked).map_err(|problem| self.complaint(cell, &problem))
    }

    fn value(&self, cell: Cell<'_>) -> Result<f64, Problem> {
        let unit = &self.column.unit;
        let value = match cell {
            Cell::Text(bytes) | Cell::String(bytes) => return self.parse(decode(bytes).trim()),
            Cell::Bytes(bytes) => return self.parse(decode(bytes).trim()),
            Cell::Months(_) => return Err(NO_FIXED_LENGTH.into()),
            Cell::Logical(value) => self.bare(value.into()),
            Cell::Integer(value) => self.bare(value as f64),
            Cell::Double(value) => self.bare(value),
            Cell::Single(value) => self.bare(self.widen(value)),
            Cell::Moment(moment) => moment.in_unit(unit),
            Cell::Duration { ticks, .. } if *unit == Unit::Unrecorded => Some(ticks),
            Cell::Duration { ticks, per_second } => (*unit == Unit::Duration).then_some(ticks / per_second),
            Cell::Time(seconds) => matches!(unit, Unit::Duration | Unit::Unrecorded).then_some(seconds),
        };
        value.ok_or_else(|| self.mismatch())
    }

    fn widen(&self, value: f32) -> f64 {
        match self.missing.codes.iter().find(|&&code| code as f32 == value) {
            Some(&code) => code,
            None if self.column.is_compared => shortest_decimal(value),
            None => value.into(),
        }
    }

    /// A number without a unit, where its meaning is clear. Among percentages, 5 could be 5% or 500%.
    fn bare(&self, value: f64) -> Option<f64> {
        match self.column.unit {
            Unit::Unrecorded | Unit::Plain | Unit::Currency(_) => Some(value),
            Unit::Percent if value == 0.0 => Some(value),
            _ => (value.is_nan() || self.missing.is_code(value)).then_some(f64::NAN),
        }
    }

    fn parse(&self, text: &str) -> Result<f64, Problem> {
        let unit = &self.column.unit;
        let value = if self.missing.is_spelled(text, true) {
            Some(f64::NAN)
        } else if let (Kind::Logical, Some(value)) = (self.column.kind, logical(text)) {
            Some(value.into())
        } else if unit.is_date() {
            Moment::parse(text).and_then(|moment| moment.in_unit(unit))
        } else if *unit == Unit::Duration {
            date::clock(text)
        } else if let Some(value) = self.mark.read(text)? {
            // Other spellings of NaN are missing only if the user lists them.
            self.bare(value).filter(|_| !value.is_nan())
        } else if let Some((_, body)) = split_affix(text).filter(|(affix, _)| unit_of(affix).as_ref() == Some(unit)) {
            self.mark.read(&body)?.map(|value| if *unit == Unit::Percent { share(value) } else { value })
        } else {
            None
        };
        value.ok_or_else(|| self.mismatch())
    }

    /// The label of a cell in a column of labels; `None` if it is missing.
    pub(crate) fn label(&self, cell: Cell<'_>) -> Result<Option<String>, String> {
        let unit = &self.column.unit;
        let of_number = |value: f64| match value {
            _ if value.is_nan() || self.missing.is_code(value) => Ok(None),
            _ if super::spelling::has_lost_digits(value) && *unit != Unit::Unrecorded => Err(self.complaint(
                cell,
                "a label with more digits than a float keeps; store the column as integers or as text",
            )),
            _ => Ok(Some(number_text(value))),
        };
        match cell {
            Cell::Bytes(bytes) if *unit == Unit::Unrecorded || as_text(bytes).is_some() => {
                self.label(Cell::String(bytes))
            }
            Cell::Bytes(bytes) => Ok(Some(identifier(bytes))),
            Cell::Months(_) => Err(self.complaint(cell, NO_FIXED_LENGTH)),
            Cell::String(bytes) if *unit == Unit::Unrecorded => Ok((!bytes.is_empty()).then(|| decode(bytes).into())),
            Cell::Text(bytes) | Cell::String(bytes) => {
                let text = decode(bytes);
                let (text, has_nulls) = (text.trim(), matches!(cell, Cell::String(_)) && self.missing.given.is_none());
                let among_numbers = self.column.spelling != Spelling::Verbatim || unit.is_date();
                let is_missing = text.is_empty() || !has_nulls && self.missing.is_spelled(text, among_numbers);
                let moment = unit.is_date().then(|| Moment::parse(text)).flatten();
                Ok((!is_missing).then(|| moment.map_or_else(|| text.into(), Moment::label)))
            }
            Cell::Logical(value) => Ok(Some(logical_text(value).into())),
            Cell::Integer(value) if value.unsigned_abs() >= 10_u128.pow(15) => {
                Ok((!self.missing.is_code(value as f64)).then(|| value.to_string()))
            }
            Cell::Integer(value) => of_number(value as f64),
            Cell::Double(value) | Cell::Time(value) => of_number(value),
            Cell::Single(value) => of_number(self.widen(value)),
            Cell::Duration { ticks, .. } if *unit == Unit::Unrecorded => of_number(ticks),
            Cell::Duration { ticks, per_second } => of_number(ticks / per_second),
            Cell::Moment(moment) => match moment.in_unit(unit).filter(|_| *unit == Unit::Unrecorded) {
                Some(value) => of_number(value),
                None => Ok(Some(moment.label())),
            },
        }
    }

    fn mismatch(&self) -> Problem {
        if self.column.kind == Kind::Logical {
            return "which is not TRUE or FALSE like the rest; for labels, use factor(...)".into();
        }
        let expected = self.column.unit.description();
        format!("which is not {expected}; correct it, list it as missing with --na, or use factor(...) if the column holds labels").into()
    }

    pub(crate) fn complaint(&self, cell: Cell<'_>, problem: &str) -> String {
        let shown = match cell {
            Cell::Text(bytes) | Cell::String(bytes) => quoted(&decode(bytes)),
            Cell::Bytes(bytes) => quoted(&as_text(bytes).map_or_else(|| identifier(bytes), String::from)),
            Cell::Months(months) => format!("an interval of {months} month(s)"),
            Cell::Logical(value) => logical_text(value).into(),
            Cell::Integer(value) => value.to_string(),
            Cell::Double(value) => format!("{value:?}"),
            Cell::Single(value) => format!("{value:?}"),
            Cell::Moment(moment) => format!("the date {}", moment.label()),
            Cell::Duration { ticks, per_second } => format!("a duration of {} s", ticks / per_second),
            Cell::Time(seconds) => format!("a time of day of {seconds} s"),
        };
        format!("column {} has {shown}, {problem}", quoted(&self.column.name))
    }
}

/// Moves the decimal point, as dividing would not: 0.7 / 100 is not the float 0.007.
fn share(percent: f64) -> f64 {
    format!("{percent}e-2").parse().unwrap_or(percent / 100.0)
}
