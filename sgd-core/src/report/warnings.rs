//! What may be wrong with a fit that its ending does not show.

use super::Report;
use crate::objective::{MAX_DIMENSION, Objective};
use crate::solve::certify::{Cause, Outcome};
use crate::solve::settings::Settings;
use crate::text;
use crate::{Ending, Optimality};

pub(crate) const INCOMPLETE_LIKELIHOOD: &str = "the estimated parameter does not maximise the log-likelihood, which may \
    omit a term in it, such as the logarithm of a scale; the log-likelihood and the AIC cannot be compared between fits";

/// About the model and the columns.
pub(crate) fn about_problem(report: &Report, objective: &Objective<'_>, settings: &Settings) -> Vec<String> {
    let (mut warnings, scaling) = (Vec::new(), &objective.scaling);
    if settings.penalty.is_none() && !objective.has_full_rank && scaling.slots().len() > MAX_DIMENSION {
        warnings.push(format!(
            "aliased columns are not looked for among more than {MAX_DIMENSION}; if some are linear combinations of \
             others, their estimates are arbitrary"
        ));
    }
    if !report.aliased.is_empty() {
        let names = text::list(report.aliased.iter().map(|&term| &report.names[term]));
        warnings.push(format!("aliased, as constant or a linear combination of earlier terms, and left out: {names}"));
    }
    if !report.on_bounds.is_empty() && settings.penalty.is_none() {
        let names = text::list(report.on_bounds.iter().map(|&term| &report.names[term]));
        warnings.push(format!(
            "on a bound, so without a standard error, and taken as fixed in those of the others: {names}"
        ));
    }
    if !scaling.guessed.is_empty() {
        let names = scaling.guessed.iter().map(|&column| objective.task.shape().name(column));
        warnings.push(format!(
            "{} did not vary in the first rows, which set the scaling of one pass in given order, so the estimates \
             may be far off; shuffle the rows, or fit without a limit of one pass",
            text::list(names)
        ));
    }
    let fallback = |reason| {
        format!("one pass is by AI-SGD, which can be far off, since the block method cannot be used: {reason}")
    };
    warnings.extend(settings.fallback.as_ref().map(fallback));
    warnings.extend(objective.profile.flaw.map(String::from));
    warnings.extend(objective.properties.caveat.iter().map(|caveat| caveat.text.clone()));
    warnings
}

/// About an optimum that is not an ordinary one, with advice that fits the case.
pub(crate) fn about_outcome(outcome: &Outcome, settings: &Settings) -> Vec<String> {
    let mut warnings = Vec::new();
    if outcome.barrier.is_some() {
        warnings.push(
            "the optimum is on the boundary of the link's domain: some rows' fitted means are at the end of their range, \
             such as 0 or 1; another link may suit the data better"
                .into(),
        );
    }
    if let Ending::Separation { terms } = &outcome.ending {
        let remedy = match (outcome.cause, &settings.penalty) {
            (Cause::Response, _) => "the response does not vary, lacks a class or has no events",
            (Cause::Constants, _) => {
                "the best value is at the end of its range, as when counts have no extra zeros, a class has no rows or the \
                 rows leave nothing to estimate a scale from; fit a model without that part"
            }
            (Cause::Columns, Some(_)) => {
                "the penalty spares these terms; give them a positive penalty factor, or drop or merge them"
            }
            (Cause::Columns, None) => "drop or merge these terms, or add a penalty",
        };
        warnings.push(format!("the estimates of {} are only where the climb was stopped; {remedy}", text::list(terms)));
    }
    warnings
}

/// About standard errors that are missing.
pub(crate) fn about_missing_errors(report: &Report) -> Option<String> {
    let reason = report.why_no_errors.as_ref()?;
    // A user who asks for a penalty expects no standard errors, but may wonder about anything else.
    let is_surprise = report.penalty.is_none() && matches!(report.ending, Ending::Converged | Ending::PassesDone);
    (is_surprise && !report.warnings.contains(reason)).then(|| format!("no standard errors: {reason}"))
}

/// About a named method's estimate that is too far from the optimum, or may be.
pub(crate) fn about_distance(report: &Report) -> Option<String> {
    let has_errors = report.uncertainty.is_some();
    match report.optimality {
        // An estimate with these errors is about the root of the rank from the truth.
        Optimality::Decrement(distance) | Optimality::Estimate(distance) => {
            let is_claimed = has_errors || (report.passes == 1 && report.ending == Ending::PassesDone);
            (is_claimed && distance * distance > 1.0 + report.rank() as f64).then(|| {
                format!("the estimate is {}, further than its standard errors allow for; use --method auto", report.optimality)
            })
        }
        Optimality::Unknown if has_errors && report.ending == Ending::PassesDone => Some(
            "the estimate's distance from the optimum could not be measured, and may be more than its standard errors allow for".into(),
        ),
        _ => None,
    }
}
