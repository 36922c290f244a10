//! Regularisation paths and cross-validation.

mod folds;
mod quadratic;
mod result;
mod validation;

use std::collections::BTreeMap;

pub use result::{Path, PathFit, PathPoint};
pub use validation::{CrossValidation, Validation};

use super::plan::Plan;
use crate::Result;
use crate::objective::Objective;
use crate::pass::Task;
use crate::report::warnings::about_outcome;
use crate::solve::path::{Lambdas, trace};

/// The path of a task, by a plan [for a path](Plan::for_path).
pub(crate) fn fit(task: &dyn Task, plan: &Plan, lambdas: &Lambdas) -> Result<Path> {
    lambdas.validate()?;
    fit_objective(&plan.objective(task)?, plan, lambdas)
}

/// The same for an objective that has the plan's penalty.
fn fit_objective(objective: &Objective<'_>, plan: &Plan, lambdas: &Lambdas) -> Result<Path> {
    let penalty = plan.penalty().expect("a path's plan has a penalty");
    let (mut points, mut warnings) = (BTreeMap::new(), BTreeMap::new());
    let mut last = None;
    let traced = trace(objective, penalty, plan.settings(), lambdas, |reached| {
        warnings
            .extend(about_outcome(&reached.outcome, true).into_iter().map(|warning| (warning.text.clone(), warning)));
        points.insert(reached.index, PathPoint::new(objective, &reached));
        last = Some(reached.outcome.theta);
    })?;
    last.iter().try_for_each(|theta| objective.require_pure(theta))?;
    let mut path = Path::new(objective, plan, points.into_values().collect(), traced);
    path.base.warn(warnings.into_values());
    Ok(path)
}
