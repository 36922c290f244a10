//! Sums for each distinct response, from which the driver computes what coupled rows owe to each other.

use std::collections::HashMap;
use std::collections::btree_map::{BTreeMap, Entry};

use serde::{Deserialize, Serialize};

use super::portable::PortableTask;
use super::wire::digest;
use crate::Error;
use crate::Result;
use crate::numerics::Matrix;
use crate::pass::sums::ClusterSums;
use crate::pass::{Block, CONTINUE, Selection, View, Window};

/// The most pools. With 20 columns their sums take 50 MB.
const MAX_POOLS: usize = 250_000;

/// Weighted sums over the rows that have one response, such as one time of death in one stratum.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Pool {
    pub(super) response: Vec<u8>,
    pub(super) weight: f64,
    pub(super) cases: f64,
    /// The weighted sum of the linear predictors.
    pub(super) predictors: f64,
    /// The largest predictor. A row's risk is `exp(eta - shift)`.
    pub(super) shift: f64,
    /// The weighted sum of the risks.
    pub(super) risk: f64,
    /// For each slot, the weighted sum of its value times the risk.
    pub(super) moments: Vec<f64>,
}

impl Pool {
    /// The predictor of one row that has the weight and the risk of the whole pool.
    pub(super) fn predictor(&self) -> f64 {
        if self.weight > 0.0 { self.shift + (self.risk / self.weight).ln() } else { 0.0 }
    }
}

/// The scores of coupled rows, each with the [adjustment](crate::Coupling::pooled_adjustment) of its pool.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PooledScores {
    pub(super) slots: Vec<usize>,
    pub(super) is_clustered: bool,
    /// For each pool, its predictor with its offset.
    pub(super) predictors: Vec<f64>,
    /// For each pool and slot, the part that all its rows get, and the part that grows with a row's relative risk.
    pub(super) fixed: Vec<f64>,
    pub(super) per_risk: Vec<f64>,
}

/// Pools by the hashes of their responses.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Pools(pub(super) BTreeMap<u64, Pool>);

impl Pool {
    fn empty(response: Vec<u8>, slots: usize) -> Self {
        let moments = vec![0.0; slots];
        Self { response, weight: 0.0, cases: 0.0, predictors: 0.0, shift: f64::MIN, risk: 0.0, moments }
    }

    /// Adds a risk of `risk * exp(shift)`, and moments in the same unit.
    fn add_risk(&mut self, shift: f64, risk: f64, moments: impl Iterator<Item = f64>) {
        let largest = self.shift.max(shift);
        let [own, other] = [self.shift, shift].map(|shift| (shift - largest).exp());
        self.shift = largest;
        self.risk = own * self.risk + other * risk;
        self.moments.iter_mut().zip(moments).for_each(|(sum, moment)| *sum = own * *sum + other * moment);
    }

    fn add_totals(&mut self, weight: f64, cases: f64, predictors: f64) {
        self.weight += weight;
        self.cases += cases;
        self.predictors += predictors;
    }
}

/// The hash of the response at a position of a window. `bytes` is left with the response.
fn key(task: &dyn PortableTask, window: &Window<'_>, position: usize, bytes: &mut Vec<u8>) -> Result<u64> {
    bytes.clear();
    task.encode_response(window.loss.response(window.local.get(position)), bytes).map(|()| digest(bytes))
}

impl Pools {
    /// Rows without weight have their pools too, so that every fold has the same ones.
    pub(super) fn of(task: &dyn PortableTask, view: &View<'_>, slots: &[usize]) -> Result<Self> {
        let (mut pools, mut bytes) = (HashMap::new(), Vec::new());
        let (mut zeros, mut x) = (vec![0.0; view.scaling.width()], vec![0.0; slots.len()]);
        view.in_order(task).for_each_block(Selection::All, Some(&view.theta), |block| {
            for (row, (&weight, &eta)) in block.weights.iter().zip(&block.eta).enumerate() {
                let key = key(task, block.window, block.span.start + row, &mut bytes)?;
                let pool = pools.entry(key).or_insert_with(|| Pool::empty(bytes.clone(), slots.len()));
                if weight > 0.0 {
                    block.row(row).gather(slots, &mut zeros, &mut x);
                    pool.add_totals(weight, block.count(row), weight * eta);
                    pool.add_risk(eta, weight, x.iter().map(|x| weight * x));
                }
            }
            require_few(pools.len())
        })?;
        Ok(Self(pools.into_iter().collect()))
    }

    pub(super) fn merge(&mut self, other: Self) -> Result<()> {
        for (key, pool) in other.0 {
            match self.0.entry(key) {
                Entry::Vacant(place) => drop(place.insert(pool)),
                Entry::Occupied(mut own) => {
                    own.get_mut().add_totals(pool.weight, pool.cases, pool.predictors);
                    own.get_mut().add_risk(pool.shift, pool.risk, pool.moments.into_iter());
                }
            }
        }
        require_few(self.0.len())
    }
}

fn require_few(pools: usize) -> Result<()> {
    if pools <= MAX_POOLS {
        return Ok(());
    }
    Err(Error::InvalidData(format!(
        "on a cluster the limit is {MAX_POOLS} distinct responses if rows are coupled, and there are more; in the Cox \
         model they are the combinations of times, event and stratum, so round the times, to days for instance"
    )))
}

/// Each row's pool, as an index into the keys.
pub(super) fn members(task: &dyn PortableTask, keys: &[u64]) -> Result<Vec<usize>> {
    let (mut members, mut bytes) = (Vec::new(), Vec::new());
    let changed = |_| Error::InvalidData("the data changed between passes: there is a new response".into());
    task.visit(Selection::All, &mut |window| {
        for position in 0..window.len() {
            members.push(keys.binary_search(&key(task, window, position, &mut bytes)?).map_err(changed)?);
        }
        CONTINUE
    })?;
    Ok(members)
}

impl PooledScores {
    /// The meat of the sandwich for a partition's rows. The view must have an offset for each row.
    pub(super) fn sum(
        &self,
        task: &dyn PortableTask,
        view: &View<'_>,
        members: &[usize],
    ) -> Result<(Matrix, ClusterSums)> {
        let adjust = |block: &Block<'_>, row: usize, influence: &mut [f64]| {
            let pool = members[block.global(row)];
            let relative_risk = (block.eta[row] - self.predictors[pool]).exp();
            let first = pool * self.slots.len();
            for (sum, (fixed, per_risk)) in
                influence.iter_mut().zip(self.fixed[first..].iter().zip(&self.per_risk[first..]))
            {
                *sum += fixed + relative_risk * per_risk;
            }
        };
        view.in_order(task).adjusted_scores(&view.theta, view.smoothing, &self.slots, self.is_clustered, &adjust)
    }
}
