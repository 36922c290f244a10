//! The options of effects and of checks.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_data::{CheckRequest, EffectKind, EffectScale, EffectsRequest};

use super::field::{Field, Fields, fields};
use super::single::choices;
use super::{LEVEL, OnUnseen, check_level};
use crate::error::{Result, usage};

/// Which of a model file's fits is asked about, and on which rows.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FitChoice {
    /// Use only the rows that meet a condition, such as 'year > 2010'
    #[arg(long, value_name = "CONDITION")]
    pub(crate) subset: Option<String>,
    /// For a saved path: a lambda, min or 1se [default: 1se if cross-validated, else the smallest]
    #[arg(long)]
    pub(crate) lambda: Option<String>,
    /// Take every random effect as 0, so that the rows need no grouping
    #[arg(long)]
    pub(crate) no_random_effects: bool,
}

/// Which effects are averaged over the rows.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub struct EffectsOptions {
    /// Slopes of numbers and contrasts of levels; contrasts of both; or adjusted means
    #[arg(long = "type", value_name = "TYPE", value_enum, default_value_t)]
    pub(crate) kind: Kind,
    /// A column whose effect is wanted; repeat it for more [default: all that are in terms, or none for means]
    #[arg(long, value_name = "COLUMN")]
    of: Vec<String>,
    /// Set a column in all rows to each value in turn, such as age=30,40 or 'age=seq(20, 60, 5)'; repeat it to cross columns
    #[arg(long, value_name = "COLUMN=VALUES")]
    at: Vec<String>,
    /// Average separately for each value of this column; repeat it to cross columns
    #[arg(long, value_name = "COLUMN")]
    by: Vec<String>,
    /// The prediction whose effects are taken [default: response, or survival with --times]
    #[arg(long)]
    scale: Option<Scale>,
    /// Comma-separated times of survival curves [default: a grid]
    #[arg(long, value_delimiter = ',')]
    times: Vec<f64>,
    /// Column of weights for the averages
    #[arg(long, value_name = "COLUMN")]
    weights: Option<String>,
    /// Confidence level [default: 0.95]
    #[arg(long)]
    level: Option<f64>,
    #[command(flatten)]
    pub(crate) choice: FitChoice,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(crate) enum Kind {
    #[default]
    Slope,
    Contrast,
    Mean,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(crate) enum Scale {
    Response,
    Link,
    Survival,
}

choices!(Kind, Scale);

/// How a model is checked against rows.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub struct CheckOptions {
    /// Bins of the calibration and the lift [default: 10]
    #[arg(long, value_name = "N")]
    bins: Option<usize>,
    /// For a level of a factor that the fit did not see: stop, leave the row out, average the levels, or take the first
    #[arg(long, value_name = "WHAT", value_enum, default_value_t)]
    unseen: OnUnseen,
    #[command(flatten)]
    pub(crate) choice: FitChoice,
}

impl Fields for FitChoice {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: subset, lambda, no_random_effects)
    }
}

impl Fields for EffectsOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: kind as "type", of, at, by, scale, times, weights, level; choice)
    }
}

impl Fields for CheckOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: bins, unseen; choice)
    }
}

impl EffectsOptions {
    pub(crate) fn scale(&self) -> Scale {
        self.scale.unwrap_or(if self.times.is_empty() { Scale::Response } else { Scale::Survival })
    }

    pub(crate) fn request(&self) -> Result<EffectsRequest> {
        let level = self.level.unwrap_or(LEVEL);
        check_level(level)?;
        let scale = match self.scale() {
            Scale::Survival => EffectScale::Survival(self.times.clone()),
            _ if !self.times.is_empty() => return usage("--times goes with --scale survival"),
            Scale::Response => EffectScale::Response,
            Scale::Link => EffectScale::Link,
        };
        let kind = match self.kind {
            Kind::Slope => EffectKind::Slope,
            Kind::Contrast => EffectKind::Contrast,
            Kind::Mean => EffectKind::Mean,
        };
        let mut request = self.of.iter().fold(EffectsRequest::new(kind).scale(scale).level(level), EffectsRequest::of);
        for setting in &self.at {
            let Some((column, values)) = setting.split_once('=') else {
                return usage(format!("invalid value '{setting}' for --at: expected COLUMN=VALUES, such as age=30,40"));
            };
            request = request.at(column, values);
        }
        request = self.by.iter().fold(request, EffectsRequest::by);
        Ok(self
            .choice
            .subset
            .iter()
            .fold(self.weights.iter().fold(request, EffectsRequest::weights), EffectsRequest::subset))
    }
}

impl CheckOptions {
    pub(crate) fn request(&self) -> CheckRequest {
        let request =
            self.bins.into_iter().fold(CheckRequest::default().unseen(self.unseen.into()), CheckRequest::bins);
        self.choice.subset.iter().fold(request, CheckRequest::subset)
    }
}
