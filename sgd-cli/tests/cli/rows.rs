//! Choosing rows, rows of weight 0, lumped levels and carried columns.

use std::fmt::Write;

use serde_json::json;

use crate::mixed::{folder, names};
use crate::support::{Folder, assert_close, column};

#[test]
fn a_subset_is_the_table_without_the_other_rows() {
    let folder = folder();
    let table = folder.read("mixed.csv");
    let is_kept =
        |line: &&str| matches!(Vec::from_iter(line.split(','))[2..4], [year, arm] if year >= "2013" && arm != "c");
    folder.write("part.csv", String::from_iter(table.lines().filter(is_kept).map(|line| format!("{line}\n"))));
    for options in ["", "--passes 1", "--memory 1KB --weights w"] {
        let fit =
            |data: &str| folder.json(&format!("fit {data} --formula 'y ~ ns(x, 2) + arm + factor(year)' {options}"));
        let (ours, expected) = (fit("mixed.csv --subset 'year > 2012 & arm != \"c\"'"), fit("part.csv"));
        assert_eq!((&ours["rows"], &ours["rows_dropped"]), (&expected["rows"], &json!(0)));
        assert_close(&column(&ours, "estimate"), &column(&expected, "estimate"), |_| 1e-9, options);
    }
    folder.fails("fit mixed.csv --formula 'y ~ x' --subset room", 2, &["must be a condition"]);
    folder.fails("fit mixed.csv --formula 'y ~ x' --subset 'x > mean(x)'", 2, &["depends on other rows"]);
    folder.fails("fit mixed.csv --formula 'y ~ x' --subset 'x >'", 2, &["in the subset"]);
}

#[test]
fn a_row_that_lacks_a_value_for_the_subset_is_counted() {
    let folder = Folder::new();
    let fit = folder.write("t.csv", "y,k\n1,1\n2,\n3,1\nNA,0\n").json("fit t.csv --formula 'y ~ 1' --subset 'k == 1'");
    assert_eq!((&fit["rows"], &fit["missing_values"]), (&json!(2), &json!({"k": 1})));
}

#[test]
fn a_row_of_weight_zero_may_have_any_response() {
    // The idle rows come first, and fill several of the reader's pieces.
    let (mut idle, mut rest) = (String::new(), String::new());
    for row in 0..9000 {
        writeln!(idle, "-9,{},0", row % 7).unwrap();
    }
    for row in 0..40 {
        writeln!(rest, "{},{},2\n-1,3,0", 1 + row % 3 % 2, row % 7).unwrap();
    }
    let folder = Folder::new();
    folder.write("t.csv", format!("y,x,w\n{idle}{rest}"));
    for (response, model) in [
        ("y", "poisson"),
        ("log(y)", "gaussian"),
        ("y", "binomial"),
        ("y", "multinomial"),
        ("I(y / w)", "binomial"),
        ("Surv(y)", "weibull"),
    ] {
        let fit = |options: &str| {
            folder.json(&format!(
                "fit t.csv --formula '{response} ~ x' --model {model} --weights w --memory 1MB {options}"
            ))
        };
        assert_close(&column(&fit(""), "estimate"), &column(&fit("--subset 'w > 0'"), "estimate"), |_| 1e-3, model);
    }
}

#[test]
fn rare_and_unseen_labels_share_one_level() {
    let folder = Folder::new();
    folder.write("t.csv", "y,g,n\n1,b,1\n3,b,1\n5,a,3\n6,c,1\n10,d,1\n").write("new.csv", "g\na\nd\nnever\n");
    for call in ["lump(g, 2)", "lump(g, n = 2)"] {
        let fit = folder.json(&format!("fit t.csv --formula 'y ~ {call}' --frequencies n --save m.json"));
        assert_eq!(names(&fit, "coefficients")[1..], [format!("{call}b"), format!("{call}other")]);
        assert_close(&folder.predict("m.json new.csv"), &[5.0, 8.0, 8.0], |_| 1e-9, call);
    }
    folder.fails("fit t.csv --formula 'y ~ lump(g)'", 2, &["no level stays"]);
}

#[test]
fn carried_cells_stay_as_they_were_written_and_keep_to_their_rows() {
    let folder = Folder::new();
    folder.write("t.csv", "y,x\n1,0\n2,1\n3,2\n").out("fit t.csv --formula 'y ~ x' --save m.json");
    folder.write("new.csv", "id,x,note\n007,1,NA\n1.50,,\"a,b\"\n,2,=1+1\n");
    let printed = folder.out("predict m.json new.csv --carry id --carry note --carry x");
    let starts = ["id,note,x,prediction", "007,NA,1,", "1.50,\"a,b\",,NA", ",'=1+1,2,"];
    assert_eq!(Vec::from_iter(printed.lines().zip(starts).map(|(line, start)| &line[..start.len()])), starts);
    folder.fails("predict m.json new.csv --carry nothing", 1, &["no column \"nothing\""]);
    folder.fails("predict m.json new.csv --carry id --carry id", 2, &["two columns"]);
}
