//! Arrow tables and Parquet files follow the rules of text.

use std::sync::Arc;

use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use sgd_data::Input;

use crate::support::*;

fn batch(x: impl Array + 'static) -> RecordBatch {
    let y = Float64Array::from_iter_values((0..x.len()).map(|row| row as f64));
    RecordBatch::try_from_iter_with_nullable([("y", Arc::new(y) as ArrayRef, true), ("x", Arc::new(x), true)]).unwrap()
}

fn in_memory(batches: &[RecordBatch]) -> Input {
    Input::arrow("frame", RecordBatchIterator::new(Vec::from(batches).into_iter().map(Ok), batches[0].schema()))
}

fn ipc(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// The reading of a column, which must be the same in memory, as an Arrow stream and as Parquet.
fn read_everywhere(x: impl Array + 'static, formula: &str, missing: &[&str]) -> Reading {
    let (batch, file) = (batch(x), tempfile::NamedTempFile::new().unwrap());
    let mut writer = parquet::arrow::ArrowWriter::try_new(file.as_file(), batch.schema(), None).unwrap();
    writer.write(&batch).and_then(|()| writer.close()).unwrap();
    let inputs: [&dyn Fn() -> Input; 3] =
        [&|| in_memory(std::slice::from_ref(&batch)), &|| text(ipc(&batch)), &|| Input::files([file.path()])];
    let with_missing = |input: Input| if missing.is_empty() { input } else { input.missing(missing.iter().copied()) };
    let [first, second, third] = inputs.map(|input| try_read(|| with_missing(input()), formula).unwrap());
    assert_eq!((&first, &first), (&second, &third));
    first
}

fn values(x: impl Array + 'static) -> Vec<f64> {
    read_everywhere(x, "y ~ x", &[]).values
}

fn levels(x: impl Array + 'static) -> String {
    read_everywhere(x, "y ~ 0 + factor(x)", &[]).names.join("|").replace("factor(x)", "")
}

#[test]
fn every_type_gives_its_number() {
    assert_eq!(values(Float64Array::from(vec![Some(1.5), None, Some(f64::NAN)])), [1.5]);
    assert_eq!(values(UInt64Array::from(vec![u64::MAX])), [2_f64.powi(64)]);
    assert_eq!(values(BooleanArray::from(vec![Some(true), None, Some(false)])), [1.0, 0.0]);
    assert_eq!(values(Decimal128Array::from(vec![-1234]).with_precision_and_scale(9, 2).unwrap()), [-12.34]);
    assert_eq!(values(Date32Array::from(vec![19_723])), [19_723.0]);
    assert_eq!(values(Date64Array::from(vec![86_400_000])), [1.0]);
    assert_eq!(values(TimestampMillisecondArray::from(vec![1500]).with_timezone("+02:00")), [1.5]);
    assert_eq!(values(DurationNanosecondArray::from(vec![2_500_000_000])), [2.5]);
    assert_eq!(values(DurationSecondArray::from(vec![90])), [90.0]);
    assert_eq!(values(Time64MicrosecondArray::from(vec![3_000_000])), [3.0]);
    assert_eq!(values(StringArray::from(vec!["1970-01-03"])), [2.0]);
    assert_refused(
        in_memory(&[batch(Float32Array::from(vec![1.0, f32::INFINITY]))]).load(&ask("y ~ x")),
        &["frame: row 2", "not finite"],
    );
}

#[test]
fn every_type_gives_its_label() {
    assert_eq!(levels(Float32Array::from(vec![0.2, 0.1])), "0.1|0.2");
    assert_eq!(
        levels(Int64Array::from(vec![(1 << 60) + 1, 1 << 60, -3])),
        "-3|1152921504606846976|1152921504606846977"
    );
    assert_eq!(levels(Date32Array::from(vec![365, 0])), "1970-01-01|1971-01-01");
    assert_eq!(levels(StringViewArray::from(vec![Some("b "), Some("b"), Some("NA"), Some(""), None])), "NA|b");
    assert_eq!(levels(LargeStringArray::from(vec!["007", "10", "9"])), "007|10|9");
    assert_eq!(read_everywhere(Float32Array::from(vec![0.1, 0.2]), "y ~ I(x <= 0.1)", &[]).values, [1.0, 0.0]);
    assert_refused(
        in_memory(&[batch(Float64Array::from(vec![1.0, 1e18]))]).load(&ask("y ~ factor(x)")),
        &["row 2", "more digits"],
    );
}

#[test]
fn numbers_stored_as_text_are_never_a_factor_in_silence() {
    let decimals = read_everywhere(StringArray::from(vec!["1.5", "NA", "2"]), "y ~ x", &[]);
    assert!(decimals.values == [1.5, 2.0] && decimals.notes.contains("factor(x)"));
    let codes = read_everywhere(StringArray::from(vec!["10", "20"]), "y ~ x", &[]);
    assert!(codes.names == ["x20"] && codes.notes.contains("as.numeric(x)"));
    assert_eq!(read_everywhere(StringArray::from(vec!["10", "20"]), "y ~ as.numeric(x)", &[]).values, [10.0, 20.0]);
}

#[test]
fn a_missing_code_applies_to_every_type() {
    let missing = ["-999", "-99.9", "unknown"];
    assert_eq!(read_everywhere(Int32Array::from(vec![-999, 3]), "y ~ x", &missing).values, [3.0]);
    assert_eq!(read_everywhere(Float32Array::from(vec![-99.9, 3.0]), "y ~ x", &missing).values, [3.0]);
    assert_eq!(read_everywhere(StringArray::from(vec!["unknown", "a", "b"]), "y ~ x", &missing).names, ["xb"]);
}

#[test]
fn a_model_of_dates_takes_any_kind_of_date_and_nothing_else() {
    let design = saved(&read_everywhere(Date32Array::from(vec![1, 2]), "y ~ x", &[]).design);
    assert_eq!(matrix(in_memory(&[batch(TimestampSecondArray::from(vec![129_600]))]), &design), [[1.5]]);
    assert_eq!(matrix(text("x\n1970-01-04\n"), &design), [[3.0]]);
    assert_refused(try_matrix(in_memory(&[batch(Int32Array::from(vec![3]))]), &design), &["row 1", "a date"]);
    let plain = read(column("1|2"), "y ~ x").design;
    assert_refused(
        try_matrix(in_memory(&[batch(Date32Array::from(vec![3]))]), &plain),
        &["1970-01-04", "not a number"],
    );
}

#[test]
fn version_1_did_not_record_units_and_predicts_as_it_did() {
    let old = sgd_data::ModelFile::<serde_json::Value>::load(fixture("version-1/plug-in.json")).unwrap().design;
    let named = |x: ArrayRef| in_memory(&[RecordBatch::try_from_iter([("a", x)]).unwrap()]);
    assert_eq!(matrix(named(Arc::new(Date32Array::from(vec![3]))), &old), [[3.0]]);
    assert_eq!(matrix(named(Arc::new(TimestampMillisecondArray::from(vec![3000]))), &old), [[3.0]]);
    assert_eq!(matrix(named(Arc::new(DurationMillisecondArray::from(vec![3000]))), &old), [[3000.0]]);
}

fn categories(keys: &[i8], labels: &[&str]) -> RecordBatch {
    batch(DictionaryArray::<Int8Type>::new(keys.to_vec().into(), Arc::new(StringArray::from(labels.to_vec()))))
}

#[test]
fn a_categorical_keeps_its_own_order() {
    let labels = Arc::new(StringArray::from(vec!["low", "unused", "high", "top"]));
    let whole = batch(DictionaryArray::<Int8Type>::new(vec![Some(2), None, Some(0)].into(), labels));
    let batches = [whole, categories(&[], &[]), categories(&[1, 0], &["low", "top"])];
    let reading = try_read(|| in_memory(&batches), "y ~ x").unwrap();
    assert_eq!(
        (reading.names.join(" "), reading.values, reading.notes),
        ("xhigh xtop".into(), vec![1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0], String::new())
    );
    let numeric =
        [batch(DictionaryArray::<Int32Type>::new(vec![0, 1].into(), Arc::new(Int32Array::from(vec![30, 4]))))];
    let reading = try_read(|| in_memory(&numeric), "y ~ x").unwrap();
    assert_eq!(reading.names, ["x4"]);
    assert!(reading.notes.contains("order of the rows"), "{}", reading.notes);
}

#[test]
fn dictionaries_that_differ_declare_no_order() {
    let both_ways = |mut batches: [RecordBatch; 2]| {
        let reading = try_read(|| in_memory(&batches), "y ~ 0 + x").unwrap();
        batches.reverse();
        assert_eq!(reading.names, try_read(|| in_memory(&batches), "y ~ 0 + x").unwrap().names);
        (reading.names.join(" "), reading.notes.contains("were sorted"))
    };
    assert_eq!(
        both_ways([categories(&[0], &["yes"]), categories(&[0, 1], &["yes", "no"])]),
        ("xno xyes".into(), false)
    );
    assert_eq!(both_ways([categories(&[0], &["9"]), categories(&[1, 0], &["10", "9"])]), ("x9 x10".into(), false));
    let chosen = [categories(&[1, 0], &["low", "high"]), categories(&[1, 0], &["top", "low"])];
    assert_eq!(both_ways(chosen), ("xhigh xlow xtop".into(), true));
}

#[test]
fn a_decimal_is_rounded_once_at_any_scale() {
    for scale in 2..=34 {
        let digits = 204_899 * 10_i128.pow(scale - 2);
        let decimals = Decimal128Array::from(vec![digits]).with_precision_and_scale(38, scale as i8).unwrap();
        assert_eq!(values(decimals), [2048.99], "{scale}");
    }
}

#[test]
fn nanoseconds_give_the_time_that_its_text_gives() {
    let nanoseconds = (0..1000).map(|millisecond| 1_704_067_200_000_000_000 + millisecond * 1_000_000);
    let texts = (0..1000).map(|millisecond| format!("2024-01-01 00:00:00.{millisecond:03}"));
    assert_eq!(
        values(TimestampNanosecondArray::from_iter_values(nanoseconds)),
        values(StringArray::from_iter_values(texts))
    );
}

#[test]
fn an_infinite_date_is_refused() {
    for batch in [batch(Date32Array::from(vec![i32::MAX])), batch(TimestampMicrosecondArray::from(vec![-i64::MAX]))] {
        assert_refused(in_memory(&[batch]).load(&ask("y ~ x")), &["row 1", "not finite"]);
    }
}

#[test]
fn binary_identifiers_keep_every_byte() {
    let ids: Vec<&[u8]> = vec![b"a", b"a ", b" ", b"\xe9", "\u{e9}".as_bytes(), b"\\x20"];
    assert_eq!(levels(BinaryArray::from(ids)), "\\x20|\\x5c783230|\\x6120|\\xe9|a|\u{e9}");
}

#[test]
fn an_interval_is_a_duration_unless_it_has_months() {
    let read = |months| {
        let intervals = IntervalMonthDayNanoArray::from(vec![types::IntervalMonthDayNano::new(months, 1, 500_000_000)]);
        let batches = [batch(intervals)];
        try_read(|| in_memory(&batches), "y ~ x")
    };
    assert_eq!(read(0).unwrap().values, [86_400.5]);
    assert_refused(read(2), &["row 1", "2 month", "no fixed length"]);
}

#[test]
fn a_time_without_a_zone_gets_a_note_beside_a_zoned_column() {
    let notes = |zone, formula| {
        read_everywhere(TimestampSecondArray::from(vec![0, 86_400]).with_timezone(zone), formula, &[]).notes
    };
    assert!(notes("Asia/Tokyo", "y ~ I(x >= '1970-01-02')").contains("Asia/Tokyo"));
    assert!(notes("+09:00", "y ~ I(x %in% c('1970-01-02 00:00'))").contains("taken as UTC"));
    assert_eq!(notes("Asia/Tokyo", "y ~ I(x >= '1970-01-02 00:00+09:00')"), "");
    assert_eq!(notes("UTC", "y ~ I(x >= '1970-01-02')"), "");
    assert!(read(column("2024-01-01 00:00+09:00"), "y ~ I(x >= '2024-01-01')").notes.contains("+09:00"));
}

#[test]
fn a_typed_cell_has_the_label_that_spells_its_value() {
    let design = read(column("True|False|maybe"), "y ~ x + I(x == 'True')").design;
    assert_eq!(matrix(in_memory(&[batch(BooleanArray::from(vec![true]))]), &design), [[1.0, 0.0, 1.0]]);
    let codes = read(column("007|7|a|b|c"), "y ~ x").design;
    assert_refused(try_matrix(in_memory(&[batch(Int32Array::from(vec![7]))]), &codes), &["\"007\" or \"7\""]);
}

#[test]
fn codes_mean_the_same_in_every_piece() {
    let keys = || (0..60_000).map(|row| row / 3 * 7 % 5000);
    let dictionary =
        DictionaryArray::<Int32Type>::new(keys().collect(), Arc::new(Int32Array::from_iter_values(0..5000)));
    for batch in [
        batch(Int32Array::from_iter_values(keys())),
        batch(dictionary),
        batch(StringArray::from_iter_values(keys().map(|key| format!("{key:04}")))),
    ] {
        let input = || in_memory(std::slice::from_ref(&batch)).memory(1 << 20);
        let design = input().load(&ask("y ~ 0 + factor(x)")).unwrap().design().unwrap();
        let rows = input().predictors(&design, false).unwrap().flat_map(Result::unwrap);
        assert!(rows.map(|row| row.unwrap().entries).eq(keys().map(|key| vec![(key as usize, 1.0)])));
    }
}

#[test]
fn the_fields_of_a_struct_are_columns() {
    let (fields, arrays, _) =
        StructArray::try_from(vec![("a", Arc::new(Int32Array::from(vec![5, 6, 7])) as ArrayRef)]).unwrap().into_parts();
    let nested = StructArray::new(fields, arrays, Some(vec![true, false, true].into()));
    assert_eq!(read_everywhere(nested, "y ~ x.a", &[]).values, [5.0, 7.0]);
}

#[test]
fn files_of_other_writers() {
    let read = |name: &str, formula| try_read(|| Input::files([fixture("parquet").join(name)]), formula);
    assert_eq!(read("int96.parquet", "y ~ t").unwrap().values, [-11_644_560_000.0, 1_735_603_200.0, 253_402_214_400.0]);
    assert_refused(read("bad-checksum.parquet", "y ~ x"), &["bad-checksum.parquet", "checksum"]);
    assert_refused(read("pandas.parquet", "y ~ ."), &["lists", "- tags"]);
    assert_eq!(read("pandas.parquet", "y ~ key").unwrap().values, [7.0, 8.0, 10.0]);
    let feather = try_read(|| text(std::fs::read(fixture("parquet/pandas.feather")).unwrap()), "y ~ .");
    for reading in
        [read("pandas.parquet", "y ~ . - tags"), read("pandas.feather", "y ~ ."), feather].map(Result::unwrap)
    {
        assert_eq!(
            (reading.names.join(" "), reading.values),
            ("wait grade2".into(), vec![1.5, 1.0, 60.0, 0.0, 3600.0, 1.0])
        );
    }
}

#[test]
fn a_stream_that_is_cut_short_is_refused() {
    let whole = ipc(&batch(Int32Array::from_iter_values(0..100)));
    assert_refused(text(&whole[..whole.len() - 100]).load(&ask("y ~ x")), &["table"]);
}

#[test]
fn folders_fill_columns_beside_a_typed_files_own() {
    let folder = tempfile::tempdir().unwrap();
    for (name, x) in [("g=a/year=2023", [5.0, 6.0]), ("g=b/year=2024", [7.0, f64::NAN]), ("g=a/year=2025", [8.0, 9.0])]
    {
        std::fs::create_dir_all(folder.path().join(name)).unwrap();
        std::fs::write(folder.path().join(name).join("0.arrows"), ipc(&batch(Float64Array::from(x.to_vec())))).unwrap();
    }
    let values = |formula| try_read(|| Input::files([folder.path()]), formula).unwrap().values;
    assert_eq!(values("y ~ year + x"), [2023.0, 5.0, 2023.0, 6.0, 2025.0, 8.0, 2025.0, 9.0, 2024.0, 7.0]);
    assert_eq!(values("y ~ x + g"), [5.0, 0.0, 6.0, 0.0, 8.0, 0.0, 9.0, 0.0, 7.0, 1.0]);
    assert_eq!(values("y ~ I(year - 2023)"), [0.0, 0.0, 2.0, 2.0, 1.0, 1.0]);
}
