//! The coverage of 95% intervals from one pass of the block method, with twenty times as many rows as it keeps.

mod common;

use common::{Draw, dot, mean, replicate};
use sgd::models::{Binomial, Gaussian, Huber, Poisson, Quantile};
use sgd::{Dataset, Features, Model, Order, Real, Sgd};

/// A way to draw a row, and the true slopes.
struct Design {
    name: &'static str,
    rows: usize,
    row: fn(&mut Draw) -> Vec<f64>,
    truth: Vec<f64>,
}

/// That of Fang, Xu and Yang's online bootstrap paper.
fn independent() -> Design {
    let truth = (0..10).map(|j| [0.3, -0.3, 0.0][(j / 3).min(2)]).collect();
    Design { name: "the paper's", rows: 10_000, row: |draw| draw.normals(10), truth }
}

/// 25 columns with correlation 0.9, a square, and a factor of 50 levels that have from 1% to 14% of the rows.
fn correlated() -> Design {
    let row = |draw: &mut Draw| {
        let (common, level) = (draw.normal(), (50.0 * draw.uniform().powi(2)) as usize);
        let mut row: Vec<f64> = (0..25).map(|_| 0.9_f64.sqrt() * common + 0.1_f64.sqrt() * draw.normal()).collect();
        row.push(row[0] * row[0]);
        row.extend((1..50).map(|own| f64::from(own == level)));
        row
    };
    let slopes = (0..25).map(|j| 0.2 * f64::from(j).cos()).chain([-0.1]);
    let truth = slopes.chain((1..50).map(|level| 0.3 * f64::from(level).sin()));
    Design { name: "correlated", rows: 80_000, row, truth: truth.collect() }
}

/// The share of the slopes' intervals that cover.
fn coverage<M: Model<Response = f64>>(
    model: M,
    respond: fn(&mut Draw, f64) -> f64,
    design: &Design,
    runs: usize,
) -> f64 {
    let sgd = Sgd::new(model).passes(1).order(Order::Given).keep(design.rows / 20);
    mean(replicate(runs, |draw| {
        let rows: Vec<Vec<f64>> = (0..design.rows).map(|_| (design.row)(draw)).collect();
        let responses = rows.iter().map(|row| respond(draw, dot(row, &design.truth))).collect();
        let features = Features::row_major(rows.concat(), design.rows, design.truth.len());
        let fit =
            features.and_then(|features| sgd.fit(&Dataset::new(features, responses)?)).expect("the data is valid");
        let table = fit.table(0.95).expect("the level is valid");
        let intervals = table.into_iter().skip(1).map(|entry| entry.and_then(|entry| entry.interval));
        mean(
            intervals
                .zip(&design.truth)
                .map(|(own, truth)| f64::from(own.is_some_and(|(low, high)| (low..high).contains(truth)))),
        )
    }))
}

fn studies(design: &Design, runs: usize) -> [(&'static str, f64); 5] {
    [
        ("linear", coverage(Gaussian::new(), |draw, eta| eta + draw.normal(), design, runs)),
        ("logistic", coverage(Binomial::new(), |draw, eta| draw.bernoulli(eta.sigmoid()), design, runs)),
        ("Poisson", coverage(Poisson::new(), |draw, eta| draw.poisson(eta.exp()), design, runs)),
        ("median", coverage(Quantile::new(0.5), |draw, eta| eta + draw.normal(), design, runs)),
        ("Huber", coverage(Huber::new(), |draw, eta| eta + draw.normal(), design, runs)),
    ]
}

fn main() {
    let runs = |at: usize, default| std::env::args().nth(at).and_then(|runs| runs.parse().ok()).unwrap_or(default);
    for (design, runs) in [(independent(), runs(1, 500)), (correlated(), runs(2, 100))] {
        for (name, share) in studies(&design, runs) {
            println!("{:12} {name:9} {:.1}%", design.name, 100.0 * share);
        }
    }
}

#[test]
fn intervals_cover() {
    for (name, share) in studies(&independent(), 100) {
        assert!((0.93..=0.97).contains(&share), "{name}: {share}");
    }
}
