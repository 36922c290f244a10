use sgd::models::Gaussian;
use sgd::nalgebra::{U3, Vector3};
use sgd::prelude::*;

fn main() {
    let mut estimator: Online<_, f64, U3> = Online::fixed(Gaussian::new()).unwrap();
    let _ = estimator.update(&Vector3::<f32>::zeros(), 1.0);
}
