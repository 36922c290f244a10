//! What the likelihood-ratio test accepts and refuses, and which predictions the data determines.

use sgd::Report;
use sgd::models::link::StandardLink::{self, Log, Sqrt};
use sgd::models::{Cox, Gaussian, NegativeBinomial, Poisson, Survival};
use sgd::prelude::*;

use crate::common::Draw;

/// Two predictors and a count.
type Row = [f64; 3];

fn rows(count: usize) -> Vec<Row> {
    let mut draw = Draw::new(1);
    let mut row = |_| {
        let (a, b, noise) = (draw.normal(), draw.normal(), 0.5 + draw.uniform());
        [a, b, draw.poisson(noise * (2.0 + 0.2 * a).exp())]
    };
    (0..count).map(&mut row).collect()
}

fn table<const P: usize>(rows: &[Row], columns: impl Fn(f64, f64) -> [f64; P]) -> Dataset<'static, f64> {
    Dataset::from_rows(rows.iter().map(|&[a, b, y]| (columns(a, b), y))).unwrap()
}

fn poisson(link: StandardLink, data: Dataset<'_, f64>) -> Report {
    Sgd::new(Poisson::new().with_link(link)).fit(&data).unwrap().report().clone()
}

#[test]
fn a_likelihood_ratio_is_refused_for_fits_that_are_not_nested() {
    for count in [40, 5000] {
        let rows = rows(count);
        let (both, first) = (|| table(&rows, |a, b| [a, b]), || table(&rows, |a, _| [a]));
        let changed = |change: fn(Row) -> Row| table(&rows.iter().copied().map(change).collect::<Vec<_>>(), |a, _| [a]);
        let penalized = Sgd::new(Poisson::new().with_link(Log)).penalty(Penalty::ridge(0.1)).fit(&first()).unwrap();
        let large = poisson(Log, both());
        for (small, words) in [
            (poisson(Sqrt, first()), "different links"),
            (poisson(Log, changed(|[a, b, y]| [a, b, y + 1.0])), "different responses"),
            (poisson(Log, first().with_weights(vec![2.0; count]).unwrap()), "weights"),
            (poisson(Log, table(&rows, |a, _| [a.tanh()])), "not nested"),
            (poisson(Log, first().with_offsets(rows.iter().map(|row| row[1].abs())).unwrap()), "not nested"),
            (poisson(Log, first().with_clusters((0..count as u32).map(|row| row / 2)).unwrap()), "clusters"),
            (poisson(Log, table(&rows[1..], |a, _| [a])), "same rows"),
            (poisson(Log, both()), "fewer terms"),
            (penalized.report().clone(), "unpenalised"),
        ] {
            let refusal = large.likelihood_ratio_test(&small).expect_err(words).to_string();
            assert!(refusal.contains(words), "{refusal}, not {words}");
        }
        let at =
            |theta: f64, data| Sgd::new(NegativeBinomial::new().with_link(Log).with_theta(theta)).fit(&data).unwrap();
        assert!(at(5.0, both()).likelihood_ratio_test(&at(1.0, first())).is_err());
    }
}

#[test]
fn a_likelihood_ratio_is_given_however_the_nesting_is_spelled() {
    let check = |large: &Report, small: &Report| {
        let gain = large.log_likelihood().unwrap() - small.log_likelihood().unwrap();
        assert_eq!(large.likelihood_ratio_test(small).unwrap().statistic, 2.0 * gain);
    };
    for count in [40, 5000] {
        let rows = rows(count);
        let reversed: Vec<Row> = rows.iter().rev().copied().collect();
        // Two hinges span the line, as a spline's basis does.
        let large = || table(&rows, |a, b| [a.min(0.3), a.max(0.3), 1e6 + b]);
        for small in [
            table(&rows, |a, _| [a]),
            table(&rows, |a, b| [a + b]),
            table(&rows, |_, _| []),
            table(&rows, |a, _| [a]).without_intercept(),
            table(&rows, |a, _| [a]).with_offsets(rows.iter().map(|row| 0.1 * row[1])).unwrap(),
            table(&reversed, |a, _| [a]),
        ] {
            check(&poisson(Log, large()), &poisson(Log, small));
        }
        let sgd = Sgd::new(NegativeBinomial::new().with_link(Log));
        check(&sgd.fit(&large()).unwrap(), &sgd.fit(&table(&rows, |a, _| [a])).unwrap());
        let [large, small] = [2, 1].map(|columns| {
            let spells = rows.iter().map(|row| (&row[..columns], Survival::new(row[2], row[2] < 12.0)));
            Sgd::new(Cox::new()).fit(&Dataset::from_rows(spells).unwrap()).unwrap()
        });
        check(&large, &small);
    }
}

#[test]
fn a_prediction_is_estimable_if_its_row_keeps_the_columns_relations() {
    // The third column is 1 + 2 a - b, the fourth is always 7, and the fifth always 0.
    let row = |a: f64, b: f64| [a, b, 1.0 + 2.0 * a - b, 7.0, 0.0];
    let mut draw = Draw::new(3);
    let data = Dataset::from_rows((0..30).map(|_| (row(draw.normal(), 1e3 * draw.normal()), draw.normal()))).unwrap();
    let fit = Sgd::new(Gaussian::new().with_link(StandardLink::Identity)).fit(&data).unwrap();
    let is_estimable = |row: [f64; 5]| fit.is_estimable(&row.into_iter().enumerate().collect::<Vec<_>>());
    assert!(fit.aliased() == [3, 4, 5] && is_estimable(row(0.0, 0.0)) && is_estimable(row(-1e4, 3.0)));
    for column in 0..5 {
        let mut broken = row(2.0, 3.0);
        broken[column] += 0.1;
        assert!(!is_estimable(broken), "{column}");
    }
}
