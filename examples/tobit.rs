//! Tobit regression: a response that is a struct, and a sigma that is estimated with the slopes.

#[path = "common/trial.rs"]
mod trial;

use sgd::prelude::*;

/// A measurement, or the detection limit that it fell below.
#[derive(Clone)]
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
    #[param(positive, estimate)]
    sigma: f64,
}

/// With a detection limit of 0.5.
fn fit() -> sgd::Result<Fit<Tobit>> {
    let data = trial::dataset(|row| Reading { value: row("y").max(0.5), censored: row("y") <= 0.5 })?;
    Sgd::new(Tobit { sigma: 1.0 }).fit(&data)
}

fn main() -> sgd::Result<()> {
    let fit = fit()?;
    println!("{fit}\nSigma: {:.4}", fit.model().sigma);
    Ok(())
}

#[test]
fn agrees_with_r() -> sgd::Result<()> {
    let fit = fit()?;
    approx::assert_relative_eq!(
        fit.log_likelihood().unwrap(),
        trial::assert_agrees(&fit, "tobit"),
        max_relative = 1e-9
    );
    Ok(())
}
