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

use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Pivoted, axpy, difference, dot};
use crate::objective::{Factorization, Flat, Objective, Reuse, Scope, aliased_slots};
use crate::pass::Selection;
use crate::pass::sums::Moved;
use crate::solve::ascent::Point;

/// Over so many Newton steps the curvature must keep this share. Under separation it keeps `e^-4` in a logistic or
/// normal tail, and `3^-3` in a Cauchy one.
const STEPS: f64 = 4.0;
const KEPT_SHARE: f64 = 0.25;

/// A model with a bound on its curvature's rate of change needs no second matrix, if the step changes the logarithm of
/// no row's curvature by more than this. Under separation the change is at least 1.
const STEADY_CHANGE: f64 = 0.3;

/// Levels have no second matrix to compare with, so a model that gives no bound is taken to have this one. Under separation
/// a step moves some predictor by about the inverse of the rate, which is below 40 in every usual link before its tail is
/// lost in rounding.
const ASSUMED_RATE: f64 = 100.0;

/// A row runs off if a step moves it by this share of the greatest move. Rows that have an optimum hardly move by then.
const LEAST_MOVE: f64 = 1e-3;

/// A column's own move is one to two times this share of the greatest, which is too little to undo the step's.
const OWN_MOVE: f64 = 0.01;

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
    /// The directions in which to see whether the log-likelihood stays up. They lack the shares that only serve to name levels.
    pub(super) ways_out: Flat,
    /// About how much log-likelihood is left to gain.
    pub(super) gain: f64,
}

/// The shape of the surface at `point`, in the coefficients of a scope of all rows. `unit` is a squared standard error.
pub(super) fn examine(objective: &Objective<'_>, point: &Point, scope: Scope<'_>, unit: f64) -> Result<Shape> {
    let mut probe = Probe { objective, point, scope, held: held_places(objective, point, scope), unit };
    if let Some(sample) = sample_of(objective, scope)
        && matches!(Probe { scope: sample, ..probe.clone() }.shape()?, Shape::Peak)
    {
        return Ok(Shape::Peak);
    }
    match probe.shape()? {
        // Under a penalty aliased columns are still there, and are flat without any separation.
        Shape::Fading(fading) if !fading.flat.is_empty() && !objective.has_full_rank() => {
            probe.held.extend(objective.coordinates().places(&aliased_slots(objective, scope)?));
            probe.held.sort_unstable();
            probe.shape()
        }
        shape => Ok(shape),
    }
}

/// The same coefficients on a sample of the rows, if that can prove a peak and is much quicker.
fn sample_of<'s>(objective: &Objective<'_>, scope: Scope<'s>) -> Option<Scope<'s>> {
    let Scope::Dense(slots, _) = scope else { return None };
    let count = objective.rows_for_rank(2 * slots.len() * objective.predictors());
    let pays =
        objective.is_concave() && objective.is_sum_over_rows() && SAMPLE_ONE_IN * count < objective.survey().rows;
    pays.then_some(Scope::Dense(slots, Selection::Sample { count, seed: 0 }))
}

/// The rising places whose coefficients are not free to move: on a bound, or at a penalty's corner. If a common shift of the
/// predictors changes nothing, the first predictor is held too.
fn held_places(objective: &Objective<'_>, point: &Point, scope: Scope<'_>) -> Vec<usize> {
    let (coordinates, width) = (objective.coordinates(), objective.scaling().width());
    let mut places = match scope {
        Scope::Dense(slots, _) => coordinates.places(slots),
        Scope::WithLevels => coordinates.places(&objective.scaling().slots()),
    };
    places.retain(|&place| match objective.penalty().spares(place % width) {
        _ if coordinates.is_on_bound(&point.theta, place) => true,
        true => objective.properties().is_shift_invariant && place < width,
        false => point.theta[place] == 0.0 && matches!(scope, Scope::Dense(..)),
    });
    places.sort_unstable();
    places
}

/// One direction that moves every coefficient which runs off under a Newton step.
///
/// The step alone may leave one out: a level that runs off together with the reference level keeps its distance from it. So
/// each column whose rows all move gets a random share of a move of its own.
fn running_off(objective: &Objective<'_>, step: &[f64]) -> Result<Flat> {
    let (scaling, reach) = (objective.scaling(), objective.moves(step, Selection::All)?.reach());
    let terms = scaling.width() + objective.task().shape().factors.len();
    let mut direction = step.to_vec();
    for predictor in 0..objective.properties().linear_predictors() {
        let moved =
            objective.ask_columns(Moved { predictor, least: LEAST_MOVE * reach, terms }, step, Selection::All)?;
        for slot in moved.emptied_terms().filter(|&term| term < scaling.columns() && scaling.is_free(predictor, term)) {
            let place = predictor * scaling.width() + slot;
            direction[place] += OWN_MOVE * reach * (1.0 + uniform(hash(0, place as u64))) / scaling.factor[slot];
        }
    }
    Ok(Flat::along(direction))
}

/// The curvature on some rows and coefficients, near a point.
#[derive(Clone)]
struct Probe<'a> {
    objective: &'a Objective<'a>,
    point: &'a Point,
    scope: Scope<'a>,
    held: Vec<usize>,
    unit: f64,
}

impl Probe<'_> {
    fn shape(&self) -> Result<Shape> {
        let (objective, Point { theta, summary }) = (self.objective, self.point);
        let information = objective.information(theta, self.scope, objective.observed(), Reuse::AtTheSamePoint)?;
        let factor = information.factor(&objective.penalty().ridges(0.0), &self.held).without_rounding();
        if !objective.is_concave()
            && let Some(direction) = self.upwards(&factor)
        {
            return Ok(Shape::Saddle(direction));
        }
        let gradient = objective.penalty().violation(theta, &summary.gradient);
        let (step, _) = objective.newton_step(theta, &factor, &gradient)?;
        let (mut flat, vanishing) = (factor.flat(), self.vanishing(&factor, &step)?);
        if vanishing.is_empty() {
            flat = flat.join(objective.coupled_flat(theta, &factor)?);
        }
        if flat.is_empty() && vanishing.is_empty() {
            return Ok(Shape::Peak);
        }
        let slope = |direction: &Vec<f64>| dot(&gradient, direction).abs() / dot(direction, direction).sqrt();
        let gain = dot(&gradient, &step) + flat.directions().iter().map(slope).sum::<f64>();
        let onwards = if factor.has_levels() && !vanishing.is_empty() { Flat::along(step) } else { vanishing.clone() };
        Ok(Shape::Fading(Fading { gain, ways_out: flat.clone().join(onwards), flat, vanishing }))
    }

    /// If the surface bends upwards, a move of one standard error that way, were the curvature of the other sign. It is 0 if
    /// only the iterations among the levels have shown that it does.
    fn upwards(&self, factor: &Factorization) -> Option<Vec<f64>> {
        let length = |curvature: f64| (if self.unit > 0.0 { self.unit } else { 1.0 } / -curvature).sqrt();
        if !factor.level_matrix().is_semidefinite() {
            let mut direction = vec![0.0; self.objective.dimension()];
            factor
                .level_matrix()
                .upward()
                .iter()
                .for_each(|&(level, own)| direction[factor.levels()[level]] = length(own));
            return Some(direction);
        }
        let found = factor.pivoted.most_negative()?;
        Some(factor.direction(&found.combination).into_iter().map(|value| length(found.pivot) * value).collect())
    }

    /// The directions whose curvature is there, but does not last for a few steps.
    fn vanishing(&self, here: &Factorization, step: &[f64]) -> Result<Flat> {
        let objective = self.objective;
        if let Some(rate) = objective.smoothness().or(here.has_levels().then_some(ASSUMED_RATE)) {
            let moves = objective.moves(step, self.scope.rows())?;
            if rate * (moves.greatest.max(0.0) - moves.least.min(0.0)) <= STEADY_CHANGE {
                return Ok(Flat::default());
            }
        }
        let mut beyond = self.point.theta.clone();
        axpy(STEPS, step, &mut beyond);
        if here.has_levels() {
            // The difference of two such matrices need not have a factor, so the rows show what runs off.
            let has_units = objective.properties().is_joint || !objective.is_concave() || objective.domain().is_some();
            return if has_units && self.holds_up(here, &beyond)? {
                Ok(Flat::default())
            } else {
                running_off(objective, step)
            };
        }
        let there = objective.information(&beyond, self.scope, objective.observed(), Reuse::AtTheSamePoint)?;
        // Past the edge of its domain a surface does not fade; whether the step is allowed is another matter.
        if !there.is_finite() {
            return Ok(Flat::default());
        }
        let kept = &here.pivoted.kept;
        let excess = there.dense_block(&objective.penalty().ridges(0.0), &self.held) - &here.schur * KEPT_SHARE;
        let places: Vec<usize> = kept.iter().map(|&index| here.places()[index]).collect();
        Ok(Flat::new(&Pivoted::new(&excess.select_rows(kept).select_columns(kept)), &places, objective.dimension()))
    }

    /// For predictors in the response's units, whose moves say nothing: whether each level, the dense block beside the levels and
    /// the step itself all keep their curvature.
    fn holds_up(&self, here: &Factorization, beyond: &[f64]) -> Result<bool> {
        let (objective, Point { theta, summary }) = (self.objective, self.point);
        let information = objective.information(beyond, self.scope, objective.observed(), Reuse::AtTheSamePoint)?;
        if !information.is_finite() {
            return Ok(true);
        }
        let there = information.factor(&objective.penalty().ridges(0.0), &self.held);
        let mut levels = here.level_matrix().diagonal().iter().zip(there.level_matrix().diagonal());
        let kept = &here.pivoted.kept;
        let excess = (&there.schur - &here.schur * KEPT_SHARE).select_rows(kept).select_columns(kept);
        let slope = |theta: &[f64], gradient: &[f64]| {
            dot(&objective.penalty().violation(theta, gradient), &difference(beyond, &self.point.theta))
        };
        // Under a steady curvature the slope has turned to 1 - STEPS times itself.
        let has_turned =
            slope(beyond, &objective.summarize(beyond)?.gradient) <= -KEPT_SHARE * slope(theta, &summary.gradient);
        Ok(has_turned
            && levels.all(|(here, there)| *there >= KEPT_SHARE * here)
            && Pivoted::new(&excess).dependent.is_empty())
    }
}
