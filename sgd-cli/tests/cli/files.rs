//! Files as people save them give the clean file's result.

use std::io::Write;

use serde_json::Value;

use crate::support::{Draw, Folder, assert_close, column, root};

const CLEAN: &str = "y,size,town,open\n1200.5,3,Malmö,TRUE\n980.25,2,Åre,FALSE\n2250,5,Malmö,FALSE\n1710.75,4.5,Åre,TRUE\n\
    1000,NA,Åre,TRUE\n3020.5,7,Malmö,TRUE\n640,1,Åre,FALSE\n1490,3.5,Malmö,FALSE\n";

fn fit(folder: &Folder, arguments: &str) -> Value {
    let mut fit = folder.json(&format!("fit {arguments} --formula 'y ~ size + .'"));
    serde_json::json!([fit["coefficients"].take(), fit["rows"].take(), fit["rows_dropped"].take()])
}

fn each_line(change: impl Fn(usize, &str) -> String) -> String {
    CLEAN.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_dialect_gives_the_same_fit() {
    let folder = Folder::new();
    let expected = fit(folder.write("clean.csv", CLEAN), "clean.csv");
    assert_eq!(
        (&expected[1], &expected[2], &expected[0][2]["name"], &expected[0][3]["name"]),
        (&7.into(), &1.into(), &"townÅre".into(), &"openTRUE".into())
    );
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let texts =
        [
            format!("\u{feff}{CLEAN}"),
            CLEAN.replace('\n', "\r\n"),
            CLEAN.replace('\n', "\r"),
            CLEAN.trim_end().into(),
            CLEAN.replacen("Malmö", "Malmo\u{308}", 1),
            CLEAN.replace(',', "\t"),
            CLEAN.replace(',', "|"),
            CLEAN.replace(',', " , "),
            format!("sep=;\n{}", CLEAN.replace(',', ";")),
            european.replace("1200", "1.200").replace("2250", "2.250"),
            european.replace("1200", "1\u{a0}200"),
            CLEAN.replace("1200.5", "\"1,200.5\"").replace("2250", "\"2,250\""),
            CLEAN.replace("y,size", "Y,SIZE"),
            CLEAN.replace("TRUE", "true").replace("FALSE", "F"),
            CLEAN.replace("NA", ""),
            CLEAN.replace("NA", "#N/A"),
            CLEAN.replace("NA", "null"),
            CLEAN.replace('\n', "\n\n,,,\n"),
            format!("Rents, by town\n\n{CLEAN}"),
            format!("\"Rents\" in 2026,,,\n,,,\n{CLEAN}"),
            each_line(|_, line| format!("\"{}\"", line.replace(',', "\",\""))),
            each_line(|_, line| format!("{line},,")),
            each_line(|index, line| if index == 0 { format!("\"\",{line}") } else { format!("\"{index}\",{line}") }),
            each_line(|index, line| if index == 0 { line.into() } else { format!("\"r{index}\",{line}") }),
            each_line(|index, line| {
                if index == 0 { format!("{line},") } else { format!("{line},\"a \"\"note\"\",\r\non two lines\"") }
            }),
            european,
        ];
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|letter| letter as u8).collect(),
        gzip.finish().unwrap(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(
            fit(folder.write("variant.txt", &bytes), "variant.txt"),
            expected,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
    for (text, flags) in [
        (CLEAN.replace(',', ":"), "--delimiter :"),
        (CLEAN.replace("NA", "-99"), "--na -99"),
        (format!("y,size\n{CLEAN}"), "--skip 1"),
    ] {
        assert_eq!(fit(folder.write("variant.txt", text), &format!("variant.txt {flags}")), expected, "{flags}");
    }
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    let (first, second) = rows.split_at(rows.find("1000").unwrap());
    folder
        .write("one.csv", format!("{header}\n{first}"))
        .write("two.tsv", format!("{header}\n{second}").replace(',', "\t"));
    assert_eq!(fit(&folder, "one.csv two.tsv"), expected);
}

#[test]
fn flags_settle_what_is_ambiguous() {
    let folder = Folder::new();
    let mean = |flags: &str| column(&folder.json(&format!("fit marks.csv --formula 'y ~ 1' {flags}")), "estimate")[0];
    folder.write("marks.csv", "y;x\n1,250;1\n2,750;2\n").fails("fit marks.csv --formula 'y ~ 1'", 1, &["ambiguous"]);
    assert_close(&[mean("--decimal comma"), mean("--decimal point")], &[2.0, 2000.0], |_| 1e-9, "marks");
    folder.write("czech.csv", b"y,g\n1,a\n2,\xe8\n2,a\n");
    assert!(folder.run("fit czech.csv --formula 'y ~ g'").err.contains("Windows-1252"));
    assert!(folder.out("fit czech.csv --formula 'y ~ g' --encoding windows-1250").contains("gč"));
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_types_and_codecs_give_the_csvs_fit() {
    let folder = Folder::new();
    let data = |name: &str| root().join("tests/data/parquet").join(name).display().to_string();
    let fit = |file: &str| folder.json(&format!("fit '{file}' --formula 'y ~ . - day'"));
    let expected = fit(&data("table.csv"));
    assert_eq!((&expected["rows"], &expected["rows_dropped"]), (&57.into(), &3.into()));
    for codec in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"] {
        assert_eq!(fit(&data(&format!("{codec}.parquet")))["coefficients"], expected["coefficients"], "{codec}");
    }
    folder.fails(&format!("fit '{}' --formula 'y ~ .'", data("none.parquet")), 1, &["dates"]);
    for unit in ["ms", "us", "ns"] {
        let times = folder.json(&format!("fit '{}' --formula 'y ~ {unit}'", data("times.parquet")));
        assert_close(&column(&times, "estimate"), &[0.0, 1.0], |_| 1e-9, unit);
    }
    let (whole, mut draw) = (std::fs::read(data("none.parquet")).unwrap(), Draw::new(1));
    folder.write("cut.parquet", &whole[..whole.len() / 2]).fails(
        "fit cut.parquet --formula 'y ~ 1'",
        1,
        &["cut.parquet"],
    );
    for _ in 0..60 {
        let mut damaged = whole.clone();
        (0..8).for_each(|_| damaged[draw.below(whole.len())] = draw.below(256) as u8);
        let run = folder.write("damaged.parquet", damaged).run("fit damaged.parquet --formula 'y ~ . - day'");
        assert!([0, 1].contains(&run.status) && !run.err.contains("panicked"), "{}", run.err);
    }
}

#[test]
fn libsvm_gives_the_tables_fit_in_either_base() {
    let (folder, mut draw) = (Folder::new(), Draw::new(1));
    let (mut table, mut sparse) =
        ((1..=60).map(|j| format!("x{j},")).collect::<String>() + "y\n", ["# a comment\n".to_owned(), String::new()]);
    for _ in 0..3000 {
        let x: Vec<f64> = (0..60).map(|_| if draw.below(10) == 0 { draw.normal() + 1.0 } else { 0.0 }).collect();
        let y = usize::from(x[0] - x[1] + 2.0 * draw.normal() > 0.5);
        table += &format!("{}{y}\n", x.iter().map(|value| format!("{value},")).collect::<String>());
        for (base, text) in sparse.iter_mut().enumerate() {
            let entries: String = (0..60).filter(|&j| x[j] != 0.0).map(|j| format!(" {}:{}", j + base, x[j])).collect();
            *text += &format!("{}{entries} # note\r\n", [["0", "1"], ["-1", "+1"]][base][y]);
        }
    }
    folder.write("table.csv", table).write("0.svm", &sparse[0]).write("1.svm", &sparse[1]);
    let expected = folder.json("fit table.csv --formula 'y ~ .' --model binomial --save table.json");
    let predictions = folder.predict("table.json table.csv");
    for (base, memory) in [(0, "1GB"), (1, "1GB"), (1, "16KB")] {
        let fit = folder.json(&format!("fit {base}.svm --model binomial --save sparse.json --memory {memory}"));
        ["estimate", "std_error"]
            .into_iter()
            .for_each(|field| assert_close(&column(&fit, field), &column(&expected, field), |_| 1e-7, field));
        assert_close(&folder.predict(&format!("sparse.json {base}.svm")), &predictions, |_| 1e-7, "predictions");
    }
    // The saved base and width apply even to a row that shows neither.
    let beta = column(&expected, "estimate");
    assert_close(
        &folder.write("one.svm", "2:1 900:5\n").predict("sparse.json one.svm --type link"),
        &[beta[0] + beta[2]],
        |_| 1e-7,
        "one row",
    );
}

#[test]
fn a_million_columns_need_no_matrix() {
    let (folder, mut draw) = (Folder::new(), Draw::new(1));
    let row = |row: usize| {
        format!(
            "{} {}:1 {}:1 1000000:{}\n",
            row % 2,
            1 + (row + draw.below(5) / 4) % 2,
            3 + draw.below(900_000),
            draw.normal()
        )
    };
    folder.write("wide.svm", (0..500).map(row).collect::<String>());
    assert!(
        folder.out("fit wide.svm --model binomial --lambda 0.01 --alpha 0 --no-standardize").contains("; converged;")
    );
    assert!(folder.run("fit wide.svm --model binomial --method ai-sgd --passes 1").err.contains("too many"));
}

#[test]
fn dropped_rows_are_counted_by_column_in_a_table_and_in_a_stream() {
    let cell = |row: usize, every: usize, value: String| if row.is_multiple_of(every) { String::new() } else { value };
    let line = |row: usize| {
        let (x, g) = (cell(row, 10, (row % 7).to_string()), cell(row, 4, format!("g{}", row % 3)));
        format!("{},{x},{g},\n", row % 11)
    };
    let text = "y,x,g,unused\n".to_owned() + &String::from_iter((0..40_000).map(line));
    let folder = Folder::new();
    folder.write("t.csv", &text);
    assert!(folder.out("fit t.csv --formula 'y ~ x + g'").contains("Missing values: g 10000, x 4000\n"));
    let fit: serde_json::Value =
        serde_json::from_str(&folder.pipe(&text, "fit - --formula 'y ~ x + g' --passes 1 --json").out).unwrap();
    assert_eq!(fit["rows_dropped"], 12_000);
    assert_eq!(fit["missing_values"], serde_json::json!({"g": 10_000, "x": 4000}));
}
