//! Which model, and which columns play which part in it.

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_data::likelihood::TextLikelihood;
use sgd_data::{Design, Formula, Request};
use sgd_models::link::{Link, StandardLink};
use sgd_models::registry::{self, Entry};

use super::field::{Field, Fields, fields};
use super::likelihood::LikelihoodOptions;
use super::named::{Model, link_parser, model_parser};
use super::parameters::Parameters;
use crate::error::{Result, usage};
use crate::own;
use crate::specification::{Specification, outcome_of};

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub(crate) struct ModelOptions {
    /// The model's formula, as in R; LIBSVM files take none
    #[arg(long)]
    formula: Option<String>,
    /// The terms of a model's other predictor, such as 'zero ~ a + b' [default: the formula's]
    #[arg(long, value_name = "NAME ~ TERMS")]
    predictor: Vec<String>,
    /// The family or loss
    #[arg(long, value_name = "MODEL", default_value = Model::default().0.name, value_parser = model_parser())]
    model: Model,
    /// A GLM's link [default: R's for the family]
    #[arg(long, value_parser = link_parser())]
    link: Option<StandardLink>,
    #[command(flatten)]
    pub(super) parameters: Parameters,
    /// Column of prior weights
    #[arg(long, value_name = "COLUMN")]
    weights: Option<String>,
    /// Column of counts: a row stands for this many identical rows
    #[arg(long, value_name = "COLUMN")]
    frequencies: Option<String>,
    /// Use only the rows that meet a condition, such as 'year > 2010'
    #[arg(long, value_name = "CONDITION")]
    subset: Option<String>,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
    #[command(flatten)]
    likelihood: LikelihoodOptions,
    /// The JSON of a model that is not built in, as the fit that is being resumed left it.
    #[arg(skip)]
    pub(super) resumed: Option<String>,
}

impl Fields for ModelOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: formula, predictor, model, link, weights, frequencies, subset, no_intercept; parameters, likelihood)
    }
}

impl ModelOptions {
    pub(crate) fn entry(&self) -> &'static Entry {
        if self.likelihood.flag().is_some() { &own::TEXT } else { self.model.0 }
    }

    pub(super) fn check(&self) -> Result<()> {
        self.parameters.check(own::registry(), self.entry())?;
        if self.formula.is_none() && !self.predictor.is_empty() {
            return usage("--predictor needs --formula");
        }
        if let (Some(_), Some(flag)) = (self.text()?, self.likelihood.flag()) {
            return match (self.model.0.name == Model::default().0.name, self.link) {
                (true, None) => Ok(()),
                (false, _) => usage(format!("--{flag} is the model, so it does not go with --model")),
                (true, Some(_)) => {
                    usage(format!("--{flag} takes no --link; write the link into the text, and into --mean"))
                }
            };
        }
        self.predictor.iter().try_for_each(|formula| self.check_predictor(formula))?;
        match self.link {
            Some(link) if !self.entry().links.contains(&link) => {
                usage(format!("--model {} does not take --link {}", self.entry().name, link.name()))
            }
            _ => Ok(()),
        }
    }

    fn text(&self) -> Result<Option<TextLikelihood>> {
        self.likelihood.model(self.predictor.iter().map(|formula| predictor_name(formula).into()).collect())
    }

    /// A malformed formula is reported when the rows are requested.
    pub(super) fn valid_formula(&self) -> Option<Formula> {
        self.formula.as_deref()?.parse().ok()
    }

    fn check_predictor(&self, formula: &str) -> Result<()> {
        let (model, name) = (self.entry().name, predictor_name(formula));
        match self.entry().predictors.split_first() {
            Some((_, others)) if others.contains(&name) => Ok(()),
            Some((first, others)) => usage(format!(
                "--model {model} takes --predictor '{} ~ terms'; --formula has the terms of {first}",
                others.join(" ~ terms' or '")
            )),
            None => usage(format!("--model {model} takes all its terms from --formula, and no --predictor")),
        }
    }

    /// The columns to read.
    pub(super) fn request(&self) -> Result<Request> {
        let mut request = match &self.formula {
            Some(formula) => Request::new(formula.parse()?),
            None => Request::default(),
        };
        request = self.predictor.iter().fold(request, Request::predictor);
        if let ([_, second], []) = (self.entry().predictors, &self.predictor[..]) {
            request = request.after_bar(*second);
        }
        if let Some(column) = &self.weights {
            request = request.weights(column);
        }
        if let Some(column) = &self.frequencies {
            request = request.frequencies(column);
        }
        request = self.subset.iter().fold(request, Request::subset);
        if let Some(text) = self.text()? {
            request = text.reading(request);
        }
        Ok(request.outcome(outcome_of(self.entry().response)).intercept(!self.no_intercept))
    }

    /// The model, for the response that a design found.
    pub(crate) fn specification(&self, design: &Design) -> Result<Specification> {
        let labels = match (self.entry().response.has_classes(), design.classes()) {
            // A stream may have met only one class so far.
            (true, Some([only])) => vec![only.clone(), format!("not {only}")],
            (true, Some(classes)) => classes.to_vec(),
            (true, None) => vec!["0".into(), "1".into()],
            _ => design.response_names(),
        };
        let name = self.entry().name;
        let definition = match self.text()? {
            Some(text) => Some(own::define(&text)?),
            None => self.resumed.clone().or_else(|| own::definition(name)),
        };
        let named = registry::Specification::new(self.entry()).with_link(self.link);
        Ok(Specification {
            named: named.with_values(self.parameters.values()).with_labels(labels),
            own: own::factory(name).zip(definition),
        })
    }
}

/// The left-hand side of a further predictor's formula.
fn predictor_name(formula: &str) -> &str {
    formula.split('~').next().unwrap_or_default().trim().trim_matches('`')
}
