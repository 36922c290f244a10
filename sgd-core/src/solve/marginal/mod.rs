//! Choosing the weights of quadratic penalties, by Laplace's approximation to the marginal likelihood (Wood 2011; Wood, Pya and
//! Säfken 2016).
//!
//! Each *round* takes the information at a point, maximises the criterion that it implies without any pass, and moves to the
//! coefficients that it predicts. The weights have converged when that criterion, with the exact gradient, has next to nothing
//! left to gain at a certified optimum of the coefficients. A gain of `d^2 / 2` is a distance of `d` standard errors.
//!
//! | file | job |
//! | --- | --- |
//! | `working` | the criterion that one point's information implies |
//! | `penalties` | the penalties' matrices, and the directions that they act on |
//! | `determinant`, `scale` | its log-determinants, and its dispersion |
//! | `slopes` | the one part of its gradient that needs a pass of its own |
//! | `newton`, `damping` | its maximum, and how far to go towards that |

mod damping;
pub(super) mod determinant;
mod newton;
pub(super) mod penalties;
mod scale;
pub(super) mod slopes;
mod working;

use damping::Damping;
use newton::Expansion;
use working::Working;

use super::certify::{self, Optimizer, Outcome};
use super::observer::Monitor;
use super::settings::{Goal, Settings};
use super::{Ending, Optimality, Solution, auto, start};
use crate::Result;
use crate::objective::{Criterion, Objective, Relation, Roughness, Smooth, Surface};
use crate::pass::Selection;

const MAX_ROUNDS: usize = 100;

/// On a long table with a concave log-likelihood, so many rounds may each take a single Newton step.
const QUICK_ROUNDS: usize = 6;

/// The least share of the tolerance to aim for. The limits on the weights leave about this much.
const FINEST_AIM: f64 = 0.03;

/// The search starts on a sample of so many rows for each coefficient, and at least so many in all, if that is at most one row in
/// so many.
const PILOT_ROWS_PER_COEFFICIENT: usize = 200;
const LEAST_PILOT_ROWS: usize = 10_000;
const PILOT_ONE_IN: usize = 8;

/// The sample's fit may be this many of its standard errors from its optimum.
const PILOT_TOLERANCE: f64 = 0.3;

/// A fall of this share of the log-likelihood's terms may be rounding.
const ROUNDING: f64 = 1e-10;

/// A fit's smooth terms, and what chooses their weights.
#[derive(Clone, Default)]
pub(crate) struct Smoothness {
    pub(crate) smooths: Vec<Smooth>,
    /// `None` if none was asked for.
    pub(crate) criterion: Option<Criterion>,
}

impl Smoothness {
    /// An objective with the terms' penalties, and without the columns that `sieve` finds to be aliased in spite of those.
    pub(crate) fn added_to<'a>(
        &self,
        objective: &Objective<'a>,
        sieve: impl FnOnce(&Objective<'a>) -> Result<(Objective<'a>, Vec<Relation>)>,
    ) -> Result<(Objective<'a>, Vec<Relation>)> {
        let (objective, relations) = sieve(&objective.with_smooths(&self.smooths)?)?;
        Ok((objective.with_smooths(&self.smooths)?, relations))
    }

    /// The default method from `theta`, with the choice of the weights if there are any. The objective comes back with those.
    pub(crate) fn solve<'a>(
        &self,
        objective: &Objective<'a>,
        theta: Vec<f64>,
        settings: &Settings,
        monitor: &mut Monitor<'_>,
    ) -> Result<(Objective<'a>, Solution)> {
        match objective.roughness() {
            Some(_) => solve(objective, theta, self.criterion.unwrap_or_default(), settings, monitor),
            None => Ok((objective.clone(), auto::solve(objective, theta, settings, monitor)?)),
        }
    }
}

/// The objective at the weights that maximise the criterion, and its optimum. `theta` is a start for the objective as it is given.
fn solve<'a>(
    objective: &Objective<'a>,
    theta: Vec<f64>,
    criterion: Criterion,
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<(Objective<'a>, Solution)> {
    let before = objective.passes();
    let (objective, theta, is_guess) = match pilot(objective, &theta, criterion, settings)? {
        Some((roughness, nearer)) => (objective.with_roughness(roughness), nearer, false),
        None => (objective.clone(), start::levels::start(objective, theta, settings.sample())?, true),
    };
    let mut search = Search {
        optimizer: certify::optimizer(&objective, theta, settings.seed)?,
        outcome: None,
        goal: settings.goal(&objective),
        slopes: vec![0.0; objective.dimension()],
        objective,
        criterion,
        settings,
        is_guess,
        damping: Damping::default(),
    };
    let outcome = search.run(monitor)?;
    let (route, point) = (search.optimizer.ascent().route, Some(search.optimizer.point().clone()));
    let passes = search.objective.passes() - before;
    Ok((search.objective, Solution { outcome, route, passes, point }))
}

/// The penalties and the coefficients of a sample, if that saves passes. A weight is a prior's precision, and so holds for any
/// number of rows.
fn pilot(
    objective: &Objective<'_>,
    theta: &[f64],
    criterion: Criterion,
    settings: &Settings,
) -> Result<Option<(Option<Roughness>, Vec<f64>)>> {
    let count = LEAST_PILOT_ROWS.max(PILOT_ROWS_PER_COEFFICIENT * objective.coefficients_in_use());
    let can_sample = objective.has_only_plain_rows() && !objective.tactics().shares_rounds && settings.start.is_none();
    if !can_sample || objective.is_quadratic() || PILOT_ONE_IN * count > objective.survey().rows {
        return Ok(None);
    }
    let task = objective.task().subset(Selection::Sample { count, seed: settings.seed });
    let rough = Settings { tolerance: PILOT_TOLERANCE, is_rough: true, ..settings.exact() };
    let (sample, solution) =
        solve(&objective.with_other_rows(&*task)?, theta.to_vec(), criterion, &rough, &mut Monitor::default())?;
    Ok((solution.outcome.ending == Ending::Converged).then(|| (sample.roughness().cloned(), solution.outcome.theta)))
}

struct Search<'a, 's> {
    objective: Objective<'a>,
    criterion: Criterion,
    settings: &'s Settings,
    goal: Goal,
    optimizer: Box<dyn Optimizer>,
    /// `None` until the optimizer has climbed at the present weights.
    outcome: Option<Outcome>,
    /// Whether the weights are yet to be chosen for the first time.
    is_guess: bool,
    /// The slopes of the log-determinant, as they were last summed.
    slopes: Vec<f64>,
    damping: Damping,
}

/// What a round found.
enum Found {
    /// The weights are this many standard errors from the maximum, and the dispersion is this.
    Maximum {
        distance: f64,
        dispersion: f64,
    },
    /// The weights seem right, and the coefficients are not yet certified.
    Uncertified,
    Better {
        roughness: Roughness,
        theta: Vec<f64>,
    },
    /// The criterion is not defined at this point.
    Nothing,
}

fn distance([here, best]: &[Expansion; 2]) -> f64 {
    (2.0 * (best.value - here.value).abs()).sqrt()
}

impl Search<'_, '_> {
    fn run(&mut self, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        for round in 0..MAX_ROUNDS {
            if round >= QUICK_ROUNDS || !self.can_hurry() {
                self.certify(monitor)?;
            }
            if let Some(outcome) =
                self.outcome.take_if(|own| !matches!(own.ending, Ending::Converged | Ending::Separation { .. }))
            {
                return Ok(outcome);
            }
            // Late rounds settle for the tolerance, in case rounding keeps them from the aim.
            let aim = if 4 * round < MAX_ROUNDS {
                self.goal.aim.max(FINEST_AIM * self.goal.tolerance)
            } else {
                self.goal.tolerance
            };
            match self.round(aim)? {
                Found::Maximum { distance, dispersion } => return self.finish(distance, dispersion, monitor),
                Found::Better { roughness, theta } => self.move_to(roughness, theta)?,
                Found::Nothing if self.outcome.is_some() => break,
                Found::Uncertified | Found::Nothing => drop(self.certify(monitor)?),
            }
        }
        let outcome = self.certify(monitor)?;
        let ending = if outcome.ending == Ending::Converged { Ending::Stalled } else { outcome.ending.clone() };
        Ok(Outcome { ending, optimality: Optimality::Unknown, ..outcome })
    }

    /// Whether a round may go on from one Newton step.
    fn can_hurry(&self) -> bool {
        let objective = &self.objective;
        let is_tame =
            objective.is_concave() && objective.surface() == Surface::Smooth && !objective.properties().refreshes;
        let is_dear = !objective.is_small() || objective.tactics().shares_rounds;
        let is_near = !self.is_guess || objective.is_quadratic() || objective.tactics().shares_rounds;
        is_tame
            && is_dear
            && is_near
            && !objective.coordinates().has_bounds()
            && self.optimizer.point().summary.is_finite()
    }

    /// Climbs to the optimum at the present weights, unless that has been done.
    fn certify(&mut self, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        if let Some(outcome) = &self.outcome {
            return Ok(outcome.clone());
        }
        // A limit that the user gave is on all rounds together.
        let goal = if self.settings.max_passes.is_some() { self.goal } else { self.settings.goal(&self.objective) };
        let mut outcome = self.optimizer.maximize(&self.objective, goal, monitor)?;
        // A climb that starts far out takes too few steps to tell the terms that run off from those that have not quite settled.
        // One more from its end does. That end has had no pass, and where the curvature has faded it may overflow.
        if matches!(outcome.ending, Ending::Separation { .. }) {
            let onwards = certify::optimizer(&self.objective, outcome.theta.clone(), self.settings.seed)?;
            if onwards.point().summary.is_finite() {
                self.optimizer = onwards;
                outcome = self.optimizer.maximize(&self.objective, goal, monitor)?;
            } else {
                outcome.theta.clone_from(&self.optimizer.point().theta);
            }
        }
        Ok(self.outcome.insert(outcome).clone())
    }

    fn round(&mut self, aim: f64) -> Result<Found> {
        let (objective, outcome) = (&self.objective, self.outcome.as_ref());
        let held = outcome.map_or_else(Vec::new, |own| own.held(objective));
        let barrier = outcome.and_then(|own| own.barrier);
        let mut working = Working::new(objective, self.optimizer.point(), self.criterion, &held, barrier)?;
        let (is_guess, is_cheap) = (self.is_guess, objective.is_small() && !objective.tactics().shares_rounds);
        let mut ends = None;
        if !is_cheap || is_guess {
            working.set_slopes(&self.slopes);
            ends = working.maximize(is_guess);
        }
        let is_exact = !is_guess && ends.as_ref().is_none_or(|ends| distance(ends) <= aim);
        if is_exact && outcome.is_none() {
            return Ok(Found::Uncertified);
        } else if is_exact {
            self.slopes = working.exact_slopes(objective, &held)?;
            working.set_slopes(&self.slopes);
            ends = working.maximize(false);
        }
        let Some(ends) = ends else { return Ok(Found::Nothing) };
        let left = self.damping.learn(&ends[0], distance(&ends), is_exact);
        if is_exact && left <= aim {
            let dispersion = working.predict(&working.roughness.weights).map_or(1.0, |(_, dispersion)| dispersion);
            return Ok(Found::Maximum { distance: left, dispersion });
        }
        let weights = self.damping.follow(&ends, distance(&ends), is_exact);
        Ok(working.predict(&weights).map_or(Found::Nothing, |(theta, _)| Found::Better {
            roughness: working.roughness.with_weights(weights),
            theta,
        }))
    }

    /// Goes to other weights, and to the coefficients that were predicted for them unless the old ones are better.
    fn move_to(&mut self, roughness: Roughness, theta: Vec<f64>) -> Result<()> {
        let (old, seed) = (self.optimizer.point().clone(), self.settings.seed);
        let penalty_before = self.objective.roughness().map_or(0.0, |before| before.value(&old.theta));
        let to_beat = old.summary.log_likelihood + penalty_before
            - roughness.value(&old.theta)
            - ROUNDING * old.summary.magnitude;
        self.objective = self.objective.with_roughness(Some(roughness));
        self.optimizer = certify::optimizer(&self.objective, theta, seed)?;
        (self.outcome, self.is_guess) = (None, false);
        let summary = &self.optimizer.point().summary;
        if !summary.is_finite() || summary.log_likelihood < to_beat {
            self.optimizer = certify::optimizer(&self.objective, old.theta, seed)?;
            self.certify(&mut Monitor::default())?;
        }
        Ok(())
    }

    fn finish(&mut self, distance: f64, dispersion: f64, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        let mut outcome = self.certify(monitor)?;
        self.objective =
            self.objective.with_roughness(self.objective.roughness().map(|own| own.with_dispersion(dispersion)));
        if let Optimality::Decrement(own) = outcome.optimality {
            outcome.optimality = Optimality::Decrement(own.max(distance));
        }
        // The information at the last pass then serves for the standard errors too.
        if !self.objective.is_small() && outcome.barrier.is_none() {
            outcome.theta.clone_from(&self.optimizer.point().theta);
        }
        Ok(outcome)
    }
}
