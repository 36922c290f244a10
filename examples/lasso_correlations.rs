//! The lasso path on equally correlated columns (Tran, Toulis and Airoldi 2015, Table 1), at its two smallest sizes.

mod common;
#[path = "common/paths.rs"]
mod paths;

use common::{Draw, dot, variance};
use paths::Table;
use sgd::Sgd;
use sgd::models::Gaussian;

const CORRELATIONS: [f64; 6] = [0.0, 0.1, 0.2, 0.5, 0.9, 0.95];

/// The rows and columns, with the published seconds of the R package's AI-SGD and of glmnet at each correlation.
const PUBLISHED: [(usize, usize, [f64; 6], [f64; 6]); 2] = [
    (1000, 100, [0.03, 0.03, 0.03, 0.03, 0.04, 0.34], [0.02, 0.02, 0.02, 0.02, 0.02, 0.03]),
    (10_000, 1000, [1.81, 1.65, 1.78, 1.50, 1.85, 1.83], [6.60, 7.76, 8.00, 7.83, 6.50, 6.70]),
];

/// The coefficients alternate and fade, and the signal's standard deviation is three times the noise's.
fn simulate(rows: usize, columns: usize, correlation: f64) -> Table {
    let mut draw = Draw::new(1);
    let truth: Vec<f64> = (0..columns).map(|j| -(-(-0.1_f64).exp()).powi(j as i32)).collect();
    let mut x = Vec::with_capacity(rows * columns);
    for _ in 0..rows {
        let shared = correlation.sqrt() * draw.normal();
        x.extend(draw.normals(columns).iter().map(|own| shared + (1.0 - correlation).sqrt() * own));
    }
    let signal: Vec<f64> = x.chunks(columns).map(|row| dot(row, &truth)).collect();
    let noise = variance(signal.iter().copied()).sqrt() / 3.0;
    Table { y: signal.iter().map(|signal| signal + noise * draw.normal()).collect(), x }
}

/// The seconds of an exact path, and its worst violation.
fn trial(rows: usize, columns: usize, correlation: f64) -> (f64, f64) {
    let table = simulate(rows, columns, correlation);
    let (path, seconds) = table.path(Sgd::new(Gaussian::new()), 1.0);
    assert!(path.converged());
    (seconds, table.violation(&path, |residual| residual))
}

fn main() {
    println!("Seconds for 100 lambdas. The published ones are from a machine of 2015.");
    println!("  rows  columns  correlation  AI-SGD in R  glmnet   ours  worst violation");
    for (rows, columns, in_r, glmnet) in PUBLISHED {
        for (at, correlation) in CORRELATIONS.into_iter().enumerate() {
            let ((seconds, violation), in_r, glmnet) = (trial(rows, columns, correlation), in_r[at], glmnet[at]);
            println!("{rows:6} {columns:8} {correlation:12} {in_r:12.2} {glmnet:7.2} {seconds:6.3} {violation:16.0e}");
        }
    }
}

#[test]
fn the_path_is_exact_at_every_correlation() {
    for correlation in CORRELATIONS {
        let (_, violation) = trial(1000, 100, correlation);
        assert!(violation < 1e-6, "{violation} at a correlation of {correlation}");
    }
}
