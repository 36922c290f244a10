//! The options of a prediction.

use clap::{Args, ValueEnum};

use super::{LEVEL, level};

/// What to predict, and with which intervals.
#[derive(Args, Clone, Debug)]
pub struct PredictOptions {
    /// What to predict
    #[arg(long = "type", value_name = "TYPE", default_value = "response")]
    pub(crate) scale: Scale,
    /// Add the ends of an interval: for the mean, or for a new Gaussian response
    #[arg(long, value_name = "KIND", num_args = 0..=1, default_missing_value = "confidence")]
    pub(crate) interval: Option<Interval>,
    /// Confidence level
    #[arg(long, default_value_t = LEVEL, value_parser = level, requires = "interval")]
    pub(crate) level: f64,
    /// For a saved path: a lambda, min or 1se [default: 1se if cross-validated, else the smallest]
    #[arg(long)]
    pub(crate) lambda: Option<String>,
    /// Comma-separated times, for --type survival
    #[arg(long, value_delimiter = ',', required_if_eq("scale", "survival"))]
    pub(crate) times: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Scale {
    Response,
    Link,
    Class,
    Survival,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Interval {
    Confidence,
    Prediction,
}
