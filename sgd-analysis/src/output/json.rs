//! Output for programs. Fields may be added, but never renamed or removed. A number that is not finite is `null`.

use std::io::{BufWriter, Write};

use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use sgd_core::text::printable;
use sgd_core::{
    Calibration, Ending, Estimate, FirstStage, Optimality, Path, PathPoint, Penalty, Prior, Progressive,
    ProgressiveLoss, Route, SmoothFit, Test, Validation, VarianceComponent,
};
use sgd_data::TermTest;

use crate::Analysis;

/// What a pipe holds.
const BUFFER_BYTES: usize = 64 << 10;

impl Analysis {
    /// The results as one line of JSON.
    pub fn write_json(&self, out: &mut dyn Write) -> std::io::Result<()> {
        // A wide fit is millions of short pieces, and a call through the trait object for each would take most of the time.
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
        serde_json::to_writer(&mut out, &Results(self))?;
        writeln!(out).and_then(|()| out.flush())
    }

    /// The fields of both a fit and a path.
    fn common_fields(&self, rows: usize, passes: usize, ending: &Ending) -> Value {
        let family = &self.file.model;
        json!({
            "model": family.name,
            "link": family.link,
            "classes": family.classes,
            "rows": rows,
            "rows_dropped": self.history.dropped,
            "missing_values": self.history.gaps,
            "passes": passes,
            "converged": *ending == Ending::Converged,
            "ending": ending_name(ending),
            "message": ending.to_string(),
            "warnings": self.warnings().iter().map(|warning| printable(warning)).collect::<Value>(),
            "warning_kinds": self.warning_kinds().iter().map(|kind| kind.name()).collect::<Value>(),
            "route": self.route().map(Route::name),
            "seconds": {"read": self.history.reading.as_secs_f64(), "fit": self.history.fitting.as_secs_f64()},
        })
    }

    fn fit_fields(&self) -> Value {
        let report = self.report();
        let mut fields = json!({
            "formula": self.file.design.formula(),
            "method": report.method_name(),
            "optimality": optimality(report.optimality()),
            "se": report.standard_error_kind().name(),
            "clusters": report.clusters(),
            "why_no_errors": report.why_no_standard_errors(),
            "level": self.level,
            "lambda": report.penalty().map(Penalty::lambda),
            "alpha": report.penalty().map(Penalty::alpha),
            "deviance": report.deviance(),
            "null_deviance": report.null_deviance(),
            "df_residual": report.residual_freedom(),
            "log_likelihood": report.log_likelihood(),
            "aic": report.aic(),
            "bic": self.bic(),
            "dispersion": report.dispersion(),
            "mean_loss": report.mean_loss(),
            "r_squared": report.r_squared(),
            "within_r_squared": report.within_r_squared(),
        });
        if let Some((name, value)) = report.nuisance() {
            fields[name] = json!(value);
            report.nuisance_error().into_iter().for_each(|error| fields[format!("{name}_std_error")] = json!(error));
        }
        if let Some(replicates) = report.replicates() {
            fields["replicates"] = json!(replicates);
        }
        if let Some(baseline) = &self.file.model.baseline {
            fields["events"] = json!(baseline.events());
            fields["concordance"] = json!(baseline.concordance());
        }
        if let Some(record) = report.progressive() {
            fields["progressive"] = progressive(record);
            fields["priors"] = record.priors.iter().map(prior).collect();
        }
        if let Ok(Some(test)) = self.requested_test() {
            fields["test"] = test_fields(test);
        }
        if let Some(tests) = &self.anova {
            fields["anova"] = tests.iter().map(term_test).collect();
        }
        if let Some(criterion) = report.criterion() {
            fields["criterion"] = criterion.name().into();
        }
        if !report.smooths().is_empty() {
            fields["edf"] = report.effective_rank().into();
            fields["smooths"] = report.smooths().iter().map(smooth).collect();
        }
        if report.has_random_effects() {
            let all =
                |key, components: Vec<VarianceComponent>| components.iter().map(|own| component(key, own)).collect();
            fields["variances"] = all("sd", report.deviations(self.level).unwrap_or_default());
            fields["correlations"] = all("value", report.correlations(self.level).unwrap_or_default());
            fields["log_likelihood_std_error"] = json!(report.log_likelihood_error());
        }
        if let Some(tests) = report.instrumented() {
            fields["first_stage"] = tests.first_stages.iter().map(first_stage).collect();
            fields["overidentification"] = tests.overidentification.map(test_fields).into();
        }
        fields
    }

    fn coefficient(
        &self,
        term: usize,
        estimate: Option<Estimate>,
        percentiles: Option<Option<(f64, f64)>>,
    ) -> Coefficient<'_> {
        let (conf_low, conf_high) = estimate.and_then(|estimate| estimate.interval).unzip();
        let (percentile_low, percentile_high) = estimate.and(percentiles).map(Option::unzip).unzip();
        let has_hazard = self.file.model.baseline.is_some();
        Coefficient {
            name: &self.report().names()[term],
            estimate: estimate.map(|estimate| estimate.value),
            std_error: estimate.and_then(|estimate| estimate.std_error),
            statistic: estimate.and_then(|estimate| estimate.statistic),
            p_value: estimate.and_then(|estimate| estimate.p_value),
            conf_low,
            conf_high,
            df: self.report().freedom_of(term),
            hazard_ratio: estimate.filter(|_| has_hazard).map(|estimate| estimate.value.exp()),
            percentile_low,
            percentile_high,
        }
    }
}

fn test_fields(test: Test) -> Value {
    json!({"statistic": test.statistic, "df": test.freedom, "p_value": test.p_value})
}

pub(crate) fn term_test(TermTest { name, test, .. }: &TermTest) -> Value {
    let mut fields = test.clone().map_or_else(|_| json!({"statistic": null, "df": null, "p_value": null}), test_fields);
    fields["name"] = json!(name);
    fields
}

fn smooth(SmoothFit { name, terms, weights, freedom, statistic, test_freedom, p_value, .. }: &SmoothFit) -> Value {
    json!({
        "name": name,
        "edf": freedom,
        "max_edf": terms.len(),
        "sp": weights,
        "statistic": statistic,
        "df": test_freedom,
        "p_value": p_value,
    })
}

/// Its estimate has this key.
fn component(key: &str, VarianceComponent { name, value, interval, levels, .. }: &VarianceComponent) -> Value {
    let (low, high) = interval.unzip();
    json!({"name": name, key: value, "conf_low": low, "conf_high": high, "levels": levels})
}

fn first_stage(FirstStage { name, statistic, freedom, p_value, .. }: &FirstStage) -> Value {
    json!({"name": name, "statistic": statistic, "df": freedom.0, "df_residual": freedom.1, "p_value": p_value})
}

struct Results<'a>(&'a Analysis);

impl Serialize for Results<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(analysis) = self;
        if let Some(path) = &analysis.file.path {
            let common = analysis.common_fields(path.rows(), path.passes(), path.ending());
            let estimates = Lazy(|| path.estimates());
            return PathObject { common, own: path_fields(path), names: path.names(), estimates }.serialize(serializer);
        }
        let report = analysis.report();
        let table = report.table(analysis.level).map_err(S::Error::custom)?;
        let percentiles = analysis.percentile_intervals();
        let coefficient = |term| analysis.coefficient(term, table[term], percentiles.as_ref().map(|all| all[term]));
        let object = FitObject {
            common: analysis.common_fields(report.rows(), report.passes(), report.ending()),
            own: analysis.fit_fields(),
            coefficients: Lazy(|| (0..table.len()).map(coefficient)),
        };
        object.serialize(serializer)
    }
}

#[derive(Serialize)]
struct FitObject<C> {
    #[serde(flatten)]
    common: Value,
    #[serde(flatten)]
    own: Value,
    coefficients: C,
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
    df: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hazard_ratio: Option<f64>,
    /// Absent without a bootstrap, and `null` for a term with no valid standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    percentile_low: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    percentile_high: Option<Option<f64>>,
}

/// A list that is written as it is made: a wide path's estimates may not fit in memory at once.
struct Lazy<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Lazy<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

fn path_fields(path: &Path) -> Value {
    let each = |field: fn(&PathPoint) -> Value| path.points().iter().map(field).collect::<Value>();
    let scores = path.validation();
    json!({
        "alpha": path.alpha(),
        "lambda": each(|point| json!(point.lambda)),
        "nonzero": each(|point| json!(point.nonzero)),
        "deviance_explained": each(|point| json!(point.deviance_explained)),
        "endings": each(|point| json!(ending_name(&point.ending))),
        "optimality": each(|point| optimality(point.optimality)),
        "lambda_min": scores.map(|scores| scores.lambda_min),
        "lambda_1se": scores.map(|scores| scores.lambda_1se),
        "cv": scores.map(validation),
    })
}

fn progressive(Progressive { overall, recent, curve, bins, .. }: &Progressive) -> Value {
    let bin = |bin: &Calibration| json!({"weight": bin.weight, "predicted": bin.predicted, "observed": bin.observed});
    let mut fields = progressive_loss(overall);
    fields["recent"] = progressive_loss(recent);
    fields["curve"] = curve.iter().map(progressive_loss).collect();
    fields["calibration"] = bins.iter().map(bin).collect();
    fields
}

fn progressive_loss(own: &ProgressiveLoss) -> Value {
    json!({
        "rows": own.rows,
        "loss": own.loss,
        "constant_loss": own.constant_loss,
        "predicted": own.calibration.map(|means| means.predicted),
        "observed": own.calibration.map(|means| means.observed),
    })
}

fn prior(prior: &Prior) -> Value {
    json!({"name": prior.name, "rows": prior.rows, "precision": prior.precision})
}

fn validation(scores: &Validation) -> Value {
    json!({
        "measure": scores.measure.name(),
        "folds": scores.folds,
        "mean": scores.mean,
        "std_error": scores.std_error,
        "alphas": scores.alphas,
    })
}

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
        Optimality::Estimate(value) => json!({"kind": "estimate", "value": value}),
        Optimality::KktViolation(value) => json!({"kind": "kkt-violation", "value": value}),
        Optimality::DualityGap(value) => json!({"kind": "duality-gap", "value": value}),
        _ => Value::Null,
    }
}
