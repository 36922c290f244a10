//! `sgd predict`: predictions as CSV.

use std::fmt::Write;

use rayon::prelude::*;
use sgd_analysis::{ModelFile, Prediction, Predictor};

use crate::arguments::Predict;
use crate::failure::{DONE, Result, print, warn};
use crate::progress::Bar;

pub fn run(arguments: &Predict) -> Result<u8> {
    let file = ModelFile::load(&arguments.model)?;
    let mut predictor = Predictor::new(&arguments.model.display().to_string(), &file, &arguments.options)?;
    let columns: Vec<String> = predictor.columns().iter().map(|name| cell(name)).collect();
    let bar = Bar::new();
    // The header waits for the first batch, so that a small bad file prints nothing at all.
    let mut pending = columns.join(",") + "\n";
    for batch in predictor.predict(arguments.data.open(&bar)?)? {
        pending.par_extend(batch?.par_iter().map(|prediction| line(prediction, columns.len())));
        print(|out| out.write_all(pending.as_bytes()))?;
        pending.clear();
    }
    bar.clear();
    warn(&predictor.warnings());
    print(|out| out.write_all(pending.as_bytes())).map(|()| DONE)
}

fn line(prediction: &Prediction<'_>, columns: usize) -> String {
    let mut line = match prediction {
        // R and pandas skip a blank line, which would shift every later row.
        Prediction::Missing if columns == 1 => "NA".into(),
        Prediction::Missing => ",".repeat(columns - 1),
        Prediction::Class(class) => cell(class),
        Prediction::Numbers(values) => numbers(values),
    };
    line.push('\n');
    line
}

/// With all their digits. NaN stands for a missing number, and leaves its cell empty.
fn numbers(values: &[f64]) -> String {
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
fn cell(text: &str) -> String {
    let mut text = sgd_core::text::printable(text);
    if text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        text.insert(0, '\'');
    }
    if text.contains([',', '"', ';']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
