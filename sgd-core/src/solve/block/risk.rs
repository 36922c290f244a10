//! How safe it is to replace a row by its quadratic expansion at the anchor.
//!
//! The estimate may yet move the row's predictor by a couple of its standard errors `s`. The expansion's score is then off
//! by some `e`, which moves the estimate by about `e * s` of its own standard errors. That is the risk. It goes with `s^3`
//! for a smooth loss, and is nil for a row that is far from a corner.

use rayon::prelude::*;

use super::anchor::Anchor;
use super::expansion::Expansions;
use crate::Real;
use crate::error::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::quadratic_forms;
use crate::pass::{Block, InOrder, Scaling, Selection, Task};

/// The standard errors by which a predictor may yet move.
const REACH: f64 = 2.0;

/// Rows that are sorted move the estimate much further. So every row has at least the risk of a curvature that changes by
/// this share over a typical residual, and of two safe rows the one with more leverage stays.
const LEAST_BEND: f64 = 0.1;

/// The rows that one thread assesses at a time.
const CHUNK: usize = 1024;

pub(super) struct Risks {
    pub(super) expansions: Expansions,
    risks: Vec<f64>,
    /// Whether the model estimates a nuisance parameter from the kept rows.
    refreshes: bool,
}

impl Risks {
    /// So many of the safest rows, rising.
    pub(super) fn safest(&self, count: usize) -> Vec<usize> {
        let mut rows: Vec<usize> = (0..self.risks.len()).collect();
        if count < rows.len() {
            rows.select_nth_unstable_by(count, |&a, &b| self.risks[a].total_cmp(&self.risks[b]).then(a.cmp(&b)));
            rows.truncate(count);
            rows.sort_unstable();
        }
        rows
    }

    /// What is added to the priority of each of these rows. All rows bear on a nuisance parameter, so half of the sample is
    /// then spread evenly.
    pub(super) fn least_priority(&self, rows: &[usize]) -> f64 {
        let rows = rows.iter().filter(|&&row| self.refreshes && self.risks[row] < f64::MAX);
        rows.clone().map(|&row| self.priority(row)).sum::<f64>() / rows.count().max(1) as f64
    }

    /// How much a retired row deserves to be sampled. The root tempers a risk that is only a guess.
    pub(super) fn priority(&self, row: usize) -> f64 {
        self.risks[row].cbrt()
    }
}

/// The expansion and the risk of each of a task's rows.
pub(super) fn assess(task: &dyn Task, scaling: &Scaling, anchor: &Anchor) -> Result<Risks> {
    let (k, rows) = (anchor.theta.len() / scaling.width(), (0..task.shape().rows).collect::<Vec<_>>());
    let in_order = InOrder { task, scaling, offsets: &[], predictors: k };
    let refreshes = task.properties().refreshes;
    let part = |rows: &[usize]| {
        let mut part = Risks { expansions: Expansions::new(k, 0), risks: Vec::new(), refreshes };
        in_order.for_each_long_block(Selection::Listed(rows), &anchor.theta, |block| {
            let errors = anchor.std_errors(block);
            let mut expansions = expand(block, anchor, &errors);
            part.risks.extend(risks(block, anchor, &errors, &mut expansions));
            part.expansions.append(expansions);
            Ok(())
        })?;
        Ok(part)
    };
    let mut all = Risks { expansions: Expansions::new(k, 0), risks: Vec::new(), refreshes };
    for part in rows.par_chunks(CHUNK).map(part).collect::<Result<Vec<_>>>()? {
        all.expansions.append(part.expansions);
        all.risks.extend(part.risks);
    }
    Ok(all)
}

impl Anchor {
    /// The standard error of each of a block's predictors.
    fn std_errors(&self, block: &Block<'_>) -> Vec<f64> {
        let (k, mut errors, mut variances) = (self.variances.len(), vec![0.0; block.eta.len()], vec![0.0; block.len()]);
        for (lane, form) in self.variances.iter().enumerate() {
            quadratic_forms(form, block.dense().unwrap_or_default(), &mut variances);
            errors[lane..]
                .iter_mut()
                .step_by(k)
                .zip(&variances)
                .for_each(|(error, variance)| *error = variance.max(0.0).sqrt());
        }
        errors
    }
}

fn expand(block: &mut Block<'_>, anchor: &Anchor, errors: &[f64]) -> Expansions {
    let k = anchor.variances.len();
    let mut expansions = Expansions::new(k, block.len());
    block.evaluate(anchor.smoothing);
    for row in 0..block.len() {
        let own = expansions.row_mut(row);
        own.eta.copy_from_slice(&block.eta[row * k..][..k]);
        own.score.copy_from_slice(&block.score[row * k..][..k]);
        own.slope.copy_from_slice(own.score);
        own.expected.copy_from_slice(&block.information[row * k * k..][..k * k]);
        own.observed.copy_from_slice(own.expected);
        let value = Some(block.log_likelihood[row]).filter(|value| !value.is_nan());
        let saturated = block.window.loss.saturated(block.local(row));
        own.scalars.copy_from_slice(&[value.unwrap_or(0.0), saturated.unwrap_or(0.0), block.at_kink[row]]);
    }
    if anchor.observed == Curvature::Observed {
        block.evaluate_with(Smoothing::Exact, Curvature::Observed);
        for (row, &error) in errors.iter().step_by(k).enumerate() {
            let own = expansions.row_mut(row);
            own.observed.copy_from_slice(&block.information[row * k * k..][..k * k]);
            // At a corner, the means of the score and of its slope over where the predictor may yet be.
            if let Some([at, left, right]) = block.window.loss.corner(block.local(row)).filter(|_| error > 0.0) {
                let distance = (at - own.eta[0]) / error;
                own.slope[0] += (left - right) * (distance.normal_cdf() - f64::from(distance >= 0.0));
                own.observed[0] += (left - right) * distance.normal_pdf() / error;
            }
        }
    }
    expansions
}

/// A row outside the model's domain has no expansion, and the greatest risk.
fn risks(block: &mut Block<'_>, anchor: &Anchor, errors: &[f64], expansions: &mut Expansions) -> Vec<f64> {
    let (k, center) = (anchor.variances.len(), block.eta.clone());
    let least = |(error, curvature): (&f64, &f64)| {
        let typical_residual = (anchor.unit / curvature).sqrt();
        LEAST_BEND * curvature * error.powi(3) / typical_residual
    };
    let least = |errors: &[f64]| errors.iter().zip(&anchor.curvatures).map(least).sum();
    let mut risks: Vec<f64> = errors.chunks_exact(k).map(least).collect();
    for sign in [-REACH, REACH] {
        // Neighbouring predictors move apart, since a common shift of them may change little.
        let moved = |at: usize| center[at] + errors[at] * if (at % k).is_multiple_of(2) { sign } else { -sign };
        block.eta.iter_mut().enumerate().for_each(|(at, eta)| *eta = moved(at));
        block.evaluate(Smoothing::Exact);
        for (row, risk) in risks.iter_mut().enumerate() {
            let (expansion, eta) = (expansions.row(row), &block.eta[row * k..][..k]);
            let error = |lane: usize| {
                (block.score[row * k + lane] - expansion.slope_at(eta, lane)).abs() * errors[row * k + lane]
            };
            *risk += 0.5 * (0..k).map(error).sum::<f64>();
        }
    }
    for (row, risk) in risks.iter_mut().enumerate() {
        *risk *= block.weights[row];
        if !(expansions.require_finite(row) && *risk < f64::MAX) {
            *risk = f64::MAX;
        }
    }
    risks
}
