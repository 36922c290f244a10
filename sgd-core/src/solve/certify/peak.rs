//! Whether a point with a small decrement is near a true maximum.
//!
//! Let `H` be the observed information and `d = H^-1 g` the Newton step. If `H` is positive definite, and keeps a good
//! share of itself in every direction over a few such steps, a maximum lies within them (Kantorovich's argument). Under
//! separation that never holds: each step moves some predictors by about 1 and costs their curvature a factor `e`,
//! however small the decrement and however many or large the other rows. So the test has no scale.
//!
//! On a concave surface a sample's `H` will do, with the gradient of all rows: the numbers `score_i - curvature_i *
//! x_i'd` on the sample, and `score_i` elsewhere, are orthogonal to every column, and if they keep the scores' signs no
//! direction gains for ever (Stiemke's lemma).

use crate::error::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Matrix, Pivoted, axpy, dot};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Selection;
use crate::pass::sums::{Extent, Weighting};
use crate::solve::ascent::Point;

/// Over so many Newton steps the curvature must keep this share. Under separation it keeps `e^-4` in a logistic or
/// normal tail, and `3^-3` in a Cauchy one.
const STEPS: f64 = 4.0;
const KEPT_SHARE: f64 = 0.25;

/// A model with a bound on its curvature's rate of change needs no second matrix, if the step changes the logarithm of
/// no row's curvature by more than this. Under separation the change is at least 1.
pub(super) const STEADY_CHANGE: f64 = 0.3;

/// A term moves with a direction if the cosine between them is above this. Others' is of the size of the curvature
/// that the rows running off have left.
const INVOLVED: f64 = 1e-5;

/// A sample is tried first if it has at most one row in so many, since it may have to be repeated on all.
const SAMPLE_ONE_IN: usize = 4;

pub(super) enum Shape {
    Peak,
    /// The surface bends upwards along this direction.
    Saddle(Vec<f64>),
    Fading(Fading),
}

/// The directions in which the curvature does not hold up.
pub(super) struct Fading {
    /// It is gone already.
    pub(super) flat: Flat,
    /// It goes within a few steps.
    pub(super) vanishing: Flat,
    /// About how much log-likelihood is left to gain.
    pub(super) gain: f64,
}

/// Directions in which the data does not pin the coefficients down.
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
    pub(super) fn along(direction: Vec<f64>) -> Self {
        let largest = (0..direction.len()).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs()));
        Self { pinned: largest.into_iter().collect(), directions: vec![direction] }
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
    pub(crate) fn involves(&self, objective: &Objective<'_>) -> Vec<bool> {
        let lengths = objective.scaling.term_lengths(objective.predictors());
        let mut is_involved = vec![false; lengths.len()];
        for direction in &self.directions {
            let least = INVOLVED * dot(direction, direction).sqrt();
            let moves = objective.terms(direction).into_iter().zip(&lengths);
            is_involved.iter_mut().zip(moves).for_each(|(is, (by, length))| *is |= by.abs() > least * length);
        }
        is_involved
    }

    /// The slot and the predictor of each of those terms.
    pub(super) fn terms(&self, objective: &Objective<'_>) -> Vec<(usize, usize)> {
        let terms = objective.scaling.reported(objective.predictors()).into_iter();
        terms.zip(self.involves(objective)).filter_map(|(term, is_involved)| is_involved.then_some(term)).collect()
    }

    /// A random mix of the directions, which moves no predictor by more than 1.
    pub(crate) fn unit_step(&self, objective: &Objective<'_>) -> Result<Vec<f64>> {
        let mut step = vec![0.0; objective.dimension()];
        for (direction, index) in self.directions.iter().zip(0..) {
            axpy((1.0 + uniform(hash(0, index))) / dot(direction, direction).sqrt(), direction, &mut step);
        }
        let reach = objective.ask(Extent::OfProducts, &step, Selection::All)?.reach();
        Ok(step.into_iter().map(|along| if reach > 0.0 { along / reach } else { 0.0 }).collect())
    }
}

/// Values for these places, as a coefficient vector.
fn spread(values: &[f64], places: &[usize], dimension: usize) -> Vec<f64> {
    let mut vector = vec![0.0; dimension];
    places.iter().zip(values).for_each(|(&place, &value)| vector[place] = value);
    vector
}

/// The shape of the surface at `point`, in the coefficients of these slots. `unit` is a squared standard error.
pub(super) fn examine(
    objective: &mut Objective<'_>,
    point: &Point,
    penalty: &Shrinkage,
    slots: &[usize],
    unit: f64,
) -> Result<Shape> {
    let count = objective.rows_for_rank(2 * slots.len() * objective.predictors());
    if objective.profile.is_concave
        && objective.dependence.allows_subsets()
        && SAMPLE_ONE_IN * count < objective.survey.rows
    {
        let sample = Probe::new(objective, point, penalty, slots, Selection::Sample { count, seed: 0 });
        if matches!(sample.shape(objective, unit)?, Shape::Peak) {
            return Ok(Shape::Peak);
        }
    }
    match Probe::new(objective, point, penalty, slots, Selection::All).shape(objective, unit)? {
        // Under a penalty aliased columns are still there, and are flat without any separation.
        Shape::Fading(fading) if !fading.flat.is_empty() && !objective.has_full_rank => {
            let slots = objective.independent_slots(slots)?;
            Probe::new(objective, point, penalty, &slots, Selection::All).shape(objective, unit)
        }
        shape => Ok(shape),
    }
}

/// The curvature on some rows and coefficients, near a point.
struct Probe<'a> {
    point: &'a Point,
    penalty: &'a Shrinkage,
    slots: &'a [usize],
    rows: Selection<'static>,
    /// The rows of the slots' matrix whose coefficients are free to move, and their places.
    free: Vec<usize>,
    places: Vec<usize>,
}

impl<'a> Probe<'a> {
    fn new(
        objective: &Objective<'_>,
        point: &'a Point,
        penalty: &'a Shrinkage,
        slots: &'a [usize],
        rows: Selection<'static>,
    ) -> Self {
        let width = objective.scaling.width();
        // If a common shift of the predictors changes nothing, the first is pinned.
        let is_free = |&(_, place): &(usize, usize)| match penalty.spares(place % width) {
            _ if objective.is_on_bound(&point.theta, place) => false,
            true => !(objective.properties.is_shift_invariant && place < width),
            false => point.theta[place] != 0.0,
        };
        let (free, places) = objective.places(slots).into_iter().enumerate().filter(is_free).unzip();
        Self { point, penalty, slots, rows, free, places }
    }

    /// The observed information of the rows, with the ridge term's.
    fn information(&self, objective: &mut Objective<'_>, theta: &[f64]) -> Result<Matrix> {
        let mut matrix = objective.cross_products(
            theta,
            self.slots,
            Weighting::Information(objective.profile.observed),
            self.rows,
        )?;
        if let Selection::Sample { count, .. } = self.rows {
            matrix *= count as f64 / objective.task.shape().rows as f64;
        }
        let mut matrix = matrix.select_rows(&self.free).select_columns(&self.free);
        self.places.iter().enumerate().for_each(|(j, &place)| matrix[(j, j)] += self.penalty.ridge(place));
        Ok(matrix)
    }

    fn shape(&self, objective: &mut Objective<'_>, unit: f64) -> Result<Shape> {
        let dimension = objective.dimension();
        let here = self.information(objective, &self.point.theta)?;
        let factor = Pivoted::new(&here);
        if let Some(upwards) = factor.most_negative().filter(|_| !objective.profile.is_concave) {
            // A move of one standard error, were the curvature of the other sign.
            let length = (if unit > 0.0 { unit } else { 1.0 } / -upwards.pivot).sqrt();
            let direction = spread(&upwards.combination, &self.places, dimension);
            return Ok(Shape::Saddle(direction.into_iter().map(|value| length * value).collect()));
        }
        let gradient = self.penalty.violation(&self.point.theta, &self.point.summary.gradient);
        let mut step: Vec<f64> = self.places.iter().map(|&place| gradient[place]).collect();
        factor.solve(&mut step);
        let step = spread(&step, &self.places, dimension);

        let flat = Flat::new(&factor, &self.places, dimension);
        let vanishing = self.vanishing(objective, &here, &factor.kept, &step)?;
        if flat.is_empty() && vanishing.is_empty() {
            return Ok(Shape::Peak);
        }
        let slopes =
            flat.directions.iter().map(|direction| dot(&gradient, direction).abs() / dot(direction, direction).sqrt());
        Ok(Shape::Fading(Fading { gain: dot(&gradient, &step) + slopes.sum::<f64>(), flat, vanishing }))
    }

    /// The directions, among the `kept` rows of the matrix, whose curvature does not last for a few steps.
    fn vanishing(&self, objective: &mut Objective<'_>, here: &Matrix, kept: &[usize], step: &[f64]) -> Result<Flat> {
        if let Some(rate) = objective.properties.smoothness {
            let moves = objective.ask(Extent::OfProducts, step, self.rows)?;
            if rate * (moves.greatest.max(0.0) - moves.least.min(0.0)) <= STEADY_CHANGE {
                return Ok(Flat::default());
            }
        }
        let mut beyond = self.point.theta.clone();
        axpy(STEPS, step, &mut beyond);
        let there = self.information(objective, &beyond)?;
        // Past the edge of its domain a surface does not fade; whether the step is allowed is another matter.
        if !there.iter().all(|value| value.is_finite()) {
            return Ok(Flat::default());
        }
        let excess = (there - here * KEPT_SHARE).select_rows(kept).select_columns(kept);
        let places: Vec<usize> = kept.iter().map(|&index| self.places[index]).collect();
        Ok(Flat::new(&Pivoted::new(&excess), &places, objective.dimension()))
    }
}
