//! `lump()`: a factor's frequent levels, and one more for every other label, whether or not the fit saw it.

use std::collections::BTreeMap;

use super::{Factor, Scope, bare};
use crate::error::Result;
use crate::formula::Expr;

/// The level of all labels that have none of their own.
const OTHER: &str = "other";

/// The rows that a level needs unless the call says otherwise: about the fewest that give its coefficient a meaning.
const USUAL_ROWS: f64 = 20.0;

const PARAMETERS: [&str; 3] = ["x", "min", "n"];

/// The expression whose labels a call of `lump` counts.
pub(super) fn operand(call: &Expr) -> Result<&Expr> {
    call.bind(PARAMETERS).map(|(x, _)| x)
}

impl<'a> Scope<'a> {
    /// The levels that a call makes of labels with these numbers of rows: those that stay, in their usual order, and then the other.
    pub(crate) fn lumped_levels(&self, call: &Expr, counts: BTreeMap<String, f64>) -> Result<Vec<String>> {
        let (x, [_, least, most]) = call.bind(PARAMETERS)?;
        let [least, most] = [least, most].map(|given| given.map(|given| self.scalar(given)).transpose());
        let (least, most) = match (least?, most?) {
            (None, None) => (USUAL_ROWS, f64::INFINITY),
            (least, most) => (least.unwrap_or(1.0), most.unwrap_or(f64::INFINITY)),
        };
        let mut kept = Vec::from_iter(counts.into_iter().filter(|(label, rows)| *rows >= least && label != OTHER));
        kept.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let mut levels = Vec::from_iter(kept.into_iter().take(most as usize).map(|(label, _)| label));
        if levels.is_empty() {
            return Err(
                call.mistake(format!("no level stays; it keeps the n most frequent of those with min = {least} rows"))
            );
        }
        self.sort_levels(x, &mut levels)?;
        levels.push(OTHER.into());
        Ok(levels)
    }

    /// All levels of an expression, if it is a call of `lump` that has been learnt.
    pub(crate) fn levels_of_lump(&self, expr: &Expr) -> Option<&'a [String]> {
        bare(expr).call(&["lump"]).and_then(|_| self.learnt_levels(bare(expr)))
    }

    pub(super) fn lump(&self, call: &Expr) -> Result<Factor<'a>> {
        let factor = Factor::from(self.evaluate(operand(call)?)?);
        // Before any row is seen, only the type is asked for.
        let Some(levels) = self.learnt_levels(call).filter(|levels| !levels.is_empty()) else { return Ok(factor) };
        let positions = factor.positions_in(levels);
        let keys = (0..self.rows.len()).map(|row| Some(positions[factor.code(row)?].unwrap_or(levels.len() - 1)));
        Ok(Factor::from_keys(keys, |position| levels[position].clone()))
    }
}
