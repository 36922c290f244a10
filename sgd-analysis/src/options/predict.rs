//! The options of a prediction.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_data::{ResidualKind, Unseen};

use super::field::{Field, Fields, fields};
use super::single::choices;
use super::{FitChoice, LEVEL, check_level};
use crate::error::{Result, usage};

/// What to predict, and with which intervals.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub struct PredictOptions {
    /// What to predict
    #[arg(long = "type", value_name = "TYPE", value_enum, default_value_t)]
    pub(crate) scale: Scale,
    /// Add the ends of an interval: for the mean, or for a new Gaussian response
    #[arg(long, value_name = "KIND", num_args = 0..=1, default_missing_value = "confidence")]
    pub(crate) interval: Option<Interval>,
    /// Confidence level [default: 0.95]
    #[arg(long)]
    level: Option<f64>,
    /// Comma-separated times, for --type survival
    #[arg(long, value_delimiter = ',')]
    pub(crate) times: Vec<f64>,
    /// For a level of a factor that the fit did not see: stop, give no prediction, average the levels, or take the first
    #[arg(long, value_name = "WHAT", value_enum, default_value_t)]
    pub(crate) unseen: OnUnseen,
    /// Print this column of the input before the predictions; repeat it for more
    #[arg(long, value_name = "COLUMN")]
    pub(crate) carry: Vec<String>,
    /// Seed of the random part of quantile residuals [default: 0]
    #[arg(long)]
    seed: Option<u64>,
    #[command(flatten)]
    pub(crate) choice: FitChoice,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(crate) enum Scale {
    #[default]
    Response,
    Link,
    Class,
    Survival,
    Residual,
    QuantileResidual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(crate) enum Interval {
    Confidence,
    Prediction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize, Deserialize)]
pub(crate) enum OnUnseen {
    #[default]
    Error,
    Missing,
    Average,
    Reference,
}

impl From<OnUnseen> for Unseen {
    fn from(choice: OnUnseen) -> Self {
        match choice {
            OnUnseen::Error => Self::Error,
            OnUnseen::Missing => Self::Missing,
            OnUnseen::Average => Self::Average,
            OnUnseen::Reference => Self::Reference,
        }
    }
}

choices!(Scale, Interval, OnUnseen);

impl Fields for PredictOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: scale as "type", interval, level, times, unseen, carry, seed; choice)
    }
}

impl PredictOptions {
    pub(crate) fn level(&self) -> f64 {
        self.level.unwrap_or(LEVEL)
    }

    pub(crate) fn residual_kind(&self) -> Option<ResidualKind> {
        match self.scale {
            Scale::Residual => Some(ResidualKind::Usual),
            Scale::QuantileResidual => Some(ResidualKind::Quantile { seed: self.seed.unwrap_or(0) }),
            _ => None,
        }
    }

    /// Refuses options that do not go together, whatever the model.
    pub(crate) fn check(&self) -> Result<()> {
        check_level(self.level())?;
        if self.level.is_some() && self.interval.is_none() {
            return usage("--level is that of an interval, so it needs --interval");
        } else if self.seed.is_some() && self.scale != Scale::QuantileResidual {
            return usage("--seed goes with --type quantile-residual");
        }
        match (self.scale == Scale::Survival, self.times.is_empty()) {
            (true, true) => usage("--type survival needs --times"),
            (false, false) => usage("--times goes with --type survival"),
            _ if self.times.iter().any(|time| time.is_nan()) => usage("--times must be numbers"),
            _ => Ok(()),
        }
    }
}
