//! What a report says of a design's factors: which are folded in the table, and what they do to the slopes.

use std::ops::{ControlFlow, Range};

use crate::Result;
use crate::data::Factor;
use crate::infer::Panel;
use crate::model::Curvature;
use crate::objective::{Coordinates, Objective, Relation};
use crate::pass::Selection;
use crate::solve::certify::can_run_off;
use crate::text::{list, printable, significant};
use crate::warning::{Warning, WarningKind};

/// A nonlinear model's bias is about the inverse of the rows a level, so with fewer than this it is over 5%.
const FEW_ROWS: f64 = 20.0;

/// With fewer levels than this, the slopes' own errors hide that bias.
const MANY_LEVELS: usize = 100;

/// Two sums that differ by less than this share are the same by the model's algebra.
const SAME: f64 = 1e-9;

/// The name and the terms of each factor that the table has one line for, in each predictor.
pub(super) fn folded(objective: &Objective<'_>, panel: &Panel) -> Vec<(String, Range<usize>)> {
    let factors = with_fixed_effects(panel, objective.large_factors());
    factors.into_iter().flat_map(|(name, columns)| terms_of(objective.coordinates(), &name, columns)).collect()
}

/// A factor's name and its terms, for each predictor that has it.
pub(super) fn terms_of(
    coordinates: &Coordinates<'_>,
    name: &str,
    columns: Range<usize>,
) -> Vec<(String, Range<usize>)> {
    let reported = coordinates.reported().into_iter().enumerate();
    let own =
        Vec::from_iter(reported.filter(|(_, (slot, _))| columns.contains(slot)).map(|(term, (_, lane))| (term, lane)));
    let describe = |run: &[(usize, usize)]| {
        let (first, lane) = run[0];
        let label = coordinates.properties.labels.get(lane).map(|label| format!("{label}:")).unwrap_or_default();
        (label + name, first..first + run.len())
    };
    own.chunk_by(|a, b| (a.0 + 1, a.1) == *b).map(describe).collect()
}

/// The dummies of the design's factors, and of any other fixed effects.
fn dummies(objective: &Objective<'_>, panel: &Panel) -> Vec<(String, Range<usize>)> {
    with_fixed_effects(panel, objective.task().shape().factors.iter().filter(|factor| !factor.has_numbers))
}

/// The names and the columns of the fixed effects, and of these factors if they are not among them.
fn with_fixed_effects<'a>(panel: &Panel, factors: impl IntoIterator<Item = &'a Factor>) -> Vec<(String, Range<usize>)> {
    let is_new = |factor: &&Factor| !panel.fixed_effects.iter().any(|(_, own)| own.contains(&factor.columns.start));
    let others = factors.into_iter().filter(is_new).map(|factor| (factor.name.clone(), factor.columns.clone()));
    panel.fixed_effects.iter().cloned().chain(others).collect()
}

/// About each number that is a combination of factors' levels, whether it or a level was left out for that.
pub(super) fn explained_by_levels(objective: &Objective<'_>, panel: &Panel, relations: &[Relation]) -> Vec<Warning> {
    let factors = dummies(objective, panel);
    let explain = |relation: &Relation| {
        let mut numbers = relation.columns().filter(|column| !factors.iter().any(|(_, own)| own.contains(column)));
        let number = numbers.next().filter(|_| numbers.next().is_none())?;
        let involved = factors.iter().filter(|(_, own)| relation.columns().any(|column| own.contains(&column)));
        let names = Some(Vec::from_iter(involved.map(|(name, _)| name))).filter(|names| !names.is_empty())?;
        let outcome = match number == relation.column {
            true => "it has no coefficient",
            false => "its coefficient depends on which level was left out, and is not its effect",
        };
        let name = printable(&objective.coordinates().column_name(number));
        Some(
            WarningKind::ExplainedByLevels
                .says(format!("{name} is explained by the levels of {}, so {outcome}", list(names))),
        )
    };
    relations.iter().filter_map(explain).collect()
}

/// About a factor with so few rows a level that the noise of their estimates biases the others (Neyman and Scott 1948).
pub(super) fn incidental_parameters(
    objective: &Objective<'_>,
    panel: &Panel,
    theta: &[f64],
) -> Result<Option<Warning>> {
    let largest = dummies(objective, panel).into_iter().max_by_key(|(_, columns)| columns.len());
    let Some((name, columns)) = largest.filter(|(_, columns)| columns.len() >= MANY_LEVELS) else { return Ok(None) };
    let rows = objective.survey().cases / (columns.len() + 1) as f64;
    // The levels of a location or a scale are unbiased, or their bias goes to an intercept.
    let is_spared = rows >= FEW_ROWS || objective.is_penalized() || objective.is_quadratic() || is_poisson(objective)?;
    Ok((!is_spared && can_run_off(objective, theta)?).then(|| {
        WarningKind::IncidentalParameters.says(format!(
            "{} has about {} rows a level, and with so few this model's other estimates are biased, often away from 0 and by \
             more than their standard errors; a conditional likelihood, strata or a linear model avoids that",
            printable(&name),
            significant(rows, 2)
        ))
    }))
}

/// Whether the score is `y - exp(eta)`, whose slopes are those of the likelihood given each level's total.
fn is_poisson(objective: &Objective<'_>) -> Result<bool> {
    let mut is_poisson = false;
    if objective.predictors() == 1 && !objective.is_coupled() {
        objective.task().visit(Selection::Leading(1), &mut |window| {
            let [first, second] = [0.3, 1.1].map(|eta| window.loss.at(window.local.get(0), eta, Curvature::Observed));
            let sums = [first.score + first.curvature, second.score + second.curvature];
            is_poisson = (sums[0] - sums[1]).abs() <= SAME * (second.score.abs() + second.curvature);
            Ok(ControlFlow::Break(()))
        })?;
    }
    Ok(is_poisson)
}
