//! A penalty of your own: the minimax concave penalty (Zhang 2010) selects like the lasso, and leaves large coefficients
//! unshrunk.

mod common;

use sgd::models::Gaussian;
use sgd::prelude::*;
use sgd::{Regularizer, Report};

/// The penalty levels off at `gamma * lambda`. `gamma` must be above 1.
struct Mcp {
    gamma: f64,
}

impl Regularizer for Mcp {
    fn value(&self, b: f64, lambda: f64) -> f64 {
        let size = b.abs().min(self.gamma * lambda);
        lambda * size - size * size / (2.0 * self.gamma)
    }

    fn proximal(&self, b: f64, step: f64, lambda: f64) -> f64 {
        let firm = (b.abs() - step * lambda).max(0.0) / (1.0 - step / self.gamma);
        firm.min(b.abs()).copysign(b)
    }
}

const TRUTH: [f64; 8] = [2.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0];

fn fit(penalty: Penalty) -> sgd::Result<Report> {
    let data = common::Draw::new(1).regression(2000, &TRUTH, |draw, eta| eta + draw.normal());
    Ok(Sgd::new(Gaussian::new()).penalty(penalty).fit(&data)?.report().clone())
}

fn main() -> sgd::Result<()> {
    println!("{}\n\n{}", fit(Penalty::lasso(0.15))?, fit(Penalty::custom(0.15, Mcp { gamma: 3.0 }))?);
    Ok(())
}

#[test]
fn it_is_least_squares_on_the_true_columns() -> sgd::Result<()> {
    let mcp = fit(Penalty::custom(0.15, Mcp { gamma: 3.0 }))?;
    let oracle = fit(Penalty::lasso(100.0).with_factors(TRUTH.map(|slope| f64::from(slope == 0.0))))?;
    assert!(mcp.converged());
    approx::assert_relative_eq!(mcp.estimates(), oracle.estimates(), max_relative = 1e-8);
    Ok(())
}
