//! The objective of the method, as a [`Objective`] that the ordinary solvers can climb.
//!
//! Its rows are the held ones and the sampled ones, each of these standing for many. Its quadratic part is the summary of
//! all retired rows less the sampled rows' expansions, with the same weights.

use super::pool::Lending;
use super::responses::Lender;
use super::risk::Assessed;
use super::spacing::Spacing;
use super::sums::{Kind, Sums, Total};
use super::{BlockFit, Retired};
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, axpy, difference, dot, product};
use crate::objective::{self, Dependence, Meat, Objective};
use crate::pass::sums::{Moments, Summary, Weighting};
use crate::pass::{InOrder, Selection};
use crate::solve::settings::Settings;

/// Early rows may be separated or singular. A pull towards the last anchor with this share of one row's curvature keeps them finite.
const RIDGE: f64 = 0.01;

/// Whether the sampled rows correct the summary.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Correction {
    On,
    /// Where the correction's noise has made the objective bend upwards. The sampled rows are then left out.
    Off,
    /// With the half-sample of this seed.
    Half(u64),
}

/// What completes an objective of kept rows.
pub(super) struct Rest {
    /// How many retired rows each of its first rows, the sampled ones, stands for.
    pub(super) scales: Vec<f64>,
    /// The summary less the expansions of those.
    pub(super) sums: Sums,
}

/// A quadratic that is added to the rows' log-likelihood, in an objective's coordinates.
pub(super) struct Summarized {
    /// The point that it is expanded about.
    center: Vec<f64>,
    sums: Sums,
    /// The summary's own curvature, which is safe for a step where the corrected one is not.
    uncorrected: Matrix,
    /// By place, the curvature of a faint pull towards that point.
    ridges: Vec<f64>,
    spacing: Spacing,
}

impl Dependence for Summarized {
    /// The quadratic belongs to one objective's coordinates.
    fn fresh(&self) -> Box<dyn Dependence> {
        objective::independent()
    }

    fn allows_subsets(&self) -> bool {
        false
    }

    fn prepare(&mut self, _: InOrder<'_>, theta: &[f64]) -> Result<()> {
        self.spacing.prepare(theta);
        Ok(())
    }

    fn complete(&self, summary: &mut Summary, theta: &[f64], is_pooled: bool) {
        let (sums, step) = (&self.sums, difference(theta, &self.center));
        let bend = product(sums.matrix(Kind::Observed), &step);
        let value = sums.value + dot(&sums.gradient, &step) - 0.5 * dot(&bend, &step);
        let pull: Vec<f64> = self.ridges.iter().zip(&step).map(|(ridge, step)| ridge * step).collect();
        summary.log_likelihood += value - 0.5 * dot(&pull, &step);
        summary.magnitude += sums.value.abs() + (value - sums.value).abs();
        [(1.0, &sums.gradient[..]), (-1.0, &bend), (-1.0, &pull)]
            .into_iter()
            .for_each(|(factor, vector)| axpy(factor, vector, &mut summary.gradient));
        self.spacing.add_to(summary);
        summary.score_squares = (summary.score_squares + sums.total(Total::ScoreSquares)).abs();
        summary.curvature = (summary.curvature + sums.total(Total::Curvature)).abs();
        match &mut summary.pearson[..] {
            [pooled] if is_pooled => *pooled += sums.total(Total::PooledPearson),
            // The statistic falls by twice what the log-likelihood rises: exactly so for least squares.
            [pearson] => *pearson = (*pearson + sums.pearson[0] - 2.0 * (value - sums.total(Total::Then))).abs(),
            pairs => pairs.iter_mut().zip(&sums.pearson).for_each(|(pair, retired)| *pair += retired),
        }
    }

    fn cross_products(
        &self,
        rows: InOrder<'_>,
        slots: &[usize],
        weighting: Weighting,
        independent: &(dyn Fn() -> Result<Matrix> + Sync),
    ) -> Result<Matrix> {
        let (retired, is_curvature) = match weighting {
            // Aliased columns have been left out by now, with the retired rows' say (`span`).
            Weighting::Design | Weighting::ByCluster(_) => return independent(),
            Weighting::Information(Curvature::Observed) => (self.sums.matrix(Kind::Observed), true),
            Weighting::Information(Curvature::Expected) => (self.sums.matrix(Kind::Expected), true),
            Weighting::Absolute(_) => (&self.uncorrected, true),
            Weighting::Scores => (self.sums.matrix(Kind::Scores), false),
            Weighting::CornerVariance => (self.sums.matrix(Kind::CornerVariance), false),
        };
        let free = rows.scaling.free(slots, rows.predictors).into_iter();
        let places: Vec<usize> = free.map(|(slot, lane)| lane * rows.scaling.width() + slot).collect();
        let mut matrix = independent()? + retired.select_rows(&places).select_columns(&places);
        if is_curvature {
            places.iter().enumerate().for_each(|(j, &place)| matrix[(j, j)] += self.ridges[place]);
            self.spacing.add_curvature(&places, &mut matrix);
        }
        Ok(matrix)
    }

    fn meat(&self, objective: &Objective<'_>, theta: &[f64], slots: &[usize], _: bool) -> Result<Meat> {
        Ok(Meat {
            matrix: objective.prepared_cross_products(theta, slots, Weighting::Scores, Selection::All)?,
            clusters: None,
        })
    }

    fn saturated(&self, objective: &Objective<'_>) -> Result<Option<f64>> {
        Ok(objective::independent().saturated(objective)?.map(|kept| kept + self.sums.total(Total::Saturated)))
    }
}

impl BlockFit {
    /// Lends `user` the objective of the kept rows alone, and what completes it. The first rows are the sampled ones.
    pub(super) fn with_kept<R>(
        &self,
        model: &mut dyn Lender,
        settings: &Settings,
        correction: Correction,
        mut user: impl FnMut(Objective<'_>, Option<&Rest>) -> Result<R>,
    ) -> Result<R> {
        let rest = self.retired.as_ref().map(|retired| self.rest(retired, model, correction)).transpose()?;
        let scales = rest.as_ref().map_or(&[][..], |rest| &rest.scales);
        let sample = self.retired.as_ref().map(|retired| &retired.sample.rows).filter(|_| !scales.is_empty());
        let (joined, mut result) = (sample.map(|sample| sample.joined(&self.held)), None);
        let lending = Lending { scales, ..self.shape.lending(self.rows) };
        joined.as_ref().unwrap_or(&self.held).lend(model, &lending, &mut |task| {
            let mut objective = Objective::new(task, settings.exact(self.shape.standardize).coordinates())?;
            if let Some((retired, Rest { sums, .. })) = self.retired.as_ref().zip(rest.as_ref()) {
                objective.survey.weight += sums.total(Total::Weight);
                objective.survey.cases = self.cases;
                retired.restore_columns(&mut objective, self.shape.standardize);
                if settings.penalty.is_some() && self.shape.standardize {
                    retired.standardize_as_all_rows(&mut objective, sums)?;
                }
            }
            result = Some(user(objective, rest.as_ref())?);
            Ok(())
        })?;
        Ok(result.expect("a lender calls its user or fails"))
    }

    fn rest(&self, retired: &Retired, model: &mut dyn Lender, correction: Correction) -> Result<Rest> {
        let (Retired { scaling, anchor, sample, .. }, mut sums) = (retired, retired.sums.clone());
        if correction == Correction::Off || sample.rows.len() == 0 {
            return Ok(Rest { scales: Vec::new(), sums });
        }
        let half = if let Correction::Half(seed) = correction { Some(seed) } else { None };
        let scales = sample.scales(&sample.rows.weights(&self.shape, self.rows), half);
        let (lending, rows) = (Lending { scales: &scales, ..self.shape.lending(self.rows) }, sample.all());
        let sampled = sample.rows.split(model, &lending, scaling, |split| {
            Sums::of(split, &anchor.theta, &sample.expansions, &rows, &sums.kinds())
        })?;
        sums.add(-1.0, &sampled);
        Ok(Rest { scales, sums })
    }

    /// Folds the correction at the anchor into the summary, and empties the sample.
    pub(super) fn absorb_sample(&mut self, model: &mut dyn Lender) -> Result<()> {
        let Some(retired) = self.retired.as_ref().filter(|retired| retired.sample.rows.len() > 0) else {
            return Ok(());
        };
        let Retired { scaling, anchor, sample, .. } = retired;
        let Rest { scales, mut sums } = self.rest(retired, model, Correction::On)?;
        let lending = Lending { scales: &scales, ..self.shape.lending(self.rows) };
        let afresh = sample.rows.split(model, &lending, scaling, |split| {
            let mut now = Assessed::default();
            now.extend(split, anchor, split.rows())?;
            Sums::of(split, &anchor.theta, &now.expansions, &sample.all(), &sums.kinds())
        })?;
        sums.add(1.0, &afresh);
        let mut sample = super::Sample::new(self.columns(), model)?;
        sample.rows.repack(self.held.packing());
        self.retired = self.retired.take().map(|retired| Retired { sums, sample, ..retired });
        Ok(())
    }
}

impl Retired {
    /// A penalty is on columns of unit variance over all rows, and not just the kept ones.
    fn standardize_as_all_rows(&self, objective: &mut Objective<'_>, rest: &Sums) -> Result<()> {
        let kept =
            objective.with_other_scaling(self.scaling.clone()).ask(Moments, &self.anchor.theta, Selection::All)?;
        let (design, columns, weight) = (rest.matrix(Kind::Design), self.scaling.columns(), objective.survey.weight);
        for column in (0..columns).filter(|&column| objective.scaling.is_used(column)).collect::<Vec<_>>() {
            let mean = (kept.sums[column] + design[(column, columns)]) / weight;
            let variance = (kept.squares[column] + design[(column, column)]) / weight - mean * mean;
            if variance > 0.0 && self.scaling.has_intercept() {
                objective.scaling.factor[column] = variance.sqrt().recip();
            }
        }
        Ok(())
    }

    /// The matrix that turns an objective's coefficients into those of the sums.
    pub(super) fn map_from(&self, objective: &Objective<'_>) -> Matrix {
        let (size, mut map) = (objective.dimension(), Matrix::zeros(objective.dimension(), objective.dimension()));
        for place in objective.places(&objective.scaling.slots()) {
            let unit: Vec<f64> = (0..size).map(|other| f64::from(other == place)).collect();
            map.column_mut(place).copy_from_slice(&self.scaling.convert(&unit, &objective.scaling));
        }
        map
    }

    /// Adds the quadratic part to an objective of kept rows. `restraint` is the weight of the one row's worth that
    /// keeps an anchor finite, or 0.
    pub(super) fn complete(&self, objective: &mut Objective<'_>, mut rest: Sums, restraint: f64) {
        let (map, center) = (self.map_from(objective), objective.scaling.convert(&self.anchor.theta, &self.scaling));
        // The two differ if the problem leaves out aliased columns.
        rest.shift(&difference(&product(&map, &center), &self.anchor.theta));
        let uncorrected = map.transpose() * self.sums.matrix(Kind::Expected) * &map;
        let ridges = (0..center.len())
            .map(|place| RIDGE * restraint * self.anchor.curvatures[place / objective.scaling.width()])
            .collect();
        let spacing = Spacing::new(objective, restraint);
        objective.dependence =
            Box::new(Summarized { center, sums: rest.pulled_back(&map), uncorrected, ridges, spacing });
        objective.profile.observed = self.anchor.observed;
        // The correction is a difference of concave functions.
        objective.profile.is_concave = objective.properties.is_quadratic();
    }
}
