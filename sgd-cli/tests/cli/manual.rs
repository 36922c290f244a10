//! The commands in the README, the manual and `--help` work, and print what is shown.

use std::path::Path;

use crate::support::{Folder, root};

/// The output of a script that must succeed.
#[cfg(unix)]
fn shell(folder: &Folder, script: &str) -> String {
    let run = folder.shell(&script.replace("cargo run --release --", "sgd"));
    assert_eq!(run.status, 0, "{script}\n{}", run.err);
    run.out
}

/// `sh` blocks are run. In a `console` block, the output of the first line must be the rest.
#[cfg(unix)]
fn run_page(page: &Path) -> usize {
    let (folder, text) = (Folder::new(), std::fs::read_to_string(page).unwrap());
    shell(
        &folder,
        &format!(
            "mkdir -p data tests/data; mv wages.csv data; mv trial.csv new.csv tests/data; cp -R '{0}/mixed' '{0}/panel' '{0}/smooths' tests/data",
            root().join("tests/data").display()
        ),
    );
    let blocks = text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    let run = |(language, body): &(&str, &str)| match *language {
        "sh" => {
            let is_build = |line: &&str| line.starts_with("cargo ") && !line.starts_with("cargo run --release -- ");
            shell(&folder, &body.lines().filter(|line| !is_build(line)).collect::<Vec<_>>().join("\n"));
            true
        }
        "console" => {
            let (command, shown) = body.strip_prefix("$ ").and_then(|body| body.split_once('\n')).unwrap();
            assert_eq!(shell(&folder, command), shown, "{}", page.display());
            true
        }
        _ => false,
    };
    blocks.filter(run).count()
}

#[cfg(unix)]
#[test]
fn the_manuals_commands_run() {
    let pages = std::fs::read_dir(root().join("docs")).unwrap().map(|page| page.unwrap().path());
    let pages = pages.filter(|page| page.is_file());
    assert!(pages.chain([root().join("README.md")]).map(|page| run_page(&page)).sum::<usize>() >= 10);
}

#[cfg(unix)]
#[test]
fn the_examples_in_help_run() {
    let folder = Folder::new();
    for command in ["", "fit", "path", "predict", "effects", "estimate", "check"] {
        let help = folder.out(&format!("{command} --help"));
        let examples: Vec<&str> =
            help.lines().skip_while(|line| *line != "Examples:").skip(1).take_while(|line| !line.is_empty()).collect();
        assert!(examples.len() >= 2, "{help}");
        shell(&folder, &examples.join("\n"));
    }
}

#[test]
fn every_flag_is_in_the_manual_and_the_completions() {
    let (folder, manual) = (Folder::new(), std::fs::read_to_string(root().join("docs/command-line.md")).unwrap());
    let completions = folder.out("completions bash");
    for command in ["fit", "path", "predict", "effects", "estimate", "check", "compare"] {
        for flag in folder
            .out(&format!("{command} --help"))
            .lines()
            .filter_map(|line| line.split_whitespace().next())
            .filter(|word| word.starts_with("--"))
        {
            assert!(manual.contains(flag) && completions.contains(flag), "{flag}");
        }
    }
}
