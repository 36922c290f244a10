//! Fixed effects, the errors of panels and instruments, against fixest and sandwich (`tests/data/panel/make.R`).

use serde_json::Value;

use crate::support::{Folder, assert_close, numbers};

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("panel.csv", include_str!("../../../tests/data/panel/panel.csv"));
    folder
}

fn of_terms(fit: &Value, terms: &Value, field: &str) -> Vec<f64> {
    let row = |term: &Value| fit["coefficients"].as_array().unwrap().iter().find(|row| row["name"] == *term).unwrap();
    terms.as_array().unwrap().iter().map(|term| row(term)[field].as_f64().unwrap()).collect()
}

fn has_warning(fit: &Value, kind: &str) -> bool {
    fit["warning_kinds"].as_array().unwrap().contains(&kind.into())
}

fn assert_agrees(ours: &Value, theirs: &Value, context: &str) {
    let theirs = theirs.as_f64().unwrap();
    assert_close(&[ours.as_f64().unwrap()], &[theirs], |_| 1e-6 * theirs, context);
}

#[test]
fn estimates_and_errors_are_those_of_r_in_memory_and_spooled() {
    let folder = folder();
    let cases: Vec<Value> = serde_json::from_str(include_str!("../../../tests/data/panel/answers.json")).unwrap();
    for (case, memory) in cases.iter().flat_map(|case| [(case, ""), (case, "--memory 8KB")]) {
        let command = format!("fit panel.csv {} {memory}", case["arguments"].as_str().unwrap());
        let (fit, errors) = (folder.json(&command), numbers(&case["std_error"]));
        for field in ["estimate", "std_error"] {
            assert_close(
                &of_terms(&fit, &case["terms"], field),
                &numbers(&case[field]),
                |j| 1e-4 * errors[j],
                &command,
            );
        }
        let statistics = [
            ("r_squared", &fit["r_squared"]),
            ("within_r_squared", &fit["within_r_squared"]),
            ("sargan", &fit["overidentification"]["statistic"]),
        ];
        for (name, ours) in statistics.into_iter().filter(|(name, _)| case[name].is_number()) {
            assert_agrees(ours, &case[name], &format!("{name} of {command}"));
        }
    }
}

#[test]
fn the_first_stage_is_tested_and_a_weak_one_is_questioned() {
    let folder = folder();
    let command = "fit panel.csv --formula 'y ~ x + w | firm + year' --instruments";
    let theirs: Value = serde_json::from_str(include_str!("../../../tests/data/panel/first-stage.json")).unwrap();
    let strong = folder.json(&format!("{command} 'x ~ z1 + z2'"));
    for field in ["statistic", "df_residual"] {
        assert_agrees(&strong["first_stage"][0][field], &theirs[field], field);
    }
    assert!(!has_warning(&strong, "weak-instruments"), "{strong}");
    let weak = folder.json(&format!("{command} 'x ~ noise'"));
    assert!(has_warning(&weak, "weak-instruments") && weak["overidentification"].is_null(), "{weak}");
    folder.fails(&format!("{command} 'x + w ~ z1'"), 1, &["instruments"]);
    folder.fails("fit panel.csv --formula 'count ~ x' --model poisson --instruments 'x ~ z1'", 2, &["least squares"]);
}

#[test]
fn numbers_after_the_bar_are_labels_and_are_folded() {
    let folder = folder();
    let barred = "fit panel.csv --formula 'count ~ x | firm + year' --model poisson";
    let spelled = folder.json("fit panel.csv --formula 'count ~ x + factor(firm) + factor(year)' --model poisson");
    let fit = folder.json(&format!("{barred} --save model.json"));
    assert_agrees(&fit["deviance"], &spelled["deviance"], "deviance");
    assert_eq!(fit["df_residual"], spelled["df_residual"]);
    assert!(!folder.out(barred).contains("2005") && folder.out(&format!("{barred} --all-terms")).contains("2005"));

    // A Poisson fit with an intercept keeps the total.
    let counts = folder.json("fit panel.csv --formula 'count ~ 1'");
    let predicted = folder.predict("model.json panel.csv");
    let mean = predicted.iter().sum::<f64>() / predicted.len() as f64;
    assert_agrees(&mean.into(), &counts["coefficients"][0]["estimate"], "mean");
}

#[test]
fn a_column_that_the_levels_explain_is_named() {
    let fit = folder().json("fit panel.csv --formula 'y ~ age + x | firm + year'");
    let age = fit["coefficients"].as_array().unwrap().iter().find(|row| row["name"] == "age").unwrap();
    assert!(age["estimate"].is_null() && has_warning(&fit, "explained-by-levels"), "{fit}");
}

#[test]
fn a_negative_two_way_variance_is_mended_with_a_warning() {
    // The residuals cancel in each row and column of the table, so only the cells' part is left, and it is subtracted.
    let folder = Folder::new();
    folder.write("table.csv", "y,a,b\n1,p,u\n-1,p,v\n-1,q,u\n1,q,v\n");
    let fit = folder.json("fit table.csv --formula 'y ~ 1' --cluster a --cluster b");
    assert!(has_warning(&fit, "covariance-mended"), "{fit}");
}
