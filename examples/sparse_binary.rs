//! One default pass of AI-SGD against least squares, on the sparse binary design of Toulis (2016),
//! section 2.6.2.

mod common;

use common::{mean, replicate, squared_distance};
use sgd::method::AiSgd;
use sgd::models::Gaussian;
use sgd::{Sgd, StandardErrors};

/// The mean squared error of one pass over that of the exact estimate. `terms` counts the intercept.
fn error_ratio(terms: usize, rows: usize, runs: usize) -> f64 {
    let errors = replicate(runs, |draw| {
        let truth: Vec<f64> =
            (0..terms).map(|_| [-1.0, -0.35, 0.0, 0.35, 1.0][(5.0 * draw.uniform()) as usize]).collect();
        let x = (0..rows * (terms - 1)).map(|_| draw.bernoulli(0.08)).collect();
        let data = draw.dataset(x, &truth[1..], |draw, eta| truth[0] + eta + draw.normal());
        let exact = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::None);
        [exact.clone().method(AiSgd).passes(1), exact]
            .map(|sgd| squared_distance(sgd.fit(&data).expect("the data is valid").estimates(), &truth))
    });
    mean(errors.iter().map(|error| error[0])) / mean(errors.iter().map(|error| error[1]))
}

fn main() {
    println!("The thesis's implicit SGD, at a rate tuned to the eigenvalues, has a ratio of 1.10.");
    for (terms, rows, runs) in [(10, 10_000, 2000), (50, 50_000, 200), (200, 200_000, 20), (10, 100_000, 400)] {
        println!("p = {terms:3}, N = {rows:6}: {:.3}", error_ratio(terms, rows, runs));
    }
}

#[test]
fn one_pass_is_within_a_tenth_of_the_exact_error() {
    let ratio = error_ratio(20, 20_000, 200);
    assert!((0.98..1.10).contains(&ratio), "{ratio}");
}
