//! What a fit keeps so that a likelihood-ratio test can tell whether another fit is nested in it.

use std::ops::ControlFlow;

use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Orthonormal, dot};
use crate::objective::Objective;
use crate::pass::sums::{Checksums, Fingerprint, Gather, Summary, USUAL_PREDICTOR};
use crate::pass::{Reweight, Selection, Window};

/// The rows on which predictors are compared, and the most coefficients that leave some of them to spare.
const ROWS: usize = 128;
const MAX_COEFFICIENTS: usize = 120;

/// Sums that differ by this share of their size are not one sum in two orders, nor in two precisions.
const SAME: f64 = 1e-6;

/// A log-likelihood that another nuisance parameter raises by this much is not maximised by its own.
const RISE: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Nesting {
    responses: Checksums,
    /// The first mean at a fixed predictor.
    link: Option<f64>,
    /// The linear predictor on a few rows, offsets included.
    fitted: Vec<f64>,
    /// A vector on those rows that is orthogonal to every column. It is empty if there is none.
    normal: Vec<f64>,
    /// Whether the log-likelihood lacks a term in the nuisance parameter.
    pub(crate) is_incomplete: bool,
}

impl Nesting {
    pub(crate) fn new(objective: &Objective<'_>, theta: &[f64], summary: &Summary) -> Result<Self> {
        let is_incomplete = objective.properties().refreshes && lacks_a_term(objective, theta, summary)?;
        Ok(Self { is_incomplete, ..Self::of_terms(objective, theta)? })
    }

    /// For a log-likelihood that is known to be complete.
    pub(crate) fn of_terms(objective: &Objective<'_>, theta: &[f64]) -> Result<Self> {
        let mut link = None;
        objective.task().visit(Selection::Leading(1), &mut |window| {
            link = window.loss.means(&vec![USUAL_PREDICTOR; objective.predictors()]).first().copied();
            Ok(ControlFlow::Break(()))
        })?;
        let (fitted, normal) = span(objective, theta)?;
        Ok(Self {
            responses: objective.ask_responses(Fingerprint::of(objective.properties()))?,
            link: link.filter(|mean| mean.is_finite()),
            fitted,
            normal,
            is_incomplete: false,
        })
    }

    /// Why another fit cannot be tested against this one, if that shows.
    pub(crate) fn objection(&self, smaller: &Self) -> Option<&'static str> {
        let (own, other) = (self.responses, smaller.responses);
        let differ = |a: f64, b: f64, size: f64| (a - b).abs() > SAME * size;
        if self.link.zip(smaller.link).is_some_and(|(a, b)| differ(a, b, a.abs())) {
            Some("the fits have different links")
        } else if differ(own.unordered[0], other.unordered[0], own.size)
            || differ(own.unordered[1], other.unordered[1], own.unordered[1])
        {
            Some("the fits have different responses, weights or fixed parameters")
        } else if self.is_incomplete || smaller.is_incomplete {
            Some("the log-likelihood omits a term in the estimated parameter")
        } else if !differ(own.ordered, other.ordered, own.size) && !self.spans(smaller) {
            Some(
                "the smaller fit's terms or offsets are not among the combinations of the larger's, so it is not nested",
            )
        } else {
            None
        }
    }

    /// Whether the difference between the fits' predictors is a combination of this one's columns.
    fn spans(&self, other: &Self) -> bool {
        if self.normal.len() != other.fitted.len() || self.fitted.len() != other.fitted.len() {
            return true;
        }
        let sizes = dot(&self.fitted, &self.fitted) + dot(&other.fitted, &other.fitted);
        let outside = dot(&self.normal, &self.fitted) - dot(&self.normal, &other.fitted);
        outside.powi(2) <= SAME.powi(2) * sizes * dot(&self.normal, &self.normal)
    }
}

/// The predictor on a sample of the rows, and what the columns there leave of a random vector.
fn span(objective: &Objective<'_>, theta: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
    let slots = objective.scaling().slots();
    if slots.len() > MAX_COEFFICIENTS || objective.scaling().width() > 16 * MAX_COEFFICIENTS {
        return Ok((Vec::new(), Vec::new()));
    }
    let mut rows = objective.ask_columns(Gather, theta, Selection::Sample { count: ROWS, seed: 0 })?;
    rows.retain(|row| row.eta.is_some_and(f64::is_finite));
    let constant = objective.is_coupled().then(|| vec![1.0; rows.len()]);
    let mut columns = Orthonormal::default();
    for mut column in slots.iter().map(|&slot| rows.iter().map(|row| row.values[slot]).collect()).chain(constant) {
        let square = dot(&column, &column);
        columns.project_out(&mut column);
        if dot(&column, &column) > SAME.powi(4) * square {
            columns.push(&column);
        }
    }
    let mut normal: Vec<f64> = (0..rows.len() as u64).map(|row| uniform(hash(1, row)) - 0.5).collect();
    columns.project_out(&mut normal);
    if dot(&normal, &normal) < SAME {
        normal.clear();
    }
    Ok((rows.iter().filter_map(|row| row.eta).collect(), normal))
}

/// Whether the nuisance parameter of a worse fit gives the estimate a higher log-likelihood than its own does. That of a
/// scale does, if the term in the scale alone was left out. A model that adds its own constants is trusted.
fn lacks_a_term(objective: &Objective<'_>, theta: &[f64], summary: &Summary) -> Result<bool> {
    let own = summary.log_likelihood;
    if objective.task().total_log_likelihood(own)? != Some(own) {
        return Ok(false);
    }
    let residual = (summary.score_squares * objective.survey().weight).sqrt() / summary.curvature;
    let worse = objective.task().reweighted(Reweight::Unchanged);
    // Any worse parameter will do, and so will that of a sample.
    worse.refresh(&|window: &Window<'_>| {
        let shaken = |(eta, row): (f64, u64)| eta + residual * (uniform(hash(2, row)) - 0.5) * 4.0;
        Ok(objective.in_order().predict(window, theta)?.into_iter().zip(0..).map(shaken).collect())
    })?;
    let Ok(worse) = objective.with_other_rows(&*worse) else { return Ok(false) };
    Ok(worse.summarize(theta)?.log_likelihood > own + RISE)
}
