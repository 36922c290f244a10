//! The best constants for a model with estimated parameters, or with predictors of different kinds.
//!
//! An author's starting value may be off by orders of magnitude, where Newton's method crawls or overflows, or it may leave
//! rows outside the model's support. A search along each lane in turn, by values alone, minds neither.

use std::ops::ControlFlow;

use crate::model::{Curvature, increases};
use crate::objective::Objective;
use crate::pass::{Selection, Window};
use crate::{Error, Result};

/// The rows that are searched on, and the rounds over the lanes. This need only find the right magnitudes.
const ROWS: usize = 256;
const ROUNDS: usize = 2;

/// A search starts with this step, and takes at most so many, which is enough to double it past any size of response.
const FIRST_STEP: f64 = 0.25;
const MAX_STEPS: usize = 150;

/// A search ends where a step changes the log-likelihood by less than this, which is about one standard error. So a lane that
/// runs off stops at the foot of its plateau, long before its formula loses its digits.
const LEVEL: f64 = 0.5;

/// A lane whose first step changes less than this has no say in the likelihood, like the mean of a far component of a mixture.
const DEAD: f64 = 1e-9;

/// The quantiles of the response that such a lane is tried at.
const QUANTILES: [f64; 3] = [0.5, 0.15, 0.85];

pub(super) fn start(objective: &Objective<'_>, rows: Selection<'_>) -> Result<Vec<f64>> {
    let (properties, scaling) = (objective.properties(), objective.scaling());
    let mut constants = properties.origin();
    objective.task().visit(rows, &mut |window| {
        let rows = Rows::new(window, constants.len());
        if increases(|shift| rows.first_score(&moved(&constants, 0, constants[0] + shift))) {
            return Err(Error::increasing_score(properties.name));
        }
        let mut search = Search { height: rows.height(&constants), constants: constants.clone(), rows };
        search.run(&objective.free_constants());
        constants = search.constants;
        Ok(ControlFlow::Break(()))
    })?;
    let mut theta = vec![0.0; objective.dimension()];
    theta
        .chunks_exact_mut(scaling.width())
        .zip(constants)
        .for_each(|(own, constant)| own[scaling.columns()] = constant);
    Ok(theta)
}

fn moved(constants: &[f64], lane: usize, to: f64) -> Vec<f64> {
    let mut moved = constants.to_vec();
    moved[lane] = to;
    moved
}

/// How well some constants suit the rows.
#[derive(Clone, Copy)]
struct Height {
    /// The rows that are outside the model's support, and the log-likelihood of the others.
    outside: usize,
    value: f64,
}

impl Height {
    /// A row that enters the support is worth more than any rise.
    fn gain_over(self, other: Self) -> f64 {
        match other.outside as f64 - self.outside as f64 {
            0.0 => self.value - other.value,
            entered => entered * f64::INFINITY,
        }
    }
}

/// Some rows of a window, with weights whose mean is 1.
struct Rows<'a> {
    window: &'a Window<'a>,
    weighted: Vec<(usize, f64)>,
    lanes: usize,
}

impl<'a> Rows<'a> {
    fn new(window: &'a Window<'a>, lanes: usize) -> Self {
        let positions: Vec<usize> = (0..window.len()).filter(|&position| window.weight(position) > 0.0).collect();
        let chosen = positions.iter().step_by(positions.len().div_ceil(ROWS).max(1));
        let mean = chosen.clone().map(|&position| window.weight(position)).sum::<f64>() / chosen.len() as f64;
        Self { window, weighted: chosen.map(|&position| (position, window.weight(position) / mean)).collect(), lanes }
    }

    /// Each row's weighted log-likelihood and first score.
    fn terms(&self, constants: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        let (window, mut eta) = (self.window, constants.to_vec());
        let (mut score, mut information) = (vec![0.0; self.lanes], vec![0.0; self.lanes.pow(2)]);
        self.weighted.iter().map(move |&(position, weight)| {
            eta[0] = constants[0] + window.offset(position);
            let value = window.loss.evaluate(
                window.local.get(position),
                &eta,
                Curvature::Expected,
                [&mut score, &mut information],
            );
            let has_score = score.iter().all(|score| score.is_finite());
            (if has_score { weight * value } else { f64::NAN }, weight * score[0])
        })
    }

    fn first_score(&self, constants: &[f64]) -> f64 {
        self.terms(constants).map(|(_, score)| score).sum()
    }

    fn height(&self, constants: &[f64]) -> Height {
        self.terms(constants).fold(Height { outside: 0, value: 0.0 }, |Height { outside, value }, (own, _)| {
            if own.is_finite() {
                Height { outside, value: value + own }
            } else {
                Height { outside: outside + 1, value }
            }
        })
    }

    /// Where a location might be: at some quantiles of the responses, or at their logarithms.
    fn landmarks(&self) -> Vec<f64> {
        let observed =
            |&(position, _): &(usize, f64)| self.window.loss.target(self.window.local.get(position))?.first().copied();
        let mut responses: Vec<f64> = self.weighted.iter().filter_map(observed).collect();
        responses.sort_by(f64::total_cmp);
        let quantiles =
            QUANTILES.into_iter().filter_map(|share| responses.get((share * responses.len() as f64) as usize));
        quantiles.flat_map(|&y| [y, y.ln()]).filter(|place| place.is_finite()).collect()
    }
}

struct Search<'a> {
    rows: Rows<'a>,
    constants: Vec<f64>,
    height: Height,
}

impl Search<'_> {
    fn run(&mut self, lanes: &[usize]) {
        let landmarks = self.rows.landmarks();
        if lanes.contains(&0) {
            self.try_each(0, &landmarks);
        }
        self.enter(lanes);
        for &lane in lanes.iter().cycle().take(ROUNDS * lanes.len()) {
            if self.climb(lane) < DEAD {
                self.try_each(lane, &landmarks);
            }
        }
    }

    /// Moves a lane if that gains, and returns the gain or the loss.
    fn try_at(&mut self, lane: usize, to: f64) -> f64 {
        let constants = moved(&self.constants, lane, to);
        let height = self.rows.height(&constants);
        let gain = height.gain_over(self.height);
        if gain > 0.0 {
            (self.constants, self.height) = (constants, height);
        }
        gain
    }

    fn try_each(&mut self, lane: usize, places: &[f64]) {
        for &place in places {
            self.try_at(lane, place);
        }
    }

    /// Makes ever longer moves of single lanes, and keeps those that take rows into the support.
    fn enter(&mut self, lanes: &[usize]) {
        for (lane, shift) in super::ways_in(lanes) {
            if self.height.outside == 0 {
                return;
            }
            let constants = moved(&self.constants, lane, self.constants[lane] + shift);
            let height = self.rows.height(&constants);
            if height.outside < self.height.outside {
                (self.constants, self.height) = (constants, height);
            }
        }
    }

    /// Doubles a step while it gains, and shortens it while it overshoots. Returns the greatest change that a step met.
    fn climb(&mut self, lane: usize) -> f64 {
        let (mut step, mut last_gain, mut greatest) = (FIRST_STEP, 0.0, 0.0_f64);
        for _ in 0..MAX_STEPS {
            let forward = self.try_at(lane, self.constants[lane] + step);
            if forward <= 0.0 {
                step = -step;
            }
            let gain = if forward > 0.0 { forward } else { self.try_at(lane, self.constants[lane] + step) };
            let change = gain.abs().max(forward.abs());
            greatest = greatest.max(change);
            if change < LEVEL && gain <= last_gain {
                break;
            }
            (step, last_gain) = if gain > 0.0 { (2.0 * step, gain) } else { (0.25 * step, f64::INFINITY) };
        }
        greatest
    }
}
