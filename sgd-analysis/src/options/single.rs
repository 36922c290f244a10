//! The types that one value of an option may have.

use clap::ValueEnum;

use super::{Value, spelling};

/// The type of one value of an option.
pub(super) trait Single: Sized {
    /// Whether a comma may be part of a value. If not, commas separate the values of a list.
    const MAY_HAVE_COMMAS: bool = false;

    /// The error says what was expected.
    fn from_value(value: &Value) -> Result<Self, String>;

    /// As the command spells it. [`from_value`](Self::from_value) reads that back exactly.
    fn text(&self) -> String;
}

/// The same conversion for a word of a command line.
pub(super) fn parse<T: Single>(text: &str) -> Result<T, String> {
    T::from_value(&Value::Text(text.into()))
}

impl Single for f64 {
    fn from_value(value: &Value) -> Result<Self, String> {
        let number = match value {
            Value::Number(number) => Some(*number),
            Value::Whole(number) => Some(*number as f64),
            Value::Text(text) => text.parse().ok(),
            Value::Switch(_) | Value::Term(..) => None,
        };
        number.ok_or_else(|| "expected a number".into())
    }

    fn text(&self) -> String {
        self.to_string()
    }
}

macro_rules! counts {
    ($($Count:ty),*) => {$(
        impl Single for $Count {
            fn from_value(value: &Value) -> Result<Self, String> {
                let count = match value {
                    Value::Whole(number) => Self::try_from(*number).ok(),
                    Value::Text(text) => text.parse().ok(),
                    _ => None,
                };
                count.ok_or_else(|| format!("expected a whole number from 0 to {}", Self::MAX))
            }

            fn text(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
counts!(usize, u64);

impl Single for String {
    const MAY_HAVE_COMMAS: bool = true;

    fn from_value(value: &Value) -> Result<Self, String> {
        Ok(value.to_string())
    }

    fn text(&self) -> String {
        self.clone()
    }
}

/// A term of the formula, with its bound or penalty factor.
pub(super) type TermValue = (String, f64);

impl Single for TermValue {
    const MAY_HAVE_COMMAS: bool = true;

    fn from_value(value: &Value) -> Result<Self, String> {
        let pair = match value {
            Value::Term(term, number) => Some((term.as_str(), f64::from_value(number))),
            Value::Text(text) => text.rsplit_once('=').map(|(term, number)| (term, parse(number.trim()))),
            _ => None,
        };
        match pair {
            Some((term, Ok(number))) => Ok((term.trim().into(), number)),
            _ => Err("expected TERM=X, such as age=0".into()),
        }
    }

    fn text(&self) -> String {
        format!("{}={}", self.0, self.1)
    }
}

/// What is expected of a value that must be one of some names.
pub(super) fn one_of(names: impl IntoIterator<Item = impl Into<String>>) -> String {
    format!("the possible values are {}", names.into_iter().map(Into::into).collect::<Vec<String>>().join(", "))
}

pub(super) fn choose<T: ValueEnum>(value: &Value) -> Result<T, String> {
    T::from_str(&value.to_string(), false).map_err(|_| one_of(T::value_variants().iter().cloned().map(spelling)))
}

/// Makes enums the types of options, with the names that the command has for their variants.
macro_rules! choices {
    ($($Choice:ty),*) => {$(
        impl $crate::options::single::Single for $Choice {
            fn from_value(value: &$crate::options::Value) -> std::result::Result<Self, String> {
                $crate::options::single::choose(value)
            }

            fn text(&self) -> String {
                $crate::options::spelling(*self)
            }
        }
    )*};
}
pub(super) use choices;
