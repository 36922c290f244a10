//! Running a named method as it is named: its passes, with full ones between them only to measure how far it has come.

use std::ops::ControlFlow;

use super::gradient_passes::GradientPasses;
use super::variance_reduced::ReducedPasses;
use super::{Run, Tracking};
use crate::Result;
use crate::method::Algorithm;
use crate::objective::{Objective, Route};
use crate::solve::Solution;
use crate::solve::ascent::{Point, Stop};
use crate::solve::certify::{self, Optimizer, Outcome};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::{Ending, Optimality};

/// Within so many passes over a small table, an exact method aims for this share of the tolerance.
const FREE_PASSES: usize = 5000;
const FINER: f64 = 0.01;

/// A method that goes over an objective's rows one at a time.
pub(super) trait Passes {
    /// Makes pass number `pass`, counted from 0.
    fn pass(&mut self, pass: usize, monitor: &mut Monitor<'_>) -> Result<ControlFlow<()>>;

    fn estimate(&self) -> Vec<f64>;

    /// The passes after which to give up, unless the user says.
    fn limit(&self) -> usize;

    /// Whether it converges to the optimum, where other methods keep some noise.
    fn is_exact(&self) -> bool;

    /// Fails if `theta`, an estimate after the first or the last pass, has run away.
    fn check(&self, _theta: &[f64]) -> Result<()> {
        Ok(())
    }

    /// Learns of its distance from the optimum. Returns whether it went back to an earlier estimate.
    fn adapt(&mut self, _optimality: Optimality) -> Result<bool> {
        Ok(false)
    }

    fn into_run(self: Box<Self>) -> Option<Run> {
        None
    }
}

/// Runs the settings' named method from `start`. A stochastic gradient method also returns its state.
pub(crate) fn solve(
    objective: &Objective<'_>,
    start: &[f64],
    settings: &Settings,
    tracking: Tracking,
    monitor: &mut Monitor<'_>,
) -> Result<(Solution, Option<Run>)> {
    let method: Box<dyn Passes> = match settings.algorithm {
        Algorithm::Saga | Algorithm::Svrg => Box::new(ReducedPasses::new(objective, start, settings)?),
        _ => Box::new(GradientPasses::new(objective, start, settings, tracking)?),
    };
    let mut driver = Driver::new(objective, method, start, settings, monitor);
    loop {
        if let Some(stop) = driver.advance(monitor)? {
            return driver.finish(stop, tracking);
        }
    }
}

struct Driver<'a> {
    objective: &'a Objective<'a>,
    method: Box<dyn Passes + 'a>,
    settings: &'a Settings,
    start: &'a [f64],
    passes: usize,
    limit: usize,
    /// The pass after which to measure next, before the last.
    due: Option<usize>,
    measurer: Option<Box<dyn Optimizer>>,
}

impl<'a> Driver<'a> {
    fn new(
        objective: &'a Objective<'a>,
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
            limit: settings.passes.or(settings.max_passes).unwrap_or_else(|| method.limit()),
            objective,
            method,
            settings,
            start,
            passes: 0,
            due: is_watched.then_some(1),
            measurer: None,
        }
    }

    /// Makes one pass. Returns where it stopped, if it was the last.
    fn advance(&mut self, monitor: &mut Monitor<'_>) -> Result<Option<Stop>> {
        let flow = self.method.pass(self.passes, monitor)?;
        self.passes += 1;
        monitor.stochastic_passes = Some(self.passes as f64);
        let mut theta = self.method.estimate();
        if self.passes == 1 || self.passes == self.limit {
            self.method.check(&theta)?;
        }
        if is_finite(&theta) && !self.settings.is_one_pass() {
            self.objective.refresh(&theta)?;
        }
        if flow.is_break() {
            return Ok(Some(Stop { theta, ending: Ending::Cancelled, optimality: Optimality::Unknown }));
        }
        let optimality = if self.is_due(&theta) { self.measure(&mut theta)? } else { Optimality::Unknown };
        let ending = match monitor.report(self.objective, &theta, optimality) {
            ControlFlow::Break(()) => Some(Ending::Cancelled),
            ControlFlow::Continue(()) => self.verdict(optimality),
        };
        Ok(ending.map(|ending| Stop { theta, ending, optimality }))
    }

    fn is_due(&self, theta: &[f64]) -> bool {
        !self.settings.is_bare() && (self.passes == self.limit || self.due == Some(self.passes) || !is_finite(theta))
    }

    /// The distance of the estimate, which the method may then exchange for an earlier one.
    fn measure(&mut self, theta: &mut Vec<f64>) -> Result<Optimality> {
        // Measuring ever more seldom costs a fixed share of the time, and overshoots by a fixed share.
        self.due = self.due.map(|_| self.passes + (self.passes / 4).max(1));
        let measurer = match &mut self.measurer {
            Some(measurer) => measurer,
            empty => {
                let first = if is_finite(theta) { theta.clone() } else { self.start.to_vec() };
                empty.insert(certify::optimizer(self.objective, first, self.settings.seed)?)
            }
        };
        let optimality = measurer.measure(self.objective, theta, self.settings.tolerance)?;
        if !self.method.adapt(optimality)? {
            return Ok(optimality);
        }
        *theta = self.method.estimate();
        measurer.measure(self.objective, theta, self.settings.tolerance)
    }

    fn verdict(&self, optimality: Optimality) -> Option<Ending> {
        let tolerance = self.settings.tolerance;
        let is_free = self.objective.is_small() && self.passes <= FREE_PASSES;
        let aim = if is_free && self.method.is_exact() { FINER * tolerance } else { tolerance };
        match self.settings.passes {
            None if optimality.is_within(aim) => Some(Ending::Converged),
            _ if self.passes < self.limit => None,
            _ if optimality.is_within(tolerance) => Some(Ending::Converged),
            Some(_) => Some(Ending::PassesDone),
            None => Some(Ending::PassLimit),
        }
    }

    fn may_have_errors(&self, tracking: Tracking) -> bool {
        let are_wanted = self.settings.wants_errors && !self.objective.is_penalized();
        let has_matrix = self.objective.coordinates().reported().len() <= self.objective.limits().max_matrix
            || self.objective.has_large_factors();
        are_wanted && (has_matrix || tracking != Tracking::Nothing)
    }

    fn finish(mut self, stop: Stop, tracking: Tracking) -> Result<(Solution, Option<Run>)> {
        let goal = Settings { tolerance: self.settings.tolerance, ..Settings::default() }.goal(self.objective);
        let has_errors = self.may_have_errors(tracking);
        let outcome = match (&mut self.measurer, &stop.ending) {
            (Some(measurer), Ending::Converged) => measurer.confirm(self.objective, goal, stop)?,
            // Errors are given short of the optimum too, and would be false for a term that has none.
            (Some(measurer), Ending::PassesDone | Ending::PassLimit) if has_errors && is_finite(&stop.theta) => {
                match measurer.confirm(self.objective, goal, stop.clone())? {
                    Outcome { ending: ending @ Ending::Separation { .. }, flat, cause, .. } => {
                        Outcome { ending, flat, cause, ..stop.into() }
                    }
                    _ => stop.into(),
                }
            }
            _ => stop.into(),
        };
        let point = match self.measurer.as_ref().map(|measurer| measurer.point()) {
            Some(point) if point.theta != outcome.theta => Some(Point::at(self.objective, outcome.theta.clone())?),
            point => point.cloned(),
        };
        Ok((Solution { outcome, route: Route::Stochastic, passes: self.passes, point }, self.method.into_run()))
    }
}

fn is_finite(theta: &[f64]) -> bool {
    theta.iter().all(|theta| theta.is_finite())
}
