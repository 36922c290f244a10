//! A start from the fit to a sample of the rows, where passes over that sample cost next to nothing.

use crate::Result;
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::{Selection, Task};
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};
use crate::solve::{Ending, certify, constant};

/// A sample's fit that takes more passes is in trouble, and no better a start than a constant.
const MAX_PASSES: usize = 200;

/// The steadying ridge counts as this share of a row.
const STEADYING_ROWS: f64 = 0.5;

/// `None` if there is no such sample, or it has no optimum, or one that is outside the model's domain on other rows.
pub(super) fn start(objective: &Objective<'_>, settings: &Settings) -> Result<Option<Vec<f64>>> {
    // A corner is approached from afar anyway, and a surface with several peaks must be climbed on all rows.
    let is_suited = objective.has_row_curvature() && objective.is_concave();
    let Some(task) = objective.free_sample().filter(|_| is_suited) else { return Ok(None) };
    // Whatever is wrong with the sample, if it is also wrong with the whole, is met again there.
    match fit(objective, &*task, settings).ok().flatten() {
        Some(theta) if objective.domain().is_some() && !objective.summarize(&theta)?.is_finite() => Ok(None),
        theta => Ok(theta),
    }
}

fn fit(objective: &Objective<'_>, task: &dyn Task, settings: &Settings) -> Result<Option<Vec<f64>>> {
    let sample = objective.with_other_rows(task)?;
    let (theta, goal) = (constant::start(&sample, settings.sample())?, settings.goal(objective));
    if !sample.penalty().is_none() {
        return optimum(&sample, theta, goal);
    }
    let ridged = sample.with_shrinkage(steadying(&sample, &theta)?);
    let Some(steadied) = optimum(&ridged, theta, goal)? else { return Ok(None) };
    if task.shape().rows < objective.task().shape().rows {
        return Ok(Some(steadied));
    }
    Ok(optimum(&sample, steadied.clone(), goal)?.or(Some(steadied)))
}

fn optimum(sample: &Objective<'_>, theta: Vec<f64>, goal: Goal) -> Result<Option<Vec<f64>>> {
    let goal = Goal { max_passes: sample.passes() + MAX_PASSES, ..goal };
    let outcome = certify::optimizer(sample, theta, 0)?.maximize(sample, goal, &mut Monitor::default())?;
    Ok((outcome.ending == Ending::Converged && outcome.barrier.is_none()).then_some(outcome.theta))
}

/// A ridge that is worth part of a row at each column's largest value. It is nothing beside a column that many rows
/// inform, and keeps a level that is rare in the sample from running off.
fn steadying(sample: &Objective<'_>, theta: &[f64]) -> Result<Shrinkage> {
    let mut factors = vec![1.0; sample.scaling().width()];
    sample.in_order().for_each_block(Selection::All, None, |block| {
        for (row, _) in block.weighted() {
            block.row(row).for_each(|slot, value| factors[slot] = f64::max(factors[slot], value * value));
        }
        Ok(())
    })?;
    factors[sample.scaling().columns()..].fill(0.0);
    let row_curvature = sample.summarize(theta)?.curvature / (sample.survey().rows * sample.predictors()) as f64;
    Ok(Shrinkage::with_ridge(STEADYING_ROWS * row_curvature, factors))
}
