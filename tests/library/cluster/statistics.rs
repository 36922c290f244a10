//! The statistics that a model asks of all rows.

use approx::assert_relative_eq;
use serde::{Deserialize, Serialize};
use sgd::Reduction::{Maximum, Minimum, Quantile, Sum};
use sgd::models::{Gaussian, Huber};
use sgd::prelude::*;
use sgd::{Sample, Statistic};

use super::{engine, honest, rows};
use crate::distance;

const SUMMARY: Statistic<f64, 5> =
    Statistic::new("summary", [Sum, Minimum, Maximum, Quantile(0.25), Quantile(0.5)], |_, &y, _, []| [y; 5]);

const SQUARES: Statistic<f64, 1, 1> = Statistic::new("squares", [Sum], |_, y, _, [centre]| [(y - centre).powi(2)]);

/// Least squares, whose "log-likelihood" is whatever it is told to ask of the rows.
#[derive(Clone, Model, Serialize, Deserialize)]
#[model(loglik = |eta, y| -(y - eta).powi(2) / 2, total_loglik = Self::total)]
struct Asking {
    question: Question,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Question {
    Nothing,
    Summary(usize),
    SquaresAboutOne,
    SquaresAboutTheSum,
    /// A closure, and then a statistic whose argument is the closure's result.
    SquaresAboutTheMean,
    /// One of two statistics at the same position, by the size of the sum.
    Branch,
    /// One of two functions at the same line, by the size of the sum.
    ClosureBranch,
    Share(f64),
}

impl Asking {
    fn total(&self, sum: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let quantile = |share| Statistic::new("quantile", [Quantile(share)], |_, &y, _, []| [y]);
        let sum_of = |term: &dyn Fn(f64) -> f64| sample.sum(|_, &y, _| [term(y)])[0];
        Some(match self.question {
            Question::Nothing => sum,
            Question::Summary(index) => sample.compute(&SUMMARY, [])[index],
            Question::SquaresAboutOne => sample.compute(&SQUARES, [1.0])[0],
            Question::SquaresAboutTheSum => sample.compute(&SQUARES, [sum])[0],
            Question::SquaresAboutTheMean => {
                let [cases, total] = sample.sum(|_, &y, _| [1.0, y]);
                sample.compute(&SQUARES, [total / cases])[0]
            }
            Question::Branch if sum < -10.0 => sample.compute(&SQUARES, [0.0])[0],
            Question::Branch => sample.compute(&Statistic::new("other", [Sum], |_, &y, _, [by]| [y + by]), [0.0])[0],
            Question::ClosureBranch => sum_of(if sum < -10.0 { &f64::abs } else { &f64::exp }),
            Question::Share(share) => sample.compute(&quantile(share), [])[0],
        })
    }
}

fn skewed(count: usize) -> Vec<(Vec<f64>, f64)> {
    rows(count, |draw, eta| eta + draw.exponential())
}

/// The answer, which must be that of one process, and the jobs of the whole fit.
#[track_caller]
fn ask(question: Question, rows: &[(Vec<f64>, f64)]) -> (f64, usize) {
    let (sgd, engine) = (Sgd::new(Asking { question }), engine(rows, honest::<Asking>));
    let answer = sgd.fit_on(&engine).unwrap().log_likelihood().unwrap();
    let local = sgd.fit(&Dataset::from_rows(rows.to_vec()).unwrap()).unwrap();
    assert_relative_eq!(answer, local.log_likelihood().unwrap(), max_relative = 1e-9);
    (answer, engine.jobs.into_inner())
}

#[test]
fn each_reduction_is_that_of_the_sorted_responses() {
    // A histogram has fewer bins than this, so the quantiles are refined.
    let rows = skewed(40_002);
    let y: Vec<f64> = rows.iter().map(|row| row.1).collect();
    assert_relative_eq!(ask(Question::Summary(0), &rows).0, y.iter().sum::<f64>(), max_relative = 1e-9);
    for (index, expected) in (1..).zip([y[0], y[40_001], y[10_000], y[20_000].midpoint(y[20_001])]) {
        assert_eq!(ask(Question::Summary(index), &rows).0, expected, "reduction {index}");
    }
}

#[test]
fn a_statistic_takes_a_job_only_if_it_depends_on_the_fit() {
    let rows = skewed(500);
    let (_, jobs) = ask(Question::Nothing, &rows);
    assert_eq!(ask(Question::SquaresAboutOne, &rows).1, jobs);
    assert_eq!(ask(Question::SquaresAboutTheSum, &rows).1, jobs + 1);
    assert_eq!(ask(Question::SquaresAboutTheMean, &rows).1, jobs + 2);
}

#[test]
fn a_sum_from_before_the_fit_is_not_taken_for_another() {
    let rows = skewed(500);
    let total = |term: fn(f64) -> f64| rows.iter().map(|row| term(row.1)).sum::<f64>();
    assert_relative_eq!(ask(Question::Branch, &rows).0, total(|y| y * y), max_relative = 1e-12);
    assert_relative_eq!(ask(Question::ClosureBranch, &rows).0, total(f64::abs), max_relative = 1e-12);
}

#[test]
fn a_share_beyond_one_is_an_error() {
    let (rows, sgd) = (skewed(500), Sgd::new(Asking { question: Question::Share(1.5) }));
    let on_cluster = sgd.fit_on(&engine(&rows, honest::<Asking>)).unwrap_err();
    for error in [on_cluster, sgd.fit(&Dataset::from_rows(rows).unwrap()).unwrap_err()] {
        assert_eq!(error.to_string(), "the share of a quantile is 1.5, but must be from 0 to 1");
    }
}

/// Its workers ask for another statistic than its driver, since a field does not travel.
#[derive(Clone, Model, Serialize, Deserialize)]
#[model(loglik = |eta, y| -(y - eta).powi(2) / 2, total_loglik = Self::total)]
struct Forgetful {
    #[serde(skip)]
    is_driver: bool,
}

impl Forgetful {
    fn total(&self, _: f64, sample: &Sample<'_, f64>) -> Option<f64> {
        let name = if self.is_driver { "driver" } else { "worker" };
        Some(sample.compute(&Statistic::new(name, [Sum], |_, &y, _, []| [y]), [])[0])
    }
}

#[test]
fn a_worker_that_asks_for_another_statistic_is_an_error() {
    let error = Sgd::new(Forgetful { is_driver: true }).fit_on(&engine(&skewed(500), honest::<Forgetful>)).unwrap_err();
    assert!(error.to_string().contains("other sums on a worker than on the driver"), "{error}");
}

#[test]
fn huber_has_the_scale_of_one_process() {
    let (rows, sgd) = (skewed(40_000), Sgd::new(Huber::new()).keep(2000));
    let fit = sgd.fit_on(&engine(&rows, honest::<Huber>)).unwrap();
    let local = sgd.fit(&Dataset::from_rows(rows).unwrap()).unwrap();
    assert!(fit.converged());
    assert!(distance(&fit, &local) < 1e-3, "{fit}\n{local}");
    assert_relative_eq!(fit.model().threshold(), local.model().threshold(), max_relative = 1e-5);
}

#[test]
fn a_built_in_models_constants_take_no_job() {
    let rows = skewed(500);
    let engine = engine(&rows, honest::<Gaussian>);
    assert!(Sgd::new(Gaussian::new()).fit_on(&engine).unwrap().log_likelihood().is_some());
    assert!(engine.jobs.into_inner() <= ask(Question::Nothing, &rows).1);
}
