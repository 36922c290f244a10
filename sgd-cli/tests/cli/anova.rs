//! The test of each term and the BIC, against the answers that `tests/data/mixed/anova.R` recorded from car.

use serde_json::Value;

use crate::mixed::{folder, listed, names};
use crate::support::{assert_close, numbers};

#[test]
fn each_terms_test_and_the_bic_agree_with_r() {
    let folder = folder();
    for case in serde_json::from_str::<Vec<Value>>(&folder.read("anova.json")).unwrap() {
        let [formula, options] = ["formula", "options"].map(|key| case[key].as_str().unwrap());
        let fit = folder.json(&format!("fit mixed.csv --formula '{formula}' {options} --anova"));
        assert_eq!(Value::from(names(&fit, "anova")), case["name"]);
        assert_eq!(listed(&fit, "anova", "df"), numbers(&case["df"]));
        let logarithms = |values: Vec<f64>| Vec::from_iter(values.into_iter().map(f64::ln));
        let (ours, expected) = (logarithms(listed(&fit, "anova", "p_value")), logarithms(numbers(&case["p_value"])));
        assert_close(&ours, &expected, |at| 2e-3 * (1.0 - expected[at]), formula);
        assert_close(&[fit["bic"].as_f64().unwrap()], &[case["bic"].as_f64().unwrap()], |_| 2e-3, formula);
    }
}

#[test]
fn smooths_and_fixed_effects_are_left_out() {
    let fit = folder().json("fit mixed.csv --formula 'y ~ s(x) + arm + z | class' --anova");
    assert_eq!(names(&fit, "anova"), ["arm", "z"]);
}

#[test]
fn a_term_without_a_test_says_why_and_costs_no_other() {
    let run = folder().run("fit mixed.csv --formula 'y ~ x + I(2 * x) + item' --cluster school --anova");
    let table = run.out.lines().skip_while(|line| !line.starts_with("Type II")).skip(1);
    assert_eq!(Vec::from_iter(table.map(|line| line.ends_with('-'))), [false, true, true], "{}", run.out);
    for reason in
        ["I(2 * x): all its coefficients are aliased", "item: it involves as many coefficients as there are clusters"]
    {
        assert!(run.status == 0 && run.err.contains(reason), "{}", run.err);
    }
}
