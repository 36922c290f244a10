//! `--save` and `--plot` destroy nothing but their own earlier output.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::Folder;

const FIT: &str = "fit trial.csv --formula 'y ~ a'";

#[test]
fn only_a_file_of_the_same_kind_is_replaced() {
    let folder = Folder::new();
    folder.out(&format!("{FIT} --save model.json --plot plot.svg"));
    folder.write("notes.svg", "not a picture").write("other.json", r#"{"format": "mine"}"#);
    folder.write("model.svg", folder.read("model.json"));
    for (flag, name, kind) in [
        ("save", "new.csv", "not an sgd model file"),
        ("save", "other.json", "not an sgd model file"),
        ("save", "plot.svg", "not an sgd model file"),
        ("plot", "notes.svg", "not an SVG plot"),
        ("plot", "model.svg", "not an SVG plot"),
    ] {
        let before = folder.read(name);
        folder.fails(&format!("{FIT} --{flag} {name}"), 2, &[name, kind]);
        folder.fails(&format!("path trial.csv --formula 'y ~ a' --{flag} {name}"), 2, &[name, kind]);
        assert_eq!(folder.read(name), before);
    }

    // This sorts the keys, so the file no longer opens with its format.
    let model: serde_json::Value = serde_json::from_str(&folder.read("model.json")).unwrap();
    folder.write("sorted.json", format!("{model:#}")).write("empty.json", "");
    for name in ["model.json", "sorted.json", "empty.json"] {
        folder.out(&format!("fit trial.csv --formula 'y ~ b' --save {name} --plot plot.svg"));
        assert!(folder.read(name).contains("y ~ b"), "{name}");
    }
}

#[test]
fn a_file_that_is_in_use_is_refused_under_any_name() {
    let folder = Folder::new();
    let rows = folder.read("trial.csv");
    symlink("trial.csv", folder.path("soft")).unwrap();
    std::fs::hard_link(folder.path("trial.csv"), folder.path("hard")).unwrap();
    for command in [
        format!("{FIT} --save soft"),
        format!("{FIT} --save hard"),
        "fit - --formula 'y ~ a' --save trial.csv < trial.csv".into(),
        format!("{FIT} --save both.json > both.json"),
        format!("{FIT} --save both.svg --plot ./both.svg"),
    ] {
        let run = folder.shell(&format!("sgd {command}"));
        assert!(run.status == 2 && run.err.contains("both written to"), "{command}: {}", run.err);
    }
    assert_eq!(folder.read("trial.csv"), rows);
}

#[test]
fn a_read_only_model_stays_and_a_link_stays_a_link() {
    let folder = Folder::new();
    symlink("model.json", folder.path("latest.json")).unwrap();
    for formula in ["y ~ a", "y ~ b"] {
        folder.out(&format!("fit trial.csv --formula '{formula}' --save latest.json"));
        assert!(folder.path("latest.json").is_symlink() && folder.read("model.json").contains(formula));
    }
    std::fs::set_permissions(folder.path("model.json"), PermissionsExt::from_mode(0o444)).unwrap();
    folder.fails(&format!("{FIT} --save model.json"), 1, &["model.json", "read-only"]);
    assert!(folder.read("model.json").contains("y ~ b"));
}

#[test]
fn saving_to_standard_output_appends_to_a_log() {
    let folder = Folder::new();
    let run = folder.write("log", "earlier\n").shell(&format!("sgd {FIT} --save /dev/stdout >> log"));
    assert_eq!(run.status, 0, "{}", run.err);
    let log = folder.read("log");
    assert!(log.starts_with("earlier\n{\"format\":\"sgd-model\"") && log.contains("Std. Error"), "{log}");
}
