//! The part of the criterion that no coefficient has a say in: the log-likelihood's constants, at some dispersion.

use crate::model::Dispersion;
use crate::objective::Objective;
use crate::refusal::Rule;
use crate::{Error, Result};

/// A deviance below this share of the log-likelihood's terms is their rounding.
const ROUNDING: f64 = 1e-14;

/// The change in the logarithm of the dispersion over which a slope is measured.
const STEP: f64 = 1e-3;

/// Two counts of cases that differ by less than this share are the same by the model's algebra.
const SAME: f64 = 1e-7;

pub(super) enum Scale {
    /// The dispersion is 1. The constant is `None` if it changes with a nuisance parameter, or the model does not give it.
    Fixed { constant: Option<f64> },
    /// The log-likelihood is `constant - (deviance / dispersion + cases * log(dispersion)) / 2`, as a normal one is.
    Normal { saturated: f64, cases: f64, constant: f64 },
    /// Any other is had from the model, which gives it at the dispersion that is the mean deviance.
    Other { saturated: f64, cases: f64 },
}

fn total(objective: &Objective<'_>, sum: f64) -> Result<f64> {
    objective.task().total_log_likelihood(sum)?.ok_or_else(|| Rule::RandomNeedsDensity.into())
}

impl Scale {
    /// `sum` is the log-likelihood of the fit without random effects, and `magnitude` that of its absolute terms.
    pub(super) fn new(objective: &Objective<'_>, sum: f64, magnitude: f64) -> Result<Self> {
        if objective.properties().dispersion != Dispersion::Pearson {
            let total = objective.task().total_log_likelihood(sum)?.filter(|_| !objective.properties().refreshes);
            return Ok(Self::Fixed { constant: total.map(|total| total - sum) });
        }
        let saturated =
            objective.saturated()?.filter(|_| objective.predictors() == 1).ok_or(Rule::RandomNeedsDensity)?;
        let deviance = 2.0 * (saturated - sum);
        if deviance <= ROUNDING * magnitude {
            return Err(Error::InvalidData(
                "the fixed terms fit the response exactly, so no variance is left for random effects".into(),
            ));
        }
        let at = |doublings: i32| total(objective, saturated - 0.5 * deviance * 2.0_f64.powi(doublings));
        let whole = at(0)?;
        let cases_by = |doublings: i32| {
            at(doublings).map(|own| 2.0 * (whole - own) / (f64::from(doublings) * std::f64::consts::LN_2))
        };
        let cases = cases_by(1)?;
        Ok(match objective.is_quadratic() || (cases - cases_by(-1)?).abs() <= SAME * cases {
            true => Self::Normal { saturated, cases, constant: whole + 0.5 * cases * (1.0 + (deviance / cases).ln()) },
            false => Self::Other { saturated, cases: objective.survey().weight },
        })
    }

    /// The cases that the deviance is spread over, if there is a dispersion.
    pub(super) fn cases(&self) -> Option<f64> {
        match *self {
            Self::Fixed { .. } => None,
            Self::Normal { cases, .. } | Self::Other { cases, .. } => Some(cases),
        }
    }

    /// What the dispersion divides: minus half the deviance of a log-likelihood, or else that itself.
    pub(super) fn fit(&self, log_likelihood: f64) -> f64 {
        match *self {
            Self::Fixed { .. } => log_likelihood,
            Self::Normal { saturated, .. } | Self::Other { saturated, .. } => log_likelihood - saturated,
        }
    }

    /// What is added to that, if the model gives it.
    pub(super) fn constant(&self, objective: &Objective<'_>, dispersion: f64) -> Result<Option<f64>> {
        Ok(match *self {
            Self::Fixed { .. } if objective.properties().refreshes => Some(total(objective, 0.0)?),
            Self::Fixed { constant } => constant,
            Self::Normal { cases, constant, .. } => Some(constant - 0.5 * cases * dispersion.ln()),
            Self::Other { saturated, cases } => {
                Some(total(objective, saturated - 0.5 * cases * dispersion)? + 0.5 * cases)
            }
        })
    }

    /// The slope of the constant in the logarithm of the dispersion.
    pub(super) fn slope(&self, objective: &Objective<'_>, dispersion: f64) -> Result<f64> {
        if let Self::Normal { cases, .. } = self {
            return Ok(-0.5 * cases);
        }
        let at = |change: f64| self.constant(objective, dispersion * change.exp()).map(Option::unwrap_or_default);
        Ok((at(STEP)? - at(-STEP)?) / (2.0 * STEP))
    }
}
