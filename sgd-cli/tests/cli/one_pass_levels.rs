//! One pass over more levels than its kept rows have.

use serde_json::Value;

use crate::support::{Draw, Folder, assert_close, assert_near, column};

const LEVELS: usize = 100;

/// Even levels, in turn or one after another. `size` is a property of the level, and `none` is 0 throughout level 7.
fn table(each: usize, is_sorted: bool) -> String {
    let mut draw = Draw::new(4);
    let effects: Vec<f64> = (0..LEVELS).map(|_| 0.3 * draw.normal()).collect();
    let row = |row: usize| {
        let (unit, x) = (if is_sorted { row / each } else { row % LEVELS }, draw.normal());
        let eta = effects[unit] + 0.4 * x;
        let (y, count) = (eta + draw.normal(), draw.poisson((1.0 + eta).exp()));
        let (hit, none) = (u8::from(eta + 1.7 * draw.normal() > 0.0), if unit == 7 { 0.0 } else { count });
        let grade = 1 + u8::from(y > -0.5) + u8::from(y > 0.5);
        format!("{y:.4},{count},{hit},{none},{grade},{x:.4},{},u{unit:02}\n", unit % 7)
    };
    "y,count,hit,none,grade,x,size,unit\n".to_owned() + &(0..LEVELS * each).map(row).collect::<String>()
}

/// The fewest rows are kept, which is 8 for each coefficient.
const ONE_PASS: &str = "--passes 1 --order given --memory 1MB";

#[test]
fn least_squares_is_exact_with_every_level() {
    let folder = Folder::new();
    for is_sorted in [false, true] {
        folder.write("units.csv", table(200, is_sorted));
        for terms in ["'y ~ x + unit'", "'y ~ x + unit + size'", "'y ~ 0 + unit + x'", "'y ~ x + unit' --lambda 0.001"]
        {
            let command = format!("fit units.csv --formula {terms} --tolerance 1e-6");
            let (fit, exact) = (folder.json(&format!("{command} {ONE_PASS}")), folder.json(&command));
            for field in ["estimate", "std_error"] {
                assert_close(&column(&fit, field), &column(&exact, field), |_| 1e-6, terms);
            }
        }
    }
}

#[test]
fn other_models_keep_every_level_and_are_as_near_as_they_claim() {
    let folder = Folder::new();
    for is_sorted in [false, true] {
        folder.write("units.csv", table(200, is_sorted));
        for model in [
            "'count ~ x + unit' --model poisson",
            "'hit ~ x + unit' --model binomial",
            "'y ~ x + unit' --model huber",
            "'y ~ x + unit' --model quantile",
        ] {
            let command = format!("fit units.csv --formula {model}");
            let (fit, exact) = (folder.json(&format!("{command} {ONE_PASS}")), folder.json(&command));
            // The claim is a standard deviation, and the worst of 100 terms is a few of those off.
            assert_near(&fit, &exact, 3.0 * fit["optimality"]["value"].as_f64().unwrap(), model);
        }
    }
}

#[test]
fn a_separated_level_is_told_from_those_that_only_the_kept_rows_separate() {
    let folder = Folder::new();
    for is_sorted in [false, true] {
        folder.write("units.csv", table(200, is_sorted));
        let run = folder.run(&format!("fit units.csv --formula 'none ~ x + unit' --model poisson --json {ONE_PASS}"));
        let fit: Value = serde_json::from_str(&run.out).unwrap();
        assert_eq!(run.status, 3, "{}", run.err);
        assert!(fit["message"].as_str().unwrap().ends_with("along unitu07"), "{}", fit["message"]);
    }
}
