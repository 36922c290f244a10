//! Coupled rows on a cluster.
//!
//! A model that [allows pools](crate::Sample::allow_pools) has a log-likelihood that sees the rows with one response only
//! through their total risk, `sum(weight * exp(eta))`, and a term that is linear in their predictors. So its coupling runs
//! on one row for each [`Pool`], whose columns are the pool's means weighted by risk, and every row gets its pool's offset.

use std::borrow::Cow;

use super::driver::Driver;
use super::pools::{Pool, PooledScores};
use crate::Result;
use crate::numerics::{DriftingSum, Matrix, axpy};
use crate::pass::sums::ClusterSums;
use crate::pass::{Dependence, InOrder, Independent, Offsets, Scaling, Task, View, less_excess};
use crate::{Coupling, OrderedRows};

/// The most columns whose means are sent with each pool's risk, which saves the information a job.
const FEW_COLUMNS: usize = 64;

/// A coupling of one row for each pool, and the driver that sums the pools.
pub(super) struct Pooled<'a> {
    pub(super) coupling: Box<dyn Coupling>,
    /// The multiple of `weight * eta` in the log-likelihood, for each pool's members.
    pub(super) events: Vec<f64>,
    pub(super) driver: &'a Driver<'a>,
}

impl Pooled<'_> {
    fn pools(&self, scaling: &Scaling, theta: &[f64], slots: &[usize]) -> Result<Vec<Pool>> {
        let view = View { scaling: Cow::Borrowed(scaling), theta: theta.into(), ..View::without_columns(1) };
        self.driver.pools(view, slots)
    }

    /// Lends `user` the pools' means in these slots.
    fn lend<R>(
        &self,
        scaling: &Scaling,
        theta: &[f64],
        slots: &[usize],
        user: impl FnOnce(&OrderedRows<'_>) -> Result<R>,
    ) -> Result<R> {
        let mut pools = self.pools(scaling, theta, slots)?;
        for Pool { risk, moments, .. } in pools.iter_mut().filter(|pool| pool.risk > 0.0) {
            moments.iter_mut().for_each(|moment| *moment /= *risk);
        }
        let read = |order: &[usize], each: &mut dyn FnMut(&[f64])| {
            order.iter().for_each(|&pool| each(&pools[pool].moments));
            Ok(())
        };
        user(&OrderedRows { width: slots.len(), read: &read })
    }

    /// What the linear term of the log-likelihood gains when each pool's one predictor gives way to its members' own.
    fn linear_correction(&self, pools: &[Pool]) -> f64 {
        let with_events = pools.iter().zip(&self.events).filter(|&(_, &events)| events != 0.0);
        with_events.map(|(pool, events)| events * (pool.predictors - pool.weight * pool.predictor())).sum()
    }
}

impl Dependence for Pooled<'_> {
    fn coupling(&self) -> &dyn Coupling {
        &*self.coupling
    }

    fn offsets(&self, rows: InOrder<'_>, theta: &[f64]) -> Result<Offsets> {
        let slots = rows.scaling.slots();
        let pools = self.pools(rows.scaling, theta, if slots.len() <= FEW_COLUMNS { &slots } else { &[] })?;
        let mut offsets = Offsets::new(&*self.coupling, theta, pools.iter().map(Pool::predictor).collect());
        offsets.log_likelihood += self.linear_correction(&pools);
        Ok(offsets)
    }

    fn information(
        &self,
        rows: InOrder<'_>,
        at: &Offsets,
        slots: &[usize],
        independent: Independent<'_>,
    ) -> Result<Matrix> {
        let (information, mut excess) = (independent()?, DriftingSum::new(slots.len()));
        self.lend(rows.scaling, &at.theta, slots, |means| {
            self.coupling.correct_information(&at.eta, means, &mut |vector, weight| excess.add(vector, weight))
        })?;
        Ok(less_excess(information, excess))
    }

    fn influences(
        &self,
        _: &dyn Task,
        view: View<'_>,
        at: &Offsets,
        slots: &[usize],
        is_clustered: bool,
    ) -> Result<(Matrix, ClusterSums)> {
        let adjust =
            self.lend(&view.scaling, &at.theta, slots, |means| self.coupling.pooled_adjustment(&at.eta, means))?;
        let [fixed, mut per_risk] = [0.0, 1.0].map(|relative_risk| {
            let mut all = vec![0.0; at.eta.len() * slots.len()];
            all.chunks_exact_mut(slots.len().max(1))
                .enumerate()
                .for_each(|(pool, own)| adjust(pool, relative_risk, own));
            all
        });
        axpy(-1.0, &fixed, &mut per_risk);
        let predictors = at.eta.iter().zip(&at.offsets).map(|(eta, offset)| eta + offset).collect();
        self.driver
            .pooled_scores(view, PooledScores { slots: slots.to_vec(), is_clustered, predictors, fixed, per_risk })
    }

    fn event_weight(&self, _: &dyn Task) -> Result<f64> {
        let pools = self.driver.pools(View::without_columns(1), &[])?;
        Ok(pools
            .iter()
            .enumerate()
            .filter(|&(index, _)| self.coupling.is_event(index))
            .map(|(_, pool)| pool.weight)
            .sum())
    }
}
