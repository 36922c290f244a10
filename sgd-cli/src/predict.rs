//! `sgd predict`: predictions as CSV.

use rayon::prelude::*;
use sgd_analysis::{ModelFile, Prediction, Predictor};

use crate::arguments::Predict;
use crate::csv::{cell, numbers};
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
