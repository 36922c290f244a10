//! Optima on a boundary, separation and nearly dependent columns, against closed forms, R and NIST.

use serde_json::Value;

use crate::support::{Folder, assert_close, column, numbers};

pub fn answers() -> Value {
    serde_json::from_str(include_str!("../../../tests/data/inference/answers.json")).unwrap()
}

pub fn warns(fit: &Value, words: &str) -> bool {
    fit["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}

const NONE: f64 = f64::NAN;

/// The groups' means are 0, 3 and 7.
const COUNTS: &str = "y,g\n0,a\n0,a\n0,a\n0,a\n1,b\n2,b\n3,b\n6,b\n2,c\n5,c\n9,c\n12,c\n";

#[test]
fn a_mean_on_the_boundary_is_reached_and_gets_no_error() {
    let folder = Folder::new();
    folder.write("counts.csv", COUNTS);
    let root = f64::sqrt;
    for (model, estimates, errors) in [
        ("poisson --link identity", [0.0, 3.0, 7.0], [NONE, root(3.0 / 4.0), root(7.0 / 4.0)]),
        ("poisson --link sqrt", [0.0, root(3.0), root(7.0)], [NONE, 0.25, 0.25]),
        ("negative-binomial --theta 2 --link identity", [0.0, 3.0, 7.0], [NONE, root(7.5 / 4.0), root(31.5 / 4.0)]),
    ] {
        let fit = folder.json(&format!("fit counts.csv --formula 'y ~ 0 + g' --model {model}"));
        assert!(warns(&fit, "boundary"), "{model}: {fit}");
        assert_close(&column(&fit, "estimate"), &estimates, |_| 1e-3, model);
        assert_close(&column(&fit, "std_error"), &errors, |_| 1e-3, model);
    }
    let fit = folder.json("fit counts.csv --formula 'y ~ g' --model negative-binomial --link identity");
    assert_close(&column(&fit, "estimate"), &[0.0, 3.0, 7.0], |_| 1e-3, "theta estimated");

    // The risks are 1/4, 1/2 and 1. The logarithm of a risk p has the variance (1 - p) / (n p).
    folder.write("risks.csv", "s,f,g\n5,15,a\n10,10,b\n20,0,c\n");
    let fit = folder.json("fit risks.csv --formula 'cbind(s, f) ~ 0 + g' --model binomial --link log");
    assert_close(&column(&fit, "estimate"), &[0.25, 0.5, 1.0].map(f64::ln), |_| 1e-4, "risks");
    assert_close(&column(&fit, "std_error"), &[root(0.15), root(0.05), NONE], |_| 1e-4, "risks");
    assert!(!warns(&folder.json("fit trial.csv --formula 'rare ~ a' --model binomial --link log"), "boundary"));
}

#[test]
fn a_link_with_an_edge_takes_responses_of_any_size() {
    let folder = Folder::new();
    for model in
        ["gaussian --link inverse", "inverse-gaussian --link inverse", "inverse-gaussian", "gamma --link identity"]
    {
        let statistics = |size: &str| {
            column(
                &folder.json(&format!("fit trial.csv --formula 'I(amount * {size}) ~ a + b' --model {model}")),
                "statistic",
            )
        };
        for size in ["1e-9", "1e9"] {
            assert_close(&statistics(size), &statistics("1"), |_| 1e-3, &format!("{model} at {size}"));
        }
    }
}

#[test]
fn coxs_lost_curvature_throws_no_coefficient_out() {
    let folder = Folder::new();
    // The first step takes the first death's own level to where its information is below the rounding errors.
    let level = |i: usize| ["first", "none", "none"].get(i).unwrap_or(&"common");
    for rows in [130, 200, 900] {
        let row = |i: usize| {
            format!("{},{},{},{}\n", i + 1, u8::from(*level(i) != "none" && i % 3 != 1), i * i % 13, level(i))
        };
        folder
            .write("cox.csv", format!("t,e,x,g\n{}", (0..rows).map(row).collect::<String>().replace("\n3,", "\n99,")));
        let run = folder.run("fit cox.csv --formula 'Surv(t, e) ~ x + g' --model cox --json");
        let fit: Value = serde_json::from_str(&run.out).unwrap();
        assert!(fit["ending"] == "separation" && column(&fit, "estimate")[1] < 1e4, "{fit}");
        let rest =
            folder.read("cox.csv").lines().filter(|line| line.ends_with(['n', 'g'])).collect::<Vec<_>>().join("\n");
        let rest = folder.write("rest.csv", rest).json("fit rest.csv --formula 'Surv(t, e) ~ x' --model cox");
        assert_close(&column(&fit, "std_error")[..1], &column(&rest, "std_error"), |_| 1e-7, "x");
    }
}

#[test]
fn a_path_follows_the_boundary() {
    let folder = Folder::new();
    folder.write("doses.csv", "y,x\n0,0\n0,0\n0,1\n1,1\n3,2\n5,2\n9,3\n6,3\n");
    let model = "--model poisson --link identity --no-standardize";
    let path = folder.json(&format!("path doses.csv --formula 'y ~ x' {model} --lambda 0.1,0.01 --save path.json"));
    assert!(path["converged"] == true && warns(&path, "boundary"), "{path}");
    // With the intercept held at 0, the slope is sum(y) / (sum(x) + n lambda).
    for lambda in [0.1, 0.01] {
        let means = folder.predict(&format!("path.json doses.csv --lambda {lambda}"));
        assert_close(&means[1..3], &[0.0, 24.0 / (12.0 + 8.0 * lambda)], |_| 1e-3, "path");
    }
}

#[test]
fn the_terms_beside_separated_levels_keep_rs_errors() {
    let folder = Folder::new();
    folder.write("levels.csv", include_str!("../../../tests/data/inference/levels.csv"));
    for (arguments, expected) in answers()["separated"].as_object().unwrap() {
        let run = folder.run(&format!("fit levels.csv --formula {arguments} --json"));
        let fit: Value = serde_json::from_str(&run.out).unwrap();
        assert!(run.status == 3 && fit["ending"] == "separation", "{arguments}: {}", run.err);
        let mut valid = fit.clone();
        valid["coefficients"].as_array_mut().unwrap().retain(|term| !term["std_error"].is_null());
        let names: Value = valid["coefficients"].as_array().unwrap().iter().map(|term| term["name"].clone()).collect();
        assert_eq!(names, expected["names"], "{arguments}");
        for field in ["estimate", "std_error"] {
            assert_close(&column(&valid, field), &numbers(&expected[field]), |_| 1e-4, arguments);
        }
    }
}

#[test]
fn separation_is_found_at_any_size_and_under_every_kind_of_errors() {
    let folder = Folder::new();
    for (rows, size) in [(30, 1), (3000, 1), (3000, 100_000_000)] {
        let row = |i: usize| match i {
            ..3 => format!("0,{},rare,{i}\n", i % 7),
            _ => format!("{},{},common,{}\n", size * (1 + i % 5), i % 7, i % 9),
        };
        folder.write("rare.csv", format!("y,x,g,site\n{}", (0..rows).map(row).collect::<String>()));
        let kinds = ["model", "sandwich", "hc1", "hc3", "cluster-t --cluster site", "bootstrap --replicates 8", "none"];
        for se in kinds {
            let run = folder.run(&format!("fit rare.csv --formula 'y ~ x + g' --model poisson --se {se} --json"));
            let context = format!("{rows} rows of size {size}, {se}: {}", run.err);
            assert!(run.status == 3 && run.err.contains("along grare"), "{context}");
            let errors = column(&serde_json::from_str(&run.out).unwrap(), "std_error");
            assert!(errors[2].is_nan() && (errors[1] > 0.0 || se == "none"), "{context}: {errors:?}");
        }
    }
}

#[test]
fn advice_suits_a_fit_that_has_a_penalty_already() {
    let folder = Folder::new();
    folder.write("counts.csv", COUNTS);
    let command = "fit counts.csv --formula 'y ~ g' --model poisson";
    folder.fails(command, 3, &["add a penalty"]);
    let run = folder.run(&format!("{command} --lambda 0.1 --penalty-factor g=0"));
    assert!(run.status == 3 && run.err.contains("penalty factor") && !run.err.contains("add a"), "{}", run.err);
}

fn polynomial(folder: &Folder, table: &str, degree: usize) -> Value {
    let terms: String = (2..=degree).map(|power| format!(" + I(x^{power})")).collect();
    folder.write("nist.csv", table).json(&format!("fit nist.csv --formula 'y ~ x{terms}'"))
}

#[test]
fn filip_keeps_every_column_and_six_digits() {
    let certified: [(f64, f64); 11] = [
        (-1467.4896142298, 298.084530995537),
        (-2772.17959193342, 559.77986547495),
        (-2316.37108160893, 466.477572127796),
        (-1127.97394098372, 227.204274477751),
        (-354.478233703349, 71.6478660875927),
        (-75.1242017393757, 15.28971787474),
        (-10.8753180355343, 2.23691159816033),
        (-1.06221498588947, 0.221624321934227),
        (-0.670191154593408e-1, 0.142363763154724e-1),
        (-0.246781078275479e-2, 0.535617408889821e-3),
        (-0.402962525080404e-4, 0.896632837373868e-5),
    ];
    let fit = polynomial(&Folder::new(), include_str!("../../../tests/data/inference/filip.csv"), 10);
    for (field, values) in [("estimate", certified.map(|term| term.0)), ("std_error", certified.map(|term| term.1))] {
        assert_close(&column(&fit, field), &values, |term| 1e-6 * values[term].abs(), field);
    }
}

#[test]
fn wamplers_errors_have_twelve_digits() {
    let y = [
        760, -2042, 2111, -1684, 3888, 1858, 11379, 17560, 39287, 64382, 113159, 175108, 273291, 400186, 581243,
        811568, 1121004, 1506550, 2002767, 2611612, 3369180,
    ];
    let certified =
        [2152.3262467817, 2363.55173469681, 779.343524331583, 101.47550755035, 5.64566512170752, 0.112324854679312];
    // The fourth and fifth sets have the third's residuals, times 100 and 10,000.
    for noise in [1, 100, 10_000] {
        let row = |(x, y): (i64, i64)| {
            let exact: i64 = (0..6).map(|power| x.pow(power)).sum();
            format!("{},{x}\n", exact + noise * (y - exact))
        };
        let fit = polynomial(&Folder::new(), &format!("y,x\n{}", (0..).zip(y).map(row).collect::<String>()), 5);
        let errors = certified.map(|error| noise as f64 * error);
        assert_close(&column(&fit, "std_error"), &errors, |term| 1e-12 * errors[term], "errors");
        assert_close(&column(&fit, "estimate"), &[1.0; 6], |term| 1e-10 * errors[term], "estimates");
    }
}
