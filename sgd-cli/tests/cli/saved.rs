//! Model files and `sgd predict`.

use crate::support::{Folder, assert_close, column, root};

#[test]
fn prediction_keeps_one_line_for_each_row() {
    let folder = Folder::new();
    folder
        .write("line.csv", "y,x,g\n1,0,7\n3,1,7\n15,2,b\n17,3,b\n9,4,c\n11,5,c\n")
        .out("fit line.csv --formula 'y ~ x + g' --save model.json");
    let out =
        folder.write("rows.csv", "G,other,x\nb,?,10\n,?,1\n,,\nc,?,NA\n7,,1\n").out("predict model.json rows.csv");
    let values: Vec<f64> = out.lines().skip(1).map(|line| line.parse().unwrap_or(f64::NAN)).collect();
    assert_close(&values, &[31.0, f64::NAN, f64::NAN, f64::NAN, 3.0], |_| 1e-9, &out);
    assert_eq!(out.lines().filter(|&line| line == "NA").count(), 3, "{out}");
    assert_eq!(folder.pipe("x,g\n,b\n", "predict model.json - --interval").out, "prediction,lower,upper\n,,\n");
    // Alone, this level would pass for a number.
    assert_close(&folder.write("one.csv", "x,g\n2,7").predict("model.json one.csv"), &[5.0], |_| 1e-9, "one row");
    assert_eq!(folder.pipe("x,g\n", "predict model.json -").out, "prediction\n");
    folder.write("unseen.csv", "x,g\n1,b\n2,d\n").fails(
        "predict model.json unseen.csv",
        1,
        &["line 3", "`g`", "\"d\""],
    );
    folder.write("lacking.csv", "x\n1\n").fails("predict model.json lacking.csv", 1, &["no column \"g\""]);
    folder.fails("predict model.json one.csv --type class", 2, &["binomial"]);
}

#[test]
fn a_row_outside_the_links_domain_is_left_empty() {
    let folder = Folder::new();
    folder.write("rates.csv", "y,x\n1,1\n0.5,2\n0.25,4\n0.2,5\n");
    folder.out("fit rates.csv --formula 'y ~ x' --model gamma --save model.json");
    let run = folder.pipe("x\n10\n-1\n8\n", "predict model.json -");
    let values: Vec<f64> = run.out.lines().skip(1).map(|line| line.parse().unwrap_or(f64::NAN)).collect();
    assert_close(&values, &[0.1, f64::NAN, 0.125], |_| 1e-6, &run.out);
    assert!(run.status == 0 && run.err.contains("row 2"), "{}", run.err);
}

#[test]
fn a_saved_path_predicts_at_any_lambda() {
    let folder = Folder::new();
    let path = folder.json("path trial.csv --formula 'y ~ a + b + c + group' --folds 4 --alpha 0.5,1 --save path.json");
    for (choice, lambda) in
        [("1se", path["lambda_1se"].to_string()), ("min", path["lambda_min"].to_string()), ("0.0123", "0.0123".into())]
    {
        folder.out(&format!(
            "fit trial.csv --formula 'y ~ a + b + c + group' --lambda {lambda} --alpha {} --save one.json",
            path["alpha"]
        ));
        assert_close(
            &folder.predict(&format!("path.json new.csv --lambda {choice}")),
            &folder.predict("one.json new.csv"),
            |_| 1e-4,
            choice,
        );
    }
    folder.fails("predict path.json new.csv --lambda 1e-30", 2, &["within the range"]);
}

#[test]
fn a_bad_model_file_is_refused_by_name() {
    let folder = Folder::new();
    folder.out("fit trial.csv --formula 'y ~ a + group' --save model.json");
    let saved = folder.read("model.json");
    for (content, word) in [
        (saved[..saved.len() / 2].to_owned(), "truncated"),
        (String::new(), "truncated"),
        (r#"{"name": "something else"}"#.into(), "not an sgd model file"),
        (folder.read("trial.csv"), "not an sgd model file"),
        (saved.replace(r#""version":2"#, r#""version":3"#), "newer"),
        (saved.replace(r#""High","#, ""), "damaged"),
        (saved.replace(r#""estimates":["#, r#""estimates":[1,"#), "damaged"),
    ] {
        folder.write("bad.json", content).fails("predict bad.json new.csv", 1, &["bad.json", word]);
    }
}

#[test]
fn files_of_format_version_1_still_open() {
    check_fixtures("version-1", 10, 1e-9);
}

/// A resumed block fit ends with a climb, whose last digits may differ between processors.
#[test]
fn files_of_format_version_2_still_open() {
    check_fixtures("version-2", 8, 1e-6);
}

/// These files stay as they are for good. The README in their folder says how they were made.
fn check_fixtures(version: &str, commands: usize, tolerance: f64) {
    let (folder, old) = (Folder::new(), root().join("tests/data").join(version));
    std::fs::read_dir(&old)
        .unwrap()
        .map(Result::unwrap)
        .for_each(|file| drop(std::fs::copy(file.path(), folder.path(&file.file_name().to_string_lossy()))));
    let recorded: Vec<(String, Vec<f64>)> = serde_json::from_str(&folder.read("expected.json")).unwrap();
    assert!(recorded.len() >= commands);
    for (command, expected) in recorded {
        let values = match command.strip_prefix("predict ") {
            Some(arguments) => folder.predict(arguments),
            None => column(&folder.json(&command), "estimate"),
        };
        assert_close(&values, &expected, |index| tolerance * expected[index].abs(), &command);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_or_closed_pipe_loses_nothing() {
    use std::process::Stdio;

    let folder = Folder::new();
    let full = folder.run("fit trial.csv --formula 'y ~ a' --save /dev/full");
    assert!(full.status == 1 && full.err.contains("No space") && full.out.contains("(Intercept)"), "{}", full.err);

    for command in ["fit trial.csv --formula 'y ~ a' --save model.json", "predict model.json trial.csv"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let closed = folder.command(command).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(closed.status.success() && closed.stderr.is_empty(), "{command}");
    }

    // A limit on the size of files makes the write fail part of the way through.
    let earlier = folder.read("model.json");
    let script = format!(
        "trap '' XFSZ; ulimit -f 1; exec '{}' fit trial.csv --formula 'y ~ a * b * group' --save model.json",
        crate::support::BINARY
    );
    let limited = std::process::Command::new("sh").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
    assert_eq!((limited.status.code(), folder.read("model.json")), (Some(1), earlier));
}

#[test]
fn a_code_for_missing_values_may_start_with_a_minus() {
    let folder = Folder::new();
    folder.write("coded.csv", "y,x\n1,0\n3,1\n9,-999\n5,2\n-99,3\n");
    let fit = folder.json("fit coded.csv --formula 'y ~ x' --na -999,-99 --save model.json");
    assert_close(&column(&fit, "estimate"), &[1.0, 2.0], |_| 1e-9, "without the coded rows");
    assert_eq!(folder.pipe("x\n-\n", "predict model.json - --na -").out, "prediction\nNA\n");
}
