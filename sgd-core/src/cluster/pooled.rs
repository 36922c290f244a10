//! Coupled rows on a cluster.
//!
//! A partial likelihood sees the rows that share a response only through their total risk, `sum(weight * exp(eta))`,
//! and the sum of the events' predictors. So the coupling runs on one row for each [`Pool`], whose columns are the
//! pool's means weighted by risk, and every row gets its pool's offset.

use std::borrow::Cow;

use super::driver::Driver;
use super::pools::{Pool, PooledScores};
use crate::error::Result;
use crate::numerics::{Matrix, OuterSum, axpy};
use crate::pass::sums::ClusterSums;
use crate::pass::{Dependence, InOrder, Independent, Offsets, Scaling, Task, View, less_excess};
use crate::{Coupling, OrderedRows};

/// Up to so many columns, their means come with each pool's risk. The information then needs no job for them.
const FEW_COLUMNS: usize = 64;

/// A coupling of one row for each pool, and the driver that sums the pools.
pub(super) struct Pooled<'a> {
    pub(super) coupling: Box<dyn Coupling>,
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

    fn sum_over_events(&self, pools: &[Pool], term: impl Fn(&Pool) -> f64) -> f64 {
        pools.iter().enumerate().filter(|&(index, _)| self.coupling.is_event(index)).map(|(_, pool)| term(pool)).sum()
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
        offsets.log_likelihood += self.sum_over_events(&pools, |pool| pool.predictors - pool.weight * pool.predictor());
        Ok(offsets)
    }

    fn information(
        &self,
        rows: InOrder<'_>,
        at: &Offsets,
        slots: &[usize],
        independent: Independent<'_>,
    ) -> Result<Matrix> {
        let (information, mut excess) = (independent()?, OuterSum::new(slots.len()));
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
        let [fixed, mut per_risk] = [0.0, 1.0].map(|share| {
            let mut all = vec![0.0; at.eta.len() * slots.len()];
            all.chunks_exact_mut(slots.len().max(1)).enumerate().for_each(|(pool, own)| adjust(pool, share, own));
            all
        });
        axpy(-1.0, &fixed, &mut per_risk);
        let predictors = at.eta.iter().zip(&at.offsets).map(|(eta, offset)| eta + offset).collect();
        self.driver
            .pooled_scores(view, PooledScores { slots: slots.to_vec(), is_clustered, predictors, fixed, per_risk })
    }

    fn event_weight(&self, _: &dyn Task) -> Result<f64> {
        Ok(self.sum_over_events(&self.driver.pools(View::without_columns(1), &[])?, |pool| pool.weight))
    }
}
