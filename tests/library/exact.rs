//! Fits against closed forms and plain reference solvers.

use approx::assert_relative_eq;
use sgd::models::link::Link;
use sgd::models::{Binomial, Cox, Gaussian, Huber, Poisson, Quantile, Survival};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;
use sgd::{Lambdas, Optimality};

use crate::common::{Draw, dot};

#[derive(Model)]
#[model(score = |eta, y| (y - eta) * if y > eta { self.0 } else { 1 - self.0 })]
struct Expectile(f64);

#[derive(Model)]
#[model(loglik = |eta, y| -eta - y * (-eta).exp())]
struct Exponential;

#[derive(Model)]
#[model(score = |eta, y| (y - eta).tanh())]
struct LogCosh;

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).powi(2).ln_1p())]
struct Cauchy;

/// Iteratively reweighted least squares, from each row's score and weight.
fn reweighted(x: &DMatrix<f64>, y: &DVector<f64>, start: &[f64], row: impl Fn(f64, f64) -> (f64, f64)) -> DVector<f64> {
    let x = x.clone().insert_column(0, 1.0);
    (0..100).fold(DVector::from_column_slice(start), |beta, _| {
        let rows = (&x * &beta).zip_map(y, &row);
        let weighted = DMatrix::from_fn(x.nrows(), x.ncols(), |i, j| rows[i].1 * x[(i, j)]);
        beta + x.tr_mul(&weighted).cholesky().unwrap().solve(&x.tr_mul(&rows.map(|row| row.0)))
    })
}

fn check<M: Model<Response = f64>>(model: M, x: &DMatrix<f64>, y: &DVector<f64>, exact: &DVector<f64>) {
    let sgd = Sgd::new(model);
    let (double, single) = (
        sgd.fit(&Dataset::dense(x, y).unwrap()).unwrap(),
        sgd.fit(&Dataset::dense(&x.clone().cast::<f32>(), &y.clone().cast()).unwrap()).unwrap(),
    );
    for (fit, allowed) in [(double.report(), 0.01), (single.report(), 0.05)] {
        let errors = fit.std_errors().unwrap();
        assert!(
            fit.converged() && (0..exact.len()).all(|j| (fit.estimates()[j] - exact[j]).abs() <= allowed * errors[j]),
            "{fit}\n{exact}"
        );
    }
}

#[test]
fn derived_models_need_no_settings() {
    for rows in [300, 300_000] {
        let mut draw = Draw::new(1);
        let x = DMatrix::from_fn(rows, 3, |_, j| [5.0, -100.0, 0.0][j] + [1.0, 30.0, 0.01][j] * draw.normal());
        let eta = &x * DVector::from_column_slice(&[0.5, 0.02, -30.0]);
        let (waits, noisy) =
            (eta.map(|eta| eta.exp() * draw.exponential()), eta.map(|eta| eta + draw.normal() / draw.uniform().sqrt()));
        let truth = [0.0, 0.5, 0.02, -30.0];
        let side = |residual: f64| if residual > 0.0 { 0.9 } else { 0.1 };
        check(
            Expectile(0.9),
            &x,
            &noisy,
            &reweighted(&x, &noisy, &truth, |eta, y| (side(y - eta) * (y - eta), side(y - eta))),
        );
        check(Exponential, &x, &waits, &reweighted(&x, &waits, &truth, |eta, y| (y / eta.exp() - 1.0, 1.0)));
        check(
            Cauchy,
            &x,
            &noisy,
            &reweighted(&x, &noisy, &truth, |eta, y| {
                ((y - eta) / (1.0 + (y - eta).powi(2)), 1.0 / (1.0 + (y - eta).powi(2)))
            }),
        );
    }
}

#[test]
fn a_saturating_score_converges_at_any_scale_of_the_response() {
    for (signal, noise) in [(1e-6, 1e-6), (1e4, 1.0), (1e3, 1e3), (1e6, 1e4)] {
        let data = Draw::new(2)
            .regression(2000, &[signal, -signal, 0.0], |draw, eta| 10.0 * signal + eta + noise * draw.normal());
        let fits = [
            Sgd::new(LogCosh).fit(&data).unwrap().report().clone(),
            Sgd::new(Huber::with_threshold(1.0)).fit(&data).unwrap().report().clone(),
        ];
        for fit in fits {
            assert!(fit.converged() && (fit.estimates()[1] - signal).abs() < 0.15 * noise, "{signal} {noise}\n{fit}");
        }
    }
}

#[test]
fn the_certificate_bounds_the_true_distance() {
    // A rare column, which a subsample's curvature would miss.
    let mut draw = Draw::new(3);
    let x =
        (0..150_000 * 20).map(|at| if at % 20 == 0 { f64::from(at % 200_000 == 0) } else { draw.normal() }).collect();
    let data = draw.dataset(x, &[0.2; 20], |draw, eta| draw.poisson(eta.exp()));
    let exact = Sgd::new(Poisson::new()).tolerance(1e-7).fit(&data).unwrap();
    for tolerance in [1.0, 0.01] {
        let fit = Sgd::new(Poisson::new()).tolerance(tolerance).fit(&data).unwrap();
        assert!(
            matches!(fit.optimality(), Optimality::Decrement(bound) if bound <= tolerance && crate::distance(&fit, &exact) <= bound),
            "{fit}"
        );
    }
}

#[test]
fn a_sample_quantile_is_found_at_any_scale() {
    for scale in [1e-9, 1.0, 1e12] {
        let y: Vec<f64> = (1..=101).map(|rank| scale * f64::from(rank * rank)).collect();
        let fit = Sgd::new(Quantile::new(0.9)).fit(&Dataset::row_major(&[], 0, &y).unwrap()).unwrap();
        assert!(fit.converged());
        assert_relative_eq!(fit.intercept(), y[90], max_relative = 1e-6);
    }
}

#[test]
fn an_exact_line_is_returned_despite_outliers() {
    let x: Vec<f64> = (0..30).map(f64::from).collect();
    for outlier in [0.0, 100.0] {
        let y: Vec<f64> = x.iter().map(|&x| 1.0 + 2.0 * x + if x == 7.0 { outlier } else { 0.0 }).collect();
        let data = Dataset::row_major(&x, 1, &y).unwrap();
        for fit in [
            Sgd::new(Huber::new()).fit(&data).unwrap().report(),
            Sgd::new(Quantile::new(0.5)).fit(&data).unwrap().report(),
        ] {
            assert!(fit.converged(), "{fit}");
            assert_relative_eq!(fit.estimates(), &[1.0, 2.0][..], epsilon = 1e-7);
        }
    }
}

#[test]
fn the_lasso_on_orthogonal_columns_is_a_soft_threshold() {
    let data = Dataset::row_major(&[1.0, 1.0, 1.0, -1.0, -1.0, 1.0, -1.0, -1.0], 2, &[9.0, 7.0, 3.0, 1.0]).unwrap();
    let path =
        Sgd::new(Gaussian::new()).penalty(Penalty::elastic_net(0.0, 0.5)).path(&data, &Lambdas::default()).unwrap();
    assert_relative_eq!(path.points()[0].lambda, 6.0, max_relative = 1e-12);
    for (point, terms) in path.points().iter().zip(path.estimates()) {
        let shrunk = |slope: f64| (slope - point.lambda / 2.0).max(0.0) / (1.0 + point.lambda / 2.0);
        assert_relative_eq!(terms[..], [5.0, shrunk(3.0), shrunk(1.0)][..], epsilon = 1e-9);
    }
}

#[test]
fn cox_takes_huge_predictors_and_a_risk_that_leaves() {
    let mut draw = Draw::new(4);
    let rows: Vec<([f64; 1], Survival)> = (0..200)
        .map(|_| draw.normal())
        .collect::<Vec<_>>()
        .into_iter()
        .map(|x| ([x], Survival::new(draw.exponential() / x.exp(), true)))
        .collect();
    let fit = |rows: Vec<([f64; 1], Survival)>, offset: f64| {
        let offsets = (0..rows.len()).map(|row| if row < 200 { 0.0 } else { offset });
        Sgd::new(Cox::new()).fit(&Dataset::from_rows(rows.clone()).unwrap().with_offsets(offsets).unwrap()).unwrap()
    };
    let plain = fit(rows.clone(), 0.0);
    let moved = fit(rows.iter().map(|&([x], y)| ([1e9 + 1e3 * x], y)).collect(), 0.0);
    assert_relative_eq!(1e3 * moved.estimates()[0], plain.estimates()[0], max_relative = 1e-6);
    // A spell with e^900 times the others' risk makes the events during it uninformative, and no others.
    let dominated = |offset| fit([&rows[..], &[([0.0], Survival::new(1.0, false).with_start(0.5))]].concat(), offset);
    assert!(dominated(900.0).converged());
    assert_relative_eq!(dominated(900.0).estimates()[0], dominated(25.0).estimates()[0], max_relative = 1e-5);
}

#[derive(Clone)]
struct OwnLogit;

impl Link for OwnLogit {
    fn name(&self) -> &'static str {
        "own"
    }

    fn mean<S: Real>(&self, eta: S) -> S {
        eta.exp() / (S::of(1.0) + eta.exp())
    }

    fn predictor(&self, mean: f64) -> f64 {
        (mean / (1.0 - mean)).ln()
    }
}

#[test]
fn a_users_link_fits_and_predicts_like_the_built_in_one() {
    let data = Draw::new(5).regression(500, &[1.0, -0.5], |draw, eta| draw.bernoulli(eta.sigmoid()));
    let (own, usual) = (
        Sgd::new(Binomial::new().with_link(OwnLogit)).fit(&data).unwrap(),
        Sgd::new(Binomial::new()).fit(&data).unwrap(),
    );
    assert_relative_eq!(own.covariance().unwrap(), usual.covariance().unwrap(), max_relative = 1e-6);
    let (row, eta) = (Features::row_major(&[2.0, 1.0][..], 1, 2).unwrap(), dot(usual.estimates(), &[1.0, 2.0, 1.0]));
    assert_relative_eq!(
        [own.predict_link(&row).unwrap()[0], own.predict(&row).unwrap()[0]][..],
        [eta, eta.sigmoid()][..],
        max_relative = 1e-6
    );
    let ((low, high), reach) = (
        own.predict_interval(&row, 0.95).unwrap(),
        1.959_964 * usual.linear_predictor_errors(&[(0, 2.0), (1, 1.0)]).unwrap()[0],
    );
    assert_relative_eq!(
        [low[0], high[0]][..],
        [(eta - reach).sigmoid(), (eta + reach).sigmoid()][..],
        max_relative = 1e-6
    );
}

#[test]
fn hubers_scale_settles_when_most_responses_are_0_and_along_a_path() {
    let mut draw = Draw::new(6);
    let mostly_zero = draw.regression(400, &[1.0, 0.5], |draw, eta| (eta + draw.normal() - 1.0).max(0.0).round());
    let fit = Sgd::new(Huber::new()).fit(&mostly_zero).unwrap();
    assert!(fit.converged() && fit.estimates().iter().all(|value| value.abs() < 1e-8), "{fit}");

    let x = (0..800).map(|_| (2.0 * draw.normal()).round()).collect();
    let coarse = draw.dataset(x, &[3.0, 0.5], |draw, eta| 5.0 * ((eta + draw.normal()) / 5.0).round());
    assert!(
        Sgd::new(Huber::new())
            .cross_validate(&coarse, &Lambdas::default(), &sgd::CrossValidation::folds(3))
            .unwrap()
            .converged()
    );
}

#[test]
fn one_extreme_predictor_is_not_separation() {
    let mut draw = Draw::new(7);
    let rows: Vec<_> = draw.normals(300).into_iter().map(|x| ([x], draw.bernoulli(x.sigmoid()))).collect();
    let fit =
        |extra: &[_]| Sgd::new(Binomial::new()).fit(&Dataset::from_rows([&rows, extra].concat()).unwrap()).unwrap();
    for extreme in [1e4, 1e6, 1e9] {
        // At the others' slope this row is fitted perfectly, so it adds nothing.
        let with = fit(&[([extreme], 1.0)]);
        assert!(with.converged() && crate::distance(&with, &fit(&[])) < 0.01, "{with}");
    }
}

#[test]
fn a_sum_of_columns_is_aliased_in_single_precision() {
    let mut draw = Draw::new(8);
    let rows = (0..500).map(|_| {
        let [a, b] = [1000.0, 0.0].map(|center| (center + draw.normal()) as f32);
        ([a, b, a + b], draw.normal())
    });
    assert_eq!(Sgd::new(Gaussian::new()).fit(&Dataset::from_rows(rows).unwrap()).unwrap().aliased(), [3]);
}

#[test]
fn cox_times_that_differ_by_rounding_are_tied() {
    let fit = |time: fn(f64, f64) -> f64| {
        let mut draw = Draw::new(9);
        let rows = (0..300).map(|_| {
            let (x, entry) = (draw.normal(), 100.0 * draw.uniform());
            ([x], Survival::new(time(entry, (3.0 * draw.exponential() / x.exp()).ceil() / 10.0), true))
        });
        Sgd::new(Cox::new()).fit(&Dataset::from_rows(rows).unwrap()).unwrap().estimates()[0]
    };
    assert_relative_eq!(fit(|entry, length| (entry + length) - entry), fit(|_, length| length), max_relative = 1e-9);
}

#[test]
fn an_interval_for_the_mean_stops_at_the_links_pole() {
    let data = Draw::new(10).regression(200, &[1.0], |draw, eta| draw.exponential() / (5.0 + eta));
    let fit = Sgd::new(sgd::models::Gamma::new()).fit(&data).unwrap();
    let row = Features::row_major(vec![(0.01 - fit.intercept()) / fit.coefficients()[0]], 1, 1).unwrap();
    let (low, high) = fit.predict_interval(&row, 0.95).unwrap();
    assert!(low[0] > 0.0 && low[0] < 100.0 && high[0] > 1e100, "{low} to {high}");
}

/// With no intercept and one row for each column, each coefficient has a problem of its own.
#[test]
fn a_quantile_path_may_pass_through_every_row() {
    let y = DVector::from_fn(30, |row, _| 1.0 + row as f64);
    let x = DMatrix::from_fn(30, 30, |row, column| if row == column { y[row] } else { 0.0 });
    let sgd = Sgd::new(Quantile::new(0.5)).intercept(false).standardize(false);
    let path = sgd.path(&Dataset::dense(&x, &y).unwrap(), &Lambdas::given([0.41, 0.21, 0.11, 0.011, 0.001])).unwrap();
    assert!(path.converged() && path.passes() < 1000, "{path}");
    for (point, terms) in path.points().iter().zip(path.estimates()) {
        let expected = y.map(|y| f64::from(0.5 * y / 30.0 > point.lambda));
        assert_relative_eq!(terms[..], expected.as_slice(), epsilon = 2e-3);
    }
}
