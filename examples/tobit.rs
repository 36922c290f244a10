//! Tobit regression: a response that is a struct, and a model that is only its log-likelihood.

use sgd::prelude::*;

/// A measurement, or the detection limit that it fell below.
struct Reading {
    value: f64,
    censored: bool,
}

#[derive(Model)]
#[model(response = Reading, loglik = |eta, y| {
    let z = (y.value - eta) / self.sigma;
    if y.censored { z.normal_log_cdf() } else { z.normal_log_pdf() - self.sigma.ln() }
})]
struct Tobit {
    #[param(positive)]
    sigma: f64,
}

/// The columns `y ~ a + b` of the tests' table, with a detection limit of 0.5.
fn fit() -> Result<Fit<Tobit>, sgd::Error> {
    let rows = include_str!("../tests/data/trial.csv").lines().skip(1).map(|line| {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap_or(f64::NAN)).collect();
        ([cells[0], cells[1]], Reading { value: cells[10].max(0.5), censored: cells[10] <= 0.5 })
    });
    Sgd::new(Tobit { sigma: 0.8 }).fit(&Dataset::from_rows(rows)?.with_names(["a", "b"])?)
}

fn main() -> Result<(), sgd::Error> {
    println!("{}", fit()?);
    Ok(())
}

#[test]
fn agrees_with_survreg() -> Result<(), Box<dyn std::error::Error>> {
    let answers: serde_json::Value = serde_json::from_str(include_str!("../tests/data/answers.json"))?;
    let (fit, expected) = (fit()?, &answers["others"]["tobit"]);
    let list = |key: &str| serde_json::from_value::<Vec<f64>>(expected[key].clone());
    approx::assert_relative_eq!(fit.estimates(), &list("estimate")?[..], max_relative = 1e-6);
    approx::assert_relative_eq!(fit.std_errors().unwrap(), &list("std_error")?[..], max_relative = 1e-6);
    approx::assert_relative_eq!(
        fit.log_likelihood().unwrap(),
        expected["log_likelihood"].as_f64().unwrap(),
        max_relative = 1e-9
    );
    Ok(())
}
