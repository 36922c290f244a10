//! Several models side by side.

mod formats;

use std::collections::{HashMap, HashSet};

pub use formats::TableFormat;
use sgd_core::text::significant;
use sgd_core::{Criterion, Penalty};
use sgd_models::link::Link;

use super::MAX_LINES;
use crate::error::{Result, usage};
use crate::{Analysis, Status};

/// What one model has under one label: a value, and perhaps a standard error for the line below.
type Entry = (String, String, Option<String>);

/// A table whose cells are all plain text.
struct Table {
    header: Vec<String>,
    /// Runs of lines, with a rule between them. A line has a label, and then a cell for each model.
    sections: Vec<Vec<Vec<String>>>,
    notes: Vec<String>,
}

/// A table with a column for each model, under its label.
pub fn compare(models: &[(String, &Analysis)], format: TableFormat) -> Result<String> {
    if models.is_empty() {
        return usage("there is no model to compare");
    }
    let each = |entries: fn(&Analysis) -> Result<Vec<Entry>>| {
        models.iter().map(|(_, model)| entries(model)).collect::<Result<Vec<_>>>().map(side_by_side)
    };
    let (mut terms, mut notes) = (each(coefficients)?, notes(models));
    if terms.len() > MAX_LINES {
        notes.push(format!("{} more terms are not shown.", terms.len() - MAX_LINES));
        terms.truncate(MAX_LINES);
    }
    let sections = [terms, each(structure)?, each(|model| Ok(figures(model)))?];
    let sections = sections.into_iter().filter(|section| !section.is_empty()).map(|section| section.concat()).collect();
    let header = [String::new()].into_iter().chain(models.iter().map(|(label, _)| label.clone())).collect();
    Ok(format.write(&Table { header, sections, notes }))
}

/// For each label, in the order of their first appearance, its line and any line of errors.
fn side_by_side(models: Vec<Vec<Entry>>) -> Vec<Vec<Vec<String>>> {
    let blank = vec![String::new(); models.len() + 1];
    let (mut places, mut labels) = (HashMap::new(), Vec::<Vec<Vec<String>>>::new());
    for (column, entries) in (1..).zip(models) {
        // Two terms of one model can have the same name.
        let mut repeats = HashMap::new();
        for (label, value, error) in entries {
            let repeat = *repeats.entry(label.clone()).and_modify(|count| *count += 1).or_insert(0);
            let place = *places.entry((label.clone(), repeat)).or_insert(labels.len());
            if place == labels.len() {
                labels.push(vec![blank.clone()]);
            }
            let lines = &mut labels[place];
            (lines[0][0], lines[0][column]) = (label, value);
            if let Some(error) = error {
                lines.resize(2, blank.clone());
                lines[1][column] = format!("({error})");
            }
        }
    }
    labels
}

/// Those that are neither levels of a folded factor, nor part of a smooth, nor 0 under a penalty.
fn coefficients(model: &Analysis) -> Result<Vec<Entry>> {
    let report = model.report();
    let hidden: HashSet<usize> = model.folded_terms().collect();
    let entries = report.table(model.level)?.into_iter().enumerate().filter(|(term, _)| !hidden.contains(term));
    let entries = entries.filter_map(|(term, estimate)| {
        let name = report.names()[term].clone();
        let Some(estimate) = estimate else { return Some((name, "aliased".into(), None)) };
        let error = report.std_errors().map(|_| estimate.std_error.map_or("-".into(), |error| significant(error, 3)));
        (estimate.value != 0.0 || report.penalty().is_none()).then(|| (name, significant(estimate.value, 4), error))
    });
    Ok(entries.collect())
}

/// The folded factors, the smooth terms and the random effects.
fn structure(model: &Analysis) -> Result<Vec<Entry>> {
    let report = model.report();
    let mut entries =
        Vec::from_iter(report.folded_factors().map(|(name, _)| (format!("Levels of {name}"), "yes".into(), None)));
    entries.extend(
        report.smooths().iter().map(|own| (format!("Edf of {}", own.name), format!("{:.2}", own.freedom), None)),
    );
    for (kind, components) in
        [("Std. dev.", report.deviations(model.level)?), ("Correlation", report.correlations(model.level)?)]
    {
        let shown = |value: Option<f64>| value.map_or("-".into(), |value| significant(value, 4));
        entries.extend(components.into_iter().map(|own| (format!("{kind} of {}", own.name), shown(own.value), None)));
    }
    Ok(entries)
}

fn figures(model: &Analysis) -> Vec<Entry> {
    let (report, family) = (model.report(), &model.file.model);
    let fixed = |value: Option<f64>, decimals: usize| value.map(|value| format!("{value:.decimals$}"));
    let figures = [
        ("Response", Some(model.file.design.response_names().join(", "))),
        ("Model", Some(family.name.clone())),
        ("Link", family.link.map(|link| link.name().into())),
        ("Criterion", report.criterion().map(|own| own.name().to_uppercase())),
        ("Lambda", report.penalty().map(Penalty::lambda).map(|lambda| significant(lambda, 4))),
        ("Rows", Some(report.rows().to_string())),
        ("Events", family.baseline.as_ref().map(|own| own.events().to_string())),
        ("Standard errors", Some(report.standard_error_kind().name().into())),
        ("Clusters", report.clusters().map(|count| count.to_string())),
        ("R-squared", fixed(report.r_squared(), 4)),
        ("Within R-squared", fixed(report.within_r_squared(), 4)),
        ("Log-likelihood", fixed(report.log_likelihood(), 2)),
        ("AIC", fixed(report.aic(), 2)),
        ("BIC", fixed(model.bic(), 2)),
    ];
    figures.into_iter().filter_map(|(label, value)| Some((label.into(), value?, None))).collect()
}

fn notes(models: &[(String, &Analysis)]) -> Vec<String> {
    let unfinished = models.iter().filter(|(_, model)| model.status() != Status::Done);
    let mut notes = Vec::from_iter(unfinished.map(|(label, _)| format!("{label} reached no optimum.")));
    let likelihoods =
        || models.iter().map(|&(_, model)| model).filter(|model| model.report().log_likelihood().is_some());
    let data = likelihoods()
        .map(|own| (own.report().rows(), own.file.design.response_names(), own.file.model.baseline.is_some()));
    let restrictions = likelihoods().map(Analysis::report).map(|report| {
        (report.has_random_effects() && report.criterion() == Some(Criterion::Reml))
            .then(|| HashSet::<_>::from_iter(report.names()))
    });
    if differ(data) {
        notes.push(
            "The likelihoods are of different rows or responses, or only some are partial, so they cannot be compared."
                .into(),
        );
    } else if differ(restrictions) {
        notes.push(
            "A restricted likelihood compares only with another that has the same fixed terms; fit them by ML.".into(),
        );
    }
    notes
}

fn differ<T: PartialEq>(mut values: impl Iterator<Item = T>) -> bool {
    values.next().is_some_and(|first| values.any(|value| value != first))
}
