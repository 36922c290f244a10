//! The cells of CSV output.

use std::fmt::Write;

/// With all their digits. NaN stands for a missing number, and leaves its cell empty.
pub fn numbers(values: &[f64]) -> String {
    let mut cells = String::new();
    for value in values {
        if !value.is_nan() {
            // Writing to a string cannot fail.
            let _ = write!(cells, "{value:?}");
        }
        cells.push(',');
    }
    cells.pop();
    cells
}

/// A CSV field that a spreadsheet will not run as a formula, nor a terminal as a command.
pub fn cell(text: &str) -> String {
    let mut text = sgd_core::text::printable(text);
    if text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        text.insert(0, '\'');
    }
    if text.contains([',', '"', ';']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
