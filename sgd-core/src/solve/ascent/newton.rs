//! Proximal Newton steps from a stored curvature matrix (Lee, Sun and Saunders 2014).
//!
//! The step maximises `g'd - d'Hd / 2 - penalty(theta + d)`, where `H` is the observed information. The matrix is dear,
//! so it may come from a subsample, cover only a working set of columns, and be kept up to date by BFGS. It is
//! recomputed, from more rows each time, when progress slows.

use std::ops::Range;

use nalgebra::DVector;

use super::Point;
use super::coordinates::Descent;
use super::steps::{Proposal, Steps};
use super::subproblem::{ActiveSet, Subproblem};
use crate::Result;
use crate::model::Smoothing;
use crate::numerics::{Cholesky, Matrix, difference, dot, product};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::Selection;
use crate::pass::sums::{Summary, Weighting};

/// A column joins the working set once its score is this share of the lasso's threshold, as by the strong rule.
const NEAR_THRESHOLD: f64 = 0.8;

/// A subsample has this many rows for each slot, which gives the eigenvalues to about 8%, and at least this share
/// of the rows, since the bound on the decrement grows with its inverse.
const ROWS_PER_SLOT: f64 = 600.0;
const LEAST_SHARE: f64 = 1.0 / 16.0;

/// A subsample of a larger share saves too little to be worth its noise.
const GREATEST_SHARE: f64 = 0.4;

/// The matrix is carried to the next point while the curvature along the step was this multiple of what it predicted.
const AS_PREDICTED: Range<f64> = 0.7..1.4;

/// Once the predictors have moved by this much in the mean square, the curvature has changed by as much as a subsample's
/// noise. Slow progress then says nothing against the subsample.
const LONG_MOVE: f64 = 0.01;

/// A line search that takes less than this share of the step turns on Levenberg's damping.
const FAR_TOO_LONG: f64 = 0.05;

/// Damping below this share of the rows' curvature is dropped.
const FAINT_DAMPING: f64 = 1e-4;

/// The least curvature that a step divides by, as a share of the rows'. The information of coupled rows, or of rows with a
/// summary, is a difference, and
/// below its rounding error the gradient is noise too: their ratio would throw a coefficient out by billions.
const RESOLUTION: f64 = 1e-24;
const DIFFERENCE_RESOLUTION: f64 = 1e-12;

/// Where the rows of some level are all far from their rounded corners, a mix of columns may have no curvature to working
/// precision. Damping by this share of the rows' curvature keeps a step along it from being noise divided by noise.
const CORNER_DAMPING: f64 = 1e-13;

pub(super) struct Newton {
    slots: Vec<usize>,
    places: Vec<usize>,
    /// Whether `slots` is a working set that follows the non-zero coefficients.
    screens: bool,
    hessian: Matrix,
    /// Whether the matrix is positive definite only [with the penalty](Self::lean_on_penalty).
    leans_on_penalty: bool,
    active: ActiveSet,
    /// The share of the rows that the next matrix comes from.
    share: f64,
    state: State,
    /// The mean squares of the predictors' moves since the matrix was computed.
    drift: f64,
    /// Whether the last step was whole, and ended a [long move](LONG_MOVE).
    has_moved_far: bool,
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

/// The share of the rows to use, given a share that would do.
fn worthwhile(share: f64) -> f64 {
    if share < GREATEST_SHARE { share } else { 1.0 }
}

impl Newton {
    /// If it `screens`, the matrix covers a working set only.
    pub(super) fn new(objective: &Objective<'_>, screens: bool, seed: u64) -> Self {
        let (slots, rows, tactics) = (objective.scaling().slots(), objective.survey().rows, objective.tactics());
        let is_cheap = !screens && (tactics.has_free_information || objective.has_cheap_matrix());
        // A subsample's matrix must be a lower bound, and would miss a sparse design's rare columns.
        let can_sample = objective.is_sum_over_rows()
            && !tactics.shares_rounds
            && objective.has_row_curvature()
            && objective.is_concave()
            && (objective.has_common_columns() || !objective.scaling().is_sparse());
        let is_sampled = can_sample && !(is_cheap || screens || objective.is_quadratic());
        let share = (ROWS_PER_SLOT * slots.len() as f64 / rows as f64).max(LEAST_SHARE);
        let slots = if screens { Vec::new() } else { slots };
        Self {
            places: objective.coordinates().places(&slots),
            slots,
            screens,
            hessian: Matrix::default(),
            leans_on_penalty: false,
            active: ActiveSet::default(),
            share: if is_sampled { worthwhile(share) } else { 1.0 },
            state: State::Stale,
            drift: 0.0,
            has_moved_far: false,
            is_cheap,
            damping: 0.0,
            seed,
        }
    }

    /// Takes in every column that violates its optimality condition, and some that soon may, as the
    /// strong rule does. Returns whether the set is still small enough.
    fn screen(&mut self, objective: &Objective<'_>, point: &Point) -> bool {
        let penalty = objective.penalty();
        let (k, width) = (objective.predictors(), objective.scaling().width());
        let most = objective.limits().max_working_set;
        let gradient = penalty.unblocked(&point.theta, point.summary.gradient.to_vec());
        let pressure = |slot: usize| match penalty.factors[slot] {
            factor if factor == 0.0 || (0..k).any(|lane| point.theta[lane * width + slot] != 0.0) => f64::INFINITY,
            factor => {
                (0..k).map(|lane| penalty.size(&gradient, lane * width + slot)).fold(0.0, f64::max)
                    / (factor * penalty.l1)
            }
        };
        let mut ranked: Vec<(f64, usize)> = objective
            .scaling()
            .slots()
            .into_iter()
            .map(|slot| (pressure(slot), slot))
            .filter(|&(pressure, _)| pressure > NEAR_THRESHOLD)
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let in_use = ranked.partition_point(|(pressure, _)| pressure.is_infinite());
        // Sparse columns are nearly uncorrelated, so most of those that still violate beside the strongest will be needed.
        let violators = ranked.partition_point(|&(pressure, _)| pressure > 1.0);
        if objective.scaling().is_sparse() && !self.slots.is_empty() && violators * k > most {
            return false;
        }
        ranked.truncate((2 * in_use + 32).min(most / k));
        if ranked.len() < in_use || (in_use + 8) * k > most {
            return false;
        }
        if ranked.iter().any(|(pressure, slot)| *pressure > 1.0 && self.slots.binary_search(slot).is_err()) {
            self.slots = ranked.into_iter().map(|(_, slot)| slot).collect();
            self.slots.sort_unstable();
            self.places = objective.coordinates().places(&self.slots);
            self.state = State::Stale;
        }
        true
    }

    /// The observed information; or, where that is not positive definite, one whose steps still go uphill.
    fn compute(&mut self, objective: &Objective<'_>, point: &Point) -> Result<()> {
        let theta = &point.theta;
        // A barrier's curvature is in a few rows, and changes with every step.
        if matches!(objective.smoothing(), Smoothing::Barrier(_)) {
            self.share = 1.0;
            self.is_cheap = true;
        }
        let (count, curvature) = ((self.share * objective.task().shape().rows as f64) as usize, objective.observed());
        let rows = if self.share < 1.0 { Selection::Sample { count, seed: self.seed } } else { Selection::All };
        self.hessian = match rows {
            Selection::All => objective.information_matrix(theta, &self.slots, curvature)?,
            _ => objective.cross_products(theta, &self.slots, Weighting::Information(curvature), rows)?,
        };
        let is_usable = match objective.is_concave() {
            true => self.hessian.diagonal().iter().all(|&entry| entry >= 0.0),
            false => Cholesky::new(&self.hessian).is_some(),
        };
        self.leans_on_penalty =
            !is_usable && !objective.is_concave() && self.lean_on_penalty(objective.penalty(), point);
        if !is_usable && !self.leans_on_penalty {
            self.hessian = objective.cross_products(theta, &self.slots, Weighting::Absolute(curvature), rows)?;
        }
        self.active.clear();
        self.state = State::Fresh;
        self.drift = 0.0;
        Ok(())
    }

    /// Under a penalty the log-likelihood may bend upwards even at the optimum, where steps by any other matrix would crawl.
    /// So this cuts loose the coefficients that the penalty holds in place, and returns whether the information is then
    /// positive definite with the ridge.
    fn lean_on_penalty(&mut self, penalty: &Shrinkage, point: &Point) -> bool {
        if penalty.is_none() {
            return false;
        }
        let gradient = &point.summary.gradient;
        let violation = penalty.violation(&point.theta, gradient);
        for (j, &place) in self.places.iter().enumerate() {
            if violation[place] == 0.0 && gradient[place] != 0.0 {
                let own = self.hessian[(j, j)].abs();
                self.hessian.fill_row(j, 0.0);
                self.hessian.fill_column(j, 0.0);
                self.hessian[(j, j)] = own;
            }
        }
        let mut ridged = self.hessian.clone();
        self.places.iter().enumerate().for_each(|(j, &place)| ridged[(j, j)] += penalty.ridge(place));
        Cholesky::new(&ridged).is_some()
    }

    /// The maximum of the penalised quadratic model, and the change in the log-likelihood's gradient on the way there.
    fn solve(&mut self, objective: &Objective<'_>, point: &Point, accuracy: f64) -> [Vec<f64>; 2] {
        let penalty = objective.penalty();
        // Even without curvature in some direction, a step stays finite.
        let resolution = if objective.is_sum_over_rows() { RESOLUTION } else { DIFFERENCE_RESOLUTION };
        let floor = resolution * point.summary.curvature + 1e-60 * objective.survey().weight;
        let is_rounded = matches!(objective.smoothing(), Smoothing::Round(_));
        let least = if is_rounded { CORNER_DAMPING * point.summary.curvature } else { 0.0 };
        let damping = (self.damping * objective.survey().weight).max(least);
        let factors = |strength: f64| {
            self.places.iter().map(|place| strength * penalty.factors[place % penalty.factors.len()]).collect()
        };
        let subproblem = Subproblem {
            hessian: &self.hessian,
            gradient: self.restrict(&point.summary.gradient),
            start: self.restrict(&point.theta),
            l1: factors(penalty.l1),
            l2: factors(penalty.l2),
            damping: self.hessian.diagonal().iter().map(|&h| damping + if h > floor { 0.0 } else { floor }).collect(),
        };
        let (solution, slope) = if penalty.grouped {
            subproblem.solve_grouped(&self.groups(objective.scaling().width()), accuracy)
        } else if penalty.is_elastic_net() {
            subproblem.solve(&mut self.active)
        } else {
            Descent { problem: &subproblem, penalty, places: &self.places }.solve(accuracy)
        };

        let (mut target, mut gradient_change) = (point.theta.clone(), vec![0.0; point.theta.len()]);
        for (j, &place) in self.places.iter().enumerate() {
            target[place] = solution[j];
            gradient_change[place] = slope[j] + subproblem.l2[j] * solution[j] - subproblem.gradient[j];
        }
        [target, gradient_change]
    }

    /// For each row of the matrix, the rows that belong to the same slot.
    fn groups(&self, width: usize) -> Vec<Range<usize>> {
        let mut groups = Vec::new();
        for members in self.places.chunk_by(|a, b| a % width == b % width) {
            groups.extend(std::iter::repeat_n(groups.len()..groups.len() + members.len(), members.len()));
        }
        groups
    }

    /// Whether every column outside the working set meets its optimality condition.
    fn is_complete(&self, point: &Point, penalty: &Shrinkage) -> bool {
        if !self.screens {
            return true;
        }
        let mut outside = penalty.violation(&point.theta, &point.summary.gradient);
        self.places.iter().for_each(|&place| outside[place] = 0.0);
        outside.iter().all(|&violation| violation == 0.0)
    }

    fn restrict(&self, vector: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| vector[place]).collect()
    }
}

/// Damps steps that were far too long by a tenth of the curvature met along them, and eases off after whole ones.
pub(super) fn next_damping(damping: f64, share: f64, curvature_met: f64, row_curvature: f64) -> f64 {
    match damping {
        _ if share < FAR_TOO_LONG => (4.0 * damping).max(0.1 * curvature_met),
        _ if share < 1.0 => damping,
        _ if damping > FAINT_DAMPING * row_curvature => damping / 8.0,
        _ => 0.0,
    }
}

impl Steps for Newton {
    /// A quadratic's matrix is the same everywhere, so it cannot be summed too early.
    fn first_summary(&self, objective: &Objective<'_>, theta: &[f64]) -> Result<Summary> {
        match objective.is_quadratic() && !self.screens {
            true => objective.summarize_with_information(theta, &self.slots),
            false => objective.summarize(theta),
        }
    }

    fn propose(&mut self, objective: &Objective<'_>, point: &Point, accuracy: f64) -> Result<Option<Proposal>> {
        if self.screens && !self.screen(objective, point) {
            return Ok(None);
        }
        // A matrix that leans on the penalty suits one point and one strength of the penalty.
        if self.state == State::Stale || self.leans_on_penalty {
            self.compute(objective, point)?;
        }
        let [target, gradient_change] = self.solve(objective, point, accuracy);
        let step = difference(&target, &point.theta);
        let decrement = dot(&point.summary.gradient, &step) - objective.penalty().change(&point.theta, &target);
        // A subsample's matrix, scaled up, is at most 1 / share times the true one.
        let bound = match self.is_complete(point, objective.penalty()) {
            true => decrement.abs().max(-dot(&step, &gradient_change)) / self.share,
            false => f64::INFINITY,
        };
        let is_final = self.is_exact() && objective.is_quadratic() && !self.screens && self.damping == 0.0;
        Ok(Some(Proposal { target, decrement, bound, gradient_change: is_final.then_some(gradient_change) }))
    }

    fn learn(&mut self, objective: &Objective<'_>, from: &Point, to: &Point, share: f64) {
        if objective.is_quadratic() && self.is_exact() {
            return;
        }
        let step = self.restrict(&difference(&to.theta, &from.theta));
        let change = self.restrict(&difference(&from.summary.gradient, &to.summary.gradient));
        let (observed, weight) = (dot(&step, &change), objective.survey().weight);
        self.damping =
            next_damping(self.damping, share, observed / (dot(&step, &step) * weight), to.summary.curvature / weight);
        self.drift += observed / to.summary.curvature;
        self.has_moved_far = share == 1.0 && self.drift > LONG_MOVE;
        // An update means factoring again, which must not cost more than the pass it saves.
        let can_update = self.places.len().pow(3) / 8 < objective.survey().rows * objective.row_length();
        if can_update && from.summary.curvature > 0.0 {
            self.hessian *= to.summary.curvature / from.summary.curvature;
        }
        let curved = product(&self.hessian, &step);
        let expected = dot(&step, &curved);
        if share < 1.0 && self.state == State::Fresh {
            self.restart();
        } else if self.is_cheap || share < 1.0 || !AS_PREDICTED.contains(&(observed / expected)) {
            self.forget();
        } else {
            self.state = State::Carried;
            if can_update {
                let (change, curved) = (DVector::from_vec(change), DVector::from_vec(curved));
                self.hessian.ger(1.0 / observed, &change, &change, 1.0);
                self.hessian.ger(-1.0 / expected, &curved, &curved, 1.0);
                self.active.clear();
            }
        }
    }

    fn has_matrix(&self) -> bool {
        true
    }

    fn is_exact(&self) -> bool {
        self.state == State::Fresh && self.share == 1.0
    }

    fn forget(&mut self) {
        self.state = State::Stale;
    }

    /// The next matrix comes from more rows.
    fn restart(&mut self) {
        self.share = worthwhile(4.0 * self.share);
        self.forget();
    }

    fn sharpen(&mut self) -> bool {
        match (self.state, std::mem::take(&mut self.has_moved_far)) {
            _ if self.is_exact() => return false,
            (State::Fresh, true) => return false,
            (_, true) => self.forget(),
            (_, false) => self.restart(),
        }
        true
    }

    fn undamp(&mut self) -> bool {
        std::mem::take(&mut self.damping) > 0.0
    }

    fn use_all_rows(&mut self) {
        if self.share < 1.0 {
            self.share = 1.0;
            self.forget();
        }
    }
}
