use std::io::Cursor;
use std::path::{Path, PathBuf};

use sgd_core::{Model, Real, Report, Scalar, Sgd};
use sgd_data::{Design, Error, Frame, Input, Request};

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/data").join(name)
}

pub fn text(text: impl AsRef<[u8]>) -> Input {
    Input::reader("table", Cursor::new(text.as_ref().to_vec()))
}

pub fn ask(formula: &str) -> Request {
    Request::new(formula.parse().unwrap())
}

/// The model's columns for each row that has them.
pub fn try_matrix(input: Input, design: &Design) -> Result<Vec<Vec<f64>>, Error> {
    let batches: Vec<_> = input.predictors(design, false)?.collect::<Result<_, _>>()?;
    let dense = |row: sgd_data::PredictorRow| {
        let mut values = vec![0.0; design.width()];
        row.entries.into_iter().for_each(|(column, value)| values[column] += value);
        values
    };
    Ok(batches.into_iter().flatten().flatten().map(dense).collect())
}

pub fn matrix(input: Input, design: &Design) -> Vec<Vec<f64>> {
    try_matrix(input, design).unwrap()
}

/// What a table gives under a formula.
#[derive(Debug, PartialEq)]
pub struct Reading {
    pub design: Design,
    pub names: Vec<String>,
    /// The matrix, row after row.
    pub values: Vec<f64>,
    pub notes: String,
}

pub fn try_read(input: impl Fn() -> Input, formula: &str) -> Result<Reading, Error> {
    let frame = input().load(&Request::new(formula.parse()?))?;
    let design = frame.design()?;
    frame.dataset::<f64, _>(&design, |y| y[0])?;
    let values = try_matrix(input(), &design)?.concat();
    Ok(Reading { names: design.names(), design, values, notes: frame.notes().join("\n") })
}

pub fn read(table: impl AsRef<[u8]>, formula: &str) -> Reading {
    try_read(|| text(&table), formula).unwrap_or_else(|error| panic!("{formula}: {error}"))
}

/// A table whose column `x` has these cells, which are separated by bars.
pub fn column(cells: &str) -> String {
    cells.split('|').enumerate().fold("y,x\n".into(), |table, (row, cell)| format!("{table}{row},\"{cell}\"\n"))
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[track_caller]
pub fn assert_close(ours: &[f64], theirs: &[f64], tolerance: f64, what: &str) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (1.0 + b.abs());
    assert!(
        ours.len() == theirs.len() && ours.iter().zip(theirs).all(is_close),
        "{what}: {ours:?}, expected {theirs:?}"
    );
}

/// The design as it comes back from a model file.
pub fn saved(design: &Design) -> Design {
    serde_json::from_str(&serde_json::to_string(design).unwrap()).unwrap()
}

pub struct Squares;

impl Model for Squares {
    type Response = f64;

    fn score<S: Real>(&self, eta: S, y: &f64) -> S {
        S::of(*y) - eta
    }
}

pub fn least_squares<T: Scalar>(frame: &Frame) -> Report {
    let design = frame.design().unwrap();
    Sgd::new(Squares).fit(&frame.typed_dataset::<T, f64, _>(&design, |y| y).unwrap()).unwrap().report().clone()
}

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
