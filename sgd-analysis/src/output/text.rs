//! Output for people.

use sgd_core::text::{p_value, printable, significant, write_columns};
use sgd_core::{Estimate, Path, Report};
use sgd_data::TermTest;
use sgd_data::likelihood::{Definition, TextLikelihood};
use sgd_models::Baseline;
use sgd_models::link::Link;
use sgd_models::registry::ResponseKind;

use super::MAX_LINES;
use crate::Analysis;
use crate::analysis::History;
use crate::error::Result;
use crate::own;

impl Analysis {
    /// The coefficient table, or the table of a path.
    pub fn text(&self) -> Result<String> {
        match &self.file.path {
            Some(path) => self.path_text(path),
            None => self.fit_text(),
        }
    }

    fn rows_line(&self, used: usize) -> String {
        let History { dropped, gaps, .. } = &self.history;
        let causes = if *dropped > 0 { format!("Missing values: {gaps}\n") } else { String::new() };
        format!("Rows: {used} used, {dropped} dropped for missing values\n{causes}")
    }

    fn fit_text(&self) -> Result<String> {
        let report = self.report();
        let mut text = String::new();
        text.extend(self.file.design.formula().map(|formula| format!("Formula: {}\n", printable(formula))));
        text.extend(self.file.model.link.map(|link| format!("Link: {}\n", link.name())));
        text += &self.likelihood_lines();
        text.extend(self.classes_line());
        text += &format!(
            "{}\n{}\n",
            self.rows_line(report.rows()),
            if self.all_terms { report.full_summary(self.level) } else { report.summary(self.level) }?
        );
        if let Ok(Some(test)) = self.requested_test() {
            text += &format!("Wald test: {test}\n");
        }
        text.extend(self.anova.as_deref().map(term_tests));
        let estimates = report.table(self.level)?;
        if let Some(baseline) = &self.file.model.baseline {
            text += &hazard_ratios(report, &estimates, baseline);
        }
        if let Some(intervals) = self.percentile_intervals() {
            let ends = |term: usize| estimates[term].map(|_| cells(intervals[term]).to_vec());
            text += &table(&["Percentile intervals", "Lower", "Upper"], report, ends);
        }
        Ok(text)
    }

    /// The texts of a likelihood that was given as text.
    fn likelihood_lines(&self) -> String {
        let family = &self.file.model;
        let json = family.definition.as_deref().filter(|_| family.name == TextLikelihood::NAME);
        let Definition { loglik, score, .. } =
            json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let line = |(role, text): (&str, Option<String>)| Some(format!("{role}: {}\n", printable(&text?)));
        [("Likelihood", loglik), ("Score", score)].into_iter().filter_map(line).collect()
    }

    /// Which class the coefficients compare with which.
    fn classes_line(&self) -> Option<String> {
        // A survival response has labels too, for its event.
        self.file.model.classes.as_ref()?;
        let entry = own::registry().find(&self.file.model.name)?;
        match self.file.design.classes()? {
            ordered if entry.response == ResponseKind::Ordered => {
                Some(format!("Classes: {}\n", printable(&ordered.join(" < "))))
            }
            [failure, success] => Some(format!("Classes: {} against {}\n", printable(success), printable(failure))),
            [first, rest @ ..] if self.file.model.definition.is_none() && rest.len() == self.report().predictors() => {
                Some(format!("Classes: each against {}\n", printable(first)))
            }
            _ => None,
        }
    }

    /// After a bootstrap, each term's percentile interval, unless it has no valid standard error.
    pub(super) fn percentile_intervals(&self) -> Option<Vec<Option<(f64, f64)>>> {
        let intervals = self.report().percentile_intervals(self.level).ok()?;
        let estimates = self.report().table(self.level).ok()?;
        let valid = |(interval, estimate): (_, Option<Estimate>)| estimate?.std_error.and(Some(interval));
        Some(intervals.into_iter().zip(estimates).map(valid).collect())
    }

    fn path_text(&self, path: &Path) -> Result<String> {
        let mut text = format!("{}\n{path}\n", self.rows_line(path.rows()));
        let Some(scores) = path.validation() else { return Ok(text) };
        if scores.alphas.len() > 1 {
            for (alpha, score) in &scores.alphas {
                text += &format!("Alpha {alpha}: best {} {}\n", scores.measure.name(), significant(*score, 5));
            }
        }
        let best = path.report_at(scores.lambda_min)?;
        let both = |term: usize| {
            let both = [best.estimates()[term], self.report().estimates()[term]];
            (both != [0.0; 2]).then(|| both.map(Some).to_vec())
        };
        Ok(text + &table(&["Terms that are not 0", "lambda_min", "lambda_1se"], &best, both))
    }
}

fn term_tests(tests: &[TermTest]) -> String {
    let line = |TermTest { name, test, .. }: &TermTest| match test {
        Ok(test) => {
            vec![printable(name), significant(test.statistic, 5), test.freedom.to_string(), p_value(Some(test.p_value))]
        }
        Err(_) => vec![printable(name), "-".into(), "-".into(), "-".into()],
    };
    let header = ["Type II Wald tests", "Statistic", "df", "p-value"].map(String::from).to_vec();
    columns(&Vec::from_iter([header].into_iter().chain(tests.iter().map(line))))
}

fn hazard_ratios(report: &Report, estimates: &[Option<Estimate>], baseline: &Baseline) -> String {
    let mut text = format!("Events: {}\n", baseline.events());
    text.extend(baseline.concordance().map(|concordance| format!("Concordance: {concordance:.4}\n")));
    let header: &[&str] = match report.std_errors() {
        Some(_) => &["", "Hazard ratio", "Lower", "Upper"],
        None => &["", "Hazard ratio"],
    };
    let ratios = |term: usize| {
        let is_of_smooth = report.smooths().iter().any(|smooth| smooth.terms.contains(&term));
        let estimate = estimates[term].filter(|estimate| estimate.value != 0.0 && !is_of_smooth)?;
        let [lower, upper] = cells(estimate.interval);
        Some([Some(estimate.value), lower, upper].map(|log| log.map(f64::exp))[..header.len() - 1].to_vec())
    };
    text + &table(header, report, ratios)
}

fn cells(interval: Option<(f64, f64)>) -> [Option<f64>; 2] {
    interval.unzip().into()
}

/// A blank line, and a line for each term that has `cells`. A cell without a finite number shows a dash.
fn table(header: &[&str], report: &Report, cells: impl Fn(usize) -> Option<Vec<Option<f64>>>) -> String {
    if report.names().is_empty() {
        return String::new();
    }
    let shown = |cell: Option<f64>| match cell {
        Some(value) if value.is_finite() => significant(value, 5),
        _ => "-".into(),
    };
    let line = |(term, name): (usize, &String)| {
        let numbers = cells(term)?.into_iter().map(shown);
        Some([printable(name)].into_iter().chain(numbers).collect())
    };
    let mut lines: Vec<Vec<String>> = vec![header.iter().map(|&name| name.into()).collect()];
    lines.extend(report.names().iter().enumerate().filter_map(line).take(MAX_LINES));
    columns(&lines)
}

/// A blank line, and then these cells in columns.
fn columns(lines: &[Vec<String>]) -> String {
    let mut text = "\n".to_owned();
    // Writing to a string cannot fail.
    let _ = write_columns(&mut text, lines);
    text
}
