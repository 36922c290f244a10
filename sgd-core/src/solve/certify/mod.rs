//! Reaching an optimum, and proving that it is one.
//!
//! An [`Ascent`] climbs until the Newton decrement is small. That proves a maximum only where the log-likelihood is
//! smooth and bends down, its curvature is steady over the step, and the step is allowed. So each [`Surface`] has an
//! [`Optimizer`] that checks what may fail on it, and "converged" means all of this:
//!
//! | surface | file | the certificate |
//! | --- | --- | --- |
//! | smooth, with or without large factors | `smooth` | a small decrement, and a curvature that holds up beyond the step (`peak`) |
//! | the same, too wide for a matrix | `wide` | small violations, and no column that can run off |
//! | with a corner | `corner` | a small duality gap |
//! | the same, on a long table | `near_corner` | that gap on the rows near the fit, and no other row that has changed sides |
//! | with an edge to its domain | `boundary` | the smooth one, or else multipliers with a small duality gap |
//!
//! A nuisance parameter must also have stopped moving, which the ascent sees to. Where the curvature does not hold
//! up, `peak` names the directions: the fit then ends in separation, and the other terms keep their errors. Where
//! the surface is not concave, `run_off` must first have seen the log-likelihood stay up along them.
//!
//! | word | meaning |
//! | --- | --- |
//! | tolerance, aim | of a [`Goal`]: the distance that counts as converged; a smaller one to go on to while that is cheap |
//! | `is_within` | a decrement is at most the tolerance, a violation a tenth of it, a gap a thousandth of its square |
//! | wall | a line search that ran into the edge of the model's domain |
//! | unit | the log-likelihood that one squared standard error costs: the dispersion, or a stage's own scale |
//! | violation | the penalised gradient, which is 0 where a coefficient meets its optimality condition |
//! | spares | a penalty spares a slot if it does not act on it, and so cannot keep it finite |
//! | smoothness | the model's bound on the slope of its curvature's logarithm |
//! | run off | a row's log-likelihood rises for ever as its predictor does; `Runaways` and `Resistance` look for such rows |
//! | gap | the part of the duality gap that a rounded corner or a barrier leaves, summed over the rows |
//! | reach | the distance from the edge within which a barrier acts |
//! | dependent | a variable that [`Pivoted`](crate::numerics::Pivoted) passed over, with its direction of no curvature |
//! | large factor | one whose levels are eliminated from the Newton step, in place of a matrix of over 1,024 columns |

mod boundary;
mod corner;
mod near_corner;
mod peak;
mod run_off;
mod smooth;
mod wide;

pub(crate) use smooth::{blame, can_run_off};

use super::ascent::{Ascent, Point, Stop};
use super::observer::Monitor;
use super::settings::Goal;
use crate::Result;
use crate::model::Smoothing;
use crate::objective::{Flat, Objective, Surface};
use crate::{Ending, Optimality};

/// Where a solver ended, and how.
#[derive(Clone)]
pub(crate) struct Outcome {
    pub(crate) theta: Vec<f64>,
    pub(crate) ending: Ending,
    pub(crate) optimality: Optimality,
    /// The directions in which the data does not pin the coefficients down.
    pub(crate) flat: Flat,
    /// Under separation, what sends the coefficients off.
    pub(crate) cause: Cause,
    /// If the optimum is on the edge of the model's domain, the barrier that holds it there.
    pub(crate) barrier: Option<Smoothing>,
}

impl Outcome {
    /// The rising places of the coefficients that run off, or are on a bound.
    pub(crate) fn held(&self, objective: &Objective<'_>) -> Vec<usize> {
        let mut held = self.flat.pinned.clone();
        held.extend((0..self.theta.len()).filter(|&place| objective.coordinates().is_on_bound(&self.theta, place)));
        held.sort_unstable();
        held
    }
}

/// Why no optimum exists.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    /// Some columns separate the responses.
    Columns,
    /// The responses would have none without any column.
    Response,
    /// An estimated parameter, or the intercept of a further predictor, is best at the end of its range.
    Constants,
}

impl From<Stop> for Outcome {
    fn from(Stop { theta, ending, optimality }: Stop) -> Self {
        Self { theta, ending, optimality, flat: Flat::default(), cause: Cause::Columns, barrier: None }
    }
}

/// Starts the optimizer of the objective's surface at `theta`. It may later be given the same objective with its penalty at
/// another strength.
pub(crate) fn optimizer(objective: &Objective<'_>, theta: Vec<f64>, seed: u64) -> Result<Box<dyn Optimizer>> {
    let ascent = Ascent::new(objective, theta, seed)?;
    Ok(match objective.surface() {
        Surface::Smooth => Box::new(smooth::SmoothOptimizer::new(ascent)),
        Surface::Cornered => Box::new(corner::CornerOptimizer::new(ascent)),
        Surface::Bounded(domain) => Box::new(boundary::BoundedOptimizer::new(ascent, domain)),
    })
}

/// Finds and certifies optima on one surface. It keeps its state, so each call starts warm from the one before.
pub(crate) trait Optimizer: Send {
    /// Climbs to the optimum.
    fn maximize(&mut self, objective: &Objective<'_>, goal: Goal, monitor: &mut Monitor<'_>) -> Result<Outcome>;

    /// Measures how far another method's coefficients are from the optimum.
    fn measure(&mut self, objective: &Objective<'_>, theta: &[f64], tolerance: f64) -> Result<Optimality>;

    /// The outcome of the coefficients last measured, which were within the tolerance: they may only look like an
    /// optimum.
    fn confirm(&mut self, objective: &Objective<'_>, goal: Goal, stop: Stop) -> Result<Outcome>;

    fn ascent(&self) -> &Ascent;

    /// The last full pass.
    fn point(&self) -> &Point {
        &self.ascent().point
    }
}
