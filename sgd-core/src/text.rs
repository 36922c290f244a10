//! Formatting that the crates of this workspace share. Not public API.

use std::fmt::{self, Write};

/// A number to so many significant digits, with an exponent only if it is very large or small.
///
/// ```
/// assert_eq!(sgd_core::text::significant(0.012345, 3), "0.0123");
/// assert_eq!(sgd_core::text::significant(-2.5e-9, 2), "-2.5e-9");
/// ```
pub fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits.saturating_sub(1));
    match scientific.split_once('e').and_then(|(_, power)| power.parse::<i32>().ok()) {
        _ if value == 0.0 => "0".into(),
        Some(power @ -4..=8) => format!("{value:.*}", (digits as i32 - 1 - power).max(0) as usize),
        _ => scientific,
    }
}

/// A p-value as a table shows it, or a dash.
pub fn p_value(value: Option<f64>) -> String {
    match value {
        Some(..2e-16) => "<2e-16".into(),
        Some(value) => significant(value, 3),
        None => "-".into(),
    }
}

/// Text with its control characters escaped, so that a column's name cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().fold(String::new(), |mut shown, c| {
        if is_unsafe(c) {
            shown.extend(c.escape_default())
        } else {
            shown.push(c)
        }
        shown
    })
}

/// The first ten names, fit to print.
pub fn list(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut shown: Vec<String> = names.into_iter().take(11).map(|name| printable(name.as_ref())).collect();
    shown.iter_mut().skip(10).for_each(|more| *more = "...".into());
    shown.join(", ")
}

/// Writes rows of cells in columns: the first flush left, the others flush right.
pub fn write_columns(f: &mut impl Write, rows: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows[0].len()).map(|column| width(column).min(200)).collect();
    for row in rows {
        let mut line = format!("{:<1$}", row[0], widths[0]);
        row.iter().zip(&widths).skip(1).try_for_each(|(cell, &width)| write!(line, "  {cell:>width$}"))?;
        writeln!(f, "{}", line.trim_end())?;
    }
    Ok(())
}
