//! Each row's residuals, leverage and Cook's distance.

use sgd_core::nalgebra::{DMatrix, DVector};
use sgd_core::{StandardErrors, normal_quantile};
use twox_hash::XxHash64;

use super::Subject;
use super::row::FittedRow;
use super::subject::ModelRow;
use crate::error::{Error, Result};
use crate::response::sealed::FromValue;
use crate::{Observed, Outcome, Spell};

/// A row whose leverage is this near 1 is fitted by a coefficient of its own, and has no Cook's distance.
const WHOLE_LEVERAGE: f64 = 1.0 - 1e-8;

/// Which residuals are wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResidualKind {
    /// Those of `response`, `pearson`, `martingale`, `deviance`, `leverage` and `cooks_distance` that the model has.
    #[default]
    Usual,
    /// Dunn and Smyth's randomised `quantile` residuals of counts, which are standard normal if the model is right.
    Quantile {
        /// With a row's number, it decides the row's random part.
        seed: u64,
    },
}

/// The residuals of some rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residuals {
    /// The name of each.
    pub columns: Vec<String>,
    /// One for each row of the input. A row has none if it lacks a value or a prediction, or has the weight 0. A residual that is not
    /// defined for a row is NaN.
    pub rows: Vec<Option<Vec<f64>>>,
}

impl Subject<'_> {
    /// What the model says of a response of 1, if it takes numbers. The columns are chosen before any row is read.
    fn ask_of_a_number(&self, question: impl Fn(&[f64]) -> bool) -> Option<bool> {
        (self.design.outcome == Outcome::Number).then(|| question(&vec![1.0; 1 + self.design.inputs.len()]))
    }

    fn has_deviance(&self) -> bool {
        self.ask_of_a_number(|response| self.model.has_log_likelihood(response)) != Some(false)
    }

    /// Leverage needs each row's curvature, and the inverse information, which is the covariance of model-based errors alone.
    fn has_leverage(&self) -> bool {
        let is_inverse_information =
            self.report.standard_error_kind() == StandardErrors::Model && self.report.instrumented().is_none();
        let has_corner = self.ask_of_a_number(|response| self.model.has_corner(response)) == Some(true);
        is_inverse_information && !has_corner && !self.has_risk_sets() && self.design.outcome != Outcome::Numbers
    }

    /// Why the usual residuals come without leverage, if other errors would give it.
    pub fn why_no_leverage(&self) -> Option<&'static str> {
        (self.report.standard_error_kind() != StandardErrors::Model
            && self.has_variances()
            && self.report.instrumented().is_none())
        .then_some("leverage and Cook's distance are left out, since they need a fit with model-based errors")
    }

    /// The names of the residuals. It refuses a kind that the model does not have.
    pub fn residual_columns(&self, kind: ResidualKind) -> Result<Vec<String>> {
        let names: &[&str] = match kind {
            ResidualKind::Quantile { .. } if self.has_variances() => return Ok(vec!["quantile".into()]),
            ResidualKind::Quantile { .. } => {
                return Err(Error::usage("quantile residuals are for a likelihood of counts"));
            }
            _ if self.has_risk_sets() && self.traits.expected_events.is_none() => {
                return Err(Error::usage(
                    "the residuals of Cox's model need its baseline hazard, which this fit does not have",
                ));
            }
            _ if self.design.outcome.is_spell() => &["martingale"],
            _ if self.has_variances() => &["response", "pearson"],
            _ if self.outputs == 1 => &["response"],
            _ => &[],
        };
        let of_outputs = self
            .output_names()
            .into_iter()
            .flatten()
            .filter(|_| names.is_empty())
            .map(|name| format!("response_{name}"));
        let influence = self.has_leverage().then_some(["leverage", "cooks_distance"]).into_iter().flatten();
        Ok(of_outputs
            .chain(
                names
                    .iter()
                    .copied()
                    .chain(self.has_deviance().then_some("deviance"))
                    .chain(influence)
                    .map(String::from),
            )
            .collect())
    }

    /// One for each of the [columns](Self::residual_columns), or `None` if the row has no prediction. `number` is its place in the input.
    pub fn residuals(
        &self,
        kind: ResidualKind,
        row: ModelRow<'_>,
        observed: &Observed,
        number: usize,
    ) -> Result<Option<Vec<f64>>> {
        let Some(fitted) = FittedRow::new(self, row, observed)? else { return Ok(None) };
        let mut residuals = match kind {
            ResidualKind::Quantile { seed } => {
                return Ok(Some(vec![self.quantile_residual(&fitted, uniform(seed, number))?]));
            }
            _ if self.design.outcome.is_spell() => self.survival_residuals(&fitted).into(),
            _ => self.plain_residuals(&fitted),
        };
        if self.has_leverage() {
            residuals.extend(self.influence(row.0, &fitted)?);
        }
        Ok(Some(residuals.into_iter().map(|own| if own.is_finite() { own } else { f64::NAN }).collect()))
    }

    fn plain_residuals(&self, fitted: &FittedRow<'_>) -> Vec<f64> {
        let (target, weight) =
            (fitted.target.iter().flatten().copied().chain(std::iter::repeat(f64::NAN)), fitted.observed.weight);
        let mut residuals = Vec::from_iter(target.zip(&fitted.means).map(|(y, mean)| y - mean));
        // Unordered classes and several responses have no one direction.
        let sign = match self.design.outcome {
            Outcome::Class | Outcome::Numbers => 1.0,
            _ => fitted.terms.score[0].signum() * self.direction(fitted),
        };
        if self.has_variances() {
            residuals.push(residuals[0] * fitted.variance().map_or(f64::NAN, |variance| (weight / variance).sqrt()));
        }
        residuals.extend(self.has_deviance().then(|| sign * (weight * fitted.deviance()).sqrt()));
        residuals
    }

    /// -1 if the one mean falls as the first predictor rises, and else 1.
    fn direction(&self, fitted: &FittedRow<'_>) -> f64 {
        let slope = self.model.scalar_means(&fitted.lanes[..1]).map_or(1.0, |[_, slopes, _]| slopes[0]);
        if slope < 0.0 { -1.0 } else { 1.0 }
    }

    /// The events less those that were expected, and the same made symmetric (Therneau, Grambsch and Fleming 1990).
    fn survival_residuals(&self, fitted: &FittedRow<'_>) -> [f64; 2] {
        let spell = Spell::from_numbers(&fitted.observed.response);
        let expected = match &self.traits.expected_events {
            Some(expected) => expected(&spell, fitted.lanes[0]),
            None => {
                -self.model.terms(&fitted.lanes, &[&fitted.observed.response[..2], &[0.0; 2]].concat()).log_likelihood
            }
        };
        let martingale = f64::from(spell.event) - expected;
        let deviance = -2.0 * (martingale + if spell.event { expected.ln() } else { 0.0 });
        [martingale, martingale.signum() * deviance.abs().sqrt()]
    }

    /// With `W` a case's information, `u` its score and `C` the inverse information of its lanes, the leverage is the trace of `W C`.
    /// Leaving the case out moves the lanes by about `C v`, where `v = (1 - W C)^-1 u`, and Cook's distance is `v' C v` for each coefficient.
    fn influence(&self, entries: &[(usize, f64)], fitted: &FittedRow<'_>) -> Result<[f64; 2]> {
        let (covariance, is_known) = self.report.covariance_of_lanes(entries)?;
        if is_known.contains(&false) || self.model.has_corner(&fitted.observed.response) {
            return Ok([f64::NAN; 2]);
        }
        let (size, weight) = (is_known.len(), fitted.observed.weight / self.report.dispersion().unwrap_or(1.0));
        let hat = DMatrix::from_column_slice(size, size, &fitted.terms.information) * weight * &covariance;
        let (leverage, rest) = (hat.trace(), (DMatrix::identity(size, size) - hat).lu());
        let moved = rest.solve(&(DVector::from_column_slice(&fitted.terms.score) * weight));
        let distance =
            moved.filter(|_| rest.determinant() > 1.0 - WHOLE_LEVERAGE).map(|own| own.dot(&(covariance * &own)));
        Ok([leverage, distance.unwrap_or(f64::NAN) / self.report.effective_rank()])
    }

    /// The normal quantile of a point that is this share of the way through the response's own probability.
    fn quantile_residual(&self, fitted: &FittedRow<'_>, share: f64) -> Result<f64> {
        let is_binomial = self.design.outcome == Outcome::Binary;
        let (y, trials) = (fitted.observed.response[0], if is_binomial { fitted.observed.weight } else { 1.0 });
        let is_whole = |count: f64| (count - count.round()).abs() <= 1e-6;
        let [below, above] = match &self.traits.tails {
            _ if !is_whole(y * trials) || !is_whole(trials) => {
                return Err(Error::Data("a quantile residual needs a whole count".into()));
            }
            Some(tails) => {
                let [before, with] =
                    [1.0, 0.0].map(|less| tails(fitted.means[0], (y * trials).round() - less, trials.round()));
                [0, 1].map(|side| (1.0 - share) * before[side] + share * with[side])
            }
            None => {
                let why = "quantile residuals need a likelihood of counts whose probabilities sum to 1, with all its constants";
                let [below, own, above] =
                    fitted.counts().filter(|_| trials == 1.0).ok_or_else(|| Error::usage(why))?.probabilities;
                [below + share * own, above + (1.0 - share) * own]
            }
        };
        // The smaller tail keeps its digits.
        let quantile = normal_quantile(below.min(above).max(f64::MIN_POSITIVE));
        Ok(if below < above { quantile } else { -quantile })
    }
}

/// A number strictly between 0 and 1.
fn uniform(seed: u64, number: usize) -> f64 {
    let bits = XxHash64::oneshot(seed, &(number as u64).to_le_bytes()) >> 12;
    (bits as f64 + 0.5) / 2_f64.powi(52)
}
