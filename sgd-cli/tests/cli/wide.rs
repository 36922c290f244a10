//! One pass over wide rows: files, pipes, saved streams and hashed labels.

use serde_json::{Value, json};

use crate::support::{Draw, Folder, assert_close, column, root};

/// Lines of `y,user,shop,year`. Users come from a pool that grows, in which later ones sort first.
fn visits(rows: usize, users: usize) -> Vec<String> {
    let mut draw = Draw::new(1);
    let line = |row: usize| {
        let pool = draw.below(2 + users * row / rows) + 1;
        let (user, shop, year) = (draw.below(pool), draw.below(3), 2000 + draw.below(20));
        let y = (user as f64).sin() + 0.5 * shop as f64 + 0.1 * (year - 2000) as f64 + draw.normal();
        format!("{y:.3},u{},s{shop},{year}\n", 999_999 - user)
    };
    (0..rows).map(line).collect()
}

fn table(lines: &[String]) -> String {
    format!("y,user,shop,year\n{}", lines.concat())
}

fn estimate(fit: &Value, name: &str) -> f64 {
    fit["coefficients"].as_array().unwrap().iter().find(|term| term["name"] == name).unwrap()["estimate"]
        .as_f64()
        .unwrap()
}

#[test]
fn a_file_a_pipe_and_a_resumed_stream_agree_as_levels_come() {
    let (folder, lines) = (Folder::new(), visits(30_000, 6000));
    folder
        .write("all.csv", table(&lines))
        .write("first.csv", table(&lines[..900]))
        .write("second.csv", table(&lines[900..16_000]));
    let options = "--formula 'y ~ user + shop + year' --passes 1";
    let whole = folder.json(&format!("fit all.csv {options} --order given"));
    assert_eq!(
        (&whole["method"], &whole["route"], &whole["optimality"]),
        (&json!("diagonal"), &json!("diagonal"), &Value::Null)
    );
    assert_eq!((&whole["warning_kinds"], &whole["se"]), (&json!(["no-standard-errors"]), &json!("none")));
    assert!((estimate(&whole, "year") - 0.1).abs() < 0.005 && (estimate(&whole, "shops2") - 1.0).abs() < 0.05);
    assert_eq!(
        Vec::from_iter(whole["priors"].as_array().unwrap().iter().map(|prior| &prior["name"])),
        ["(columns)", "user", "shop"]
    );

    let piped: Value =
        serde_json::from_str(&folder.pipe(&table(&lines), &format!("fit - {options} --json")).out).unwrap();
    assert_eq!(folder.json(&format!("fit first.csv {options} --order given --save m.json"))["method"], "block");
    folder.out("fit second.csv --resume m.json --save m.json");
    let resumed =
        folder.write("last.csv", table(&lines[16_000..])).json("fit last.csv --resume m.json --method diagonal");
    for (fit, name) in [(piped, "piped"), (resumed, "resumed")] {
        assert_close(&column(&fit, "estimate"), &column(&whole, "estimate"), |_| 1e-8, name);
        assert_eq!(fit["progressive"]["rows"], 30_000);
    }
    folder.fails("fit last.csv --resume m.json --method block", 2, &["has diagonal"]);
}

#[test]
fn the_table_and_the_plot_show_the_progressive_loss() {
    let folder = Folder::new();
    let text = folder
        .write("d.csv", table(&visits(8000, 3000)))
        .out("fit d.csv --formula 'y ~ user + year' --method diagonal --plot p.svg");
    for words in [
        "coefficients, not shown",
        "Prior, in rows: (columns)",
        "Progressive loss on all 8000 rows",
        "Calibration on the last",
    ] {
        assert!(text.contains(words), "{text}");
    }
    assert!(["a constant", "mean response"].iter().all(|words| folder.read("p.svg").contains(words)));
    folder.fails("fit d.csv --formula 'y ~ user' --method diagonal --se sandwich", 2, &["no sandwich standard errors"]);
    folder.fails("fit d.csv --formula 'y ~ user' --method diagonal --passes 2", 2, &["makes one pass"]);
    folder.fails(
        "fit trial.csv --formula 'Surv(stop, event) ~ a' --model cox --method diagonal",
        2,
        &["depend on each other"],
    );
}

#[test]
fn hashed_labels_have_fixed_columns_and_are_never_new() {
    let (folder, lines) = (Folder::new(), visits(30_000, 400));
    folder
        .write("d.csv", table(&lines))
        .write("new.csv", "user,shop,year\nu999999,s0,2000\nu999998,s0,2000\nnobody,s0,2000\n");
    let fit = |formula: &str| {
        let run = folder
            .pipe(&table(&lines), &format!("fit - --formula '{formula}' --passes 1 --se none --save m.json --json"));
        assert_eq!((run.status, &*run.err), (0, ""));
        (serde_json::from_str::<Value>(&run.out).unwrap(), folder.predict("m.json new.csv"))
    };
    let (hashed, predictions) = fit("y ~ hash(user, 5000) + shop + year");
    assert_eq!(hashed["coefficients"].as_array().unwrap().len(), 1 + 4999 + 2 + 1);
    assert_close(&predictions, &[0.0, 1.0_f64.sin(), 0.0], |row| if row < 2 { 0.2 } else { 0.5 }, "the users' effects");
    assert!(!folder.read("m.json").contains("u9999"));
    // Inside another call the column is hashed as it is evaluated, and not as it is read.
    assert_eq!(fit("y ~ hash(factor(user), 5000) + shop + year").1, predictions);
    for buckets in ["1", "2.5", "1e9", "year"] {
        folder.fails(&format!("fit d.csv --formula 'y ~ hash(user, {buckets})'"), 2, &["whole number of buckets"]);
    }
}

#[test]
fn a_saved_diagonal_stream_goes_on_as_when_it_was_saved() {
    let (folder, fixtures) = (Folder::new(), root().join("tests/data/diagonal"));
    for name in ["model.json", "more.csv"] {
        std::fs::copy(fixtures.join(name), folder.path(name)).unwrap();
    }
    let expected: Value = serde_json::from_slice(&std::fs::read(fixtures.join("whole.json")).unwrap()).unwrap();
    let resumed = folder.json("fit more.csv --resume model.json");
    assert_close(&column(&resumed, "estimate"), &column(&expected, "estimate"), |_| 1e-9, "the resumed stream");
}
