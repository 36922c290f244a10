//! A model with several linear predictors or with estimated parameters, one row at a time.
//!
//! Each of those *lanes* has a [`State`] and a rate of its own, so their units do not matter. Each takes its step while the
//! others stay where they were before the row. Otherwise a scale would see only the residual that the mean's step has shrunk.

use alloc::vec::Vec;
use core::ops::Range;

use nalgebra::allocator::Allocator;
use nalgebra::{Const, DefaultAllocator, Dim, U0};

use super::state::{State, Step};
use super::warm_up::WarmUp;
use super::{damaged, require_falling};
use crate::model::{PerLane, Properties, find_root};
use crate::rate::Rate;
use crate::{Error, Likelihood, Model, Real, Scalar};

/// The powers of 2 by which a lane may be moved to bring a row into the model's support.
const SHIFTS: Range<i32> = -8..40;

/// A row's own best predictor is found to this share, and its score has changed sign at this multiple of the distance.
const MODE_TOLERANCE: f64 = 0.01;
const BEYOND: f64 = 1.1;

/// Cut points are tried at this predictor. Scores that cancel to this share of their size do so by the model's algebra.
const PROBED_PREDICTOR: f64 = 0.37;
const CANCELLED: f64 = 1e-9;

/// The lanes after the first.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "State<T, D>: serde::Serialize, T: serde::Serialize",
        deserialize = "State<T, D>: serde::Deserialize<'de>, T: serde::Deserialize<'de>"
    ))
)]
pub(super) struct Lanes<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    #[cfg_attr(feature = "serde", serde(deserialize_with = "checked"))]
    pub(super) predictors: Vec<State<T, D>>,
    /// Each is a predictor with only an intercept.
    pub(super) parameters: Vec<State<T, U0>>,
    /// The parameters that must increase.
    cuts: Range<usize>,
    /// What those move by for each unit of the first predictor, if that changes nothing. They then take its intercept's place.
    absorbs: Option<f64>,
}

#[cfg(feature = "serde")]
fn checked<'de, S: serde::Deserializer<'de>, T: Scalar, D: Dim>(deserializer: S) -> Result<Vec<State<T, D>>, S::Error>
where
    DefaultAllocator: Allocator<D>,
    State<T, D>: serde::Deserialize<'de>,
{
    let states: Vec<State<T, D>> = serde::Deserialize::deserialize(deserializer)?;
    crate::checked_serde::if_consistent(states, |states| states.iter().all(State::is_consistent))
}

/// One lane of a row as a model of its own, with the others held.
struct Along<'a, M> {
    model: &'a M,
    lanes: &'a [f64],
    lane: usize,
}

impl<M: Likelihood> Model for Along<'_, M> {
    type Response = M::Observation;

    fn score<S: Real>(&self, value: S, y: &M::Observation) -> S {
        self.model.score_along(self.lanes, self.lane, value, y)
    }

    fn kink(&self, y: &M::Observation) -> Option<f64> {
        self.model.corner(y).filter(|_| self.lane == 0).map(|[at, ..]| at)
    }

    fn name(&self) -> &'static str {
        self.model.properties().name
    }
}

impl<M: Likelihood> Along<'_, M> {
    /// Where the row's score changes its sign, or NaN if it only fades, as a censored row's does.
    fn mode(&self, y: &M::Observation) -> f64 {
        let score = |shift: f64| self.score(self.lanes[self.lane] + shift, y);
        let shift = find_root(|shift: f64| (-score(shift), f64::NAN), 0.25, MODE_TOLERANCE);
        // Beyond the root may be beyond the support.
        let beyond = score(BEYOND * shift) * shift;
        if beyond < 0.0 || (beyond.is_nan() && shift.is_finite()) { self.lanes[self.lane] + shift } else { f64::NAN }
    }
}

/// What the lanes of one row share.
struct Row<'a, M: Likelihood> {
    model: &'a M,
    y: &'a M::Observation,
    rate: &'a dyn Rate,
    /// The lanes before the step.
    lanes: PerLane<f64>,
    /// For a row outside the model's support, the lane that is moved to take it in and by how much, in place of a step.
    entry: Option<(usize, f64)>,
    /// The warm-up that begins with this row.
    begins: Option<WarmUp>,
    /// The model's guess at the row's own linear predictors, during a warm-up.
    guesses: PerLane<f64>,
}

impl<M: Likelihood> Row<'_, M> {
    fn along(&self, lane: usize) -> Along<'_, M> {
        Along { model: self.model, lanes: &self.lanes, lane }
    }

    /// Sets a lane's `next`.
    fn propose<T: Scalar, D: Dim>(&self, lane: usize, state: &mut State<T, D>, norm: T) -> Result<Step<T>, Error>
    where
        DefaultAllocator: Allocator<D>,
    {
        let (along, mut warm_up) = (self.along(lane), self.begins.or(state.warm_up));
        let rate = state.next_rate(self.rate, warm_up, norm)?;
        match (self.entry, &mut warm_up) {
            (Some((moved, by)), _) => state.step_by(if moved == lane { by / norm.value() } else { 0.0 }),
            (None, None) => state.step(&along, self.y, rate, norm),
            (None, Some(warm_up)) if let Some(&guess) = self.guesses.get(lane) => {
                state.step_towards(guess, warm_up, norm)
            }
            (None, Some(warm_up)) if lane == 0 => state.step_towards(along.mode(self.y), warm_up, norm),
            (None, Some(warm_up)) => {
                let score = along.score(self.lanes[lane], self.y);
                state.step_by(warm_up.step_by_score(score, state.updates + 1, norm.value(), state.terms()));
            }
        }
        Ok(Step { eta: state.next_predictor()?, norm, rate, warm_up })
    }

    fn is_inside(&self, lanes: &[f64]) -> bool {
        self.model.score_along(lanes, 0, lanes[0], self.y).is_finite()
    }

    /// The least move of one lane that brings the row into the support. The first lane is tried last, since a wider scale
    /// loses no other row.
    fn way_in(&self) -> Option<(usize, f64)> {
        let k = self.lanes.len();
        let shifts = SHIFTS.flat_map(|power| [1.0, -1.0].map(|sign| sign * Real::powi(2.0, power)));
        let later = shifts.clone().flat_map(|by| (1..k).map(move |lane| (lane, by)));
        later.chain(shifts.map(|by| (0, by))).find(|&(lane, by)| {
            let mut moved = self.lanes.clone();
            moved[lane] += by;
            self.is_inside(&moved)
        })
    }
}

impl<T: Scalar, D: Dim> Lanes<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    pub(super) fn new(properties: &Properties, dimension: D) -> Self {
        let (origin, linear) = (properties.origin(), properties.linear_predictors());
        let cuts = properties.increasing().map_or(0..0, |lanes| lanes.start - linear..lanes.end - linear);
        Self {
            predictors: origin[1..linear].iter().map(|&start| following(dimension, start)).collect(),
            parameters: parameters(&origin[linear..]),
            cuts,
            absorbs: None,
        }
    }

    pub(super) fn require_suits(&self, first: &State<T, D>, model: &impl Likelihood) -> Result<(), Error> {
        let suits = 1 + self.predictors.len() + self.parameters.len() == model.lane_count()
            && self.predictors.iter().all(|state| state.row.len() == first.row.len())
            && self.parameters.get(self.cuts.clone()).is_some();
        if suits { Ok(()) } else { Err(damaged()) }
    }

    /// Takes in the row that the first lane has been aimed at. After an error, nothing has changed.
    pub(super) fn update<M: Likelihood>(
        &mut self,
        first: &mut State<T, D>,
        model: &M,
        y: &M::Observation,
        rate: &dyn Rate,
        norm: T,
    ) -> Result<(), Error> {
        self.require_suits(first, model)?;
        self.aim_like(first);
        let row = self.row(first, model, y, rate)?;
        let linear = 1 + self.predictors.len();
        let mut steps = PerLane::new();
        for (lane, state) in core::iter::once(&mut *first).chain(&mut self.predictors).enumerate() {
            steps.push(row.propose(lane, state, norm)?);
        }
        for (lane, state) in (linear..).zip(&mut self.parameters) {
            steps.push(row.propose::<T, U0>(lane, state, T::of(1.0))?);
        }
        if first.updates == 0 {
            self.absorbs = self.find_absorption(&row, linear);
        }
        self.settle_cuts(first);
        for (lane, state) in core::iter::once(first).chain(&mut self.predictors).enumerate() {
            state.accept(&row.along(lane), y, steps[lane]);
        }
        for (lane, state) in (linear..).zip(&mut self.parameters) {
            state.accept(&row.along(lane), y, steps[lane]);
        }
        Ok(())
    }

    fn aim_like(&mut self, first: &State<T, D>) {
        for state in &mut self.predictors {
            (state.update, state.has_intercept) = (first.update, first.has_intercept);
            state.row.copy_from(&first.row);
            state.direction.merge(&first.direction, |_, direction| direction);
        }
        self.parameters.iter_mut().for_each(|state| state.update = first.update);
    }

    fn row<'a, M: Likelihood>(
        &self,
        first: &State<T, D>,
        model: &'a M,
        y: &'a M::Observation,
        rate: &'a dyn Rate,
    ) -> Result<Row<'a, M>, Error> {
        let predictors = core::iter::once(first).chain(&self.predictors).map(|state| state.theta.dot(&state.row));
        let lanes = predictors.chain(self.parameters.iter().map(|state| state.theta.intercept)).map(T::value).collect();
        let begins = (first.updates == 0 && first.theta.is_zero()).then(|| WarmUp::new(first.terms()));
        let mut row = Row { model, y, rate, lanes, entry: None, begins, guesses: PerLane::new() };
        if first.updates == 0 {
            require_falling(&row.along(0), y)?;
        }
        if begins.or(first.warm_up).is_some() {
            row.guesses.resize(row.lanes.len(), 0.0);
            let has_guess = model.guess(y, &mut row.guesses);
            row.guesses.truncate(if has_guess { 1 + self.predictors.len() } else { 0 });
        }
        if !row.is_inside(&row.lanes) {
            let outside = || Error::invalid_value(first.updates as usize, "the log-likelihood", f64::NAN, "finite");
            row.entry = Some(row.way_in().ok_or_else(outside)?);
        }
        Ok(row)
    }

    fn find_absorption<M: Likelihood>(&self, row: &Row<'_, M>, linear: usize) -> Option<f64> {
        let mut lanes = row.lanes.clone();
        lanes[0] = PROBED_PREDICTOR;
        let score = |lane: usize| row.model.score_along(&lanes, lane, lanes[lane], row.y);
        let (own, of_cuts) = (score(0), self.cuts.clone().map(|cut| score(linear + cut)).sum::<f64>());
        [-1.0, 1.0].into_iter().find(|sign| (own - sign * of_cuts).abs() < CANCELLED * own.abs())
    }

    /// Two cut points may each stay on their side of the other's old place, and yet cross. All then stay where they were.
    fn settle_cuts(&mut self, first: &mut State<T, D>) {
        let cuts = &mut self.parameters[self.cuts.clone()];
        if !cuts.is_sorted_by(|below, above| below.next.intercept < above.next.intercept) {
            cuts.iter_mut().for_each(|cut| cut.next.intercept = cut.theta.intercept);
        }
        if let Some(sign) = self.absorbs {
            let intercept = core::mem::replace(&mut first.next.intercept, T::of(0.0));
            cuts.iter_mut().for_each(|cut| cut.next.intercept += T::of(sign) * intercept);
        }
    }
}

/// The state of a lane that takes its direction from the first, and so keeps no moments of the columns.
fn following<T: Scalar, D: Dim>(dimension: D, start: f64) -> State<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    let mut state = State { standardize: false, ..State::new(dimension) };
    state.theta.intercept = T::of(start);
    state.direction.intercept = T::of(1.0);
    state
}

fn parameters<T: Scalar>(starts: &[f64]) -> Vec<State<T, U0>> {
    starts.iter().map(|&start| following(Const, start)).collect()
}
