//! What one untuned pass over wide rows gains on held-out ones, as a share of what the exact fit under the true prior gains
//! over a constant. The rows are in random order, sorted, or drifting.

mod common;
#[path = "common/wide.rs"]
mod wide;

use common::Draw;
use sgd::models::{Binomial, Gaussian, Poisson};
use sgd::{Model, Order, Penalty, Real, Sgd, StandardErrors};
use wide::{Design, Wide, Zipf, loss, product};

/// The share of the gain that a fit to some rows has on others. The exact fit is to the `reference` rows.
fn share<M: Model<Response = f64> + Clone>(
    pass: &Sgd<M>,
    model: M,
    spread: f64,
    [rows, reference, test]: [&Wide; 3],
) -> f64 {
    let exact = Sgd::new(model.clone()).standard_errors(StandardErrors::None);
    let ridge = Penalty::ridge((spread * spread * reference.rows.len() as f64).recip());
    let fits = [
        pass.fit(&rows.dataset()),
        exact.clone().penalty(ridge).standardize(false).fit(&reference.dataset()),
        exact.fit(&reference.without_columns().dataset()),
    ];
    let [ours, exact, constant] = fits.map(|fit| test.mean_of(&fit.expect("the data is valid"), loss(&model)));
    (constant - ours) / (constant - exact)
}

/// The shares for rows in random order, sorted by their rarest column, and sorted by the response.
fn shares<M>(model: M, design: Design, learnt: usize, respond: fn(&mut Draw, f64) -> f64) -> [f64; 3]
where
    M: Model<Response = f64> + Clone,
{
    let (train, test) = design.simulate(&mut Draw::new(1), respond).split(learnt);
    let (mut by_column, mut by_response) = (train.clone(), train.clone());
    by_column.rows.sort_by_key(|(row, _)| row.last().map(|entry| entry.0));
    by_response.rows.sort_by(|a, b| a.1.total_cmp(&b.1));
    let pass = Sgd::new(model.clone()).passes(1).order(Order::Given);
    [&train, &by_column, &by_response].map(|rows| share(&pass, model.clone(), design.spread, [rows, &train, &test]))
}

/// Each kind of stream's name and its [`shares`].
fn table(learnt: usize, held_out: usize, columns: usize, faintness: f64) -> Vec<(String, [f64; 3])> {
    let mut table = Vec::new();
    for (effects, spreads) in
        [("faint", [0.1, 0.05, 0.05].map(|spread| spread * faintness)), ("strong", [1.0, 0.4, 3.0])]
    {
        for (entries, is_real) in [("0/1", false), ("real", true)] {
            let [logistic, poisson, squares] =
                spreads.map(|spread| Design { rows: learnt + held_out, columns, length: 16, spread, is_real });
            let found = [
                ("logistic", shares(Binomial::new(), logistic, learnt, click)),
                ("Poisson", shares(Poisson::new(), poisson, learnt, |draw, eta| draw.poisson(eta.exp()))),
                ("least squares", shares(Gaussian::new(), squares, learnt, |draw, eta| eta + draw.normal())),
            ];
            table.extend(found.map(|(model, shares)| (format!("{model}, {effects}, {entries}"), shares)));
        }
    }
    table
}

fn click(draw: &mut Draw, eta: f64) -> f64 {
    draw.bernoulli((eta - 2.0).sigmoid())
}

/// The shares without and with a half-life of an eighth of the stream, when the coefficients turn steadily into independent
/// ones. The exact fit is to as many rows from the end state.
fn drifting(rows: usize, columns: usize) -> [f64; 2] {
    const SPREAD: f64 = 0.5;
    let (draw, words) = (&mut Draw::new(2), Zipf::new(columns));
    let ends = [draw.normals(columns), draw.normals(columns)];
    let mut stream = |time: &dyn Fn(usize) -> f64| {
        let row = |index: usize| {
            let (row, (late, early)) =
                (wide::row(&words, 16, draw, |_| 1.0), (time(index) * std::f64::consts::FRAC_PI_2).sin_cos());
            let y = click(draw, SPREAD * (early * product(&row, &ends[0]) + late * product(&row, &ends[1])));
            (row, y)
        };
        Wide { columns, rows: (0..rows).map(row).collect() }
    };
    let [train, settled, test] = [stream(&|index| index as f64 / rows as f64), stream(&|_| 1.0), stream(&|_| 1.0)];
    let pass = Sgd::new(Binomial::new()).passes(1).order(Order::Given);
    [pass.clone(), pass.half_life(rows as f64 / 8.0)]
        .map(|pass| share(&pass, Binomial::new(), SPREAD, [&train, &settled, &test]))
}

fn main() {
    println!("200,000 rows of 30,000 columns: in random order, sorted by a column, sorted by the response");
    for (name, shares) in table(200_000, 400_000, 30_000, 1.0) {
        println!("{name:30} {shares:7.3?}");
    }
    println!("drifting, without and with a half-life: {:.3?}", drifting(200_000, 30_000));
}

#[test]
fn an_untuned_pass_has_nine_tenths_of_the_gain() {
    // A fifth of the rows needs effects twice as large to be as clear.
    for (name, [shuffled, ..]) in table(40_000, 60_000, 6000, 2.0) {
        assert!((0.9..1.05).contains(&shuffled), "{name}: {shuffled}");
    }
}

#[test]
fn a_half_life_follows_a_drift() {
    let [without, with] = drifting(60_000, 3000);
    assert!(with > 0.7 && with > without + 0.1, "{without} and {with}");
}
