//! SAGA (Defazio, Bach and Lacoste-Julien 2014), Point-SAGA (Defazio 2016) and SVRG (Johnson and Zhang 2013).
//!
//! All three make the same update: `theta += g * (new score - old score) * x`, then a proximal step
//! along the mean of the old gradients. SAGA keeps each row's old score, SVRG recomputes it from a
//! snapshot, and Point-SAGA takes the new score at the end of the move.

use std::ops::ControlFlow;

use super::calibrate::Stiffness;
use super::drift::Drift;
use super::driver::Passes;
use crate::Optimality;
use crate::Result;
use crate::method::Algorithm;
use crate::model::Gain;
use crate::numerics::simd::axpy_with;
use crate::numerics::{Aligned, vectorized};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::{CONTINUE, Row, Selection};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;

/// The updates after which to give up, within a range of passes.
const MAX_UPDATES: usize = 30_000_000;
const PASS_LIMITS: (usize, usize) = (500, 100_000);

/// The lambdas of a path share so many times those updates. The smallest are the hardest, and may then not converge.
const FOR_A_PATH: usize = 4;

/// A distance this many times the least so far means that the step is too long, and this many that the method is lost.
const SETBACK: f64 = 2.0;
const LOST: f64 = 30.0;

/// At a constant step, any error in an implicit one would move the fixed point.
const STEP_TOLERANCE: f64 = 1e-9;

fn limit(objective: &Objective<'_>, updates: usize) -> usize {
    (updates / objective.survey().rows).clamp(PASS_LIMITS.0, PASS_LIMITS.1)
}

/// The passes that the settings' method may make for the next lambda after so many in all, if it is one of these.
pub(crate) fn limit_on_a_path(objective: &Objective<'_>, settings: &Settings, spent: usize) -> Option<usize> {
    let left = (FOR_A_PATH * MAX_UPDATES).saturating_sub(spent * objective.survey().rows);
    matches!(settings.algorithm, Algorithm::Saga | Algorithm::Svrg).then(|| limit(objective, left.min(MAX_UPDATES)))
}

/// The method as the driver runs it. It follows the curvature, and halves a step that makes no progress.
pub(super) struct ReducedPasses<'a> {
    /// With its statistical curvature.
    objective: Objective<'a>,
    /// The penalty for one row.
    penalty: Shrinkage,
    method: VarianceReduced,
    settings: &'a Settings,
    /// The multiplier of the step.
    scale: f64,
    /// The nearest point to the optimum that was measured, and its distance.
    best: (Vec<f64>, f64),
}

impl<'a> ReducedPasses<'a> {
    pub(super) fn new(objective: &Objective<'a>, theta: &[f64], settings: &'a Settings) -> Result<Self> {
        objective.refresh(theta)?;
        let objective = objective.with_statistical_curvature(theta, Selection::All)?;
        let mut method = VarianceReduced::new(&objective, theta, settings)?;
        method.calibrate(&objective, settings.rate_scale)?;
        let (penalty, best) = (objective.penalty_per_row(), (theta.to_vec(), f64::INFINITY));
        Ok(Self { objective, penalty, method, settings, scale: settings.rate_scale, best })
    }
}

impl Passes for ReducedPasses<'_> {
    fn pass(&mut self, pass: usize, _: &mut Monitor<'_>) -> Result<ControlFlow<()>> {
        let rows = self.settings.visit(pass, self.objective.task().shape().rows);
        self.method.pass(&self.objective, rows, &self.penalty).and(CONTINUE)
    }

    fn estimate(&self) -> Vec<f64> {
        self.method.theta.to_vec()
    }

    fn limit(&self) -> usize {
        limit(&self.objective, MAX_UPDATES)
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn adapt(&mut self, optimality: Optimality) -> Result<bool> {
        let objective = &self.objective;
        let is_smooth = objective.has_row_curvature();
        // At a corner the distance comes from a reference fit, and says nothing if that failed.
        if !is_smooth && optimality == Optimality::Unknown && self.method.theta.iter().all(|theta| theta.is_finite()) {
            return Ok(false);
        }
        let distance = optimality.value().unwrap_or(f64::INFINITY);
        let is_lost = !distance.is_finite() || distance > LOST * self.best.1;
        // A constant step never settles on a corner, so there any setback counts.
        if is_lost || distance > self.best.1 * if is_smooth { SETBACK } else { 1.0 } {
            self.scale *= 0.5;
        }
        if is_lost {
            self.method = VarianceReduced::new(objective, &self.best.0, self.settings)?;
        } else if distance < self.best.1 {
            self.best = (self.method.theta.to_vec(), distance);
        }
        self.method.calibrate(objective, self.scale)?;
        Ok(is_lost)
    }
}

struct VarianceReduced {
    theta: Aligned,
    is_implicit: bool,
    old: Old,
    mean_gradient: Aligned,
    step: f64,
}

enum Old {
    /// Each row's weighted score when it was last seen.
    Table(Vec<f64>),
    Snapshot(Aligned),
}

impl VarianceReduced {
    fn new(objective: &Objective<'_>, theta: &[f64], settings: &Settings) -> Result<Self> {
        let mut mean_gradient = Aligned::zeros(theta.len());
        let old = if settings.algorithm == Algorithm::Svrg {
            Old::Snapshot(Aligned::default())
        } else {
            let (k, mut table) = (objective.predictors(), Vec::new());
            objective.rows_at(theta)?.in_order().for_each_block(Selection::All, Some(theta), |block| {
                block.evaluate(objective.smoothing());
                block.add_gradient(&mut mean_gradient);
                table.extend(
                    block
                        .score
                        .iter()
                        .enumerate()
                        .map(|(at, score)| score * block.weights[at / k] / objective.survey().mean_row_weight()),
                );
                Ok(())
            })?;
            mean_gradient.iter_mut().for_each(|sum| *sum /= objective.survey().weight);
            Old::Table(table)
        };
        Ok(Self {
            theta: Aligned::copy_of(theta),
            is_implicit: !settings.update.has_explicit(),
            old,
            mean_gradient,
            step: 0.0,
        })
    }

    /// Sets the step from the rows' Lipschitz constants at the current point, times `scale`. An
    /// explicit step must suit the stiffest row; an implicit one only the mean.
    fn calibrate(&mut self, objective: &Objective<'_>, scale: f64) -> Result<()> {
        let stiffness = Stiffness::measure(objective, &self.theta, Selection::All)?;
        self.step = scale / (3.0 * if self.is_implicit { stiffness.mean } else { stiffness.max });
        Ok(())
    }

    /// One pass. `penalty` is for a weight of 1.
    fn pass(&mut self, objective: &Objective<'_>, rows: Selection<'_>, penalty: &Shrinkage) -> Result<()> {
        let rows_now = objective.rows_at(&self.theta)?;
        if let Old::Snapshot(snapshot) = &mut self.old {
            *snapshot = self.theta.clone();
            self.mean_gradient = objective.summarize(snapshot)?.gradient;
            self.mean_gradient.iter_mut().for_each(|sum| *sum /= objective.survey().weight);
        }
        let (k, width, step) = (objective.predictors(), objective.scaling().width(), self.step);
        let (mean_weight, share) = (objective.survey().mean_row_weight(), 1.0 / objective.survey().rows as f64);
        let (theta, mean_gradient) = (&mut *self.theta, &mut *self.mean_gradient);
        let mut drift = objective.scaling().is_sparse().then(|| Drift::new(step, penalty));
        let (mut eta, mut old, mut new) = (vec![0.0; k], vec![0.0; k], vec![0.0; k]);
        rows_now.in_order().for_each_block(rows, None, |block| {
            vectorized!(simd => for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                block.look_ahead(row);
                let (x, weight, loss, local) = (block.row(row), weight / mean_weight, block.loss(), block.local(row));
                if let (Some(drift), Row::Sparse(slots, _)) = (&mut drift, x) {
                    slots.iter().for_each(|&slot| drift.catch_up(slot as usize, theta, mean_gradient));
                }
                match &self.old {
                    Old::Table(table) => old.copy_from_slice(&table[block.global(row) * k..][..k]),
                    Old::Snapshot(snapshot) => {
                        for (lane, snapshot) in snapshot.chunks_exact(width).enumerate() {
                            eta[lane] = block.offset(row, lane) + x.dot(simd, snapshot);
                        }
                        loss.steps(local, &eta, Gain::explicit(&[weight]), &mut old);
                    }
                }
                let norm = self.is_implicit.then_some(block.norms[row]);
                for lane in 0..k {
                    eta[lane] = block.offset(row, lane) + x.dot(simd, &theta[lane * width..][..width]) - step * norm.unwrap_or(0.0) * old[lane];
                }
                loss.steps(local, &eta, Gain { rates: &[step * weight], norm, tolerance: STEP_TOLERANCE }, &mut new);
                for lane in 0..k {
                    let change = new[lane] / step - old[lane];
                    block.scaling.add_row(simd, lane, x, step * change, &mut theta[lane * width..][..width]);
                    if let Old::Table(table) = &mut self.old {
                        table[block.global(row) * k + lane] += change;
                        block.scaling.add_row(simd, lane, x, share * change, &mut mean_gradient[lane * width..][..width]);
                    }
                }
                match &mut drift {
                    Some(drift) => drift.now += 1,
                    None => {
                        axpy_with(simd, step, mean_gradient, theta);
                        if !penalty.is_none() {
                            penalty.shrink(theta, |_| step);
                        }
                    }
                }
            });
            Ok(())
        })?;
        if let Some(drift) = &mut drift {
            (0..width).for_each(|slot| drift.catch_up(slot, theta, mean_gradient));
        }
        Ok(())
    }
}
