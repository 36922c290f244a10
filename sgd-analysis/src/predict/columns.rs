//! The names of what is predicted.

use sgd_models::registry::ResponseKind;

use crate::error::{Result, usage};
use crate::options::{PredictOptions, Scale};
use crate::saved::Saved;

/// Refuses a scale that the model does not have.
pub(super) fn names(saved: &Saved<'_>, options: &PredictOptions) -> Result<Vec<String>> {
    if let Some(kind) = options.residual_kind() {
        return Ok(saved.subject()?.residual_columns(kind)?);
    }
    let Saved { file, entry, means, report, .. } = saved;
    let classes = file.model.classes.as_deref().unwrap_or_default();
    let count = means.at(&vec![0.0; report.predictors()]).map_or(0, |means| means.len());
    let is_own = file.model.definition.is_some();
    match (options.scale, entry.response) {
        (Scale::Class, _) if classes.len() != count.max(2) => {
            usage("--type class needs a binomial, hinge, multinomial or ordinal model")
        }
        (Scale::Class, _) => Ok(vec!["class".into()]),
        (Scale::Survival, _) if entry.survival.is_none() && saved.baseline().is_none() => usage(
            "--type survival needs a Cox model, at the lambda that it was saved with, or a weibull or log-normal one",
        ),
        (Scale::Survival, _) => Ok(options.times.iter().map(|time| format!("survival_{time}")).collect()),
        (Scale::Link, _) if is_own && means.labels().len() > 1 => Ok(means.labels().to_vec()),
        (Scale::Link, _) if is_own => Ok(numbered(report.predictors())),
        (Scale::Response, _) if is_own && classes.len() != count => Ok(numbered(count)),
        // The first class may have no predictor of its own.
        (Scale::Link, ResponseKind::Class) => Ok(classes[classes.len().saturating_sub(report.predictors())..].to_vec()),
        (Scale::Link, _) if !entry.predictors.is_empty() => {
            Ok(entry.predictors.iter().map(ToString::to_string).collect())
        }
        (Scale::Response, ResponseKind::Class | ResponseKind::Ordered) => Ok(classes.to_vec()),
        (_, ResponseKind::Numbers) => Ok(file.design.response_names()),
        _ => Ok(vec!["prediction".into()]),
    }
}

/// For predictions that their model has no names for.
fn numbered(count: usize) -> Vec<String> {
    match count {
        1 => vec!["prediction".into()],
        _ => (1..=count).map(|number| format!("prediction_{number}")).collect(),
    }
}

/// The names of the ends of each column's interval.
pub(super) fn interval_names(columns: &[String]) -> Vec<String> {
    match columns {
        [_] => vec!["lower".into(), "upper".into()],
        _ => columns.iter().flat_map(|name| [format!("{name}_lower"), format!("{name}_upper")]).collect(),
    }
}
