//! A run of a stochastic gradient method: the iterate, its bootstrap copies, and their calibration.

use std::ops::ControlFlow;

use rayon::prelude::*;

use sgd_base::averaging::MEMORY_FACTOR;

use super::average::RunningAverage;
use super::calibrate::Stiffness;
use super::iterate::{Context, Iterate};
use super::lazy::Lazy;
use super::plug_in::PlugIn;
use crate::Perturbation;
use crate::Result;
use crate::method::Update;
use crate::numerics::random::hash;
use crate::numerics::{Aligned, Matrix};
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::{CONTINUE, Scaling, Selection};
use crate::rate::SparseDiagonal;
use crate::rate::{Calibration, Rate};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::{Error, Optimality};

/// The most bootstrap copies in one iterate: their weights come from one word of random bits.
const MAX_COPIES: usize = 64;

/// An explicit method has run away once a predictor is this many times what the data and the start could explain.
const RUNAWAY: f64 = 1e4;

/// Progress is reported so many times a pass, but not more often than every so many rows.
const REPORTS: usize = 100;
const LEAST_STRIDE: usize = 8192;

/// What a run records for standard errors.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
pub(crate) enum Tracking {
    Nothing,
    PlugIn,
    #[cfg_attr(feature = "serde", serde(rename = "trail"))]
    PartialSums,
    Replicates(usize, Perturbation),
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Run {
    pub(crate) update: Update,
    pub(crate) tracking: Tracking,
    calibration: Calibration,
    mean_weight: f64,
    bound: f64,
    /// The rows of a stream that came before the data at hand.
    pub(crate) rows_before: u64,
    /// The estimator, then groups of bootstrap copies.
    iterates: Vec<Iterate>,
}

/// The state of a rate's conditioner, if it has one. That for sparse rows has one more number, which also starts at 1.
fn start_conditioning(rate: &dyn Rate, scaling: &Scaling, calibration: &Calibration) -> Result<Vec<f64>> {
    let width = scaling.width() + usize::from(scaling.is_sparse());
    rate.conditioner().map_or(Ok(Vec::new()), |conditioner| conditioner.start(width, calibration))
}

impl Run {
    /// Calibrates on the settings' sample of the rows, at the starting point `theta`. At a corner the objective must have
    /// its [statistical curvature](Objective::with_statistical_curvature).
    pub(crate) fn new(
        objective: &Objective<'_>,
        theta: &[f64],
        settings: &Settings,
        tracking: Tracking,
    ) -> Result<Self> {
        let (update, sample, width) = (settings.update, settings.sample(), objective.scaling().width());
        let stiffness = Stiffness::measure(objective, theta, sample)?;
        let mut calibration = stiffness.calibration(objective, theta, sample, update, settings.rate_scale)?;
        let is_stream = matches!(sample, Selection::Leading(_));
        calibration.rows = (!is_stream).then_some(objective.survey().rows);
        let conditioning = start_conditioning(&*settings.rate, objective.scaling(), &calibration)?;

        // Each group needs two copies for a variance.
        let tracks_scatter = !objective.has_row_curvature()
            && settings.is_one_pass()
            && matches!(tracking, Tracking::Replicates(4.., _));
        let iterate = |copies: usize, perturbation: Option<_>| Iterate {
            theta: theta.repeat(copies).into(),
            updates: 0,
            rate: 0.0,
            velocity: Aligned::zeros(if update.has_momentum() { copies * theta.len() } else { 0 }),
            conditioning: conditioning.clone(),
            average: update.averaged.then(|| {
                RunningAverage::new(copies * theta.len(), settings.burn_in, tracking == Tracking::PartialSums)
            }),
            lazy: objective.scaling().is_sparse().then(|| Lazy::new(width, !conditioning.is_empty())),
            plug_in: (tracking == Tracking::PlugIn)
                .then(|| PlugIn::new(width, objective.predictors(), objective.smoothing())),
            perturbation,
            scatter: tracks_scatter.then_some(0.0),
        };
        let mut iterates = vec![iterate(1, None)];
        if let Tracking::Replicates(count, kind) = tracking {
            // An even number of equal groups.
            let groups = count.div_ceil(MAX_COPIES).next_multiple_of(2);
            let sizes = (0..groups).map(|group| (count + group) / groups);
            iterates.extend(
                sizes.zip(0..).map(|(copies, group)| iterate(copies, Some((kind, hash(!settings.seed, group))))),
            );
        }
        let size: f64 = theta.iter().map(|theta| theta.abs()).sum();
        let bound = if update.has_explicit() { RUNAWAY * (stiffness.reach() + size) } else { f64::MAX };
        let mean_weight = if is_stream { stiffness.mean_weight } else { objective.survey().mean_row_weight() };
        Ok(Self { update, tracking, calibration, mean_weight, bound, rows_before: 0, iterates })
    }

    /// Whether the state fits these sizes, as a damaged file's might not.
    pub(crate) fn is_consistent(&self, scaling: &Scaling, k: usize, rate: &dyn Rate) -> bool {
        let width = scaling.width();
        let conditioning = start_conditioning(rate, scaling, &self.calibration).map_or(0, |state| state.len());
        scaling.suits(k)
            && self.iterates.first().is_some_and(|first| first.theta.len() == k * width && first.perturbation.is_none())
            && self.iterates.iter().all(|iterate| {
                let len = iterate.theta.len();
                len % (k * width) == 0
                    && (1..=MAX_COPIES).contains(&(len / (k * width)))
                    && iterate.updates < 1 << 62
                    && iterate.velocity.len() == if self.update.has_momentum() { len } else { 0 }
                    && iterate.conditioning.len() == conditioning
                    && rate.conditioner().is_none_or(|conditioner| {
                        !scaling.is_sparse() || (conditioner.for_sparse_rows().is_some() && iterate.lazy.is_some())
                    })
                    && iterate.average.as_ref().is_none_or(|average| average.is_consistent(len, iterate.updates))
                    && iterate.lazy.as_ref().is_none_or(|lazy| lazy.is_consistent(width, conditioning > 0))
                    && iterate.plug_in.as_ref().is_none_or(|plug_in| plug_in.is_consistent(width, k))
            })
    }

    /// Updates with the selected rows, which make up `share` of a pass. `penalty` is for a weight of 1.
    pub(crate) fn visit(
        &mut self,
        objective: &Objective<'_>,
        rows: Selection<'_>,
        share: f64,
        rate: &dyn Rate,
        penalty: &Shrinkage,
        monitor: &mut Monitor<'_>,
    ) -> Result<ControlFlow<()>> {
        let context = Context {
            update: self.update,
            rate,
            calibration: &self.calibration,
            penalty,
            predictors: objective.predictors(),
            width: objective.scaling().width(),
            mean_weight: self.mean_weight,
            bound: self.bound,
            rows_before: self.rows_before,
        };
        let total = objective.task().shape().rows;
        let (stride, began) = ((total / REPORTS).max(LEAST_STRIDE), monitor.stochastic_passes.unwrap_or(0.0));
        let rows_now = objective.rows_at(&self.iterates[0].theta)?;
        let (mut done, mut flow) = (0, ControlFlow::Continue(()));
        objective.task().visit(rows, &mut |window| {
            for start in (0..window.len()).step_by(stride) {
                let span = start..window.len().min(start + stride);
                let consume = |iterate: &mut Iterate| {
                    let mut scratch = iterate.scratch(&context);
                    rows_now
                        .in_order()
                        .block(window)
                        .sweep(span.clone(), None, |block| iterate.consume(block, &context, &mut scratch))
                };
                match &mut self.iterates[..] {
                    [only] => consume(only)?,
                    all => all.par_iter_mut().map(consume).collect::<Vec<_>>().into_iter().collect::<Result<()>>()?,
                }
                done += span.len();
                monitor.stochastic_passes = Some(began + (done as f64 / total as f64).min(share));
                flow = monitor.report(objective, &self.iterates[0].theta, Optimality::Unknown);
                if flow.is_break() {
                    return Ok(flow);
                }
            }
            CONTINUE
        })?;
        if self.iterates.iter().all(|iterate| iterate.theta.iter().all(|theta| theta.is_finite())) {
            Ok(flow)
        } else {
            Err(self.diverged())
        }
    }

    /// Fits the rates to the curvature at `theta`, which may be far from that at the start.
    pub(crate) fn recalibrate(&mut self, objective: &Objective<'_>, theta: &[f64], settings: &Settings) -> Result<()> {
        let stiffness = Stiffness::measure(objective, theta, settings.sample())?;
        let calibration =
            stiffness.calibration(objective, theta, settings.sample(), self.update, settings.rate_scale)?;
        self.calibration = Calibration { rows: self.calibration.rows, ..calibration };
        Ok(())
    }

    /// The rate of the last update.
    pub(super) fn rate(&self) -> f64 {
        self.iterates[0].rate
    }

    /// The coefficients of each iterate.
    pub(super) fn positions(&self) -> Vec<Aligned> {
        self.iterates.iter().map(|iterate| iterate.theta.clone()).collect()
    }

    /// Goes back to earlier [`positions`](Self::positions), and caps the rate that holds until it is next computed.
    pub(super) fn retreat(&mut self, positions: &[Aligned], cap: f64) {
        for (iterate, position) in self.iterates.iter_mut().zip(positions) {
            iterate.theta.clone_from(position);
            iterate.rate = iterate.rate.min(cap);
        }
    }

    /// Starts the average afresh.
    pub(crate) fn restart_average(&mut self, penalty: &Shrinkage) {
        for iterate in &mut self.iterates {
            iterate.flush(penalty);
            iterate.average.iter_mut().for_each(|average| average.restart(iterate.updates));
        }
    }

    pub(super) fn diverged(&self) -> Error {
        Error::diverged(self.updates(), self.update.has_explicit())
    }

    pub(crate) fn updates(&self) -> u64 {
        self.iterates[0].updates
    }

    /// The number of iterates that the estimate averages.
    pub(crate) fn averaged(&self) -> u64 {
        self.iterates[0].average.as_ref().map_or(1, |average| average.len(self.updates()))
    }

    pub(crate) fn current(&self) -> &[f64] {
        &self.iterates[0].theta
    }

    pub(crate) fn estimate(&self, penalty: &Shrinkage) -> Vec<f64> {
        self.iterates[0].estimate(penalty)
    }

    pub(crate) fn replicates(&self, penalty: &Shrinkage) -> Vec<Vec<f64>> {
        let (estimate, groups) = (self.estimate(penalty), &self.iterates[1..]);
        // Copies on either side of a corner have opposite scores, which widens their spread beyond what the
        // weights alone would give. It is scaled back to the variance of the estimator's own score.
        let scatter = groups.iter().filter_map(|group| group.scatter).sum::<f64>() / groups.len() as f64;
        let excess = self.iterates[0].scatter.filter(|_| scatter > 0.0).map_or(0.0, |own| 1.0 - (own / scatter).sqrt());
        let narrowed = |copy: &[f64]| {
            copy.iter().zip(&estimate).map(|(value, center)| value - excess * (value - center)).collect()
        };
        let all: Vec<f64> = groups.iter().flat_map(|group| group.estimate(penalty)).collect();
        all.chunks_exact(estimate.len()).map(narrowed).collect()
    }

    /// Whether the estimate should be an average, and no iterate has come after the burn-in.
    pub(crate) fn is_burning_in(&self) -> bool {
        self.iterates[0].average.as_ref().is_some_and(|average| average.mean(self.updates()).is_none())
    }

    /// See [`RunningAverage::bridge`]. The weights make up for the memory of the iterates.
    pub(crate) fn bridge(&self, penalty: &Shrinkage) -> Vec<(Vec<f64>, f64)> {
        let mut settled = self.iterates[0].clone();
        settled.flush(penalty);
        let memory = 1.0 / (settled.rate * self.calibration.curvature * self.averaged() as f64);
        let bridge = settled.average.map(|average| average.bridge(settled.updates)).unwrap_or_default();
        bridge.into_iter().map(|(vector, weight)| (vector, weight * (1.0 + MEMORY_FACTOR * memory.min(1.0)))).collect()
    }

    /// One row's mean information and mean squared gradient, if they were tracked.
    pub(crate) fn plug_in(&self, slots: &[usize], predictors: usize) -> Option<[Matrix; 2]> {
        self.iterates[0].plug_in.as_ref().map(|plug_in| plug_in.means(slots, predictors))
    }

    /// The current rate, and the limit of `n` times the rate if that exists.
    pub(crate) fn rate_and_limit(&self, rate: &dyn Rate) -> (f64, Option<f64>) {
        let [near, far] = [1_u64 << 50, 1 << 60].map(|update| update as f64 * rate.at(update, &self.calibration));
        (self.iterates[0].rate, ((far / near - 1.0).abs() < 1e-3).then_some(far))
    }

    /// The conditioning matrix on these slots, for every predictor.
    pub(crate) fn conditioning(&self, rate: &dyn Rate, slots: &[usize], k: usize, width: usize) -> Matrix {
        let mut matrix = Matrix::identity(slots.len() * k, slots.len() * k);
        let Some(conditioner) = rate.conditioner() else { return matrix };
        for (j, &slot) in slots.iter().enumerate() {
            let (mut unit, mut column) = (vec![0.0; width], vec![0.0; width]);
            unit[slot] = 1.0;
            match SparseDiagonal::of(conditioner).filter(|_| self.iterates[0].lazy.is_some()) {
                Some(sparse) => column[slot] = sparse.gain(&self.iterates[0].conditioning, slot),
                None => conditioner.apply(&self.iterates[0].conditioning, &unit, &mut column),
            }
            (0..slots.len() * k).for_each(|i| matrix[(i, j * k + i % k)] = column[slots[i / k]]);
        }
        matrix
    }
}
