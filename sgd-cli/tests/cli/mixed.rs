//! Random effects, against the answers that `tests/data/mixed/make.R` recorded from lme4, glmmTMB, mgcv, ordinal and survival.

use std::fmt::Write;

use serde_json::Value;

use crate::levels::term;
use crate::support::{Draw, Folder, assert_close, column, numbers, root};

pub fn folder() -> Folder {
    let folder = Folder::new();
    for name in ["mixed.csv", "new.csv", "answers.json", "anova.json", "after.json"] {
        folder.write(name, std::fs::read(root().join("tests/data/mixed").join(name)).unwrap());
    }
    folder
}

/// The cases of one kind that `tests/data/mixed/after.R` recorded, each once its model has been saved as `m.json`.
pub fn fitted_cases(folder: &Folder, kind: &str) -> impl Iterator<Item = Value> {
    let all: Value = serde_json::from_str(&folder.read("after.json")).unwrap();
    let fit = |case: &Value| {
        drop(folder.out(&format!("fit mixed.csv {} --tolerance 1e-5 --save m.json", case["fit"].as_str().unwrap())))
    };
    all[kind].as_array().unwrap().clone().into_iter().inspect(fit)
}

pub fn listed(fit: &Value, list: &str, field: &str) -> Vec<f64> {
    numbers(&fit[list].as_array().unwrap().iter().map(|own| own[field].clone()).collect())
}

pub fn names(fit: &Value, list: &str) -> Vec<String> {
    fit[list].as_array().unwrap().iter().map(|own| own["name"].as_str().unwrap().to_owned()).collect()
}

fn deviations(fit: &Value) -> Vec<f64> {
    listed(fit, "variances", "sd")
}

pub fn number(fit: &Value, field: &str) -> f64 {
    fit[field].as_f64().unwrap()
}

/// Each row's linear predictor, and its standard error.
fn links(folder: &Folder, arguments: &str) -> (Vec<f64>, Vec<f64>) {
    let printed = folder.predict(&format!("m.json {arguments} --type link --interval"));
    printed.chunks(3).map(|row| (row[0], (row[2] - row[1]) / (2.0 * 1.959_964))).unzip()
}

#[test]
fn every_model_and_structure_agrees_with_r() {
    let folder = folder();
    for case in serde_json::from_str::<Vec<Value>>(&folder.read("answers.json")).unwrap() {
        let [formula, options] = ["formula", "options"].map(|key| case[key].as_str().unwrap());
        let fit = folder.json(&format!("fit mixed.csv --formula '{formula}' {options} --save m.json"));
        assert_eq!(fit["ending"], "converged", "{formula}");
        let compare = |key: &str, ours: &dyn Fn() -> Vec<f64>, slack: &dyn Fn(f64) -> f64| {
            let Some(expected) = case.get(key) else { return };
            let expected = expected.as_f64().map_or_else(|| numbers(expected), |only| vec![only]);
            assert_close(&ours(), &expected, |at| slack(expected[at].abs()), &format!("{formula} {options}: {key}"));
        };
        compare("estimate", &|| column(&fit, "estimate"), &|_| 3e-4);
        compare("std_error", &|| column(&fit, "std_error"), &|error| 2e-3 * error);
        compare("df", &|| column(&fit, "df"), &|freedom| 5e-3 * freedom);
        compare("sd", &|| deviations(&fit), &|deviation| 1e-3 * deviation);
        compare("correlation", &|| listed(&fit, "correlations", "value"), &|_| 1e-3);
        compare("dispersion", &|| vec![number(&fit, "dispersion")], &|dispersion| 1e-4 * dispersion);
        compare("log_likelihood", &|| vec![number(&fit, "log_likelihood")], &|_| 1e-3);
        compare("link", &|| links(&folder, "new.csv").0, &|_| 3e-4);
        compare("link_error", &|| links(&folder, "new.csv").1, &|error| 1e-3 * error);
    }
}

#[test]
fn the_other_models_with_a_likelihood_recover_the_deviation() {
    let folder = folder();
    let student = "--loglik 'dt((y - eta) / exp(log_sd), 5, log = TRUE) - log_sd' --predictor 'log_sd ~ 1'";
    let models = [
        ("Surv(time, event)", "--model weibull"),
        ("Surv(time, event)", "--model log-normal"),
        ("amount", "--model inverse-gaussian --link log"),
        ("I(wave - sin(3 * x))", student),
        ("I(wave - sin(3 * x))", &format!("{student} --criterion reml")),
        ("wide", "--model negative-binomial --criterion reml"),
    ];
    for (response, options) in models {
        let formula = format!("{response} ~ x + z + size + (1 | class) + (1 | item)");
        let fit = folder.json(&format!("fit mixed.csv --formula '{formula}' {options}"));
        let [low, high] = ["conf_low", "conf_high"].map(|end| listed(&fit, "variances", end)[0]);
        // The forty effects that were drawn have a deviation of about 0.6.
        assert!(0.2 < low && low < 0.6 && 0.6 < high && high < 1.2, "{options}: {low} to {high}");
    }
    let fit = folder.json("fit mixed.csv --formula 'factor(pmin(count, 2)) ~ x + (1 | class)' --model multinomial");
    assert_eq!(names(&fit, "correlations"), ["1:(Intercept), 2:(Intercept) | class"]);
}

#[test]
fn a_variance_of_0_and_a_correlation_of_1_are_results_with_a_note() {
    let folder = folder();
    let zero = folder.json("fit mixed.csv --formula 'none ~ x + (1 | class)' --save m.json");
    let pooled = folder.json("fit mixed.csv --formula 'none ~ x'");
    assert_eq!(deviations(&zero), [0.0]);
    assert_eq!(zero["warning_kinds"], serde_json::json!(["singular-covariance"]));
    for field in ["estimate", "std_error"] {
        assert_close(&column(&zero, field), &column(&pooled, field), |_| 1e-7, field);
    }
    assert!(folder.out("random-effects m.json").lines().skip(1).all(|line| line.contains(",0.0,")));
    let line = folder.json("fit mixed.csv --formula 'I(line + size * (1 + x)) ~ x + (x | class)'");
    assert_close(&listed(&line, "correlations", "value"), &[1.0], |_| 1e-12, "the correlation");
    assert_eq!(line["warning_kinds"], serde_json::json!(["data-note", "singular-covariance"]));
    let twice = folder.json("fit mixed.csv --formula 'y ~ x + (1 | class) + (1 | school:room)'");
    assert_eq!(twice["warning_kinds"], serde_json::json!(["unidentified-variances"]));
}

#[test]
fn the_origin_and_the_units_of_a_slope_change_nothing() {
    let folder = folder();
    for (response, options) in [("y", ""), ("count", "--model poisson")] {
        let fit = |slope: &str| {
            let formula = format!("{response} ~ {slope} + ({slope} | class)");
            let fit =
                folder.json(&format!("fit mixed.csv --formula '{formula}' {options} --criterion ml --save m.json"));
            (fit, links(&folder, "new.csv"))
        };
        let (centered, (values, errors)) = fit("x");
        let (far, (far_values, far_errors)) = fit("I(1e9 + 1e4 * x)");
        assert_close(&[number(&far, "log_likelihood")], &[number(&centered, "log_likelihood")], |_| 1e-6, response);
        assert_close(&[1e4 * deviations(&far)[1]], &deviations(&centered)[1..], |_| 1e-4, response);
        assert_close(&far_values, &values, |_| 1e-4, response);
        assert_close(&far_errors, &errors, |_| 1e-4, response);
    }
}

#[test]
fn an_unseen_level_gets_0_and_its_whole_variance() {
    let folder = folder();
    let fit = folder.json("fit mixed.csv --formula 'y ~ x + (x | class)' --save m.json");
    folder.write("rows.csv", "x,class\n0.5,L001\n0.5,other\n").write("bare.csv", "x\n0.5\n");
    let ((values, errors), (fixed, fixed_error)) =
        (links(&folder, "rows.csv"), links(&folder, "bare.csv --no-random-effects"));
    let ([a, b], correlation) = (deviations(&fit).try_into().unwrap(), listed(&fit, "correlations", "value")[0]);
    let spread = a * a + a * b * correlation + 0.25 * b * b;
    assert_close(&[values[1], errors[1]], &[fixed[0], (fixed_error[0].powi(2) + spread).sqrt()], |_| 1e-6, "unseen");
    assert!(errors[0] < 0.5 * errors[1], "{errors:?}");
    assert!(folder.run("predict m.json rows.csv").err.contains("row 2 has a level of class that the fit did not see"));

    let table = folder.out("random-effects m.json");
    let own = table
        .lines()
        .filter(|line| line.contains(",L001,"))
        .map(|line| line.split(',').nth(3).unwrap().parse::<f64>().unwrap());
    let [intercept, slope] = Vec::from_iter(own).try_into().unwrap();
    assert_eq!(table.lines().count(), 1 + 2 * 40);
    assert_close(&values[..1], &[fixed[0] + intercept + 0.5 * slope], |_| 1e-12, "seen");
}

#[test]
fn the_table_and_the_plot_show_the_variances_and_the_levels() {
    let folder = folder();
    let text =
        folder.out("fit mixed.csv --formula 'y ~ x + (x | school/room)' --plot p.svg --plot-kind random-effects");
    let line = |start: &str| text.lines().find(|line| line.starts_with(start)).unwrap_or_else(|| panic!("{text}"));
    assert!(line("(Intercept) | school ").ends_with(" 10"));
    assert!(line("(Intercept), x | school:room ").ends_with(" 40"));
    assert!(folder.read("p.svg").contains("L001:3"));
}

#[test]
fn small_binary_groups_are_warned_of_unless_there_is_quadrature() {
    let folder = folder();
    let kinds = |rest: &str| {
        folder.json(&format!("fit mixed.csv --model binomial --formula {rest}"))["warning_kinds"].to_string()
    };
    assert!(kinds("'pass ~ x + (1 | pair)'").contains("small-groups"));
    assert_eq!(kinds("'pass ~ x + (1 | pair)' --quadrature 9"), "[]");
    assert_eq!(kinds("'cbind(hits, trials - hits) ~ x + (1 | class)'"), "[]");
}

#[test]
fn a_bar_before_0_and_1_stays_or() {
    let folder = folder();
    let fit = |terms: &str| folder.json(&format!("fit mixed.csv --formula 'y ~ {terms}'"));
    let (both, plain) = (fit("(pass | event) + (x | class)"), fit("I(pass | event) + (x | class)"));
    assert_eq!(column(&both, "estimate"), column(&plain, "estimate"));
    assert!(both["warning_kinds"].to_string().contains("doubtful-formula"));
    assert_eq!(names(&fit("(arm == \"a\" | x > 0)"), "coefficients").len(), 2);
    assert_eq!(names(&fit("(1 | event) + (x | factor(pass))"), "variances").len(), 3);
}

#[test]
fn what_cannot_be_mixed_is_refused_by_name() {
    let folder = folder();
    let cases = [
        ("(1 | I(0 * x))'", 1, "one level"),
        ("(1 | x:z)'", 1, "a level for each row"),
        ("(x + z | pair)'", 1, "more rows than its 3 correlated effects"),
        ("(x + I(2 * x) | class)'", 1, "I(2 * x) | class is 0 in every row, or a combination"),
        ("(0 + pair | class)'", 1, "from 1 to 16"),
        ("(1 | class):x'", 2, "brackets of its own"),
        ("I(x || z)'", 2, "is for random effects"),
        ("(1 | s(x))'", 2, "cannot be part of a random term"),
        ("(1 | class)' --model huber", 2, "robust loss"),
        ("(1 | class)' --lambda 0.1", 2, "a penalty"),
        ("(1 | class)' --passes 1", 2, "several passes"),
        ("(1 | class)' --cluster school", 2, "model-based"),
        ("(x | class)' --quadrature 5", 2, "one random effect"),
        ("(1 | class)' --quadrature 101", 2, "from 1 to 100"),
        ("x' --quadrature 5", 2, "has none"),
    ];
    for (rest, status, words) in cases {
        folder.fails(&format!("fit mixed.csv --formula 'y ~ {rest}"), status, &[words]);
    }
    folder.fails("fit mixed.csv --formula 'count ~ (1 | class)' --model tweedie --power 1.5", 2, &["Tweedie"]);
}

/// In a balanced table the intercept's error is that of the levels' means.
#[test]
fn levels_far_apart_are_right_until_rounding_would_decide() {
    let table = |spread: f64| {
        let mut draw = Draw::new(4);
        let rows = (0..2000).map(|row| format!("{},{}\n", spread * f64::from(row % 20) + draw.normal(), row % 20));
        let folder = Folder::new();
        folder.write("t.csv", "y,g\n".to_owned() + &String::from_iter(rows));
        folder
    };
    let fit = table(1e3).json("fit t.csv --formula 'y ~ (1 | g)'");
    assert_close(&deviations(&fit), &[1e3 * 35_f64.sqrt()], |_| 0.5, "the deviation");
    assert_close(&column(&fit, "std_error"), &[1e3 * 1.75_f64.sqrt()], |_| 0.1, "the error");
    for spread in [1e5, 1e8] {
        table(spread).fails("fit t.csv --formula 'y ~ (1 | g)'", 1, &["belong among the fixed terms"]);
    }
}

/// All levels have the same residuals, so the model is the linear one. The start gives their scales a large variance.
#[test]
fn a_variance_that_starts_large_can_fall_to_0() {
    let rows = (0..6000).map(|row| format!("{},{}\n", row % 5 + row / 60 % 10, row % 60));
    let folder = Folder::new();
    folder.write("t.csv", "y,g\n".to_owned() + &String::from_iter(rows));
    let linear = folder.json("fit t.csv --formula 'y ~ (1 | g)' --criterion ml");
    let fit = folder.json(
        "fit t.csv --formula 'y ~ (1 | g)' --predictor 's ~ (1 | g)' --loglik 'dnorm(y, eta, exp(s), log = TRUE)'",
    );
    assert_close(&deviations(&fit), &[deviations(&linear)[0], 0.0], |_| 1e-3, "the deviations");
    assert_close(&[number(&fit, "log_likelihood")], &[number(&linear, "log_likelihood")], |_| 1e-3, "the criterion");
}

#[test]
fn extra_zeros_that_the_effects_explain_run_off() {
    let (mut draw, mut text) = (Draw::new(2), String::from("y,g\n"));
    for row in 0..400 {
        // No level has more zeros than its mean accounts for.
        let count = draw.poisson(if row % 20 < 8 { 0.05 } else { 6.0 });
        writeln!(text, "{},g{}", if row % 20 < 8 { count } else { count.max(1.0) }, row % 20).unwrap();
    }
    let run = Folder::new()
        .write("t.csv", text)
        .run("fit t.csv --formula 'y ~ (1 | g)' --predictor 'zero ~ 1' --model zero-inflated-poisson");
    assert_eq!(run.status, 3, "{}", run.err);
    assert!(run.err.contains("zero:(Intercept)"), "{}", run.err);
}

/// The fixed factor is over the threshold of elimination, and the spooled rows come in many windows.
#[test]
fn a_large_fixed_factor_weights_and_spooled_rows_go_with_them() {
    let (mut draw, mut text) = (Draw::new(5), String::from("y,x,w,firm,g\n"));
    for row in 0..9000_usize {
        let (x, firm, level) = (draw.normal(), row % 1100, draw.below(30));
        let count = draw.poisson((1.5 + 0.3 * x + 0.3 * (firm as f64).sin() + 0.7 * (level as f64).sin()).exp());
        writeln!(text, "{count},{x:.4},{},f{firm},g{level}", 1 + row % 2).unwrap();
    }
    let folder = Folder::new();
    let command = "fit t.csv --formula 'y ~ x + firm + (1 | g)' --model poisson --weights w";
    let [fit, spooled] =
        ["", "--memory 100K"].map(|rest| folder.write("t.csv", &text).json(&format!("{command} {rest}")));
    assert_close(&deviations(&spooled), &deviations(&fit), |_| 1e-5, "spooled");
    assert_close(&deviations(&fit), &[0.7 * 0.5_f64.sqrt()], |_| 0.03, "the deviation");
    // Levels with so many rows are hardly shrunk.
    let fixed = folder.json("fit t.csv --formula 'y ~ x + firm + g' --model poisson --weights w --no-level-errors");
    let [ours, expected] = [&fit, &fixed].map(|fit| ["estimate", "std_error"].map(|key| number(term(fit, "x"), key)));
    assert_close(&ours, &expected, |at| [0.05, 0.002][at] * expected[1], "the slope");
}
