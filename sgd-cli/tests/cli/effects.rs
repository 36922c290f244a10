//! `sgd effects` and `sgd estimate`, against R's answers and closed forms.

use std::fmt::Write;

use serde_json::Value;

use crate::levels::term;
use crate::mixed::{fitted_cases, folder, listed, names, number};
use crate::support::{Draw, Folder, assert_close, numbers};

fn effects(folder: &Folder, options: &str) -> Value {
    folder.json(&format!("effects m.json mixed.csv {options}"))
}

fn figures(effects: &Value) -> [Vec<f64>; 2] {
    ["estimate", "std_error"].map(|field| listed(effects, "effects", field))
}

#[track_caller]
fn assert_same(ours: &Value, expected: &Value, share: f64) {
    let ([estimates, errors], [expected, expected_errors]) = (figures(ours), figures(expected));
    assert_close(&estimates, &expected, |at| share * expected_errors[at], "estimates");
    assert_close(&errors, &expected_errors, |at| share * expected_errors[at], "errors");
}

#[test]
fn effects_and_their_errors_agree_with_r() {
    let folder = folder();
    for case in fitted_cases(&folder, "effects") {
        let (ours, context) =
            (effects(&folder, case["ask"].as_str().unwrap()), format!("{} {}", case["fit"], case["ask"]));
        let ([estimates, errors], expected) = (figures(&ours), numbers(&case["std_error"]));
        assert_close(&estimates, &numbers(&case["estimate"]), |at| 5e-3 * expected[at], &context);
        assert_close(&errors, &expected, |at| 5e-3 * expected[at], &context);
        if let Some(ends) = case.get("conf_low") {
            assert_close(&listed(&ours, "effects", "conf_low"), &numbers(ends), |_| 1e-4, &context);
        }
    }
}

/// The slope of an adjusted mean is the difference of two that are close together, in its estimate and in its error.
#[test]
fn each_function_and_basis_has_the_slope_of_its_values() {
    let folder = folder();
    let terms = [
        "log(x + 2, 3) + log2(x + 3) + exp(x) + sin(2 * x) + tan(x) + tanh(3 * x)",
        "log10(x + 2) + log1p(x^2) + expm1(-x) + cos(x) + asin(x / 2) + asinh(4 * x)",
        "abs(x - z) + pmax(x, z, 0) + pmin(x, size) + ifelse(arm == \"a\", x^3, -x) + I((x + 2)^z) + I((3 * x + z) %% 20)",
        "scale(x):poly(z * x, 3) + poly(x + size, 2, raw = TRUE) + I((x - mean(x)) / (w + x^2)) + offset(x * w)",
        "ns(x, 3, Boundary.knots = c(0.4, 0.9)):bs(x + z, 4)",
        "s(x, z, k = 10) + s(size, by = x, k = 4)",
        "te(z, I(2 * x), bs = c(\"ps\", \"cc\")) + s(x, by = arm, k = 4)",
    ];
    for terms in terms {
        folder.out(&format!("fit mixed.csv --formula 'waves ~ {terms}' --model poisson --save m.json"));
        let [slope, slope_error] = figures(&effects(&folder, "--of x --at x=0.305"));
        let difference = figures(&effects(&folder, "--type contrast --of x --at x=0.304999,0.305001"));
        assert_close(
            &difference.map(|own| own[0] / 2e-6),
            &[slope[0], slope_error[0]],
            |_| 1e-4 * slope_error[0],
            terms,
        );
    }
}

#[test]
fn a_likelihood_as_text_has_the_effects_of_its_built_in_twin() {
    let folder = folder();
    let of = |model: &str| {
        folder.out(&format!("fit mixed.csv {model} --tolerance 1e-6 --save m.json"));
        effects(&folder, "")
    };
    let logistic = "--formula 'pass ~ ns(x, 2) * arm'";
    let text = of(&format!("{logistic} --loglik 'y * eta - log1p(exp(eta))' --mean '1 / (1 + exp(-eta))'"));
    assert_same(&text, &of(&format!("{logistic} --model binomial")), 1e-4);

    let zeros = "--formula 'zeros ~ x + arm' --predictor 'zero ~ x + z'";
    let loglik = "log(ifelse(y == 0, exp(zero), 0) + exp(y * eta - exp(eta) - lgamma(y + 1))) - log1p(exp(zero))";
    let text = of(&format!("{zeros} --loglik '{loglik}' --mean 'exp(eta) / (1 + exp(zero))'"));
    assert_same(&text, &of(&format!("{zeros} --model zero-inflated-poisson")), 1e-4);
}

/// With a canonical link and an intercept, the mean prediction is the mean response, and so is its variance.
#[test]
fn the_errors_of_a_large_factors_levels_count() {
    for levels in [300, 4200] {
        let (mut draw, mut table, mut total) = (Draw::new(levels as u64), String::from("y,x,firm\n"), 0.0);
        for row in 0..3 * levels {
            let x = draw.normal();
            let y = 1.0 + draw.poisson((1.0 + 0.3 * x).exp());
            writeln!(table, "{y},{x},f{}", row % levels).unwrap();
            total += y;
        }
        let folder = Folder::new();
        folder
            .write("mixed.csv", table)
            .out("fit mixed.csv --formula 'y ~ x + firm' --model poisson --tolerance 1e-6 --save m.json");
        let rows = 3.0 * levels as f64;
        let mean = figures(&effects(&folder, "--type mean")).map(|own| own[0]);
        assert_close(&mean, &[total / rows, total.sqrt() / rows], |_| 1e-6, "the mean");
        let slopes = effects(&folder, "");
        assert_eq!(names(&slopes, "effects"), ["x"]);
        assert!(slopes["warnings"][0].as_str().unwrap().contains("levels, and is left out"), "{slopes}");
    }
}

#[test]
fn a_linear_models_effects_are_its_coefficients_whatever_its_levels_lack() {
    let folder = folder();
    let fit = folder.json("fit mixed.csv --formula 'y ~ x + arm | pair' --cluster pair --save m.json");
    let expected = ["estimate", "std_error"]
        .map(|field| Vec::from(["x", "armb", "armc"].map(|name| number(term(&fit, name), field))));
    figures(&effects(&folder, ""))
        .iter()
        .zip(expected)
        .for_each(|(ours, own)| assert_close(ours, &own, |_| 1e-9, "effects"));
    let mean = effects(&folder, "--type mean");
    assert_eq!(mean["effects"][0]["std_error"], Value::Null);
    assert!(mean["warnings"][0].as_str().unwrap().contains("there is no standard error of mean"), "{mean}");
}

#[test]
fn rows_on_disk_in_a_pipe_and_with_frequencies_give_the_same_effects() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'count ~ ns(x, 2) * arm' --model poisson --frequencies trials --save m.json");
    let (options, table) = ("--type mean --of x --by school --json", folder.read("mixed.csv"));
    let usual = effects(&folder, "--type mean --of x --by school");
    let piped = folder.pipe(&table, &format!("effects m.json - {options} --memory 1KB --threads 1"));
    assert_eq!(serde_json::from_str::<Value>(&piped.out).unwrap()["effects"], usual["effects"]);

    let copies = |line: &str| line.split(',').nth(5).unwrap().parse().unwrap_or(1);
    let long = String::from_iter(table.lines().map(|line| format!("{line}\n").repeat(copies(line))));
    let long = folder.pipe(&long.replacen("trials", "other", 1), &format!("effects m.json - {options}"));
    assert!(long.err.contains("every row counts once"), "{}", long.err);
    assert_same(&serde_json::from_str(&long.out).unwrap(), &usual, 1e-9);
}

#[test]
fn cox_curves_of_new_rows_take_their_baseline_from_the_rows_of_the_fit() {
    let folder = folder();
    folder.out("fit mixed.csv --formula 'Surv(time, event) ~ x + strata(arm)' --model cox --subset 'year > 2011' --save m.json");
    folder.write("two.csv", "id,x,arm\n1,0.5,b\n2,-1,c\n");
    let curves = folder.json("effects m.json two.csv --type mean --by id --times 0.5,2 --fitted mixed.csv");
    assert_close(
        &figures(&curves)[0],
        &folder.predict("m.json two.csv --type survival --times 0.5,2"),
        |_| 1e-9,
        "curves",
    );
    folder.fails("effects m.json two.csv --type mean --times 1", 1, &["no column \"time\""]);

    folder.out("fit mixed.csv --formula 'Surv(time, event) ~ x + (1 | class)' --model cox --save m.json");
    let options = "--times 0.5,2 --no-random-effects";
    let curves = folder.json(&format!("effects m.json two.csv --type mean --by id {options} --fitted mixed.csv"));
    let predicted = folder.predict(&format!("m.json two.csv --type survival {options}"));
    assert_close(&figures(&curves)[0], &predicted, |_| 1e-9, "curves at a frailty of 0");
    folder.fails(&format!("effects m.json mixed.csv {options}"), 2, &["needs --fitted"]);
}

#[test]
fn an_effect_through_an_empty_cell_is_withheld() {
    let folder = folder();
    let chosen = "--subset 'arm != \"c\" | room != 1'";
    folder.out(&format!(
        "fit mixed.csv --formula 'count ~ arm * factor(room) + x + I(2 * x)' --model poisson {chosen} --save m.json"
    ));
    let found = effects(&folder, &format!("--of arm --of x {chosen}"));
    assert_eq!(Vec::from_iter(figures(&found)[0].iter().map(|own| own.is_nan())), [false, true, false]);
    assert!(found["warnings"][0].as_str().unwrap().contains("do not determine armc"), "{found}");
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let folder = folder();
    folder.out(
        "fit mixed.csv --formula 'amount ~ x + cut(z, c(-9, 0, 9)) + arm + sqrt(room)' --model gamma --save m.json",
    );
    for (options, status, words) in [
        ("--of xx", 2, "no column \"xx\""),
        ("--of z", 2, "only in steps"),
        ("--of x --type contrast", 2, "--at x=A,B"),
        ("--of x --at arm=d", 2, "cannot be set to \"d\""),
        ("--of x --at x=low", 2, "takes numbers"),
        ("--of x --at x=1:50 --at z=1:50", 2, "limit of 2000"),
        ("--of x --times 1", 2, "Surv"),
        ("--of x --subset 'x > 7'", 1, "no rows where x > 7"),
        ("--of x --by nothing", 1, "no column \"nothing\""),
        ("--of room", 1, "line 2: `sqrt(room)` has no finite slope where room = 0"),
        ("--type mean --at x=1000", 1, "no prediction with x = 1000"),
    ] {
        folder.fails(&format!("effects m.json mixed.csv {options}"), status, &[words]);
    }
}

#[test]
fn a_combination_is_the_coefficient_of_another_coding_and_a_ratio_its_exponential() {
    let folder = folder();
    let fit = |terms: &str| {
        folder
            .json(&format!("fit mixed.csv --formula 'pass ~ {terms}' --model binomial --tolerance 1e-8 --save m.json"))
    };
    let other = fit("x + relevel(factor(arm), \"b\")");
    fit("x + arm");
    let [difference, ratio] = ["", "--ratio"].map(|flag| folder.json(&format!("estimate m.json 'armc - armb' {flag}")));
    assert_eq!(ratio["ratio"], "odds ratio");
    for field in ["estimate", "std_error", "p_value", "conf_low", "conf_high"] {
        let expected = number(&other["coefficients"][3], field);
        assert_close(&listed(&difference, "estimates", field), &[expected], |_| 1e-6, field);
        if field != "std_error" {
            assert_close(
                &listed(&ratio, "estimates", field),
                &[if field == "p_value" { expected } else { expected.exp() }],
                |_| 1e-6,
                field,
            );
        }
    }
    folder.fails("estimate m.json 'armc - armd'", 2, &["at `armd`"]);
    folder.out("fit mixed.csv --formula 'y ~ x' --save m.json");
    folder.fails("estimate m.json --ratio", 2, &["identity link"]);
}

#[test]
fn a_plot_has_a_band_for_each_curve_and_keeps_labels_as_text() {
    let folder = folder();
    folder.write("mixed.csv", folder.read("mixed.csv").replace(",a,", ",<b>&,"));
    folder.out("fit mixed.csv --formula 'pass ~ x * arm + factor(room)' --model binomial --save m.json");
    effects(&folder, "--type mean --of x --of room --by arm --plot p.svg");
    let svg = folder.read("p.svg");
    assert_eq!(svg.matches("<polygon").count(), 3);
    assert!(svg.contains("arm=&lt;b&gt;&amp;"));
    assert!(svg.contains("room3 | arm=c"));
}
