//! How often the 95% intervals of models with random effects cover the truth.

mod common;

use common::{Draw, mean, replicate};
use sgd::models::{Binomial, Gaussian, Poisson};
use sgd::{Dataset, Features, Likelihood, Model, RandomEffects, Real, Sgd, Term};

const LEVELS: usize = 80;
const ROWS: usize = 10 * LEVELS;

/// The slopes on a number that varies within the levels and on one that does not, and the deviation of the levels' intercepts.
const SLOPES: [f64; 2] = [0.5, -0.3];
const DEVIATION: f64 = 0.9;

/// What is covered, in the order of the results.
const TARGETS: [&str; 4] = ["slope within", "slope between", "deviation", "a level's effect"];

/// Logistic errors, whose scale is estimated.
#[derive(Clone, Model)]
#[model(loglik = |eta, y| {
    let residual = (y - eta) / self.scale;
    residual - 2.0 * residual.softplus() - self.scale.ln()
})]
struct LogisticErrors {
    #[param(positive, estimate)]
    scale: f64,
}

/// For each target, the share of its intervals that cover it in one simulated table.
fn covered<M: Likelihood<Observation = f64>>(
    sgd: &Sgd<M>,
    respond: fn(&mut Draw, f64) -> f64,
    draw: &mut Draw,
) -> [f64; 4] {
    let (effects, between, within) = (draw.normals(LEVELS), draw.normals(LEVELS), draw.normals(ROWS));
    let x = Vec::from_iter((0..ROWS).flat_map(|row| [within[row], between[row % LEVELS]]));
    let eta = |row: usize| common::dot(&SLOPES, &x[2 * row..][..2]) + DEVIATION * effects[row % LEVELS];
    let y = (0..ROWS).map(|row| respond(draw, eta(row))).collect();
    let terms = [Term::number(), Term::number(), Term::factor("level", LEVELS)];
    let features = Features::compact(&terms, Vec::from_iter((0..ROWS).map(|row| (row % LEVELS) as u32)), x, ROWS);
    let fit = features.and_then(|x| sgd.fit(&Dataset::new(x, y)?)).expect("the table is valid");

    let covers = |interval: Option<(f64, f64)>, truth: f64| {
        f64::from(interval.is_some_and(|(low, high)| low < truth && truth < high))
    };
    let table = fit.table(0.95).expect("the level is valid");
    let [within, between] =
        [0, 1].map(|column| covers(table[1 + column].and_then(|term| term.interval), SLOPES[column]));
    let deviation = covers(fit.deviations(0.95).expect("the level is valid")[0].interval, DEVIATION);
    let predicted = fit.level_effects().remove(0);
    let errors = predicted.std_errors.expect("the fit has standard errors");
    let is_near = |level: usize| (predicted.estimates[level] - DEVIATION * effects[level]).abs() < 1.96 * errors[level];
    [within, between, deviation, mean((0..LEVELS).map(|level| f64::from(is_near(level))))]
}

fn study<M: Likelihood<Observation = f64>>(sgd: Sgd<M>, respond: fn(&mut Draw, f64) -> f64, runs: usize) -> [f64; 4] {
    let sgd = sgd.random(RandomEffects::new("level").effect("(Intercept)", 2..2 + LEVELS));
    let all = replicate(runs, |draw| covered(&sgd, respond, draw));
    std::array::from_fn(|target| mean(all.iter().map(|run| run[target])))
}

fn studies(runs: usize) -> [(&'static str, [f64; 4]); 4] {
    let logistic = |draw: &mut Draw, eta| eta + 0.6 * (draw.exponential() / draw.exponential()).ln();
    [
        ("normal", study(Sgd::new(Gaussian::new()), |draw, eta| eta + draw.normal(), runs)),
        (
            "binary, on 7 nodes",
            study(Sgd::new(Binomial::new()).quadrature(7), |draw, eta| draw.bernoulli(eta.sigmoid()), runs),
        ),
        ("Poisson", study(Sgd::new(Poisson::new()), |draw, eta| draw.poisson(eta.exp()), runs)),
        ("derived, with a scale", study(Sgd::new(LogisticErrors { scale: 1.0 }), logistic, runs)),
    ]
}

fn main() {
    for (name, shares) in studies(4000) {
        let each = TARGETS.iter().zip(shares).map(|(target, share)| format!("{target} {:.1}%", 100.0 * share));
        println!("{name}: {}", Vec::from_iter(each).join(", "));
    }
}

/// So few runs give each share an error of a point, so the test is of each model's mean.
#[test]
fn intervals_cover_93_to_97_percent() {
    for (name, shares) in studies(400) {
        assert!((0.93..0.97).contains(&mean(shares)), "{name}: {shares:?}");
    }
}
