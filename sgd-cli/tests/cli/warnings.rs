//! What is doubtful is said, on standard error and in the JSON.

use serde_json::Value;

use crate::support::Folder;

#[test]
fn the_json_lists_what_went_to_standard_error() {
    let folder = Folder::new();
    folder.write("split.csv", "y,x\n0,1\n0,2\n1,3\n1,4\n");
    for (command, words) in [
        ("fit trial.csv --formula 'y ~ a'", &[][..]),
        ("fit trial.csv --formula 'y ~ wins + losses' --burn-in 5", &["--burn-in", "aliased"]),
        ("fit split.csv --formula 'y ~ x' --model binomial", &["no optimum exists"]),
        ("path trial.csv --formula 'y ~ a + b' --momentum 0.5", &["--momentum"]),
        ("path trial.csv --formula 'y ~ a + b' --method sgd --max-passes 1 --lambda 0.01", &["in a fold"]),
    ] {
        let run = folder.run(&format!("{command} --json"));
        let printed: Value = run.err.lines().map(|line| line.strip_prefix("warning: ").unwrap()).collect();
        assert_eq!(serde_json::from_str::<Value>(&run.out).unwrap()["warnings"], printed, "{command}");
        assert!(words.iter().all(|word| run.err.contains(word)), "{command}: {}", run.err);
        assert_eq!(run.err.is_empty(), words.is_empty(), "{command}: {}", run.err);
    }
}

#[test]
fn a_bar_that_means_or_is_questioned() {
    let folder = Folder::new();
    let questions = |terms: &str| folder.run(&format!("fit trial.csv --formula 'y ~ {terms}'")).err.contains("`|`");
    assert!(questions("flag | a > 0") && questions("a | event"));
    assert!(!questions("b + I(flag | a > 0)") && !questions("a + b | site") && !questions("a | group"));
}

#[test]
fn advice_fits_the_method() {
    let folder = Folder::new();
    let advice = |flags: &str| {
        let run = folder.run(&format!("fit trial.csv --formula 'hit ~ a * b' --model binomial --max-passes 1 {flags}"));
        assert_eq!(run.status, 3, "{flags}: {}", run.err);
        run.err.lines().last().unwrap().to_owned()
    };
    assert!(advice("--tolerance 1e-9").ends_with("raise --max-passes or --tolerance"));
    assert!(advice("--method sgd").ends_with("or use --method auto"));
}

#[test]
fn a_prediction_beyond_a_splines_knots_is_flagged() {
    let folder = Folder::new();
    let warning = |spline: &str, rows: &str| {
        folder.out(&format!("fit trial.csv --formula 'y ~ {spline}(a, df = 4)' --save model.json"));
        let run = folder.pipe(rows, "predict model.json -");
        assert!(run.status == 0 && !run.out.contains("NA"), "{}", run.err);
        run.err
    };
    let beyond = warning("bs", "a\n0\n50\n-50\n");
    assert!(beyond.contains("2 rows, first row 2") && beyond.contains("bs(a, df = 4)"), "{beyond}");
    assert_eq!(warning("bs", "a\n0\n") + &warning("ns", "a\n50\n"), "");
}

#[test]
fn a_guess_about_the_rows_to_predict_is_said_unless_a_flag_settles_it() {
    let folder = Folder::new();
    folder.out("fit trial.csv --formula 'y ~ a' --save model.json");
    folder.write("stray.tsv", "a\tremark\n1\t\"open\n2\tplain\n3\tplain\n");
    let guessed = folder.run("predict model.json stray.tsv");
    assert!(guessed.err.contains("stray quote") && guessed.out.lines().count() == 4, "{}", guessed.err);
    let told = folder.run("predict model.json stray.tsv --quotes none");
    assert_eq!((told.out, told.err), (guessed.out, String::new()));
    folder.fails("predict model.json stray.tsv --quotes doubled", 1, &["never closed"]);
    folder.fails("predict model.json stray.tsv --format arrow", 1, &["stray.tsv"]);
}

#[test]
fn predictions_from_a_fit_that_is_not_at_an_optimum_say_so() {
    let folder = Folder::new();
    for (ending, words) in [("--max-passes 1", "limit on passes"), ("--passes 1", ""), ("", "")] {
        folder.run(&format!("fit trial.csv --formula 'count ~ a + b' --model poisson --save model.json {ending}"));
        let run = folder.run("predict model.json trial.csv");
        assert_eq!((run.status, run.err.is_empty()), (0, words.is_empty()), "{ending}: {}", run.err);
        assert!(run.err.contains(words), "{}", run.err);
    }
}

#[test]
fn predictions_on_a_separated_level_say_so() {
    let folder = Folder::new();
    for (empty, first) in [(&["a"][..], 1), (&["b"], 2), (&["a", "c"], 1)] {
        let row = |row: usize| {
            let level = ["a", "b", "c", "d"][row % 4];
            format!("{},{},{level}\n", if empty.contains(&level) { 0 } else { row % 3 }, row % 7)
        };
        folder.write("counts.csv", "y,x,g\n".to_owned() + &(0..40).map(row).collect::<String>());
        for model in ["poisson", "poisson --passes 1", "ordinal"] {
            folder.fails(&format!("fit counts.csv --formula 'y ~ x + g' --model {model} --save m.json"), 3, &[]);
            let rows = format!("{} rows, first row {first}, have a prediction that runs off", 10 * empty.len());
            folder.fails("predict m.json counts.csv", 0, &["did not converge", &rows]);
        }
    }
}
