//! Likelihoods as text, against `tests/data/likelihoods/make.R` and the built-in models.

use approx::assert_relative_eq;
use serde_json::Value;

use crate::support::{Draw, Folder, assert_close, assert_near, column, numbers, root};

const LOGISTIC: &str = "--loglik 'y * eta - log1p(exp(eta))' --mean 'plogis(eta)'";
const SPREAD: &str = "--loglik 'dnorm(y, eta, exp(log_sd), log = TRUE)'";

#[test]
fn fits_agree_with_r_on_the_same_text() {
    let (folder, data) = (Folder::new(), root().join("tests/data"));
    let answers: Value =
        serde_json::from_slice(&std::fs::read(data.join("likelihoods/answers.json")).unwrap()).unwrap();
    for case in answers["fits"].as_array().unwrap() {
        let [name, file, flags] = ["name", "file", "command"].map(|key| case[key].as_str().unwrap());
        folder.write("rows.csv", std::fs::read(data.join(file)).unwrap());
        for (kind, key) in [("model", "std_error"), ("sandwich", "sandwich")] {
            let (fit, errors) = (folder.json(&format!("fit rows.csv {flags} --se {kind}")), numbers(&case[key]));
            assert_close(&column(&fit, "estimate"), &numbers(&case["estimate"]), |term| 0.01 * errors[term], name);
            assert_close(&column(&fit, "std_error"), &errors, |term| 0.005 * errors[term], name);
            let [ours, theirs] = [&fit, case].map(|own| own["log_likelihood"].as_f64().unwrap());
            assert_relative_eq!(ours, theirs, epsilon = 1e-4);
        }
    }
}

#[test]
fn a_text_gets_what_a_built_in_model_gets() {
    let folder = Folder::new();
    for flags in [
        "--weights w --cluster site",
        "--frequencies fold --se sandwich",
        "--se bootstrap --replicates 20",
        "--lambda 0.02 --alpha 0.5",
        "--lambda 0.02 --group",
        "--upper a=0.1",
        "--passes 1",
        "--method point-saga",
        "--precision f32",
    ] {
        let command = format!("fit trial.csv --formula 'I(hit == \"yes\") ~ a + b + group + offset(c)' {flags}");
        let [text, built_in] = [(LOGISTIC, "text"), ("--model binomial", "built-in")]
            .map(|(model, name)| folder.json(&format!("{command} {model} --save {name}.json")));
        for key in ["estimate", "std_error"] {
            assert_close(&column(&text, key), &column(&built_in, key), |_| 5e-3, flags);
        }
        let interval = if flags.contains("lambda") || flags.contains("upper") { "" } else { "--interval" };
        let [text, built_in] =
            ["text", "built-in"].map(|name| folder.predict(&format!("{name}.json new.csv {interval}")));
        assert_close(&text, &built_in, |_| 5e-3, flags);
    }
}

#[test]
fn a_path_is_cross_validated_as_the_built_in_models_is() {
    let (folder, path) = (
        Folder::new(),
        "path trial.csv --formula 'I(hit == \"yes\") ~ a + b + group' --lambda 0.1,0.03,0.001 --folds 4",
    );
    let [text, built_in] = [LOGISTIC, "--model binomial"].map(|model| {
        folder.out(&format!("{path} {model} --save path.json"));
        folder.predict("path.json new.csv --lambda min")
    });
    assert_close(&text, &built_in, |_| 1e-4, "path");
}

#[test]
fn a_corner_and_a_score_need_no_declaring() {
    let (folder, fit) = (Folder::new(), "fit trial.csv --formula 'y ~ a + b'");
    let exact = folder.json(&format!("{fit} --model quantile --tau 0.8"));
    assert_near(&folder.json(&format!("{fit} --loglik '-(y - eta) * (0.8 - (y < eta))'")), &exact, 0.05, "quantile");
    let (score, exact) =
        (folder.json(&format!("{fit} --score 'y - eta'")), folder.json(&format!("{fit} --se sandwich")));
    assert_near(&score, &exact, 0.01, "score");
    assert_relative_eq!(column(&score, "std_error")[..], column(&exact, "std_error")[..], max_relative = 1e-3);
}

#[test]
fn predictions_have_every_predictor_and_intervals_for_the_mean() {
    let folder = Folder::new();
    let flags = format!("{SPREAD} --predictor 'log_sd ~ 1' --mean 'eta + 2 * exp(log_sd)' --save model.json");
    let fit = folder.json(&format!("fit trial.csv --formula 'y ~ 1' {flags}"));
    let [mean, log_sd] = column(&fit, "estimate")[..] else { panic!("{fit}") };
    assert!(folder.out("predict model.json new.csv --type link").starts_with("eta,log_sd\n"));
    let [value, low, high] = folder.predict("model.json new.csv --interval")[..3] else { unreachable!() };
    assert_relative_eq!(value, mean + 2.0 * log_sd.exp(), max_relative = 1e-5);
    let error = log_sd.exp() * (3.0 / fit["rows"].as_f64().unwrap()).sqrt();
    assert_relative_eq!(high - low, 2.0 * 1.96 * error, max_relative = 2e-3);
}

/// Rows with a year, a factor of so many levels, and a spread that grows with `x`.
fn panel(rows: usize, levels: usize) -> Vec<String> {
    let mut draw = Draw::new(5);
    let mut line = |row: usize| {
        let (x, year, level, known) = (draw.normal(), 2000 + draw.below(20), row % levels, 1 + draw.below(3));
        let y = x + 0.1 * year as f64 + (level % 7) as f64 + known as f64 * (0.3 * x).exp() * draw.normal();
        format!("{y:.4},{x:.4},{year},f{level},{known}\n")
    };
    (0..rows).map(&mut line).collect()
}

const PANEL: &str = "y,x,year,firm,known\n";
const KNOWN_SCALES: &str = "--formula 'y ~ x + year + firm' --predictor 'log_sd ~ x' --loglik 'dnorm(y, eta, known * exp(log_sd), log = TRUE)'";

#[test]
fn a_stream_with_columns_and_levels_resumes_to_the_whole_fit() {
    let (folder, rows) = (Folder::new(), panel(12_000, 8));
    for (name, part) in [("all", &rows[..]), ("first", &rows[..7000]), ("rest", &rows[7000..])] {
        folder.write(&format!("{name}.csv"), PANEL.to_owned() + &part.concat());
    }
    let whole = folder.json(&format!("fit all.csv {KNOWN_SCALES} --passes 1 --order given"));
    assert_near(&whole, &folder.json(&format!("fit all.csv {KNOWN_SCALES}")), 0.3, "one pass");
    folder.out(&format!("fit first.csv {KNOWN_SCALES} --passes 1 --order given --save model.json"));
    assert_near(&folder.json("fit rest.csv --resume model.json"), &whole, 1e-6, "resumed");
    folder.fails("fit rest.csv --resume model.json --loglik '-(y - eta)^2'", 2, &["--loglik cannot change"]);
}

#[test]
fn a_large_factor_goes_with_a_column_of_the_texts() {
    let folder = Folder::new();
    folder.write("panel.csv", PANEL.to_owned() + &panel(20_000, 5000).concat());
    let fit = "fit panel.csv --formula 'y ~ x + year + firm' --se sandwich";
    let text = folder.json(&format!("{fit} --loglik '-(y - eta)^2 * known / 2'"));
    let exact = folder.json(&format!("{fit} --weights known"));
    for key in ["estimate", "std_error"] {
        assert_relative_eq!(column(&text, key)[1..3], column(&exact, key)[1..3], max_relative = 1e-3);
    }
}

#[test]
fn a_mistake_is_shown_at_its_place() {
    let folder = Folder::new();
    let fails = |text: &str, status, words: &[&str]| {
        folder.fails(&format!("fit trial.csv --formula 'y ~ a' --loglik '{text}'"), status, words);
    };
    fails("-(y - eta)^2 +", 2, &["log-likelihood", "character"]);
    fails("r <- y - eta; dnrom(r, log = TRUE)", 2, &["character 15", "dnorm"]);
    fails("dnorm(y, eta, sigma, log = TRUE)", 2, &["character 15", "sigma ~ 1"]);
    fails("dnorm(y, eta, 1, TRUE)", 2, &["log = FALSE"]);
    fails("dgamma(y, exp(eta), rate = 2, scale = 3)", 2, &["write dgamma"]);
    fails("-y^2", 2, &["does not depend", "eta"]);
    fails("-(y - eta)^2\n- 1", 2, &["not used"]);
    fails(&format!("{}eta{}", "(".repeat(500), ")".repeat(500)), 2, &["nest"]);
    fails(&"eta + ".repeat(5000), 2, &["limit of 20000 bytes"]);
    fails("-(log(y) - eta)^2", 1, &["line 3", "log(y)"]);
    fails("dpois(y, exp(eta), log = TRUE)", 1, &["line 2", "dpois"]);
    fails("(y - eta)^2", 1, &["sign"]);
    let fails =
        |flags: &str, words: &[&str]| folder.fails(&format!("fit trial.csv --formula 'y ~ a' {flags}"), 2, words);
    fails(&format!("{LOGISTIC} --model poisson"), &["--model"]);
    fails(&format!("{LOGISTIC} --link log"), &["--link"]);
    fails(&format!("{LOGISTIC} --start shape=1"), &["shape"]);
    fails("--mean 'exp(eta)'", &["--loglik"]);
    fails("--score 'y - eta' --mean 'eta * b'", &["only the predictors"]);
}
