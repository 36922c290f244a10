//! Which terms get a standard error, what a fit without an optimum blames, and the degrees of freedom that it keeps.

use std::fmt::Write;

use approx::assert_relative_eq;
use serde_json::Value;

use crate::certificates::warns;
use crate::levels::{any_ending, term};
use crate::support::{Draw, Folder, assert_close, column};

fn with_errors(fit: &Value) -> Vec<&str> {
    let terms = fit["coefficients"].as_array().unwrap().iter();
    terms.filter(|term| !term["std_error"].is_null()).map(|term| term["name"].as_str().unwrap()).collect()
}

/// Groups of 8 rows, between which `x` varies by `between`. `unit` crosses them, and `pair` is within both.
fn grouped(groups: usize, units: usize, between: f64) -> String {
    let (mut draw, mut text) = (Draw::new(2), String::from("y,time,grade,x,g,wave,unit,pair\n"));
    for group in 0..groups {
        let center = between * draw.normal();
        for row in 0..8 {
            let (x, noise, unit) = (center + draw.normal(), draw.normal(), (group * 4 + row / 2) % units);
            let (y, time, grade) = (x + noise, noise.exp(), (row + group) % 3);
            writeln!(text, "{y},{time},{grade},{x},g{:02},{},u{unit},p{group}-{}", group % 41, row % 4, row / 2)
                .unwrap();
        }
    }
    text
}

#[test]
fn a_clusters_own_dummy_has_no_error_however_x_varies() {
    let folder = Folder::new();
    for (groups, between) in [(6, 3.0), (40, 0.0), (40, 3.0), (40, 100.0)] {
        folder.write("g.csv", grouped(groups, 1, between));
        for (response, model) in [("y", "gaussian"), ("Surv(time)", "cox"), ("grade", "ordinal")] {
            let fit = folder.json(&format!("fit g.csv --formula '{response} ~ x + g' --model {model} --cluster g"));
            assert_eq!(with_errors(&fit), ["x"], "{model} on {groups} groups that differ by {between}");
        }
    }
    folder.write("g.csv", grouped(2000, 1100, 3.0));
    assert_eq!(with_errors(&folder.json("fit g.csv --formula 'y ~ x + g + unit' --cluster g")), ["x"]);
}

#[test]
fn a_cox_model_with_terms_by_stratum_keeps_its_robust_errors() {
    let folder = Folder::new();
    folder.write("g.csv", grouped(60, 1, 1.0));
    for errors in ["--cluster g", "--se sandwich"] {
        let fit =
            folder.json(&format!("fit g.csv --formula 'Surv(time) ~ I(x + 9) * strata(wave)' --model cox {errors}"));
        assert_eq!(with_errors(&fit).len(), 4, "{errors}");
    }
}

#[test]
fn sparse_sums_by_cluster_are_the_plain_ones() {
    let folder = Folder::new();
    folder.write("g.csv", grouped(1500, 400, 1.0));
    // The scores of a pair of rows, computed here from the fit's own residuals and the columns with the units' means removed.
    let fit = folder.json("fit g.csv --formula 'y ~ x + unit' --cluster pair --save m.json");
    let (text, fitted) = (folder.read("g.csv"), folder.predict("m.json g.csv"));
    let rows: Vec<Vec<&str>> = text.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let number = |row: usize, cell: usize| rows[row][cell].parse::<f64>().unwrap();
    let mut means = [0.0; 400];
    (0..rows.len()).for_each(|row| means[row / 2 % 400] += number(row, 3) / 30.0);
    let within = |row: usize| number(row, 3) - means[row / 2 % 400];
    let score = |row: usize| within(row) * (number(row, 0) - fitted[row]);
    let meat: f64 = (0..6000).map(|pair| (score(2 * pair) + score(2 * pair + 1)).powi(2)).sum();
    let information: f64 = (0..rows.len()).map(|row| within(row).powi(2)).sum();
    let expected = (meat * 6000.0 / 5999.0).sqrt() / information;
    assert_relative_eq!(term(&fit, "x")["std_error"].as_f64().unwrap(), expected, max_relative = 1e-6);
    assert_eq!(with_errors(&fit).len(), 401);
}

#[test]
fn separated_rows_take_their_degrees_of_freedom_with_them() {
    let folder = Folder::new();
    for (levels, empty) in [(5, 2), (5, 0), (1100, 2), (1100, 0)] {
        let (mut draw, mut all, mut rest) = (Draw::new(3), String::from("y,x,g\n"), String::from("y,x,g\n"));
        for level in 0..levels {
            let is_empty = level == empty || level == 3;
            for _ in 0..if is_empty { 400 } else { 6 } {
                let line =
                    format!("{},{},g{level:04}\n", if is_empty { 0.0 } else { 1.0 + draw.poisson(4.0) }, draw.normal());
                all += &line;
                rest += if is_empty { "" } else { &line };
            }
        }
        for options in ["--model quasi-poisson", "--model poisson --se hc1"] {
            let [all, rest] = [&all, &rest].map(|rows| {
                any_ending(folder.write("y.csv", rows), &format!("fit y.csv --formula 'y ~ x + g' {options}"))
            });
            let [ours, expected] = [&all, &rest].map(|fit| term(fit, "x")["std_error"].as_f64().unwrap());
            assert_relative_eq!(ours, expected, max_relative = 1e-4);
            assert!(all["dispersion"].is_null() || all["df_residual"] == rest["df_residual"], "{levels} levels");
        }
    }
}

#[test]
fn a_fit_without_an_optimum_blames_the_true_cause() {
    let folder = Folder::new();
    folder.write("t.csv", "t,e,none,y,x\n3,1,0,1,0\n5,1,0,0,1\n2,0,0,1,0.5\n4,0,0,2,0.9\n1,0,0,1,0.1\n2.5,0,0,1,0.4\n");
    for model in ["weibull", "log-normal"] {
        let collapsed = any_ending(&folder, &format!("fit t.csv --formula 'Surv(t, e) ~ x' --model {model}"));
        assert_eq!(with_errors(&collapsed), [""; 0], "{model}");
        let eventless = any_ending(&folder, &format!("fit t.csv --formula 'Surv(t, none) ~ x' --model {model}"));
        assert!(warns(&eventless, "no events") && !warns(&eventless, "along x"), "{}", eventless["warnings"]);
    }
    let command = "fit t.csv --formula 'y ~ x' --model zero-inflated-poisson --predictor 'zero ~ 1'";
    let (zeros, poisson) = (any_ending(&folder, command), folder.json("fit t.csv --formula 'y ~ x' --model poisson"));
    assert!(warns(&zeros, "no extra zeros") && !warns(&zeros, "does not vary"), "{}", zeros["warnings"]);
    assert_close(&column(&zeros, "std_error")[..2], &column(&poisson, "std_error"), |_| 1e-4, "the counts' errors");
}

#[test]
fn a_path_starts_at_a_bound_that_excludes_zero() {
    let folder = Folder::new();
    for (bound, value) in [("--lower b=0.9", 0.9), ("--upper b=-0.9", -0.9)] {
        let command = format!("trial.csv --formula 'count ~ a + b' --model poisson {bound}");
        let path = folder.json(&format!("path {command} --lambda-count 3"));
        let lambda = path["lambda"][0].as_f64().unwrap();
        let at = |share: f64| column(&folder.json(&format!("fit {command} --lambda {}", share * lambda)), "estimate");
        assert_eq!(at(1.001)[1..], [0.0, value]);
        assert_ne!(at(0.99)[1..], [0.0, value]);
    }
}

#[test]
fn an_ordered_class_without_weight_is_left_out() {
    let folder = Folder::new();
    for (empty, role) in [(0, "weights"), (1, "weights"), (1, "frequencies")] {
        let (mut draw, mut all, mut rest) = (Draw::new(4), String::from("y,x,w\n"), String::from("y,x,w\n"));
        for _ in 0..200 {
            let x = draw.normal();
            let class = (x + draw.normal() + 2.0).clamp(0.0, 3.0) as usize;
            let line = format!("{class},{x},{}\n", if class == empty { 0 } else { 2 });
            all += &line;
            rest += if class == empty { "" } else { &line };
        }
        let command = format!("fit y.csv --formula 'y ~ x' --model ordinal --{role} w");
        let [all, rest] = [all, rest].map(|rows| column(&folder.write("y.csv", rows).json(&command), "estimate"));
        assert_close(&all, &rest, |_| 1e-6, &format!("class {empty} without {role}"));
    }
}

/// The 300 simulated rows have a second maximum at -180.113. R's `pscl::zeroinfl` reaches -178.742.
#[test]
fn a_mixture_reaches_the_higher_of_two_maxima() {
    let folder = Folder::new();
    folder.write("y.csv", include_str!("../../../tests/data/joint/two-maxima.csv"));
    let fit = folder.json("fit y.csv --formula 'y ~ x + z + g' --model zero-inflated-poisson");
    assert_relative_eq!(fit["log_likelihood"].as_f64().unwrap(), -178.742, epsilon = 1e-3);
}

#[test]
#[cfg(target_os = "linux")]
fn robust_cox_errors_are_refused_before_memory_runs_out() {
    let (folder, mut draw) = (Folder::new(), Draw::new(5));
    let rows: String = (0..200_000).map(|row| format!("{},g{}\n", draw.normal().exp(), row % 500)).collect();
    folder.write("times.csv", format!("time,g\n{rows}"));
    let fit = "sgd fit times.csv --formula 'Surv(time) ~ g' --model cox --se sandwich --threads 2";
    let run = folder.shell(&format!("ulimit -v 2000000; {fit}"));
    assert!(run.status == 1 && run.err.contains("GB of memory"), "status {}: {}", run.status, run.err);
}
