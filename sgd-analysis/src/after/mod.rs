//! Questions about a saved model: its effects, its checks, and combinations of its coefficients.

mod combinations;
mod finding;

use std::time::Instant;

pub(crate) use finding::Body;
pub use finding::Finding;
use sgd_data::after::{Passes, Subject};
use sgd_data::{Input, Outcome, Reading};

use crate::ModelFile;
use crate::error::{Result, usage};
use crate::options::{CheckOptions, EffectsOptions, FitChoice, after::Scale};
use crate::saved::Saved;
use crate::warnings::{self, Concern};

/// What is asked about a model and some rows.
#[derive(Clone, Debug)]
pub enum Question {
    /// Average slopes, contrasts or adjusted means.
    Effects(EffectsOptions),
    /// How well it predicts them.
    Check(CheckOptions),
}

impl Question {
    fn choice(&self) -> &FitChoice {
        match self {
            Self::Effects(options) => &options.choice,
            Self::Check(options) => &options.choice,
        }
    }

    pub(crate) fn open<'a>(&self, name: &str, file: &'a ModelFile) -> Result<Saved<'a>> {
        Saved::open(name, file, self.choice().lambda.as_deref(), self.choice().no_random_effects)
    }

    fn is_of_cox_curves(&self, file: &ModelFile) -> bool {
        file.design.outcome() == Outcome::Survival
            && matches!(self, Self::Effects(options) if options.scale() == Scale::Survival)
    }

    /// What must be read of the rows. It refuses whatever is wrong without them.
    pub(crate) fn reading(&self, saved: &Saved<'_>, subject: &Subject<'_>, has_own_baseline: bool) -> Result<Reading> {
        match self {
            Self::Effects(options) => {
                let request = options.request()?;
                subject.check_effects(&request)?;
                let reading = request.reading(&saved.design);
                if options.choice.no_random_effects && has_own_baseline && self.is_of_cox_curves(saved.file) {
                    return usage(
                        "the baseline hazard needs the random effects, so --no-random-effects needs --fitted here",
                    );
                }
                Ok(Reading { response: reading.response && has_own_baseline, ..reading })
            }
            Self::Check(options) => Ok(options.request().reading()?),
        }
    }

    /// Answers it on the rows of an input. Messages call the model's file `name`.
    ///
    /// Cox's survival curves take their baseline hazard from `fitted`, which are the rows of the fit, or else from the input.
    pub fn answer(&self, name: &str, file: &ModelFile, input: Input, fitted: Option<Input>) -> Result<Finding> {
        let (began, saved) = (Instant::now(), self.open(name, file)?);
        if fitted.is_some() && !self.is_of_cox_curves(file) {
            return usage("--fitted is for the survival curves of a Cox model");
        }
        let subject = saved.subject()?;
        let passes = Passes::here(input, &saved.design, &self.reading(&saved, &subject, fitted.is_none())?)?;
        let of_fit = Reading {
            strata: true,
            response: true,
            frequencies: true,
            subset: file.design.subset(),
            ..Reading::default()
        };
        let fitted = fitted.map(|input| Passes::here(input, &file.design, &of_fit)).transpose()?;
        let reading = began.elapsed();
        Ok(Finding { reading, ..self.answer_by(&saved, &subject, &passes, fitted.as_ref())? })
    }

    pub(crate) fn answer_by(
        &self,
        saved: &Saved<'_>,
        subject: &Subject<'_>,
        passes: &Passes<'_>,
        fitted: Option<&Passes<'_>>,
    ) -> Result<Finding> {
        let began = Instant::now();
        let (notes, body, is_of_means) = match self {
            Self::Effects(options) => {
                let effects = subject.effects(&options.request()?, passes, fitted.unwrap_or(passes))?;
                (
                    effects.notes.clone(),
                    Body::Effects(effects, options.kind, options.scale()),
                    options.scale() == Scale::Response,
                )
            }
            Self::Check(options) => {
                let check = subject.check(&options.request(), passes)?;
                (check.notes.clone(), Body::Check(Box::new(check)), true)
            }
        };
        let about_model = [warnings::about_predicting(&saved.report), saved.about_mean().filter(|_| is_of_means)];
        let warnings =
            about_model.into_iter().flatten().chain(notes.into_iter().map(|note| Concern::Remark.says(note)));
        Ok(Finding { working: began.elapsed(), ..Finding::new(body, warnings.collect()) })
    }
}
