//! `sgd check`, against R's answers and against sums taken here.

use serde_json::Value;

use crate::mixed::{fitted_cases, folder, listed, names, number};
use crate::support::{Folder, assert_close, numbers};

#[test]
fn the_test_of_proportional_hazards_is_that_of_cox_zph() {
    let folder = folder();
    for case in fitted_cases(&folder, "hazards") {
        let (check, context) = (folder.json("check m.json mixed.csv --plot p.svg"), case["fit"].as_str().unwrap());
        assert_eq!(Value::from(names(&check, "proportional_hazards")), case["name"]);
        assert_eq!(listed(&check, "proportional_hazards", "df"), numbers(&case["df"]));
        assert_close(
            &listed(&check, "proportional_hazards", "statistic"),
            &numbers(&case["statistic"]),
            |_| 1e-4,
            context,
        );
        assert_close(&[number(&check, "mean_deviance")], &[number(&case, "mean_deviance")], |_| 1e-6, context);
        assert!(folder.read("p.svg").contains("Schoenfeld"));
    }
}

#[test]
fn held_out_scores_are_those_of_the_predictions() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'pass ~ round(x, 1) + arm' --model binomial --weights w --subset 'year < 2016' --save m.json");
    let table = folder.out("predict m.json mixed.csv --carry pass --carry w --subset 'year >= 2016'");
    let row = |line: &str| line.split(',').map(|cell| cell.parse().ok()).collect::<Option<Vec<f64>>>()?.try_into().ok();
    let rows: Vec<[f64; 3]> = table.lines().filter_map(row).collect();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        rows.iter().map(|&[y, w, p]| w * of(y, p)).sum::<f64>() / rows.iter().map(|row| row[1]).sum::<f64>()
    };
    let beats = |p: f64| mean(&|y, other| (1.0 - y) * (f64::from(p > other) + 0.5 * f64::from(p == other)));
    let share = mean(&|y, _| y);
    let expected = [
        ("rows", rows.len() as f64),
        ("mean_deviance", mean(&|y, p| -2.0 * if y == 1.0 { p } else { 1.0 - p }.ln())),
        ("rmse", mean(&|y, p| (y - p).powi(2)).sqrt()),
        ("mae", mean(&|y, p| (y - p).abs())),
        ("auc", mean(&|y, p| y * beats(p)) / (share * (1.0 - share))),
    ];
    let check = folder.json("check m.json mixed.csv --subset 'year >= 2016' --bins 1");
    expected.into_iter().for_each(|(name, value)| assert_close(&[number(&check, name)], &[value], |_| 1e-12, name));
    let bin = ["predicted", "observed"].map(|field| number(&check["calibration"][0], field));
    assert_close(&bin, &[mean(&|_, p| p), share], |_| 1e-12, "the one bin");
}

#[test]
fn bins_lift_and_overdispersion_have_their_closed_forms() {
    let folder = Folder::new();
    folder
        .write("t.csv", "y,g\n0,a\n2,a\n0,b\n6,b\n")
        .out("fit t.csv --formula 'y ~ g' --model poisson --tolerance 1e-9 --save m.json");
    let check = folder.json("check m.json t.csv --plot p.svg");
    assert_close(&listed(&check, "calibration", "observed"), &[1.0, 3.0], |_| 1e-9, "bins");
    assert_close(&listed(&check, "calibration", "std_error"), &[0.5_f64.sqrt(), 1.5_f64.sqrt()], |_| 1e-6, "errors");
    assert_close(&listed(&check, "lift", "lift"), &[1.5, 1.0], |_| 1e-9, "lift");
    assert_close(
        &[number(&check["overdispersion"], "ratio")],
        &[(1.0 + 1.0 + 3.0 + 3.0) / 2.0],
        |_| 1e-6,
        "overdispersion",
    );
    assert_eq!(check["auc"], Value::Null);
    assert!(["Calibration", "Residuals", "Lift"].iter().all(|heading| folder.read("p.svg").contains(heading)));
}

#[test]
fn on_the_rows_of_the_fit_every_model_has_its_own_deviance() {
    let folder = folder();
    for (formula, model) in [
        ("amount ~ s(x)", "gamma --link log"),
        ("wide ~ x", "negative-binomial"),
        ("grade ~ x", "ordinal"),
        ("arm ~ x", "multinomial"),
        ("count ~ x + offset(log(w))", "poisson --lambda 0.1"),
    ] {
        let fit = folder.json(&format!("fit mixed.csv --formula '{formula}' --model {model} --save m.json"));
        let ours = 480.0 * number(&folder.json("check m.json mixed.csv"), "mean_deviance");
        assert_close(&[ours], &[number(&fit, "deviance")], |_| 1e-6 * ours, model);
    }
}

#[test]
fn sparse_rows_are_checked_against_their_labels() {
    let folder = Folder::new();
    folder.write("t.svm", "1 1:1\n0 1:1\n1 1:1\n0 2:1\n1 2:1\n0 2:1\n");
    let fit = folder.json("fit t.svm --model binomial --no-intercept --save m.json");
    let check = folder.json("check m.json t.svm");
    assert_close(
        &[6.0 * number(&check, "mean_deviance"), number(&check, "auc")],
        &[number(&fit, "deviance"), 2.0 / 3.0],
        |_| 1e-9,
        "scores",
    );
}

#[test]
fn a_bad_row_is_named_and_an_unseen_level_can_be_left_out() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'count ~ arm' --model poisson --save m.json");
    folder.write("bad.csv", "count,arm\n1,a\n-1,b\n").fails(
        "check m.json bad.csv",
        1,
        &["bad.csv line 3", "zero or positive"],
    );
    folder.write("new.csv", "count,arm\n1,a\n2,d\n3,\n").fails("check m.json new.csv", 1, &["line 3", "--unseen"]);
    let check = folder.json("check m.json new.csv --unseen missing");
    assert_eq!((&check["rows"], check["warnings"].as_array().unwrap().len()), (&Value::from(1), 2));
    folder.fails("check m.json new.csv --bins 0", 2, &["bins"]);
}
