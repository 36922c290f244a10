//! The variance and the normality of the last implicit iterate (Toulis 2016, section 2.6.1).

mod common;

use common::{mean, replicate, textbook, variance};
use sgd::method::Implicit;
use sgd::models::Gaussian;
use sgd::rate::Power;

/// Each run's errors, scaled by the root of the rows, and their variances by Theorem 6.
fn errors(
    first_rate: f64,
    columns: usize,
    rows: usize,
    runs: usize,
    truth: impl Fn(usize) -> f64,
) -> (Vec<Vec<f64>>, Vec<f64>) {
    let spreads: Vec<f64> = (0..columns).map(|j| 0.5 + 4.5 * (j as f64 + 0.5) / columns as f64).collect();
    let (truth, rate): (Vec<f64>, _) =
        ((0..columns).map(truth).collect(), Power::new().initial(first_rate).exponent(1.0));
    let errors = replicate(runs, |draw| {
        let x = spreads.iter().cycle().take(rows * columns).map(|spread| spread.sqrt() * draw.normal()).collect();
        let data = draw.dataset(x, &truth, |draw, eta| eta + draw.normal());
        let fit = textbook(Gaussian::new(), Implicit).rate(rate).fit(&data).expect("the implicit method is stable");
        fit.estimates().iter().zip(&truth).map(|(estimate, truth)| (estimate - truth) * (rows as f64).sqrt()).collect()
    });
    (errors, spreads.iter().map(|s| first_rate.powi(2) * s / (2.0 * first_rate * s - 1.0)).collect())
}

/// The trace of the empirical variance over that of the theorem.
fn variance_ratio(first_rate: f64, rows: usize, runs: usize) -> f64 {
    let (errors, theory) = errors(first_rate, 20, rows, runs, |_| 1.0);
    (0..20).map(|j| variance(errors.iter().map(|error| error[j]))).sum::<f64>() / theory.iter().sum::<f64>()
}

/// The mean of a statistic that should be chi-squared on 5 degrees of freedom, and the share of it above
/// that distribution's 95% point.
fn normality(first_rate: f64, runs: usize) -> (f64, f64) {
    let (errors, theory) = errors(first_rate, 5, 1200, runs, |j| 10.0 * (-2.0 * (j + 1) as f64).exp());
    let statistics = errors
        .iter()
        .map(|error| error.iter().zip(&theory).map(|(error, variance)| error * error / variance).sum::<f64>());
    (mean(statistics.clone()), mean(statistics.map(|statistic| f64::from(statistic > 11.0705))))
}

fn main() {
    println!("   g1  variance / theory (thesis: close to 1)  chi-squared mean (5)  above the 95% point (0.05)");
    for first_rate in [1.2, 2.0, 3.0, 5.0, 7.0, 10.0] {
        let (center, tail) = normality(first_rate, 2000);
        println!("{first_rate:5} {:39.2} {center:21.2} {tail:27.3}", variance_ratio(first_rate, 1500, 150));
    }
    println!(
        "At g1 = 1.2 the start fades slowly: after 30,000 rows the ratio is {:.2}.",
        variance_ratio(1.2, 30_000, 150)
    );
}

#[test]
fn the_last_iterate_follows_theorem_6() {
    // At g1 = 1.2 the start fades only like n^-0.47 beside the variance, so the limit needs more rows.
    for (first_rate, rows) in [(1.2, 30_000), (4.0, 1500), (10.0, 1500)] {
        let (ratio, (center, tail)) = (variance_ratio(first_rate, rows, 100), normality(first_rate, 400));
        assert!(
            (0.8..1.2).contains(&ratio) && (4.4..5.6).contains(&center) && (0.015..0.09).contains(&tail),
            "{first_rate}: {ratio} {center} {tail}"
        );
    }
}
