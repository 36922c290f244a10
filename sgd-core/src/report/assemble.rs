//! One whole fit: check, solve, and gather the results.

use super::layout::TermLayout;
use super::{Relation, Report, text, warnings};
use crate::Checkpoint;
use crate::data::Factor;
use crate::error::Result;
use crate::infer::{Evidence, Inference, Nesting, Separated};
use crate::method::Route;
use crate::numerics::{difference, dot};
use crate::pass::Task;
use crate::solve::ascent::Point;
use crate::solve::auto::null_log_likelihood;
use crate::solve::certify::Outcome;
use crate::solve::observer::Monitor;
use crate::solve::problem::{MAX_DIMENSION, Problem, Search};
use crate::solve::settings::Settings;
use crate::solve::start::starting_point;
use crate::solve::stochastic::Tracking;
use crate::solve::{Solution, solve};
use crate::{Dispersion, Ending, Error, Optimality, StandardErrors};

/// A bare pass should not pay the O(p^3) of a search for aliased columns, beyond so many.
const MAX_BARE_SEARCH: usize = 256;

/// Leaves out the aliased columns, unless a penalty pins them down or they are too many to look through.
pub(crate) fn leave_out_aliased(problem: &mut Problem<'_>, settings: &Settings) -> Result<Vec<Relation>> {
    // Under bounds a column is needed even if it is a combination of others, whose coefficients may be held back.
    if settings.penalty.is_some() || problem.bounds.is_some() {
        return Ok(Vec::new());
    }
    let is_bare = settings.is_one_pass() && settings.standard_errors == StandardErrors::None;
    problem.leave_out_aliased(Search {
        keeps_coordinates: settings.update.route != Route::Auto,
        eliminates_levels: !is_bare,
        max_columns: if is_bare { MAX_BARE_SEARCH } else { MAX_DIMENSION },
    })
}

/// Fits a task by the settings' method, which have been checked. The block method makes its own report.
pub(crate) fn fit(task: &dyn Task, settings: &Settings) -> Result<(Report, Option<Checkpoint>)> {
    let mut problem = Problem::new(task, settings.coordinates())?.with_bounds(&settings.bounds)?;
    let relations = leave_out_aliased(&mut problem, settings)?;
    let kind = StandardErrors::choose(&problem, settings, true)?;
    kind.as_ref().map_or(Ok(()), |kind| kind.require_memory(&problem))?;
    let tracking = kind.as_ref().map_or(Tracking::Nothing, |kind| kind.tracking());
    let solution = problem.beside_null_fit(settings.standard_errors != StandardErrors::None, |problem| {
        let theta = starting_point(problem, settings)?;
        solve(problem, theta, settings, tracking, &mut Monitor::new(&settings.observers))
    })?;
    require_increasing(&problem, &solution.outcome)?;
    let report = Report { relations, ..Report::of(&mut problem, settings, &solution, kind.clone())? };
    let run = solution.run.filter(|_| problem.dependence.allows_subsets());
    Ok((report, run.map(|run| Checkpoint::of_run(run, &problem, settings, kind))))
}

/// Only the rows keep increasing parameters in order. Two cut points cross if the class between them has no weight, and the
/// log-likelihood is then no longer one.
fn require_increasing(problem: &Problem<'_>, outcome: &Outcome) -> Result<()> {
    let (Some(lanes), scaling) = (problem.properties.increasing(), &problem.scaling) else { return Ok(()) };
    let terms = problem.terms(&outcome.theta);
    let value = |lane: usize| terms[terms.len() - problem.predictors() + lane];
    match lanes.skip(1).find(|&lane| value(lane) < value(lane - 1)) {
        Some(lane) if outcome.ending != Ending::Cancelled => Err(Error::InvalidData(format!(
            "no row with a positive weight keeps {} below {}; leave out the class between them",
            text::printable(&problem.name(scaling.columns(), lane - 1)),
            text::printable(&problem.name(scaling.columns(), lane))
        ))),
        _ => Ok(()),
    }
}

impl Report {
    /// Everything that a solution shows. `kind` is that of the standard errors, or why there are none.
    pub(crate) fn of(
        problem: &mut Problem<'_>,
        settings: &Settings,
        Solution { outcome, passes, point, run }: &Solution,
        kind: std::result::Result<StandardErrors, String>,
    ) -> Result<Self> {
        let mut report =
            Self::new(problem, settings, &outcome.theta, outcome.ending.clone(), outcome.optimality, *passes);
        report.record_runaway(problem, outcome);
        report.warnings.extend(warnings::about_outcome(outcome, settings));
        let has_dispersion = problem.properties.dispersion == Dispersion::Pearson;
        let counts_freedom = settings.penalty.is_none() && (has_dispersion || kind == Ok(StandardErrors::Hc1));
        let separated = if counts_freedom { Separated::count(problem, outcome)? } else { Separated::default() };
        report.separated_freedom = if has_dispersion { separated.freedom() } else { 0 };
        if let Some(point) = point.as_ref().filter(|point| point.summary.is_finite()) {
            report.describe_fit(problem, point, &outcome.theta, settings)?;
        }
        let summary = point.as_ref().map(|point| &point.summary);
        let evidence = Evidence { outcome, summary, run: run.as_ref(), rows: report.rows, separated };
        report.add_uncertainty(kind, &evidence, problem, settings).map(|()| report)
    }

    pub(crate) fn new(
        problem: &Problem<'_>,
        settings: &Settings,
        theta: &[f64],
        ending: Ending,
        optimality: Optimality,
        passes: usize,
    ) -> Self {
        let reported = problem.scaling.reported(problem.predictors());
        let first = usize::from(problem.scaling.has_intercept());
        let terms_of =
            |factor: &Factor| (factor.name.clone(), first + factor.columns.start..first + factor.columns.end);
        let report = Self {
            model: problem.properties.name.into(),
            method: settings.method.into(),
            predictors: problem.properties.linear_predictors(),
            has_intercept: reported.first() == Some(&(problem.scaling.columns(), 0)),
            layout: TermLayout::of(&problem.scaling, problem.predictors()),
            names: problem.names(),
            estimates: problem.estimates(theta),
            on_bounds: problem.terms_on_bounds(theta).into_iter().map(|(term, _)| term).collect(),
            aliased: reported
                .into_iter()
                .enumerate()
                .filter(|&(_, (slot, k))| settings.penalty.is_none() && !problem.scaling.is_free(k, slot))
                .map(|(term, _)| term)
                .collect(),
            large_factors: problem.large_factors().into_iter().map(terms_of).collect(),
            rows: problem.survey.cases as usize,
            is_clustered: problem.task.shape().clustered,
            passes,
            ending,
            optimality,
            penalty: settings.penalty.clone(),
            nuisance: problem.properties.nuisance.map(|(name, value)| (name.into(), value)),
            nuisance_error: problem.properties.nuisance_error,
            ..Self::empty()
        };
        Self { warnings: warnings::about_problem(&report, problem, settings), ..report }
    }

    /// The likelihood, deviance and dispersion.
    fn describe_fit(&mut self, problem: &Problem<'_>, point: &Point, theta: &[f64], settings: &Settings) -> Result<()> {
        let finite = |value: f64| value.is_finite().then_some(value);
        let summary = &point.summary;
        if problem.properties.dispersion == Dispersion::Pearson
            && problem.predictors() == 1
            && settings.penalty.is_none()
        {
            self.dispersion = finite(summary.pearson[0] / self.residual_freedom() as f64);
        }
        if !problem.survey.has_log_likelihood {
            return Ok(());
        }
        let step = difference(theta, &point.theta);
        let sum =
            summary.log_likelihood + dot(&summary.gradient, &step) * if settings.penalty.is_none() { 0.5 } else { 1.0 };
        self.mean_loss = finite(-sum / problem.survey.weight);
        self.log_likelihood = problem.task.total_log_likelihood(sum)?.and_then(finite);
        if self.converged() && settings.penalty.is_none() && problem.properties.dispersion != Dispersion::Unknown {
            let nesting = self.nesting.insert(Nesting::new(problem, theta, summary)?);
            self.warnings.extend(nesting.is_incomplete.then(|| warnings::INCOMPLETE_LIKELIHOOD.into()));
        }
        let Some(saturated) = problem.saturated()? else { return Ok(()) };
        self.deviance = finite((2.0 * (saturated - sum)).max(0.0));
        if settings.standard_errors != StandardErrors::None && self.ending != Ending::Cancelled {
            self.null_deviance = null_log_likelihood(problem)?.and_then(|null| finite(2.0 * (saturated - null)));
        }
        Ok(())
    }

    /// A kind that the user named and cannot have is an error, unless the fit itself is the trouble.
    pub(crate) fn add_uncertainty(
        &mut self,
        kind: std::result::Result<StandardErrors, String>,
        evidence: &Evidence<'_>,
        problem: &mut Problem<'_>,
        settings: &Settings,
    ) -> Result<()> {
        let is_settled = match (&self.ending, evidence.run) {
            (Ending::Converged, _) => true,
            (Ending::Separation { .. }, _) => !evidence.outcome.flat.is_empty(),
            (Ending::PassesDone | Ending::PassLimit, Some(run)) => {
                run.update.averaged || run.tracking != Tracking::Nothing
            }
            _ => false,
        };
        let is_required = settings.standard_errors != StandardErrors::Auto && evidence.outcome.flat.is_empty();
        let voided = problem.properties.caveat.clone().filter(|caveat| caveat.voids_errors);
        self.why_no_errors = match kind {
            Ok(StandardErrors::None) => None,
            _ if self.names.is_empty() => None,
            Err(reason) => Some(reason),
            Ok(_) if voided.is_some() => voided.map(|caveat| caveat.text),
            Ok(_) if !is_settled => Some("they describe an optimum, and this fit did not reach one".into()),
            Ok(kind) => match evidence.infer(kind, problem, settings) {
                Ok(Some(Inference { uncertainty, warnings })) => {
                    self.uncertainty = Some(uncertainty);
                    self.warnings.extend(warnings);
                    None
                }
                Ok(None) => {
                    self.ending = Ending::Cancelled;
                    Some("the bootstrap was cancelled".into())
                }
                Err(Error::Unsupported(reason)) if !is_required => Some(reason),
                Err(Error::Unsupported(reason)) => {
                    return Err(Error::InvalidData(format!("no {} standard errors: {reason}", kind.name())));
                }
                Err(other) => return Err(other),
            },
        };
        self.warnings.extend(warnings::about_missing_errors(self).into_iter().chain(warnings::about_distance(self)));
        Ok(())
    }
}
