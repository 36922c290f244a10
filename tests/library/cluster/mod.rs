//! An author's models on an author's executor.

mod coupling;
mod statistics;

use std::sync::atomic::{AtomicUsize, Ordering};

use serde::{Deserialize, Serialize};
use sgd::cluster::{Executor, Partition, merge};
use sgd::models::{Binomial, Cox, Quantile, Survival};
use sgd::prelude::*;
use sgd::{CrossValidation, Lambdas, Likelihood, Portable, Sample};

use crate::common::Draw;
use crate::distance;

type Reply = Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>>;

/// Partitions in this process. `run` gets them, the request and the number of the job.
struct Engine<M: Likelihood, F> {
    partitions: Vec<Partition<'static, M>>,
    rows: usize,
    jobs: AtomicUsize,
    run: F,
}

impl<M: Likelihood, F: Fn(&[Partition<'static, M>], &[u8], usize) -> Reply + Sync> Executor for Engine<M, F> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn run(&self, request: &[u8]) -> Reply {
        (self.run)(&self.partitions, request, self.jobs.fetch_add(1, Ordering::Relaxed))
    }
}

fn partitions<M: Likelihood<Observation: Portable + Clone> + Portable>(
    rows: &[(Vec<f64>, M::Observation)],
) -> Vec<Partition<'static, M>> {
    let parts = rows.chunks(rows.len().div_ceil(5)).map(|rows| Dataset::from_rows(rows.to_vec()).unwrap());
    parts.enumerate().map(|(index, rows)| Partition::new(index, rows)).collect()
}

fn engine<M: Likelihood<Observation: Portable + Clone> + Portable, F>(
    rows: &[(Vec<f64>, M::Observation)],
    run: F,
) -> Engine<M, F>
where
    F: Fn(&[Partition<'static, M>], &[u8], usize) -> Reply + Sync,
{
    Engine { partitions: partitions(rows), rows: rows.len(), jobs: AtomicUsize::new(0), run }
}

/// In an order that is not the partitions'.
fn honest<M: Likelihood<Observation: Portable> + Portable>(
    all: &[Partition<'static, M>],
    request: &[u8],
    _: usize,
) -> Reply {
    Ok(merge(all.rchunks(2).map(|some| merge(some.iter().map(|partition| partition.answer(request))))))
}

/// Correlated columns, sorted by the response.
fn rows(count: usize, respond: impl Fn(&mut Draw, f64) -> f64) -> Vec<(Vec<f64>, f64)> {
    let mut draw = Draw::new(5);
    let row = |_| {
        let shared = draw.normal();
        let x: Vec<f64> = draw.normals(4).into_iter().map(|own| shared + 0.3 * own).collect();
        let y = respond(&mut draw, x[0] - 0.5 * x[3] - 1.0);
        (x, y)
    };
    let mut rows: Vec<_> = (0..count).map(row).collect();
    rows.sort_by(|a, b| a.1.total_cmp(&b.1));
    rows
}

fn binary(count: usize) -> Vec<(Vec<f64>, f64)> {
    rows(count, |draw, eta| draw.bernoulli(eta.sigmoid()))
}

#[test]
fn a_glm_with_errors_takes_five_jobs_at_most_from_a_sample_of_one_row_in_a_hundred() {
    let (rows, sgd) = (binary(600_000), Sgd::new(Binomial::new()));
    let engine = engine(&rows, honest::<Binomial>);
    let (fit, local) = (
        sgd.clone().keep(6000).fit_on(&engine).unwrap(),
        sgd.tolerance(1e-6).fit(&Dataset::from_rows(rows).unwrap()).unwrap(),
    );
    assert!(fit.converged() && distance(&fit, &local) < 2e-4);
    approx::assert_relative_eq!(fit.std_errors().unwrap(), local.std_errors().unwrap(), max_relative = 1e-6);
    approx::assert_relative_eq!(fit.null_deviance().unwrap(), local.null_deviance().unwrap(), max_relative = 1e-9);
    assert!(engine.jobs.into_inner() <= 5);
}

/// With 1,500 rows to keep, the first band holds too many, and only a part of it is fetched.
#[test]
fn a_quantile_takes_fifteen_jobs_at_most() {
    let rows = rows(60_000, |draw, eta| eta + draw.normal() * (1.0 + 0.5 * eta.tanh()));
    let sgd = Sgd::new(Quantile::new(0.8));
    let local = sgd.fit(&Dataset::from_rows(rows.clone()).unwrap()).unwrap();
    for (keep, most) in [(100_000, 15), (10_000, 15), (1500, 25)] {
        let engine = engine(&rows, honest::<Quantile>);
        let fit = sgd.clone().keep(keep).fit_on(&engine).unwrap();
        assert!(fit.converged() && distance(&fit, &local) < 0.01, "{fit}\n{local}");
        approx::assert_relative_eq!(fit.std_errors().unwrap(), local.std_errors().unwrap(), max_relative = 1e-3);
        let jobs = engine.jobs.into_inner();
        assert!(jobs <= most, "{jobs} jobs with {keep} rows kept");
    }
}

#[test]
fn a_logistic_path_with_folds_takes_forty_jobs_at_most() {
    let (rows, sgd) = (binary(20_000), Sgd::new(Binomial::new()));
    let (engine, lambdas) = (engine(&rows, honest::<Binomial>), Lambdas::default());
    let fit = sgd.clone().keep(2000).cross_validate_on(&engine, &lambdas, &CrossValidation::folds(5)).unwrap();
    let local = sgd.tolerance(1e-6).path(&Dataset::from_rows(rows).unwrap(), &lambdas).unwrap();
    assert_eq!(fit.path().points().len(), 100);
    for (own, right) in fit.path().estimates().zip(local.path().estimates()) {
        approx::assert_abs_diff_eq!(&own[..], &right[..], epsilon = 1e-4);
    }
    let jobs = engine.jobs.into_inner();
    assert!(jobs <= 40, "{jobs}");
}

/// A loss whose scale is the root of the mean squared residual about the mean residual: two sums, one after the other.
#[derive(Clone, Model, Serialize, Deserialize)]
#[model(score = |eta, y| ((y - eta) / self.scale).tanh(), nuisance = Some(("scale", self.scale)), refresh = Self::rescaled)]
struct Scaled {
    scale: f64,
    goes_through_rows: bool,
}

impl Scaled {
    fn rescaled(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        if self.goes_through_rows {
            sample.for_each(|_, _| {});
        }
        let [rows, total] = sample.sum(|eta, y, _| [1.0, y - eta]);
        let [squares] = sample.sum(|eta, y, _| [(y - eta - total / rows).powi(2)]);
        Some(Self { scale: (squares / rows).sqrt(), ..*self })
    }
}

#[test]
fn an_authors_nuisance_parameter_is_that_of_all_rows() {
    let rows = rows(3000, |draw, eta| eta + draw.exponential());
    let sgd = Sgd::new(Scaled { scale: 1.0, goes_through_rows: false }).keep(100);
    let (fit, local) = (
        sgd.fit_on(&engine(&rows, honest::<Scaled>)).unwrap(),
        sgd.fit(&Dataset::from_rows(rows.clone()).unwrap()).unwrap(),
    );
    assert!(fit.converged() && distance(&fit, &local) < 1e-4);
    approx::assert_relative_eq!(fit.model().scale, local.model().scale, max_relative = 1e-6);

    let idle = engine::<Scaled, _>(&rows, |_, _, _| panic!("no job may start"));
    let error = Sgd::new(Scaled { scale: 1.0, goes_through_rows: true }).fit_on(&idle).unwrap_err();
    assert!(error.to_string().contains("the model Scaled goes through all rows"), "{error}");
}

#[track_caller]
fn assert_fails(words: &str, run: impl Fn(&[Partition<'static, Binomial>], &[u8], usize) -> Reply + Sync) {
    let plan = CrossValidation::folds(3);
    let error = Sgd::new(Binomial::new())
        .cross_validate_on(&engine(&binary(500), run), &Lambdas::automatic(3), &plan)
        .unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn an_engines_faults_are_errors() {
    assert_fails("expected 500 values, found 600", |all, request, job| {
        Ok(merge([honest(all, request, job)?, all[0].answer(request)]))
    });
    assert_fails("there were 500 rows, and then 400", |all, request, job| honest(&all[job.min(1)..], request, job));
    assert_fails("the network is down", |all, request, job| {
        if job < 12 { honest(all, request, job) } else { Err("the network is down".into()) }
    });
    assert_fails("must have the same version", |all, request, job| {
        honest(all, &[b"sgd 9.0.0 (protocol 7)\n", request].concat(), job)
    });
}

#[test]
fn rows_that_change_are_an_error() {
    let after = |change: fn(&mut Vec<(Vec<f64>, f64)>)| {
        let mut rows = binary(500);
        change(&mut rows);
        let changed = partitions(&rows);
        move |all: &[Partition<'static, Binomial>], request: &[u8], job: usize| {
            honest(if job < 2 { all } else { &changed }, request, job)
        }
    };
    assert_fails("some values are not what they were", after(|rows| rows[77].0[2] = rows[77].0[2].next_up()));
    assert_fails("some values are not what they were", after(|rows| rows[77].1 = 1.0));
    assert_fails("the rows changed their order", after(|rows| rows.swap(3, 4)));
    // Only random folds and weights depend on the order.
    assert!(
        Sgd::new(Binomial::new())
            .keep(64)
            .fit_on(&engine(&binary(500), after(|rows| rows.reverse())))
            .unwrap()
            .converged()
    );
}

#[test]
fn a_bad_response_names_its_partition() {
    let mut rows = binary(500);
    rows[203].1 = 7.0;
    let error = Sgd::new(Binomial::new()).fit_on(&engine(&rows, honest::<Binomial>)).unwrap_err();
    assert!(error.to_string().starts_with("partition 2, row 3: the response is 7"), "{error}");
}

#[test]
fn cox_has_a_limit_on_distinct_times() {
    let rows: Vec<_> = (0..250_001).map(|row| (vec![f64::from(row % 7)], Survival::new(row.into(), true))).collect();
    let error = Sgd::new(Cox::new()).fit_on(&engine(&rows, honest::<Cox>)).unwrap_err();
    assert!(error.to_string().contains("the limit is 250000 distinct"), "{error}");
}
