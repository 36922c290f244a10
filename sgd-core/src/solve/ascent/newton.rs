//! Proximal Newton steps from a stored curvature matrix.
//!
//! The matrix is dear, so it may come from a subsample, cover only a working set of columns, and be
//! kept up to date by BFGS. It is recomputed, from more rows each time, when progress slows.

use nalgebra::DVector;

use super::subproblem::{ActiveSet, Subproblem};
use super::{Point, Proposal};
use crate::error::Result;
use crate::numerics::{Matrix, difference, dot, product};
use crate::solve::penalty::Shrinkage;
use crate::solve::problem::{MAX_DIMENSION, Problem, Selection, Weighting};

/// The most coefficients in a working set.
const MAX_WORKING_SET: usize = 1536;

pub(super) struct Newton {
    slots: Vec<usize>,
    places: Vec<usize>,
    /// Whether `slots` is a working set that follows the non-zero coefficients.
    screens: bool,
    hessian: Matrix,
    active: ActiveSet,
    /// The share of the rows that the next matrix comes from.
    share: f64,
    state: State,
    /// Whether a matrix costs little more than a gradient.
    is_cheap: bool,
    /// Levenberg's damping, as a curvature per unit of weight.
    damping: f64,
    seed: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Stale,
    /// Computed at the current point.
    Fresh,
    Carried,
}

impl Newton {
    /// `None` if the problem is too wide.
    pub(super) fn new(problem: &Problem<'_>, penalty: &Shrinkage, seed: u64) -> Option<Self> {
        let slots = problem.scaling.slots();
        let (size, rows) = (slots.len() * problem.predictors(), problem.survey.rows);
        let screens = penalty.l1 > 0.0 && size > 256 && (size > MAX_WORKING_SET || size > rows);
        let limit = if penalty.is_none() { MAX_DIMENSION } else { MAX_WORKING_SET };
        if !screens && size > limit {
            return None;
        }
        let length = problem.row_length() * problem.predictors();
        let is_cheap = !screens && rows * length * length + size.pow(3) <= 30_000_000;
        let is_sampled = !(is_cheap
            || screens
            || problem.is_coupled()
            || problem.survey.has_kink
            || problem.scaling.is_sparse()
            || problem.properties.is_quadratic());
        let share = if is_sampled {
            Some((600.0 * size as f64 / rows as f64).max(1.0 / 16.0)).filter(|&share| share < 0.4)
        } else {
            None
        };
        let slots = if screens { Vec::new() } else { slots };
        Some(Self {
            places: problem.places(&slots),
            slots,
            screens,
            hessian: Matrix::default(),
            active: ActiveSet::default(),
            share: share.unwrap_or(1.0),
            state: State::Stale,
            is_cheap,
            damping: 0.0,
            seed,
        })
    }

    /// Whether the matrix is the true one at the current point.
    pub(super) fn is_exact(&self) -> bool {
        self.state == State::Fresh && self.share == 1.0
    }

    pub(super) fn is_damped(&self) -> bool {
        self.damping > 0.0
    }

    /// Asks for a new matrix: from more rows, unless the point has merely moved far.
    pub(super) fn invalidate(&mut self, more_rows: bool) {
        if more_rows {
            self.share = Some(4.0 * self.share).filter(|&share| share < 0.4).unwrap_or(1.0);
        }
        self.state = State::Stale;
    }

    pub(super) fn use_all_rows(&mut self) {
        if self.share < 1.0 {
            (self.share, self.state) = (1.0, State::Stale);
        }
    }

    /// Takes in every column that violates its optimality condition, and some that soon may, as the
    /// strong rule does. Returns whether the set is still small enough.
    fn screen(&mut self, problem: &Problem<'_>, point: &Point, penalty: &Shrinkage) -> bool {
        let (k, width) = (problem.predictors(), problem.scaling.width());
        let pressure = |slot: usize| match penalty.factors[slot] {
            factor if factor == 0.0 || (0..k).any(|lane| point.theta[lane * width + slot] != 0.0) => f64::INFINITY,
            factor => {
                (0..k).map(|lane| penalty.size(&point.summary.gradient, lane * width + slot)).fold(0.0, f64::max)
                    / (factor * penalty.l1)
            }
        };
        let mut ranked: Vec<(f64, usize)> = problem
            .scaling
            .slots()
            .into_iter()
            .map(|slot| (pressure(slot), slot))
            .filter(|&(pressure, _)| pressure > 0.8)
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let in_use = ranked.partition_point(|(pressure, _)| pressure.is_infinite());
        ranked.truncate((2 * in_use + 32).min(MAX_WORKING_SET / k));
        if ranked.len() < in_use || (in_use + 8) * k > MAX_WORKING_SET {
            return false;
        }
        if ranked.iter().any(|(pressure, slot)| *pressure > 1.0 && self.slots.binary_search(slot).is_err()) {
            self.slots = ranked.into_iter().map(|(_, slot)| slot).collect();
            self.slots.sort_unstable();
            (self.places, self.state) = (problem.places(&self.slots), State::Stale);
        }
        true
    }

    /// The next step, or `None` if the working set has outgrown a matrix. `accuracy` is a gain in
    /// log-likelihood that does not matter.
    pub(super) fn propose(
        &mut self,
        problem: &mut Problem<'_>,
        point: &Point,
        penalty: &Shrinkage,
        accuracy: f64,
    ) -> Result<Option<Proposal>> {
        if self.screens && !self.screen(problem, point, penalty) {
            return Ok(None);
        }
        if self.state == State::Stale {
            let count = (self.share * problem.task.shape().rows as f64) as usize;
            let rows = if self.share < 1.0 { Selection::Sample { count, seed: self.seed } } else { Selection::All };
            self.hessian = problem.cross_products(&point.theta, &self.slots, Weighting::PositiveInformation, rows)?;
            self.active.clear();
            self.state = State::Fresh;
        }
        // Even without curvature in some direction, a step stays finite.
        let floor = 1e-24 * point.summary.curvature + 1e-60 * problem.survey.weight;
        let factors = |strength: f64| {
            self.places.iter().map(|place| strength * penalty.factors[place % penalty.factors.len()]).collect()
        };
        let subproblem = Subproblem {
            hessian: &self.hessian,
            gradient: self.restrict(&point.summary.gradient),
            start: self.restrict(&point.theta),
            l1: factors(penalty.l1),
            l2: factors(penalty.l2),
            damping: self
                .hessian
                .diagonal()
                .iter()
                .map(|&h| self.damping * problem.survey.weight + if h > floor { 0.0 } else { floor })
                .collect(),
        };
        let (solution, slope) = if penalty.grouped {
            subproblem.solve_grouped(problem.predictors(), accuracy)
        } else {
            subproblem.solve(&mut self.active)
        };

        let (mut target, mut gradient_change) = (point.theta.clone(), vec![0.0; point.theta.len()]);
        for (j, &place) in self.places.iter().enumerate() {
            target[place] = solution[j];
            gradient_change[place] = slope[j] + subproblem.l2[j] * solution[j] - subproblem.gradient[j];
        }
        let step = difference(&target, &point.theta);
        let decrement = dot(&point.summary.gradient, &step) - penalty.change(&point.theta, &target);
        let is_complete = !self.screens || {
            let mut outside = penalty.violation(&point.theta, &point.summary.gradient);
            self.places.iter().for_each(|&place| outside[place] = 0.0);
            outside.iter().all(|&violation| violation == 0.0)
        };
        // A subsample's matrix, scaled up, is at most 1 / share times the true one.
        let bound =
            if is_complete { decrement.abs().max(-dot(&step, &gradient_change)) / self.share } else { f64::INFINITY };
        let is_final = self.is_exact() && problem.properties.is_quadratic() && !self.screens && !self.is_damped();
        Ok(Some(Proposal { target, decrement, bound, gradient_change: is_final.then_some(gradient_change) }))
    }

    fn restrict(&self, vector: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| vector[place]).collect()
    }

    /// Learns from a move that took `share` of the proposed step.
    pub(super) fn learn(&mut self, problem: &Problem<'_>, from: &Point, to: &Point, share: f64) {
        if problem.properties.is_quadratic() && self.is_exact() {
            return;
        }
        let step = self.restrict(&difference(&to.theta, &from.theta));
        let change = self.restrict(&difference(&from.summary.gradient, &to.summary.gradient));
        let observed = dot(&step, &change);
        self.damping = match self.damping {
            damping if share < 0.05 => {
                (4.0 * damping).max(0.1 * observed / (dot(&step, &step) * problem.survey.weight))
            }
            damping if share < 1.0 => damping,
            damping if damping * problem.survey.weight > 1e-4 * to.summary.curvature => damping / 8.0,
            _ => 0.0,
        };
        // An update means factoring again, which must not cost more than the pass it saves.
        let can_update = self.places.len().pow(3) / 8 < problem.survey.rows * problem.row_length();
        if can_update && from.summary.curvature > 0.0 {
            self.hessian *= to.summary.curvature / from.summary.curvature;
        }
        let curved = product(&self.hessian, &step);
        let expected = dot(&step, &curved);
        if self.is_cheap || share < 1.0 || !(0.7..1.4).contains(&(observed / expected)) {
            return self.invalidate(share < 1.0 && self.state == State::Fresh);
        }
        self.state = State::Carried;
        if can_update {
            let (change, curved) = (DVector::from_vec(change), DVector::from_vec(curved));
            self.hessian.ger(1.0 / observed, &change, &change, 1.0);
            self.hessian.ger(-1.0 / expected, &curved, &curved, 1.0);
            self.active.clear();
        }
    }

    /// Drops the damping, so that the decrement is a true one.
    pub(super) fn undamp(&mut self) {
        self.damping = 0.0;
    }
}
