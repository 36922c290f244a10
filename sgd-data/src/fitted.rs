//! The short way from a formula and a file to a saved model and its predictions, for any model.

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgd_core::{Fit, Likelihood, Sgd};

use crate::error::Result;
use crate::{Design, Input, ModelFile, Outcome, PredictorRow, Request, Response};

/// A fit together with the design that turns new rows into its columns. It dereferences to the [`Fit`].
#[derive(Clone, Debug)]
pub struct Fitted<M> {
    fit: Fit<M>,
    design: Design,
    notes: Vec<String>,
}

impl<M: Likelihood> Fitted<M> {
    /// Reads the rows and fits them. `respond` makes the model's response from the formula's; for a number it is `|y: f64| y`.
    ///
    /// Unless the request names an [`Outcome`], that follows from the type that `respond` takes.
    pub fn new<R: Response>(
        sgd: &Sgd<M>,
        input: Input,
        request: &Request,
        respond: impl Fn(R) -> M::Observation + Send + Sync,
    ) -> Result<Self> {
        let outcome = if request.outcome == Outcome::default() { R::USUAL } else { request.outcome };
        let frame = input.load(&request.clone().outcome(outcome))?;
        let design = frame.design()?;
        let sgd = design.smooths(false).into_iter().fold(sgd.clone(), Sgd::smooth);
        let sgd = design.random_effects().into_iter().fold(sgd, Sgd::random);
        let fit = sgd.fit(&frame.typed_dataset(&design, respond)?).map_err(|error| frame.explain(error))?;
        let dropped = (frame.dropped() > 0)
            .then(|| format!("{} rows dropped for missing values ({})", frame.dropped(), frame.gaps()));
        Ok(Self { fit, design, notes: frame.notes().iter().cloned().chain(dropped).collect() })
    }

    /// The formula, with its levels and knots.
    pub fn design(&self) -> &Design {
        &self.design
    }

    /// What the readers guessed about the files, and how many rows they dropped. `Display` prints these below the table.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The prediction for each row of an input, offsets included: `None` where a value is missing, or where it would
    /// depend on an aliased term.
    pub fn predict(&self, input: Input) -> Result<Vec<Option<Vec<f64>>>> {
        let predict = |row: Option<PredictorRow>| {
            let row = row.filter(|row| self.is_estimable(&row.entries));
            row.map(|row| self.predict_row(&row.entries, row.offset)).transpose()
        };
        let mut predictions = Vec::new();
        for batch in input.predictors(&self.design, false)? {
            predictions.extend(batch?.into_iter().map(predict).collect::<sgd_core::Result<Vec<_>>>()?);
        }
        Ok(predictions)
    }

    /// Writes a [`ModelFile`] atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()>
    where
        M: Serialize,
    {
        let mut file = ModelFile::new(self.model(), self.design.clone(), self.report().clone());
        file.checkpoint = self.checkpoint().cloned();
        file.save(path)
    }

    /// Reads what [`save`](Self::save) wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self>
    where
        M: DeserializeOwned,
    {
        let ModelFile { model, design, fit, .. } = ModelFile::load(path)?;
        Ok(Self { fit: Fit::from_report(model, fit)?, design, notes: Vec::new() })
    }
}

impl<M> Deref for Fitted<M> {
    type Target = Fit<M>;

    fn deref(&self) -> &Fit<M> {
        &self.fit
    }
}

impl<M> fmt::Display for Fitted<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fit.fmt(f)?;
        self.notes.iter().try_for_each(|note| write!(f, "\nNote: {note}"))
    }
}
