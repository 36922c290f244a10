//! Whether a parameter that the model estimates between passes has stopped moving.
//!
//! Such updates converge linearly, and an EM step may do so very slowly. If the last two changes have the ratio `r`,
//! the limit is about `|change| / (1 - r)` from the value before the last (Aitken 1926).

use super::Point;
use crate::Result;
use crate::objective::Objective;
use crate::solve::settings::Goal;

/// The least share of the tolerance to aim for. A model's own estimator is seldom accurate to more.
const FINEST_AIM: f64 = 1e-3;

/// A relative change below this is rounding.
const ROUNDING: f64 = 1e-13;

#[derive(Default)]
pub(super) struct Settling {
    /// Whether the model has been refreshed at the current point.
    is_current: bool,
    last_change: Option<f64>,
    /// The likely distance from the limit, in standard errors.
    distance: f64,
    /// Whether the last change undid some of the one before without being smaller, as noise does.
    is_jittering: bool,
}

impl Settling {
    pub(super) fn outdate(&mut self) {
        self.is_current = false;
    }

    /// Lets the model estimate its parameter at a new point, and sums the rows again.
    pub(super) fn refresh(&mut self, objective: &Objective<'_>, point: &mut Point) -> Result<()> {
        if !objective.properties().refreshes || std::mem::replace(&mut self.is_current, true) {
            return Ok(());
        }
        // A parameter that the model does not name shows in the scores.
        let watched = |objective: &Objective<'_>, point: &Point| {
            objective.current_properties().nuisance.map_or(point.summary.score_squares.sqrt(), |(_, value)| value)
        };
        let before = watched(objective, point);
        objective.refresh(&point.theta)?;
        point.summary = objective.summarize(&point.theta)?;
        self.record(before, watched(objective, point), objective.survey().cases);
        Ok(())
    }

    fn record(&mut self, before: f64, after: f64, rows: f64) {
        let change = after - before;
        let ratio = self.last_change.replace(change).map_or(1.0, |last| change / last);
        self.is_jittering = ratio <= -1.0;
        // A scale or a shape is known to about one part in the root of the rows.
        let std_error = after.abs() / rows.sqrt();
        self.distance = match ratio {
            _ if change.abs() <= ROUNDING * after.abs() => 0.0,
            ..1.0 => change.abs() / (1.0 - ratio.max(0.0)) / std_error,
            _ => f64::INFINITY,
        };
    }

    pub(super) fn is_within(&self, distance: f64) -> bool {
        self.distance <= distance
    }

    pub(super) fn is_settled(&self, goal: Goal) -> bool {
        self.is_within(if self.is_jittering { goal.tolerance } else { goal.aim.max(FINEST_AIM * goal.tolerance) })
    }
}
