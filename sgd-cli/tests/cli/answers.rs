//! Every model through fit and predict, against the answers that `tests/data/make.R` recorded.

use serde_json::Value;

use crate::support::{Draw, Folder, assert_close, assert_near, column, numbers, root};

fn answers(part: &str) -> Value {
    serde_json::from_slice::<Value>(&std::fs::read(root().join("tests/data/answers.json")).unwrap()).unwrap()[part]
        .take()
}

fn arguments(case: &Value) -> String {
    case["args"].as_array().unwrap().iter().map(|word| format!("'{}' ", word.as_str().unwrap())).collect()
}

#[track_caller]
fn assert_relative(ours: &[f64], expected: &[f64], share: f64, context: &str) {
    assert_close(ours, expected, |index| share * expected[index].abs() + 1e-12, context);
}

/// Runs all cases before failing.
fn each_case(part: &str, check: impl Fn(&Folder, &Value, &str) + std::panic::RefUnwindSafe) {
    let (folder, cases) = (Folder::new(), answers(part));
    let failures = cases
        .as_array()
        .unwrap()
        .iter()
        .filter(|case| std::panic::catch_unwind(|| check(&folder, case, &arguments(case))).is_err());
    assert_eq!(failures.count(), 0);
}

fn check_fit(folder: &Folder, case: &Value, arguments: &str) {
    let fit = folder.json(&format!("fit trial.csv {arguments} --save model.json"));
    let names: Value = fit["coefficients"].as_array().unwrap().iter().map(|term| term["name"].clone()).collect();
    assert_eq!((&names, &fit["converged"]), (&case["names"], &Value::Bool(true)), "{arguments}");
    let (errors, within) = (numbers(&case["std_error"]), case["within"].as_f64().unwrap());
    assert_close(&column(&fit, "estimate"), &numbers(&case["estimate"]), |term| within * errors[term], arguments);
    assert_relative(&column(&fit, "std_error"), &errors, within / 2.0, arguments);
    for (figure, expected) in case["figures"].as_object().into_iter().flatten() {
        assert_relative(
            &[fit[figure].as_f64().unwrap_or(f64::NAN)],
            &[expected.as_f64().unwrap()],
            1e-6,
            &format!("{figure} of {arguments}"),
        );
    }
    for (kind, flags) in
        [("response", ""), ("survival", "--times 9")].into_iter().filter(|(kind, _)| case[kind].is_array())
    {
        assert_relative(
            &folder.predict(&format!("model.json new.csv --type {kind} {flags}")),
            &numbers(&case[kind]),
            within,
            &format!("{kind} of {arguments}"),
        );
    }
}

#[test]
fn fits_and_predictions_are_rs() {
    each_case("fits", check_fit);
}

#[test]
fn streamed_fits_are_rs() {
    each_case("fits", |folder, case, arguments| check_fit(folder, case, &format!("{arguments} --memory 4KB")));
}

#[test]
fn paths_and_cross_validation_are_glmnets() {
    each_case("paths", |folder, case, arguments| {
        let lambdas: Vec<String> = numbers(&case["lambda"]).iter().map(f64::to_string).collect();
        let path = folder.json(&format!(
            "path trial.csv {arguments} --lambda {} --fold-column fold --measure {}",
            lambdas.join(","),
            case["measure"].as_str().unwrap()
        ));
        for (ours, expected) in path["estimates"].as_array().unwrap().iter().zip(case["estimates"].as_array().unwrap())
        {
            let (ours, expected) = (numbers(ours), numbers(expected));
            assert_close(&ours, &expected, |term| if expected[term] == 0.0 { 0.0 } else { 2e-5 }, arguments);
        }
        assert_close(&numbers(&path["deviance_explained"]), &numbers(&case["explained"]), |_| 1e-6, arguments);
        assert_relative(&numbers(&path["cv"]["mean"]), &numbers(&case["mean"]), 1e-5, arguments);
        assert_relative(&numbers(&path["cv"]["std_error"]), &numbers(&case["std_error"]), 1e-3, arguments);
        assert_eq!(
            (&path["lambda_min"], &path["lambda_1se"]),
            (&case["lambda_min"], &case["lambda_1se"]),
            "{arguments}"
        );

        let automatic = folder.json(&format!("path trial.csv {arguments}"));
        assert_relative(&numbers(&automatic["lambda"])[..1], &[case["lambda_max"].as_f64().unwrap()], 1e-5, arguments);
        assert_eq!(numbers(&automatic["lambda"]).len(), 100);
    });
}

#[test]
fn intervals_for_predictions_and_wald_tests_are_rs() {
    let (folder, expected) = (Folder::new(), answers("others"));
    folder.out("fit trial.csv --formula 'y ~ a + group' --save line.json");
    folder.out("fit trial.csv --formula 'hit ~ a + b + c' --model binomial --save logistic.json");
    for (arguments, key) in [
        ("line.json new.csv --level 0.9 --interval", "confidence"),
        ("line.json new.csv --interval prediction", "prediction"),
        ("logistic.json new.csv --interval", "logistic_interval"),
    ] {
        assert_relative(&folder.predict(arguments), &numbers(&expected[key]), 1e-6, key);
    }
    let test = &folder.json("fit trial.csv --formula 'y ~ a + b + c' --test b --test c")["test"];
    assert_relative(
        &[test["statistic"].as_f64().unwrap() / 2.0, test["p_value"].as_f64().unwrap()],
        &numbers(&expected["f_test"]),
        1e-6,
        "F",
    );
}

#[test]
fn the_hinge_objective_is_liblinears() {
    let folder = Folder::new();
    // From tests/data/liblinear.py.
    for (lambda, expected) in [(0.1, 0.760_527_422_912_085), (0.001, 0.742_710_731_713_036)] {
        for method in ["auto", "point-saga"] {
            let fit = folder.json(&format!("fit trial.csv --formula 'hit ~ 0 + a + b + c' --model hinge --lambda {lambda} --no-standardize --method {method} --save svm.json"));
            let beta = column(&fit, "estimate");
            assert_relative(
                &[fit["mean_loss"].as_f64().unwrap() + lambda / 2.0 * beta.iter().map(|b| b * b).sum::<f64>()],
                &[expected],
                1e-6,
                method,
            );
            let margins = folder.predict("svm.json new.csv --type link");
            assert!(
                folder
                    .out("predict svm.json new.csv --type class")
                    .lines()
                    .skip(1)
                    .eq(margins.iter().map(|&margin| if margin > 0.0 { "yes" } else { "no" }))
            );
        }
    }
}

#[test]
fn single_precision_is_close() {
    let (folder, command) =
        (Folder::new(), "fit wages.csv --formula 'parttime ~ education + experience + region' --model binomial");
    assert_near(&folder.json(&format!("{command} --precision f32")), &folder.json(command), 1e-3, "f32");
}

#[test]
fn every_method_and_rate_works_untuned() {
    let (folder, mut draw) = (Folder::new(), Draw::new(1));
    let row = |_| {
        let x = [(); 10].map(|()| draw.normal());
        let eta: f64 =
            x.iter().zip([0.4, -0.3, 0.2, -0.2, 0.1, 0.1, 0.0, 0.0, 0.0, 0.0]).map(|(x, beta)| x * beta).sum();
        format!("{},{}\n", draw.poisson((0.5 + eta).exp()), x.map(|x| format!("{x:.4}")).join(","))
    };
    folder.write("counts.csv", "y,a,b,c,d,e,f,g,h,i,j\n".to_owned() + &(0..50_000).map(row).collect::<String>());
    let command = "fit counts.csv --formula 'y ~ .' --model poisson";
    let exact = folder.json(command);
    let five_passes = |flags: &str, errors| {
        assert_near(&folder.json(&format!("{command} --passes 5 {flags}")), &exact, errors, flags)
    };
    for method in ["ai-sgd", "asgd", "implicit", "sgd", "momentum", "nesterov"] {
        for rate in ["one-dim", "power", "constant", "eigen", "adagrad", "rmsprop", "fisher", "full-fisher"] {
            five_passes(
                &format!("--method {method} --rate {rate}"),
                if rate == "one-dim" && ["ai-sgd", "asgd"].contains(&method) { 1.0 } else { 10.0 },
            );
        }
    }
    ["saga", "point-saga", "svrg"].into_iter().for_each(|method| five_passes(&format!("--method {method}"), 10.0));
    ["ai-sgd", "implicit"]
        .into_iter()
        .for_each(|method| five_passes(&format!("--method {method} --rate-scale 1000"), 10.0));
    folder.fails(
        &format!("{command} --method sgd --passes 5 --rate-scale 1000"),
        1,
        &["diverged by update", "implicit"],
    );
    folder.fails(
        &format!("{command} --method sgd --max-passes 3"),
        3,
        &["did not reach", "standard errors from the optimum"],
    );
}

#[test]
fn no_result_depends_on_the_threads() {
    let folder = Folder::new();
    let wages = folder.read("wages.csv");
    folder.write("many.csv", wages.clone() + &wages.split_once('\n').unwrap().1.repeat(30));
    for command in [
        "fit many.csv --formula 'parttime ~ (.)^2' --model binomial",
        "fit wages.csv --formula 'log(wage) ~ .' --method ai-sgd --passes 2 --se bootstrap",
        "path wages.csv --formula 'region ~ .' --model multinomial --folds 3 --lambda-count 5",
    ] {
        let [one, many] = [1, 5].map(|threads| {
            let mut result = folder.json(&format!("{command} --threads {threads}"));
            result["seconds"].take();
            result
        });
        assert!(one == many, "{command}");
    }
}

#[test]
fn a_term_of_the_formula_stands_for_all_its_columns() {
    let folder = Folder::new();
    let fit = |flags: &str| folder.json(&format!("fit trial.csv --formula 'y ~ a + group' {flags}"));
    let by_term = fit("--test group");
    assert!(by_term["test"].is_object() && by_term["test"] == fit("--test grouplow --test groupmid")["test"]);
    let zeros = column(&fit("--lambda 100 --penalty-factor group=0"), "estimate").into_iter().map(|value| value == 0.0);
    assert!(zeros.eq([false, true, false, false]));
}

/// From the vignette of R's sgdnet, on the cherry trees of Ryan, Joiner and Ryan (1976).
#[test]
fn the_path_of_the_trees_starts_at_the_published_lambda() {
    let folder = Folder::new();
    let path = folder
        .write("trees.csv", include_str!("../../../tests/data/trees.csv"))
        .json("path trees.csv --formula 'Volume ~ .' --alpha 0.5");
    assert_close(&numbers(&path["lambda"])[..1], &[31.2777], |_| 5e-5, "the first lambda");
}
