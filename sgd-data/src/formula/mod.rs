//! R's model formulas.

mod expr;
mod parse;
mod terms;

use std::fmt;
use std::str::FromStr;

pub(crate) use expr::{Argument, Expr, Operator, constant};
pub(crate) use parse::{Statement, place, program};
pub(crate) use terms::Terms;

use crate::Error;

/// A model formula, such as `log(wage) ~ education * region + ns(age, df = 4)`.
///
/// It may be 1,000,000 bytes long and nested 64 deep, and may expand to 200,000 terms.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula {
    pub(crate) response: Expr,
    pub(crate) predictors: Expr,
}

impl Formula {
    /// Whether the right-hand side is split by a `|` outside all brackets.
    ///
    /// Fixed effects follow it. Only if the right side is logical or holds just 0 and 1 does it mean "or".
    pub fn has_top_level_bar(&self) -> bool {
        matches!(&self.predictors, Expr::Chain(_, rest) if rest[0].0 == Operator::Or)
    }

    /// The column in a term `cluster(id)`, which asks for what [`Request::cluster`](crate::Request::cluster) does.
    pub fn cluster(&self) -> Option<&str> {
        self.predictors.descendants().into_iter().find_map(|expr| expr.call(&["cluster"])?.first()?.value.column())
    }
}

impl FromStr for Formula {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // Headers are read with their accents composed, too.
        parse::formula(&crate::column::decode(text.as_bytes()))
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ~ {}", self.response, self.predictors)
    }
}
