//! Many levels, on both sides of the sizes at which the route changes: trends in calendar time, and separation.

use std::fmt::Write;

use serde_json::Value;

use crate::certificates::warns;
use crate::support::{Draw, Folder};

pub fn term<'a>(fit: &'a Value, name: &str) -> &'a Value {
    let found = fit["coefficients"].as_array().unwrap().iter().find(|term| term["name"] == name);
    found.unwrap_or_else(|| panic!("no term {name}"))
}

/// A fit that may end without an optimum.
pub fn any_ending(folder: &Folder, command: &str) -> Value {
    let run = folder.run(&format!("{command} --json"));
    serde_json::from_str(&run.out).unwrap_or_else(|_| panic!("{command}: {}", run.err))
}

/// Each unit has its own quadratic trend, which `x` follows. `t` counts from 0, and `year` and `stamp` are the same time.
fn panel(units: usize) -> String {
    let (mut draw, mut text) = (Draw::new(1), String::from("y,count,x,unit,t,year,stamp\n"));
    for unit in 0..units {
        let [a, b, c] = [1.0, 0.1, 0.1].map(|size| size * draw.normal());
        // The last units have too few rows for their trends.
        for t in (0..if unit + 2 < units { 9 } else { units - unit }).map(|t| (t + unit % 3) as f64) {
            let mean = a + b * t + c * (t - 5.0).powi(2);
            let (y, count, x) = (mean + draw.normal(), 1.0 + draw.poisson(5.0), mean + draw.normal());
            writeln!(text, "{y},{count},{x},u{unit:04},{t},{},{}", 2010.0 + t, 1.7e9 + 86_400.0 * t).unwrap();
        }
    }
    text
}

#[test]
fn trends_by_unit_do_not_depend_on_the_origin_of_time() {
    let folder = Folder::new();
    let designs = [
        (450, "y ~ x + unit + unit:T + unit:I(T^2)", "--cluster unit"),
        (400, "y ~ x + unit * (T + I(T^2))", "--cluster unit"),
        (400, "count ~ x + unit + unit:T + unit:I(T^2)", "--model poisson --cluster unit"),
        (600, "y ~ x + factor(t) + unit + unit:T", "--cluster unit"),
        (1100, "y ~ x + unit + T + I(T^2)", ""),
        (40, "Surv(count) ~ x + unit + unit:T + unit:I(T^2)", "--model cox --passes 30"),
    ];
    for (units, formula, options) in designs {
        folder.write("panel.csv", panel(units));
        let fit =
            |time| any_ending(&folder, &format!("fit panel.csv --formula '{}' {options}", formula.replace('T', time)));
        let plain = fit("t");
        let error = term(&plain, "x")["std_error"].as_f64().unwrap();
        for time in ["year", "stamp"] {
            let shifted = fit(time);
            assert_eq!(shifted["df_residual"], plain["df_residual"], "{formula} in {time}");
            for key in ["estimate", "std_error"] {
                let [ours, expected] = [&shifted, &plain].map(|fit| term(fit, "x")[key].as_f64().unwrap());
                assert!((ours - expected).abs() < 0.02 * error, "{formula} in {time}: {key} {ours}, not {expected}");
            }
        }
    }
}

#[test]
fn a_saved_trend_by_unit_predicts_as_it_does_from_another_origin() {
    let folder = Folder::new();
    folder.write("panel.csv", panel(400));
    let [plain, shifted] = ["t", "year"].map(|time| {
        folder.out(&format!("fit panel.csv --formula 'y ~ x + unit + unit:{time} + unit:I({time}^2)' --save m.json"));
        folder.predict("m.json panel.csv")
    });
    crate::support::assert_close(&shifted, &plain, |_| 1e-5, "predictions");
}

/// Levels of 6 rows, which have every class, events at all times, and more zeros than Poisson counts would. The level
/// `odd` differs as the cases of the test say.
fn levels(count: usize, odd: usize) -> String {
    let mut text = String::from("unit,no_high,no_low,all_low,time,early,none,event,zeros,few_zeros\n");
    for (unit, row) in (0..count).flat_map(|unit| (0..6).map(move |row| (unit, row))) {
        let pick = |usual: usize, other: usize| if unit == odd { other } else { usual };
        let (class, time) = (row % 3, 10 + 10 * row + (unit * 7 + row * 3) % 10);
        let zeros = [0, 0, 0, 3, 4, 5][row];
        let cells = [
            pick(class, row % 2),
            pick(class, 1 + row % 2),
            pick(class, 0),
            time,
            pick(time, 1 + row),
            pick(1, 0),
            1,
            pick(zeros, 0),
            pick(zeros, [0, 1, 1, 1, 1, 2][row]),
        ];
        writeln!(text, "u{unit:04},{}", cells.map(|cell| cell.to_string()).join(",")).unwrap();
    }
    text
}

#[test]
fn one_separated_level_is_found_among_thousands() {
    let folder = Folder::new();
    let (zero_inflated, wide) = ("zero-inflated-poisson --predictor 'zero ~ 1'", 4200);
    let cases = [
        ("no_high", "multinomial", 7),
        ("no_high", "multinomial", 0),
        ("no_low", "multinomial", 7),
        ("all_low", "ordinal", 7),
        ("all_low", "ordinal", 0),
        ("Surv(time, none)", "weibull", 7),
        ("Surv(time, none)", "weibull", 0),
        ("Surv(time, none)", "log-normal", 7),
        ("Surv(time, none)", "cox", 7),
        ("Surv(time, none)", "cox", 0),
        ("Surv(early, event)", "cox", 7),
        ("zeros", zero_inflated, 7),
        ("few_zeros", "zero-inflated-poisson", 7),
    ];
    for (response, model, odd) in cases {
        let command = format!("fit levels.csv --formula '{response} ~ unit' --model {model}");
        let fit = any_ending(folder.write("levels.csv", levels(wide, odd)), &command);
        assert_eq!(fit["ending"], "separation", "{command}");
        assert_eq!(warns(&fit, "u0007") && !warns(&fit, "u0008"), odd == 7, "{command}: {}", fit["warnings"]);
        if odd == 7 {
            let fit = any_ending(folder.write("levels.csv", levels(wide, usize::MAX)), &command);
            assert_eq!(fit["ending"], "converged", "{command}, with no odd level");
        }
    }
}

/// Twelve rows for each level, but for the last, which has one. The spread rises with `x`.
fn many_levels(levels: usize) -> String {
    let (mut draw, mut text) = (Draw::new(2), String::from("y,x,z,g\n"));
    for level in 0..levels {
        let effect = draw.normal();
        for _ in 0..if level + 1 < levels { 12 } else { 1 } {
            let (x, z) = (draw.normal() + effect, draw.normal());
            writeln!(text, "{},{x},{z},g{level:04}", effect + 0.5 * x + (0.3 * x).exp() * draw.normal()).unwrap();
        }
    }
    text
}

/// The sandwich of a level's mean has a closed form.
#[test]
fn levels_have_sandwich_errors_in_a_small_file_on_both_sides_of_the_largest_matrix() {
    for levels in [4000, 4200] {
        let (folder, text) = (Folder::new(), many_levels(levels));
        folder.write("levels.csv", &text);
        let fit = folder.json("fit levels.csv --formula 'y ~ 0 + g' --se sandwich --save m.json");
        let values = Vec::from_iter(
            text.lines().skip(1).take(12).map(|line| line.split(',').next().unwrap().parse::<f64>().unwrap()),
        );
        let mean = values.iter().sum::<f64>() / 12.0;
        let error = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt() / 12.0;
        assert!((term(&fit, "gg0000")["std_error"].as_f64().unwrap() / error - 1.0).abs() < 1e-9);
        assert!(term(&fit, &format!("gg{}", levels - 1))["std_error"].is_null(), "a level of one row has no error");
        assert!(folder.read("m.json").len() < 2_000_000);

        let without = folder.json("fit levels.csv --formula 'y ~ x + g' --se sandwich --no-level-errors");
        assert!(term(&without, "gg0001")["std_error"].is_null());
        assert!(term(&without, "x")["std_error"].is_f64());
    }
}

#[test]
fn a_spline_by_level_is_eliminated_however_it_is_written() {
    let folder = Folder::new();
    folder.write("levels.csv", many_levels(1400));
    let fit = |terms: &str| {
        let fit = folder.json(&format!("fit levels.csv --formula 'y ~ x + {terms}' --cluster g --save m.json"));
        assert_eq!(fit["route"], "conjugate-gradients", "{terms}");
        (term(&fit, "x").clone(), folder.predict("m.json levels.csv"))
    };
    let (plain, plain_fitted) = fit("g * (z + I(z^2))");
    for terms in ["g * poly(z, 2)", "poly(z, 2) * g"] {
        let (slope, fitted) = fit(terms);
        for key in ["estimate", "std_error"] {
            assert!((slope[key].as_f64().unwrap() / plain[key].as_f64().unwrap() - 1.0).abs() < 1e-6, "{terms}: {key}");
        }
        crate::support::assert_close(&fitted, &plain_fitted, |_| 1e-6, terms);
    }
}
