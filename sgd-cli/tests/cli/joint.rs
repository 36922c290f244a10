//! Models with estimated parameters or several predictors, and bounds, against `tests/data/joint/make.R`.

use approx::assert_relative_eq;
use serde_json::Value;

use crate::support::{Folder, root};

fn answers() -> Value {
    serde_json::from_str(&std::fs::read_to_string(root().join("tests/data/joint/answers.json")).unwrap()).unwrap()
}

fn column(fit: &Value, key: &str) -> Vec<f64> {
    fit["coefficients"].as_array().unwrap().iter().map(|term| term[key].as_f64().unwrap()).collect()
}

#[test]
fn fits_and_saved_predictions_agree_with_r() {
    let folder = Folder::new();
    for case in answers()["commands"].as_array().unwrap() {
        let (command, list) =
            (case["command"].as_str().unwrap(), |key: &str| serde_json::from_value::<Vec<f64>>(case[key].clone()).ok());
        println!("{command}");
        let fit = folder.json(&format!("fit trial.csv {command} --save model.json"));
        let (errors, expected) = (column(&fit, "std_error"), list("estimate").unwrap());
        assert_eq!(
            (errors.len(), &fit["warnings"].as_array().unwrap().len()),
            (expected.len(), &usize::from(command.contains("cluster")))
        );
        for ((ours, theirs), error) in column(&fit, "estimate").into_iter().zip(expected).zip(&errors) {
            assert_relative_eq!(ours, theirs, epsilon = 1e-4 * error);
        }
        if let Some(expected) = list("std_error") {
            assert_relative_eq!(errors[..], expected[..], max_relative = 1e-4);
            assert_relative_eq!(
                fit["log_likelihood"].as_f64().unwrap(),
                case["log_likelihood"].as_f64().unwrap(),
                max_relative = 1e-9
            );
        }
        if let Some(expected) = list("prediction") {
            assert_relative_eq!(folder.predict("model.json new.csv")[..], expected[..], max_relative = 1e-4);
        }
    }
}

#[test]
fn a_weibull_model_predicts_survival() {
    let folder = Folder::new();
    let fit = folder.json("fit trial.csv --formula 'Surv(stop, event) ~ 1' --model weibull --save model.json");
    let [intercept, log_scale] = column(&fit, "estimate")[..] else { panic!("{fit}") };
    let expected = [1.0, (-(10.0 / intercept.exp()).powf((-log_scale).exp())).exp()];
    assert_relative_eq!(
        folder.predict("model.json new.csv --type survival --times 0,10")[..2],
        expected[..],
        max_relative = 1e-5
    );
}

#[test]
fn an_ordinal_path_predicts_with_each_lambdas_cut_points() {
    let (folder, model) = (Folder::new(), "trial.csv --formula 'kind ~ a + b' --model ordinal");
    folder.out(&format!("path {model} --lambda 0.2,0.01 --folds 3 --save path.json"));
    for lambda in [0.2, 0.01] {
        folder.out(&format!("fit {model} --lambda {lambda} --save fit.json"));
        let from_path = folder.predict(&format!("path.json new.csv --lambda {lambda}"));
        assert_relative_eq!(from_path[..], folder.predict("fit.json new.csv")[..], max_relative = 1e-4);
    }
    assert_eq!(folder.out("predict fit.json new.csv --type class").lines().count(), 6);
}

#[test]
fn theta_has_the_error_of_glm_nb() {
    let fit = Folder::new().json("fit trial.csv --formula 'count ~ a + b' --model negative-binomial");
    let expected = answers()["others"]["theta_error"].as_f64().unwrap();
    assert_relative_eq!(fit["theta_std_error"].as_f64().unwrap(), expected, max_relative = 1e-3);
}

#[test]
fn a_bound_on_a_term_holds_for_all_its_columns() {
    let fit = Folder::new().json("fit trial.csv --formula 'y ~ a + group' --upper group=-0.7 --lower a=0");
    assert_eq!(column(&fit, "estimate")[3], -0.7);
    assert!(column(&fit, "estimate")[2] <= -0.7 && fit["coefficients"][3]["std_error"].is_null());
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::new();
    let fails = |flags: &str, status, words: &[&str]| folder.fails(&format!("fit trial.csv {flags}"), status, words);
    fails("--formula 'count ~ a' --model poisson --predictor 'zero ~ b'", 2, &["no --predictor"]);
    fails("--formula 'count ~ a' --model zero-inflated-poisson --predictor 'zeros ~ b'", 2, &["zero ~ terms"]);
    fails("--formula 'amount ~ a' --model zero-inflated-poisson", 1, &["line 2", "whole number"]);
    fails("--formula 'Surv(start, event) ~ a' --model weibull", 1, &["line 2", "positive time"]);
}
