//! The fit so far, with its distance from the exact one.

use super::BlockFit;
use super::anchor::precision;
use super::distance::Distance;
use super::objective::Correction;
use super::responses::Lender;
use crate::error::Result;
use crate::method::{Block, Method};
use crate::model::Curvature;
use crate::numerics::{difference, dot, product};
use crate::objective::Objective;
use crate::pass::sums::Weighting;
use crate::pass::{Reweight, Scaling, Selection};
use crate::report::Report;
use crate::solve::ascent::Stop;
use crate::solve::certify::Outcome;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::{Solution, auto, start};
use crate::{Ending, Error, Optimality, StandardErrors};

/// The passes over the kept rows within which the corrected objective must show a maximum.
pub(super) const MAX_PASSES: usize = 400;

impl BlockFit {
    /// The results. `errors` is the kind of standard errors, or why there are none.
    pub(crate) fn report(
        &self,
        model: &mut dyn Lender,
        settings: &Settings,
        errors: &std::result::Result<StandardErrors, String>,
    ) -> Result<Report> {
        if self.rows == 0 {
            return Err(Error::NoRows);
        }
        let exact = Settings { standard_errors: settings.standard_errors, ..settings.exact(self.shape.standardize) };
        let mut report = match &self.retired {
            None => self.with_kept(model, settings, Correction::Off, |mut objective, _| {
                let relations = crate::fit::leave_out_aliased(&mut objective, &exact)?;
                let start = start::starting_point(
                    &mut objective,
                    &Settings { start: settings.start.clone(), ..exact.clone() },
                )?;
                let solution = auto::solve(&mut objective, start, &exact, &mut Monitor::default())?;
                let mut report = Report::of(&mut objective, &exact, &solution, errors.clone())?;
                report.relations = relations;
                report.optimality = if let Optimality::Decrement(left) = report.optimality {
                    Optimality::Estimate(left)
                } else {
                    report.optimality
                };
                Ok(report)
            })?,
            Some(_) => self.up_to_date().solve_last(model, &exact, errors)?,
        };
        if self.shape.half_life.is_some() {
            report.drop_sums_over_rows();
        }
        report.rows = self.cases as usize;
        report.method = Block.name().into();
        report.passes = 1;
        Ok(report)
    }

    /// The outcome of another method's pass, which ended at `theta` in its own coordinates: how far that is from this fit
    /// in standard errors, jointly, and whether the rows are separated.
    pub(crate) fn judge(
        &self,
        (theta, scaling): (&[f64], &Scaling),
        model: &mut dyn Lender,
        settings: &Settings,
    ) -> Result<Outcome> {
        let (terms, mut fit) = (&scaling.restore(theta), self.up_to_date().into_owned());
        let exact = settings.exact(self.shape.standardize);
        fit.ensure_begun(model, &exact)?;
        let retired = fit.retired.as_ref().expect("the first rows have been seen");
        let measure = |objective: &mut Objective<'_>, outcome: &Outcome| {
            let (_, unit) = precision(objective, &outcome.theta)?;
            let slots = objective.scaling.slots();
            let information = objective.cross_products(
                &outcome.theta,
                &slots,
                Weighting::Information(Curvature::Expected),
                Selection::All,
            )?;
            let step = difference(&objective.scaling.standardize(terms, objective.predictors())?, &outcome.theta);
            let step: Vec<f64> = objective.places(&slots).into_iter().map(|place| step[place]).collect();
            let distance = (dot(&step, &product(&information, &step)).abs() / unit).sqrt();
            let optimality = if distance.is_finite() { Optimality::Estimate(distance) } else { Optimality::Unknown };
            let stop = Stop { theta: theta.to_vec(), ending: Ending::PassesDone, optimality };
            let limited = Settings { max_passes: Some(MAX_PASSES), ..exact.clone() };
            let Some(Outcome { ending, flat, cause, .. }) = retired.separation(objective, &limited)? else {
                return Ok(stop.into());
            };
            let flat = flat.mapped(|direction| scaling.convert(direction, &objective.scaling));
            Ok(Outcome { ending, flat, cause, ..stop.into() })
        };
        fit.solve_roughly(model, &exact, measure)
    }

    fn up_to_date(&self) -> std::borrow::Cow<'_, Self> {
        let mut fit = std::borrow::Cow::Borrowed(self);
        if self.shape.half_life.is_some() {
            fit.to_mut().forget();
        }
        fit
    }

    /// Climbs the objective with no ridge, and without the correction if that shows no maximum.
    fn solve_last(
        &self,
        model: &mut dyn Lender,
        settings: &Settings,
        errors: &std::result::Result<StandardErrors, String>,
    ) -> Result<Report> {
        let retired = self.retired.as_ref().expect("rows have been retired");
        let limited = Settings { max_passes: Some(MAX_PASSES), ..settings.clone() };
        let replicates = self.replicates(&mut *model.fork(), settings)?;
        self.with_kept(model, settings, Correction::On, |mut objective, rest| {
            let (task, relations) = (objective.task, retired.leave_out_aliased(&mut objective, settings)?);
            let (rest, separation) = (rest.expect("rows have been retired"), retired.separation(&objective, &limited)?);
            let finish = |objective: &mut Objective<'_>, mut solution: Solution, correction: Correction| {
                if let Some(Outcome { ending, flat, cause, .. }) = separation.clone() {
                    solution.outcome = Outcome { ending, flat, cause, ..solution.outcome };
                }
                let gauge = Distance { retired, task, scales: &rest.scales, replicates: &replicates, correction };
                let (error, distance) = gauge.of(objective, &solution.outcome)?;
                let mut report = Report::of(objective, settings, &solution, errors.clone())?;
                report.relations.clone_from(&relations);
                report.allow_for(&error, distance);
                Ok(report)
            };
            let solution = retired.climb(&mut objective, &rest.sums, 0.0, &limited)?;
            if solution.outcome.ending == Ending::Converged {
                return finish(&mut objective, solution, Correction::On);
            }
            // The held rows are the extreme ones, and alone would give a nuisance parameter that is far off.
            objective.refresh(&objective.scaling.convert(&retired.anchor.theta, &retired.scaling))?;
            let is_held: Vec<bool> = (0..task.shape().rows).map(|row| row >= rest.scales.len()).collect();
            let held = task.reweighted(Reweight::Only(&is_held));
            let mut plain = objective.with_other_rows(&*held)?;
            plain.survey = objective.survey;
            plain.properties.refreshes = false;
            let solution = retired.climb(&mut plain, &retired.sums, 0.0, settings)?;
            finish(&mut plain, solution, Correction::Off)
        })
    }
}
