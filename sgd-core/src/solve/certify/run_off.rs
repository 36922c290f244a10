//! Whether a direction without curvature leads anywhere, on a surface that is not concave.
//!
//! On a concave surface a curvature that fades means that no maximum exists. On any other it may be a point of inflection,
//! such as a skew normal has at no skew. So the log-likelihood itself is looked at, on both sides.

use super::{Cause, Outcome};
use crate::numerics::axpy;
use crate::objective::{Flat, Objective};
use crate::pass::Selection;
use crate::pass::sums::Diagonal;
use crate::solve::ascent::Point;
use crate::{Ending, Optimality, Result};

/// The distances to look at, in units of a predictor.
const DISTANCES: [f64; 6] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0];

/// A side falls if it loses this much log-likelihood, which is two standard errors' worth.
const FALL: f64 = 2.0;

/// More directions than this are levels of a factor, and each would cost a dozen passes.
const MAX_DIRECTIONS: usize = 2;

/// A constant can have run off if it is this far from 0, and its plateau is level to this much log-likelihood over a unit.
const FAR: f64 = 5.0;
const LEVEL: f64 = 0.01;

/// Beyond this, a constant on a logarithmic scale may show a peak that is only rounding.
const VERY_FAR: f64 = 10.0;

/// The penalised log-likelihood of one point over another's, or minus infinity if the first is outside the support.
pub(super) fn rise(objective: &Objective<'_>, to: &Point, from: &Point) -> f64 {
    let rise = to.summary.log_likelihood - from.summary.log_likelihood;
    if to.summary.is_finite() && !rise.is_nan() {
        rise - objective.penalty().change(&from.theta, &to.theta)
    } else {
        f64::NEG_INFINITY
    }
}

/// Places to climb from, beside the flat directions that fall on both sides. There are none if each stays level on a side.
///
/// `unit` is a squared standard error.
pub(super) fn foothills(objective: &Objective<'_>, point: &Point, flat: &Flat, unit: f64) -> Result<Vec<Vec<f64>>> {
    let mut starts = Vec::new();
    if objective.is_concave() || !objective.survey().has_log_likelihood || flat.directions().len() > MAX_DIRECTIONS {
        return Ok(starts);
    }
    for direction in flat.directions() {
        let reach = reach(objective, point, direction)?;
        let side = |sign: f64| foot(objective, point, direction, sign / reach, unit);
        if let Some(forward) = side(1.0)?
            && let Some(backward) = side(-1.0)?
        {
            starts.extend([forward, backward]);
        }
    }
    Ok(starts)
}

/// How far a direction moves the predictors. The first may be in the response's units, which its curvature tells.
fn reach(objective: &Objective<'_>, point: &Point, direction: &[f64]) -> Result<f64> {
    let curvature = objective.ask(Diagonal, &point.theta, Selection::All)?.totals[0] / objective.survey().weight;
    let shrinkage = if curvature > 0.0 { curvature.sqrt().min(1.0) } else { 1.0 };
    let mut direction = direction.to_vec();
    direction[..objective.scaling().width()].iter_mut().for_each(|along| *along *= shrinkage);
    Ok(objective.moves(&direction, Selection::All)?.reach())
}

/// Where the log-likelihood has fallen along a multiple of a direction, or the last place before the support ends. `None` if
/// it stays level.
fn foot(
    objective: &Objective<'_>,
    from: &Point,
    direction: &[f64],
    factor: f64,
    unit: f64,
) -> Result<Option<Vec<f64>>> {
    let mut inside = from.theta.clone();
    for distance in DISTANCES {
        let mut theta = from.theta.clone();
        axpy(distance * factor, direction, &mut theta);
        let to = Point::at(objective, theta)?;
        match rise(objective, &to, from) {
            f64::NEG_INFINITY => return Ok(Some(inside)),
            rise if rise < -FALL * unit => return Ok(Some(to.theta)),
            _ => inside = to.theta,
        }
    }
    Ok(None)
}

/// The place of an estimated parameter, or of a predictor that is only a constant, which has reached a plateau.
///
/// Far out, a formula such as that of Student's t has lost its digits, and shows peaks of noise. If the point `is_peak`, it may
/// also be a true one of a constant in large units. That one is quadratic: where its curvature puts 0 within a standard error,
/// the log-likelihood does not fall on the way there.
pub(super) fn constant_on_plateau(
    objective: &Objective<'_>,
    point: &Point,
    unit: f64,
    is_peak: bool,
) -> Result<Option<usize>> {
    if !objective.properties().is_joint {
        return Ok(None);
    }
    let scaling = objective.scaling();
    let is_alone = |&lane: &usize| lane > 0 && (0..scaling.columns()).all(|slot| !scaling.is_free(lane, slot));
    for place in objective.free_constants().into_iter().filter(is_alone).map(|lane| objective.place_of_constant(lane)) {
        let distance = point.theta[place].abs();
        let is_held = objective.restrains(place) || objective.coordinates().is_on_bound(&point.theta, place);
        if is_held || distance < if is_peak { VERY_FAR } else { FAR } {
            continue;
        }
        let fall = |outwards: f64| {
            let mut theta = point.theta.clone();
            theta[place] += outwards * theta[place].signum();
            Point::at(objective, theta).map(|to| -rise(objective, &to, point) / unit)
        };
        let Some(outer) = Some(fall(1.0)?).filter(|fall| fall.abs() < LEVEL) else { continue };
        let inner = fall(-1.0)?;
        if inner.abs() < LEVEL && (!is_peak || ((outer + inner) * distance.powi(2) < 1.0 && fall(-distance)? > FALL)) {
            return Ok(Some(place));
        }
    }
    Ok(None)
}

/// The outcome of the other coefficients, with the constant at this place named as one that runs off.
pub(super) fn with_runaway(objective: &Objective<'_>, outcome: Outcome, place: usize) -> Outcome {
    let (mut terms, cause) = match outcome.ending {
        Ending::Converged => (Vec::new(), Cause::Constants),
        Ending::Separation { terms } => (terms, outcome.cause),
        _ => return outcome,
    };
    terms.push(objective.coordinates().name(objective.scaling().columns(), place / objective.scaling().width()));
    let mut direction = vec![0.0; objective.dimension()];
    direction[place] = outcome.theta[place].signum();
    let (ending, flat) = (Ending::Separation { terms }, outcome.flat.join(Flat::along(direction)));
    Outcome { ending, optimality: Optimality::Unknown, flat, cause, ..outcome }
}
