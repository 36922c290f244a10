//! Giving each of a model's predictors its columns.

use std::ops::{ControlFlow, Range};

use super::{Coordinates, Objective};
use crate::error::Result;
use crate::model::Gain;
use crate::pass::sums::Diagonal;
use crate::pass::{CutPoints, Membership, Selection, Share};
use crate::{Dispersion, Error, Predictor, text};

/// The rows on which cut points are tried, and the values of the predictor.
const PROBED_ROWS: usize = 32;
const PROBED_PREDICTORS: [f64; 2] = [-0.37, 0.61];

/// Scores that cancel to this share of their size do so by the model's algebra.
const CANCELLED: f64 = 1e-9;

impl Objective<'_> {
    /// `None` if all predictors are alike.
    pub(super) fn membership(&self, wanted: Coordinates) -> Result<Option<Membership>> {
        let (shape, properties) = (self.task.shape(), &self.properties);
        if shape.predictors.is_empty() && !properties.is_joint {
            return Ok(None);
        }
        self.check_predictors(shape.predictors)?;
        let given = |name: Option<&String>| shape.predictors.iter().find(|given| given.name.as_ref() == name);
        let share = |lane: usize| {
            let given = given(properties.labels.get(lane)).or_else(|| given(None));
            let has_intercept = wanted.intercept && given.is_none_or(|given| given.has_intercept);
            Share::new(has_intercept, given.map(|given| given.columns.clone()), shape.columns)
        };
        let mut shares: Vec<Share> = (0..properties.linear_predictors()).map(share).collect();
        let cut_points = self.cut_points(wanted)?;
        shares[0].has_intercept &= cut_points.is_none();
        let (parameters, shares_offsets) = (properties.parameters.len(), !properties.is_joint);
        Ok(Some(Membership { shares, parameters, cut_points, shares_offsets, units: Vec::new() }))
    }

    /// Whether a linear predictor has an intercept, or something in its place.
    pub(crate) fn can_shift(&self, predictor: usize) -> bool {
        match &self.scaling.membership {
            Some(membership) => membership.can_shift(predictor),
            None => self.scaling.has_intercept() || self.dependence.absorbs_intercept(),
        }
    }

    /// Chooses units in which each predictor has about the first one's curvature on these rows, and converts `theta`.
    /// A penalised predictor keeps its own, which the penalty is stated in.
    pub(crate) fn balance_units(&mut self, theta: &mut [f64], rows: Selection<'_>, is_penalized: bool) -> Result<()> {
        if !self.properties.is_joint || self.bounds.is_some() {
            return Ok(());
        }
        let totals = self.ask(Diagonal, theta, rows)?.totals;
        let unit = |(lane, total): (usize, &f64)| {
            // A power of 2 changes no digit, and is the same for a stream as for a file.
            let unit = (totals[0] / total).sqrt().log2().round().exp2();
            if unit.is_normal() && (!is_penalized || self.scaling.is_parameter(lane)) { unit } else { 1.0 }
        };
        let units: Vec<f64> = totals.iter().enumerate().map(unit).collect();
        for (own, unit) in theta.chunks_exact_mut(self.scaling.width()).zip(&units) {
            own.iter_mut().for_each(|value| *value /= unit);
        }
        self.scaling.membership.iter_mut().for_each(|membership| membership.units.clone_from(&units));
        Ok(())
    }

    fn check_predictors(&self, given: &[Predictor]) -> Result<()> {
        let (model, labels) = (self.properties.name, &self.properties.labels);
        let unknown = given.iter().filter_map(|given| given.name.as_ref()).find(|name| !labels.contains(name));
        let is_symmetric = self.properties.is_shift_invariant || self.properties.dispersion == Dispersion::Pearson;
        Err(Error::Unsupported(match unknown {
            _ if given.is_empty() => return Ok(()),
            _ if labels.is_empty() => format!("the model {model} has one linear predictor, which takes all columns"),
            Some(name) => format!("the model {model} has no predictor {name:?}; it has {}", text::list(labels)),
            None if is_symmetric => format!("the predictors of the model {model} must all have the same columns"),
            None => return Ok(()),
        }))
    }

    /// The first increasing parameters, if shifting them all is the same as shifting the first predictor.
    fn cut_points(&self, wanted: Coordinates) -> Result<Option<CutPoints>> {
        let Some(lanes) = self.properties.increasing() else { return Ok(None) };
        let scores = self.shift_scores(&lanes, wanted)?;
        let cancels = |sign: &f64| scores.iter().all(|[own, cuts]| (own - sign * cuts).abs() <= CANCELLED * own.abs());
        let sign = [-1.0, 1.0].into_iter().find(cancels).filter(|_| !scores.is_empty());
        Ok(sign.map(|sign| CutPoints { lanes, sign }))
    }

    /// For a few rows, the score of the first predictor and the total score of these lanes.
    fn shift_scores(&self, lanes: &Range<usize>, wanted: Coordinates) -> Result<Vec<[f64; 2]>> {
        let (mut eta, mut score, mut found) = (self.properties.origin(), vec![0.0; self.predictors()], Vec::new());
        self.task.visit(wanted.rows, &mut |window| {
            for position in (0..window.len()).step_by(window.len().div_ceil(PROBED_ROWS)) {
                for predictor in PROBED_PREDICTORS {
                    eta[0] = predictor;
                    window.loss.steps(window.local.get(position), &eta, Gain::explicit(&[1.0]), &mut score);
                    let total: f64 = score[lanes.clone()].iter().sum();
                    // A score that has all but vanished is the rounding error of the others.
                    let size: f64 = score[lanes.clone()].iter().map(|score| score.abs()).sum();
                    found.extend((score[0].abs() > CANCELLED.sqrt() * size).then_some([score[0], total]));
                }
            }
            Ok(ControlFlow::Break(()))
        })?;
        Ok(found)
    }
}
