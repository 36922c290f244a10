//! Predictions, gathered for an array.

use pyo3::IntoPyObject;
use sgd_analysis::matrix::Values;
use sgd_analysis::options::PredictOptions;
use sgd_analysis::{Error, ModelFile, Prediction, Predictor, Result};

use crate::arrays::Numbers;
use crate::job::Watch;
use crate::options::Keywords;
use crate::source::Source;

/// It becomes a dictionary.
#[derive(IntoPyObject)]
pub struct Predictions {
    columns: Vec<String>,
    /// A row after a row, with NaN where there is no prediction. A class is its index.
    values: Numbers,
    /// A row after a row, the cells of any carried columns.
    carried: Vec<Option<String>>,
    /// Each with its kind.
    warnings: Vec<(String, &'static str)>,
    /// The warning that says that the model is not at an optimum.
    shortfall: Option<String>,
}

pub fn predict(file: &ModelFile, source: Source, keywords: Keywords, watch: &Watch) -> Result<Predictions> {
    let (options, reading) = keywords.split::<PredictOptions>()?;
    let mut predictor = Predictor::new("the model", file, &options)?;
    let columns = predictor.columns().to_vec();
    let classes = file.model.classes.as_deref().unwrap_or_default();
    let (mut values, mut carried) = (Vec::new(), Vec::new());
    let gather = |batch: Result<sgd_analysis::Predictions<'_>>| {
        let batch = batch?;
        carried.extend(batch.carried);
        for prediction in batch.rows {
            match prediction {
                Prediction::Missing => values.extend(columns.iter().map(|_| f64::NAN)),
                Prediction::Numbers(numbers) => values.extend(numbers),
                Prediction::Class(class) => {
                    values.push(classes.iter().take_while(|&known| known != class).count() as f64)
                }
            }
        }
        watch.say(format!("predicting, {} rows", values.len() / columns.len().max(1)));
        if watch.flow().is_break() { Err(Error::Interrupted) } else { Ok(()) }
    };
    match source {
        Source::Matrix(matrix) => match matrix.values {
            Values::Double(_) => predictor.predict_matrix::<f64>(&matrix)?.try_for_each(gather)?,
            Values::Single(_) => predictor.predict_matrix::<f32>(&matrix)?.try_for_each(gather)?,
        },
        other => predictor.predict(other.input(&reading)?)?.try_for_each(gather)?,
    }
    Ok(Predictions {
        columns,
        values: Numbers(values),
        carried,
        warnings: predictor
            .warnings_with_kinds()
            .into_iter()
            .map(|warning| (warning.text, warning.kind.name()))
            .collect(),
        shortfall: predictor.shortfall(),
    })
}
