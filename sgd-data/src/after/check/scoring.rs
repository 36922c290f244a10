//! The pass that scores predictions against responses.

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{Failure, Mergeable};

use super::ranking::{Cell, Ranking};
use crate::after::Subject;
use crate::after::passes::{Pass, Tile};
use crate::after::row::FittedRow;
use crate::error::{Error, Result};
use crate::{Outcome, Unseen};

/// A model of more classes or responses gets no calibration.
pub(super) const MAX_CALIBRATED: usize = 20;

/// Up to so many rows are drawn one by one.
pub(super) const MAX_POINTS: usize = 2000;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct Scoring {
    pub(super) unseen: Unseen,
}

/// A sum that some row has no part in is NaN.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct Scores {
    pub(super) rows: f64,
    pub(super) weight: f64,
    /// Weighted, as are the next two, which sum over all of a row's predictions.
    pub(super) deviance: f64,
    pub(super) squared_errors: f64,
    pub(super) absolute_errors: f64,
    /// The sums of the second and of the fourth powers of Pearson's residuals.
    pub(super) pearson: [f64; 2],
    /// The rows whose response is neither 0 nor 1.
    pub(super) graded: usize,
    /// Those whose response is no whole number.
    pub(super) fractional: usize,
    /// The rows with a level that the fit did not see, and those that the data give no prediction for.
    pub(super) unseen: usize,
    pub(super) undetermined: usize,
    /// One for each prediction.
    pub(super) rankings: Vec<Ranking>,
    /// Each row's first prediction and its residual, until there are too many.
    pub(super) points: Vec<[f64; 2]>,
}

impl Pass for Scoring {
    type Sums = Scores;

    fn unseen(&self) -> Option<Unseen> {
        Some(self.unseen)
    }

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<Scores> {
        let mut scores = Scores::default();
        tile.for_each_observed(|row, observed| {
            scores.unseen += usize::from(row.as_ref().is_none_or(|row| !row.unseen.is_empty()));
            let Some(row) = row else { return Ok(()) };
            scores.undetermined += usize::from(!subject.report.is_estimable(&row.entries));
            let no_prediction =
                "there is no prediction: the linear predictor is outside the link's domain, or the mean overflows";
            scores.add(
                subject,
                &FittedRow::new(subject, (&row.entries, row.offset), observed)?
                    .ok_or_else(|| Error::Data(no_prediction.into()))?,
            );
            Ok(())
        })?;
        Ok(scores)
    }
}

impl Scores {
    fn add(&mut self, subject: &Subject<'_>, row: &FittedRow<'_>) {
        let (cases, weight) = (row.observed.cases, row.observed.weight * row.observed.cases);
        self.rows += cases;
        self.weight += weight;
        // With several lanes, a best first predictor would hide how well the others do.
        let has_deviance = row.lanes.len() == 1 || subject.model.saturated(&row.observed.response).is_some();
        self.deviance += weight * if has_deviance { row.deviance() } else { -2.0 * row.terms.log_likelihood };
        let Some(target) = &row.target else {
            (self.squared_errors, self.absolute_errors, self.pearson) = (f64::NAN, f64::NAN, [f64::NAN; 2]);
            return;
        };
        let (variance, residual) = (row.variance(), target[0] - row.means[0]);
        let square = variance.map_or(f64::NAN, |variance| row.observed.weight * residual * residual / variance);
        self.pearson.iter_mut().zip([square, square * square]).for_each(|(sum, power)| *sum += cases * power);
        self.graded += usize::from(target[0] != 0.0 && target[0] != 1.0);
        self.fractional += usize::from(target[0].fract() != 0.0);
        self.points.extend((self.points.len() <= MAX_POINTS).then_some([row.means[0], residual]));
        self.rankings.resize_with(if target.len() <= MAX_CALIBRATED { target.len() } else { 0 }, Ranking::default);
        for (output, (&y, &mean)) in target.iter().zip(&row.means).enumerate() {
            self.squared_errors += weight * (y - mean).powi(2);
            self.absolute_errors += weight * (y - mean).abs();
            let variance = match (subject.design.outcome, variance) {
                (Outcome::Class | Outcome::Ordered, _) => mean * (1.0 - mean),
                (_, Some(variance)) => variance * subject.report.dispersion().unwrap_or(1.0),
                (_, None) => row.observed.weight * (y - mean).powi(2),
            };
            let cell = Cell {
                rows: cases,
                weight,
                observed: weight * y,
                predicted: weight * mean,
                variance: weight * variance,
            };
            self.rankings
                .get_mut(output)
                .into_iter()
                .for_each(|ranking| ranking.add(if subject.traits.is_decision { row.lanes[0] } else { mean }, &cell));
        }
    }
}

impl Mergeable for Scores {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        self.rows += other.rows;
        self.weight += other.weight;
        self.deviance += other.deviance;
        self.squared_errors += other.squared_errors;
        self.absolute_errors += other.absolute_errors;
        self.pearson.iter_mut().zip(other.pearson).for_each(|(sum, other)| *sum += other);
        self.graded += other.graded;
        self.fractional += other.fractional;
        self.unseen += other.unseen;
        self.undetermined += other.undetermined;
        self.rankings.resize_with(self.rankings.len().max(other.rankings.len()), Ranking::default);
        self.rankings.iter_mut().zip(&other.rankings).for_each(|(own, other)| own.merge(other));
        self.points.extend(other.points);
        self.points.truncate(MAX_POINTS + 1);
        Ok(())
    }
}
