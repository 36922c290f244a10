//! The passes of a stochastic gradient method over a data set: when it recalibrates, and what it averages.

use std::ops::ControlFlow;

use super::driver::Passes;
use super::guard::Guard;
use super::{Run, Tracking};
use crate::CALIBRATION_ROWS;
use crate::error::Result;
use crate::numerics::{difference, dot};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::{CONTINUE, Selection};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;

/// These methods keep some noise, and more passes than this seldom get them further.
const MAX_PASSES: usize = 100;

/// An explicit method has diverged if it has lost this many dispersions of log-likelihood for each row.
const RUINOUS_LOSS: f64 = 10.0;

pub(super) struct GradientPasses<'a> {
    run: Run,
    guard: Guard,
    start: &'a [f64],
    settings: &'a Settings,
}

impl<'a> GradientPasses<'a> {
    pub(super) fn new(
        objective: &mut Objective<'_>,
        start: &'a [f64],
        settings: &'a Settings,
        tracking: Tracking,
    ) -> Result<Self> {
        Ok(Self {
            run: Run::new(objective, start, settings.sample(), settings, tracking)?,
            guard: Guard::new(),
            start,
            settings,
        })
    }

    /// Visits the rows in stretches, before each of which their dependence is brought up to date.
    fn visit_in_stretches(
        &mut self,
        objective: &mut Objective<'_>,
        rows: Selection<'_>,
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>> {
        let total = objective.task.shape().rows;
        let order: Vec<usize> =
            rows.pieces(total, usize::MAX).flat_map(|piece| (0..piece.len()).map(move |at| piece.get(at))).collect();
        let mut rest = &order[..];
        while !rest.is_empty() {
            let count = objective.dependence.updates_per_preparation(self.run.updates(), total).unwrap_or(total);
            let (stretch, later) = rest.split_at(count.min(rest.len()));
            if self.visit_stretch(objective, stretch, penalty, monitor)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            rest = later;
        }
        CONTINUE
    }

    /// Visits one stretch, as often as the [`Guard`] of an implicit method demands.
    fn visit_stretch(
        &mut self,
        objective: &mut Objective<'_>,
        rows: &[usize],
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>> {
        let (share, passes) = (rows.len() as f64 / objective.task.shape().rows as f64, monitor.stochastic_passes);
        let mut before = self.run.clone();
        loop {
            self.is_stable(objective, penalty)?;
            let rate = self.guard.capped(&*self.settings.rate);
            let flow = self.run.visit(objective, Selection::Listed(rows), share, &rate, penalty, monitor)?;
            if self.is_stable(objective, penalty)? {
                return Ok(flow);
            }
            if !self.guard.retreat(&mut before, self.run.rate()) {
                return Err(self.run.diverged());
            }
            self.run.clone_from(&before);
            monitor.stochastic_passes = passes;
        }
    }

    /// Brings the dependence up to date, and shows the guard the penalised log-likelihood.
    fn is_stable(&mut self, objective: &mut Objective<'_>, penalty: &Shrinkage) -> Result<bool> {
        let theta = self.run.current();
        objective.prepare(theta)?;
        let Some(value) = objective.dependence.log_likelihood().filter(|_| !self.run.update.has_explicit()) else {
            return Ok(true);
        };
        let noise = objective.mean_row_weight() * (objective.scaling.terms().count() * objective.predictors()) as f64;
        let (cost, passes) =
            (penalty.change(self.start, theta), self.run.updates() as f64 / objective.survey.rows as f64);
        Ok(self.guard.accepts(&self.run, value - objective.survey.weight * cost, noise, passes))
    }
}

impl Passes for GradientPasses<'_> {
    fn pass(
        &mut self,
        objective: &mut Objective<'_>,
        pass: usize,
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>> {
        let (settings, total) = (self.settings, objective.task.shape().rows);
        if pass.is_power_of_two() {
            self.run.recalibrate(objective, &self.run.estimate(penalty), settings)?;
        }
        // Later passes bring no information, so only the latest whole passes are averaged.
        let ends_burn_in = settings.passes.map_or(pass.is_power_of_two(), |passes| pass > 0 && pass == passes / 2);
        if ends_burn_in && settings.burn_in.is_none() {
            self.run.restart_average(penalty);
        }
        let rows = settings.visit(pass, total);
        match objective.dependence.updates_per_preparation(self.run.updates(), total) {
            None => self.run.visit(objective, rows, 1.0, &*settings.rate, penalty, monitor),
            Some(_) => self.visit_in_stretches(objective, rows, penalty, monitor),
        }
    }

    fn estimate(&self, penalty: &Shrinkage) -> Vec<f64> {
        self.run.estimate(penalty)
    }

    fn limit(&self, _: &Objective<'_>) -> usize {
        MAX_PASSES
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn check(&self, objective: &mut Objective<'_>, theta: &[f64]) -> Result<()> {
        let is_explicit = self.settings.update.has_explicit();
        if is_explicit && gain(objective, self.start, theta, self.settings.sample())? < -RUINOUS_LOSS {
            return Err(self.run.diverged());
        }
        Ok(())
    }

    fn into_run(self: Box<Self>) -> Option<Run> {
        Some(self.run)
    }
}

/// The rise in log-likelihood on the calibration rows, in units of their total dispersion.
pub(crate) fn gain(objective: &mut Objective<'_>, from: &[f64], to: &[f64], rows: Selection<'_>) -> Result<f64> {
    let rows = objective.dependence.sample(rows);
    let (before, after) = (objective.summarize_rows(from, rows)?, objective.summarize_rows(to, rows)?);
    if !after.is_finite() {
        return Ok(f64::NEG_INFINITY);
    }
    let step = difference(to, from);
    let rise = match objective.survey.has_log_likelihood {
        true => after.log_likelihood - before.log_likelihood,
        false => 0.5 * (dot(&before.gradient, &step) + dot(&after.gradient, &step)),
    };
    let count = objective.survey.rows.min(if matches!(rows, Selection::All) { usize::MAX } else { CALIBRATION_ROWS });
    Ok(rise * before.curvature / (count as f64 * objective.mean_row_weight() * before.score_squares))
}
