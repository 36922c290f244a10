//! The inner problem of a proximal Newton step: a penalised quadratic.
//!
//! The lasso is solved by an active-set method. Its Cholesky factor is updated as coefficients enter
//! and leave, and kept from one lambda to the next, so correlated columns cost nothing extra.

use std::ops::Range;

use crate::numerics::{Cholesky, Matrix, axpy, column, difference, product};
use crate::objective::penalty::soft_threshold;

/// Maximise `g'd - d'(H + diag(damping))d / 2 - penalty(start + d)`.
pub(super) struct Subproblem<'a> {
    pub(super) hessian: &'a Matrix,
    pub(super) gradient: Vec<f64>,
    pub(super) start: Vec<f64>,
    pub(super) l1: Vec<f64>,
    pub(super) l2: Vec<f64>,
    pub(super) damping: Vec<f64>,
}

/// The factor of the Hessian on the coefficients that are free to move.
#[derive(Default)]
pub(super) struct ActiveSet {
    members: Vec<usize>,
    factor: Cholesky,
    /// What was added to the Hessian's diagonal.
    ridge: Vec<f64>,
}

impl ActiveSet {
    /// Call this when the Hessian changes.
    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }

    fn remove(&mut self, position: usize) {
        self.members.remove(position);
        self.factor.remove(position);
    }

    fn update(&mut self, problem: &Subproblem<'_>, is_free: impl Fn(usize) -> bool) {
        let ridge: Vec<f64> = problem.l2.iter().zip(&problem.damping).map(|(l2, damping)| l2 + damping).collect();
        if self.ridge != ridge {
            *self = Self { ridge, ..Self::default() };
        }
        let mut is_member = vec![false; self.ridge.len()];
        for position in (0..self.members.len()).rev() {
            match self.members[position] {
                j if is_free(j) => is_member[j] = true,
                _ => self.remove(position),
            }
        }
        let new: Vec<usize> = (0..self.ridge.len()).filter(|&j| is_free(j) && !is_member[j]).collect();
        self.factor.extend(problem.hessian, &mut self.members, &new, |factor, _, j, cross| {
            // A dependent column gets a tiny pivot. The long step that follows runs along the flat
            // direction until a coefficient reaches zero, which is the right move.
            factor.push(cross, problem.hessian[(j, j)] + self.ridge[j]);
            true
        });
    }
}

impl Subproblem<'_> {
    /// The gradient of the smooth part at `point`.
    pub(super) fn slope(&self, point: &[f64]) -> Vec<f64> {
        let moved = difference(point, &self.start);
        let curved = product(self.hessian, &moved);
        (0..point.len())
            .map(|j| self.gradient[j] - curved[j] - self.damping[j] * moved[j] - self.l2[j] * point[j])
            .collect()
    }

    pub(super) fn diagonal(&self, j: usize) -> f64 {
        self.hessian[(j, j)] + self.l2[j] + self.damping[j]
    }

    /// Moves one coefficient, and keeps `slope` true.
    pub(super) fn assign(&self, j: usize, value: f64, point: &mut [f64], slope: &mut [f64]) {
        let change = value - point[j];
        point[j] = value;
        axpy(-change, column(self.hessian, j), slope);
        slope[j] -= change * (self.l2[j] + self.damping[j]);
    }

    /// The solution and the smooth part's gradient there.
    pub(super) fn solve(&self, active: &mut ActiveSet) -> (Vec<f64>, Vec<f64>) {
        let mut point = self.start.clone();
        let mut slope = self.slope(&point);
        for _ in 0..100 + point.len() {
            active.update(self, |j| point[j] != 0.0 || self.l1[j] == 0.0);
            self.solve_with_signs_fixed(active, &mut point, &slope);
            slope = self.slope(&point);
            let mut admitted = false;
            for j in 0..point.len() {
                if point[j] == 0.0 && self.l1[j] > 0.0 && slope[j].abs() > self.l1[j] * (1.0 + 1e-10) {
                    self.assign(j, soft_threshold(slope[j], self.l1[j]) / self.diagonal(j), &mut point, &mut slope);
                    admitted = true;
                }
            }
            if !admitted {
                break;
            }
        }
        (point, slope)
    }

    /// Newton steps on the active set. One that would change a sign stops at zero and drops that
    /// coefficient.
    fn solve_with_signs_fixed(&self, active: &mut ActiveSet, point: &mut [f64], slope: &[f64]) {
        let mut residual: Vec<f64> =
            active.members.iter().map(|&j| slope[j] - self.l1[j] * point[j].signum()).collect();
        loop {
            let mut step = residual.clone();
            active.factor.solve(&mut step);
            let crossings = active
                .members
                .iter()
                .zip(&step)
                .enumerate()
                .filter(|&(_, (&j, step))| self.l1[j] > 0.0 && point[j] * (point[j] + step) <= 0.0)
                .map(|(position, (&j, step))| (position, if point[j] == 0.0 { 0.0 } else { -point[j] / step }));
            let first = crossings.min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |(_, share)| share);
            active.members.iter().zip(&step).for_each(|(&j, step)| point[j] += share * step);
            let Some((position, _)) = first else { return };
            point[active.members[position]] = 0.0;
            active.remove(position);
            residual.remove(position);
            residual.iter_mut().for_each(|value| *value *= 1.0 - share);
        }
    }

    /// A damped Newton step on the groups that are not 0, where the penalty is smooth.
    fn step_on_groups(&self, groups: &[Range<usize>], point: &mut [f64], slope: &mut [f64]) {
        let length = |vector: &[f64], j: usize| vector[groups[j].clone()].iter().map(|b| b * b).sum::<f64>().sqrt();
        let free: Vec<usize> = (0..point.len()).filter(|&j| self.l1[j] == 0.0 || length(point, j) > 0.0).collect();
        let (mut factor, mut step) = (Cholesky::default(), Vec::new());
        for (position, &j) in free.iter().enumerate() {
            let radius = length(point, j).max(1e-100);
            let bend = |i: usize| {
                if groups[i] == groups[j] {
                    self.l1[j] / radius * (f64::from(i == j) - point[i] / radius * point[j] / radius)
                } else {
                    0.0
                }
            };
            factor.push(
                Vec::from_iter(free[..position].iter().map(|&i| self.hessian[(i, j)] + bend(i))),
                self.diagonal(j) + bend(j),
            );
            step.push(slope[j] - self.l1[j] * point[j] / radius);
        }
        factor.solve(&mut step);
        for share in (0..12).map(|halvings| 0.5_f64.powi(halvings)) {
            let mut trial = point.to_vec();
            free.iter().zip(&step).for_each(|(&j, step)| trial[j] += share * step);
            let trial_slope = self.slope(&trial);
            let gain = |&j: &usize| {
                let cost = (trial[j] + point[j]) / (length(&trial, j) + length(point, j)).max(1e-100);
                (trial[j] - point[j]) * (slope[j].midpoint(trial_slope[j]) - self.l1[j] * cost)
            };
            if free.iter().map(gain).sum::<f64>() > 0.0 {
                point.copy_from_slice(&trial);
                return slope.copy_from_slice(&trial_slope);
            }
        }
    }

    /// The group lasso, given the group of each coefficient. Majorised block coordinate descent finds which are 0,
    /// and Newton steps settle the others, until a sweep gains less than `accuracy`.
    pub(super) fn solve_grouped(&self, group_of: &[Range<usize>], accuracy: f64) -> (Vec<f64>, Vec<f64>) {
        let (mut point, mut target) = (self.start.clone(), Vec::new());
        let mut slope = self.slope(&point);
        let groups = || group_of.chunk_by(|a, b| a == b).map(|members| members[0].clone());
        // Gershgorin's bound on each block's largest eigenvalue.
        let bounds: Vec<f64> = groups()
            .map(|group| {
                let radius = |j: usize| {
                    column(self.hessian, j)[group.clone()].iter().map(|h| h.abs()).sum::<f64>()
                        + self.l2[j]
                        + self.damping[j]
                };
                group.clone().map(radius).fold(0.0, f64::max)
            })
            .collect();
        for sweep in 0..2000 {
            if sweep % 4 == 3 {
                self.step_on_groups(group_of, &mut point, &mut slope);
            }
            let mut gain = 0.0;
            for (group, bound) in groups().zip(&bounds) {
                target.clear();
                target.extend(group.clone().map(|j| point[j] + slope[j] / bound));
                let length = target.iter().map(|value| value * value).sum::<f64>().sqrt();
                let kept = (1.0 - self.l1[group.start] / (bound * length)).max(0.0);
                for (j, target) in group.zip(&target) {
                    if kept * target != point[j] {
                        gain += bound * (kept * target - point[j]).powi(2);
                        self.assign(j, kept * target, &mut point, &mut slope);
                    }
                }
            }
            if gain <= accuracy {
                break;
            }
        }
        (point, slope)
    }
}
