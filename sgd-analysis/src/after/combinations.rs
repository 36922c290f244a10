//! Linear combinations of coefficients, and their exponentials.

use std::collections::HashSet;

use sgd_core::text::list;
use sgd_core::{Estimate, StandardErrors};
use sgd_models::link::{Link, StandardLink};
use sgd_models::registry::ResponseKind;

use super::{Body, Finding};
use crate::Analysis;
use crate::error::{Error, Result, usage};
use crate::options::check_level;
use crate::saved::Saved;
use crate::warnings::{self, Concern};

/// What the exponential of a coefficient is.
fn ratio_name(saved: &Saved<'_>) -> Result<&'static str> {
    Ok(match (saved.entry.response, saved.family.link) {
        _ if saved.family.definition.is_some() || !saved.entry.predictors.is_empty() => "ratio",
        (ResponseKind::Class | ResponseKind::Ordered, _) | (_, Some(StandardLink::Logit)) => "odds ratio",
        (ResponseKind::Survival, _) | (_, Some(StandardLink::Cloglog)) => "hazard ratio",
        (ResponseKind::Duration, _) => "time ratio",
        (ResponseKind::Binary, Some(StandardLink::Log)) => "risk ratio",
        (_, Some(StandardLink::Log)) => "rate ratio",
        _ if saved.design.response_names().iter().all(|response| response.starts_with("log(")) => "ratio",
        (_, link) => {
            let cause = link
                .map_or_else(|| format!("--model {}", saved.entry.name), |link| format!("the {} link", link.name()));
            return usage(format!(
                "with {cause} the exponential of a coefficient is no ratio; `sgd effects` gives differences"
            ));
        }
    })
}

impl Analysis {
    /// [Linear combinations](sgd_core::Report::combination) of coefficients, or with none each coefficient that a table lists.
    ///
    /// With `as_ratios` they are the exponentials of those, and the list leaves out the model's own parameters.
    pub fn estimates(&self, combinations: &[String], as_ratios: bool, level: f64) -> Result<Finding> {
        check_level(level)?;
        let report = self.report();
        let ratio = as_ratios.then(|| ratio_name(&Saved::open("the model", &self.file, None, false)?)).transpose()?;
        let mut estimates: Vec<(String, Option<Estimate>)> = combinations
            .iter()
            .map(|text| Ok((text.clone(), Some(report.combination(text, level)?))))
            .collect::<Result<_>>()?;
        if combinations.is_empty() {
            let (folded, count) = (HashSet::<_>::from_iter(self.folded_terms()), report.names().len());
            let is_listed =
                |term: usize| !folded.contains(&term) && (!as_ratios || term < count - report.parameters().len());
            let all = report.names().iter().cloned().zip(report.table(level)?).enumerate();
            estimates.extend(all.filter_map(|(term, named)| is_listed(term).then_some(named)));
        }
        estimates.iter_mut().flat_map(|(_, estimate)| estimate).filter(|_| as_ratios).for_each(|own| *own = own.exp());
        if let Some((name, _)) =
            estimates.iter().find(|(_, estimate)| estimate.is_some_and(|own| own.value.is_infinite()))
        {
            return Err(Error::Data(format!("the ratio of {name} overflows; take a smaller multiple of it")));
        }
        let errorless = Vec::from_iter(
            estimates.iter().filter(|(_, own)| own.is_some_and(|own| own.std_error.is_none())).map(|own| &own.0),
        );
        let why = match report.standard_error_kind() {
            StandardErrors::None => "the fit has none",
            _ => "it involves a term that has no valid one, or no covariance",
        };
        let about_errors = (!errorless.is_empty())
            .then(|| Concern::Remark.says(format!("there is no standard error of {}: {why}", list(errorless))));
        let warnings = warnings::about_predicting(report).into_iter().chain(about_errors).collect();
        Ok(Finding::new(Body::Estimates { estimates, ratio, level }, warnings))
    }
}
