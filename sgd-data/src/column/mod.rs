//! What a column is, by one set of rules for every format.
//!
//! A reader shows its [`Evidence`], and the formula its [`Usage`]. Together they decide the [`Column`], which is saved
//! with the model. From then on a [`Converter`] reads the [`Cell`]s of any file as that column, or refuses them.

mod bytes;
mod cell;
mod date;
mod decide;
mod evidence;
mod mark;
mod number;
mod order;
mod spelling;

#[cfg(feature = "arrow")]
pub(crate) use bytes::as_text;
pub(crate) use cell::{Cell, Converter, Missing, decode, logical_text};
pub(crate) use date::Moment;
pub(crate) use decide::Usage;
pub(crate) use evidence::{Evidence, SAMPLE_ROWS, Tally};
pub(crate) use mark::{Choice, Mark, Notation, choose_marks};
pub(crate) use number::{leading_number, number_text};
pub(crate) use order::Order;
use serde::{Deserialize, Serialize};
pub(crate) use spelling::{Spelling, has_lost_digits, value_label};

/// A raw column, and how its cells are read. The defaults are for files of format version 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    #[serde(default)]
    pub(crate) unit: Unit,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) spelling: Spelling,
    /// How its numbers were written, if the text showed that.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) notation: Option<Notation>,
    /// Whether values are compared or become levels, so that a 32-bit 0.1 must equal 0.1.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) is_compared: bool,
    /// For [`Spelling::Declared`], what the dictionaries so far say.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) order: Order,
    /// Whether a cell like `1.459` was read with a decimal point only because that is the convention.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) is_point_presumed: bool,
    /// Whether its labels are texts, and yet some came as numbers, logicals or times.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) has_typed_labels: bool,
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Column {
    pub(crate) fn new(name: &str, kind: Kind, unit: Unit) -> Self {
        Self {
            name: name.into(),
            kind,
            unit,
            spelling: Spelling::Verbatim,
            notation: None,
            is_compared: false,
            order: Order::Unseen,
            is_point_presumed: false,
            has_typed_labels: false,
        }
    }

    /// Whether the values of the two mean the same, however they were written.
    pub(crate) fn agrees_with(&self, other: &Self) -> bool {
        (&self.name, self.kind) == (&other.name, other.kind)
            && (self.unit == other.unit || [&self.unit, &other.unit].contains(&&Unit::Unrecorded))
    }
}

/// What a column's cells become.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Number,
    /// The number 0 or 1.
    Logical,
    /// A label, held as a small integer.
    Text,
}

/// What a column's numbers count.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Unit {
    /// Format version 1 did not say. Typed cells are then taken as they were at that time: each in its own unit, and
    /// strings to the letter.
    #[default]
    Unrecorded,
    Plain,
    /// Written with a percent sign, and read as a share: 5% is 0.05.
    Percent,
    /// Written with this sign.
    Currency(String),
    /// A date, in days since 1970.
    Days,
    /// A date and time, in seconds since 1970 in UTC.
    Seconds,
    /// A length of time or a time of day, in seconds.
    Duration,
}

impl Unit {
    pub(crate) fn is_date(&self) -> bool {
        matches!(self, Self::Days | Self::Seconds)
    }

    /// For "which is not ...".
    fn description(&self) -> String {
        match self {
            Self::Unrecorded | Self::Plain => "a number".into(),
            Self::Percent => "a number with a percent sign like the rest".into(),
            Self::Currency(sign) => format!("an amount in the currency {} like the rest", crate::error::quoted(sign)),
            Self::Days | Self::Seconds => "a date such as 2024-01-31 or 2024-01-31 12:30:00".into(),
            Self::Duration => "a length of time such as 12:30:00".into(),
        }
    }
}
