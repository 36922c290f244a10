//! The block method's [`Objective`], which the ordinary solvers can climb.
//!
//! Its rows are the held ones and the sampled ones, each of these standing for many. Its added term is the summary of
//! all retired rows less the sampled rows' expansions, with the same weights.

use super::pool::Lending;
use super::risk::Assessed;
use super::sums::{Kind, Sums, Total};
use super::{BlockFit, Refit, Retired};
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, axpy, congruent, difference, dot, product};
use crate::objective::{AddedTerm, Objective, Products, Quadratic, Specification};
use crate::pass::sums::{Gradient, Moments, Summary, Weighting};
use crate::pass::{Scaling, Selection};
use crate::solve::kept::AnyModel;
use crate::solve::spacing::Spacing;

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

/// The retired rows, as a quadratic that is added to the kept rows' log-likelihood.
struct Summarized {
    /// The point that it is expanded about.
    center: Vec<f64>,
    sums: Sums,
    /// The summary's own curvature, which is safe for a step where the corrected one is not.
    uncorrected: Matrix,
    /// Whether the rows' log-likelihood is a quadratic itself. Any other has a correction, which is a difference of concave
    /// functions and so may bend either way.
    is_exact: bool,
    /// What gave the rows' expansions their curvature.
    observed: Curvature,
}

impl AddedTerm for Summarized {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], kind: &Gradient) {
        let (sums, step) = (&self.sums, difference(theta, &self.center));
        let bend = product(sums.matrix(Kind::Observed), &step);
        let value = sums.value + dot(&sums.gradient, &step) - 0.5 * dot(&bend, &step);
        summary.log_likelihood += value;
        summary.magnitude += sums.value.abs() + (value - sums.value).abs();
        axpy(1.0, &sums.gradient, &mut summary.gradient);
        axpy(-1.0, &bend, &mut summary.gradient);
        summary.score_squares = (summary.score_squares + sums.total(Total::ScoreSquares)).abs();
        summary.curvature = (summary.curvature + sums.total(Total::Curvature)).abs();
        match &mut summary.pearson[..] {
            [pooled] if matches!(kind, Gradient::PooledPearson) => *pooled += sums.total(Total::PooledPearson),
            // The statistic falls by twice what the log-likelihood rises: exactly so for least squares.
            [pearson] => *pearson = (*pearson + sums.pearson[0] - 2.0 * (value - sums.total(Total::Then))).abs(),
            pairs => pairs.iter_mut().zip(&sums.pearson).for_each(|(pair, retired)| *pair += retired),
        }
    }

    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>) {
        let retired = match products.weighting {
            // Aliased columns have been left out by now, with the retired rows' say (`span`).
            Weighting::Design | Weighting::ByCluster(_) => return,
            Weighting::Information(Curvature::Observed) => self.sums.matrix(Kind::Observed),
            Weighting::Information(Curvature::Expected) => self.sums.matrix(Kind::Expected),
            Weighting::Absolute(_) => &self.uncorrected,
            Weighting::Scores => self.sums.matrix(Kind::Scores),
            Weighting::CornerVariance => self.sums.matrix(Kind::CornerVariance),
        };
        *matrix += retired.select_rows(products.places).select_columns(products.places);
    }

    fn is_concave(&self) -> bool {
        self.is_exact
    }

    fn has_two_curvatures(&self) -> bool {
        self.observed == Curvature::Observed
    }

    fn saturated(&self) -> f64 {
        self.sums.total(Total::Saturated)
    }
}

impl BlockFit {
    /// Lends `user` the objective of the kept rows alone, and what completes it. The first rows are the sampled ones.
    pub(super) fn with_kept<R>(
        &self,
        model: &mut dyn AnyModel,
        refit: &Refit,
        correction: Correction,
        mut user: impl FnMut(&Objective<'_>, Option<&Rest>) -> Result<R>,
    ) -> Result<R> {
        let rest = self.retired.as_ref().map(|retired| self.rest(retired, model, correction)).transpose()?;
        let scales = rest.as_ref().map_or(&[][..], |rest| &rest.scales);
        let sample = self.retired.as_ref().map(|retired| &retired.sample.rows).filter(|_| !scales.is_empty());
        let (joined, mut result) = (sample.map(|sample| sample.joined(&self.held)), None);
        let lending = Lending { scales, ..self.shape.lending(self.rows) };
        joined.as_ref().unwrap_or(&self.held).lend(model, &lending, &mut |task| {
            let mut kept = Objective::new(task, &Specification::exact(refit.penalty.clone(), self.shape.standardize))?;
            if let Some((retired, rest)) = self.retired.as_ref().zip(rest.as_ref()) {
                kept = self.standing_for_all(&kept, retired, &rest.sums)?;
            }
            result = Some(user(&kept, rest.as_ref())?);
            Ok(())
        })?;
        Ok(result.expect("lending calls its user or fails"))
    }

    /// The objective of the kept rows, with the weight and the columns of all rows.
    fn standing_for_all<'a>(&self, kept: &Objective<'a>, retired: &Retired, rest: &Sums) -> Result<Objective<'a>> {
        let mut survey = *kept.survey();
        survey.weight += rest.total(Total::Weight);
        survey.cases = self.cases;
        let kept = kept.standing_for(survey);
        let mut scaling = retired.restore_columns(&kept, self.shape.standardize);
        if kept.is_penalized() && self.shape.standardize {
            retired.standardize_as_all_rows(&kept, rest, &mut scaling)?;
        }
        Ok(kept.rescaled(scaling))
    }

    fn rest(&self, retired: &Retired, model: &mut dyn AnyModel, correction: Correction) -> Result<Rest> {
        let (Retired { scaling, anchor, sample, .. }, mut sums) = (retired, retired.sums.clone());
        if correction == Correction::Off || sample.rows.len() == 0 {
            return Ok(Rest { scales: Vec::new(), sums });
        }
        let half = if let Correction::Half(seed) = correction { Some(seed) } else { None };
        let scales = sample.scales(&sample.rows.weights(&self.shape, self.rows), half);
        let (lending, rows) = (Lending { scales: &scales, ..self.shape.lending(self.rows) }, sample.all());
        sample.rows.split(model, &lending, scaling, |split| {
            sums.add_rows(-1.0, split, &anchor.theta, &sample.expansions, &rows)
        })?;
        Ok(Rest { scales, sums })
    }

    /// Folds the correction at the anchor into the summary, and empties the sample.
    pub(super) fn absorb_sample(&mut self, model: &mut dyn AnyModel) -> Result<()> {
        let Some(retired) = self.retired.as_ref().filter(|retired| retired.sample.rows.len() > 0) else {
            return Ok(());
        };
        let Retired { scaling, anchor, sample, .. } = retired;
        let Rest { scales, mut sums } = self.rest(retired, model, Correction::On)?;
        let lending = Lending { scales: &scales, ..self.shape.lending(self.rows) };
        sample.rows.split(model, &lending, scaling, |split| {
            let mut now = Assessed::default();
            now.extend(split, anchor, split.rows())?;
            sums.add_rows(1.0, split, &anchor.theta, &now.expansions, &sample.all())
        })?;
        let mut sample = super::Sample::new(self.columns(), model)?;
        sample.rows.repack(self.held.packing());
        self.retired = self.retired.take().map(|retired| Retired { sums, sample, ..retired });
        Ok(())
    }
}

impl Retired {
    /// A penalty is on columns of unit variance over all rows, and not just the kept ones.
    fn standardize_as_all_rows(&self, kept: &Objective<'_>, rest: &Sums, scaling: &mut Scaling) -> Result<()> {
        let moments = kept.rows_alone(self.scaling.clone()).ask_design(Moments, Selection::All)?;
        let (design, columns, weight) = (rest.matrix(Kind::Design), self.scaling.columns(), kept.survey().weight);
        for column in 0..columns {
            let mean = (moments.sums[column] + design[(column, columns)]) / weight;
            let variance = (moments.squares[column] + design[(column, column)]) / weight - mean * mean;
            if variance > 0.0 && scaling.has_intercept() && scaling.is_used(column) {
                scaling.factor[column] = variance.sqrt().recip();
            }
        }
        Ok(())
    }

    /// The matrix that turns an objective's coefficients into those of the sums.
    pub(super) fn map_from(&self, objective: &Objective<'_>) -> Matrix {
        let (size, mut map) = (objective.dimension(), Matrix::zeros(objective.dimension(), objective.dimension()));
        for place in objective.coordinates().places(&objective.scaling().slots()) {
            let unit: Vec<f64> = (0..size).map(|other| f64::from(other == place)).collect();
            map.column_mut(place).copy_from_slice(&self.scaling.convert(&unit, objective.scaling()));
        }
        map
    }

    /// The objective of the kept rows plus the summary of the others. `restraint` is the weight of the one row's worth that
    /// keeps an anchor finite, or 0.
    pub(super) fn complete<'a>(&self, kept: &Objective<'a>, mut rest: Sums, restraint: f64) -> Objective<'a> {
        let (map, center) = (self.map_from(kept), kept.scaling().convert(&self.anchor.theta, &self.scaling));
        // The two differ if the objective leaves out aliased columns.
        rest.shift(&difference(&product(&map, &center), &self.anchor.theta));
        let whole = kept.plus(Summarized {
            center: center.clone(),
            sums: rest.pulled_back(&map),
            uncorrected: congruent(self.sums.matrix(Kind::Expected), &map),
            is_exact: kept.is_quadratic(),
            observed: self.anchor.observed,
        });
        if restraint == 0.0 {
            return whole;
        }
        let curvature = |place: usize| RIDGE * restraint * self.anchor.curvatures[place / kept.scaling().width()];
        let curvatures = (0..center.len()).map(curvature).collect();
        whole.plus(Quadratic { center, curvatures }).plus(Spacing::new(kept.coordinates(), restraint))
    }
}
