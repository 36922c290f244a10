//! Implicit SGD for M-estimation, beside the exact Huber estimate (Toulis 2016, section 2.6.2).

mod common;

use common::{dot, quantile, replicate, squared_distance};
use sgd::method::Implicit;
use sgd::models::Huber;
use sgd::{Sgd, StandardErrors};

const ROWS: usize = 1000;
const COLUMNS: usize = 200;

/// The 5%, 50% and 95% points of the mean squared error: implicit SGD after 2 and 20 passes, and exact.
fn mean_squared_errors(runs: usize) -> [[f64; 3]; 3] {
    let exact = Sgd::new(Huber::with_threshold(3.0)).intercept(false).standard_errors(StandardErrors::None);
    let estimators = [exact.clone().method(Implicit).passes(2), exact.clone().method(Implicit).passes(20), exact];
    let errors = replicate(runs, |draw| {
        let direction = draw.normals(COLUMNS);
        let truth: Vec<f64> =
            direction.iter().map(|value| 6.0 * value * (COLUMNS as f64 / dot(&direction, &direction)).sqrt()).collect();
        let x = draw.normals(ROWS * COLUMNS).iter().map(|value| value / (ROWS as f64).sqrt()).collect();
        let data = draw.dataset(x, &truth, |draw, eta| if draw.uniform() < 0.05 { 10.0 } else { eta + draw.normal() });
        estimators.each_ref().map(|sgd| {
            squared_distance(sgd.fit(&data).expect("the fit is stable").estimates(), &truth) / COLUMNS as f64
        })
    });
    [0, 1, 2]
        .map(|estimator| [0.05, 0.5, 0.95].map(|level| quantile(errors.iter().map(|error| error[estimator]), level)))
}

fn main() {
    println!(
        "Mean squared error (5%, 50%, 95%); it is 36 at the start. The thesis's plot falls steadily towards the exact median."
    );
    for (name, errors) in ["implicit, 2 passes", "implicit, 20 passes", "exact"].iter().zip(mean_squared_errors(100)) {
        println!("{name:20} {errors:.2?}");
    }
}

#[test]
fn implicit_sgd_approaches_the_exact_error() {
    let [early, late, exact] = mean_squared_errors(7).map(|errors| errors[1]);
    assert!(exact < 3.0 && late < 1.15 * exact && early < 2.0 * exact, "{early} {late} {exact}");
}
