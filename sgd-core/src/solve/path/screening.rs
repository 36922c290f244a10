//! A lasso path on very many columns, with one pass over them for several lambdas (Qian and others 2020).
//!
//! The next few lambdas are solved on a copy of the likeliest columns. One pass then gives every column's gradient at
//! each of those solutions. They are accepted up to the first at which a column that was left out has a gradient beyond
//! its threshold, so each meets the same optimality conditions as if all columns had been there. The same gradients rank
//! the columns for the next batch.

use std::collections::VecDeque;

use crate::Ending;
use crate::Result;
use crate::numerics::simd::LANES;
use crate::numerics::{Lanes, difference, dot};
use crate::objective::Objective;
use crate::pass::{Selection, gradients};
use crate::solve::certify::{self, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;

/// The copy has so many columns for each in use, and so many more. Fewer would end most batches early.
const FOR_EACH_IN_USE: usize = 2;
const SPARE: usize = 256;

/// A copy of more than one column in so many saves too little.
const MOST_ONE_IN: usize = 4;

/// An outcome, and its log-likelihood.
pub(super) type Solved = (Outcome, f64);

pub(super) struct Screening {
    /// The last solution that was accepted.
    pub(super) theta: Vec<f64>,
    /// For each column, the most that its gradient has lately been, as a share of its threshold.
    pressures: Vec<f64>,
    /// The columns of the last batch, if none of its solutions was accepted. Keeping them makes sure of progress.
    insufficient: Vec<usize>,
    accepted: VecDeque<Solved>,
}

/// Solutions on some columns, in the coordinates of all.
#[derive(Default)]
struct Batch {
    solutions: Vec<Solved>,
    /// The lasso's strength for each, and each row's weighted scores.
    strengths: Vec<f64>,
    scores: Vec<Lanes<LANES>>,
}

impl Screening {
    /// From a solution and the gradient there. `None` unless the objective is smooth, concave and of one predictor.
    pub(super) fn new(objective: &Objective<'_>, theta: &[f64], gradient: &[f64]) -> Option<Self> {
        let penalty = objective.penalty();
        let is_lasso = penalty.l1 > 0.0 && penalty.is_elastic_net();
        let is_plain = objective.properties().is_scalar()
            && objective.scaling().membership.is_none()
            && !objective.properties().refreshes;
        let is_smooth = objective.has_row_curvature() && objective.is_concave() && objective.domain().is_none();
        let pressure = |column: usize| gradient[column].abs() / penalty.factors[column];
        (is_lasso && is_plain && is_smooth && !objective.is_small()).then(|| Self {
            theta: theta.to_vec(),
            pressures: (0..objective.scaling().columns()).map(pressure).collect(),
            insufficient: Vec::new(),
            accepted: VecDeque::new(),
        })
    }

    /// The solution at the first of these falling lambdas. `None` if all columns must be used from here on.
    pub(super) fn solve(
        &mut self,
        objective: &Objective<'_>,
        settings: &Settings,
        lambdas: &[f64],
    ) -> Result<Option<Solved>> {
        while self.accepted.is_empty() {
            let Some(columns) = self.choose(objective) else { return Ok(None) };
            let Some(task) = objective.task().narrowed(&columns) else { return Ok(None) };
            let batch =
                self.solve_batch(objective.with_other_columns(&*task, &columns), settings, &columns, lambdas)?;
            if batch.solutions.is_empty() {
                return Ok(None);
            }
            self.check(objective, columns, batch)?;
        }
        Ok(self.accepted.pop_front().inspect(|(outcome, _)| self.theta.clone_from(&outcome.theta)))
    }

    /// The rising columns of the next copy, unless they would be too many.
    fn choose(&self, objective: &Objective<'_>) -> Option<Vec<usize>> {
        let penalty = objective.penalty();
        let is_needed = |&column: &usize| {
            self.theta[column] != 0.0 || penalty.spares(column) || self.insufficient.binary_search(&column).is_ok()
        };
        let used = (0..objective.scaling().columns()).filter(|&column| objective.scaling().is_used(column));
        let (mut columns, mut others): (Vec<usize>, Vec<usize>) = used.partition(is_needed);
        let more = FOR_EACH_IN_USE * columns.len() + SPARE;
        if MOST_ONE_IN * (columns.len() + more) > others.len() {
            return None;
        }
        others.select_nth_unstable_by(more, |&a, &b| self.pressures[b].total_cmp(&self.pressures[a]));
        columns.extend(&others[..more]);
        columns.sort_unstable();
        Some(columns)
    }

    /// Solves for as many of the lambdas as one pass can check, while they converge.
    fn solve_batch(
        &self,
        narrow: Objective<'_>,
        settings: &Settings,
        columns: &[usize],
        lambdas: &[f64],
    ) -> Result<Batch> {
        // The copy may be small, but the goal is that of the whole.
        let settings = Settings { is_rough: true, ..settings.clone() };
        // The intercept's slot comes after the columns' in either vector.
        let slots = || columns.iter().copied().chain([self.pressures.len()]);
        let mut start = vec![0.0; narrow.dimension()];
        start.iter_mut().zip(slots()).for_each(|(own, slot)| *own = self.theta[slot]);
        let mut optimizer = certify::optimizer(&narrow, start, settings.seed)?;

        let mut batch = Batch { scores: vec![[0.0; LANES]; narrow.task().shape().rows], ..Batch::default() };
        for &lambda in lambdas.iter().take(LANES).take_while(|&&lambda| lambda > 0.0) {
            let narrow = narrow.with_penalty(narrow.given_penalty().map(|penalty| penalty.at(lambda)));
            let outcome = optimizer.maximize(&narrow, settings.goal(&narrow), &mut Monitor::default())?;
            if outcome.ending != Ending::Converged || !outcome.flat.is_empty() {
                break;
            }
            let point = optimizer.point();
            let value =
                point.summary.log_likelihood + dot(&point.summary.gradient, &difference(&outcome.theta, &point.theta));
            batch.record_scores(&narrow, &outcome.theta)?;
            let mut theta = vec![0.0; self.theta.len()];
            slots().zip(&outcome.theta).for_each(|(slot, &value)| theta[slot] = value);
            batch.strengths.push(narrow.penalty().l1);
            batch.solutions.push((Outcome { theta, ..outcome }, value));
        }
        Ok(batch)
    }

    /// Accepts the solutions that hold for all columns.
    fn check(&mut self, objective: &Objective<'_>, columns: Vec<usize>, batch: Batch) -> Result<()> {
        objective.count_pass();
        let (gradients, factors) =
            (gradients(objective.task(), objective.scaling(), &batch.scores)?, &objective.penalty().factors);
        let pressure =
            |column: usize, fit: usize| gradients[column][fit].abs() / (factors[column] * batch.strengths[fit]);
        let violates =
            |column: usize, fit: usize| pressure(column, fit) > 1.0 && columns.binary_search(&column).is_err();
        let fits = batch.solutions.len();
        let valid = (0..fits).take_while(|&fit| !(0..gradients.len()).any(|column| violates(column, fit))).count();
        for (column, greatest) in self.pressures.iter_mut().enumerate() {
            *greatest = (valid.min(fits - 1)..fits).map(|fit| pressure(column, fit)).fold(0.0, f64::max);
        }
        self.accepted.extend(batch.solutions.into_iter().take(valid));
        self.insufficient = if valid == 0 { columns } else { Vec::new() };
        Ok(())
    }
}

impl Batch {
    /// Keeps the rows' scores at the next solution.
    fn record_scores(&mut self, narrow: &Objective<'_>, theta: &[f64]) -> Result<()> {
        narrow.rows_at(theta)?.in_order().for_each_block(Selection::All, Some(theta), |block| {
            block.evaluate(narrow.smoothing());
            for (row, weight) in block.weighted() {
                self.scores[block.global(row)][self.solutions.len()] = weight * block.score[row];
            }
            Ok(())
        })
    }
}
