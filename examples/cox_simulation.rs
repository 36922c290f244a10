//! Implicit SGD for the Cox model, beside the exact partial likelihood (Toulis 2016, section 2.6.2).

mod common;

use common::{Draw, dot, quantile, replicate, squared_distance};
use sgd::method::{AiSgd, Implicit};
use sgd::models::{Cox, Survival};
use sgd::{Dataset, Sgd, StandardErrors};

const ROWS: usize = 1000;
const COLUMNS: usize = 20;

fn simulate(draw: &mut Draw, truth: &[f64]) -> Result<Dataset<'static, f64, Survival>, sgd::Error> {
    let row = |_| {
        let shared = 0.2_f64.sqrt() * draw.normal();
        let x: Vec<f64> = (0..COLUMNS).map(|_| shared + draw.normal()).collect();
        let time = draw.exponential() / dot(&x, truth).exp();
        (x, time)
    };
    let rows: Vec<_> = (0..ROWS).map(row).collect();
    // The chance of censoring is 0.1% for the shortest time, and even at the 0.8 quantile.
    let [shortest, middle] = [0.0, 0.8].map(|level| quantile(rows.iter().map(|row| row.1), level));
    let steepness = 999.0_f64.ln() / (middle - shortest);
    Dataset::from_rows(
        rows.into_iter().map(|(x, time)| {
            (x, Survival::new(time, draw.uniform() > sgd::Real::sigmoid(steepness * (time - middle))))
        }),
    )
}

/// The 5%, 50% and 95% points of the squared error: implicit SGD after 2 and 20 passes, AI-SGD after 20,
/// and the exact estimate.
fn squared_errors(runs: usize) -> [[f64; 3]; 4] {
    let truth: Vec<f64> =
        (1..=COLUMNS as i32).map(|k| 2.0 * (-1.0_f64).powi(k) * (-0.1 * f64::from(k)).exp()).collect();
    let exact = Sgd::new(Cox::new()).standard_errors(StandardErrors::None);
    let implicit = exact.clone().method(Implicit);
    let estimators = [implicit.clone().passes(2), implicit.passes(20), exact.clone().method(AiSgd).passes(20), exact];
    let errors = replicate(runs, |draw| {
        let data = simulate(draw, &truth).expect("the data is valid");
        estimators
            .each_ref()
            .map(|sgd| squared_distance(sgd.fit(&data).expect("the fit is stable").estimates(), &truth))
    });
    [0, 1, 2, 3]
        .map(|estimator| [0.05, 0.5, 0.95].map(|level| quantile(errors.iter().map(|error| error[estimator]), level)))
}

fn main() {
    println!(
        "Squared error (5%, 50%, 95%); it is 17.7 at the start. The thesis's plot nears the exact band in 2 passes."
    );
    for (name, errors) in
        ["implicit, 2 passes", "implicit, 20 passes", "AI-SGD, 20 passes", "exact"].iter().zip(squared_errors(50))
    {
        println!("{name:20} {errors:.3?}");
    }
}

#[test]
fn implicit_sgd_approaches_the_exact_error() {
    let [early, late, averaged, exact] = squared_errors(10).map(|errors| errors[1]);
    assert!(
        exact < 0.1 && averaged < 2.0 * exact && late < 2.0 * exact && early < 17.7 / 10.0,
        "{early} {late} {averaged} {exact}"
    );
}
