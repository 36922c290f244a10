//! Following the optimum as lambda falls.

use super::{Path, PathPoint};
use crate::error::Result;
use crate::finish::{Finish, Outcome};
use crate::linalg::{difference, dot};
use crate::method::Route;
use crate::observer::Monitor;
use crate::penalty::Shrinkage;
use crate::problem::{Problem, Task};
use crate::settings::{Goal, Settings};
use crate::solve::{null_log_likelihood, solve};
use crate::stochastic::Tracking;
use crate::{Ending, Error, Penalty};

/// The strengths of a path. The default is 100 automatic values.
#[derive(Clone, Debug, PartialEq)]
pub struct Lambdas {
    count: usize,
    ratio: Option<f64>,
    given: Option<Vec<f64>>,
}

impl Default for Lambdas {
    fn default() -> Self {
        Self::automatic(100)
    }
}

impl Lambdas {
    /// `count` values, at most 10,000, evenly spaced in logarithm. The first is the least lambda at
    /// which every penalised coefficient is 0, with alpha taken to be at least 0.001.
    pub fn automatic(count: usize) -> Self {
        Self { count, ratio: None, given: None }
    }

    /// The last automatic value over the first. The default is 0.0001, or 0.01 with fewer rows than
    /// columns.
    #[must_use]
    pub fn ratio(self, ratio: f64) -> Self {
        Self { ratio: Some(ratio), ..self }
    }

    /// These values. They are reported in this order, and solved from the largest down.
    pub fn given(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        Self { count: values.len(), ratio: None, given: Some(values) }
    }

    fn validate(&self) -> Result<()> {
        Error::require(
            (1..=10_000).contains(&self.count),
            "the number of lambdas",
            self.count as f64,
            "between 1 and 10,000",
        )?;
        self.ratio.map_or(Ok(()), |ratio| {
            Error::require(ratio > 0.0 && ratio < 1.0, "the ratio of lambdas", ratio, "between 0 and 1")
        })?;
        self.given.iter().flatten().try_for_each(|&lambda| Penalty::lasso(lambda).validate(0))
    }

    fn values(&self, largest: f64, is_wide: bool) -> Result<Vec<f64>> {
        if let Some(given) = &self.given {
            return Ok(given.clone());
        }
        if largest == 0.0 {
            return Err(Error::InvalidData(
                "no penalised column is related to the response, so there is no automatic path; give the lambdas"
                    .into(),
            ));
        }
        let ratio = self.ratio.unwrap_or(if is_wide { 1e-2 } else { 1e-4 });
        Ok((0..self.count).map(|index| largest * ratio.powf(index as f64 / (self.count - 1).max(1) as f64)).collect())
    }
}

/// The settings of a path, with a penalty whose lambda is a placeholder.
pub(super) fn path_settings(settings: &Settings, columns: usize) -> Result<Settings> {
    let penalty = Penalty { lambda: 1.0, ..settings.penalty.clone().unwrap_or(Penalty::lasso(1.0)) };
    Settings { penalty: Some(penalty), start: None, ..settings.clone() }.checked(columns)
}

pub(crate) fn trace(task: &dyn Task, settings: &Settings, lambdas: &Lambdas) -> Result<Path> {
    lambdas.validate()?;
    let mut settings = path_settings(settings, task.shape().columns)?;
    let mut problem = Problem::new(task, settings.coordinates())?;
    let (weight, alpha) = (problem.survey.weight, settings.penalty.as_ref().map_or(1.0, Penalty::alpha));
    let observers = settings.observers.clone();
    let mut monitor = Monitor::new(&observers);

    // The null model is the solution under an overwhelming lasso.
    let kind = settings.shrinkage(&problem, weight);
    let overwhelming = Shrinkage { l1: 1e150, l2: 0.0, ..kind.clone() };
    let start = problem.start(settings.sample())?;
    let mut finish = Finish::new(&mut problem, start, &kind, settings.seed)?;
    let null_goal = Settings { tolerance: 1e-3 * settings.tolerance, ..Settings::default() }.goal(&problem);
    let null = finish.solve(
        &mut problem,
        &overwhelming,
        Goal { tolerance: settings.tolerance, ..null_goal },
        &mut Monitor::default(),
    )?;
    let null_value = finish.point.summary.log_likelihood;
    let pressures = kind.cycle().take(null.theta.len()).enumerate().filter(|&(_, factor)| factor > 0.0);
    let largest = pressures
        .map(|(place, factor)| kind.size(&finish.point.summary.gradient, place) / (factor * weight * alpha.max(1e-3)))
        .fold(0.0, f64::max);

    let values = lambdas.values(largest, problem.survey.rows < problem.scaling.columns())?;
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    // The log-likelihoods of a perfect fit and of one with no column, which a nuisance parameter moves.
    let extremes = |problem: &Problem<'_>| match problem.saturated()? {
        Some(best) => Ok(null_log_likelihood(problem)?.map(|worst| (best, worst))),
        None => Ok::<_, Error>(None),
    };
    let fixed_extremes = extremes(&problem)?;
    let (mut points, mut last) = (Vec::new(), null.clone());
    let mut stochastic_passes = 0;
    for (position, &index) in order.iter().enumerate() {
        settings.penalty.iter_mut().for_each(|penalty| penalty.lambda = values[index]);
        monitor.lambda = Some((position, values.len()));
        let is_null = values[index] >= largest && alpha >= 1e-3 && !problem.survey.has_kink;
        let (outcome, value): (Outcome, f64) = if is_null {
            (null.clone(), null_value)
        } else if settings.update.route == Route::Auto {
            let (penalty, goal) = (settings.shrinkage(&problem, weight), settings.goal(&problem));
            let outcome = finish.solve(&mut problem, &penalty, goal, &mut monitor)?;
            let last_step = dot(&finish.point.summary.gradient, &difference(&outcome.theta, &finish.point.theta));
            (outcome, finish.point.summary.log_likelihood + last_step)
        } else {
            let solution = solve(&mut problem, last.theta, &settings, Tracking::Nothing, &mut monitor)?;
            stochastic_passes += solution.passes;
            (solution.outcome, solution.point.map_or(f64::NAN, |point| point.summary.log_likelihood))
        };
        if outcome.ending == Ending::Cancelled {
            break;
        }
        let extremes = if problem.properties.nuisance.is_some() { extremes(&problem)? } else { fixed_extremes };
        let explained =
            extremes.map(|(best, worst)| (value - worst) / (best - worst)).filter(|share| share.is_finite());
        points.push((index, PathPoint::new(values[index], &problem, &outcome, explained)));
        last = outcome;
    }
    points.sort_by_key(|(index, _)| *index);
    let passes = if stochastic_passes > 0 { stochastic_passes } else { problem.passes() };
    Ok(Path::new(
        &problem,
        &settings,
        points.len() < values.len(),
        points.into_iter().map(|(_, point)| point).collect(),
        passes,
    ))
}
