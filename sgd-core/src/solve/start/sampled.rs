//! A start for [`Remote`] rows: the fit to the sample of them that is at hand, whose passes cost no job.

use super::constant;
use crate::Ending;
use crate::error::Result;
use crate::objective::Objective;
use crate::objective::penalty::Shrinkage;
use crate::pass::{Remote, Selection};
use crate::solve::certify;
use crate::solve::observer::Monitor;
use crate::solve::settings::{Goal, Settings};

/// A sample's fit that takes more passes is in trouble, and no better a start than a constant.
const MAX_PASSES: usize = 200;

/// The steadying ridge counts as this share of a row.
const STEADYING_ROWS: f64 = 0.5;

/// `None` if the sample has no optimum, or one that is outside the model's domain on other rows.
pub(super) fn start(
    objective: &mut Objective<'_>,
    remote: &dyn Remote,
    settings: &Settings,
) -> Result<Option<Vec<f64>>> {
    // A corner is approached from afar anyway, and a surface with several peaks must be climbed as in one process.
    if !(objective.surface.has_row_curvature() && objective.profile.is_concave) {
        return Ok(None);
    }
    // Whatever is wrong with the sample, if it is also wrong with the whole, is met again there.
    let theta = fit(objective, remote, settings).ok().flatten();
    if objective.properties.refreshes {
        objective.properties = objective.task.properties();
    }
    match theta {
        Some(theta) if objective.profile.domain.is_some() && !objective.summarize(&theta)?.is_finite() => Ok(None),
        theta => Ok(theta),
    }
}

fn fit(objective: &Objective<'_>, remote: &dyn Remote, settings: &Settings) -> Result<Option<Vec<f64>>> {
    let task = remote.sample();
    let mut sample = objective.with_other_rows(&*task)?;
    sample.properties = objective.properties.clone();
    let (theta, goal) = (constant::start(&mut sample, settings.sample())?, settings.goal(objective));
    let penalty = settings.shrinkage(&sample, sample.survey.weight);
    if !penalty.is_none() {
        return optimum(&mut sample, theta, &penalty, goal);
    }
    let ridge = steadying(&mut sample, &theta)?;
    let Some(steadied) = optimum(&mut sample, theta, &ridge, goal)? else { return Ok(None) };
    if task.shape().rows < objective.task.shape().rows {
        return Ok(Some(steadied));
    }
    Ok(optimum(&mut sample, steadied.clone(), &penalty, goal)?.or(Some(steadied)))
}

fn optimum(sample: &mut Objective<'_>, theta: Vec<f64>, penalty: &Shrinkage, goal: Goal) -> Result<Option<Vec<f64>>> {
    let goal = Goal { max_passes: sample.passes() + MAX_PASSES, ..goal };
    let outcome =
        certify::optimizer(sample, theta, penalty, 0)?.maximize(sample, penalty, goal, &mut Monitor::default())?;
    Ok((outcome.ending == Ending::Converged && outcome.barrier.is_none()).then_some(outcome.theta))
}

/// A ridge that is worth part of a row at each column's largest value. It is nothing beside a column that many rows
/// inform, and keeps a level that is rare in the sample from running off.
fn steadying(sample: &mut Objective<'_>, theta: &[f64]) -> Result<Shrinkage> {
    let mut factors = vec![1.0; sample.scaling.width()];
    sample.in_order().for_each_block(Selection::All, None, |block| {
        for (row, _) in block.weighted() {
            block.row(row).for_each(|slot, value| factors[slot] = f64::max(factors[slot], value * value));
        }
        Ok(())
    })?;
    factors[sample.scaling.columns()..].fill(0.0);
    let row_curvature = sample.summarize(theta)?.curvature / (sample.survey.rows * sample.predictors()) as f64;
    Ok(Shrinkage { l2: STEADYING_ROWS * row_curvature, factors, ..Shrinkage::default() })
}
