//! An author's coupling: Poisson regression given each stratum's total.

use std::ops::Range;

use approx::assert_relative_eq;
use serde::{Deserialize, Serialize};
use sgd::cluster::Partition;
use sgd::models::{Cox, Survival};
use sgd::prelude::*;
use sgd::{Coupling, OrderedRows, PooledAdjustment, Sample, ScoreAdjustment};

use super::{Engine, engine, honest};
use crate::common::Draw;
use crate::distance;

const STRATA: usize = 12;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Count {
    events: f64,
    stratum: usize,
}

#[derive(Clone, Model, Serialize, Deserialize)]
#[model(
    response = Count,
    score = |eta, y| y.events - eta.exp(),
    loglik = |eta, y| y.events * eta - eta.exp(),
    coupling = Self::given_totals
)]
struct ConditionalPoisson {
    allows_pools: bool,
    ignores_weights: bool,
}

impl ConditionalPoisson {
    fn given_totals(&self, sample: &Sample<'_, Count>) -> sgd::Result<Option<Box<dyn Coupling>>> {
        if self.allows_pools {
            sample.allow_pools(|y| y.events);
        }
        let mut strata = Strata { rows: Vec::new(), totals: [0.0; STRATA] };
        sample.for_each(|&y, weight| {
            let weight = if self.ignores_weights { 1.0 } else { weight };
            strata.rows.push((y, weight));
            strata.totals[y.stratum] += weight * y.events;
        });
        Ok(Some(Box::new(strata)))
    }
}

struct Strata {
    /// Responses and weights.
    rows: Vec<(Count, f64)>,
    totals: [f64; STRATA],
}

impl Strata {
    fn risks(&self, eta: &[f64]) -> [f64; STRATA] {
        let mut risks = [0.0; STRATA];
        self.rows.iter().zip(eta).for_each(|((y, weight), eta)| risks[y.stratum] += weight * eta.exp());
        risks
    }

    /// Each stratum's mean columns, weighted by risk.
    fn means(&self, eta: &[f64], rows: &OrderedRows<'_>) -> sgd::Result<Vec<Vec<f64>>> {
        let risks = self.risks(eta);
        let mut means = vec![vec![0.0; rows.width()]; STRATA];
        let mut responses = self.rows.iter().zip(eta);
        rows.for_each(&Vec::from_iter(0..eta.len()), |x| {
            let ((y, weight), eta) = responses.next().unwrap();
            let share = weight * eta.exp() / risks[y.stratum];
            means[y.stratum].iter_mut().zip(x).for_each(|(mean, x)| *mean += share * x);
        })?;
        Ok(means)
    }
}

impl Coupling for Strata {
    fn offsets(&self, eta: &[f64], offsets: &mut [f64]) -> f64 {
        let risks = self.risks(eta);
        for (offset, (y, _)) in offsets.iter_mut().zip(&self.rows) {
            *offset = (self.totals[y.stratum] / risks[y.stratum]).ln();
        }
        self.rows.iter().zip(eta).map(|((y, weight), eta)| weight * y.events * (eta - risks[y.stratum].ln())).sum()
    }

    fn correct_information(
        &self,
        eta: &[f64],
        rows: &OrderedRows<'_>,
        subtract: &mut dyn FnMut(&[f64], f64),
    ) -> sgd::Result<()> {
        self.means(eta, rows)?.iter().zip(self.totals).for_each(|(mean, total)| subtract(mean, total));
        Ok(())
    }

    fn score_adjustment<'a>(&'a self, eta: &'a [f64], rows: &OrderedRows<'_>) -> sgd::Result<ScoreAdjustment<'a>> {
        let adjust = self.pooled_adjustment(eta, rows)?;
        Ok(Box::new(move |row, influence| adjust(row, 1.0, influence)))
    }

    /// A row's influence is its residual times its distance from its stratum's mean.
    fn pooled_adjustment<'a>(&'a self, eta: &'a [f64], rows: &OrderedRows<'_>) -> sgd::Result<PooledAdjustment<'a>> {
        let (risks, means) = (self.risks(eta), self.means(eta, rows)?);
        Ok(Box::new(move |row, relative_risk, influence| {
            let (Count { events, stratum }, _) = self.rows[row];
            let residual = events - relative_risk * eta[row].exp() * self.totals[stratum] / risks[stratum];
            influence.iter_mut().zip(&means[stratum]).for_each(|(sum, mean)| *sum -= residual * mean);
        }))
    }
}

/// Overdispersed counts, whose strata differ in their level and in the first column, and span the partitions.
fn counts() -> Vec<(Vec<f64>, Count)> {
    let mut draw = Draw::new(9);
    let row = |row: usize| {
        let (stratum, mut x) = (row % STRATA, draw.normals(3));
        x[0] += 0.2 * stratum as f64;
        let mean = (0.5 * x[0] - 0.3 * x[2] - 0.1 * stratum as f64).exp();
        (x, Count { events: (2.0 * mean * draw.exponential()).floor(), stratum })
    };
    (0..2000).map(row).collect()
}

/// The rows in a range, with weights, offsets and any clusters that follow from their numbers.
fn dataset<Y: Clone + Send + Sync>(
    rows: &[(Vec<f64>, Y)],
    range: Range<usize>,
    is_clustered: bool,
) -> Dataset<'static, f64, Y> {
    let column = |value: fn(usize) -> f64| range.clone().map(value).collect::<Vec<_>>();
    let data = Dataset::from_rows(rows[range.clone()].to_vec()).unwrap();
    let data = data.with_weights(column(|row| (row % 5) as f64 / 2.0)).unwrap();
    let data = data.with_offsets(column(|row| (row % 7) as f64 / 10.0)).unwrap();
    if is_clustered {
        data.with_clusters(range.map(|row| (row % 97) as u32).collect::<Vec<_>>()).unwrap()
    } else {
        data
    }
}

fn assert_same_on_partitions<M>(model: M, rows: &[(Vec<f64>, M::Response)])
where
    M: Model<Response: sgd::Portable + Clone> + sgd::Portable + Clone,
{
    for kind in [StandardErrors::Model, StandardErrors::Sandwich, StandardErrors::Cluster] {
        let part = |range| dataset(rows, range, matches!(kind, StandardErrors::Cluster));
        let parts = [0..300, 300..301, 301..1200, 1200..rows.len()].map(part);
        let partitions = parts.into_iter().enumerate().map(|(index, rows)| Partition::new(index, rows)).collect();
        let engine = Engine { partitions, rows: rows.len(), jobs: 0.into(), run: honest::<M> };
        let sgd = Sgd::new(model.clone()).standard_errors(kind).tolerance(1e-7);
        let local = sgd.fit(&part(0..rows.len())).unwrap();
        let fit = sgd.keep(100).fit_on(&engine).unwrap();
        assert!(fit.converged());
        assert!(distance(&fit, &local) < 1e-5, "{fit}\n{local}");
        assert_relative_eq!(fit.std_errors().unwrap(), local.std_errors().unwrap(), max_relative = 1e-6);
        assert_relative_eq!(fit.log_likelihood().unwrap(), local.log_likelihood().unwrap(), max_relative = 1e-10);
    }
}

#[test]
fn an_authors_coupling_has_the_fit_and_the_errors_of_one_process() {
    assert_same_on_partitions(ConditionalPoisson { allows_pools: true, ignores_weights: false }, &counts());
}

#[test]
fn cox_has_the_fit_and_the_errors_of_one_process() {
    let spell = |row: usize, y: Count| Survival::new(y.events, !row.is_multiple_of(3)).with_stratum(y.stratum as u32);
    let rows: Vec<_> = counts().into_iter().enumerate().map(|(row, (x, y))| (x, spell(row / STRATA, y))).collect();
    assert_same_on_partitions(Cox::new(), &rows);
}

#[test]
fn a_coupling_that_does_not_allow_pools_is_refused_before_any_job() {
    let idle = engine::<ConditionalPoisson, _>(&counts(), |_, _, _| panic!("no job may start"));
    let error = Sgd::new(ConditionalPoisson { allows_pools: false, ignores_weights: false }).fit_on(&idle).unwrap_err();
    assert!(error.to_string().contains("a `coupling` must call `Sample::allow_pools`"), "{error}");
}

#[test]
fn a_coupling_that_ignores_weights_is_refused_wherever_they_count() {
    let (rows, careless) = (counts(), Sgd::new(ConditionalPoisson { allows_pools: true, ignores_weights: true }));
    let (plain, weighted) = (Dataset::from_rows(rows.clone()).unwrap(), dataset(&rows, 0..rows.len(), false));
    assert!(careless.fit(&plain).unwrap().converged());
    let bootstrap = careless.clone().standard_errors(StandardErrors::Bootstrap(sgd::Bootstrap::new(10)));
    for error in [careless.fit(&weighted), bootstrap.fit(&plain)].map(|fit| fit.err().unwrap().to_string()) {
        assert!(error.contains("does not agree with its rows' weights"), "{error}");
    }
}
