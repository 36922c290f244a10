//! The answer to a question, as text and as JSON. Fields may be added, but never renamed or removed.

use std::time::Duration;

use serde_json::{Value, json};
use sgd_core::Estimate;
use sgd_core::text::printable;
use sgd_data::{CalibrationBin, Check, Effect, Effects, Lift, Setting};

use crate::options::after::{Kind, Scale};
use crate::options::spelling;
use crate::output::term_test;
use crate::warnings::Warning;

/// Effects, a check, or combinations of coefficients.
#[derive(Clone, Debug)]
pub struct Finding {
    pub(crate) body: Body,
    pub(super) warnings: Vec<Warning>,
    /// The wall time spent on getting raw values into memory, and on everything after that.
    pub(super) reading: Duration,
    pub(super) working: Duration,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Effects(Effects, Kind, Scale),
    Check(Box<Check>),
    Estimates {
        estimates: Vec<(String, Option<Estimate>)>,
        /// What they are, if they are exponentials.
        ratio: Option<&'static str>,
        level: f64,
    },
}

impl Body {
    /// What a table or a plot of it shows.
    pub(crate) fn title(&self) -> String {
        match self {
            Self::Effects(_, kind, scale) => {
                let prediction = match scale {
                    Scale::Response => "prediction",
                    Scale::Link => "linear predictor",
                    Scale::Survival => "probability of survival",
                };
                match kind {
                    Kind::Slope => format!("Average slopes and contrasts of the {prediction}"),
                    Kind::Contrast => format!("Average contrasts of the {prediction}"),
                    Kind::Mean => format!("Average {prediction}"),
                }
            }
            Self::Check(check) => format!("Checks on {} rows", check.rows),
            Self::Estimates { ratio: Some(ratio), .. } => format!("{}{}s", ratio[..1].to_uppercase(), &ratio[1..]),
            Self::Estimates { .. } => "Estimates".into(),
        }
    }
}

impl Finding {
    pub(super) fn new(body: Body, warnings: Vec<Warning>) -> Self {
        Self { body, warnings, reading: Duration::ZERO, working: Duration::ZERO }
    }

    /// Everything that the user should be told: about the model, and then about the rows and the answer.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// For a person to read.
    pub fn text(&self) -> String {
        let mut text = self.body.title() + "\n\n";
        match &self.body {
            Body::Effects(effects, ..) => text + &effects.to_string(),
            Body::Check(check) => check.to_string(),
            Body::Estimates { estimates, level, .. } => {
                // Writing to a string cannot fail.
                let _ = sgd_core::__private::write_estimates(&mut text, estimates.iter().cloned(), *level);
                text
            }
        }
    }

    /// As one line of JSON.
    pub fn json(&self) -> String {
        let mut fields = match &self.body {
            Body::Effects(Effects { effects, level, .. }, kind, scale) => json!({
                "type": spelling(*kind),
                "scale": spelling(*scale),
                "level": level,
                "effects": Value::from_iter(effects.iter().map(effect)),
            }),
            Body::Check(check) => check_fields(check),
            Body::Estimates { estimates, ratio, level } => json!({
                "ratio": ratio,
                "level": level,
                "estimates": Value::from_iter(estimates.iter().map(|(name, estimate)| table_row(name, *estimate))),
            }),
        };
        fields["warnings"] = self.warnings.iter().map(|warning| printable(&warning.text)).collect();
        fields["warning_kinds"] = self.warnings.iter().map(|warning| warning.kind.name()).collect();
        fields["seconds"] = json!({"read": self.reading.as_secs_f64(), "work": self.working.as_secs_f64()});
        fields.to_string() + "\n"
    }
}

fn table_row(name: &str, estimate: Option<Estimate>) -> Value {
    let (low, high) = estimate.and_then(|own| own.interval).unzip();
    json!({
        "name": name,
        "estimate": estimate.map(|own| own.value),
        "std_error": estimate.and_then(|own| own.std_error),
        "statistic": estimate.and_then(|own| own.statistic),
        "p_value": estimate.and_then(|own| own.p_value),
        "conf_low": low,
        "conf_high": high,
    })
}

fn setting(setting: &Setting) -> Value {
    match setting {
        Setting::Number(number) => json!(number),
        Setting::Label(label) => json!(label),
    }
}

fn effect(effect: &Effect) -> Value {
    let mut fields = table_row(&effect.name, effect.estimate);
    fields["column"] = json!(effect.column);
    fields["value"] = effect.value.as_ref().map(setting).into();
    fields["output"] = json!(effect.output);
    fields["time"] = json!(effect.time);
    fields["at"] = effect.at.iter().map(|(name, value)| (name, setting(value))).collect();
    fields["by"] = effect.by.iter().cloned().collect();
    fields["rows"] = json!(effect.rows);
    fields
}

fn check_fields(check: &Check) -> Value {
    let bin = |CalibrationBin { output, rows, predicted, observed, std_error, .. }: &CalibrationBin| json!({"output": output, "rows": rows, "predicted": predicted, "observed": observed, "std_error": std_error});
    let lift = |Lift { share, captured, lift, .. }: &Lift| json!({"share": share, "captured": captured, "lift": lift});
    json!({
        "rows": check.rows,
        "mean_deviance": check.mean_deviance,
        "rmse": check.root_mean_squared_error,
        "mae": check.mean_absolute_error,
        "auc": check.auc,
        "calibration": Value::from_iter(check.calibration.iter().map(bin)),
        "lift": Value::from_iter(check.lift.iter().map(lift)),
        "overdispersion": check.overdispersion.map(|own| json!({"ratio": own.ratio, "std_error": own.std_error, "p_value": own.p_value})),
        "proportional_hazards": Value::from_iter(check.proportional_hazards.iter().map(term_test)),
    })
}
