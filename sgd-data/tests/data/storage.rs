//! However rows are held, the fit is the same.

use sgd_core::Sgd;
use sgd_data::{Format, Input, ModelFile, Request};

use crate::support::*;

/// A factor of 3 levels and one of 60, some rows without a response, and two spellings of each cluster.
fn table(rows: usize) -> String {
    let row = |row: usize| {
        let [x, z, noise] = [1.0, 2.3, 7.7].map(|speed| (speed * row as f64).sin());
        let y = if row % 9 == 4 { "NA".into() } else { format!("{:.4}", x - z + noise + (row % 3) as f64) };
        format!("{y},{x:.4},{z:.4},g{},{}{}\n", row % 3, row % 61 % 60, if row.is_multiple_of(2) { ".0" } else { "" })
    };
    "y,x,z,g,k\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

#[test]
fn spooled_rows_give_the_fit_in_memory() {
    let table = table(9000);
    for formula in ["y ~ x + z", "y ~ ns(x, 3) * g + offset(z)", "y ~ x * factor(k) + cluster(k)"] {
        let [held, spooled] = [1 << 30, 1 << 14]
            .map(|bytes| least_squares::<f64>(&text(&table).memory(bytes).load(&ask(formula)).unwrap()));
        assert_close(spooled.estimates(), held.estimates(), 1e-6, formula);
    }
}

#[test]
fn sparse_rows_are_the_dense_ones() {
    let table = table(300);
    let sparse = read(&table, "y ~ factor(k) * poly(x, 2)");
    let (levels, basis) = (read(&table, "y ~ factor(k)").values, read(&table, "y ~ poly(x, 2)").values);
    let product = |(levels, basis): (&[f64], &[f64])| {
        [
            levels.to_vec(),
            basis.to_vec(),
            basis.iter().flat_map(|b| levels.iter().map(move |level| level * b)).collect(),
        ]
        .concat()
    };
    assert_eq!(sparse.values, levels.chunks(59).zip(basis.chunks(2)).flat_map(product).collect::<Vec<_>>());
}

#[test]
fn reading_in_single_precision_changes_no_single_precision_fit() {
    let table = table(500);
    for formula in ["y ~ x + z", "y ~ x + g", "y ~ x + I(x > 0.8415)"] {
        let [double, single] = [false, true].map(|is_single| {
            least_squares::<f32>(&text(&table).single_precision(is_single).load(&ask(formula)).unwrap())
        });
        assert_eq!(single.estimates(), double.estimates(), "{formula}");
    }
}

#[test]
fn a_backlog_is_read_ahead_of_new_rows() {
    let dense = table(200);
    let sparse: String = (0..200).map(|row| format!("{} {}:1 9:{}\n", row % 7, 1 + row % 3, row % 5)).collect();
    for (all, header, request) in
        [(dense, "y,x,z,g,k\n", ask("y ~ x + g + factor(k)")), (sparse, "", Request::default())]
    {
        let (first, rest) = all.split_at(all.match_indices('\n').nth(170).unwrap().0 + 1);
        let start = text(first).batches(&request).unwrap().next().unwrap().unwrap();
        let backlog = serde_json::from_str(&serde_json::to_string(&start.backlog().unwrap()).unwrap()).unwrap();
        let design = saved(&start.design().unwrap());
        let resumed = text([header, rest].concat()).resume(&design, backlog).unwrap().next().unwrap().unwrap();
        let fit = Sgd::new(Squares).fit(&resumed.dataset::<f64, _>(&design, |y| y[0]).unwrap()).unwrap();
        assert_eq!(fit.report().estimates(), least_squares::<f64>(&text(&all).load(&request).unwrap()).estimates());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_model_that_cannot_fit_in_memory_is_refused() {
    let rows: String = (0..2000).map(|row| format!("{} 1:1\n", row % 1000)).collect();
    let request = Request::default().outcome(sgd_data::Outcome::Class);
    assert_refused(
        text(rows).format(Format::Libsvm).columns(100_000_000).load(&request).unwrap().design(),
        &["GB of memory"],
    );
}

#[test]
fn a_model_is_saved_only_if_it_opens() {
    let frame = text(table(20)).load(&ask("y ~ x")).unwrap();
    let file = |parameter: f64| ModelFile::new(Some(parameter), frame.design().unwrap(), least_squares::<f64>(&frame));
    let mut bytes = Vec::new();
    assert_refused(file(f64::INFINITY).write(&mut bytes), &["not finite"]);
    file(2.0).write(&mut bytes).unwrap();
    assert_eq!(ModelFile::<Option<f64>>::read("model", &bytes[..]).unwrap().design, frame.design().unwrap());
}

#[test]
fn a_file_of_version_1_is_written_again_as_version_2() {
    let old = ModelFile::<serde_json::Value>::load(fixture("version-1/glm.json")).unwrap();
    let mut bytes = Vec::new();
    old.write(&mut bytes).unwrap();
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&bytes).unwrap()["version"], 2);
    let new = ModelFile::<serde_json::Value>::read("model", &bytes[..]).unwrap();
    assert!(
        new.design == old.design
            && new.fit == old.fit
            && !matrix(Input::files([fixture("new.csv")]), &new.design).is_empty()
    );
}
