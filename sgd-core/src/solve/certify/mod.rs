//! Reaching an optimum, and proving that it is one.
//!
//! An [`Ascent`] climbs until the Newton decrement is small. That proves a maximum only where the log-likelihood is
//! smooth and bends down, its curvature is steady over the step, and the step is allowed. So each [`Surface`] has an
//! [`Optimizer`] that checks what may fail on it, and "converged" means all of this:
//!
//! | surface | file | the certificate |
//! | --- | --- | --- |
//! | smooth | `smooth` | a small decrement, and a curvature that holds up beyond the step (`peak`) |
//! | the same, with large factors | `levels` | a small decrement, and a step that moves no predictor far |
//! | the same, too wide for a matrix | `wide` | small violations, and no column that can run off |
//! | with a corner | `corner` | a small duality gap |
//! | the same, on a long table | `near_corner` | that gap on the rows near the fit, and no other row that has changed sides |
//! | with an edge to its domain | `boundary` | the smooth one, or else multipliers with a small duality gap |
//!
//! A nuisance parameter must also have stopped moving, which the ascent sees to. Where the curvature does not hold
//! up, `peak` names the directions: the fit then ends in separation, and the other terms keep their errors.
//!
//! | word | meaning |
//! | --- | --- |
//! | tolerance, aim | of a [`Goal`]: the distance that counts as converged; a smaller one to go on to while that is cheap |
//! | `is_within` | a decrement is at most the tolerance, a violation a tenth of it, a gap a thousandth of its square |
//! | wall | a line search that ran into the edge of the model's domain |
//! | unit | the log-likelihood that one squared standard error costs: the dispersion, or a stage's own scale |
//! | violation | the penalised gradient, which is 0 where a coefficient meets its optimality condition |
//! | spares | a penalty spares a slot if it does not act on it, and so cannot keep it finite |
//! | `allows_subsets` | the rows are independent, so a sample of them is an objective too |
//! | smoothness | the model's bound on the slope of its curvature's logarithm |
//! | run off | a row's log-likelihood rises for ever as its predictor does; `Runaways` and `Resistance` look for such rows |
//! | `Extent::OfProducts` | the least and the greatest move of a predictor under a step |
//! | gap | the part of the duality gap that a rounded corner or a barrier leaves, summed over the rows |
//! | reach | the distance from the edge within which a barrier acts |
//! | dependent | a variable that [`Pivoted`](crate::numerics::Pivoted) passed over, with its direction of no curvature |
//! | large factor | one whose levels are eliminated from the Newton step, in place of a matrix of over 1,024 columns |

mod boundary;
mod corner;
mod levels;
mod near_corner;
mod peak;
mod smooth;
mod wide;

use std::sync::Arc;

pub(crate) use peak::Flat;
pub(crate) use smooth::blame;

use super::ascent::{Ascent, Point, Stop};
use super::observer::Monitor;
use super::settings::Goal;
use crate::error::Result;
use crate::model::Smoothing;
use crate::objective::penalty::Shrinkage;
use crate::objective::{Objective, Profile};
use crate::pass::Selection;
use crate::pass::sums::Survey;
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

/// The surface of a model, decided once from what its responses and a probe of its score show.
pub(crate) fn surface(survey: &Survey, profile: &Profile) -> Arc<dyn Surface> {
    match profile.domain {
        _ if survey.has_corner => Arc::new(corner::Cornered),
        Some(domain) => Arc::new(boundary::Bounded(domain)),
        None => Arc::new(smooth::Smooth),
    }
}

/// Starts the optimizer of the objective's surface at `theta`. `penalty` is the kind that will be used.
pub(crate) fn optimizer(
    objective: &mut Objective<'_>,
    theta: Vec<f64>,
    penalty: &Shrinkage,
    seed: u64,
) -> Result<Box<dyn Optimizer>> {
    let ascent = Ascent::new(objective, theta, penalty, seed)?;
    Ok(objective.surface.optimizer(ascent))
}

/// What solvers need to know of the shape of a log-likelihood. The defaults are those of a smooth one.
pub(crate) trait Surface: Send + Sync {
    fn optimizer(&self, ascent: Ascent) -> Box<dyn Optimizer>;

    /// Whether each row has a curvature of its own, of a size that a few rows can stand for.
    ///
    /// Without that the curvature is a density of residuals: it takes a fit and a bandwidth to know it, and the gradient
    /// says little about the distance from the optimum.
    fn has_row_curvature(&self) -> bool {
        true
    }

    /// How passes get a curvature near `theta` for rates and standard errors, judging by these rows.
    fn statistical_smoothing(
        &self,
        _problem: &Objective<'_>,
        _theta: &[f64],
        _rows: Selection<'_>,
    ) -> Result<Smoothing> {
        Ok(Smoothing::Exact)
    }

    /// The factor on the whole schedule of stochastic rates.
    fn pace(&self) -> f64 {
        1.0
    }
}

/// Finds and certifies optima on one surface. It keeps its state, so each call starts warm from the one before.
pub(crate) trait Optimizer: Send {
    /// Climbs to the optimum.
    fn maximize(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome>;

    /// Measures how far another method's coefficients are from the optimum.
    fn measure(
        &mut self,
        objective: &mut Objective<'_>,
        theta: &[f64],
        penalty: &Shrinkage,
        tolerance: f64,
    ) -> Result<Optimality>;

    /// The outcome of the coefficients last measured, which were within the tolerance: they may only look like an
    /// optimum.
    fn confirm(
        &mut self,
        objective: &mut Objective<'_>,
        penalty: &Shrinkage,
        goal: Goal,
        stop: Stop,
    ) -> Result<Outcome>;

    /// The last full pass.
    fn point(&self) -> &Point;
}
