//! The fit so far, with its distance from the exact one.

use super::anchor::Precision;
use super::distance::Distance;
use super::objective::Correction;
use super::{BlockFit, Refit};
use crate::Error;
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, difference, dot, product};
use crate::objective::{Objective, Relation, Search};
use crate::pass::{Reweight, Scaling};
use crate::solve::ascent::Stop;
use crate::solve::certify::Outcome;
use crate::solve::kept::AnyModel;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::{Ending, Optimality, Solution, start};

/// The passes over the kept rows within which the corrected objective must show a maximum.
pub(super) const MAX_PASSES: usize = 400;

/// The fit to the rows so far.
pub(crate) struct Solved<'a> {
    pub(crate) objective: &'a Objective<'a>,
    pub(crate) solution: Solution,
    pub(crate) relations: Vec<Relation>,
    /// The covariance of the terms' differences from the exact fit, and the largest such difference in standard errors.
    /// `None` while all rows are held, and the fit is the exact one.
    pub(crate) distance: Option<(Matrix, f64)>,
}

impl BlockFit {
    /// Lends `user` the fit so far. While all rows are held, it starts from any `given` terms.
    pub(crate) fn solve<R>(
        &self,
        model: &mut dyn AnyModel,
        refit: &Refit,
        given: Option<&[f64]>,
        user: impl Fn(Solved<'_>) -> Result<R>,
    ) -> Result<R> {
        if self.rows == 0 {
            return Err(Error::NoRows);
        }
        if self.retired.is_some() {
            return self.up_to_date().solve_last(model, refit, user);
        }
        self.with_kept(model, refit, Correction::Off, |kept, _| {
            let (objective, relations) =
                refit.smoothness.added_to(kept, |all| all.without_aliased(Search::THOROUGH))?;
            let from = Settings { start: given.map(<[f64]>::to_vec), ..refit.settings.clone() };
            let (objective, start) = start::starting_point(&objective, &from)?;
            let (objective, solution) =
                refit.smoothness.solve(&objective, start, &refit.settings, &mut Monitor::default())?;
            user(Solved { objective: &objective, solution, relations, distance: None })
        })
    }

    /// The outcome of another method's pass, which ended at `theta` in its own coordinates: how far that is from this fit
    /// in standard errors, jointly, and whether the rows are separated.
    pub(crate) fn judge(
        &self,
        theta: &[f64],
        scaling: &Scaling,
        model: &mut dyn AnyModel,
        refit: &Refit,
    ) -> Result<Outcome> {
        let mut fit = self.up_to_date().into_owned();
        fit.ensure_begun(model, refit)?;
        let retired = fit.retired.as_ref().expect("the first rows have been seen");
        let limited = Settings { max_passes: Some(MAX_PASSES), ..refit.settings.clone() };
        fit.solve_roughly(model, refit, |whole, kept, outcome| {
            let optimality = joint_distance(whole, &outcome.theta, &scaling.restore(theta))?;
            let stop = Stop { theta: theta.to_vec(), ending: Ending::PassesDone, optimality };
            let Some(Outcome { ending, flat, cause, .. }) = retired.separation(kept, &limited)? else {
                return Ok(stop.into());
            };
            let flat = flat.mapped(|direction| scaling.convert(direction, kept.scaling()));
            Ok(Outcome { ending, flat, cause, ..stop.into() })
        })
    }

    fn up_to_date(&self) -> std::borrow::Cow<'_, Self> {
        let mut fit = std::borrow::Cow::Borrowed(self);
        if self.shape.half_life.is_some() {
            fit.to_mut().forget();
        }
        fit
    }

    /// Climbs the objective with no ridge, and without the correction if that shows no maximum.
    fn solve_last<R>(
        &self,
        model: &mut dyn AnyModel,
        refit: &Refit,
        user: impl Fn(Solved<'_>) -> Result<R>,
    ) -> Result<R> {
        let retired = self.retired.as_ref().expect("rows have been retired");
        let limited = Settings { max_passes: Some(MAX_PASSES), ..refit.settings.clone() };
        let replicates = self.replicates(&mut *model.fork(), refit)?;
        self.with_kept(model, refit, Correction::On, |kept, rest| {
            let (task, rest) = (kept.task(), rest.expect("rows have been retired"));
            let (kept, relations) = refit.smoothness.added_to(kept, |all| retired.without_aliased(all))?;
            let separation = retired.separation(&kept, &limited)?;
            let finish = |(whole, mut solution): (Objective<'_>, Solution), correction: Correction| {
                if let Some(Outcome { ending, flat, cause, .. }) = separation.clone() {
                    solution.outcome = Outcome { ending, flat, cause, ..solution.outcome };
                }
                let gauge = Distance { retired, task, scales: &rest.scales, replicates: &replicates, correction };
                let distance = Some(gauge.of(&whole, &solution.outcome)?);
                user(Solved { objective: &whole, solution, relations: relations.clone(), distance })
            };
            let (whole, solution) = retired.last_climb(&kept, &rest.sums, &refit.smoothness, &limited)?;
            if solution.outcome.ending == Ending::Converged {
                return finish((whole, solution), Correction::On);
            }
            // The held rows are the extreme ones, and alone would give a nuisance parameter that is far off.
            kept.refresh(&kept.scaling().convert(&retired.anchor.theta, &retired.scaling))?;
            let is_held: Vec<bool> = (0..task.shape().rows).map(|row| row >= rest.scales.len()).collect();
            let held = task.reweighted(Reweight::Only(&is_held));
            let plain = kept.with_other_rows(&*held)?.standing_for(*kept.survey()).holding_nuisance();
            finish(retired.last_climb(&plain, &retired.sums, &refit.smoothness, &refit.settings)?, Correction::Off)
        })
    }
}

/// How far some terms are from an objective's optimum, in standard errors and jointly.
fn joint_distance(objective: &Objective<'_>, optimum: &[f64], terms: &[f64]) -> Result<Optimality> {
    let Precision { unit, smoothing, .. } = Precision::at(objective, optimum)?;
    let slots = objective.scaling().slots();
    let information = objective.smoothed(smoothing).information_matrix(optimum, &slots, Curvature::Expected)?;
    let step = difference(&objective.scaling().standardize(terms, objective.predictors())?, optimum);
    let step: Vec<f64> = objective.coordinates().places(&slots).into_iter().map(|place| step[place]).collect();
    let distance = (dot(&step, &product(&information, &step)).abs() / unit).sqrt();
    Ok(if distance.is_finite() { Optimality::Estimate(distance) } else { Optimality::Unknown })
}
