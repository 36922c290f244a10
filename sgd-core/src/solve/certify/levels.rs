//! Whether a point with a small decrement is near a true maximum, when large factors are eliminated.
//!
//! The argument is that of [`peak`](super::peak), made on the rows in place of a matrix: the curvature holds up if the Newton
//! step hardly moves any predictor. Where it does move some, the step itself is the direction that runs off.

use super::peak::{Fading, Flat, STEADY_CHANGE, Shape};
use crate::error::Result;
use crate::numerics::dot;
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Selection;
use crate::pass::sums::Extent;
use crate::solve::ascent::Point;

/// For a model that does not bound its curvature's rate of change. Under separation a step moves some predictor by about
/// the inverse of that rate, which is below 40 in every usual link before its tail is lost in rounding.
const ASSUMED_RATE: f64 = 100.0;

pub(super) fn examine(objective: &mut Objective<'_>, point: &Point, penalty: &Shrinkage) -> Result<Shape> {
    let elimination = objective.eliminate(&point.theta, objective.profile.observed, &penalty.ridges(0.0), false)?;
    let gradient = penalty.violation(&point.theta, &point.summary.gradient);
    let (step, _) = elimination.solve(&gradient);
    let moves = objective.ask(Extent::OfProducts, &step, Selection::All)?;
    let change =
        objective.properties.smoothness.unwrap_or(ASSUMED_RATE) * (moves.greatest.max(0.0) - moves.least.min(0.0));
    let vanishing = if change <= STEADY_CHANGE { Flat::default() } else { Flat::along(step.clone()) };

    // The levels without any curvature make one direction, since each of its own would take as much memory as all.
    let mut flat = Flat::default();
    let mut unbent = vec![0.0; step.len()];
    elimination
        .partition
        .levels
        .iter()
        .zip(elimination.levels.diagonal())
        .for_each(|(&slot, &entry)| unbent[slot] = f64::from(entry <= 0.0));
    if unbent.contains(&1.0) {
        flat = Flat::along(unbent);
    }
    for found in elimination.factor.dependent.iter().filter(|_| objective.has_full_rank) {
        flat = flat.join(Flat::along(elimination.direction(&found.combination, step.len())));
    }
    if flat.is_empty() && vanishing.is_empty() {
        return Ok(Shape::Peak);
    }
    Ok(Shape::Fading(Fading { gain: dot(&gradient, &step), flat, vanishing }))
}
