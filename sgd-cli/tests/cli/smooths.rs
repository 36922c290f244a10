//! Smooth terms, against the answers of mgcv that `tests/data/smooths/make.R` recorded.

use std::fmt::Write;

use serde_json::Value;

use crate::levels::term;
use crate::support::{Draw, Folder, assert_close, numbers, root};

fn folder() -> Folder {
    let folder = Folder::new();
    for name in ["smooths.csv", "new.csv", "answers.json"] {
        folder.write(name, std::fs::read(root().join("tests/data/smooths").join(name)).unwrap());
    }
    folder
}

fn of_smooths(fit: &Value, field: &str) -> Vec<f64> {
    fit["smooths"].as_array().unwrap().iter().map(|smooth| smooth[field].as_f64().unwrap()).collect()
}

/// Each row's linear predictors, and their standard errors.
fn links(folder: &Folder, predictors: usize) -> (Vec<f64>, Vec<f64>) {
    let printed = folder.predict("m.json new.csv --type link --interval");
    let rows = printed.chunks(3 * predictors).map(|row| row.split_at(predictors));
    let both = rows.flat_map(|(values, ends)| values.iter().zip(ends.chunks(2)));
    both.map(|(&value, ends)| (value, (ends[1] - ends[0]) / (2.0 * 1.959_964))).unzip()
}

#[test]
fn every_basis_and_model_agrees_with_mgcv() {
    let folder = folder();
    for case in serde_json::from_str::<Vec<Value>>(&folder.read("answers.json")).unwrap() {
        let [formula, options] = ["formula", "options"].map(|key| case[key].as_str().unwrap());
        let fit = folder.json(&format!("fit smooths.csv --formula '{formula}' {options} --save m.json"));
        assert_eq!(fit["ending"], "converged", "{formula}");
        // A gamma's dispersion enters the criterion through the likelihood at the deviance's estimate of it.
        let slack = if options.contains("gamma") { 0.03 } else { 0.002 };
        assert_close(&of_smooths(&fit, "edf"), &numbers(&case["edf"]), |_| slack, formula);
        let (expected, errors) = (numbers(&case["link"]), numbers(&case["error"]));
        let (ours, our_errors) = links(&folder, expected.len() / 8);
        assert_close(&ours, &expected, |row| slack * errors[row], formula);
        assert_close(&our_errors, &errors, |row| slack * errors[row], formula);
        // mgcv has another test for a term that is penalised as a whole, and its tails have few digits.
        if !options.contains("--select") {
            let p_values = numbers(&case["p_value"]);
            assert_close(&of_smooths(&fit, "p_value"), &p_values, |at| 2e-5 + 0.02 * p_values[at], formula);
        }
    }
}

#[test]
fn every_model_with_a_smooth_likelihood_takes_them() {
    let folder = folder();
    let models = [
        ("y", "--model huber"),
        ("y", "--model bisquare"),
        ("y", "--score 'tanh(y - eta)'"),
        ("Surv(time, event)", "--model weibull"),
        ("factor(pmin(count, 3))", "--model ordinal"),
        ("factor(pmin(count, 2))", "--model multinomial"),
        ("wide", "--model negative-binomial"),
        ("wide", "--model tweedie --power 1.5"),
        ("amount", "--model gamma"),
    ];
    for (response, options) in models {
        let fit = folder.json(&format!("fit smooths.csv --formula '{response} ~ s(x) + s(z)' {options}"));
        let (freedom, p_values) = (of_smooths(&fit, "edf"), of_smooths(&fit, "p_value"));
        // The truth is most of a sine wave in `x`, and a line in `z`. A multinomial's last class is the most unlike its first.
        let [x, z] = [freedom.len() - 2, freedom.len() - 1];
        assert!((3.0..8.0).contains(&freedom[x]) && p_values[x] < 1e-4, "{options}: {freedom:?}, {p_values:?}");
        assert!(freedom[z] < freedom[x], "{options}: {freedom:?}");
    }
}

#[test]
fn the_table_has_one_line_for_each_and_the_aic_counts_their_freedom() {
    let folder = folder();
    let command = "fit smooths.csv --formula 'pass ~ g + s(x, by = g) + te(z, u)' --model binomial";
    let (text, fit) = (folder.out(command), folder.json(command));
    let lines = Vec::from_iter(
        text.lines().filter_map(|line| line.split_whitespace().next()).filter(|word| word.contains('(')),
    );
    assert_eq!(lines, ["(Intercept)", "s(x):ga", "s(x):gb", "s(x):gc", "te(z,u)"]);
    let freedom = 3.0 + of_smooths(&fit, "edf").iter().sum::<f64>();
    assert_close(
        &[fit["aic"].as_f64().unwrap()],
        &[fit["deviance"].as_f64().unwrap() + 2.0 * freedom],
        |_| 1e-8,
        "the AIC",
    );
}

#[test]
fn a_small_basis_and_an_extrapolation_are_warned_of() {
    let folder = folder();
    let kinds = |k: usize| {
        let formula = format!("I(sin(12 * x) + 0.1 * z) ~ s(x, k = {k})");
        folder.json(&format!("fit smooths.csv --formula '{formula}' --save m.json"))["warning_kinds"].to_string()
    };
    assert!(kinds(7).contains("small-basis"));
    assert!(!kinds(40).contains("small-basis"));
    let run = folder.run("predict m.json new.csv");
    assert!(run.err.contains("2 rows, first row 7, have a value beyond the range that s(x)"), "{}", run.err);
}

#[test]
fn what_cannot_be_smoothed_is_refused_by_name() {
    let folder = folder();
    let cases = [
        ("s(g)'", 2, "holds labels"),
        ("s(hour, k = 30)'", 1, "24 distinct values"),
        ("s(I(0 * x))'", 1, "the same in all rows"),
        ("s(x, k = 1e9)'", 2, "from 3 to 400"),
        ("te(x, z, k = 300)'", 2, "at most 1000"),
        ("s(x, I(2 * x))'", 1, "on a line"),
        ("s(I(x * 1e80))'", 1, "rescale"),
        ("s(x):g'", 2, "by = g"),
        ("s(x, m = 3)'", 2, "`m` is no setting"),
        ("s(x, 20)'", 2, "k = 20"),
        ("s(x)' --model quantile", 2, "corner"),
        ("s(x)' --lambda 0.1", 2, "another penalty"),
        ("x' --select", 2, "no s() or te()"),
    ];
    for (rest, status, words) in cases {
        folder.fails(&format!("fit smooths.csv --formula 'y ~ {rest}"), status, &[words]);
    }
}

/// Counts with a wave in `x`, and so many levels of `g`.
fn waves(rows: usize, levels: usize) -> String {
    let (mut draw, mut text) = (Draw::new(5), String::from("y,x,z,g\n"));
    for row in 0..rows {
        let (x, z, level) = (draw.normal(), draw.normal(), row % levels);
        let count = draw.poisson((2.0 + (2.0 * x).sin() + 0.1 * z + 0.3 * (level as f64).sin()).exp());
        writeln!(text, "{count},{x:.4},{z:.4},g{level}").unwrap();
    }
    text
}

fn assert_alike(fit: &Value, exact: &Value, context: &str) {
    assert_close(&of_smooths(fit, "edf"), &of_smooths(exact, "edf"), |_| 0.05, context);
    let error = term(exact, "z")["std_error"].as_f64().unwrap();
    let [ours, expected] =
        [fit, exact].map(|fit| ["estimate", "std_error"].map(|key| term(fit, "z")[key].as_f64().unwrap()));
    assert_close(&ours, &expected, |at| [0.05, 0.01][at] * error, context);
}

/// The table is long enough for the search to start on a sample.
#[test]
fn out_of_core_and_in_one_pass_the_fit_is_the_same() {
    let folder = Folder::new();
    folder.write("waves.csv", waves(90_000, 3));
    let fit = |options: &str| {
        folder.json(&format!("fit waves.csv --formula 'y ~ s(x, k = 20) + z + g' --model poisson {options}"))
    };
    let exact = fit("");
    for options in ["--memory 2M", "--passes 1 --keep 8192"] {
        assert_alike(&fit(options), &exact, options);
    }
}

#[test]
fn a_stream_keeps_its_smooth_when_a_factor_before_it_grows() {
    let folder = Folder::new();
    let text = waves(80_000, 2) + waves(5000, 3).split_once('\n').unwrap().1;
    folder.write("waves.csv", &text);
    let options = "--formula 'y ~ s(x, bs = \"ps\", k = 20, knots = c(-5, 5)) + z + g' --model poisson";
    let run = folder.pipe(&text, &format!("fit - {options} --passes 1 --json"));
    let fit = serde_json::from_str(&run.out).unwrap_or_else(|_| panic!("{}", run.err));
    assert_alike(&fit, &folder.json(&format!("fit waves.csv {options}")), "the stream");
}

#[test]
fn beside_a_large_factor_a_smooth_by_level_predicts_from_its_file() {
    let folder = Folder::new();
    folder.write("waves.csv", waves(22_000, 1100));
    let formula = "y ~ I(z > 0) + s(x, by = I(z > 0), k = 15) | g";
    let fit = folder.json(&format!("fit waves.csv --formula '{formula}' --model poisson --cluster g --save m.json"));
    assert_eq!(fit["route"], "eliminated");
    folder.write("new.csv", "x,z,g\n0.7854,1,g5\n-0.7854,1,g5\n0.7854,-1,g5\n-0.7854,-1,g5\n");
    let links = folder.predict("m.json new.csv --type link");
    assert_close(&[links[0] - links[1], links[2] - links[3]], &[2.0, 2.0], |_| 0.07, "from trough to crest");
}

#[test]
fn the_plot_has_a_band_for_a_curve_and_a_map_for_a_surface() {
    let folder = folder();
    folder.out("fit smooths.csv --formula 'y ~ s(u) + te(x, z)' --plot smooths.svg");
    let svg = folder.read("smooths.svg");
    assert!(svg.contains("s(u), ") && svg.contains("te(x,z), "));
    assert_eq!(svg.matches("<polygon").count(), 1);
    assert!(svg.matches("<rect").count() > 1000);
}
