//! What may be wrong with a fit that its ending does not show.

use super::Report;
use crate::model::Properties;
use crate::objective::Coordinates;
use crate::solve::certify::{Cause, Outcome};
use crate::solve::diagonal::Findings;
use crate::solve::{Ending, Optimality};
use crate::text;
use crate::warning::{Warning, WarningKind};

impl Report {
    pub(crate) fn warn(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        for Warning { kind, text } in warnings {
            self.warning_kinds.push(kind);
            self.warnings.push(text);
        }
    }

    /// Records the model's nuisance parameter and caveat, and any `flaw` that a probe of its score found.
    pub(crate) fn add_model(&mut self, model: &Properties, flaw: Option<&str>) {
        self.nuisance = model.nuisance.map(|(name, value)| (name.into(), value));
        self.nuisance_error = model.nuisance_error;
        self.warn(flaw.map(|flaw| WarningKind::DoubtfulModel.says(flaw)));
        self.warn(model.caveat.as_ref().map(|caveat| WarningKind::Caveat.says(&caveat.text)));
    }
}

pub(crate) fn incomplete_likelihood() -> Warning {
    WarningKind::DoubtfulModel.says(
        "the estimated parameter does not maximise the log-likelihood, which may omit a term in it, such as the logarithm of \
         a scale; the log-likelihood and the AIC cannot be compared between fits",
    )
}

pub(crate) fn fallback(reason: &str) -> Warning {
    WarningKind::MethodFallback
        .says(format!("one pass is by AI-SGD, which can be far off, since the block method cannot be used: {reason}"))
}

/// About a pass by the diagonal method.
pub(crate) fn about_diagonal(findings: &Findings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if let Some(rows) = findings.inherited {
        warnings.push(WarningKind::MethodFallback.says(format!(
            "the stream outgrew the block method after {rows} rows, and went on from what that had learnt by the diagonal \
             method; the progressive loss is of the later rows"
        )));
    }
    if !findings.response_varies {
        warnings.push(WarningKind::NoGain.says(
            "the response did not vary or had no events, so the fit has learnt nothing of the columns, and its constant may \
             be only where the pass stopped",
        ));
    } else if !findings.beats_constant {
        warnings.push(WarningKind::NoGain.says(
            "the fit predicted the later rows no better than a constant did, within chance; the columns may say little of \
             the response, the rows may be too few, or a given penalty may be far too weak or too strong",
        ));
    }
    if findings.drifts && findings.response_varies {
        warnings.push(WarningKind::Drift.says(
            "the level of the response changed along the rows, so the fit leans towards the later ones; if the rows are \
             sorted, it can predict far worse than a constant, whatever its progressive loss; shuffle them, or give a \
             half-life if the change is real",
        ));
    }
    if findings.undefined > 0 {
        warnings.push(WarningKind::DomainBoundary.says(format!(
            "the predictions for {} rows were outside the link's domain, and those for new rows may be too; another link may \
             suit the data better",
            findings.undefined
        )));
    }
    warnings
}

/// About the columns. Aliased ones have been looked for if there are at most `searched`.
pub(crate) fn about_columns(report: &Report, coordinates: &Coordinates<'_>, searched: usize) -> Vec<Warning> {
    let (mut warnings, scaling) = (Vec::new(), &coordinates.scaling);
    let list = |terms: &[usize]| text::list(terms.iter().map(|&term| &report.names[term]));
    if report.penalty.is_none() && scaling.slots().len() > searched {
        warnings.push(WarningKind::AliasesUnknown.says(format!(
            "aliased columns are not looked for among more than {searched}; if some are linear combinations of others, their \
             estimates are arbitrary"
        )));
    }
    if !report.aliased.is_empty() {
        let names = list(&report.aliased);
        let text = format!("aliased, as constant or a linear combination of earlier terms, and left out: {names}");
        warnings.push(WarningKind::Aliased.says(text));
    }
    if !report.on_bounds.is_empty() && report.penalty.is_none() {
        let names = list(&report.on_bounds);
        let text =
            format!("on a bound, so without a standard error, and taken as fixed in those of the others: {names}");
        warnings.push(WarningKind::OnBound.says(text));
    }
    if !scaling.guessed.is_empty() {
        warnings.push(WarningKind::GuessedScale.says(format!(
            "{} did not vary in the first rows, which set the scaling of one pass in given order, so the estimates may be far \
             off; shuffle the rows, or fit without a limit of one pass",
            text::list(scaling.guessed.iter().map(|&column| coordinates.column_name(column)))
        )));
    }
    warnings
}

/// About an optimum that is not an ordinary one, with advice that fits the case.
pub(crate) fn about_outcome(outcome: &Outcome, is_penalized: bool) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if outcome.barrier.is_some() {
        warnings.push(WarningKind::DomainBoundary.says(
            "the optimum is on the boundary of the link's domain: some rows' fitted means are at the end of their range, \
             such as 0 or 1; another link may suit the data better"));
    }
    if let Ending::Separation { terms } = &outcome.ending {
        let remedy = match (outcome.cause, is_penalized) {
            (Cause::Response, _) => "the response does not vary, lacks a class or has no events",
            (Cause::Constants, _) => {
                "the best value is at the end of its range, as when counts have no extra zeros, tails are no heavier than \
                 normal ones, a class has no rows or the rows leave nothing to estimate a scale from; fit a model without that part"
            }
            (Cause::Columns, true) => {
                "the penalty spares these terms; give them a positive penalty factor, or drop or merge them"
            }
            (Cause::Columns, false) => "drop or merge these terms, or add a penalty",
        };
        let text = format!("the estimates of {} are only where the climb was stopped; {remedy}", text::list(terms));
        warnings.push(WarningKind::Separation.says(text));
    }
    warnings
}

/// About standard errors that are missing.
pub(crate) fn about_missing_errors(report: &Report) -> Option<Warning> {
    let reason = report.why_no_errors.as_ref()?;
    // A user who asks for a penalty expects no standard errors, but may wonder about anything else.
    let is_surprise = report.penalty.is_none() && matches!(report.ending, Ending::Converged | Ending::PassesDone);
    (is_surprise && !report.warnings.contains(reason))
        .then(|| WarningKind::NoStandardErrors.says(format!("no standard errors: {reason}")))
}

/// About a named method's estimate that is too far from the optimum, or may be.
pub(crate) fn about_distance(report: &Report) -> Option<Warning> {
    let has_errors = report.uncertainty.is_some();
    let text = match report.optimality {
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
    };
    text.map(|text| WarningKind::FarFromOptimum.says(text))
}
