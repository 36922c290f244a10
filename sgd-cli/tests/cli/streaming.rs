//! Data that is larger than memory, or arrives on standard input.

use std::io::Write;

use crate::support::{Draw, Folder, assert_close, assert_near, column};

/// Sorted by `hit` if asked, and then with a level that appears only at the end.
pub fn table(rows: usize, is_sorted: bool) -> String {
    let mut draw = Draw::new(1);
    let row = |_| {
        let (x, group) = (draw.normal(), draw.below(3));
        let eta = 0.5 * x + 0.3 * group as f64;
        let time = (100.0 * (draw.normal() - eta).exp()).ceil();
        format!(
            "{},{:.4},{time},{:.3},g{group}\n",
            u8::from(eta + 1.7 * draw.normal() > 0.0),
            eta + draw.normal(),
            50.0 + 10.0 * x
        )
    };
    let mut rows: Vec<String> = (0..rows).map(row).collect();
    if is_sorted {
        rows.sort_by_key(|row| row.starts_with('1'));
        rows.extend(
            (0..40).map(|row| format!("{},{},{},{},a-late\n", row % 2, f64::from(row) / 20.0, 50 + row, 40 + row % 17)),
        );
    }
    "hit,y,time,x,group\n".to_owned() + &rows.concat()
}

#[test]
fn a_sorted_file_with_a_late_level_streams_to_the_same_answer() {
    let folder = Folder::new();
    folder.write("big.csv", table(150_000, true));
    for arguments in [
        "'hit ~ x + group' --model binomial",
        "'y ~ ns(x, 3) + group' --model huber",
        "'Surv(time, hit) ~ x + group' --model cox",
        "'y ~ x + group' --model quantile",
    ] {
        let command = format!("fit big.csv --formula {arguments}");
        let (streamed, exact) = (folder.json(&format!("{command} --memory 1MB")), folder.json(&command));
        assert_near(&streamed, &exact, 0.02, arguments);
        let errors = column(&exact, "std_error");
        assert_close(&column(&streamed, "std_error"), &errors, |term| 0.005 * errors[term], arguments);
    }
    let command = "fit big.csv --formula 'hit ~ x' --model binomial";
    assert_near(
        &folder.json(&format!("{command} --memory 1MB --method ai-sgd --passes 1")),
        &folder.json(command),
        3.0,
        "one shuffled pass",
    );
    let mut spooling = folder.command(&format!("{command} --memory 1MB"));
    std::fs::create_dir(folder.path("spool")).unwrap();
    assert!(spooling.env("TMPDIR", folder.path("spool")).output().unwrap().status.success());
    assert_eq!(std::fs::read_dir(folder.path("spool")).unwrap().count(), 0);
}

#[test]
fn work_in_parallel_streams_on_any_number_of_threads() {
    let folder = Folder::new();
    folder.write("big.csv", table(80_000, false));
    for (command, field) in [
        ("path big.csv --formula 'y ~ x + group' --folds 3 --lambda-count 3", "cv"),
        ("fit big.csv --formula 'y ~ x' --se bootstrap --replicates 4", "coefficients"),
        ("fit big.csv --formula 'Surv(time, hit) ~ x' --model cox", "coefficients"),
    ] {
        let [one, two] = [1, 2].map(|threads| folder.json(&format!("{command} --memory 2MB --threads {threads}")));
        assert!(one["converged"] == true && !one[field].is_null() && one[field] == two[field], "{command}");
    }
}

#[test]
fn standard_input_is_one_pass_or_an_exact_fit() {
    let (folder, text) = (Folder::new(), table(300_000, false));
    let arguments = "--formula 'hit ~ x + group' --model binomial";
    let exact = folder.write("all.csv", &text).json(&format!("fit all.csv {arguments}"));
    let piped = |flags: &str| {
        serde_json::from_str::<serde_json::Value>(&folder.pipe(&text, &format!("fit - {arguments} --json {flags}")).out)
            .unwrap()
    };
    assert_eq!(piped("")["coefficients"], exact["coefficients"]);
    let (stream, errors) = (piped("--passes 1 --se plug-in"), column(&exact, "std_error"));
    assert_eq!(
        (&stream["rows"], &stream["se"], &stream["converged"]),
        (&300_000.into(), &"plug-in".into(), &false.into())
    );
    assert_near(&stream, &exact, 1.0, "stream");
    assert_close(&column(&stream, "std_error"), &errors, |term| 0.05 * errors[term], "plug-in");

    let block = piped("--passes 1");
    assert!(block["method"] == "block" && block["se"] == "model" && block["optimality"]["kind"] == "estimate");
    assert_near(&block, &exact, 0.02, "block");
    assert_close(&column(&block, "std_error"), &errors, |term| 0.005 * errors[term], "block");

    let late = folder.pipe(&(text + "1,1,1,50,novel\n"), &format!("fit - {arguments} --passes 1 --method ai-sgd"));
    assert!(late.status == 1 && late.err.contains("line 300002") && late.err.contains("\"novel\""), "{}", late.err);
}

#[test]
fn one_pass_takes_in_late_levels_classes_and_indices() {
    let (folder, mut draw) = (Folder::new(), Draw::new(3));
    let late = |row: usize| format!("{},{},9,{},a-late\n", row % 2, row % 7, 40 + row % 17);
    let (first, rest) = (table(9000, false), table(9000, false) + &(0..300).map(late).collect::<String>());
    let mut sparse = |index: usize| -> String {
        (0..5000)
            .map(|_| format!("{:.2} 1:{:.2} {}:1\n", draw.normal(), draw.normal(), 2 + draw.below(index)))
            .collect()
    };
    for (name, first, rest, arguments) in [
        ("csv", first.clone(), rest.clone(), "--formula 'hit ~ x * group' --model binomial"),
        ("csv", first.clone(), rest.clone(), "--formula 'group ~ x + y' --model multinomial"),
        ("csv", first, rest, "--formula 'group ~ x + y' --model ordinal"),
        ("svm", sparse(3), sparse(9), "--no-intercept"),
    ] {
        folder.write(&format!("0.{name}"), first).write(&format!("1.{name}"), rest);
        folder.out(&format!("fit 0.{name} {arguments} --passes 1 --order given --keep 6000 --save state.json"));
        let resumed = folder.json(&format!("fit 1.{name} --resume state.json"));
        let exact = folder.json(&format!("fit 0.{name} 1.{name} {arguments}"));
        assert_near(&resumed, &exact, 0.1_f64.max(4.0 * resumed["optimality"]["value"].as_f64().unwrap()), arguments);
    }
}

#[test]
fn a_stream_split_in_two_gives_the_same_bits() {
    let (folder, mut draw) = (Folder::new(), Draw::new(2));
    let sparse: String = (0..9000)
        .map(|_| format!("{:.2} {}:1 {}:0.5 200:1\n", draw.normal(), 1 + draw.below(50), 51 + draw.below(100)))
        .collect();
    for (name, text, arguments) in [
        ("csv", table(9000, false), "--formula 'hit ~ x + group' --model binomial --method ai-sgd"),
        ("csv", table(9000, false), "--formula 'y ~ x + group' --model huber --se bootstrap --replicates 20 --seed 5"),
        ("csv", table(9000, false), "--formula 'y ~ x' --model quantile --tau 0.8 --weights time"),
        ("csv", table(9000, false), "--formula 'group ~ x' --model multinomial --method nesterov --rate full-fisher"),
        (
            "csv",
            table(9000, false),
            "--formula 'time ~ x + y' --model negative-binomial --method implicit --rate adagrad --lambda 0.01",
        ),
        ("csv", table(9000, false), "--formula 'time ~ x + y' --model negative-binomial --keep 1000"),
        ("csv", table(9000, false), "--formula 'y ~ x + group' --model huber --keep 1000 --half-life 2000"),
        ("csv", table(9000, false), "--formula 'hit ~ y + factor(time %% 12)' --model binomial --keep 500"),
        ("svm", sparse, "--lambda 0.001 --alpha 0.5"),
    ] {
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let header = if name == "csv" { lines[0] } else { "" };
        let whole = folder
            .write(&format!("all.{name}"), &text)
            .json(&format!("fit all.{name} {arguments} --passes 1 --order given"));
        for [first, second] in [[300, 700], [2500, 6001]] {
            for (part, span) in [0..first, first..second, second..lines.len()].into_iter().enumerate() {
                folder.write(
                    &format!("{part}.{name}"),
                    [if part == 0 { "" } else { header }, &lines[span].concat()].concat(),
                );
            }
            folder.out(&format!("fit 0.{name} {arguments} --passes 1 --order given --save state.json"));
            folder.out(&format!("fit 1.{name} {arguments} --resume state.json --save state.json"));
            let resumed = folder.json(&format!("fit 2.{name} --resume state.json"));
            assert!(
                (&resumed["coefficients"], &resumed["rows"]) == (&whole["coefficients"], &whole["rows"]),
                "{arguments} at {first}"
            );
        }
    }
    folder.fails("fit 2.svm --resume state.json --method sgd", 2, &["--method cannot change"]);
    folder.out("fit trial.csv --formula 'y ~ a' --save exact.json");
    folder.fails("fit trial.csv --resume exact.json", 2, &["no state"]);
}

#[cfg(unix)]
fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_a_state_that_resumes() {
    use std::process::{Command, Stdio};

    let (folder, text) = (Folder::new(), table(100_000, false));
    let whole = folder.write("all.csv", &text).json("fit all.csv --formula 'y ~ x' --passes 1 --order given");
    for bytes in [text.as_bytes(), &gzipped(&text)] {
        let mut command = folder.command("fit - --formula 'y ~ x' --passes 1 --save state.json --json");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        // This is more than a pipe holds, so the child is reading by the end of it. The pipe stays open.
        let mut pipe = child.stdin.take().unwrap();
        pipe.write_all(&bytes[..bytes.len() * 3 / 4]).unwrap();
        assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(130));

        let partial: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(partial["warnings"].as_array().unwrap().last().unwrap(), "the fit was interrupted");
        let seen = partial["rows"].as_u64().unwrap() as usize;
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        folder.write("rest.csv", [lines[0], &lines[1 + seen..].concat()].concat());
        assert_eq!(folder.json("fit rest.csv --resume state.json")["coefficients"], whole["coefficients"]);
    }
}

#[cfg(unix)]
#[test]
fn compressed_standard_input_that_is_cut_short_is_an_error() {
    let (folder, bytes) = (Folder::new(), gzipped(&table(5000, false)));
    let run = folder.write("cut.gz", &bytes[..bytes.len() / 2]).shell("sgd fit - --formula 'y ~ x' < cut.gz");
    assert!(run.status == 1 && run.err.contains("standard input"), "{}", run.err);
}
