//! The fit so far, with its distance from the exact one.

use super::anchor::precision;
use super::expansion::Expansions;
use super::objective::Correction;
use super::responses::Lender;
use super::sums::{Kind, Sums};
use super::{BlockFit, Retired};
use crate::error::Result;
use crate::method::{Block, Method};
use crate::model::{Curvature, Smoothing};
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Matrix, difference, dot, product};
use crate::pass::sums::Weighting;
use crate::pass::{InOrder, Reweight, Selection, Task};
use crate::report::{self, Relation, Report};
use crate::solve::certify::Outcome;
use crate::solve::observer::Monitor;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::{Solution, auto, start};
use crate::{Ending, Error, Optimality, StandardErrors};

/// Rows that run off have scores as small as their curvature, so their squared scores are below this share of what that
/// curvature would make them.
const FADED: f64 = 0.05;

/// The passes over the kept rows within which the corrected objective must show a maximum.
const MAX_PASSES: usize = 400;

/// So many half-samples give a standard deviation to within a fifth.
const HALVES: u64 = 12;

/// A solution, and the covariance of its difference from the exact fit.
struct Solved {
    solution: Solution,
    /// In the problem's coordinates, laid out like the coefficients.
    error: Matrix,
    /// The root mean square of that difference in standard errors, for the term where it is largest.
    distance: f64,
}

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
            None => self.with_kept(model, settings, Correction::Off, |mut problem, _| {
                let relations = report::leave_out_aliased(&mut problem, &exact)?;
                let start =
                    start::starting_point(&mut problem, &Settings { start: settings.start.clone(), ..exact.clone() })?;
                let solution = auto::solve(&mut problem, start, &exact, &mut Monitor::default())?;
                let mut report = Report::of(&mut problem, &exact, &solution, errors.clone())?;
                report.relations = relations;
                report.optimality = if let Optimality::Decrement(left) = report.optimality {
                    Optimality::Estimate(left)
                } else {
                    report.optimality
                };
                Ok(report)
            })?,
            Some(_) => self.up_to_date().solve_last(model, &exact, |problem, solved, relations| {
                let mut report = Report::of(problem, &exact, &solved.solution, errors.clone())?;
                report.relations = relations;
                report.allow_for(&in_terms(problem, &solved.error), solved.distance);
                Ok(report)
            })?,
        };
        if self.shape.half_life.is_some() {
            report.drop_sums_over_rows();
        }
        report.rows = self.cases as usize;
        report.method = Block.name().into();
        report.passes = 1;
        Ok(report)
    }

    /// How far other terms are from this fit's, in standard errors, jointly.
    pub(crate) fn distance_of(&self, terms: &[f64], model: &mut dyn Lender, settings: &Settings) -> Result<Optimality> {
        let exact = settings.exact(self.shape.standardize);
        let measure = |problem: &mut Problem<'_>, outcome: &Outcome| {
            let (_, unit) = precision(problem, &outcome.theta)?;
            let slots = problem.scaling.slots();
            let information = problem.cross_products(
                &outcome.theta,
                &slots,
                Weighting::Information(Curvature::Expected),
                Selection::All,
            )?;
            let step = difference(&problem.scaling.standardize(terms, problem.predictors())?, &outcome.theta);
            let step: Vec<f64> = problem.places(&slots).into_iter().map(|place| step[place]).collect();
            let distance = (dot(&step, &product(&information, &step)).abs() / unit).sqrt();
            Ok(if distance.is_finite() { Optimality::Estimate(distance) } else { Optimality::Unknown })
        };
        let mut fit = self.up_to_date().into_owned();
        fit.ensure_begun(model, &exact)?;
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
        user: impl Fn(&mut Problem<'_>, Solved, Vec<Relation>) -> Result<Report>,
    ) -> Result<Report> {
        let retired = self.retired.as_ref().expect("rows have been retired");
        let limited = Settings { max_passes: Some(MAX_PASSES), ..settings.clone() };
        self.with_kept(model, settings, Correction::On, |mut problem, rest| {
            let (task, relations) = (problem.task, report::leave_out_aliased(&mut problem, settings)?);
            let separation = retired.separation(&problem, &limited)?;
            let solution = retired.climb(&mut problem, rest.expect("rows have been retired"), 0.0, &limited)?;
            if solution.outcome.ending == Ending::Converged {
                let solved = retired.assess(task, &mut problem, solution, separation, Correction::On)?;
                return user(&mut problem, solved, relations);
            }
            let is_held: Vec<bool> = (0..task.shape().rows).map(|row| row >= retired.sample.rows.len()).collect();
            let held = task.reweighted(Reweight::Only(&is_held));
            let mut plain = problem.with_other_rows(&*held)?;
            plain.survey = problem.survey;
            let solution = retired.climb(&mut plain, retired.sums.clone(), 0.0, settings)?;
            let solved = retired.assess(task, &mut plain, solution, separation, Correction::Off)?;
            user(&mut plain, solved, relations)
        })
    }
}

impl Retired {
    /// The outcome of the kept rows alone, if they are separated and the retired rows do not say otherwise. A quadratic
    /// cannot run off, so the objective itself does not show it.
    fn separation(&self, kept: &Problem<'_>, settings: &Settings) -> Result<Option<Outcome>> {
        if kept.properties.is_quadratic() || !kept.surface.has_row_curvature() {
            return Ok(None);
        }
        let mut alone = kept.with_other_scaling(kept.scaling.clone());
        alone.properties.refreshes = false;
        alone.has_full_rank = kept.has_full_rank;
        let start = start::automatic(&mut alone, settings)?;
        let rough = Settings { is_rough: true, ..settings.clone() };
        let outcome = auto::solve(&mut alone, start, &rough, &mut Monitor::default())?.outcome;
        let map = self.map_from(kept);
        let has_faded = |direction: &Vec<f64>| {
            let direction = product(&map, direction);
            let [squares, curvature] = [Kind::Scores, Kind::Expected]
                .map(|kind| dot(&direction, &product(self.sums.matrix(kind), &direction)));
            // Along a direction that moves no retired row, both are rounding.
            let rounding = f64::EPSILON.sqrt()
                * dot(
                    &direction.iter().map(|v| v * v).collect::<Vec<_>>(),
                    self.sums.matrix(Kind::Scores).diagonal().as_slice(),
                );
            squares <= FADED * self.anchor.unit * curvature + rounding
        };
        let is_separated =
            matches!(outcome.ending, Ending::Separation { .. }) && outcome.flat.directions().iter().all(has_faded);
        Ok(is_separated.then_some(outcome))
    }

    /// Finds how far a solution may be from the exact fit. `task` has the sampled rows first.
    fn assess(
        &self,
        task: &dyn Task,
        problem: &mut Problem<'_>,
        mut solution: Solution,
        separation: Option<Outcome>,
        correction: Correction,
    ) -> Result<Solved> {
        let (map, theta) = (self.map_from(problem), solution.outcome.theta.clone());
        let errors = self.expansion_errors(task, &product(&map, &theta))?.pulled_back(&map);
        let mut meat = errors.matrix(Kind::Scores).clone();
        if correction == Correction::Off {
            let missed = nalgebra::DVector::from_column_slice(&errors.gradient);
            meat.ger(1.0, &missed, &missed, 1.0);
        }
        meat += nuisance_meat(problem, &theta)?;
        let (inverse, unit) = precision(problem, &theta)?;
        problem.smoothing = Smoothing::Exact;
        let error = &inverse * meat * &inverse;
        if let Some(Outcome { ending, flat, .. }) = separation {
            solution.outcome.ending = ending;
            solution.outcome.flat = flat;
        }
        let [own, statistical] = [&error, &inverse].map(|covariance| in_terms(problem, covariance).diagonal());
        let terms = own.iter().zip(&statistical).zip(solution.outcome.flat.involves(problem));
        let ratios = terms
            .filter(|&((_, &variance), runs_off)| variance > 0.0 && !runs_off)
            .map(|((own, variance), _)| own / (unit * variance));
        let unsolved = if let Optimality::Decrement(left) = solution.outcome.optimality { left } else { 0.0 };
        Ok(Solved { distance: ratios.fold(0.0, f64::max).sqrt().hypot(unsolved), error, solution })
    }

    /// The sampled rows' errors of expansion at `theta`: their sum as the gradient, and its sampling variance as the
    /// matrix of scores.
    fn expansion_errors(&self, task: &dyn Task, theta: &[f64]) -> Result<Sums> {
        let (k, scales) = (theta.len() / self.scaling.width(), self.sample.scales());
        let (rows, mut errors) = ((0..scales.len()).collect::<Vec<_>>(), Expansions::new(k, scales.len()));
        let in_order = InOrder { task, scaling: &self.scaling, offsets: &[], predictors: k };
        in_order.for_each_long_block(Selection::Listed(&rows), theta, |block| {
            block.evaluate(Smoothing::Exact);
            for row in 0..block.len() {
                let (index, eta) = (block.global(row), &block.eta[row * k..][..k]);
                let (then, now) = (self.sample.expansions.row(index), errors.row_mut(index));
                for lane in 0..k {
                    now.slope[lane] = block.score[row * k + lane] - then.slope_at(eta, lane);
                    now.score[lane] = now.slope[lane] * (block.count(row) * (1.0 - scales[index].recip())).sqrt();
                }
                errors.require_finite(index);
            }
            Ok(())
        })?;
        Sums::of(
            task,
            &self.scaling,
            theta,
            &errors,
            &rows,
            &Sums::new([Kind::Observed, Kind::Scores], k, self.scaling.width(), 0),
        )
    }
}

/// The variance that the gradient owes to a nuisance parameter's being estimated from the kept rows alone. An estimate from
/// half of them differs from theirs as much as theirs does from that of all rows.
fn nuisance_meat(problem: &Problem<'_>, theta: &[f64]) -> Result<Matrix> {
    let (rows, mut meat) = (problem.task.shape().rows, Matrix::zeros(theta.len(), theta.len()));
    let unseen = (1.0 - rows as f64 / problem.survey.cases).max(0.0);
    for half in (0..HALVES).filter(|_| problem.properties.refreshes) {
        let is_chosen: Vec<bool> = (0..rows).map(|row| uniform(hash(half, row as u64)) < 0.5).collect();
        let task = problem.task.reweighted(Reweight::Only(&is_chosen));
        let mut part = problem.with_other_rows(&*task)?;
        let before = part.summarize(theta)?.gradient;
        part.refresh(theta)?;
        let change = 2.0 * nalgebra::DVector::from_vec(difference(&part.summarize(theta)?.gradient, &before));
        meat.ger(unseen / HALVES as f64, &change, &change, 1.0);
    }
    Ok(meat)
}

/// A covariance that is laid out like the coefficients, as one of the terms.
fn in_terms(problem: &Problem<'_>, covariance: &Matrix) -> Matrix {
    let places = problem.places(&problem.scaling.slots());
    problem.in_terms(&problem.in_terms(&covariance.select_rows(&places).select_columns(&places)).transpose())
}
