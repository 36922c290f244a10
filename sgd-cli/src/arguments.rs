//! The command line's grammar. The options that are not about the terminal or files are `sgd-analysis`'s.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, value_parser};
use sgd_analysis::TableFormat;
use sgd_analysis::options::{CheckOptions, EffectsOptions, FitOptions, LEVEL, PathOptions, PredictOptions};

use crate::after::Presentation;
use crate::input::Data;
use crate::output::Output;

#[derive(Parser)]
#[command(
    name = "sgd",
    version,
    about = "Fit GLMs, Cox models and lasso paths to files of any size",
    after_help = "Examples:
  sgd fit wages.csv --formula 'log(wage) ~ experience + I(experience^2) + education + region'
  sgd path wages.csv --formula 'log(wage) ~ .^2' --folds 10 --save lasso.json
  sgd predict lasso.json wages.csv

Exit status: 0 done, 1 bad data or a diverged fit, 2 bad usage, 3 no optimum reached, 130 interrupted."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Worker threads; no result depends on them [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit a model, and print its coefficient table
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd fit wages.csv --formula 'log(wage) ~ ns(experience, df = 4) + education * smsa'
  sgd fit wages.csv --formula 'parttime ~ . - wage' --model binomial --se sandwich
  sgd fit wages.csv --formula 'wage ~ education' --model quantile --tau 0.9
  cat wages.csv | sgd fit - --formula 'log(wage) ~ education' --passes 1 --save online.json"
    )]
    Fit(Fit),
    /// Fit an elastic-net path, and cross-validate it
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd path wages.csv --formula 'log(wage) ~ .^2' --plot path.svg
  sgd path wages.csv --formula 'parttime ~ .' --model binomial --alpha 0.5,1 --folds 5 --measure auc"
    )]
    Path(Path),
    /// Predict from a saved model: CSV with one line for each input row
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd fit wages.csv --formula 'parttime ~ education + region' --model binomial --save model.json
  sgd predict model.json wages.csv --interval
  sgd predict model.json wages.csv --type class"
    )]
    Predict(Predict),
    /// Average slopes, contrasts, adjusted means and survival curves of a saved model over some rows
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd fit wages.csv --formula 'parttime ~ ns(experience, 3) + education * region' --model binomial --save model.json
  sgd effects model.json wages.csv
  sgd effects model.json wages.csv --type mean --of experience --by smsa --plot effects.svg"
    )]
    Effects(Effects),
    /// Linear combinations of a saved model's coefficients, or odds, rate and hazard ratios
    #[command(after_help = "Examples:
  sgd fit wages.csv --formula 'parttime ~ education + region' --model binomial --save model.json
  sgd estimate model.json --ratio
  sgd estimate model.json 'regionsouth - regionwest' '4 * education'")]
    Estimate(Estimate),
    /// Check a saved model against some rows: deviance, AUC, calibration, lift, overdispersion or proportional hazards
    #[command(after_help = "Examples:
  sgd fit wages.csv --formula 'parttime ~ education + region' --model binomial --subset 'smsa == \"yes\"' --save model.json
  sgd check model.json wages.csv --subset 'smsa == \"no\"' --plot check.svg")]
    Check(Check),
    /// Print a saved model's random effects: CSV with one line for each effect of each level
    RandomEffects(RandomEffects),
    /// Print saved models side by side
    Compare(Compare),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Fit {
    #[command(flatten)]
    pub options: FitOptions,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub output: Output,
    /// Continue a saved stochastic fit with one pass over new rows, in their given order
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub resume: Option<PathBuf>,
}

#[derive(Args)]
pub struct Path {
    #[command(flatten)]
    pub options: PathOptions,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub struct Predict {
    /// A file written by --save
    pub model: PathBuf,
    #[command(flatten)]
    pub options: PredictOptions,
    #[command(flatten)]
    pub data: Data,
}

#[derive(Args)]
pub struct Effects {
    /// A file written by --save
    pub model: PathBuf,
    #[command(flatten)]
    pub options: EffectsOptions,
    /// The rows of a Cox fit, which give its baseline hazard; repeat it for more files [default: DATA]
    #[arg(long, value_name = "FILE")]
    pub fitted: Vec<PathBuf>,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub output: Presentation,
}

#[derive(Args)]
pub struct Estimate {
    /// A file written by --save
    pub model: PathBuf,
    /// Sums of multiples of coefficients, such as 'a - 2 * b' [default: each coefficient]
    #[arg(value_name = "COMBINATION")]
    pub combinations: Vec<String>,
    /// Give their exponentials, with limits on that scale
    #[arg(long)]
    pub ratio: bool,
    /// Confidence level
    #[arg(long, default_value_t = LEVEL)]
    pub level: f64,
    #[command(flatten)]
    pub output: Presentation,
}

#[derive(Args)]
pub struct Check {
    /// A file written by --save
    pub model: PathBuf,
    #[command(flatten)]
    pub options: CheckOptions,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub output: Presentation,
}

#[derive(Args)]
pub struct RandomEffects {
    /// A file written by --save
    pub model: PathBuf,
}

#[derive(Args)]
pub struct Compare {
    /// Files written by --save
    #[arg(required = true)]
    pub models: Vec<PathBuf>,
    /// The heading of a model's column; repeat it for each [default: the name of its file]
    #[arg(long, value_name = "TEXT")]
    pub label: Vec<String>,
    /// How the table is written
    #[arg(long, value_enum, default_value_t)]
    pub format: TableFormat,
}
