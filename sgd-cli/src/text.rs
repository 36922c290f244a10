//! Output for people.

use sgd_core::text::{printable, significant, write_columns};
use sgd_core::{Path, Report};
use sgd_models::link::Link;

use crate::failure::{Result, print};
use crate::fit::Shown;

/// A table of at most 1,000 terms, after a blank line.
fn table(header: &[&str], report: &Report, cells: impl Fn(usize) -> Option<Vec<f64>>) -> String {
    let row = |term: usize| {
        Some(
            [printable(&report.names()[term])]
                .into_iter()
                .chain(cells(term)?.into_iter().map(|value| significant(value, 5)))
                .collect(),
        )
    };
    let mut rows: Vec<Vec<String>> = vec![header.iter().map(|&name| name.into()).collect()];
    rows.extend((0..report.names().len()).filter_map(row).take(1000));
    let mut text = "\n".to_owned();
    let _ = write_columns(&mut text, &rows);
    text
}

pub fn print_fit(shown: &Shown<'_>) -> Result<()> {
    let (report, family, design) = (&shown.file.fit, &shown.file.model, &shown.file.design);
    let mut text = design.formula().map(|formula| format!("Formula: {}\n", printable(formula))).unwrap_or_default();
    text.extend(family.link.map(|link| format!("Link: {}\n", link.name())));
    match design.classes() {
        Some([failure, success]) if family.baseline.is_none() => {
            text += &format!("Classes: {} against {}\n", printable(success), printable(failure))
        }
        Some([first, ..])
            if family.name == "multinomial"
                && family.classes.as_ref().is_some_and(|all| all.len() > report.predictors()) =>
        {
            text += &format!("Classes: each against {}\n", printable(first))
        }
        _ => {}
    }
    text += &format!(
        "Rows: {} used, {} dropped for missing values\n\n{}\n",
        report.rows(),
        shown.dropped,
        report.summary(shown.level)?
    );
    text.extend(shown.test.map(|test| format!("Wald test: {test}\n")));
    let entries = report.table(shown.level)?;
    if let Some(baseline) = &family.baseline {
        text += &format!("Events: {}\n", baseline.events());
        text.extend(baseline.concordance().map(|concordance| format!("Concordance: {concordance:.4}\n")));
        let header = &["", "Hazard ratio", "Lower", "Upper"][..if report.std_errors().is_some() { 4 } else { 2 }];
        let ratios = |entry: sgd_core::Estimate| {
            [entry.value]
                .into_iter()
                .chain(entry.interval.into_iter().flat_map(<[f64; 2]>::from))
                .map(f64::exp)
                .collect()
        };
        text += &table(header, report, |term| entries[term].filter(|entry| entry.value != 0.0).map(ratios));
    }
    if let Ok(intervals) = report.percentile_intervals(shown.level) {
        text += &table(&["Percentile intervals", "Lower", "Upper"], report, |term| {
            entries[term].map(|_| vec![intervals[term].0, intervals[term].1])
        });
    }
    print(|out| out.write_all(text.as_bytes()))
}

/// `chosen` is the fit at the lambda that predictions use by default.
pub fn print_path(path: &Path, chosen: &Report, dropped: usize) -> Result<()> {
    let mut text = format!("Rows: {} used, {dropped} dropped for missing values\n\n{path}\n", path.rows());
    if let Some(scores) = path.validation() {
        for (alpha, score) in scores.alphas.iter().filter(|_| scores.alphas.len() > 1) {
            text += &format!("Alpha {alpha}: best {} {}\n", scores.measure.name(), significant(*score, 5));
        }
        let best = path.report_at(scores.lambda_min)?;
        let both = |term: usize| {
            Some(vec![best.estimates()[term], chosen.estimates()[term]]).filter(|both| both != &[0.0, 0.0])
        };
        text += &table(&["Terms that are not 0", "lambda_min", "lambda_1se"], chosen, both);
    }
    print(|out| out.write_all(text.as_bytes()))
}
