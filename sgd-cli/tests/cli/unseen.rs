//! Predictions for levels that the fit did not see.

use std::fmt::Write;

use crate::support::{Draw, Folder, assert_close};

/// A folder with a model `m.json` of a table whose factor `f` has so many levels. `each.csv` has a row for each of them.
fn fitted(levels: usize, model: &str) -> Folder {
    let (mut draw, mut text) = (Draw::new(8), String::from("y,t,x,f,h,g\n"));
    for row in 0..(12 * levels).max(600) {
        let (x, f, h, g) = (draw.normal(), row % levels, draw.below(2), draw.below(20));
        let y = x * (1 + f % 3) as f64 + (f % 5 + h + g % 3) as f64 + draw.normal();
        writeln!(text, "{y},{},{x},f{f:04},h{h},g{g}", (0.2 * y).exp()).unwrap();
    }
    let folder = Folder::new();
    folder.write("t.csv", text).write("each.csv", rows((0..levels).map(|level| format!("f{level:04},h1"))));
    folder.write("other.csv", rows(["f0001,h1", "new,h1"])).out(&format!("fit t.csv --formula {model} --save m.json"));
    folder
}

fn rows(labels: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    labels.into_iter().fold("x,g,f,h\n".to_owned(), |text, labels| text + "0.7,g3," + labels.as_ref() + "\n")
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn an_unseen_level_is_the_first_or_the_mean_of_all_in_every_kind_of_term() {
    let cases = [
        (3, "'y ~ x + f'"),
        (3, "'y ~ 0 + f + x:f'"),
        (3, "'y ~ h * ns(x, 3) * f'"),
        (3, "'y ~ f + s(x, by = f, k = 5)'"),
        (3, "'y ~ x + (f | g)'"),
        (60, "'y ~ f * x + h'"),
        (1100, "'y ~ x | f'"),
    ];
    for (levels, model) in cases {
        let folder = fitted(levels, model);
        let each = folder.predict("m.json each.csv");
        for (choice, expected) in [("reference", each[0]), ("average", mean(&each))] {
            let ours = folder.predict(&format!("m.json other.csv --unseen {choice}"));
            assert_close(&ours, &[each[1], expected], |_| 1e-9, &format!("{model}: {choice}"));
        }
    }
}

#[test]
fn two_unseen_levels_average_over_both_factors() {
    let folder = fitted(3, "'y ~ x * f * h'");
    folder.write("each.csv", rows((0..6).map(|cell| format!("f{:04},h{}", cell / 2, cell % 2))));
    let ours = folder.write("other.csv", rows(["new,new"])).predict("m.json other.csv --unseen average");
    assert_close(&ours, &[mean(&folder.predict("m.json each.csv"))], |_| 1e-9, "the average");
}

#[test]
fn such_rows_are_refused_by_default_and_else_counted() {
    let folder = fitted(3, "'y ~ x + f'");
    folder.write("other.csv", rows(["f0001,h1", "new,h1", "newer,h1"]));
    folder.fails("predict m.json other.csv", 1, &["new", "--unseen"]);
    let run = folder.run("predict m.json other.csv --unseen missing");
    assert_eq!(Vec::from_iter(run.out.lines().map(|line| line == "NA")), [false, false, true, true]);
    assert!(run.status == 0 && run.err.contains("2 rows, first row 2, have a level of f"), "{}", run.err);
}

#[test]
fn an_unseen_stratum_has_no_survival_curve() {
    let folder = fitted(3, "'Surv(t) ~ x + strata(f)' --model cox");
    let run = folder.run("predict m.json other.csv --type survival --times 1 --unseen reference");
    assert_eq!(Vec::from_iter(run.out.lines().map(|line| line == "NA")), [false, false, true]);
    assert!(run.err.contains("no prediction"), "{}", run.err);
}

/// The rows' entries fill more than one batch.
#[test]
fn averages_of_many_levels_keep_their_order_and_have_no_interval() {
    let folder = fitted(1100, "'y ~ x + f'");
    folder.write("other.csv", rows((0..5000).map(|row| if row % 1000 == 999 { "f0001,h1" } else { "new,h1" })));
    let run = folder.run("predict m.json other.csv --unseen average --interval");
    assert!(run.out.lines().skip(1).map(|line| line.ends_with(",,")).eq((0..5000).map(|row| row % 1000 != 999)));
    assert!(run.err.contains("4995 rows, first row 1, have no interval"), "{}", run.err);
}
