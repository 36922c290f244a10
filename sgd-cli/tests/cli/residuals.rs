//! `sgd predict --type residual`, against R's answers, and quantile residuals against their distribution.

use std::fmt::Write;

use crate::mixed::{fitted_cases, folder};
use crate::support::{Draw, Folder, assert_close, numbers};

/// A column of CSV, with NaN for an empty cell.
fn column(table: &str, name: &str) -> Vec<f64> {
    let at =
        table.lines().next().unwrap().split(',').position(|own| own == name).unwrap_or_else(|| panic!("no {name}"));
    table.lines().skip(1).map(|line| line.split(',').nth(at).unwrap().parse().unwrap_or(f64::NAN)).collect()
}

#[test]
fn residuals_leverage_and_cooks_distance_agree_with_r() {
    let folder = folder();
    for case in fitted_cases(&folder, "residuals") {
        let table = folder.out("predict m.json mixed.csv --type residual");
        for (name, expected) in case["columns"].as_object().unwrap() {
            let (ours, expected) = (Vec::from_iter(column(&table, name).into_iter().step_by(37)), numbers(expected));
            let size = expected.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
            assert_close(&ours, &expected, |_| 1e-3 * size, &format!("{} {name}", case["fit"]));
        }
    }
}

#[test]
fn a_zero_inflated_count_has_its_own_variance() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'zeros ~ x' --model zero-inflated-poisson --save m.json");
    let (table, links) =
        (folder.out("predict m.json mixed.csv --type residual"), folder.predict("m.json mixed.csv --type link"));
    let pearson = |(residual, link): (f64, &[f64])| {
        let (rate, extra) = (link[0].exp(), 1.0 / (1.0 + (-link[1]).exp()));
        residual / (rate * (1.0 - extra) * (1.0 + rate * extra)).sqrt()
    };
    let expected = Vec::from_iter(column(&table, "response").into_iter().zip(links.chunks(2)).map(pearson));
    assert_close(&column(&table, "pearson"), &expected, |_| 1e-6, "pearson");
    let coefficients: f64 = column(&table, "leverage").iter().sum();
    assert_close(&[coefficients], &[4.0], |_| 0.02, "the sum of the leverages");
}

#[test]
fn a_parametric_models_martingale_residuals_sum_to_zero() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'Surv(time, event) ~ x' --model weibull --tolerance 1e-6 --save m.json");
    let total: f64 = column(&folder.out("predict m.json mixed.csv --type residual"), "martingale").iter().sum();
    assert_close(&[total], &[0.0], |_| 1e-3, "the sum");
}

#[test]
fn quantile_residuals_are_standard_normal_if_the_model_is_right() {
    const ROWS: usize = 3000;
    let (mut draw, mut table) = (Draw::new(7), String::from("x,plain,wide,zeros,hits\n"));
    for _ in 0..ROWS {
        let x = draw.normal();
        let mean = (0.5 * x).exp();
        // Half a chi-squared on 2 degrees of freedom is a gamma of shape 1.
        let frailty = 0.5 * (draw.normal().powi(2) + draw.normal().powi(2));
        let zeros = if draw.below(3) == 0 { 0.0 } else { draw.poisson(3.0 * mean) };
        let hits = (0..5).filter(|_| draw.normal() < 0.5 * x).count();
        writeln!(table, "{x},{},{},{zeros},{hits}", draw.poisson(mean), draw.poisson(3.0 * mean * frailty)).unwrap();
    }
    let folder = Folder::new();
    folder.write("t.csv", table);
    let residuals = |response: &str, model: &str| {
        folder.out(&format!("fit t.csv --formula '{response} ~ x' {model} --tolerance 1e-6 --save m.json"));
        folder.predict("m.json t.csv --type quantile-residual --seed 1")
    };
    let moments = |all: Vec<f64>| [1, 2].map(|power| all.iter().map(|own| own.powi(power)).sum::<f64>() / ROWS as f64);
    for (response, model) in [
        ("plain", "--model poisson"),
        ("wide", "--model negative-binomial"),
        ("zeros", "--model zero-inflated-poisson"),
        ("cbind(hits, 5 - hits)", "--model binomial --link probit"),
    ] {
        assert_close(&moments(residuals(response, model)), &[0.0, 1.0], |_| 0.08, model);
    }
    assert!(moments(residuals("wide", "--model poisson"))[1] > 2.0);
    let text = residuals("plain", "--loglik 'y * eta - exp(eta) - lgamma(y + 1)' --mean 'exp(eta)'");
    assert_close(&text, &residuals("plain", "--model poisson"), |_| 1e-5, "as text");
    folder.out("fit t.csv --formula 'plain ~ x' --loglik 'y * eta - exp(eta)' --mean 'exp(eta)' --save m.json");
    folder.fails("predict m.json t.csv --type quantile-residual", 1, &["row 1", "all its constants"]);
}

#[test]
fn leverage_is_left_out_where_the_covariance_is_a_sandwich() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'y ~ x' --se hc3 --save m.json");
    let run = folder.run("predict m.json mixed.csv --type residual");
    assert_eq!(run.out.lines().next(), Some("response,pearson,deviance"));
    assert!(run.err.contains("model-based errors"), "{}", run.err);
}

#[test]
fn a_model_has_only_the_columns_that_it_defines() {
    let folder = folder();
    for (model, columns) in
        [("--model quantile --tau 0.7", "response,deviance"), ("--score 'tanh(y - eta)'", "response")]
    {
        folder.out(&format!("fit mixed.csv --formula 'y ~ x' {model} --save m.json"));
        assert_eq!(folder.out("predict m.json mixed.csv --type residual").lines().next(), Some(columns));
    }
}
