//! Which model, and which columns play which part in it.

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_data::{Design, Formula, Outcome, Request};
use sgd_models::link::{Link, StandardLink};
use sgd_models::registry::{Entry, Registry, ResponseKind, Specification};

use super::field::{Field, Fields, fields};
use super::named::{Model, link_parser, model_parser};
use super::parameters::Parameters;
use crate::error::{Result, usage};
use crate::warnings::{Concern, Warning};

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
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
}

impl Fields for ModelOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: formula, predictor, model, link, weights, frequencies, no_intercept; parameters)
    }
}

impl ModelOptions {
    pub(crate) fn entry(&self) -> &'static Entry {
        self.model.0
    }

    pub(super) fn check(&self) -> Result<()> {
        self.parameters.check(Registry::default(), self.entry())?;
        if self.formula.is_none() && !self.predictor.is_empty() {
            return usage("--predictor needs --formula");
        }
        self.predictor.iter().try_for_each(|formula| self.check_predictor(formula))?;
        match self.link {
            Some(link) if !self.entry().links.contains(&link) => {
                usage(format!("--model {} does not take --link {}", self.entry().name, link.name()))
            }
            _ => Ok(()),
        }
    }

    /// A malformed formula is reported when the rows are requested.
    pub(super) fn valid_formula(&self) -> Option<Formula> {
        self.formula.as_deref()?.parse().ok()
    }

    fn check_predictor(&self, formula: &str) -> Result<()> {
        let (model, name) = (self.entry().name, formula.split('~').next().unwrap_or_default().trim());
        match self.entry().predictors.split_first() {
            Some((_, others)) if others.contains(&name) => Ok(()),
            Some((first, others)) => usage(format!(
                "--model {model} takes --predictor '{} ~ terms'; --formula has the terms of {first}",
                others.join(" ~ terms' or '")
            )),
            None => usage(format!("--model {model} takes all its terms from --formula, and no --predictor")),
        }
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let has_bar = self.valid_formula().is_some_and(|formula| formula.has_top_level_bar());
        let warning = "`|` in a formula means \"or\"; for fixed effects add the factor as a term, as in y ~ x + \
                       factor(firm); for a second predictor use --predictor; and if you do mean \"or\", write I(a | b)";
        has_bar.then(|| Concern::DoubtfulFormula.says(warning)).into_iter().collect()
    }

    /// The columns to read.
    pub(super) fn request(&self) -> Result<Request> {
        let outcome = match self.entry().response {
            ResponseKind::Number => Outcome::Number,
            ResponseKind::Binary => Outcome::Binary,
            ResponseKind::Class => Outcome::Class,
            ResponseKind::Numbers => Outcome::Numbers,
            ResponseKind::Survival => Outcome::Survival,
            ResponseKind::Ordered => Outcome::Ordered,
            ResponseKind::Duration => Outcome::Duration,
        };
        let mut request = match &self.formula {
            Some(formula) => Request::new(formula.parse()?),
            None => Request::default(),
        };
        request = self.predictor.iter().fold(request, Request::predictor);
        if let Some(column) = &self.weights {
            request = request.weights(column);
        }
        if let Some(column) = &self.frequencies {
            request = request.frequencies(column);
        }
        Ok(request.outcome(outcome).intercept(!self.no_intercept))
    }

    /// The model, for the response that a design found.
    pub(crate) fn specification(&self, design: &Design) -> Specification {
        let labels = match (self.entry().response.has_classes(), design.classes()) {
            // A stream may have met only one class so far.
            (true, Some([only])) => vec![only.clone(), format!("not {only}")],
            (true, Some(classes)) => classes.to_vec(),
            (true, None) => vec!["0".into(), "1".into()],
            _ => design.response_names(),
        };
        Specification::new(self.entry()).with_link(self.link).with_values(self.parameters.values()).with_labels(labels)
    }
}
