//! Likelihoods that are not concave, from rough starts. The maxima are R's, from `tests/data/likelihoods/make.R`.

use approx::relative_eq;
use serde_json::Value;
use sgd::prelude::*;
use sgd::{Ending, Lambdas, Likelihood};

use crate::common::Draw;

/// A response of `hard.csv`, with its one column.
fn hard(response: &str) -> Dataset<'static> {
    let mut lines = include_str!("../data/likelihoods/hard.csv").lines().map(|line| Vec::from_iter(line.split(',')));
    let column = lines.next().unwrap().iter().position(|&name| name == response).unwrap();
    Dataset::from_rows(lines.map(|cells| ([cells[0].parse().unwrap()], cells[column].parse().unwrap()))).unwrap()
}

#[track_caller]
fn assert_reaches_maximum(model: impl Likelihood<Observation = f64>, response: &str, start: &str) {
    let answers: Value = serde_json::from_str(include_str!("../data/likelihoods/answers.json")).unwrap();
    let answer = answers["fits"].as_array().unwrap().iter().find(|fit| fit["name"] == response).unwrap();
    let fit = Sgd::new(model).fit(&hard(response)).unwrap_or_else(|error| panic!("{response} from {start}: {error}"));
    let is_there =
        relative_eq!(fit.log_likelihood().unwrap(), answer["log_likelihood"].as_f64().unwrap(), epsilon = 1e-4);
    assert!(fit.converged() && is_there, "{response} from {start}: {fit}\n{answer}");
}

#[derive(Model)]
#[model(loglik = |eta, y| {
    let t = 1 + self.shape * (y - eta) / self.scale;
    -self.scale.ln() - (1 + 1 / self.shape) * t.ln() - t.powf(-1 / self.shape)
})]
struct Gev {
    #[param(positive, estimate)]
    scale: f64,
    #[param(estimate)]
    shape: f64,
}

#[derive(Model)]
#[model(loglik = |eta, y| {
    let t = 1 + self.shape * (y - eta) / self.scale;
    if t <= 0 { f64::NEG_INFINITY } else { -self.scale.ln() - (1 + 1 / self.shape) * t.ln() - t.powf(-1 / self.shape) }
})]
struct GuardedGev {
    #[param(positive, estimate)]
    scale: f64,
    #[param(estimate)]
    shape: f64,
}

#[test]
fn extreme_values_are_fitted_from_any_rough_start() {
    for response in ["peak", "flood"] {
        for scale in [0.01, 0.3, 1.0, 10.0, 1000.0] {
            for shape in [-0.5, -0.1, 0.01, 0.1, 0.9] {
                assert_reaches_maximum(Gev { scale, shape }, response, &format!("{scale}, {shape}"));
                assert_reaches_maximum(GuardedGev { scale, shape }, response, &format!("{scale}, {shape}"));
            }
        }
    }
}

#[test]
fn a_path_starts_inside_the_support_and_keeps_its_fields() {
    let (sgd, data) = (Sgd::new(GuardedGev { scale: 1.0, shape: 0.1 }), hard("peak"));
    let (fit, path) = (sgd.fit(&data).unwrap(), sgd.path(&data, &Lambdas::given([0.1, 1e-7])).unwrap());
    approx::assert_relative_eq!(path.model().shape, fit.model().shape, max_relative = 1e-3);
}

#[derive(Model)]
#[model(loglik = |eta, y| {
    let z = (y - eta) / self.scale;
    z.normal_log_pdf() + (self.slant * z).normal_log_cdf() - self.scale.ln()
})]
struct SkewNormal {
    #[param(positive, estimate)]
    scale: f64,
    #[param(estimate)]
    slant: f64,
}

#[test]
fn a_skew_normal_passes_its_point_of_inflection() {
    for slant in [-1.0, 0.0, 1.0, 5.0] {
        assert_reaches_maximum(SkewNormal { scale: 1.0, slant }, "skewed", &slant.to_string());
    }
}

#[derive(Model)]
#[model(loglik = |eta, y| {
    let [first, second] = [eta, self.other].map(|mean| ((y - mean) / self.sd).normal_log_pdf().exp());
    ((1 - self.share) * first + self.share * second).ln() - self.sd.ln()
})]
struct Mixture {
    #[param(positive, estimate)]
    sd: f64,
    #[param(estimate)]
    other: f64,
    #[param(range = 0.0..1.0, estimate)]
    share: f64,
}

#[test]
fn a_mixture_far_from_its_start_finds_both_parts() {
    for other in [0.0, 1.0, 110.0] {
        assert_reaches_maximum(Mixture { sd: 1.0, other, share: 0.5 }, "mixed", &other.to_string());
    }
}

#[derive(Model)]
#[model(loglik = |eta, y| {
    let (z, half) = ((y - eta) / self.scale, (self.df + 1) / 2);
    half.log_gamma() - (self.df / 2).log_gamma() - self.df.ln() / 2 - self.scale.ln() - half * (z * z / self.df).ln_1p()
})]
struct Student {
    #[param(positive, estimate)]
    scale: f64,
    #[param(positive, estimate)]
    df: f64,
}

#[test]
fn degrees_of_freedom_that_run_off_are_named_every_time() {
    for seed in 0..12 {
        let mut draw = Draw::new(seed);
        // Uniform errors have lighter tails than any t.
        let rows = Vec::from_iter((0..300).map(|_| draw.normal()));
        let data = Dataset::from_rows(rows.into_iter().map(|x| ([x], x + draw.uniform()))).unwrap();
        let least_squares = Sgd::new(sgd::models::Gaussian::new()).fit(&data).unwrap();
        let fit = Sgd::new(Student { scale: 1.0, df: [5.0, 1000.0][seed as usize % 2] }).fit(&data).unwrap();
        assert!(matches!(fit.ending(), Ending::Separation { terms, .. } if terms == &["log(df)"]), "{fit}");
        let errors = fit.std_errors().unwrap();
        assert!(errors[3].is_infinite(), "{fit}");
        approx::assert_relative_eq!(errors[1], least_squares.std_errors().unwrap()[1], max_relative = 0.01);
        approx::assert_relative_eq!(fit.estimates()[1], least_squares.estimates()[1], epsilon = 0.02 * errors[1]);
    }
}

#[derive(Model)]
#[model(response = (f64, bool), loglik = |eta, y| {
    if y.1 { self.tail(y.0 - eta) } else { ((y.0 - eta) / self.sd).normal_log_pdf() - self.sd.ln() }
})]
struct Slip {
    #[param(positive, estimate)]
    sd: f64,
}

impl Slip {
    fn tail<S: Real>(&self, residual: S) -> S {
        (residual / S::of(self.sd)).normal_log_cdf()
    }
}

#[test]
fn a_method_that_reads_an_estimated_field_is_caught_in_the_last_row() {
    let rows = (0..5000).map(|row| ([f64::from(row).sin()], (3.0 * (7.3 * f64::from(row)).sin(), row == 4999)));
    let error = Sgd::new(Slip { sd: 1.0 }).fit(&Dataset::from_rows(rows).unwrap()).unwrap_err().to_string();
    assert!(error.contains("starting value"), "{error}");
}
