//! The estimate that rows are retired at, and when to bring it up to date.
//!
//! The anchor need only be as near to the optimum of the rows so far as that optimum is to the final one.
//! So it moves only when the
//! newer rows' gradient says that it is a standard error off, or when their number has grown by a share. On shuffled rows
//! that is a few dozen times in all. A nuisance parameter is estimated again each time, at the anchor.

use super::objective::{Correction, Rest};
use super::pool::Lending;
use super::risk::Assessed;
use super::sample::Sample;
use super::sums::{Kind, Sums};
use super::{BlockFit, Refit, Retired};
use crate::Ending;
use crate::Result;
use crate::model::{Curvature, Properties, Smoothing};
use crate::numerics::{Matrix, Pivoted, axpy, congruent, difference, dot, product};
use crate::objective::Objective;
use crate::pass::sums::{Diagonal, Weighting};
use crate::pass::{CONTINUE, InOrder, Scaling, Selection};
use crate::solve::ascent::Point;
use crate::solve::certify::Outcome;
use crate::solve::kept::AnyModel;
use crate::solve::marginal::Smoothness;
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::spacing::Spacing;
use crate::solve::{Solution, auto, start};

/// When the anchor moves.
#[derive(Clone, Copy)]
struct Patience {
    /// When the rows have grown by this share, or by this share of their half-life.
    growth: f64,
    /// Or when the squared decrement is this much for each coefficient: twice what that growth brings by chance.
    drift: f64,
}

const USUAL: Patience = Patience { growth: 0.25, drift: 0.5 };

/// A quadratic loss is expanded exactly wherever the anchor is, which then only serves the sandwich's meat. Waiting for the
/// rows to double takes a third of the moves, and makes the anchor's error an eighth greater.
const IF_EXACT_AND_DEAR: Patience = Patience { growth: 1.0, drift: 3.2 };

/// With more columns than this, a move takes longer than the rows between two of them do.
const DEAR_COLUMNS: usize = 256;

/// A column that is 0 in all but one in so many of the first rows keeps its digits without a centre.
const RARE_ONE_IN: usize = 4;

/// How near it then comes to the optimum, in standard errors, and within how many passes over the kept rows.
const TOLERANCE: f64 = 0.2;
const MAX_PASSES: usize = 200;

/// A nuisance parameter that still moves after so many refreshes is left to the climb.
const MAX_REFRESHES: usize = 50;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Anchor {
    /// In the coordinates of the sums, as is all that follows.
    pub(super) theta: Vec<f64>,
    /// Its covariance.
    pub(super) covariance: Matrix,
    /// A squared standard error, in log-likelihood.
    pub(super) unit: f64,
    /// For each predictor, the curvature of a typical row of weight 1 when the first rows came.
    pub(super) curvatures: Vec<f64>,
    /// What gives the expansions their curvature, and the information its own.
    pub(super) observed: Curvature,
    pub(super) smoothing: Smoothing,
    /// The rows when it last moved, or `None` if it must move whatever their number.
    moved_at: Option<u64>,
    /// The gradient of the rows since, up to row `summed`.
    gradient: Vec<f64>,
    summed: u64,
}

impl Anchor {
    pub(super) fn outdate(&mut self) {
        self.moved_at = None;
    }

    pub(super) fn is_consistent(&self, predictors: usize, width: usize, now: u64) -> bool {
        let size = predictors * width;
        (self.theta.len(), self.gradient.len(), self.covariance.shape()) == (size, size, (size, size))
            && self.curvatures.len() == predictors
            && self.moved_at.is_none_or(|row| row <= now)
    }

    /// An anchor that is due to move, at these coefficients.
    pub(super) fn unsettled(&self, theta: Vec<f64>, predictors: usize) -> Self {
        let size = theta.len();
        Self {
            covariance: Matrix::zeros(size, size),
            moved_at: None,
            gradient: vec![0.0; size],
            curvatures: self.curvatures.iter().copied().cycle().take(predictors).collect(),
            theta,
            ..*self
        }
    }

    fn has_drifted(&self, Patience { drift, .. }: Patience) -> bool {
        let variances = self.covariance.diagonal();
        // A column that has not varied before has no variance to judge by, in any predictor.
        let width = self.theta.len() / self.curvatures.len();
        let is_new = (0..width).any(|slot| {
            let mut places = (slot..self.theta.len()).step_by(width);
            places.clone().all(|place| variances[place] == 0.0) && places.any(|place| self.gradient[place] != 0.0)
        });
        let decrement = dot(&self.gradient, &product(&self.covariance, &self.gradient)) / self.unit.powi(2);
        let coefficients = variances.iter().filter(|&&variance| variance > 0.0).count();
        is_new || decrement.is_nan() || decrement > drift * (coefficients + 2) as f64
    }
}

impl BlockFit {
    pub(super) fn update_anchor(&mut self, model: &mut dyn AnyModel, refit: &Refit) -> Result<()> {
        self.ensure_begun(model, refit)?;
        if !self.is_due(model)? {
            return Ok(());
        }
        self.find_factors();
        let anchor = self.solve_roughly(model, refit, |whole, _, outcome| self.anchor_at(whole, outcome))?;
        if let Some(retired) = &mut self.retired {
            retired.sums.shift(&difference(&anchor.theta, &retired.anchor.theta));
            retired.anchor = anchor;
            retired.assessed = Assessed::default();
        }
        Ok(())
    }

    pub(super) fn ensure_begun(&mut self, model: &mut dyn AnyModel, refit: &Refit) -> Result<()> {
        if self.retired.is_none() {
            let sample = Sample::new(self.columns(), model)?;
            let begin = |kept: &Objective<'_>, _: Option<&Rest>| self.begin(kept, &refit.settings, sample.clone());
            self.retired = Some(self.with_kept(model, refit, Correction::Off, begin)?);
        }
        Ok(())
    }

    fn is_exact_and_dear(&self, model: &Properties) -> bool {
        model.smoothness == Some(0.0) && !model.refreshes && self.columns() > DEAR_COLUMNS
    }

    /// Adds the newest rows to the anchor's gradient, and returns whether it must move.
    fn is_due(&mut self, model: &mut dyn AnyModel) -> Result<bool> {
        let Some(moved_at) = self.retired.as_ref().and_then(|retired| retired.anchor.moved_at) else { return Ok(true) };
        let patience = if self.is_exact_and_dear(&model.properties()) { IF_EXACT_AND_DEAR } else { USUAL };
        if (self.rows - moved_at) as f64
            > patience.growth * (moved_at as f64).min(self.shape.half_life.unwrap_or(f64::MAX))
        {
            return Ok(true);
        }
        if model.properties().refreshes && !self.settle_nuisance(model)? {
            return Ok(true);
        }
        let Some(Retired { anchor, scaling, assessed, .. }) = &mut self.retired else { return Ok(true) };
        let gradient = self.held.split(model, &self.shape.lending(self.rows), scaling, |split| {
            assessed.extend(split, anchor, self.held.before(anchor.summed))?;
            assessed.extend(split, anchor, split.rows())
        })?;
        axpy(1.0, &gradient, &mut anchor.gradient);
        anchor.summed = self.rows;
        Ok(anchor.has_drifted(patience))
    }

    /// Has the model estimate its nuisance parameter at the anchor. Returns whether that was seen to stop moving.
    fn settle_nuisance(&mut self, model: &mut dyn AnyModel) -> Result<bool> {
        // A scale or a shape is known to about one part in the root of the rows.
        let tolerance = TOLERANCE / self.effective_rows().sqrt();
        let Some(Retired { anchor, scaling, sample, assessed, .. }) = &mut self.retired else { return Ok(false) };
        *assessed = Assessed::default();
        let scales = sample.scales(&sample.rows.weights(&self.shape, self.rows), None);
        let (lending, mut is_settled) = (Lending { scales: &scales, ..self.shape.lending(self.rows) }, false);
        sample.rows.joined(&self.held).lend(model, &lending, &mut |task| {
            let rows = InOrder { task, scaling, offsets: &[], predictors: 1 };
            let mut eta = Vec::new();
            task.visit(Selection::All, &mut |window| {
                rows.predict(window, &anchor.theta).map(|own| eta = own).and(CONTINUE)
            })?;
            for _ in 0..MAX_REFRESHES {
                let Some((_, before)) = task.properties().nuisance.filter(|_| !is_settled) else { break };
                task.refresh(&|_| Ok(eta.clone()))?;
                let after = task.properties().nuisance;
                is_settled = after.is_some_and(|(_, after)| (after - before).abs() <= tolerance * after.abs());
            }
            Ok(())
        })?;
        Ok(is_settled)
    }

    /// What the first rows settle: the centre, the kinds of sums, and a start.
    fn begin(&self, objective: &Objective<'_>, settings: &Settings, sample: Sample) -> Result<Retired> {
        let (k, is_smooth) = (objective.predictors(), objective.has_row_curvature());
        let start = start::automatic(objective, settings)?;
        objective.refresh(&start)?;
        let smoothed = objective.with_statistical_curvature(&start, Selection::All)?;
        let totals = smoothed.ask(Diagonal, &start, Selection::All)?.totals;
        let curvatures = totals.into_iter().map(|total| total / objective.survey().weight);

        let mut scaling = objective.scaling().centered_only();
        if self.is_exact_and_dear(objective.properties()) {
            self.drop_rare_centers(&mut scaling);
        }
        let observed = if is_smooth { objective.observed() } else { Curvature::Observed };
        let kinds = [
            (Kind::Observed, true),
            (Kind::Expected, observed == Curvature::Observed),
            (Kind::Scores, true),
            (Kind::CornerVariance, !is_smooth),
            (Kind::Design, objective.is_penalized()),
        ];
        let theta = scaling.convert(&start, objective.scaling());
        let anchor = Anchor {
            covariance: Matrix::default(),
            unit: 1.0,
            curvatures: curvatures.map(|curvature| if curvature.is_normal() { curvature } else { 1.0 }).collect(),
            observed,
            smoothing: Smoothing::Exact,
            moved_at: None,
            gradient: Vec::new(),
            summed: 0,
            theta,
        };
        let sums = Sums::new(
            kinds.into_iter().filter_map(|(kind, is_kept)| is_kept.then_some(kind)),
            k,
            scaling.width(),
            self.rows,
        );
        Ok(Retired { scaling, anchor, sums, sample, assessed: Assessed::default() })
    }

    /// Centring a factor's columns would make each addition to the sums as dense as they are. A loss that can run
    /// off keeps its centres all the same, since its test of separation allows for rounding by the size of the centred sums.
    fn drop_rare_centers(&self, scaling: &mut Scaling) {
        let mut counts = vec![0; self.columns()];
        for row in self.held.numbers() {
            counts.iter_mut().zip(row).for_each(|(count, &value)| *count += usize::from(value != 0.0));
        }
        let rare = scaling.center.iter_mut().zip(counts).filter(|(_, count)| RARE_ONE_IN * count <= self.held.len());
        rare.for_each(|(center, _)| *center = 0.0);
    }

    /// Climbs the objective with a faint ridge, without the correction if need be. `user` gets that objective, the one of the
    /// kept rows alone, and the outcome.
    pub(super) fn solve_roughly<R>(
        &self,
        model: &mut dyn AnyModel,
        refit: &Refit,
        user: impl Fn(&Objective<'_>, &Objective<'_>, &Outcome) -> Result<R>,
    ) -> Result<R> {
        let rough =
            Settings { tolerance: TOLERANCE, is_rough: true, max_passes: Some(MAX_PASSES), ..refit.settings.clone() };
        let mut attempt = |correction: Correction| {
            self.with_kept(model, refit, correction, |kept, rest| {
                let (retired, rest) = self.retired.as_ref().zip(rest).expect("the first rows have been seen");
                let restraint = kept.survey().weight / self.effective_rows();
                let (whole, Solution { outcome, .. }) = retired.climb(kept, &rest.sums, restraint, &rough)?;
                let is_usable = outcome.ending == Ending::Converged || correction == Correction::Off;
                is_usable.then(|| user(&whole, kept, &outcome)).transpose()
            })
        };
        match attempt(Correction::On)? {
            Some(result) => Ok(result),
            None => Ok(attempt(Correction::Off)?.expect("the last attempt is always used")),
        }
    }

    /// The rows that have not faded.
    fn effective_rows(&self) -> f64 {
        (self.rows as f64).min(self.shape.half_life.unwrap_or(f64::MAX).max(1.0))
    }

    fn anchor_at(&self, objective: &Objective<'_>, outcome: &Outcome) -> Result<Anchor> {
        let retired = self.retired.as_ref().expect("the first rows have been seen");
        let Precision { inverse, unit, smoothing } = Precision::at(objective, &outcome.theta)?;
        let map = retired.map_from(objective);
        let covariance = congruent(&inverse, &map.transpose()) * unit;
        Ok(Anchor {
            theta: product(&map, &outcome.theta),
            covariance,
            unit,
            smoothing,
            moved_at: Some(self.rows),
            gradient: vec![0.0; objective.dimension()],
            summed: self.rows,
            curvatures: retired.anchor.curvatures.clone(),
            ..retired.anchor
        })
    }
}

/// How well an objective determines the coefficients near a point.
pub(super) struct Precision {
    /// The inverse information, laid out like the coefficients.
    pub(super) inverse: Matrix,
    /// The dispersion.
    pub(super) unit: f64,
    /// What gave a corner its curvature.
    pub(super) smoothing: Smoothing,
}

impl Precision {
    pub(super) fn at(objective: &Objective<'_>, theta: &[f64]) -> Result<Self> {
        let objective = &objective.with_statistical_curvature(theta, Selection::All)?;
        let unit = Point::at(objective, theta.to_vec())?.dispersion(objective);
        let slots = objective.scaling().slots();
        let factor_of = |weighting| {
            objective.cross_products(theta, &slots, weighting, Selection::All).map(|sums| Pivoted::new(&sums))
        };
        let mut factor = factor_of(Weighting::Information(Curvature::Expected))?;
        if !factor.dependent.is_empty() {
            factor = factor_of(Weighting::Absolute(Curvature::Expected))?;
        }
        let (compact, places) = (factor.inverse(), objective.coordinates().places(&slots));
        let mut inverse = Matrix::zeros(objective.dimension(), objective.dimension());
        for (j, &column) in places.iter().enumerate() {
            places.iter().enumerate().for_each(|(i, &row)| inverse[(row, column)] = compact[(i, j)]);
        }
        // A perfect fit has no dispersion, and any will do to rank its rows.
        let unit = if unit > 0.0 && unit.is_finite() { unit } else { f64::MIN_POSITIVE.sqrt() };
        Ok(Self { inverse, unit, smoothing: objective.smoothing() })
    }
}

impl Retired {
    /// Completes the objective of the kept rows, and climbs it from the anchor; or from afresh, if some row is outside the
    /// model's domain there.
    pub(super) fn climb<'a>(
        &self,
        kept: &Objective<'a>,
        rest: &Sums,
        restraint: f64,
        settings: &Settings,
    ) -> Result<(Objective<'a>, Solution)> {
        let whole = self.complete(kept, rest.clone(), restraint);
        auto::solve(&whole, self.start(kept, restraint, settings)?, settings, &mut Monitor::default())
            .map(|solution| (whole, solution))
    }

    /// The same for a result, which has no restraint, and has the weights of any smooth terms chosen.
    pub(super) fn last_climb<'a>(
        &self,
        kept: &Objective<'a>,
        rest: &Sums,
        smoothness: &Smoothness,
        settings: &Settings,
    ) -> Result<(Objective<'a>, Solution)> {
        let (whole, start) = (self.complete(kept, rest.clone(), 0.0), self.start(kept, 0.0, settings)?);
        smoothness.solve(&whole, start, settings, &mut Monitor::default())
    }

    fn start(&self, kept: &Objective<'_>, restraint: f64, settings: &Settings) -> Result<Vec<f64>> {
        let start = kept.scaling().convert(&self.anchor.theta, &self.scaling);
        let is_allowed =
            Spacing::new(kept.coordinates(), restraint).allows(&start) && kept.summarize(&start)?.is_finite();
        if is_allowed { Ok(start) } else { start::automatic(kept, settings) }
    }
}
