//! A normal response whose mean and spread each have a linear predictor, with columns of its own.

#[path = "common/trial.rs"]
mod trial;

use sgd::Predictor;
use sgd::prelude::*;

#[derive(Model)]
#[model(
    loglik = |[mean, log_sd], y| ((y - mean) / log_sd.exp()).normal_log_pdf() - log_sd,
    inverse_link = |[mean, log_sd]| [mean, log_sd.exp()]
)]
struct Heteroscedastic;

/// The mean depends on `a` and `b`, and the spread on `b` alone.
fn fit() -> sgd::Result<Fit<Heteroscedastic>> {
    Sgd::new(Heteroscedastic).fit(&trial::dataset(|row| row("y"))?.with_predictor(Predictor::new("log_sd", [1]))?)
}

fn main() -> sgd::Result<()> {
    let fit = fit()?;
    println!("{fit}\nMean and spread at a = 0, b = 3: {:.4?}", fit.predict_row(&[(1, 3.0)], 0.0)?);
    Ok(())
}

#[test]
fn agrees_with_r() -> sgd::Result<()> {
    let fit = fit()?;
    approx::assert_relative_eq!(
        fit.log_likelihood().unwrap(),
        trial::assert_agrees(&fit, "heteroscedastic"),
        max_relative = 1e-9
    );
    Ok(())
}
