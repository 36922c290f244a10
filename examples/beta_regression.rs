//! Beta regression (Ferrari and Cribari-Neto 2004): shares between 0 and 1, with an estimated precision.

#[path = "common/trial.rs"]
mod trial;

use sgd::prelude::*;

#[derive(Model)]
#[model(
    loglik = |eta, y| {
        let (a, b) = (self.precision * eta.sigmoid(), self.precision * (-eta).sigmoid());
        self.precision.log_gamma() - a.log_gamma() - b.log_gamma() + (a - 1) * y.ln() + (b - 1) * (-y).ln_1p()
    },
    inverse_link = |eta| eta.sigmoid(),
    domain = |y| y > 0 && y < 1,
    expects = "between 0 and 1"
)]
struct Beta {
    #[param(positive, estimate)]
    precision: f64,
}

fn fit() -> sgd::Result<Fit<Beta>> {
    Sgd::new(Beta { precision: 1.0 }).fit(&trial::dataset(|row| row("amount") / (1.0 + row("amount")))?)
}

fn main() -> sgd::Result<()> {
    let fit = fit()?;
    println!("{fit}\nPrecision: {:.4}", fit.model().precision);
    Ok(())
}

#[test]
fn agrees_with_r() -> sgd::Result<()> {
    let fit = fit()?;
    approx::assert_relative_eq!(fit.log_likelihood().unwrap(), trial::assert_agrees(&fit, "beta"), max_relative = 1e-9);
    Ok(())
}
