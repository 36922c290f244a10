//! The condition that chooses rows.

use super::Design;
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::table::{Piece, Schema};
use crate::values::{Lesson, Values};

fn mistake(problem: impl std::fmt::Display) -> Error {
    Error::usage(format!("in the subset: {problem}"))
}

/// Restates an error about a formula as one about the condition.
fn restated(error: Error) -> Error {
    if let Error::Formula(problem) = error { mistake(problem) } else { error }
}

/// A condition, which each row must be able to meet or fail by itself.
pub(crate) fn condition(text: &str) -> Result<Expr> {
    let expr = Expr::try_from(crate::column::decode(text.as_bytes()).into_owned()).map_err(restated)?;
    match expr.descendants().into_iter().find(|call| !matches!(Lesson::of(call), Ok(None))) {
        Some(call) => Err(mistake(format!("`{call}` depends on other rows; write its value"))),
        None => Ok(expr),
    }
}

impl Design {
    /// The condition that the rows of the fit had to meet, if there was one.
    pub fn subset(&self) -> Option<String> {
        self.subset.as_ref().map(ToString::to_string)
    }

    /// Whether each row meets the condition, if there is one. A row that lacks a value for it stays, so that it is dropped and counted
    /// like any other incomplete row.
    pub(crate) fn in_subset(&self, piece: &Piece, schema: &Schema) -> Result<Option<Vec<bool>>> {
        let Some(condition) = &self.subset else { return Ok(None) };
        let Values::Logicals(verdicts) = self.scope(piece.rows(schema)).evaluate(condition).map_err(restated)? else {
            return Err(mistake(format!("`{condition}` must be a condition, such as year > 2010 or train == 1")));
        };
        let stays = |(verdict, is_complete): (f64, bool)| verdict == 1.0 || verdict.is_nan() && !is_complete;
        Ok(Some(verdicts.into_iter().zip(piece.completeness(schema.widths)).map(stays).collect()))
    }
}
