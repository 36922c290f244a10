//! What models with estimated fields or several predictors share with the others.

use approx::assert_relative_eq;
use sgd::models::Quantile;
use sgd::nalgebra::Vector1;
use sgd::prelude::*;

use crate::common::Draw;

#[derive(Model, Clone)]
#[model(loglik = |eta, y| ((y - eta) / self.sd).normal_log_pdf() - self.sd.ln(), inverse_link = |eta| eta + 2 * self.sd)]
struct Normal {
    #[param(positive, estimate)]
    sd: f64,
}

#[derive(Model, Clone)]
#[model(loglik = |[mean, log_sd], y| ((y - mean) / log_sd.exp()).normal_log_pdf() - log_sd)]
struct Spread;

fn rows(count: usize, noise: impl Fn(&mut Draw, f64) -> f64) -> Vec<([f64; 1], f64)> {
    let mut draw = Draw::new(3);
    let row = |_| {
        let x = draw.normal();
        ([x], 1.0 + 2.0 * x + noise(&mut draw, x))
    };
    (0..count).map(row).collect()
}

#[test]
fn the_log_likelihood_can_be_evaluated() {
    let normal = |z: f64, sd: f64| -0.5 * z * z - (sd * std::f64::consts::TAU.sqrt()).ln();
    assert_relative_eq!(sgd::log_likelihood(&Normal { sd: 2.0 }, &[1.0], &4.0).unwrap().unwrap(), normal(1.5, 2.0));
    assert_relative_eq!(sgd::log_likelihood(&Spread, &[1.0, 0.0], &4.0).unwrap().unwrap(), normal(3.0, 1.0));
}

#[test]
fn an_interval_allows_for_an_estimated_field() {
    let count = 4000;
    let data = Dataset::from_rows(rows(count, |draw, _| 3.0 * draw.normal())).unwrap();
    let fit = Sgd::new(Normal { sd: 1.0 }).fit(&data).unwrap();
    let (low, high) = fit.predict_interval(&Features::row_major(vec![0.0], 1, 1).unwrap(), 0.95).unwrap();
    // The mean has the variance sd^2 / n, and twice the deviation has twice that.
    assert_relative_eq!(
        high[0] - low[0],
        2.0 * 1.96 * fit.model().sd * (3.0 / count as f64).sqrt(),
        max_relative = 2e-3
    );
}

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).abs() / self.scale - self.scale.ln(), kink = |y| y)]
struct Laplace {
    #[param(positive, estimate)]
    scale: f64,
}

#[test]
fn a_corner_beside_a_scale_gives_the_median_and_the_mean_deviation() {
    let rows = rows(2001, |draw, _| 3.0 * (draw.exponential() - draw.exponential()));
    let data = Dataset::from_rows(rows.clone()).unwrap();
    let (fit, median) =
        (Sgd::new(Laplace { scale: 1.0 }).fit(&data).unwrap(), Sgd::new(Quantile::new(0.5)).fit(&data).unwrap());
    let (&[intercept, slope], errors) = (median.estimates(), median.std_errors().unwrap()) else { panic!("{median}") };
    let deviation = rows.iter().map(|([x], y)| (y - intercept - slope * x).abs()).sum::<f64>() / 2001.0;
    assert!(fit.converged(), "{fit}");
    assert_relative_eq!(fit.estimates()[..2], median.estimates(), epsilon = 0.05 * errors[0]);
    assert_relative_eq!(fit.model().scale, deviation, max_relative = 1e-3);
    let expected = [errors[0], errors[1], 2001_f64.powf(-0.5)];
    assert_relative_eq!(fit.std_errors().unwrap(), &expected[..], max_relative = 0.15);

    let one_pass = Sgd::new(Laplace { scale: 1.0 }).passes(1).fit(&data).unwrap();
    assert!(crate::distance(&one_pass, &fit) < 2.0, "{one_pass}\n{fit}");
}

#[derive(Model)]
#[model(response = (f64, usize), loglik = |eta, y| ((y.0 - eta) / self.sds[y.1]).normal_log_pdf() - self.sds[y.1].ln())]
struct ByGroup {
    #[param(positive, estimate)]
    sds: Vec<f64>,
}

#[test]
fn a_vector_can_be_kept_positive() {
    let responses = [(-1.0, 0), (1.0, 0), (-30.0, 1), (30.0, 1)];
    let data = Dataset::<f64, _>::from_rows(responses.map(|y| ([0.0_f64; 0], y))).unwrap();
    let fit = Sgd::new(ByGroup { sds: vec![2.0; 2] }).fit(&data).unwrap();
    assert_relative_eq!(fit.model().sds[..], [1.0, 30.0], max_relative = 1e-3);
    assert_eq!(fit.names()[1..], ["log(sds[0])", "log(sds[1])"]);
    assert!(Sgd::new(ByGroup { sds: vec![2.0, -1.0] }).fit(&data).unwrap_err().to_string().contains("positive"));
}

#[test]
fn online_estimates_a_field_from_a_rough_start() {
    for (sd, truth) in [(1.0, 3.0), (100.0, 0.2), (0.01, 50.0)] {
        let mut estimator = Online::fixed(Normal { sd }).unwrap();
        for ([x], y) in rows(20_000, |draw, _| truth * draw.normal()) {
            estimator.update(&Vector1::new(x), y).unwrap();
        }
        let error = truth / 20_000_f64.sqrt();
        assert_relative_eq!(estimator.coefficients()[0], 2.0, epsilon = 4.0 * error);
        assert_relative_eq!(estimator.fitted_model().unwrap().sd, truth, epsilon = 4.0 * error);
    }
}

#[test]
fn online_takes_several_predictors_in_single_precision() {
    let mut estimator = Online::fixed(Spread).unwrap();
    for ([x], y) in rows(20_000, |draw, x| (0.5 * x - 1.0).exp() * draw.normal()) {
        estimator.update(&Vector1::new(x as f32), y).unwrap();
    }
    let found = Vec::from_iter(estimator.predictors().flat_map(|(intercept, slopes)| [intercept, slopes[0]]));
    assert_relative_eq!(found[..], [1.0_f32, 2.0, -1.0, 0.5], epsilon = 0.025);
}
