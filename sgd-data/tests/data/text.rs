//! Delimited text as programs write it.

use sgd_data::{Input, Quoting, Request};

use crate::support::*;

#[test]
fn every_writer_gives_the_same_rows() {
    for table in [
        "\"y\" \"x\" \"g\"\n\"1\" 2 5 \"a b\"\n\"2\" 3 7 \"c\"\n",
        "   y     x\n 2.0     5\n12.0     7  \n",
        "y  x\tg\r\n2 \t5 a\r\n\r\n3 7   b\r\n",
        "y x g\n2 5 \n3 7 b\n",
        "y\tx\nMazda RX4\t2\t5\nValiant\t3\t7\n",
        "y x\n3 2 5\n12 3 7\n",
        "\"y\"\t\"x\"\t\"note\"\n\"1\"\t2\t5\t\n\"2\"\t3\t7\t\n",
        "y,x\n1,5,\n2,7,\n",
        "\"y\",\"x\"\n\"1\",\"5\",\n\"2\",\"7\",\n",
        "# y,x\n2,5\n3,7\n",
        "# y against x\n# y x\n2 5\n3 7\n",
        "# y and x\ny x\n2 5\n3 7\n",
        "The effect of x on y\ny,x\n2,5\n3,7\n",
        "\"g\",\"y\",\"x\"\n\"say \\\"hi\\\", then\",2,5\n\"5\\\"\",3,7\n",
        "g,y,x\n\"C:\\\",2,5\n\"a\\\"\"b\",3,7\n",
        "y\tx\tg\n2\t5\t\"great\n3\t7\tscreen 15\"\n",
        "y\tx\tg\n2\t5\t\"great\" film\n3\t7\tok\n",
        "y,x\n2,5\n3,7\n\u{1a}",
    ] {
        let reading = try_read(|| text(table), "y ~ x").unwrap_or_else(|error| panic!("{table}: {error}"));
        assert_eq!(reading.values, [5.0, 7.0], "{table}");
    }
}

#[test]
fn spaces_in_a_single_column_are_no_delimiter() {
    assert_eq!(text("y\n1 200\n2 400\n").load(&ask("y ~ 1")).unwrap().rows(), 2);
    let design = read("y,my g\n1,a b\n2,c d\n", "y ~ .").design;
    assert_eq!(matrix(text("my g\nc d\na b\n"), &design), [[1.0], [0.0]]);
}

#[test]
fn a_decimal_comma_is_no_row_name() {
    assert_refused(try_read(|| text("y,x\n7,5,2\n3,25,4\n"), "y ~ x"), &["line 2", "3 fields"]);
}

#[test]
fn a_late_stray_quote_swallows_nothing_in_silence() {
    let table = format!("y\tx\tg\n{}2\t5\t\"great\n3\t7\tok\n4\t8\t15\"\n", "1\t1\tok\n".repeat(11_000));
    assert_refused(text(&table).load(&ask("y ~ x")), &["line 11002", "--quotes none"]);
    let rows = |quoting| text(&table).quoting(quoting).load(&ask("y ~ x")).unwrap().rows();
    assert_eq!([Quoting::None, Quoting::Doubled].map(rows), [11_003, 11_001]);
    assert!(text(table.replace('\t', ",")).load(&ask("y ~ x")).unwrap().notes()[0].contains("quote"));
}

#[test]
fn encodings_go_by_pythons_names_and_invalid_bytes_are_refused() {
    let names =
        |table: &[u8], name: &str| try_read(|| text(table).encoding(name), "y ~ g").map(|reading| reading.names);
    assert_eq!(names(b"y,g\n1,a\n2,\xe9\n", "latin-1").unwrap(), ["g\u{e9}"]);
    assert_eq!(names(b"\xef\xbb\xbfy,g\n1,a\n2,\xc3\xa9\n", "utf_8_sig").unwrap(), ["g\u{e9}"]);
    assert_eq!(names(b"y,g\n1,a\n2,\x82\xa0\n", "cp932").unwrap(), ["g\u{3042}"]);
    assert_refused(names(b"y,g\n1,a\n2,\xe9\n", "utf-8"), &["line 3", "not valid UTF-8"]);
    assert_refused(names(b"y,g\n1,a\xff\n2,a\xfe\n", "shift_jis"), &["line 2", "not valid Shift_JIS"]);
}

#[cfg(feature = "zstd")]
#[test]
fn zstandard_is_undone_and_must_be_whole() {
    let packed = zstd::encode_all(column("5|7").as_bytes(), 1).unwrap();
    assert_eq!(read(&packed, "y ~ x").values, [5.0, 7.0]);
    assert!(text(&packed[..packed.len() - 3]).load(&ask("y ~ x")).is_err());
}

#[test]
fn other_formats_are_named() {
    for (start, name) in [
        (&b"PK\x03\x04\0\0[Content_Types].xml"[..], "Excel"),
        (b"PK\x03\x04\0\0table.csv", "zip"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\xfd7zXZ\0", "xz"),
        (b"X\n\0\0\0\x03", "rds"),
        (b"<stata_dta><header>", "Stata"),
        (b"[\n {\"y\": 1, \"x\": 2}]", "JSON"),
        (b"{\"y\": 1, \"x\": 2}\n", "JSON"),
    ] {
        assert_refused(text(start).load(&ask("y ~ x")), &[name]);
    }
    assert_eq!(read("PAR1,y\n5,1\n", "y ~ .").values, [5.0]);
}

#[test]
fn libsvm_is_known_by_its_content() {
    let width =
        |input: Input| input.load(&Request::default()).and_then(|frame| frame.design()).map(|design| design.width());
    assert_eq!(width(text("# a comment\n1\n-1 qid:3 2:1 7:0.5\n")).unwrap(), 7);
    assert_refused(width(text("y,x\n1,12:30\n")), &["needs a formula"]);
    assert_refused(text("1 1:2\n").load(&ask("y ~ x")), &["no named columns", "no formula"]);
}
