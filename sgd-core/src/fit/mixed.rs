//! One fit with random effects, from its plan to its report.

use super::assemble::{add_outcome, of_objective};
use super::plan::Plan;
use super::{factors, smooths};
use crate::infer::mixed::{EffectErrors, of_fixed_terms};
use crate::infer::{Effective, Failure, Nesting, StandardErrors};
use crate::objective::RandomEffects;
use crate::pass::{Leading, Task};
use crate::report::random::{Group, GroupEffect, Mixed, SavedComponent};
use crate::report::{Report, warnings};
use crate::solve::Ending;
use crate::solve::mixed::{self, Component, MixedSolution};
use crate::solve::observer::Monitor;
use crate::text::list;
use crate::warning::{Warning, WarningKind};
use crate::{Error, Result};

/// If the rows' curvature bends by more than this share within the effects' posterior variance, Laplace's approximation makes a
/// deviation too small by about a twentieth or more. Binary levels of five rows with a deviation of 1 are there.
const BIASED_BEND: f64 = 0.18;

pub(super) fn fit(task: &dyn Task, plan: &Plan) -> Result<Report> {
    let (wishes, shape) = (plan.wishes(), task.shape());
    let first = RandomEffects::first_column(&wishes.mixing.effects, shape.columns)?;
    if shape.factors.iter().any(|factor| factor.columns.start < first && first < factor.columns.end) {
        return Err(Error::InvalidData("a factor's columns must be all fixed, or all those of random effects".into()));
    }
    plan.check_clusters_for_random_effects(shape.clustered)?;
    let fixed = Leading::new(task, first, wishes.mixing.effects.iter().map(|own| own.effects.len()).sum());
    let objective = plan.objective(&fixed)?;
    mixed::check_model(&objective)?;
    let (objective, relations) = wishes.smoothness.added_to(&objective, |all| all.without_aliased(plan.search()))?;
    let monitor = &mut Monitor::new(&plan.settings().observers);
    let solution =
        mixed::solve(task, &objective, (&wishes.mixing, wishes.smoothness.criterion), plan.settings(), monitor)?;
    let MixedSolution { objective, outcome, dense, .. } = &solution;
    objective.require_pure(&outcome.theta)?;

    let mut report = Report {
        route: Some(solution.route),
        passes: objective.passes(),
        criterion: Some(solution.criterion),
        log_likelihood: solution.log_likelihood,
        dispersion: solution.dispersion,
        ..of_objective(objective, plan, &outcome.theta)
    };
    report.nuisance_error = report.nuisance().zip(solution.nuisance_error).map(|((_, value), error)| value * error);
    report.warn(factors::explained_by_levels(objective, &wishes.panel, &relations));
    add_outcome(&mut report, objective.coordinates(), outcome);
    report.warn(factors::incidental_parameters(objective, &wishes.panel, &outcome.theta)?);
    let given = &wishes.smoothness.smooths;
    let effective = Effective::of_information(objective, given, &dense.places, [&dense.information, &dense.schur])?;
    smooths::add(&mut report, objective, given, &effective);
    if report.converged() && given.is_empty() {
        report.nesting = Some(Nesting::of_terms(objective, &outcome.theta)?);
    }
    if wishes.standard_errors != StandardErrors::None {
        add_errors(&mut report, &solution)?;
    }
    smooths::add_tests(&mut report, &effective);
    let mixed = mixed_part(&solution, shape.columns, wishes.mixing.nodes, report.uncertainty.is_some());
    report.warn(about_variances(&solution, &mixed));
    Ok(Report { relations, mixed: Some(Box::new(mixed)), ..report })
}

fn add_errors(report: &mut Report, solution: &MixedSolution<'_>) -> Result<()> {
    report.why_no_errors = match of_fixed_terms(solution) {
        _ if !matches!(report.ending, Ending::Converged | Ending::Separation { .. }) => {
            Some("they describe an optimum, and this fit did not reach one".into())
        }
        Ok((uncertainty, warnings)) => {
            report.uncertainty = Some(uncertainty);
            report.warn(warnings);
            None
        }
        Err(Failure::Error(error)) => return Err(error),
        Err(Failure::Unavailable(reason)) => Some(reason),
        Err(Failure::Cancelled) => None,
    };
    report.warn(warnings::about_missing_errors(report));
    Ok(())
}

fn groups(MixedSolution { structure, levels, .. }: &MixedSolution<'_>) -> Vec<Group> {
    let (mut estimates, mut groups) = (levels.effects.clone(), Vec::new());
    for (columns, facts) in structure.sets().filter(|(_, facts)| facts.is_random()) {
        columns.set.multiply(&columns.whitening, &mut estimates);
        let effects = columns.effects.iter().zip(&facts.names);
        groups.push(Group {
            name: columns.name.clone(),
            levels: columns.set.levels,
            unseen: (0..columns.set.levels).filter(|&level| !facts.is_seen[level]).collect(),
            effects: effects
                .map(|(own, name)| GroupEffect { name: name.clone(), predictor: own.lane, column: own.column })
                .collect(),
            // Adding 0 turns -0 into 0.
            estimates: estimates[columns.set.rows()].iter().map(|estimate| estimate + 0.0).collect(),
        });
    }
    groups
}

fn mixed_part(solution: &MixedSolution<'_>, columns: usize, nodes: usize, has_errors: bool) -> Mixed {
    let (structure, mut deviations, mut correlations) = (&solution.structure, Vec::new(), Vec::new());
    for (covariance, components) in structure.covariances.iter().zip(&solution.components) {
        let (group, facts) = (&structure.effects.0[covariance.set].name, &structure.facts[covariance.set]);
        let names = &facts.names[covariance.effects.clone()];
        let pairs = (0..names.len()).flat_map(|i| (0..i).map(move |j| format!("{}, {}", names[j], names[i])));
        let mut saved =
            names.iter().cloned().chain(pairs).zip(components).map(|(name, &Component { value, error })| {
                SavedComponent {
                    name: format!("{name} | {group}"),
                    value: Some(value).filter(|value| value.is_finite()),
                    error: error.filter(|_| has_errors),
                    levels: facts.seen(),
                }
            });
        deviations.extend(saved.by_ref().take(names.len()));
        correlations.extend(saved);
    }
    Mixed {
        groups: groups(solution),
        deviations,
        correlations,
        errors: has_errors.then(|| EffectErrors::new(solution)),
        columns,
        parameters: solution.parameters,
        nodes,
        log_likelihood_error: solution.log_likelihood_error,
    }
}

fn about_variances(solution: &MixedSolution<'_>, mixed: &Mixed) -> Vec<Warning> {
    if !matches!(solution.outcome.ending, Ending::Converged | Ending::Separation { .. }) {
        return Vec::new();
    }
    let (mut warnings, mut deviations) = (Vec::new(), &mixed.deviations[..]);
    for (covariance, &is_singular) in solution.structure.covariances.iter().zip(&solution.is_singular) {
        let own = deviations.split_off(..covariance.effects.len()).unwrap_or_default();
        let names = list(own.iter().map(|own| &own.name));
        warnings.extend(is_singular.then(|| {
            WarningKind::SingularCovariance.says(match own.iter().all(|own| own.value == Some(0.0)) {
                true => format!("the variance of {names} is estimated as 0: the levels differ no more than chance would make them"),
                false => format!("the covariance of {names} is estimated as singular, as at a correlation of 1 or -1: the levels do not vary in every direction"),
            })
        }));
    }
    warnings.extend(solution.is_flat.then(|| {
        WarningKind::UnidentifiedVariances.says(
            "the data cannot tell some variances or correlations from each other or from the fixed terms, so they are arbitrary and \
             have no intervals; two groupings may be the same, or an effect may not vary within its levels",
        )
    }));
    warnings.extend((solution.bend > BIASED_BEND).then(|| {
        let remedy = match mixed.deviations.len() {
            1 => "use quadrature, with 10 nodes or more",
            _ => "with a single random effect, quadrature avoids that",
        };
        WarningKind::SmallGroups.says(format!(
            "the levels say so little of their effects that Laplace's approximation is biased, most of all in the variances; {remedy}"
        ))
    }));
    warnings
}
