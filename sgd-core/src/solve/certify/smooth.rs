//! The optimum of a smooth log-likelihood: climb, examine the curvature, and go on by what it shows.

use super::peak::{self, Fading, Shape};
use super::{Cause, Flat, Optimizer, Outcome, Surface, levels, wide};
use crate::error::Result;
use crate::objective::penalty::Shrinkage;
use crate::objective::{MAX_DIMENSION, Objective};
use crate::pass::Selection;
use crate::pass::sums::Runaways;
use crate::solve::ascent::{Ascent, Point, Stop};
use crate::solve::observer::Monitor;
use crate::solve::settings::Goal;
use crate::{Ending, Optimality};

/// A climb whose curvature still fades at this decrement has no end.
///
/// An extreme row's curvature also fades for a while, hiding that of all others. But the squared decrement then stays
/// above the ratio of the others' spread to its distance, so rows up to a billion spreads out are told from separation.
const ENDLESS: f64 = 3e-5;

/// That takes a dozen steps in an exponential tail, and a few dozen in a Cauchy one or behind an extreme row.
const PASSES_WHILE_FADING: usize = 300;

/// A climb that stalls with less than this log-likelihood to gain, for each unit of weight, has levelled off.
const LEVEL: f64 = 1e-6;

pub(super) struct Smooth;

impl Surface for Smooth {
    fn optimizer(&self, ascent: Ascent) -> Box<dyn Optimizer> {
        Box::new(SmoothOptimizer::new(ascent))
    }
}

pub(super) struct SmoothOptimizer {
    pub(super) ascent: Ascent,
    /// The number of unpenalised slots for which a maximum is known to exist. On a concave surface that is a property
    /// of the data, which holds at every strength of a penalty.
    proven_slots: Option<usize>,
}

impl SmoothOptimizer {
    pub(super) fn new(ascent: Ascent) -> Self {
        Self { ascent, proven_slots: None }
    }

    /// The slots in which the surface may fail to peak. A penalty bounds the others, if the surface is concave.
    fn doubtful_slots(&self, objective: &Objective<'_>, penalty: &Shrinkage) -> Vec<usize> {
        let mut slots = objective.scaling.slots();
        let is_in_use =
            |slot: usize| objective.places(&[slot]).iter().any(|&place| self.ascent.point.theta[place] != 0.0);
        let has_matrix = self.ascent.has_matrix();
        let may_not_peak = !objective.profile.is_concave || penalty.custom.is_some();
        slots.retain(|&slot| penalty.spares(slot) || (may_not_peak && has_matrix && is_in_use(slot)));
        slots
    }

    fn is_proven(&self, objective: &Objective<'_>, slots: &[usize]) -> bool {
        objective.profile.is_concave
            && (objective.properties.is_quadratic() || slots.is_empty() || self.proven_slots >= Some(slots.len()))
    }

    fn examine(&mut self, objective: &mut Objective<'_>, penalty: &Shrinkage) -> Result<Shape> {
        let slots = self.doubtful_slots(objective, penalty);
        let shape = match has_doubtful_levels(objective, penalty) {
            true => levels::examine(objective, &self.ascent.point, penalty)?,
            false => peak::examine(objective, &self.ascent.point, penalty, &slots, self.ascent.unit(objective))?,
        };
        if matches!(shape, Shape::Peak) && penalty.is_elastic_net() {
            self.proven_slots = Some(slots.len());
        }
        Ok(shape)
    }

    /// Climbs to the tolerance only, examines the point, and goes on to the aim if it is a peak. Further out, a score
    /// that runs off would have faded into its rounding errors.
    fn climb_and_examine(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let mut aim = goal.tolerance;
        loop {
            let stop = match aim {
                ENDLESS => self.climb_on(objective, penalty, goal, monitor)?,
                _ => self.ascent.climb(objective, penalty, Goal { aim, ..goal }, monitor)?,
            };
            if stop.ending == Ending::Cancelled {
                return Ok(stop.into());
            }
            let is_converged = stop.ending == Ending::Converged;
            match self.examine(objective, penalty)? {
                Shape::Peak if is_converged && goal.aim < aim => {
                    return self.ascent.climb(objective, penalty, goal, monitor).map(Outcome::from);
                }
                Shape::Peak => return Ok(stop.into()),
                Shape::Saddle(_) if stop.ending == Ending::PassLimit => return Ok(stop.into()),
                Shape::Saddle(direction) if self.ascent.escape(objective, penalty, &direction)? => {}
                Shape::Saddle(_) => return Ok(stalled(stop)),
                Shape::Fading(_) if is_converged && aim > ENDLESS => aim = ENDLESS,
                Shape::Fading(fading) => return self.interpret(objective, penalty, goal, stop, fading),
            }
        }
    }

    /// Climbs on while the curvature fades. A decrement that grows again is no sign of rounding here, but of rows that
    /// were hidden.
    fn climb_on(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Stop> {
        let max_passes = goal.max_passes.min(objective.passes() + PASSES_WHILE_FADING);
        let endless = Goal { tolerance: ENDLESS, aim: ENDLESS, max_passes, ..goal };
        let mut stop = self.ascent.climb(objective, penalty, endless, monitor)?;
        if stop.ending != Ending::Cancelled && stop.optimality.is_within(goal.tolerance) {
            stop.ending = Ending::Converged;
        }
        Ok(stop)
    }

    /// What it means that the curvature fades, where nothing is left to gain.
    fn interpret(
        &self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        stop: Stop,
        fading: Fading,
    ) -> Result<Outcome> {
        let (point, is_converged) = (&self.ascent.point, stop.ending == Ending::Converged);
        if can_run_off(objective, &point.theta)? {
            if !is_converged && fading.gain > LEVEL * objective.mean_weight() {
                return Ok(stop.into());
            }
            let flat = fading.flat.join(fading.vanishing);
            let (terms, cause) = blame(objective, &point.theta, &flat)?;
            let ending = Ending::Separation { terms };
            return Ok(Outcome { ending, optimality: Optimality::Unknown, flat, cause, ..stop.into() });
        }
        // The curvature jumps, as Huber's does, or is infinite at a corner that the model does not declare. On a
        // concave surface a gradient that vanishes proves the maximum without it.
        match is_converged {
            true if objective.profile.is_concave && is_stationary(objective, point, penalty, goal.tolerance) => {
                Ok(Outcome { flat: fading.flat, ..stop.into() })
            }
            true => Ok(stalled(stop)),
            false => Ok(stop.into()),
        }
    }
}

/// Whether large factors are eliminated, and no penalty bounds their levels.
fn has_doubtful_levels(objective: &Objective<'_>, penalty: &Shrinkage) -> bool {
    let mut levels = objective.large_factors().into_iter().flat_map(|factor| factor.columns.clone());
    penalty.is_ridge() && levels.any(|slot| penalty.spares(slot))
}

/// The terms to name for these flat directions, and what sends them off.
///
/// Where an intercept can run off alone, every slope beside it is flat too, and is not to blame.
pub(crate) fn blame(objective: &Objective<'_>, theta: &[f64], flat: &Flat) -> Result<(Vec<String>, Cause)> {
    let (intercept, involved) = (objective.scaling.columns(), flat.terms(objective));
    let mut is_constant = vec![false; objective.predictors()];
    if involved.iter().any(|&(slot, _)| slot == intercept) {
        for found in wide::unresisted(objective, theta)?.into_iter().filter(|found| found.term == intercept) {
            is_constant[found.predictors].fill(true);
        }
    }
    let is_slope = |&(slot, predictor): &(usize, usize)| slot != intercept && !is_constant[predictor];
    let has_slopes = involved.iter().any(is_slope);
    let named = involved.iter().filter(|term| if has_slopes { is_slope(term) } else { term.0 == intercept });
    let cause = match has_slopes {
        true => Cause::Columns,
        false if is_constant[0] || !objective.properties.is_joint => Cause::Response,
        false => Cause::Constants,
    };
    Ok((named.map(|&(slot, predictor)| objective.name(slot, predictor)).collect(), cause))
}

fn stalled(stop: Stop) -> Outcome {
    Stop { ending: Ending::Stalled, optimality: Optimality::Unknown, ..stop }.into()
}

/// Whether some row's log-likelihood keeps rising as its predictor runs off. With several predictors, or rows that
/// depend on each other, that cannot be told from one row and is taken to be so.
pub(super) fn can_run_off(objective: &mut Objective<'_>, theta: &[f64]) -> Result<bool> {
    if objective.predictors() > 1 || !objective.dependence.allows_subsets() {
        return Ok(true);
    }
    Ok(objective.ask(Runaways, theta, Selection::All)?.0)
}

/// Whether each coefficient's score is negligible beside its own sampling error.
fn is_stationary(objective: &Objective<'_>, point: &Point, penalty: &Shrinkage, tolerance: f64) -> bool {
    let variance = objective.mean_weight() * point.summary.score_squares;
    let violations = penalty.violation(&point.theta, &point.summary.gradient);
    violations.iter().all(|violation| violation.powi(2) <= tolerance.powi(2) * variance)
}

impl Optimizer for SmoothOptimizer {
    fn maximize(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let slots = self.doubtful_slots(objective, penalty);
        if objective.places(&slots).len() > MAX_DIMENSION && !has_doubtful_levels(objective, penalty) {
            wide::maximize(&mut self.ascent, objective, penalty, goal, monitor)
        } else if self.is_proven(objective, &slots) {
            self.ascent.climb(objective, penalty, goal, monitor).map(Outcome::from)
        } else {
            self.climb_and_examine(objective, penalty, goal, monitor)
        }
    }

    fn measure(
        &mut self,
        objective: &mut Objective<'_>,
        theta: &[f64],
        penalty: &Shrinkage,
        tolerance: f64,
    ) -> Result<Optimality> {
        if self.ascent.point.theta != theta {
            self.ascent.move_to(objective, theta.to_vec())?;
        }
        self.ascent.measure(objective, penalty, tolerance)
    }

    fn confirm(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        stop: Stop,
    ) -> Result<Outcome> {
        let slots = self.doubtful_slots(objective, penalty);
        if objective.places(&slots).len() > MAX_DIMENSION && !has_doubtful_levels(objective, penalty) {
            let separation = wide::separation(objective, &stop.theta, penalty)?;
            return Ok(match separation {
                Some(direction) => {
                    Outcome { optimality: stop.optimality, ..wide::separated(objective, stop, direction) }
                }
                None => stop.into(),
            });
        }
        if self.is_proven(objective, &slots) {
            return Ok(stop.into());
        }
        match self.examine(objective, penalty)? {
            Shape::Peak => Ok(stop.into()),
            Shape::Saddle(_) => Ok(stalled(stop)),
            // Only climbing on can tell, but the estimate stays the other method's.
            Shape::Fading(_) => {
                let outcome = self.climb_and_examine(objective, penalty, goal, &mut Monitor::default())?;
                let optimality =
                    if outcome.ending == Ending::Converged { stop.optimality } else { Optimality::Unknown };
                Ok(Outcome { theta: stop.theta, optimality, ..outcome })
            }
        }
    }

    fn point(&self) -> &Point {
        &self.ascent.point
    }
}
