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
    let (carried, width) = (predictor.carried().len(), predictor.columns().len());
    let columns: Vec<String> = predictor.carried().iter().chain(predictor.columns()).map(|name| cell(name)).collect();
    let bar = Bar::new();
    // The header waits for the first batch, so that a small bad file prints nothing at all.
    let mut pending = columns.join(",") + "\n";
    for batch in predictor.predict(arguments.data.open(&bar)?)? {
        let batch = batch?;
        let lines = batch.rows.par_iter().enumerate();
        pending.par_extend(
            lines.map(|(row, prediction)| line(&batch.carried[row * carried..][..carried], prediction, width)),
        );
        print(|out| out.write_all(pending.as_bytes()))?;
        pending.clear();
    }
    bar.clear();
    warn(&predictor.warnings());
    print(|out| out.write_all(pending.as_bytes())).map(|()| DONE)
}

fn line(carried: &[Option<String>], prediction: &Prediction<'_>, columns: usize) -> String {
    let mut line = String::from_iter(carried.iter().map(|text| cell(text.as_deref().unwrap_or_default()) + ","));
    line += &match prediction {
        // R and pandas skip a blank line, which would shift every later row.
        Prediction::Missing if columns == 1 => "NA".into(),
        Prediction::Missing => ",".repeat(columns - 1),
        Prediction::Class(class) => cell(class),
        Prediction::Numbers(values) => numbers(values),
    };
    line.push('\n');
    line
}
