//! Predictions for the rows of a matrix.

use rayon::prelude::*;
use sgd_core::Scalar;
use sgd_data::{Observed, PredictorRow, ReadRow};

use super::{Predictions, Predictor};
use crate::error::{Error, Result, usage};
use crate::matrix::Matrix;

/// The rows of a matrix that are predicted together.
const BATCH_ROWS: usize = 1 << 14;

/// A row to predict, from a table or a matrix. The fields are those of a [`PredictorRow`].
#[derive(Default)]
pub(super) struct Row {
    pub(super) entries: Vec<(usize, f64)>,
    pub(super) offset: f64,
    pub(super) stratum: u32,
    pub(super) extrapolated: Vec<String>,
    pub(super) beyond_smooths: Vec<String>,
    pub(super) unseen: Vec<String>,
    pub(super) unseen_stratum: Option<String>,
    /// For residuals.
    pub(super) observed: Option<Observed>,
}

impl Row {
    pub(super) fn of(ReadRow { predictors, observed, .. }: ReadRow) -> Option<Self> {
        let PredictorRow { entries, offset, stratum, extrapolated, beyond_smooths, unseen, unseen_stratum, .. } =
            predictors?;
        Some(Self { entries, offset, stratum, extrapolated, beyond_smooths, unseen, unseen_stratum, observed })
    }
}

impl<'a> Predictor<'a> {
    /// Predicts every row of a matrix, in order and a batch at a time. A row with a NaN is missing.
    ///
    /// The model must have no formula, or `y ~ .` on columns named as a matrix's are.
    pub fn predict_matrix<T: Scalar + Into<f64>>(
        &mut self,
        matrix: &Matrix,
    ) -> Result<impl Iterator<Item = Result<Predictions<'a>>>> {
        if self.options.residual_kind().is_some() || self.options.choice.subset.is_some() || !self.carried().is_empty()
        {
            return usage("residuals, --subset and --carry need a table with named columns, and not a matrix");
        }
        let design = &self.saved.file.design;
        let is_numbered = || design.names().iter().zip(1..).all(|(name, number)| *name == format!("x{number}"));
        if !design.formula().is_none_or(|formula| formula == "y ~ ." && is_numbered()) {
            return usage("this model has a formula, so it predicts from a table with named columns");
        }
        if matrix.columns != design.width() {
            let (found, expected) = (matrix.columns, design.width());
            return Err(Error::Data(format!("the matrix has {found} columns, but the model has {expected}")));
        }
        let features = matrix.features::<T>()?;
        Ok((0..features.rows()).step_by(BATCH_ROWS).map(move |start| {
            let row = |row: usize| {
                let entries: Vec<(usize, f64)> =
                    features.row(row).map(|(column, value)| (column, value.into())).collect();
                entries.iter().all(|(_, value)| !value.is_nan()).then(|| Row { entries, ..Row::default() })
            };
            let rows = self.predict_batch((start..features.rows().min(start + BATCH_ROWS)).into_par_iter().map(row))?;
            Ok(Predictions { rows, carried: Vec::new() })
        }))
    }
}
