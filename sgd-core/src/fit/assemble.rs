//! Gathering what a solver and the standard errors found into a [`Report`].

use super::plan::{ErrorKind, Plan};
use super::{factors, smooths};
use crate::Error;
use crate::Result;
use crate::data::Factor;
use crate::infer::{Effective, Evidence, Failure, Inference, Nesting, Separated, StandardErrors, TwoStage, infer};
use crate::model::Dispersion;
use crate::numerics::{difference, dot};
use crate::objective::{Coordinates, MAX_DIMENSION, Objective, Relation, Route};
use crate::report::layout::TermLayout;
use crate::report::{Report, warnings};
use crate::solve::ascent::Point;
use crate::solve::certify::Outcome;
use crate::solve::diagonal::{DiagonalFit, Estimated};
use crate::solve::kept::AnyModel;
use crate::solve::marginal::Smoothness;
use crate::solve::method::{Diagonal, Method};
use crate::solve::stochastic::{Run, Tracking};
use crate::solve::{Ending, Solution, null_log_likelihood};

/// The table of a pass by the diagonal method has one line for a factor of at least this many columns.
const FOLDED_LEVELS: usize = 128;

/// A solution, with all else that its report needs.
pub(super) struct Finished<'a> {
    pub(super) objective: &'a Objective<'a>,
    pub(super) solution: &'a Solution,
    pub(super) run: Option<&'a Run>,
    /// The equations that the aliased columns met.
    pub(super) relations: Vec<Relation>,
    /// The best log-likelihood without any column, if it was found on the way.
    pub(super) null: Option<f64>,
    pub(super) two_stage: Option<&'a TwoStage<'a>>,
}

impl Finished<'_> {
    pub(super) fn report(self, plan: &Plan, errors: ErrorKind) -> Result<Report> {
        let (objective, Solution { outcome, route, passes, point }) = (self.objective, self.solution);
        let mut report =
            Report { route: Some(*route), passes: *passes, ..of_objective(objective, plan, &outcome.theta) };
        let panel = &plan.wishes().panel;
        report.warn(factors::explained_by_levels(objective, panel, &self.relations));
        add_outcome(&mut report, objective.coordinates(), outcome);
        if report.ending != Ending::Cancelled {
            report.warn(factors::incidental_parameters(objective, panel, &outcome.theta)?);
        }

        let Smoothness { smooths: given, criterion } = &plan.wishes().smoothness;
        let is_finite = point.as_ref().is_some_and(|point| point.summary.is_finite());
        let effective = if is_finite { Effective::of_all(objective, given, outcome)? } else { Vec::new() };
        smooths::add(&mut report, objective, given, &effective);
        report.criterion = objective.roughness().map(|_| criterion.unwrap_or_default());

        let has_dispersion = objective.properties().dispersion == Dispersion::Pearson;
        let counts_freedom = !objective.is_penalized() && (has_dispersion || errors == Ok(StandardErrors::Hc1));
        let separated = if counts_freedom { Separated::count(objective, outcome)? } else { Separated::default() };
        report.separated_freedom = if has_dispersion { separated.freedom() } else { 0 };
        if let Some(point) = point.as_ref().filter(|point| point.summary.is_finite()) {
            self.add_likelihood(&mut report, point, plan)?;
        }
        let evidence = Evidence {
            coordinates: objective.coordinates(),
            objective: Some(objective),
            outcome,
            summary: point.as_ref().map(|point| &point.summary),
            run: self.run,
            cases: report.rows,
            separated,
            shrunk: report.shrunk_freedom(),
            panel,
            two_stage: self.two_stage,
        };
        add_uncertainty(&mut report, errors, &evidence, plan)?;
        smooths::add_tests(&mut report, &effective);
        Ok(Report { relations: self.relations, ..report })
    }

    /// The likelihood, deviance and dispersion, from the last full pass.
    fn add_likelihood(&self, report: &mut Report, point: &Point, plan: &Plan) -> Result<()> {
        let (objective, theta, summary) = (self.objective, &self.solution.outcome.theta, &point.summary);
        let (dispersion, is_penalized) = (objective.properties().dispersion, objective.is_penalized());
        let finite = |value: f64| value.is_finite().then_some(value);
        if dispersion == Dispersion::Pearson && objective.predictors() == 1 && !is_penalized {
            report.dispersion = finite(summary.pearson[0] / report.effective_freedom());
        }
        if !objective.survey().has_log_likelihood {
            return Ok(());
        }
        // The last step took no pass. Without a penalty the gradient falls to 0 along it.
        let step = difference(theta, &point.theta);
        let sum = summary.log_likelihood + dot(&summary.gradient, &step) * if is_penalized { 1.0 } else { 0.5 };
        let sum = sum + objective.roughness().map_or(0.0, |roughness| roughness.value(theta));
        report.mean_loss = finite(-sum / objective.survey().weight);
        report.log_likelihood = objective.task().total_log_likelihood(sum)?.and_then(finite);
        if report.converged() && !is_penalized && report.smooths.is_empty() && dispersion != Dispersion::Unknown {
            let nesting = Nesting::new(objective, theta, summary)?;
            report.warn(nesting.is_incomplete.then(warnings::incomplete_likelihood));
            report.nesting = Some(nesting);
        }
        let Some(saturated) = objective.saturated()? else { return Ok(()) };
        report.deviance = finite((2.0 * (saturated - sum)).max(0.0));
        if plan.settings().wants_errors && report.ending != Ending::Cancelled {
            let null = if self.null.is_some() { self.null } else { null_log_likelihood(objective)? };
            report.null_deviance = null.and_then(|null| finite(2.0 * (saturated - null)));
        }
        let sums_of_squares = report.deviance.zip(report.null_deviance).filter(|_| objective.is_least_squares());
        report.r_squared = sums_of_squares.and_then(|(left, total)| finite(1.0 - left / total));
        Ok(())
    }
}

/// The report of the terms at `theta`, and of the rows and the model that they belong to.
pub(super) fn of_objective(objective: &Objective<'_>, plan: &Plan, theta: &[f64]) -> Report {
    let (coordinates, model) = (objective.coordinates(), objective.current_properties());
    let searched = if objective.has_full_rank() { usize::MAX } else { objective.limits().max_matrix };
    let mut report = Report {
        large_factors: factors::folded(objective, &plan.wishes().panel),
        rows: objective.survey().cases as usize,
        is_clustered: objective.task().shape().clustered,
        ..of_terms(coordinates, plan, theta, searched)
    };
    report.add_model(&model, objective.flaw());
    report
}

/// The same for a stream of a named method, whose rows have gone by.
pub(super) fn of_stream(coordinates: &Coordinates<'_>, plan: &Plan, theta: &[f64], rows: usize) -> Report {
    let mut report = Report { rows, ..of_terms(coordinates, plan, theta, MAX_DIMENSION) };
    report.add_model(&coordinates.properties, None);
    report
}

/// The report of a pass by the diagonal method. It leaves the model with its nuisance parameter as estimated.
pub(super) fn of_diagonal(
    fit: &DiagonalFit,
    model: &mut dyn AnyModel,
    plan: &Plan,
    errors: &ErrorKind,
) -> Result<Report> {
    let Estimated { scaling, theta, progressive, findings } = fit.estimate(model, plan.penalty())?;
    let coordinates = &Coordinates::new(scaling, model.properties(), fit.names());
    let is_folded = |factor: &&Factor| factor.columns.len() >= FOLDED_LEVELS;
    let terms_of = |factor: &Factor| factors::terms_of(coordinates, &factor.name, factor.columns.clone());
    let mut report = Report {
        method: Diagonal.name().into(),
        route: Some(Route::Diagonal),
        passes: 1,
        rows: fit.cases(),
        ending: Ending::PassesDone,
        large_factors: fit.factors().iter().filter(is_folded).flat_map(terms_of).collect(),
        progressive: Some(progressive),
        why_no_errors: errors.clone().err(),
        // The prior pins down every coefficient, so none is aliased.
        ..of_terms(coordinates, plan, &theta, usize::MAX)
    };
    report.add_model(&coordinates.properties, findings.flaw.as_deref());
    report.warn(warnings::about_diagonal(&findings));
    report.warn(warnings::about_missing_errors(&report));
    Ok(report)
}

/// The terms at `theta`. There is a warning if they are more than the most that were `searched` for aliased ones.
fn of_terms(coordinates: &Coordinates<'_>, plan: &Plan, theta: &[f64], searched: usize) -> Report {
    let (scaling, reported) = (&coordinates.scaling, coordinates.reported());
    let is_aliased = |&term: &usize| plan.penalty().is_none() && !scaling.is_free(reported[term].1, reported[term].0);
    let mut report = Report {
        model: coordinates.properties.name.into(),
        method: plan.wishes().method.into(),
        predictors: coordinates.properties.linear_predictors(),
        has_intercept: reported.first() == Some(&(scaling.columns(), 0)),
        layout: TermLayout::of(scaling, coordinates.predictors()),
        names: coordinates.names(),
        estimates: coordinates.estimates(theta),
        on_bounds: coordinates.terms_on_bounds(theta).into_iter().map(|(term, _)| term).collect(),
        aliased: (0..reported.len()).filter(is_aliased).collect(),
        penalty: plan.penalty().cloned(),
        ..Report::empty()
    };
    report.warn(warnings::about_columns(&report, coordinates, searched));
    report.warn(plan.fallback().map(warnings::fallback));
    report
}

/// How the solver ended, and what that means for the estimates.
pub(super) fn add_outcome(report: &mut Report, coordinates: &Coordinates<'_>, outcome: &Outcome) {
    report.ending = outcome.ending.clone();
    report.optimality = outcome.optimality;
    report.record_runaway(coordinates, outcome);
    report.warn(warnings::about_outcome(outcome, report.penalty.is_some()));
}

/// The standard errors, or why there are none. A kind that the user named and cannot have is an error, unless the fit itself
/// is the trouble.
pub(super) fn add_uncertainty(
    report: &mut Report,
    errors: ErrorKind,
    evidence: &Evidence<'_>,
    plan: &Plan,
) -> Result<()> {
    let is_settled = match (&report.ending, evidence.run) {
        (Ending::Converged, _) => true,
        (Ending::Separation { .. }, _) => !evidence.outcome.flat.is_empty(),
        (Ending::PassesDone | Ending::PassLimit, Some(run)) => run.update.averaged || run.tracking != Tracking::Nothing,
        _ => false,
    };
    let is_required = plan.wishes().standard_errors != StandardErrors::Auto && evidence.outcome.flat.is_empty();
    let caveat = evidence.objective.map_or(evidence.coordinates.properties.caveat.clone(), |objective| {
        objective.current_properties().caveat.clone()
    });
    report.why_no_errors = match (errors, caveat) {
        (Ok(StandardErrors::None), _) => None,
        _ if report.names.is_empty() => None,
        (Err(reason), _) => Some(reason),
        (_, Some(caveat)) if caveat.voids_errors => Some(caveat.text),
        _ if !is_settled => Some("they describe an optimum, and this fit did not reach one".into()),
        (Ok(kind), _) => match infer(kind, evidence, plan.settings()) {
            Ok(Inference { uncertainty, warnings, explained_within }) => {
                let sums_of_squares =
                    explained_within.zip(report.deviance).filter(|(explained, left)| explained + left > 0.0);
                report.within_r_squared = sums_of_squares.map(|(explained, left)| explained / (explained + left));
                report.uncertainty = Some(uncertainty);
                report.warn(warnings);
                None
            }
            Err(Failure::Cancelled) => {
                report.ending = Ending::Cancelled;
                Some("the bootstrap was cancelled".into())
            }
            Err(Failure::Unavailable(reason)) if is_required => {
                return Err(Error::InvalidData(format!("no {} standard errors: {reason}", kind.name())));
            }
            Err(Failure::Unavailable(reason)) => Some(reason),
            Err(Failure::Error(error)) => return Err(error),
        },
    };
    report.warn(warnings::about_missing_errors(report));
    report.warn(warnings::about_distance(report));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use approx::assert_relative_eq;
    use nalgebra::DVector;

    use super::*;
    use crate::Dataset;
    use crate::fit::plan::Wishes;
    use crate::numerics::Matrix;
    use crate::objective::{Quadratic, Specification};
    use crate::pass::ModelData;
    use crate::solve::auto;
    use crate::solve::observer::Monitor;
    use crate::solve::tests::UnitNormal;

    /// The third and the fourth column repeat the first, and only the third is penalised.
    #[test]
    fn a_quadratic_penalty_is_one_added_term_and_keeps_the_errors_and_the_search_for_aliases() {
        let x = Matrix::from_fn(40, 4, |i, j| if j == 1 { (i as f64).cos() } else { (i as f64 * 0.7).sin() });
        let y = DVector::from_fn(40, |i, _| x[(i, 0)] - 2.0 * x[(i, 1)] + (i as f64 * 2.3).sin());
        let data = Dataset::dense(&x, &y).unwrap();
        let (task, plan) = (ModelData::new(Arc::new(UnitNormal), &data), Plan::new(&Wishes::default(), 4).unwrap());
        let unscaled = Specification { intercept: false, standardize: false, ..plan.specification() };
        let rows = Objective::new(&task, &unscaled).unwrap();
        let zeros = vec![0.0; rows.dimension()];
        let mut penalty = Quadratic { center: zeros.clone(), curvatures: zeros.clone() };
        penalty.curvatures[1..3].copy_from_slice(&[5.0, 2.0]);

        let (objective, relations) = rows.plus(penalty).without_aliased(plan.search()).unwrap();
        let solution = auto::solve(&objective, zeros, plan.settings(), &mut Monitor::default()).unwrap();
        let finished =
            Finished { objective: &objective, solution: &solution, run: None, relations, null: None, two_stage: None };
        let report = finished.report(&plan, plan.errors(&objective).unwrap()).unwrap();

        let x = x.columns(0, 3);
        let covariance = (x.tr_mul(&x) + Matrix::from_diagonal(&vec![0.0, 5.0, 2.0].into())).try_inverse().unwrap();
        assert_eq!(report.aliased(), [3]);
        assert_relative_eq!(report.estimates()[..3], (&covariance * x.tr_mul(&y)).as_slice()[..], epsilon = 1e-9);
        assert_relative_eq!(
            report.std_errors().unwrap()[..3],
            covariance.diagonal().map(f64::sqrt).as_slice()[..],
            epsilon = 1e-9
        );
    }
}
