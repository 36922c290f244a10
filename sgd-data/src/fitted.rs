//! The short way from a formula and a file to a saved model and its predictions, for any model.

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgd_core::{Fit, Likelihood, Sgd};

use crate::after::{Passes, Subject, Traits, erase};
use crate::error::{Error, Result};
use crate::{
    Check, CheckRequest, Design, Effects, EffectsRequest, Input, ModelFile, Outcome, PredictorRow, ReadRow, Reading,
    Request, ResidualKind, Residuals, Response,
};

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

    /// Average slopes, contrasts or adjusted means over the rows of an input, with errors from the fit's covariance.
    ///
    /// `respond` is as for [`new`](Self::new). Cox's survival curves take their baseline hazard from these rows, by Efron's method.
    pub fn effects<R: Response>(
        &self,
        input: Input,
        request: &EffectsRequest,
        respond: impl Fn(R) -> M::Observation + Sync,
    ) -> Result<Effects> {
        let subject = self.subject(respond)?;
        subject.check_effects(request)?;
        let passes = Passes::here(input, &self.design, &request.reading(&self.design))?;
        subject.effects(request, &passes, &passes)
    }

    /// How well the fit predicts the rows of an input, which may be others than it was fitted to.
    pub fn check<R: Response>(
        &self,
        input: Input,
        request: &CheckRequest,
        respond: impl Fn(R) -> M::Observation + Sync,
    ) -> Result<Check> {
        let subject = self.subject(respond)?;
        subject.check(request, &Passes::here(input, &self.design, &request.reading()?)?)
    }

    /// The residuals of each row of an input. Those of Cox's model are refused, since a `Fitted` has no baseline hazard.
    pub fn residuals<R: Response>(
        &self,
        input: Input,
        kind: ResidualKind,
        respond: impl Fn(R) -> M::Observation + Sync,
    ) -> Result<Residuals> {
        let subject = self.subject(respond)?;
        let mut residuals = Residuals { columns: subject.residual_columns(kind)?, rows: Vec::new() };
        for batch in input.rows(&self.design, &Reading { response: true, ..Reading::default() })? {
            for ReadRow { predictors, observed, .. } in batch? {
                let number = residuals.rows.len() + 1;
                let own = predictors
                    .zip(observed)
                    .map(|(row, observed)| subject.residuals(kind, (&row.entries, row.offset), &observed, number));
                residuals
                    .rows
                    .push(own.transpose().map_err(|error| Error::Data(format!("row {number}: {error}")))?.flatten());
            }
        }
        Ok(residuals)
    }

    fn subject<'a, R: Response + 'a>(
        &'a self,
        respond: impl Fn(R) -> M::Observation + Sync + 'a,
    ) -> Result<Subject<'a>> {
        self.design.require_outcome_of::<R>()?;
        let model = erase(self.model(), move |numbers| respond(R::from_numbers(numbers)));
        Ok(Subject::new(&self.design, self.report(), Box::new(model), Traits::default()))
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
