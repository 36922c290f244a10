//! What a column of text is taken for.

use crate::support::*;

fn refusal(cells: &str) -> Result<Reading, sgd_data::Error> {
    try_read(|| text(column(cells)), "y ~ x")
}

#[test]
fn numbers_are_read_in_their_units() {
    for (cells, values) in [
        ("5%|12.5 %|0|-0.7%", &[0.05, 0.125, 0.0, -0.007][..]),
        ("$1.50|$1,200.00|($3.00)|4", &[1.5, 1200.0, -3.0, 4.0]),
        ("\u{20b9}1,00,000|\u{20b9}2.50", &[100_000.0, 2.5]),
        ("1.200,50 \u{20ac}|3.000 \u{20ac}", &[1200.5, 3000.0]),
        ("CHF 1'200|CHF 7", &[1200.0, 7.0]),
        ("1970-01-03|1971-01-01|NaT", &[2.0, 365.0]),
        ("1970-01-02|1970-01-01T01:00:00+01:00", &[86_400.0, 0.0]),
    ] {
        let reading = read(column(cells), "y ~ x");
        assert_eq!((&reading.names[..], &reading.values[..]), (&["x".to_owned()][..], values), "{cells}");
    }
}

#[test]
fn a_slip_among_numbers_is_an_error_with_its_line() {
    for (cells, words) in [
        ("1.459|1.529|1,49|1.399", &["line 4", "decimal mark"][..]),
        ("1,459|1,529|1.49", &["line 2", "ambiguous"]),
        ("1|2|3|4|5|x", &["line 7", "not a number"]),
        ("0|1|0|1|0|1|1o|0", &["line 8", "not a number"]),
        ("#DIV/0!|#DIV/0!|#DIV/0!|0.5", &["line 2", "--na"]),
        ("$1|$2|\u{20ac}3", &["line 4", "currency \"$\""]),
        ("5%|6%|7", &["line 4", "percent sign"]),
        ("1|2|(3)", &["line 4", "not a number"]),
        ("2024-01-01|2024-01-02|2024-02-30", &["line 4", "a date"]),
    ] {
        assert_refused(refusal(cells), words);
    }
}

#[test]
fn labels_that_look_like_numbers_get_a_note() {
    for (cells, names, word) in [
        ("0|1|2+|0|1|0", &["x1", "x2+"][..], "2+"),
        ("1|2|none of these|1|2|none of these", &["x2", "xnone of these"], "--na"),
        ("1.5 kg|2 kg|2 kg", &["x2 kg"], "1.5 kg"),
        ("QAR1.50|QAR2.50", &["xQAR2.50"], "plain numbers"),
        ("1/31/2024|2/1/2024", &["x2/1/2024"], "2024-01-31"),
    ] {
        let reading = read(column(cells), "y ~ x");
        assert!(reading.names == names && reading.notes.contains(word), "{reading:?}");
    }
    assert_eq!(read(column("g1|g2|site 3"), "y ~ x").notes, "");
}

#[test]
fn only_used_columns_have_a_say_in_the_decimal_mark() {
    assert_eq!(read("y,x,answers\n3,1.459,\"1,2\"\n5,1.529,\"2,3\"\n", "y ~ x + factor(answers)").values[0], 1.459);
    let german = read("y\tx\n1,5\t1.200\n2,5\t850\n", "y ~ x");
    assert!(german.values == [1200.0, 850.0] && german.notes.contains("thousands"));
    let slips = (0..30).map(|row| format!("{},1.459\n", if row == 7 { "\"1,5\"" } else { "1" })).collect::<String>();
    assert_eq!(read(format!("y,x\n{slips}"), "y ~ x").values[0], 1.459);
}

#[test]
fn later_files_are_read_as_the_fit_was() {
    let german = saved(&read("y;x\n1,5;1.200\n2,5;850\n", "y ~ x").design);
    for (later, value) in [("x\n1.200\n", 1200.0), ("id;x\na;1.200\n", 1200.0), ("id,x\na,1.25\n", 1.25)] {
        assert_eq!(matrix(text(later), &german), [[value]], "{later}");
    }
    assert_refused(try_matrix(text("id,x\na,1.200\n"), &german), &["ambiguous"]);

    let days = saved(&read(column("1970-01-03|1971-01-01"), "y ~ x").design);
    assert_eq!(matrix(text("x\n1970-01-02 12:00:00\n"), &days), [[1.5]]);
    assert_refused(try_matrix(text("x\n19723\n"), &days), &["a date"]);
    assert_refused(try_matrix(text("x\n5\n"), &read(column("5%|6%"), "y ~ x").design), &["percent"]);

    let frame = text(column("1|-999.0|-9.99e2|3")).missing(["-999"]).load(&ask("y ~ x")).unwrap();
    assert_eq!(frame.dropped(), 2);
    assert_eq!(matrix(text("x\n-999\n4\n"), &saved(&frame.design().unwrap())), [[4.0]]);
}

#[test]
fn factor_makes_labels_of_anything() {
    let levels = |cells: &str| read(column(cells), "y ~ 0 + factor(x)").names.join(" ").replace("factor(x)", "");
    assert_eq!(levels("10|9.0|9|1e1|.|0.50"), "0.5 9 10");
    assert_eq!(levels("01|02"), "1 2");
    assert_eq!(levels("7|007"), "007 7");
    assert_eq!(levels("1234567890123456790|1234567890123456789|5"), "5 1234567890123456789 1234567890123456790");
    assert_eq!(levels("T|false|TRUE"), "FALSE TRUE");
    assert_eq!(levels("b|b\u{3000}| b|a"), "a b");
    assert_eq!(levels("2024-01-31 00:00:00|2024-01-31|2023-12-01"), "2023-12-01 2024-01-31");
    // The odd label comes after the rows that guesses are made from.
    assert_eq!(levels(&("T|".repeat(11_000) + "C")), "C T");
    assert_eq!(levels(&("1.0|2|".repeat(6000) + "2+")), "1.0 2 2+");
    assert_eq!(matrix(text("x\n2.0\n"), &read(column("1|2"), "y ~ factor(x)").design), [[1.0]]);
}

#[test]
fn one_cluster_or_fold_may_be_written_in_two_ways() {
    for formula in ["y ~ 1", "y ~ x"] {
        let frame = text(column("1|2|1.0|2.00|3")).load(&ask(formula).folds("x")).unwrap();
        assert_eq!(frame.folds().unwrap().unwrap(), [0, 1, 0, 1, 2]);
    }
}

#[test]
fn a_spreadsheets_serial_dates_get_a_note() {
    assert!(read("y,startDate\n1,45432\n2,45440\n", "y ~ startDate").notes.contains("1900"));
    assert_eq!(read("y,day,wage\n1,1,45432\n2,2,45440\n", "y ~ day + wage").notes, "");
}

#[test]
fn rows_to_predict_have_notes_too() {
    let (sender, notes) = std::sync::mpsc::channel();
    let input = text("id,x\na,1\n,\n").on_note(move |note| sender.send(note.to_owned()).unwrap());
    assert_eq!(matrix(input, &read(column("1|2"), "y ~ x").design), [[1.0]]);
    assert!(notes.try_recv().unwrap().contains("empty cells"));
}

#[test]
fn dates_compare_with_text() {
    let terms = "y ~ I(x >= '2024-01-15') + I(x %in% c('2024-01-01'))";
    assert_eq!(read(column("2024-01-01|2024-01-15"), terms).values, [0.0, 1.0, 1.0, 0.0]);
}

#[test]
fn the_dot_warns_of_an_identifier_and_skips_an_index() {
    let rows: String =
        (1..=12).map(|row| format!("{row},{},{row},{},{}\n", row % 3, 7 * row % 5, 2000 + row)).collect();
    let reading = read(format!("Unnamed: 0,y,nr,firm_id,year\n{rows}"), "y ~ .");
    assert_eq!(reading.names, ["nr", "firm_id", "year"]);
    assert_eq!(
        reading.notes.lines().map(|note| note.split('"').nth(1).unwrap()).collect::<Vec<_>>(),
        ["nr", "firm_id"]
    );
    assert_eq!(read(format!("i,y,nr,firm_id,year\n{rows}"), "y ~ nr").notes, "");
}

#[test]
fn new_rows_may_have_the_usual_missing_values_beside_the_fits_own() {
    let design = |cells| text(column(cells)).missing(["-999"]).load(&ask("y ~ x")).unwrap().design().unwrap();
    assert_eq!(matrix(text(column("NA|2|-999|#N/A")), &saved(&design("1|-999|3"))), [[2.0]]);
    // Here `NA` is a label, as of a continent.
    assert_eq!(matrix(text(column("NA|NULL|EU|-999")), &saved(&design("EU|NA|-999|EU"))), [[1.0], [0.0]]);
}

#[test]
fn a_decimal_mark_that_a_slip_could_have_set_gets_a_note() {
    let notes = |cells| read(column(cells), "y ~ x").notes;
    assert!(notes("1,350|640|2,780|4,12").contains("decimal mark"));
    assert!(read("y;x\n1;1.350\n2;2.780\n3;4.12\n", "y ~ x").notes.contains("decimal mark"));
    assert_eq!([notes("1,350|2,7|4,12"), notes("1.350|2.780|4.12")], ["", ""]);
    let thousands = read(column("1,350.5|640"), "y ~ x").design;
    assert_refused(try_matrix(text(column("1,350|2,780|4,12")), &thousands), &["line 4", "decimal mark"]);
}

#[test]
fn the_files_of_one_input_share_a_decimal_mark() {
    let read = |parts: &[&str]| {
        let folder = tempfile::tempdir().unwrap();
        for (number, cells) in parts.iter().enumerate() {
            std::fs::write(folder.path().join(format!("{number}.csv")), column(cells)).unwrap();
        }
        try_read(|| sgd_data::Input::files([folder.path()]), "y ~ x")
    };
    assert_eq!(read(&["7|8", "1,5|2,5", "1.200"]).unwrap().values, [7.0, 8.0, 1.5, 2.5, 1200.0]);
    assert_refused(read(&["1.200|850", "1,5|2,5"]), &["1.csv", "--decimal"]);
}
