//! Which of cross-validation's measures go with which models.

use crate::Result;
use crate::objective::Objective;
use crate::pass::sums::Measure;
use crate::refusal::Rule;

/// The measure that was asked for, or else the deviance, or for a model with only a score the squared error.
pub(in crate::fit) fn choose_measure(
    asked: Option<Measure>,
    objective: &Objective<'_>,
    has_classes: bool,
) -> Result<Measure> {
    let has_log_likelihood = objective.survey().has_log_likelihood;
    let measure = asked.unwrap_or(if has_log_likelihood { Measure::Deviance } else { Measure::Mse });
    let rule = match measure {
        Measure::Deviance if has_log_likelihood => return Ok(measure),
        Measure::Deviance => Rule::MeasureNeedsLikelihood,
        _ if objective.is_coupled() => Rule::MeasureNeedsIndependence,
        Measure::ErrorRate | Measure::Auc if !has_classes => Rule::MeasureNeedsClasses,
        Measure::Auc if objective.predictors() > 1 => Rule::MeasureNeedsTwoClasses,
        _ => return Ok(measure),
    };
    Err(rule.after(format_args!("the measure {}", measure.name())))
}
