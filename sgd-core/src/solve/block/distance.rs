//! How far the estimate may be from the exact fit.
//!
//! The difference is the noise of the sample's correction, to first order a sum over the sampled rows. A nuisance parameter
//! adds noise of its own, and feeds back on the estimate through a function that only the model knows. So then the whole
//! fit is made again on half-samples, and their spread is taken.

use super::anchor::Precision;
use super::objective::Correction;
use super::result::MAX_PASSES;
use super::{BlockFit, Refit, Retired};
use crate::Result;
use crate::model::Smoothing;
use crate::numerics::{Matrix, OuterSum, axpy, difference, product};
use crate::objective::Objective;
use crate::pass::{InOrder, Selection, Task};
use crate::solve::certify::Outcome;
use crate::solve::kept::AnyModel;
use crate::solve::settings::Settings;
use crate::{Ending, Optimality};

/// So many half-samples give a standard deviation to within a fifth.
const HALVES: u64 = 12;

impl BlockFit {
    /// The terms of the fit to each half-sample, or `None` where it has no maximum. There are none without a nuisance parameter.
    pub(super) fn replicates(&self, model: &mut dyn AnyModel, refit: &Refit) -> Result<Vec<Option<Vec<f64>>>> {
        let is_noisy = |retired: &&Retired| model.properties().refreshes && !retired.sample.is_complete();
        let Some(retired) = self.retired.as_ref().filter(is_noisy) else { return Ok(Vec::new()) };
        let rough = Settings { is_rough: true, max_passes: Some(MAX_PASSES), ..refit.settings.clone() };
        let replicate = |seed: u64| {
            self.with_kept(model, refit, Correction::Half(seed), |kept, rest| {
                let (kept, _) = retired.without_aliased(kept)?;
                let sums = &rest.expect("rows have been retired").sums;
                let outcome = retired.climb(&kept, sums, 0.0, &rough)?.1.outcome;
                Ok((outcome.ending == Ending::Converged).then(|| kept.coordinates().terms(&outcome.theta)))
            })
        };
        (0..HALVES).map(replicate).collect()
    }
}

/// What the distance is found from.
pub(super) struct Distance<'a> {
    pub(super) retired: &'a Retired,
    /// The kept rows. The first are the sampled ones, which stand for so many each.
    pub(super) task: &'a dyn Task,
    pub(super) scales: &'a [f64],
    pub(super) replicates: &'a [Option<Vec<f64>>],
    pub(super) correction: Correction,
}

impl Distance<'_> {
    /// The covariance of the terms' differences from the exact fit, and the root mean square of that difference in standard
    /// errors for the term where it is largest.
    pub(super) fn of(&self, objective: &Objective<'_>, outcome: &Outcome) -> Result<(Matrix, f64)> {
        let Precision { inverse, unit, .. } = Precision::at(objective, &outcome.theta)?;
        let mut error = self.spread(&objective.coordinates().terms(&outcome.theta));
        let is_replicated = !self.replicates.is_empty() && self.replicates.iter().all(Option::is_some);
        if !(is_replicated && self.correction == Correction::On) {
            let map = self.retired.map_from(objective);
            let sensitivity = &inverse * map.transpose();
            let meat = self.meat(&product(&map, &outcome.theta))?;
            error += in_terms(objective, &(&sensitivity * meat * sensitivity.transpose()));
        }
        let [own, statistical] = [error.diagonal(), in_terms(objective, &inverse).diagonal()];
        let terms = own.iter().zip(&statistical).zip(outcome.flat.involves(objective.coordinates()));
        let ratios = terms
            .filter(|&((_, &variance), runs_off)| variance > 0.0 && !runs_off)
            .map(|((own, variance), _)| own / (unit * variance));
        let unsolved = if let Optimality::Decrement(left) = outcome.optimality { left } else { 0.0 };
        Ok((error, ratios.fold(0.0, f64::max).sqrt().hypot(unsolved)))
    }

    /// The mean outer product of the replicates' differences from these terms.
    fn spread(&self, terms: &[f64]) -> Matrix {
        let (replicates, mut sum) = (self.replicates.iter().flatten(), OuterSum::new(terms.len()));
        let share = 1.0 / replicates.clone().count() as f64;
        replicates.for_each(|replicate| sum.add(&difference(replicate, terms), share));
        sum.into_matrix()
    }

    /// The mean square of the error in the gradient at `theta`, in the coordinates of the sums: the sampling variance of the
    /// correction, and the square of the correction itself if that was left out.
    fn meat(&self, theta: &[f64]) -> Result<Matrix> {
        let (Retired { scaling, sample, .. }, width) = (self.retired, self.retired.scaling.width());
        let (k, mut meat, mut missed) = (theta.len() / width, OuterSum::new(theta.len()), vec![0.0; theta.len()]);
        let (in_order, mut term) = (InOrder { task: self.task, scaling, offsets: &[], predictors: k }, missed.clone());
        in_order.for_each_long_block(Selection::Leading(self.scales.len()), theta, |block| {
            block.evaluate(Smoothing::Exact);
            for (row, weight) in block.weighted() {
                let (index, eta) = (block.global(row), &block.eta[row * k..][..k]);
                for (lane, term) in term.chunks_exact_mut(width).enumerate() {
                    let error =
                        weight * (block.score[row * k + lane] - sample.expansions.row(index).slope_at(eta, lane));
                    term.iter_mut().zip(block.row(row).values()).for_each(|(term, value)| *term = error * value);
                }
                if term.iter().all(|term| term.is_finite()) {
                    axpy(1.0, &term, &mut missed);
                    meat.add(&term, (1.0 - self.scales[index].recip()).max(0.0));
                }
            }
            Ok(())
        })?;
        meat.add(&missed, f64::from(self.correction == Correction::Off));
        Ok(meat.into_matrix())
    }
}

/// A covariance that is laid out like the coefficients, as one of the terms.
fn in_terms(objective: &Objective<'_>, covariance: &Matrix) -> Matrix {
    let places = objective.coordinates().places(&objective.scaling().slots());
    objective.coordinates().covariance_of_terms(&covariance.select_rows(&places).select_columns(&places))
}
