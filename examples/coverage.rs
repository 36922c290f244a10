//! The coverage of 95% intervals from one default pass of AI-SGD, in the study of Fang, Xu and Yang's
//! online bootstrap paper.

mod common;

use common::{Draw, mean, replicate, variance};
use sgd::method::AiSgd;
use sgd::models::{Binomial, Gaussian, Quantile};
use sgd::{Bootstrap, Model, Real, Sgd, StandardErrors};

#[derive(Debug)]
struct Study {
    /// Averaged over the slopes: the bootstrap, random scaling and the plug-in sandwich.
    coverage: [f64; 3],
    /// The standard deviation of the estimates over that of the exact estimator.
    spread: f64,
}

/// Six coefficients are `size` or its negative, and the rest are 0.
fn study<M: Model<Response = f64>>(
    model: M,
    respond: fn(&mut Draw, f64) -> f64,
    (rows, columns, size): (usize, usize, f64),
    runs: usize,
) -> Study {
    let truth: Vec<f64> = (0..columns).map(|j| [size, -size, 0.0][(j / 3).min(2)]).collect();
    let exact = Sgd::new(model).standard_errors(StandardErrors::None).tolerance(1.0);
    let results = replicate(runs, |draw| {
        let data = draw.regression(rows, &truth, respond);
        let one_pass = exact.clone().method(AiSgd).passes(1).seed(draw.uniform().to_bits());
        let kinds =
            [StandardErrors::Bootstrap(Bootstrap::default()), StandardErrors::RandomScaling, StandardErrors::PlugIn];
        let fits = kinds.map(|kind| one_pass.clone().standard_errors(kind).fit(&data).expect("the data is valid"));
        let covered = fits.each_ref().map(|fit| {
            let intervals =
                fit.table(0.95).expect("the level is valid").into_iter().skip(1).filter_map(|entry| entry?.interval);
            mean(intervals.zip(&truth).map(|((low, high), truth)| f64::from((low..high).contains(truth))))
        });
        (covered, [&fits[0], &exact.fit(&data).expect("the data is valid")].map(|fit| fit.coefficients().to_vec()))
    });
    let total_variance = |estimator: usize| {
        (0..columns).map(|j| variance(results.iter().map(|result| result.1[estimator][j]))).sum::<f64>()
    };
    Study {
        coverage: [0, 1, 2].map(|kind| mean(results.iter().map(|result| result.0[kind]))),
        spread: (total_variance(0) / total_variance(1)).sqrt(),
    }
}

fn studies(design: (usize, usize, f64), runs: usize) -> [(&'static str, Study); 4] {
    // The hard case for a median: this density has a cusp just where the standard errors depend on it.
    let laplace = |draw: &mut Draw, eta| eta + draw.exponential() - draw.exponential();
    [
        ("linear", study(Gaussian::new(), |draw, eta| eta + draw.normal(), design, runs)),
        ("logistic", study(Binomial::new(), |draw, eta| draw.bernoulli(eta.sigmoid()), design, runs)),
        ("median, normal", study(Quantile::new(0.5), |draw, eta| eta + draw.normal(), design, runs)),
        ("median, Laplace", study(Quantile::new(0.5), laplace, design, runs)),
    ]
}

fn main() {
    let runs = std::env::args().nth(1).and_then(|runs| runs.parse().ok()).unwrap_or(500);
    println!("In the paper the plug-in covers 85 to 93%.");
    println!("model                 N   p  size  bootstrap  random scaling  plug-in  spread");
    for design @ (rows, columns, size) in [(10_000, 10, 0.3), (20_000, 20, 0.2)] {
        for (name, Study { coverage, spread }) in studies(design, runs) {
            let [bootstrap, scaling, plug_in] = coverage.map(|share| 100.0 * share);
            println!(
                "{name:15} {rows:7} {columns:3} {size:5} {bootstrap:9.1}% {scaling:14.1}% {plug_in:7.1}% {spread:7.3}"
            );
        }
    }
}

#[test]
fn intervals_cover_and_one_pass_is_nearly_efficient() {
    for (name, study) in studies((10_000, 10, 0.2), 200) {
        println!("{name}: {study:?}");
        assert!(
            study.coverage[..2].iter().all(|share| (0.93..=0.97).contains(share)) && study.spread <= 1.15,
            "{name}: {study:?}"
        );
    }
}
