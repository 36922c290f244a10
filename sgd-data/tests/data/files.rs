//! Several files, and folders of parts.

use sgd_data::Input;
use tempfile::TempDir;

use crate::support::*;

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    folder
}

#[test]
fn a_folder_is_its_parts_in_order() {
    let parts = folder(&[
        ("_SUCCESS", ""),
        ("_temporary/part-9.csv", "y,g\n9,z\n"),
        (".part-1.csv.crc", "crc\0"),
        ("part-0.csv", "y,g\n"),
        ("part-1.csv", "y,g\n1,b\n"),
        ("part-2.csv", ""),
        ("part-3.csv", "g,y\na,2\n"),
    ]);
    let no_rows = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()).finish().unwrap();
    for (name, bytes) in [("a.csv.gz", &no_rows[..]), ("z.csv.gz", &no_rows), ("z.parquet", &[])] {
        std::fs::write(parts.path().join(name), bytes).unwrap();
    }
    assert_eq!(try_read(|| Input::files([parts.path()]), "y ~ .").unwrap().values, [1.0, 0.0]);
    assert_refused(Input::files([folder(&[("_SUCCESS", "")]).path()]).load(&ask("y ~ .")), &["no data files"]);
    assert_refused(Input::files([folder(&[("_delta_log/0.json", "{}")]).path()]).load(&ask("y ~ .")), &["Delta Lake"]);
}

#[test]
fn partitions_are_columns() {
    let names = [
        "run=1/g=north/year=2023/0.csv",
        "run=1/g=south%20east/year=2024/0.csv",
        "run=1/g=__HIVE_DEFAULT_PARTITION__/year=2024/0.csv",
    ];
    let parts = folder(&names.map(|name| (name, "y\n1\n")));
    for paths in [vec![parts.path().to_owned()], names.map(|name| parts.path().join(name)).into()] {
        let reading = try_read(|| Input::files(&paths), "y ~ .").unwrap();
        assert_eq!(
            (reading.names, reading.values),
            (vec!["gsouth east".into(), "year".into()], vec![0.0, 2023.0, 1.0, 2024.0])
        );
    }
    assert_eq!(try_read(|| Input::files([parts.path()]), "y ~ run").unwrap().values, [1.0; 3]);
}

#[test]
fn files_may_differ_in_what_is_not_used() {
    let parts = folder(&[("a.csv", "y,x,old\n1,5,a\n"), ("b.csv", "x,new,y\n7,b,2\n")]);
    let input = || Input::files([parts.path()]);
    assert_eq!(try_read(input, "y ~ x").unwrap().values, [5.0, 7.0]);
    assert_refused(try_read(input, "y ~ . - old"), &["b.csv", "\"new\""]);
    assert_refused(try_read(input, "y ~ old"), &["b.csv", "no column \"old\""]);
}

#[test]
fn a_fault_names_its_own_file() {
    let parts = folder(&[("a.csv", "y,x\n1,5\n"), ("b.csv", "y,x\n\n1,2\n2,0\n")]);
    assert_refused(try_read(|| Input::files([parts.path()]), "y ~ log(x)"), &["b.csv line 4", "x = 0"]);
}
