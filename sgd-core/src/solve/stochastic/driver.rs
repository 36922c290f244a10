//! Running a named method as it is named: its passes, with full ones between them only to measure how far it has come.

use std::ops::ControlFlow;

use super::gradient_passes::GradientPasses;
use super::variance_reduced::ReducedPasses;
use super::{Run, Tracking};
use crate::error::Result;
use crate::method::Route;
use crate::model::Smoothing;
use crate::objective::penalty::Shrinkage;
use crate::objective::{MAX_DIMENSION, Objective};
use crate::solve::Solution;
use crate::solve::ascent::{Point, Stop};
use crate::solve::certify::{self, Optimizer, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::{Ending, Optimality, StandardErrors};

/// Within so many passes over a small table, an exact method aims for this share of the tolerance.
const FREE_PASSES: usize = 5000;
const FINER: f64 = 0.01;

/// A method that goes over the rows one at a time. Each `penalty` is for a weight of 1.
pub(super) trait Passes {
    /// Makes pass number `pass`, counted from 0.
    fn pass(
        &mut self,
        objective: &mut Objective<'_>,
        pass: usize,
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>>;

    fn estimate(&self, penalty: &Shrinkage) -> Vec<f64>;

    /// The passes after which to give up, unless the user says.
    fn limit(&self, objective: &Objective<'_>) -> usize;

    /// Whether it converges to the optimum, where other methods keep some noise.
    fn is_exact(&self) -> bool;

    /// Fails if `theta`, an estimate after the first or the last pass, has run away.
    fn check(&self, _problem: &mut Objective<'_>, _theta: &[f64]) -> Result<()> {
        Ok(())
    }

    /// Learns of its distance from the optimum. Returns whether it went back to an earlier estimate.
    fn adapt(&mut self, _problem: &mut Objective<'_>, _optimality: Optimality) -> Result<bool> {
        Ok(false)
    }

    fn into_run(self: Box<Self>) -> Option<Run> {
        None
    }
}

pub(crate) fn solve(
    objective: &mut Objective<'_>,
    start: &[f64],
    settings: &Settings,
    tracking: Tracking,
    monitor: &mut Monitor<'_>,
) -> Result<Solution> {
    let method: Box<dyn Passes> = match settings.update.route {
        Route::Saga | Route::Svrg => Box::new(ReducedPasses::new(objective, start, settings)?),
        _ => Box::new(GradientPasses::new(objective, start, settings, tracking)?),
    };
    let mut driver = Driver::new(objective, method, start, settings, monitor);
    loop {
        if let Some(stop) = driver.advance(objective, monitor)? {
            return driver.finish(objective, stop, tracking);
        }
    }
}

struct Driver<'a> {
    method: Box<dyn Passes + 'a>,
    settings: &'a Settings,
    start: &'a [f64],
    /// The penalty for one row, and for all.
    per_row: Shrinkage,
    total: Shrinkage,
    passes: usize,
    limit: usize,
    /// The pass after which to measure next, before the last.
    due: Option<usize>,
    measurer: Option<Box<dyn Optimizer>>,
}

impl<'a> Driver<'a> {
    fn new(
        objective: &Objective<'_>,
        method: Box<dyn Passes + 'a>,
        start: &'a [f64],
        settings: &'a Settings,
        monitor: &mut Monitor<'_>,
    ) -> Self {
        let is_watched = settings.passes.is_none()
            || method.is_exact()
            || monitor.observers.iter().any(|observer| observer.wants_optimality());
        monitor.stochastic_passes = Some(0.0);
        Self {
            limit: settings.passes.or(settings.max_passes).unwrap_or_else(|| method.limit(objective)),
            method,
            settings,
            start,
            per_row: settings.shrinkage(objective, 1.0),
            total: settings.shrinkage(objective, objective.survey.weight),
            passes: 0,
            due: is_watched.then_some(1),
            measurer: None,
        }
    }

    /// Makes one pass. Returns where it stopped, if it was the last.
    fn advance(&mut self, objective: &mut Objective<'_>, monitor: &mut Monitor<'_>) -> Result<Option<Stop>> {
        let flow = self.method.pass(objective, self.passes, &self.per_row, monitor)?;
        self.passes += 1;
        monitor.stochastic_passes = Some(self.passes as f64);
        let mut theta = self.method.estimate(&self.per_row);
        if self.passes == 1 || self.passes == self.limit {
            self.method.check(objective, &theta)?;
        }
        if is_finite(&theta) && !self.settings.is_one_pass() {
            objective.refresh(&theta)?;
        }
        if flow.is_break() {
            return Ok(Some(Stop { theta, ending: Ending::Cancelled, optimality: Optimality::Unknown }));
        }
        let optimality = if self.is_due(&theta) { self.measure(objective, &mut theta)? } else { Optimality::Unknown };
        let ending = match monitor.report(objective, &theta, optimality) {
            ControlFlow::Break(()) => Some(Ending::Cancelled),
            ControlFlow::Continue(()) => self.verdict(objective, optimality),
        };
        Ok(ending.map(|ending| Stop { theta, ending, optimality }))
    }

    fn is_due(&self, theta: &[f64]) -> bool {
        // One pass without standard errors reads each row once, so nothing is measured.
        let is_bare = self.settings.is_one_pass() && self.settings.standard_errors == StandardErrors::None;
        !is_bare && (self.passes == self.limit || self.due == Some(self.passes) || !is_finite(theta))
    }

    /// The distance of the estimate, which the method may then exchange for an earlier one.
    fn measure(&mut self, objective: &mut Objective<'_>, theta: &mut Vec<f64>) -> Result<Optimality> {
        // Measuring ever more seldom costs a fixed share of the time, and overshoots by a fixed share.
        self.due = self.due.map(|_| self.passes + (self.passes / 4).max(1));
        let measurer = match &mut self.measurer {
            Some(measurer) => measurer,
            empty => {
                let first = if is_finite(theta) { theta.clone() } else { self.start.to_vec() };
                empty.insert(certify::optimizer(objective, first, &self.total, self.settings.seed)?)
            }
        };
        let optimality = measurer.measure(objective, theta, &self.total, self.settings.tolerance)?;
        if !self.method.adapt(objective, optimality)? {
            return Ok(optimality);
        }
        *theta = self.method.estimate(&self.per_row);
        measurer.measure(objective, theta, &self.total, self.settings.tolerance)
    }

    fn verdict(&self, objective: &Objective<'_>, optimality: Optimality) -> Option<Ending> {
        let tolerance = self.settings.tolerance;

        let is_free = objective.is_small() && self.passes <= FREE_PASSES;
        let aim = if is_free && self.method.is_exact() { FINER * tolerance } else { tolerance };
        match self.settings.passes {
            None if optimality.is_within(aim) => Some(Ending::Converged),
            _ if self.passes < self.limit => None,
            _ if optimality.is_within(tolerance) => Some(Ending::Converged),
            Some(_) => Some(Ending::PassesDone),
            None => Some(Ending::PassLimit),
        }
    }

    fn may_have_errors(&self, objective: &Objective<'_>, tracking: Tracking) -> bool {
        let are_wanted = self.settings.standard_errors != StandardErrors::None && self.settings.penalty.is_none();
        let has_matrix =
            objective.scaling.reported(objective.predictors()).len() <= MAX_DIMENSION || objective.has_large_factors();
        are_wanted && (has_matrix || tracking != Tracking::Nothing)
    }

    fn finish(mut self, objective: &mut Objective<'_>, stop: Stop, tracking: Tracking) -> Result<Solution> {
        objective.smoothing = Smoothing::Exact;
        let goal = Settings { tolerance: self.settings.tolerance, ..Settings::default() }.goal(objective);
        let has_errors = self.may_have_errors(objective, tracking);
        let outcome = match (&mut self.measurer, &stop.ending) {
            (Some(measurer), Ending::Converged) => measurer.confirm(objective, &self.total, goal, stop)?,
            // Errors are given short of the optimum too, and would be false for a term that has none.
            (Some(measurer), Ending::PassesDone | Ending::PassLimit) if has_errors && is_finite(&stop.theta) => {
                match measurer.confirm(objective, &self.total, goal, stop.clone())? {
                    Outcome { ending: ending @ Ending::Separation { .. }, flat, cause, .. } => {
                        Outcome { ending, flat, cause, ..stop.into() }
                    }
                    _ => stop.into(),
                }
            }
            _ => stop.into(),
        };
        let point = match self.measurer.as_ref().map(|measurer| measurer.point()) {
            Some(point) if point.theta != outcome.theta => Some(Point::at(objective, outcome.theta.clone())?),
            point => point.cloned(),
        };
        Ok(Solution { outcome, passes: self.passes, point, run: self.method.into_run() })
    }
}

fn is_finite(theta: &[f64]) -> bool {
    theta.iter().all(|theta| theta.is_finite())
}
