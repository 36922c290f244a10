//! Saved models side by side.

use crate::mixed::folder;
use crate::support::Folder;

/// The Markdown table of some fits, each given by its formula and options.
fn compared(fits: &[&str]) -> String {
    let (folder, mut files) = (folder(), String::new());
    for (index, fit) in fits.iter().enumerate() {
        folder.run(&format!("fit mixed.csv --formula {fit} --save m{index}.json"));
        files += &format!(" m{index}.json");
    }
    folder.out(&format!("compare {files} --format markdown"))
}

/// The groups' means are 2 and 7, and the residual variances are 29 / 3 and 2.
#[test]
fn estimates_line_up_with_their_errors_below() {
    let folder = Folder::new();
    folder.write("t.csv", "y,g\n1,a\n3,a\n6,b\n8,b\n");
    folder.out("fit t.csv --formula 'y ~ 1' --save null.json");
    folder.out("fit t.csv --formula 'y ~ g' --save full.json");
    let table = folder.out("compare null.json full.json --format markdown");
    let top = "|  | null | full |\n| --- | ---: | ---: |\n| (Intercept) | 4.500 | 2.000 |\n|  | (1.55) | (1.00) |\n\
               | gb |  | 5.000 |\n|  |  | (1.41) |\n| Response | y | y |\n";
    assert!(table.starts_with(top) && !table.contains("Note"), "{table}");
    folder.fails("compare null.json full.json --label one", 2, &["once for each"]);
}

#[test]
fn factors_smooths_and_random_effects_get_a_line_each() {
    let table = compared(&["'y ~ s(x) + z | class'", "'y ~ z + (x | class)' --criterion ml"]);
    for line in ["| Levels of class | yes |  |", "| Edf of s(x) | ", r"| Std. dev. of x \| class |  | 0."] {
        assert!(table.contains(line), "{table}");
    }
    assert!(!table.contains("classL") && !table.contains("s(x).1"), "{table}");
}

#[test]
fn notes_say_what_cannot_be_compared() {
    let cases: [(&[&str], &str); 4] = [
        (&["'y ~ x'", "'wave ~ x'"], "different rows or responses"),
        (&["'Surv(time, event) ~ x' --model cox", "'Surv(time, event) ~ x' --model weibull"], "partial"),
        (&["'y ~ x + (1 | class)'", "'y ~ z + (1 | class)'"], "restricted likelihood"),
        (&["'I(x > 0) ~ x' --model binomial"], "m0 reached no optimum"),
    ];
    for (fits, words) in cases {
        assert!(compared(fits).contains(words), "{fits:?}");
    }
    assert!(!compared(&["'y ~ x + (1 | class)'", "'y ~ x + (x | class)'"]).contains("Note"));
}

#[test]
fn names_and_labels_stay_text_in_every_format() {
    let (folder, label) = (Folder::new(), "[<b>|$_\\%\u{1b}");
    folder.write("t.csv", format!("y,g\n1,0\n3,0\n6,{label}\n8,{label}\n"));
    folder.out("fit t.csv --formula 'y ~ g' --save m.json");
    let cases = [
        ("text", r"[<b>|$_\%\u{1b}"),
        ("markdown", r"\[\<b\>\|\$\_\\%\\u{1b}"),
        ("latex", r"{[}\textless{}b\textgreater{}\textbar{}\$\_\textbackslash{}\%\textbackslash{}u\{1b\}"),
        ("html", r"[&#60;b&#62;|<span>$</span>_\%\u{1b}"),
    ];
    for (format, shown) in cases {
        let table = folder.out(&format!("compare m.json --label '{label}' --format {format}"));
        assert_eq!(table.matches(shown).count(), 2, "{table}");
    }
}
