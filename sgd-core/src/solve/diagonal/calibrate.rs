//! What the first rows settle: where the constants start, the curvature that priors are measured in, and the centres.

use std::collections::BTreeMap;

use super::columns::Columns;
use super::constants::Constant;
use super::filter::{Corner, Filter, Rules};
use super::nuisance::Nuisance;
use super::prior::Priors;
use super::scores::Scores;
use super::sites::Sites;
use super::{Given, Shape};
use crate::Result;
use crate::model::Steps;
use crate::numerics::Octet;
use crate::objective::{Objective, Quadratic};
use crate::pass::sums::Diagonal;
use crate::pass::{CONTINUE, Selection, Task, Window};
use crate::solve::kept::check_values;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::spacing::Spacing;
use crate::solve::{auto, start};

/// The first rows may lack an event or a class. A pull with this share of one row's curvature keeps their constants finite,
/// at about a quarter of an event.
const RIDGE: f64 = 0.1;

/// The constants need be no nearer to their optimum than this many standard errors, nor take more passes.
const TOLERANCE: f64 = 0.1;
const MAX_PASSES: usize = 100;

/// A filter that is ready for its first row, from some rows like those to come.
pub(super) fn filter(rows: &dyn Task, shape: &Shape, given: Given<'_>) -> Result<Filter> {
    let objective = Objective::of_constants(rows, shape.intercept)?;
    let (properties, scaling) = (given.model.properties(), objective.scaling());
    let linear = properties.linear_predictors();
    let starts: Vec<f64> = best_constants(&objective)?.into_iter().step_by(scaling.width()).collect();
    let is_free = |predictor: usize| predictor >= linear || objective.coordinates().can_shift(predictor);
    let constant = |(predictor, &start): (usize, &f64)| Constant::new(Octet::splat(start), 1.0, is_free(predictor));
    let mut filter = Filter {
        columns: Columns::new(shape.columns, shape.standardize),
        sites: Sites { all: Vec::new(), linear },
        constants: starts.iter().enumerate().map(constant).collect(),
        priors: Priors::new(Vec::new(), linear, given.penalty.is_some()),
        scores: Scores::new(),
        next_review: 0,
        corner: Corner { loss: 1.0 },
        nuisance: Nuisance::new(given.model),
        cut_points: scaling.membership.as_ref().and_then(|membership| membership.cut_points.clone()),
        flaw: objective.flaw().map(String::from),
        inherited: None,
    };
    let rules = Rules::new(&filter, shape, given);
    if let Some(nuisance) = &mut filter.nuisance {
        for_each_row(rows, |window, position| nuisance.record(starts[0] + window.offset(position), window, position))?;
        nuisance.review();
        nuisance.rewind();
    }
    if !objective.has_row_curvature() {
        filter.corner.loss = typical(rows, &filter, &rules, given)?.corner_loss;
    }
    filter.priors.units = typical(rows, &filter, &rules, given)?.curvatures;
    for (constant, &unit) in filter.constants.iter_mut().zip(&filter.priors.units) {
        *constant = Constant::new(constant.mean, unit, constant.is_free);
    }
    for (column, center) in centers(rows)? {
        let is_in_factor = shape.factors.iter().any(|factor| factor.columns.contains(&column));
        if !is_in_factor && filter.can_shift(&rules, column) {
            filter.columns.set_center(column, center);
        }
    }
    filter.sites.cover(filter.columns.slots.len());
    filter.schedule_review(shape.half_life);
    Ok(filter)
}

fn best_constants(objective: &Objective<'_>) -> Result<Vec<f64>> {
    let settings =
        Settings { tolerance: TOLERANCE, is_rough: true, max_passes: Some(MAX_PASSES), ..Settings::default() };
    let first = start::automatic(objective, &settings)?;
    // The search for a constant takes a corner in its stride, and no root there is ever missing.
    if !objective.scaling().has_intercept() || !objective.has_row_curvature() {
        return Ok(first);
    }
    objective.refresh(&first)?;
    let (survey, width) = (objective.survey(), objective.scaling().width());
    let totals = objective.ask(Diagonal, &first, Selection::All)?.totals;
    let curvatures = (0..first.len()).map(|place| RIDGE * totals[place / width].abs() / survey.cases).collect();
    let restrained = objective.plus(Quadratic { center: first.clone(), curvatures });
    let restrained = restrained.plus(Spacing::new(objective.coordinates(), survey.weight / survey.cases));
    // The pass itself finds the constants from a worse start too.
    let solution = auto::solve(&restrained, first.clone(), &settings, &mut Monitor::default());
    Ok(solution.map_or(first, |solution| solution.outcome.theta))
}

/// Calls `each` with the rows of positive weight.
fn for_each_row(rows: &dyn Task, mut each: impl FnMut(&Window<'_>, usize)) -> Result<()> {
    rows.visit(Selection::All, &mut |window| {
        for position in (0..window.len()).filter(|&position| window.weight(position) > 0.0) {
            check_values(window, position)?;
            each(window, position);
        }
        CONTINUE
    })
}

/// Means over the rows at the filter's constants. Each is 1 if the rows give no positive number.
struct Typical {
    /// For each predictor, that of one case with its weight.
    curvatures: Vec<f64>,
    /// See [`Corner::loss`].
    corner_loss: f64,
}

fn typical(rows: &dyn Task, filter: &Filter, rules: &Rules<'_>, given: Given<'_>) -> Result<Typical> {
    let model = filter.model(given.model)?;
    let mut step = Steps::new(filter.constants.len(), rules.properties.is_joint);
    step.corner_rate = filter.corner.rate();
    let (mut curvatures, mut cases, mut corner) = (vec![0.0; filter.constants.len()], 0.0, [0.0; 2]);
    for_each_row(rows, |window, position| {
        for (predictor, constant) in filter.constants.iter().enumerate() {
            step.eta[predictor] = constant.mean + rules.offset(predictor, window.offset(position));
        }
        step.weight = window.weight(position);
        model.step_fits(window.response(position), &mut step);
        curvatures.iter_mut().zip(&step.curvature).for_each(|(sum, own)| *sum += own[0]);
        cases += window.count(position);
        if let Some(loss) = step.corner_loss.map(|loss| loss[0]).filter(|&loss| loss > 0.0) {
            corner = [corner[0] + loss, corner[1] + 1.0];
        }
    })?;
    let or_one = |mean: f64| if mean.is_normal() { mean } else { 1.0 };
    Ok(Typical {
        curvatures: curvatures.into_iter().map(|sum| or_one(sum / cases)).collect(),
        corner_loss: or_one(corner[0] / corner[1]),
    })
}

/// The mean of each column that is not 0 in most rows. Centring only those at most triples a row's entries.
fn centers(rows: &dyn Task) -> Result<Vec<(usize, f64)>> {
    /// A column's first value, its number of values, and the sum of their differences from the first.
    struct Tally(f64, f64, f64);
    let (mut tallies, mut count) = (BTreeMap::new(), 0.0);
    for_each_row(rows, |window, position| {
        count += 1.0;
        for (column, value) in window.entries(position).filter(|&(_, value)| value != 0.0) {
            let Tally(first, values, sum) = tallies.entry(column).or_insert(Tally(value, 0.0, 0.0));
            *values += 1.0;
            *sum += value - *first;
        }
    })?;
    // A constant column's mean is exactly its value, so that its entries are exactly 0.
    let center = |(column, Tally(first, values, sum))| {
        (2.0 * values > count).then(|| (column, first * (values / count) + sum / count))
    };
    Ok(tallies.into_iter().filter_map(center).collect())
}
