//! One fit by two-stage least squares, from its plan to its report.

use super::assemble::Finished;
use super::plan::Plan;
use crate::infer::{Instruments, StandardErrors, TwoStage};
use crate::model::Dispersion;
use crate::objective::{Objective, Route, Search};
use crate::pass::{Membership, Scaling, Share, Task};
use crate::refusal::Rule;
use crate::report::Report;
use crate::solve::ascent::{Point, Stop};
use crate::solve::{Ending, Optimality, Solution};
use crate::{Error, Result};

pub(super) fn fit(task: &dyn Task, plan: &Plan, instruments: &Instruments) -> Result<Report> {
    let all =
        plan.objective(task)?.keeping_dense(instruments.endogenous.iter().copied().chain(instruments.excluded.clone()));
    if !(all.is_least_squares() && all.properties().dispersion == Dispersion::Pearson) {
        return Err(Rule::InstrumentsNeedLeastSquares.into());
    }
    // Other coordinates would mix the endogenous columns into the rest.
    let (all, mut relations) = all.without_aliased(Search { keeps_coordinates: true, ..Search::THOROUGH })?;
    relations.retain(|relation| relation.column < instruments.excluded.start);
    let objective = structural(&all, instruments.excluded.start);
    let errors = plan.errors(&objective)?;
    let kind = errors.clone().unwrap_or(StandardErrors::None);
    let eliminates = all.has_large_factors() && !kind.needs_leverage();
    if !eliminates && all.scaling().slots().len() > all.limits().max_matrix {
        return Err(Error::unsupported("instruments go with at most 4096 columns beside the levels of large factors"));
    }
    kind.require_memory(&objective)?;

    let stages = TwoStage::solve(all.clone(), instruments, eliminates)?;
    let stop = Stop { theta: stages.theta.clone(), ending: Ending::Converged, optimality: Optimality::Decrement(0.0) };
    let point = Point::at(&all, stages.theta.clone())?;
    let mean_square = point.summary.pearson[0] / all.survey().cases;
    let route = if eliminates { all.route() } else { Route::Dense };
    let solution = Solution { outcome: stop.into(), route, passes: all.passes(), point: Some(point) };
    let finished = Finished {
        objective: &objective,
        solution: &solution,
        run: None,
        relations,
        null: None,
        two_stage: Some(&stages),
    };
    // The estimate maximises no likelihood, and its terms are those of the leading columns.
    let mut report = Report { log_likelihood: None, nesting: None, layout: None, ..finished.report(plan, errors)? };
    let overidentification = stages.overidentification(kind, &plan.wishes().panel, mean_square)?;
    report.add_instruments(all.coordinates(), &stages.strength(), overidentification);
    Ok(report)
}

/// The objective in which only so many leading columns have coefficients.
fn structural<'a>(all: &Objective<'a>, columns: usize) -> Objective<'a> {
    let scaling = all.scaling();
    let shares = vec![Share::new(scaling.has_intercept(), Some((0..columns).collect()), scaling.columns())];
    let membership = Membership { shares, parameters: 0, cut_points: None, shares_offsets: true, units: Vec::new() };
    all.rescaled(Scaling { membership: Some(membership), ..scaling.clone() })
}
