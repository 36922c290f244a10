use sgd::models::Gaussian;
use sgd::nalgebra::{U3, Vector2};
use sgd::prelude::*;

fn main() {
    let mut estimator: Online<_, f64, U3> = Online::fixed(Gaussian::new()).unwrap();
    let _ = estimator.update(&Vector2::new(1.0, 2.0), 1.0);
}
