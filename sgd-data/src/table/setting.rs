//! A value that a column is given in every row.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::column::number_text;

/// A value of a column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Setting {
    /// A number. A date is its days or seconds since 1970.
    Number(f64),
    /// A level of a factor, or `TRUE` or `FALSE`.
    Label(String),
}

impl Setting {
    pub(crate) fn label(&self) -> Option<&str> {
        if let Self::Label(label) = self { Some(label) } else { None }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => f.write_str(&number_text(*number)),
            Self::Label(label) => f.write_str(label),
        }
    }
}
