//! Output for programs. Fields may be added, but never renamed or removed.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use sgd_core::{Ending, Optimality, Path};
use sgd_models::Family;

use crate::failure::{Result, print};
use crate::fit::{Seconds, Shown};

fn ending_name(ending: &Ending) -> &'static str {
    match ending {
        Ending::Converged => "converged",
        Ending::PassesDone => "passes-done",
        Ending::PassLimit => "pass-limit",
        Ending::Separation { .. } => "separation",
        Ending::Cancelled => "cancelled",
        _ => "stalled",
    }
}

fn optimality(optimality: Optimality) -> Value {
    match optimality {
        Optimality::Decrement(value) => json!({"kind": "decrement", "value": value}),
        Optimality::KktViolation(value) => json!({"kind": "kkt-violation", "value": value}),
        Optimality::DualityGap(value) => json!({"kind": "duality-gap", "value": value}),
        _ => Value::Null,
    }
}

/// A list that is written as it is made: a wide path's estimates may not fit in memory at once.
struct Lazy<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Lazy<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

fn print_object(object: impl Serialize) -> Result<()> {
    print(|out| {
        serde_json::to_writer(&mut *out, &object)?;
        writeln!(out)
    })
}

fn common(family: &Family, rows: usize, dropped: usize, passes: usize, ending: &Ending, seconds: Seconds) -> Value {
    json!({
        "model": family.name, "link": family.link, "classes": family.classes, "rows": rows, "rows_dropped": dropped, "passes": passes,
        "converged": *ending == Ending::Converged, "ending": ending_name(ending), "message": ending.to_string(),
        "seconds": {"read": seconds.read.as_secs_f64(), "fit": seconds.fit.as_secs_f64()},
    })
}

#[derive(Serialize)]
struct Coefficient<'a> {
    name: &'a str,
    estimate: Option<f64>,
    std_error: Option<f64>,
    statistic: Option<f64>,
    p_value: Option<f64>,
    conf_low: Option<f64>,
    conf_high: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hazard_ratio: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    percentile_low: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    percentile_high: Option<f64>,
}

#[derive(Serialize)]
struct FitObject<C> {
    #[serde(flatten)]
    common: Value,
    #[serde(flatten)]
    own: Value,
    coefficients: C,
}

pub fn print_fit(shown: &Shown<'_>) -> Result<()> {
    let (report, family) = (&shown.file.fit, &shown.file.model);
    let (table, percentiles) = (report.table(shown.level)?, report.percentile_intervals(shown.level).ok());
    let coefficient = |term: usize| {
        let entry = table[term];
        let (conf_low, conf_high) = entry.and_then(|entry| entry.interval).unzip();
        let (percentile_low, percentile_high) =
            entry.and(percentiles.as_ref()).map(|intervals| intervals[term]).unzip();
        Coefficient {
            name: &report.names()[term],
            estimate: entry.map(|entry| entry.value),
            std_error: entry.and_then(|entry| entry.std_error),
            statistic: entry.and_then(|entry| entry.statistic),
            p_value: entry.and_then(|entry| entry.p_value),
            hazard_ratio: entry.filter(|_| family.baseline.is_some()).map(|entry| entry.value.exp()),
            conf_low,
            conf_high,
            percentile_low,
            percentile_high,
        }
    };
    let mut own = json!({
        "formula": shown.file.design.formula(), "method": report.method_name(), "optimality": optimality(report.optimality()),
        "se": report.standard_error_kind().name(), "why_no_errors": report.why_no_standard_errors(), "level": shown.level,
        "lambda": report.penalty().map(sgd_core::Penalty::lambda), "alpha": report.penalty().map(sgd_core::Penalty::alpha),
        "deviance": report.deviance(), "null_deviance": report.null_deviance(), "df_residual": report.residual_freedom(),
        "log_likelihood": report.log_likelihood(), "aic": report.aic(), "dispersion": report.dispersion(), "mean_loss": report.mean_loss(),
    });
    let baseline = family.baseline.as_ref();
    let optional = [
        report.nuisance().map(|(name, value)| (name, json!(value))),
        report.replicates().map(|replicates| ("replicates", json!(replicates))),
        baseline.map(|baseline| ("events", json!(baseline.events()))),
        baseline.map(|baseline| ("concordance", json!(baseline.concordance()))),
        shown
            .test
            .map(|test| ("test", json!({"statistic": test.statistic, "df": test.freedom, "p_value": test.p_value}))),
    ];
    optional.into_iter().flatten().for_each(|(key, value)| own[key] = value);
    let common = common(family, report.rows(), shown.dropped, report.passes(), report.ending(), shown.seconds);
    print_object(FitObject { common, own, coefficients: Lazy(|| (0..table.len()).map(coefficient)) })
}

#[derive(Serialize)]
struct PathObject<'a, E> {
    #[serde(flatten)]
    common: Value,
    #[serde(flatten)]
    own: Value,
    names: &'a [String],
    estimates: E,
}

pub fn print_path(path: &Path, family: &Family, dropped: usize, seconds: Seconds) -> Result<()> {
    let each = |field: fn(&sgd_core::PathPoint) -> Value| path.points().iter().map(field).collect::<Value>();
    let scores = path.validation();
    let own = json!({
        "alpha": path.alpha(), "lambda": each(|point| json!(point.lambda)), "nonzero": each(|point| json!(point.nonzero)),
        "deviance_explained": each(|point| json!(point.deviance_explained)), "endings": each(|point| json!(ending_name(&point.ending))),
        "optimality": each(|point| optimality(point.optimality)),
        "lambda_min": scores.map(|scores| scores.lambda_min), "lambda_1se": scores.map(|scores| scores.lambda_1se),
        "cv": scores.map(|scores| json!({"measure": scores.measure.name(), "folds": scores.folds, "mean": scores.mean, "std_error": scores.std_error, "alphas": scores.alphas})),
    });
    let common = common(family, path.rows(), dropped, path.passes(), path.ending(), seconds);
    print_object(PathObject { common, own, names: path.names(), estimates: Lazy(|| path.estimates()) })
}
