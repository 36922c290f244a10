//! Coupled rows that are [`Remote`].
//!
//! A partial likelihood sees the rows that share a response only through their total risk, `sum(weight * exp(eta))`,
//! and the sum of the events' predictors. So the coupling runs on one row for each [`Pool`], whose columns are the
//! pool's means weighted by risk, and every row gets its pool's offset.

use std::borrow::Cow;
use std::sync::Arc;

use super::coupled::{meat_of, subtract};
use super::{Dependence, Fold, FoldScores, Meat};
use crate::error::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::{Matrix, OuterSum, axpy};
use crate::objective::Objective;
use crate::pass::sums::{Summary, Weighting};
use crate::pass::{InOrder, Pool, PooledScores, Remote, Scaling, Task, View};
use crate::{Coupling, Measure, OrderedRows};

/// Up to so many columns, their means come with each pool's risk. The information then needs no job for them.
const FEW_COLUMNS: usize = 64;

pub(super) struct Pooled {
    coupling: Arc<dyn Coupling>,
    theta: Vec<f64>,
    /// By pool.
    eta: Vec<f64>,
    offsets: Vec<f64>,
    log_likelihood: f64,
}

fn remote(task: &dyn Task) -> &dyn Remote {
    task.remote().expect("only remote rows are pooled")
}

fn pools(task: &dyn Task, scaling: &Scaling, theta: &[f64], slots: &[usize]) -> Result<Vec<Pool>> {
    let (scaling, offsets) = (Cow::Borrowed(scaling), Cow::default());
    remote(task).pools(View { scaling, theta: theta.into(), offsets, smoothing: Smoothing::Exact }, slots)
}

impl Pooled {
    pub(super) fn new(coupling: Arc<dyn Coupling>) -> Self {
        Self { coupling, theta: Vec::new(), eta: Vec::new(), offsets: Vec::new(), log_likelihood: f64::NAN }
    }

    /// Lends `user` the pools' means in these slots.
    fn lend<R>(
        &self,
        rows: InOrder<'_>,
        slots: &[usize],
        user: impl FnOnce(&OrderedRows<'_>) -> Result<R>,
    ) -> Result<R> {
        let mut pools = pools(rows.task, rows.scaling, &self.theta, slots)?;
        for Pool { risk, moments, .. } in pools.iter_mut().filter(|pool| pool.risk > 0.0) {
            moments.iter_mut().for_each(|moment| *moment /= *risk);
        }
        let read = |order: &[usize], each: &mut dyn FnMut(&[f64])| {
            order.iter().for_each(|&pool| each(&pools[pool].moments));
            Ok(())
        };
        user(&OrderedRows { width: slots.len(), read: &read })
    }

    fn sum_over_events(&self, pools: &[Pool], term: impl Fn(&Pool) -> f64) -> f64 {
        pools.iter().enumerate().filter(|&(index, _)| self.coupling.is_event(index)).map(|(_, pool)| term(pool)).sum()
    }
}

fn deviance(objective: &mut Objective<'_>, theta: &[f64]) -> Result<f64> {
    objective.prepare(theta)?;
    Ok(2.0 * (objective.saturated()?.unwrap_or(0.0) - objective.dependence.log_likelihood().unwrap_or(f64::NAN)))
}

impl Dependence for Pooled {
    fn fresh(&self) -> Box<dyn Dependence> {
        Box::new(Self::new(Arc::clone(&self.coupling)))
    }

    fn allows_subsets(&self) -> bool {
        false
    }

    fn absorbs_intercept(&self) -> bool {
        true
    }

    fn identifying_weights(&self) -> Weighting {
        Weighting::Information(Curvature::Expected)
    }

    fn prepare(&mut self, rows: InOrder<'_>, theta: &[f64]) -> Result<()> {
        if self.theta == theta {
            return Ok(());
        }
        let slots = rows.scaling.slots();
        let pools = pools(rows.task, rows.scaling, theta, if slots.len() <= FEW_COLUMNS { &slots } else { &[] })?;
        self.eta = pools.iter().map(Pool::predictor).collect();
        self.offsets.resize(pools.len(), 0.0);
        self.log_likelihood = self.coupling.offsets(&self.eta, &mut self.offsets)
            + self.sum_over_events(&pools, |pool| pool.predictors - pool.weight * pool.predictor());
        self.theta = theta.to_vec();
        Ok(())
    }

    fn offsets(&self) -> &[f64] {
        &self.offsets
    }

    fn log_likelihood(&self) -> Option<f64> {
        Some(self.log_likelihood)
    }

    fn complete(&self, summary: &mut Summary, _: &[f64], _: bool) {
        summary.log_likelihood = self.log_likelihood;
        summary.magnitude = self.log_likelihood.abs();
    }

    fn cross_products(
        &self,
        rows: InOrder<'_>,
        slots: &[usize],
        weighting: Weighting,
        independent: &(dyn Fn() -> Result<Matrix> + Sync),
    ) -> Result<Matrix> {
        let mut matrix = independent()?;
        if matches!(weighting, Weighting::Information(_) | Weighting::Absolute(_)) {
            let mut excess = OuterSum::new(slots.len());
            self.lend(rows, slots, |means| {
                self.coupling.correct_information(&self.eta, means, &mut |vector, weight| excess.add(vector, weight))
            })?;
            subtract(&mut matrix, &excess.into_matrix());
        }
        Ok(matrix)
    }

    fn meat(&self, objective: &Objective<'_>, theta: &[f64], slots: &[usize], is_clustered: bool) -> Result<Meat> {
        let adjust =
            self.lend(objective.in_order(), slots, |means| self.coupling.pooled_adjustment(&self.eta, means))?;
        let [fixed, mut per_risk] = [0.0, 1.0].map(|share| {
            let mut all = vec![0.0; self.eta.len() * slots.len()];
            all.chunks_exact_mut(slots.len().max(1)).enumerate().for_each(|(pool, own)| adjust(pool, share, own));
            all
        });
        axpy(-1.0, &fixed, &mut per_risk);
        let predictors = self.eta.iter().zip(&self.offsets).map(|(eta, offset)| eta + offset).collect();
        let scores = PooledScores { slots: slots.to_vec(), is_clustered, predictors, fixed, per_risk };
        Ok(meat_of(remote(objective.task).pooled_scores(objective.view(theta), scores)?, is_clustered))
    }

    fn meat_length(&self) -> usize {
        self.coupling.adjustment_length()
    }

    fn saturated(&self, _: &Objective<'_>) -> Result<Option<f64>> {
        Ok(Some(self.coupling.saturated()))
    }

    /// As for rows in one process: the deviance of all rows less that of the training rows, per event.
    fn score_fold(
        &self,
        whole: &Objective<'_>,
        fold: &Fold<'_>,
        _: Measure,
        thetas: &mut dyn Iterator<Item = Result<Vec<f64>>>,
    ) -> Result<FoldScores> {
        let (mut all, mut training) =
            (whole.with_other_scaling(whole.scaling.clone()), whole.with_other_rows(fold.training)?);
        let held_out = remote(fold.scored).pools(View::without_columns(1), &[])?;
        let scores = thetas
            .map(|theta| theta.and_then(|theta| Ok(deviance(&mut all, &theta)? - deviance(&mut training, &theta)?)));
        Ok(FoldScores {
            scores: scores.collect::<Result<_>>()?,
            weight: self.sum_over_events(&held_out, |pool| pool.weight),
        })
    }
}
