//! The command with its own models, against R's answers from `tests/data/likelihoods/make.R`.

use std::path::Path;

use approx::assert_relative_eq;
use serde_json::Value;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/data");

fn run(arguments: &[&str]) -> String {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_sgd-extremes"));
    String::from_utf8(command.current_dir(DATA).args(arguments).assert().success().get_output().stdout.clone()).unwrap()
}

fn estimates(arguments: &[&str]) -> Vec<f64> {
    let fit: Value = serde_json::from_str(&run(&[&["fit", "--json"], arguments].concat())).unwrap();
    fit["coefficients"].as_array().unwrap().iter().map(|term| term["estimate"].as_f64().unwrap()).collect()
}

fn answer(name: &str) -> Vec<f64> {
    let text = std::fs::read(Path::new(DATA).join("likelihoods/answers.json")).unwrap();
    let answers: Value = serde_json::from_slice(&text).unwrap();
    let fit = answers["fits"].as_array().unwrap().iter().find(|fit| fit["name"] == name).unwrap();
    serde_json::from_value(fit["estimate"].clone()).unwrap()
}

#[test]
fn a_shipped_model_is_fitted_saved_and_predicted_with() {
    let file = tempfile::NamedTempFile::new().unwrap().into_temp_path();
    let (model, rows) = (file.to_str().unwrap(), "likelihoods/hard.csv");
    let found = estimates(&[rows, "--formula", "peak ~ x", "--model", "gev", "--save", model]);
    assert_relative_eq!(found[..], answer("peak")[..], epsilon = 1e-3);

    let [intercept, slope, log_scale, shape] = found[..] else { unreachable!() };
    let first_cell = |text: &str| text.lines().nth(1).unwrap().split(',').next().unwrap().parse::<f64>().unwrap();
    let x = first_cell(&std::fs::read_to_string(Path::new(DATA).join(rows)).unwrap());
    let level = intercept + slope * x + log_scale.exp() / shape * ((-0.99_f64.ln()).powf(-shape) - 1.0);
    let predicted = run(&["predict", model, rows, "--interval"]);
    assert!(predicted.starts_with("prediction,lower,upper\n"));
    assert_relative_eq!(first_cell(&predicted), level, max_relative = 1e-6);
}

#[test]
fn it_may_have_several_predictors_and_a_censored_response() {
    let formula = ["trial.csv", "--formula", "Surv(stop, event) ~ a + b"];
    let found = estimates(&[&formula[..], &["--model", "log-logistic", "--predictor", "log_scale ~ a"]].concat());
    assert_relative_eq!(found[..], answer("log-logistic")[..], epsilon = 1e-3);
}

#[test]
fn the_built_in_models_are_still_there() {
    assert!(run(&["fit", "--help"]).contains("hinge, gev, log-logistic"));
    assert_eq!(estimates(&["trial.csv", "--formula", "count ~ a", "--model", "poisson"]).len(), 2);
}
