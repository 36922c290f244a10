//! Directions in which the data does not pin the coefficients down, and the terms that move along them.

use super::{Coordinates, Objective};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Pivoted, axpy, dot};
use crate::pass::Selection;

/// A term moves with a direction if the cosine between them is above this. The cosine of any other term is of the size of
/// the curvature that the rows running off have left.
const INVOLVED: f64 = 1e-5;

#[derive(Clone, Default)]
pub(crate) struct Flat {
    /// Laid out like the coefficients.
    directions: Vec<Vec<f64>>,
    /// One place for each direction. With these coefficients held, the others are pinned down.
    pub(crate) pinned: Vec<usize>,
}

impl Flat {
    /// The dependent variables of a factor, whose rows and columns are these places.
    pub(crate) fn new(factor: &Pivoted, places: &[usize], dimension: usize) -> Self {
        Self {
            directions: factor.dependent.iter().map(|found| spread(&found.combination, places, dimension)).collect(),
            pinned: factor.dependent.iter().map(|found| places[found.index]).collect(),
        }
    }

    /// One direction, held by the coefficient that moves most.
    pub(crate) fn along(direction: Vec<f64>) -> Self {
        let largest = (0..direction.len()).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs()));
        Self { pinned: largest.into_iter().collect(), directions: vec![direction] }
    }

    /// Adds a direction, which is held by the coefficient at a place.
    pub(super) fn push(&mut self, direction: Vec<f64>, place: usize) {
        self.directions.push(direction);
        self.pinned.push(place);
    }

    pub(crate) fn directions(&self) -> &[Vec<f64>] {
        &self.directions
    }

    /// The same directions in other coordinates with the same places.
    pub(crate) fn mapped(self, map: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        Self { directions: self.directions.iter().map(|direction| map(direction)).collect(), ..self }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.pinned.is_empty()
    }

    pub(crate) fn join(mut self, other: Self) -> Self {
        self.directions.extend(other.directions);
        self.pinned.extend(other.pinned);
        self
    }

    /// For each term, whether it moves along some direction, and so has no estimate to speak of.
    pub(crate) fn involves(&self, coordinates: &Coordinates<'_>) -> Vec<bool> {
        let lengths = coordinates.scaling.term_lengths(coordinates.predictors());
        let mut is_involved = vec![false; lengths.len()];
        for direction in &self.directions {
            let least = INVOLVED * dot(direction, direction).sqrt();
            let moves = coordinates.terms(direction).into_iter().zip(&lengths);
            is_involved.iter_mut().zip(moves).for_each(|(is, (by, length))| *is |= by.abs() > least * length);
        }
        is_involved
    }

    /// The slot and the predictor of each of those terms.
    pub(crate) fn terms(&self, coordinates: &Coordinates<'_>) -> Vec<(usize, usize)> {
        let terms = coordinates.reported().into_iter();
        terms.zip(self.involves(coordinates)).filter_map(|(term, is_involved)| is_involved.then_some(term)).collect()
    }

    /// A random mix of the directions, which moves no predictor by more than 1.
    pub(crate) fn unit_step(&self, objective: &Objective<'_>) -> Result<Vec<f64>> {
        let mut step = vec![0.0; objective.dimension()];
        for (direction, index) in self.directions.iter().zip(0..) {
            axpy((1.0 + uniform(hash(0, index))) / dot(direction, direction).sqrt(), direction, &mut step);
        }
        let reach = objective.moves(&step, Selection::All)?.reach();
        Ok(step.into_iter().map(|along| if reach > 0.0 { along / reach } else { 0.0 }).collect())
    }
}

/// Values for these places, as a coefficient vector.
fn spread(values: &[f64], places: &[usize], dimension: usize) -> Vec<f64> {
    let mut vector = vec![0.0; dimension];
    places.iter().zip(values).for_each(|(&place, &value)| vector[place] = value);
    vector
}
