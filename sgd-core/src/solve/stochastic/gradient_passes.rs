//! The passes of a stochastic gradient method over a data set: when it recalibrates, and what it averages.

use std::ops::ControlFlow;

use super::driver::Passes;
use super::guard::Guard;
use super::{Run, Tracking};
use crate::CALIBRATION_ROWS;
use crate::Result;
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

/// Coupled rows have their offsets renewed between this few and this many times a pass, each of which costs a pass.
const RENEWALS: (usize, usize) = (4, 256);

/// The fewest updates between two renewals.
const LEAST_STRETCH: usize = 16;

pub(super) struct GradientPasses<'a> {
    /// With its statistical curvature.
    objective: Objective<'a>,
    /// The penalty for one row.
    penalty: Shrinkage,
    run: Run,
    guard: Guard,
    start: &'a [f64],
    settings: &'a Settings,
}

impl<'a> GradientPasses<'a> {
    pub(super) fn new(
        objective: &Objective<'a>,
        start: &'a [f64],
        settings: &'a Settings,
        tracking: Tracking,
    ) -> Result<Self> {
        let objective = objective.with_statistical_curvature(start, settings.sample())?;
        let run = Run::new(&objective, start, settings, tracking)?;
        Ok(Self { penalty: objective.penalty_per_row(), objective, run, guard: Guard::new(), start, settings })
    }

    /// Visits coupled rows in stretches, before each of which their offsets are renewed: often while the iterate moves
    /// fast, and then four times a pass.
    fn visit_in_stretches(&mut self, rows: Selection<'_>, monitor: &mut Monitor<'_>) -> Result<ControlFlow<()>> {
        let total = self.objective.task().shape().rows;
        let order: Vec<usize> =
            rows.pieces(total, usize::MAX).flat_map(|piece| (0..piece.len()).map(move |at| piece.get(at))).collect();
        let mut rest = &order[..];
        while !rest.is_empty() {
            let count =
                (self.run.updates() as usize / 2).clamp(total / RENEWALS.1, total / RENEWALS.0).max(LEAST_STRETCH);
            let (stretch, later) = rest.split_at(count.min(rest.len()));
            if self.visit_stretch(stretch, monitor)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            rest = later;
        }
        CONTINUE
    }

    /// Visits one stretch, as often as the [`Guard`] of an implicit method demands.
    fn visit_stretch(&mut self, rows: &[usize], monitor: &mut Monitor<'_>) -> Result<ControlFlow<()>> {
        let share = rows.len() as f64 / self.objective.task().shape().rows as f64;
        let passes = monitor.stochastic_passes;
        let mut before = self.run.clone();
        loop {
            self.is_stable()?;
            let rate = self.guard.capped(&*self.settings.rate);
            let flow =
                self.run.visit(&self.objective, Selection::Listed(rows), share, &rate, &self.penalty, monitor)?;
            if self.is_stable()? {
                return Ok(flow);
            }
            if !self.guard.retreat(&mut before, self.run.rate()) {
                return Err(self.run.diverged());
            }
            self.run.clone_from(&before);
            monitor.stochastic_passes = passes;
        }
    }

    /// Shows the guard the penalised log-likelihood of coupled rows at the iterate.
    fn is_stable(&mut self) -> Result<bool> {
        let (objective, theta) = (&self.objective, self.run.current());
        let Some(coupled) = objective.offsets(theta)?.filter(|_| !self.run.update.has_explicit()) else {
            return Ok(true);
        };
        let survey = objective.survey();
        let noise = survey.mean_row_weight() * (objective.scaling().terms().count() * objective.predictors()) as f64;
        let value = coupled.log_likelihood - survey.weight * self.penalty.change(self.start, theta);
        Ok(self.guard.accepts(&self.run, value, noise, self.run.updates() as f64 / survey.rows as f64))
    }
}

impl Passes for GradientPasses<'_> {
    fn pass(&mut self, pass: usize, monitor: &mut Monitor<'_>) -> Result<ControlFlow<()>> {
        let settings = self.settings;
        if pass.is_power_of_two() {
            self.run.recalibrate(&self.objective, &self.estimate(), settings)?;
        }
        // Later passes bring no information, so only the latest whole passes are averaged.
        let ends_burn_in = settings.passes.map_or(pass.is_power_of_two(), |passes| pass > 0 && pass == passes / 2);
        if ends_burn_in && settings.burn_in.is_none() {
            self.run.restart_average(&self.penalty);
        }
        let rows = settings.visit(pass, self.objective.task().shape().rows);
        if self.objective.is_coupled() {
            return self.visit_in_stretches(rows, monitor);
        }
        self.run.visit(&self.objective, rows, 1.0, &*settings.rate, &self.penalty, monitor)
    }

    fn estimate(&self) -> Vec<f64> {
        self.run.estimate(&self.penalty)
    }

    fn limit(&self) -> usize {
        MAX_PASSES
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn check(&self, theta: &[f64]) -> Result<()> {
        let is_explicit = self.settings.update.has_explicit();
        if is_explicit && gain(&self.objective, self.start, theta, self.settings.sample())? < -RUINOUS_LOSS {
            return Err(self.run.diverged());
        }
        Ok(())
    }

    fn into_run(self: Box<Self>) -> Option<Run> {
        Some(self.run)
    }
}

/// The rise in log-likelihood on the calibration rows, in units of their total dispersion.
pub(crate) fn gain(objective: &Objective<'_>, from: &[f64], to: &[f64], rows: Selection<'_>) -> Result<f64> {
    let rows = objective.sample(rows);
    let (before, after) = (objective.summarize_rows(from, rows)?, objective.summarize_rows(to, rows)?);
    if !after.is_finite() {
        return Ok(f64::NEG_INFINITY);
    }
    let step = difference(to, from);
    let rise = match objective.survey().has_log_likelihood {
        true => after.log_likelihood - before.log_likelihood,
        false => 0.5 * (dot(&before.gradient, &step) + dot(&after.gradient, &step)),
    };
    let count = objective.survey().rows.min(if matches!(rows, Selection::All) { usize::MAX } else { CALIBRATION_ROWS });
    Ok(rise * before.curvature / (count as f64 * objective.survey().mean_row_weight() * before.score_squares))
}
