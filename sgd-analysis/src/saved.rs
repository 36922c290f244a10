//! A model file, opened for predictions and for questions about rows.

use std::borrow::Cow;

use sgd_core::{Likelihood, Portable, Report};
use sgd_data::after::{RowModel, Subject, Traits, erase};
use sgd_data::likelihood::TextLikelihood;
use sgd_data::{Design, Spell};
use sgd_models::link::StandardLink;
use sgd_models::registry::{self, Entry, FindBaseline, Intervals, Means, Response, ResponseKind, Visitor};
use sgd_models::{Baseline, Family, Ties};

use crate::error::{Error, Result, usage};
use crate::warnings::{Concern, Warning};
use crate::{ModelFile, own};

/// The fit that the options chose from a model file, with its model rebuilt.
#[derive(Debug)]
pub(crate) struct Saved<'a> {
    pub(crate) file: &'a ModelFile,
    /// The file's, without any random effects that are left out.
    pub(crate) design: Cow<'a, Design>,
    pub(crate) entry: &'static Entry,
    /// The fit at the chosen lambda.
    pub(crate) report: Cow<'a, Report>,
    /// With the parameters of that fit.
    pub(crate) family: Family,
    pub(crate) means: Means,
}

impl<'a> Saved<'a> {
    /// Messages call the file `name`.
    pub(crate) fn open(name: &str, file: &'a ModelFile, lambda: Option<&str>, no_random_effects: bool) -> Result<Self> {
        let report = report_at(file, lambda)?;
        let family = file.model.clone().with_estimates(&report);
        let (entry, means) = model_of(file, &family).ok_or_else(|| {
            let model = &file.model.name;
            Error::Data(format!("{name}: the model {model:?} is damaged, or not one that this release knows"))
        })?;
        let design = match (no_random_effects, report.has_random_effects()) {
            (false, _) => Cow::Borrowed(&file.design),
            (true, true) => Cow::Owned(file.design.clone().without_random_effects()),
            (true, false) => return usage("--no-random-effects needs a model that has random effects"),
        };
        Ok(Self { file, design, entry, report, family, means })
    }

    /// Whether there is a mean only where the linear predictor is positive, since the link has a pole or a fold at 0.
    pub(crate) fn is_positive(&self) -> bool {
        let has_edge =
            matches!(self.family.link, Some(StandardLink::Inverse | StandardLink::InverseSquare | StandardLink::Sqrt));
        has_edge && !self.entry.has_normal_errors
    }

    /// A path saves the baseline hazard of one lambda alone.
    pub(crate) fn baseline(&self) -> Option<&Baseline> {
        self.family
            .baseline
            .as_ref()
            .filter(|_| matches!(self.report, Cow::Borrowed(_)) || *self.report == self.file.fit)
    }

    pub(crate) fn subject(&self) -> Result<Subject<'_>> {
        let model = match (own::factory(self.entry.name), &self.family.definition) {
            (Some(factory), Some(definition)) => factory.row_model(definition)?,
            _ => registry::rebuild(self.entry, &self.family, self.report.predictors(), Erase)
                .expect("its means were rebuilt"),
        };
        let mut traits = Traits {
            is_positive: self.is_positive(),
            is_decision: self.entry.intervals == Intervals::None,
            is_breslow: self.family.ties == Some(Ties::Breslow),
            ..Traits::default()
        };
        if let Some(tails) = self.entry.tails {
            traits.tails = Some(Box::new(move |mean, count, trials| tails(&self.family, mean, count, trials)));
        }
        if let Some(baseline) = self.baseline() {
            let expected = |spell: &Spell, eta| {
                baseline.expected_events(spell.stratum, eta, (spell.start, spell.stop), spell.event)
            };
            traits.expected_events = Some(Box::new(expected));
        }
        Ok(Subject::new(&self.design, &self.report, model, traits))
    }

    /// For whoever compares predictions with responses, or takes their effects.
    pub(crate) fn about_mean(&self) -> Option<Warning> {
        let text = self.family.definition.as_deref().filter(|_| self.entry.name == TextLikelihood::NAME)?;
        let lacks_mean = serde_json::from_str::<TextLikelihood>(text).ok()?.definition().mean.is_none();
        lacks_mean.then(|| {
            Concern::Remark.says("the prediction is taken to be eta, since the likelihood was fitted without --mean")
        })
    }
}

struct Erase;

impl Visitor for Erase {
    type Output = Box<dyn RowModel>;

    fn visit_with<M>(self, model: M, _: Option<FindBaseline<M>>) -> Self::Output
    where
        M: Likelihood<Observation: Response> + Portable + 'static,
    {
        Box::new(erase(Box::new(model), Response::from_numbers))
    }
}

/// A file's model with the parameters in `family`, if it is known and suits the file's predictors and classes.
fn model_of(file: &ModelFile, family: &Family) -> Option<(&'static Entry, Means)> {
    let entry = own::registry().entries().chain([&own::TEXT]).find(|entry| entry.name == family.name)?;
    if let Some(factory) = own::factory(entry.name) {
        let means = factory.means(family.definition.as_ref()?).ok()?;
        return means.suit(&file.fit).then_some((entry, means));
    }
    let means = Means::new(entry, family, file.fit.predictors()).filter(|means| means.suit(&file.fit))?;
    let count = means.at(&vec![0.0; file.fit.predictors()])?.len();
    let is_whole = match entry.response {
        ResponseKind::Numbers => file.design.response_names().len() == count,
        _ => family.classes.as_ref().is_none_or(|classes| classes.len() == count.max(2)),
    };
    is_whole.then_some((entry, means))
}

fn report_at<'a>(file: &'a ModelFile, lambda: Option<&str>) -> Result<Cow<'a, Report>> {
    let Some(lambda) = lambda else { return Ok(Cow::Borrowed(&file.fit)) };
    let Some(path) = &file.path else { return usage("--lambda needs a model saved by `sgd path`") };
    let lambda = match (lambda, path.validation(), lambda.parse()) {
        ("min", Some(scores), _) => scores.lambda_min,
        ("1se", Some(scores), _) => scores.lambda_1se,
        (.., Ok(lambda)) => lambda,
        _ => return usage("--lambda takes a number or, if the path was cross-validated, min or 1se"),
    };
    Ok(Cow::Owned(path.report_at(lambda)?))
}
