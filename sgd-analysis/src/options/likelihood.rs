//! A likelihood that is given as text.

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_data::likelihood::{Definition, TextLikelihood};

use super::field::{Field, Fields, fields};
use super::single::{TermValue, parse};
use crate::error::{Result, usage};

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Your own likelihood")]
pub(super) struct LikelihoodOptions {
    /// One row's log-likelihood in R's syntax, of y, eta, further predictors and any column
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    loglik: Option<String>,
    /// Its derivative by eta, or any estimating function
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    score: Option<String>,
    /// What is predicted, from the predictors [default: eta]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    mean: Option<String>,
    /// The value that a predictor starts from. Repeat it for more predictors
    #[arg(long, value_name = "NAME=X", value_parser = parse::<TermValue>)]
    start: Vec<TermValue>,
}

impl Fields for LikelihoodOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: loglik, score, mean, start)
    }
}

impl LikelihoodOptions {
    /// The flag that gives a likelihood, if any does.
    pub(super) fn flag(&self) -> Option<&'static str> {
        self.loglik.as_ref().map(|_| "loglik").or(self.score.as_ref().map(|_| "score"))
    }

    /// The model, if one is given. `predictors` are the names of those after `eta`.
    pub(super) fn model(&self, predictors: Vec<String>) -> Result<Option<TextLikelihood>> {
        let Self { loglik, score, mean, start: starts } = self.clone();
        match (self.flag(), &mean, &starts[..]) {
            (Some(_), ..) => Ok(Some(TextLikelihood::new(Definition { loglik, score, mean, predictors, starts })?)),
            (None, Some(_), _) => usage("--mean needs --loglik or --score"),
            (None, _, [_, ..]) => usage("--start needs --loglik or --score"),
            (None, None, []) => Ok(None),
        }
    }
}
