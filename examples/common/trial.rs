//! The tests' table, and R's answers for it.

#![allow(dead_code)]

/// The columns `a` and `b` of each row, with the response that `respond` makes from a way to look up the others.
pub fn dataset<Y>(respond: impl Fn(&dyn Fn(&str) -> f64) -> Y) -> sgd::Result<sgd::Dataset<'static, f64, Y>> {
    with_columns(&["a", "b"], respond)
}

/// The same with other numeric columns.
pub fn with_columns<Y>(
    names: &[&str],
    respond: impl Fn(&dyn Fn(&str) -> f64) -> Y,
) -> sgd::Result<sgd::Dataset<'static, f64, Y>> {
    let mut lines = include_str!("../../tests/data/trial.csv").lines();
    let header = lines.next().unwrap_or_default();
    let rows = lines.map(|line| {
        let cell = |name: &str| {
            let found = header.split(',').zip(line.split(',')).find(|(own, _)| *own == name);
            found.and_then(|(_, cell)| cell.parse().ok()).unwrap_or(f64::NAN)
        };
        (names.iter().map(|name| cell(name)).collect::<Vec<f64>>(), respond(&cell))
    });
    sgd::Dataset::from_rows(rows)?.with_names(names.iter().copied())
}

/// One of the answers that `tests/data/joint/make.R` recorded.
#[cfg(test)]
pub fn answer(name: &str) -> serde_json::Value {
    let mut answers: serde_json::Value =
        serde_json::from_str(include_str!("../../tests/data/joint/answers.json")).unwrap();
    answers["others"][name].take()
}

/// Compares the estimates and their errors with an answer, and returns its log-likelihood.
#[cfg(test)]
#[track_caller]
pub fn assert_agrees(fit: &sgd::Report, name: &str) -> f64 {
    let answer = answer(name);
    let list = |key: &str| serde_json::from_value::<Vec<f64>>(answer[key].clone()).unwrap();
    assert!(fit.converged() && fit.warnings().is_empty(), "{fit}\n{:?}", fit.warnings());
    approx::assert_relative_eq!(fit.estimates(), &list("estimate")[..], epsilon = 1e-7);
    approx::assert_relative_eq!(fit.std_errors().unwrap(), &list("std_error")[..], max_relative = 1e-5);
    answer["log_likelihood"].as_f64().unwrap()
}
