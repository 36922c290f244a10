//! The optimum of a smooth log-likelihood: climb, examine the curvature, and go on by what it shows.

use super::peak::{self, Fading, Shape};
use super::{Cause, Optimizer, Outcome, run_off, wide};
use crate::Result;
use crate::objective::{Flat, Objective, Quadratic, Scope};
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

/// A climb from beside a point of inflection may take this many passes, and must gain this many squared standard errors.
const PASSES_FROM_FOOTHILL: usize = 100;
const HIGHER: f64 = 0.005;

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
    fn doubtful_slots(&self, objective: &Objective<'_>) -> Vec<usize> {
        let penalty = objective.penalty();
        let mut slots = objective.scaling().slots();
        let is_in_use = |slot: usize| {
            objective.coordinates().places(&[slot]).iter().any(|&place| self.ascent.point.theta[place] != 0.0)
        };
        let has_matrix = self.ascent.has_matrix();
        let may_not_peak = !objective.is_concave() || penalty.custom.is_some();
        slots.retain(|&slot| penalty.spares(slot) || (may_not_peak && has_matrix && is_in_use(slot)));
        slots
    }

    fn is_proven(&self, objective: &Objective<'_>, slots: &[usize]) -> bool {
        objective.is_concave()
            && (objective.is_quadratic() || slots.is_empty() || self.proven_slots >= Some(slots.len()))
    }

    fn examine(&mut self, objective: &Objective<'_>) -> Result<Shape> {
        let slots = self.doubtful_slots(objective);
        let has_levels = has_doubtful_levels(objective);
        let scope = if has_levels { Scope::WithLevels } else { Scope::Dense(&slots, Selection::All) };
        let shape = peak::examine(objective, &self.ascent.point, scope, self.ascent.unit(objective))?;
        if matches!(shape, Shape::Peak) && objective.penalty().is_elastic_net() {
            self.proven_slots = Some(slots.len());
        }
        Ok(shape)
    }

    /// Climbs to the tolerance only, examines the point, and goes on to the aim if it is a peak. Further out, a score
    /// that runs off would have faded into its rounding errors.
    fn climb_and_examine(
        &mut self,
        objective: &Objective<'_>,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let mut aim = goal.tolerance;
        loop {
            let stop = match aim {
                ENDLESS => self.climb_on(objective, goal, monitor)?,
                _ => self.ascent.climb(objective, Goal { aim, ..goal }, monitor)?,
            };
            if stop.ending == Ending::Cancelled {
                return Ok(stop.into());
            }
            let is_converged = stop.ending == Ending::Converged;
            let shape = self.examine(objective)?;
            let (is_peak, unit) = (is_converged && matches!(shape, Shape::Peak), self.ascent.unit(objective));
            if stop.ending != Ending::PassLimit
                && let Some(place) = run_off::constant_on_plateau(objective, &self.ascent.point, unit, is_peak)?
            {
                return self.hold_on_plateau(objective, place, goal, monitor);
            }
            match shape {
                Shape::Peak if is_converged && goal.aim < aim => {
                    return self.ascent.climb(objective, goal, monitor).map(Outcome::from);
                }
                Shape::Peak => return Ok(stop.into()),
                Shape::Saddle(_) if stop.ending == Ending::PassLimit => return Ok(stop.into()),
                Shape::Saddle(direction) if self.ascent.escape(objective, &direction)? => {}
                Shape::Saddle(_) => return Ok(stalled(stop)),
                Shape::Fading(_) if is_converged && aim > ENDLESS => aim = ENDLESS,
                Shape::Fading(fading) => {
                    let ways_out = fading.ways_out.clone();
                    let outcome = self.interpret(objective, goal, stop.clone(), fading)?;
                    let foothills = match outcome.ending {
                        Ending::Separation { .. } => {
                            run_off::foothills(objective, &self.ascent.point, &ways_out, unit)?
                        }
                        _ => Vec::new(),
                    };
                    if foothills.is_empty() {
                        return Ok(outcome);
                    }
                    if !self.climb_from(objective, foothills, goal)? {
                        return Ok(stalled(stop));
                    }
                    aim = goal.tolerance;
                }
            }
        }
    }

    /// Moves to the highest end of the climbs from these starts. Returns whether any is higher than the present point.
    fn climb_from(&mut self, objective: &Objective<'_>, starts: Vec<Vec<f64>>, goal: Goal) -> Result<bool> {
        let (mut best, least_gain) = (None, HIGHER * self.ascent.unit(objective));
        for start in starts {
            let max_passes = goal.max_passes.min(objective.passes() + PASSES_FROM_FOOTHILL);
            let mut ascent = Ascent::new(objective, start, 0)?;
            ascent.climb(objective, Goal { aim: goal.tolerance, max_passes, ..goal }, &mut Monitor::default())?;
            if run_off::rise(objective, &ascent.point, best.as_ref().unwrap_or(&self.ascent.point)) > least_gain {
                best = Some(ascent.point);
            }
        }
        best.map_or(Ok(false), |best| self.ascent.move_to(objective, best.theta).map(|()| true))
    }

    /// Holds a constant that has run off where it is, and finishes the fit of the other coefficients.
    fn hold_on_plateau(
        &mut self,
        objective: &Objective<'_>,
        place: usize,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome> {
        let (center, mut curvatures) = (self.ascent.point.theta.clone(), vec![0.0; objective.dimension()]);
        curvatures[place] = objective.survey().weight;
        let held = objective.plus(Quadratic { center: center.clone(), curvatures });
        self.ascent.move_to(&held, center)?;
        let outcome = self.climb_and_examine(&held, goal, monitor)?;
        self.ascent.move_to(objective, outcome.theta.clone())?;
        Ok(run_off::with_runaway(objective, outcome, place))
    }

    /// Climbs on while the curvature fades. A decrement that grows again is no sign of rounding here, but of rows that
    /// were hidden.
    fn climb_on(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Stop> {
        let max_passes = goal.max_passes.min(objective.passes() + PASSES_WHILE_FADING);
        let endless = Goal { tolerance: ENDLESS, aim: ENDLESS, max_passes, ..goal };
        let mut stop = self.ascent.climb(objective, endless, monitor)?;
        if stop.ending != Ending::Cancelled && stop.optimality.is_within(goal.tolerance) {
            stop.ending = Ending::Converged;
        }
        Ok(stop)
    }

    /// What it means that the curvature fades, where nothing is left to gain.
    fn interpret(&self, objective: &Objective<'_>, goal: Goal, stop: Stop, fading: Fading) -> Result<Outcome> {
        let (point, is_converged) = (&self.ascent.point, stop.ending == Ending::Converged);
        if can_run_off(objective, &point.theta)? {
            if !is_converged && fading.gain > LEVEL * objective.survey().mean_weight() {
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
            true if objective.is_concave() && is_stationary(objective, point, goal.tolerance) => {
                Ok(Outcome { flat: fading.flat, ..stop.into() })
            }
            true => Ok(stalled(stop)),
            false => Ok(stop.into()),
        }
    }
}

/// Whether large factors are eliminated, and no penalty makes sure that their levels have a peak.
fn has_doubtful_levels(objective: &Objective<'_>) -> bool {
    let penalty = objective.penalty();
    let mut levels = objective.large_factors().into_iter().flat_map(|factor| factor.columns.clone());
    penalty.is_ridge() && levels.any(|slot| penalty.spares(slot) || !objective.is_concave())
}

/// Whether the doubtful slots have too many coefficients for a matrix.
fn is_wide(objective: &Objective<'_>, slots: &[usize]) -> bool {
    objective.coordinates().places(slots).len() > objective.limits().max_matrix && !has_doubtful_levels(objective)
}

/// The terms to name for these flat directions, and what sends them off.
///
/// Where an intercept can run off alone, every slope beside it is flat too, and is not to blame.
pub(crate) fn blame(objective: &Objective<'_>, theta: &[f64], flat: &Flat) -> Result<(Vec<String>, Cause)> {
    let (intercept, involved) = (objective.scaling().columns(), flat.terms(objective.coordinates()));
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
        false if is_constant[0] || !objective.properties().is_joint => Cause::Response,
        false => Cause::Constants,
    };
    Ok((named.map(|&(slot, predictor)| objective.coordinates().name(slot, predictor)).collect(), cause))
}

fn stalled(stop: Stop) -> Outcome {
    Stop { ending: Ending::Stalled, optimality: Optimality::Unknown, ..stop }.into()
}

/// Whether some row's log-likelihood keeps rising as its predictor runs off. With several predictors, or rows that
/// depend on each other, that cannot be told from one row and is taken to be so.
pub(crate) fn can_run_off(objective: &Objective<'_>, theta: &[f64]) -> Result<bool> {
    if objective.predictors() > 1 || !objective.has_only_plain_rows() {
        return Ok(true);
    }
    Ok(objective.ask(Runaways, theta, Selection::All)?.0)
}

/// Whether each coefficient's score is negligible beside its own sampling error.
fn is_stationary(objective: &Objective<'_>, point: &Point, tolerance: f64) -> bool {
    let variance = objective.survey().mean_weight() * point.summary.score_squares;
    let violations = objective.penalty().violation(&point.theta, &point.summary.gradient);
    violations.iter().all(|violation| violation.powi(2) <= tolerance.powi(2) * variance)
}

impl Optimizer for SmoothOptimizer {
    fn maximize(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        let slots = self.doubtful_slots(objective);
        if is_wide(objective, &slots) {
            wide::maximize(&mut self.ascent, objective, goal, monitor)
        } else if self.is_proven(objective, &slots) {
            self.ascent.climb(objective, goal, monitor).map(Outcome::from)
        } else {
            self.climb_and_examine(objective, goal, monitor)
        }
    }

    fn measure(&mut self, objective: &Objective<'_>, theta: &[f64], tolerance: f64) -> Result<Optimality> {
        if self.ascent.point.theta != theta {
            self.ascent.move_to(objective, theta.to_vec())?;
        }
        self.ascent.measure(objective, tolerance)
    }

    fn confirm(&mut self, objective: &Objective<'_>, goal: Goal, stop: Stop) -> Result<Outcome> {
        let slots = self.doubtful_slots(objective);
        if is_wide(objective, &slots) {
            let separation = wide::separation(objective, &stop.theta)?;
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
        match self.examine(objective)? {
            Shape::Peak => Ok(stop.into()),
            Shape::Saddle(_) => Ok(stalled(stop)),
            // Only climbing on can tell, but the estimate stays the other method's.
            Shape::Fading(_) => {
                let outcome = self.climb_and_examine(objective, goal, &mut Monitor::default())?;
                let optimality =
                    if outcome.ending == Ending::Converged { stop.optimality } else { Optimality::Unknown };
                Ok(Outcome { theta: stop.theta, optimality, ..outcome })
            }
        }
    }

    fn ascent(&self) -> &Ascent {
        &self.ascent
    }
}
