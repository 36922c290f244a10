//! Columns that are probably not what the formula takes them for.

use std::ops::RangeInclusive;

use super::{Plan, Variable};
use crate::column::{Kind, Unit};
use crate::error::{Error, Result, quoted};
use crate::table::Rows;

/// Fewer rows may count 1, 2, 3 by design.
const MIN_COUNT: usize = 10;

/// The years 1970 to 2060 as a spreadsheet stores them, in days since 1900.
const SERIAL_DATES: RangeInclusive<f64> = 25_569.0..=58_806.0;

impl Plan {
    /// Notes on the variables that are columns of whole numbers in these first rows.
    pub(crate) fn suspicions(&self, rows: Rows<'_>) -> Vec<String> {
        let note = |(index, Variable { expression, .. }): (usize, &Variable)| {
            let (column, slot) = rows.schema.find(expression.column()?)?;
            let is_whole = |rows: Rows<'_>| rows.numbers(slot).iter().all(|value| value.fract() == 0.0);
            let is_plain = column.kind == Kind::Number && column.unit == Unit::Plain;
            let values = (is_plain && is_whole(rows.slice(0..1)) && is_whole(rows)).then(|| rows.numbers(slot))?;
            let (name, words) = (quoted(&column.name), words(&column.name));
            let is_named = |names: &[&str]| words.last().is_some_and(|last| names.contains(&last.as_str()));
            if self.swept.contains(&index)
                && (counts_rows(&values) || is_named(&["id", "rowid", "rownames"]) || words == ["index"])
            {
                return Some(format!(
                    "column {name} looks like an identifier, and `.` made it a term; leave it out with `- {expression}`"
                ));
            }
            (is_named(&["date", "day"]) && values.iter().all(|value| SERIAL_DATES.contains(value))).then(|| {
                format!("column {name} looks like a spreadsheet's dates, and was read as plain numbers; they count from 1900, and real dates from 1970")
            })
        };
        self.design.variables.iter().enumerate().filter_map(note).collect()
    }
}

/// From 0 or 1 upwards, with gaps where rows were dropped.
fn counts_rows(values: &[f64]) -> bool {
    let steps = values.windows(2).filter(|pair| pair[1] == pair[0] + 1.0).count();
    values.len() >= MIN_COUNT
        && (0.0..=1.0).contains(&values[0])
        && values.is_sorted_by(|a, b| a < b)
        && 2 * steps > values.len()
}

/// In lower case: `firm_id` and `firmId` are both `firm` and `id`.
fn words(name: &str) -> Vec<String> {
    let letters: Vec<char> = name.chars().collect();
    let pieces = letters.split(|letter| !letter.is_alphanumeric());
    let words =
        pieces.flat_map(|piece| piece.chunk_by(|before, after| !(before.is_lowercase() && after.is_uppercase())));
    words.map(|word| String::from_iter(word).to_lowercase()).collect()
}

/// A column of labels that are nearly all different is not what `.` is meant to bring in.
pub(super) fn refuse_identifier(variable: &Variable, cases: f64) -> Result<()> {
    let (expr, count) = (&variable.expression, variable.levels().map_or(0, <[_]>::len));
    if count > 10_000 || (count > 20 && 2.0 * count as f64 > cases) || (count > 4 && count as f64 == cases) {
        return Err(Error::Data(format!(
            "column `{expr}` has {count} different values in {cases} rows, like an identifier; leave it out with `- {expr}`, or name it in the formula to have a term for each"
        )));
    }
    Ok(())
}
