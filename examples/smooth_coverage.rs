//! How often the 95% bands of smooth terms cover the true function, on average across it.

mod common;

use std::fmt::Write;

use common::{Draw, mean, replicate};
use sgd::data::{Fitted, Input, Request};
use sgd::models::{Binomial, Gaussian, Poisson};
use sgd::{Likelihood, Model, Real, Sgd};

const ROWS: usize = 2000;

/// Logistic errors, whose scale is estimated.
#[derive(Clone, Model)]
#[model(loglik = |[center, log_scale], y| {
    let residual = (y - center) / log_scale.exp();
    residual - 2.0 * residual.softplus() - log_scale
})]
struct LogisticErrors;

fn truth(x: f64, z: f64) -> f64 {
    (6.0 * x).sin() + (2.0 * z).exp() / 4.0 - 1.0
}

/// The share of the rows of a simulated table whose band covers their true linear predictor.
fn covered<M: Likelihood<Observation = f64>>(
    sgd: &Sgd<M>,
    request: &Request,
    respond: fn(&mut Draw, f64) -> f64,
    draw: &mut Draw,
) -> f64 {
    let points = Vec::from_iter((0..ROWS).map(|_| (draw.uniform(), draw.uniform())));
    let mut table = String::from("y,x,z\n");
    for &(x, z) in &points {
        writeln!(table, "{},{x},{z}", respond(draw, truth(x, z))).expect("a string takes any text");
    }
    let input = || Input::reader("simulation", std::io::Cursor::new(table.clone()));
    let fit = Fitted::new(sgd, input(), request, |y: f64| y).expect("the table is valid");
    let critical = fit.band_critical_value(0.95).ok().flatten().expect("the fit has standard errors");
    let rows = input().predictors(fit.design(), false).expect("the table is valid").flatten().flatten().flatten();
    mean(rows.zip(points).map(|(row, (x, z))| {
        let [values, errors] = [fit.linear_predictors(&row.entries), fit.linear_predictor_errors(&row.entries)];
        f64::from(
            (values.expect("the row is valid")[0] - truth(x, z)).abs()
                < critical * errors.expect("the row is valid")[0],
        )
    }))
}

fn study<M: Likelihood<Observation = f64>>(
    model: M,
    request: &Request,
    respond: fn(&mut Draw, f64) -> f64,
    runs: usize,
) -> f64 {
    let sgd = Sgd::new(model);
    mean(replicate(runs, |draw| covered(&sgd, request, respond, draw)))
}

fn studies(runs: usize) -> [(&'static str, f64); 4] {
    let request = Request::new("y ~ s(x, bs = 'cr') + s(z, bs = 'cr')".parse().expect("the formula is valid"));
    let logistic = |draw: &mut Draw, eta| eta + 0.4 * (draw.exponential() / draw.exponential()).ln();
    [
        ("normal", study(Gaussian::new(), &request, |draw, eta| eta + draw.normal(), runs)),
        ("binary", study(Binomial::new(), &request, |draw, eta| draw.bernoulli(eta.sigmoid()), runs)),
        ("Poisson", study(Poisson::new(), &request, |draw, eta| draw.poisson(eta.exp()), runs)),
        ("derived, with a scale", study(LogisticErrors, &request.clone().predictor("log_scale ~ 1"), logistic, runs)),
    ]
}

fn main() {
    studies(1000).into_iter().for_each(|(name, coverage)| println!("{name}: {:.1}%", 100.0 * coverage));
}

#[test]
fn bands_cover_93_to_97_percent() {
    for (name, coverage) in studies(150) {
        assert!((0.93..0.97).contains(&coverage), "{name}: {coverage}");
    }
}
