//! Standard errors and tests against closed forms, and what is shown where there are none.

use std::f64::consts::FRAC_2_PI;

use crate::certificates::{answers, warns};
use crate::support::{Folder, assert_close, column, numbers};

/// The mean is 4, the residuals' squares sum to 26, and each cluster's residuals to 5 or -5.
const MEAN: &str = "y,firm\n1,a\n2,a\n6,b\n7,b\n";

/// Level c has no event, so its coefficient has no optimum.
const NO_EVENTS: &str = "t,e,x,g\n1,1,0.5,a\n2,1,-1,b\n3,0,0.2,c\n4,1,1.5,b\n5,1,0.1,a\n6,0,-0.4,c\n7,1,0.9,a\n\
                         8,1,-0.2,b\n9,0,0.3,a\n10,0,1,c\n11,1,-0.7,b\n12,0,0.6,a\n";

#[test]
fn the_sandwiches_of_a_mean_have_their_closed_forms() {
    let folder = Folder::new();
    folder.write("mean.csv", MEAN);
    for (kind, divisor) in [("sandwich", 16.0_f64), ("hc1", 12.0), ("hc3", 9.0)] {
        let fit = folder.json(&format!("fit mean.csv --formula 'y ~ 1' --se {kind}"));
        assert_close(&column(&fit, "std_error"), &[(26.0 / divisor).sqrt()], |_| 1e-9, kind);
        assert!(fit["se"] == kind && fit["clusters"].is_null(), "{fit}");
    }
    folder.fails("fit mean.csv --formula 'y ~ 1' --se hc3 --cluster firm", 2, &["independent rows"]);
}

#[test]
fn two_clusters_are_counted_questioned_and_referred_to_cauchy() {
    let folder = Folder::new();
    let fit = folder.write("mean.csv", MEAN).json("fit mean.csv --formula 'y ~ 1' --cluster firm --se cluster-t");
    // The variance is 2 / (2 - 1) * (25 + 25) / 4^2, and t on one degree of freedom is Cauchy's distribution.
    assert_close(&column(&fit, "std_error"), &[2.5], |_| 1e-9, "error");
    assert_close(&column(&fit, "p_value"), &[1.0 - FRAC_2_PI * 1.6_f64.atan()], |_| 1e-9, "p-value");
    assert_eq!(fit["clusters"], 2);
    let normal = folder.run("fit mean.csv --formula 'y ~ 1' --cluster firm");
    assert!(normal.err.contains("2 clusters"), "{}", normal.err);
    folder.fails("fit mean.csv --formula 'y ~ 1' --se cluster-t", 2, &["needs --cluster"]);
}

#[test]
fn a_term_without_a_valid_error_shows_no_number_for_one() {
    let folder = Folder::new();
    folder.write("cox.csv", NO_EVENTS);
    let is_free_of_non_numbers =
        |text: &str| !text.split(|c: char| !c.is_alphabetic()).any(|word| ["inf", "NaN"].contains(&word));
    for se in ["auto", "bootstrap --replicates 20"] {
        let command = format!("fit cox.csv --formula 'Surv(t, e) ~ x + g' --model cox --se {se}");
        let fit: serde_json::Value = serde_json::from_str(&folder.run(&format!("{command} --json")).out).unwrap();
        for field in ["std_error", "statistic", "p_value", "conf_low", "conf_high", "percentile_low"] {
            assert!(fit["coefficients"][2][field].is_null(), "{se}: {fit}");
        }
        let run = folder.run(&format!("{command} --plot plot.svg"));
        assert!(run.status == 3 && is_free_of_non_numbers(&run.out), "{}{}", run.out, run.err);
        assert!(is_free_of_non_numbers(&folder.read("plot.svg")), "{se}");
    }

    let run = folder.run("fit cox.csv --formula 'Surv(t, e) ~ x + g' --model cox --save model.json --plot plot.svg");
    let hazard_ratio = run.out.lines().rfind(|line| line.starts_with("gc")).unwrap();
    assert_eq!(hazard_ratio.split_whitespace().skip(2).collect::<Vec<_>>(), ["-", "-"], "{}", run.out);
    assert_eq!(folder.read("plot.svg").matches("no valid error").count(), 1);
    let predicted = folder.pipe("x,g\n1,b\n1,c\n", "predict model.json - --interval");
    let lacks_interval: Vec<bool> = predicted.out.lines().map(|line| line.ends_with(",,")).collect();
    assert_eq!(lacks_interval, [false, false, true], "{}", predicted.out);
    assert!(predicted.err.contains("row 2 has no interval"), "{}", predicted.err);
}

#[test]
fn an_empty_cell_is_skipped_by_a_test_and_flagged_in_a_prediction() {
    let folder = Folder::new();
    folder.write("cells.csv", "y,a,b\n0,p,u\n2,p,u\n1,p,v\n3,p,v\n2,p,w\n4,p,w\n3,q,u\n5,q,u\n8,q,v\n10,q,v\n");
    let fit = folder.json("fit cells.csv --formula 'y ~ a * b' --test a:b --save model.json");
    // The one contrast of four cell means is 4, with a variance of 4 * 2 / 2.
    assert_eq!(fit["test"]["df"], 1);
    assert_close(&[fit["test"]["statistic"].as_f64().unwrap()], &[4.0], |_| 1e-9, "statistic");

    assert_eq!(folder.run("predict model.json cells.csv").err, "");
    let run = folder.pipe("a,b\np,w\nq,w\n", "predict model.json -");
    assert!(run.status == 0 && run.err.contains("row 2 has") && run.err.contains("aliased"), "{}", run.err);
}

#[test]
fn frequencies_give_the_fit_of_the_long_table() {
    let folder = Folder::new();
    let table = folder.read("trial.csv");
    let (header, rows) = table.split_once('\n').unwrap();
    let counted = || rows.lines().zip([1, 3, 0, 2, 5].into_iter().cycle());
    let short: String = counted().map(|(row, count)| format!("{row},{count}\n")).collect();
    let long: String = counted().map(|(row, count)| format!("{row}\n").repeat(count)).collect();
    folder.write("short.csv", format!("{header},n\n{short}")).write("long.csv", format!("{header}\n{long}"));
    let linear = ["model", "sandwich", "hc1", "hc3", "cluster-t --cluster site"];
    let linear = linear.map(|se| format!("'y ~ a + group' --weights w --se {se}"));
    let others = [
        "'y ~ a' --model huber",
        "'y ~ a' --model quantile",
        "'y ~ a' --model quantile --se sandwich",
        "'cbind(y, y2) ~ a' --model multi-gaussian",
        "'hit ~ a + b' --model binomial --cluster site",
        "'hit ~ a + b' --model binomial --link probit --se hc3",
        "'cbind(wins, losses) ~ a' --model binomial",
        "'cbind(wins, losses) ~ a' --model quasi-binomial",
        "'count ~ a' --model poisson --weights w --se hc1",
        "'count ~ a' --model quasi-poisson",
        "'count ~ a' --model negative-binomial",
        "'amount ~ a' --model gamma --weights w",
        "'amount ~ a' --model inverse-gaussian",
        "'claim ~ a' --model tweedie --power 1.4",
        "'kind ~ a' --model multinomial --se hc3",
        "'Surv(stop, event) ~ a + b' --model cox",
        "'Surv(stop, event) ~ a + b' --model cox --ties breslow --cluster site",
        "'Surv(start, stop, event) ~ a + strata(group)' --model cox --weights w --se sandwich",
    ];
    for arguments in linear.iter().map(String::as_str).chain(others) {
        let short = folder.json(&format!("fit short.csv --formula {arguments} --frequencies n"));
        let long = folder.json(&format!("fit long.csv --formula {arguments}"));
        let errors = column(&long, "std_error");
        for field in ["estimate", "std_error", "conf_low"] {
            assert_close(&column(&short, field), &column(&long, field), |term| 1e-4 * errors[term], arguments);
        }
        let figures = |fit: &serde_json::Value| {
            ["df_residual", "log_likelihood", "deviance", "concordance"]
                .map(|key| fit[key].as_f64().unwrap_or(f64::NAN))
        };
        assert_close(&figures(&short), &figures(&long), |_| 1e-4, arguments);
    }
    // Each case of a row has its own random weight, so the errors are near the long table's and not the short one's.
    let bootstrap = folder.json("fit short.csv --formula 'y ~ a' --frequencies n --se bootstrap --replicates 500");
    let errors = column(&folder.json("fit long.csv --formula 'y ~ a' --se sandwich"), "std_error");
    assert_close(&column(&bootstrap, "std_error"), &errors, |term| 0.12 * errors[term], "bootstrap");
    folder.fails("fit trial.csv --formula 'y ~ a' --frequencies w", 1, &["line 2", "whole"]);
}

#[test]
fn hc1_hc3_and_the_t_reference_are_those_of_rs_sandwich_package() {
    let folder = Folder::new();
    for (arguments, expected) in answers()["sandwiches"].as_object().unwrap() {
        for (se, field, key) in [
            ("hc1", "std_error", "hc1"),
            ("hc3", "std_error", "hc3"),
            ("cluster-t --cluster site", "std_error", "clustered"),
            ("cluster-t --cluster site", "p_value", "p_value"),
        ] {
            let fit = folder.json(&format!("fit trial.csv --formula {arguments} --se {se}"));
            let expected = numbers(&expected[key]);
            let slack = if field == "p_value" { 1e-4 } else { 1e-6 };
            assert_close(&column(&fit, field), &expected, |term| slack * expected[term], &format!("{arguments} {se}"));
        }
    }
    let in_formula = "fit trial.csv --formula 'Surv(stop, event) ~ a + cluster(site)' --model cox";
    assert_eq!(folder.json(&format!("{in_formula} --se cluster-t"))["clusters"], 25);
    folder.fails(&format!("{in_formula} --se hc1"), 2, &["independent rows"]);
}

#[test]
fn a_level_of_one_row_gets_no_error_from_its_residual() {
    let folder = Folder::new();
    let table = folder.read("trial.csv").replacen("High", "once", 1);
    folder.write("once.csv", table);
    for arguments in [
        "'y ~ a + group' --model huber",
        "'y ~ a + group' --se sandwich",
        "'y ~ a + group' --se hc1",
        "'y ~ a + group' --se hc3",
        "'y ~ a + group' --cluster site",
        "'y ~ a + group' --se bootstrap --replicates 20",
        "'count ~ a + group' --model poisson --se sandwich",
        "'y ~ a + group' --model quantile",
        "'y ~ a + group' --model quantile --se sandwich",
    ] {
        let fit = folder.json(&format!("fit once.csv --formula {arguments}"));
        let lacks_error: Vec<bool> = column(&fit, "std_error").into_iter().map(f64::is_nan).collect();
        assert_eq!(lacks_error, [false, false, false, false, true], "{arguments}");
        assert!(warns(&fit, "no standard errors for grouponce"), "{arguments}: {fit}");
    }
    // The model's own variance needs no residual.
    assert!(column(&folder.json("fit once.csv --formula 'y ~ a + group'"), "std_error")[4] > 0.5);
}

#[test]
fn ties_a_collapsed_scale_and_a_capped_theta_are_said_only_when_true() {
    let folder = Folder::new();
    let row = |i: usize| format!("{},{},{}\n", i % 2, 1 + i * i % 7 % 5, if i % 11 < 8 { 3 } else { i % 6 });
    folder.write("tied.csv", format!("t,rating,flat\n{}", (0..400).map(row).collect::<String>()));
    for (model, doubtful, ordinary, words) in [
        ("quantile", "rating", "y", "heavily tied"),
        ("huber", "flat", "y", "collapsed"),
        ("negative-binomial", "flat", "count", "Poisson"),
    ] {
        let fit = folder.json(&format!("fit tied.csv --formula '{doubtful} ~ t' --model {model}"));
        assert!(warns(&fit, words), "{fit}");
        assert!(model != "huber" || column(&fit, "p_value")[1].is_nan(), "{fit}");
        for terms in ["1", "a", "a * group + b", "factor(site)"] {
            let run = folder.run(&format!("fit trial.csv --formula '{ordinary} ~ {terms}' --model {model}"));
            assert_eq!((run.status, &*run.err), (0, ""), "{model} on {terms}");
        }
    }
}

#[test]
fn cox_folds_need_no_event() {
    let folder = Folder::new();
    let path =
        folder.write("cox.csv", NO_EVENTS).json("path cox.csv --formula 'Surv(t, e) ~ x' --model cox --folds 12");
    assert!(numbers(&path["cv"]["mean"]).iter().all(|score| score.is_finite()), "{path}");
}

#[test]
fn a_model_without_coefficients_has_no_table_and_no_warning() {
    let folder = Folder::new();
    for arguments in ["'y ~ 0'", "'count ~ 0 + offset(a)' --model poisson", "'Surv(stop, event) ~ 1' --model cox"] {
        let run = folder.run(&format!("fit trial.csv --formula {arguments}"));
        assert_eq!((run.status, &*run.err), (0, ""), "{arguments}");
        let is_tabled = ["Estimate", "Hazard ratio", "tandard errors:"].iter().any(|words| run.out.contains(words));
        assert!(run.out.contains("Log-likelihood") && !is_tabled, "{}", run.out);
    }
}
