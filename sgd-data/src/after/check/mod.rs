//! How well a fit predicts some rows, and whether its assumptions hold on them.

mod ranking;
mod scoring;
mod text;

use ranking::{Cell, area_under_curve, bins};
pub(super) use scoring::Scoring;
use scoring::{MAX_CALIBRATED, MAX_POINTS, Scores};
use sgd_core::text::list;
use sgd_core::{Dispersion, Real};

use super::hazards::{Exits, Hazards, RiskSums, tested_columns};
use super::{Passes, Schoenfeld, Subject};
use crate::error::{Error, Result};
use crate::{Outcome, Reading, TermTest, Unseen};

const MAX_BINS: usize = 1000;

/// The most bins in a plot of residuals, and the most coefficients in one of Schoenfeld's.
const MAX_DRAWN_BINS: usize = 100;
const MAX_DRAWN_COEFFICIENTS: usize = 12;

/// How a fit is checked against some rows.
#[derive(Clone, Debug)]
pub struct CheckRequest {
    bins: usize,
    unseen: Unseen,
    subset: Option<String>,
}

impl Default for CheckRequest {
    /// On all rows, with 10 bins.
    fn default() -> Self {
        Self { bins: 10, unseen: Unseen::Error, subset: None }
    }
}

impl CheckRequest {
    /// Sets the number of bins of the calibration and of the lift, from 1 to 1,000.
    #[must_use]
    pub fn bins(self, bins: usize) -> Self {
        Self { bins, ..self }
    }

    /// Says what becomes of a row that has a level which the fit did not see.
    #[must_use]
    pub fn unseen(self, unseen: Unseen) -> Self {
        Self { unseen, ..self }
    }

    /// Takes only the rows that meet a condition.
    #[must_use]
    pub fn subset(self, condition: impl Into<String>) -> Self {
        Self { subset: Some(condition.into()), ..self }
    }

    /// What must be read of the rows. It refuses a request that is wrong whatever they are.
    #[doc(hidden)]
    pub fn reading(&self) -> Result<Reading> {
        sgd_core::Error::require(
            (1..=MAX_BINS).contains(&self.bins),
            "the number of bins",
            self.bins as f64,
            "from 1 to 1,000",
        )?;
        Ok(Reading {
            strata: true,
            response: true,
            frequencies: true,
            subset: self.subset.clone(),
            ..Reading::default()
        })
    }
}

/// How well a fit predicts some rows. Means are weighted as the fit was, and what a model does not have is `None` or empty. `Display` prints it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// The number of rows of positive weight.
    pub rows: usize,
    /// For a model with several predictors or parameters that declares no deviance, it is minus twice the mean log-likelihood. For Cox's
    /// it is minus twice the log partial likelihood, for each event.
    pub mean_deviance: Option<f64>,
    /// With several predictions for a row, their squared errors are summed.
    pub root_mean_squared_error: Option<f64>,
    /// With several predictions for a row, their absolute errors are summed.
    pub mean_absolute_error: Option<f64>,
    /// The area under the ROC curve, for successes and failures.
    pub auc: Option<f64>,
    /// From the least predictions to the greatest, for each class in turn.
    pub calibration: Vec<CalibrationBin>,
    /// From the greatest predictions down, for a response that is never negative.
    pub lift: Vec<Lift>,
    /// For a likelihood that fixes its variance, unless every response is 0 or 1.
    pub overdispersion: Option<Overdispersion>,
    /// For Cox's model, the test of each term and last of all together, which is called `GLOBAL`.
    pub proportional_hazards: Vec<TermTest>,
    /// What was left out, and why; and the readers' guesses.
    pub notes: Vec<String>,
    #[doc(hidden)]
    pub sketch: Sketch,
}

/// Rows with neighbouring predictions.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CalibrationBin {
    /// The class or the response, if a row has several predictions.
    pub output: Option<String>,
    /// The number of rows.
    pub rows: usize,
    /// Their mean prediction.
    pub predicted: f64,
    /// Their mean response.
    pub observed: f64,
    /// The standard error of that, if the model is right.
    pub std_error: f64,
}

/// The rows with the greatest predictions.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Lift {
    /// Their share of all weight.
    pub share: f64,
    /// Their share of the response's total.
    pub captured: f64,
    /// The second over the first.
    pub lift: f64,
}

/// How the variance of the responses compares with the model's.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Overdispersion {
    /// Pearson's statistic over its degrees of freedom. Those are the rows, less the coefficients if the rows are as many as the fit's.
    pub ratio: f64,
    /// From the spread of the squared residuals.
    pub std_error: f64,
    /// Against a ratio above 1.
    pub p_value: f64,
}

/// What only plots need. Not public API.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sketch {
    /// Each row's prediction and residual, if the rows are few and their responses not all 0 or 1.
    pub points: Vec<[f64; 2]>,
    /// Finer bins than the calibration's.
    pub bins: Vec<CalibrationBin>,
    /// For the first few coefficients.
    pub schoenfeld: Vec<Schoenfeld>,
    /// The number of coefficients that have such residuals.
    pub coefficients: usize,
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

fn calibration(cells: &[Cell], count: usize, output: &Option<String>) -> impl Iterator<Item = CalibrationBin> {
    bins(cells, count).into_iter().map(|bin| CalibrationBin {
        output: output.clone(),
        rows: bin.rows as usize,
        predicted: bin.predicted / bin.weight,
        observed: bin.observed / bin.weight,
        std_error: bin.variance.sqrt() / bin.weight,
    })
}

fn lift(cells: &[Cell], count: usize) -> Vec<Lift> {
    let (total, mut top) = (Cell::total(cells), Cell::default());
    let with_bin = |bin: &Cell| {
        top.add(bin);
        let (share, captured) = (top.weight / total.weight, top.observed / total.observed);
        Lift { share, captured, lift: captured / share }
    };
    let has_shares = total.observed > 0.0 && cells.iter().all(|cell| cell.observed >= 0.0);
    bins(cells, count).iter().rev().filter(|_| has_shares).map(with_bin).collect()
}

fn unseen_note(count: usize, unseen: Unseen) -> Option<String> {
    let done = match unseen {
        Unseen::Average => "take the average of the levels",
        Unseen::Reference => "take the first level",
        _ => "are left out",
    };
    (count > 0).then(|| format!("{count} rows have a level that the fit did not see, and {done}"))
}

impl Subject<'_> {
    /// The rows must have been read as the request [says](CheckRequest::reading).
    pub fn check(&self, request: &CheckRequest, passes: &Passes<'_>) -> Result<Check> {
        let mut check = if self.has_risk_sets() {
            self.check_hazards(request, passes)?
        } else {
            self.check_predictions(request, passes)?
        };
        check.notes = [passes.notes(self), check.notes].concat();
        Ok(check)
    }

    fn check_predictions(&self, request: &CheckRequest, passes: &Passes<'_>) -> Result<Check> {
        let scores = passes.run(self, &Scoring { unseen: request.unseen })?;
        if scores.weight == 0.0 {
            return Err(Error::Data(
                "there is no row to check: each has the weight 0, or a level that the fit did not see".into(),
            ));
        }
        let mut check = Check {
            rows: scores.rows as usize,
            mean_deviance: finite(scores.deviance / scores.weight),
            root_mean_squared_error: finite((scores.squared_errors / scores.weight).sqrt()),
            mean_absolute_error: finite(scores.absolute_errors / scores.weight),
            overdispersion: self.overdispersion(&scores),
            notes: self.doubts(&scores, request),
            ..Check::default()
        };
        for (ranking, output) in scores.rankings.iter().zip(self.output_names()) {
            let cells = ranking.cells();
            check.calibration.extend(calibration(&cells, request.bins, &output));
            check.sketch.bins.extend(calibration(
                &cells,
                (scores.rows.sqrt() as usize).clamp(1, MAX_DRAWN_BINS),
                &output,
            ));
            if self.outputs == 1 {
                check.lift = lift(&cells, request.bins);
                check.auc =
                    area_under_curve(&cells).filter(|_| scores.graded == 0 || self.design.outcome == Outcome::Binary);
            }
        }
        if self.outputs == 1 && scores.graded > 0 && scores.points.len() <= MAX_POINTS {
            check.sketch.points = scores.points;
        }
        Ok(check)
    }

    fn doubts(&self, scores: &Scores, request: &CheckRequest) -> Vec<String> {
        let undetermined = scores.undetermined;
        let doubts = [
            unseen_note(scores.unseen, request.unseen),
            (undetermined > 0).then(|| {
                format!("{undetermined} rows have a prediction that depends on an aliased term, which was taken as 0")
            }),
            scores
                .deviance
                .is_infinite()
                .then(|| "the deviance is infinite, since the model gives some response no chance".into()),
            (self.outputs > MAX_CALIBRATED)
                .then(|| format!("calibration is for at most {MAX_CALIBRATED} classes or responses")),
        ];
        doubts.into_iter().flatten().collect()
    }

    fn overdispersion(&self, scores: &Scores) -> Option<Overdispersion> {
        let ([squares, fourths], rows) = (scores.pearson, scores.rows);
        let freedom = if rows == self.report.rows() as f64 { rows - self.report.effective_rank() } else { rows };
        let (ratio, std_error) =
            (finite(squares / freedom)?, finite((fourths - squares * squares / rows).sqrt() / freedom)?);
        // A model of amounts that has several lanes estimates its own scale.
        let has_own_scale = self.lane_count() > 1 && scores.fractional > 0;
        let is_fixed = self.properties.dispersion == Dispersion::Fixed && !has_own_scale && scores.graded > 0;
        (is_fixed && std_error > 0.0).then(|| Overdispersion {
            ratio,
            std_error,
            p_value: ((1.0 - ratio) / std_error).normal_cdf(),
        })
    }

    fn check_hazards(&self, request: &CheckRequest, passes: &Passes<'_>) -> Result<Check> {
        let columns = Vec::from_iter(tested_columns(self).into_iter().flat_map(|(_, columns)| columns));
        let exits = passes.run(self, &Exits { unseen: Some(request.unseen), columns: columns.clone() })?;
        let hazards = Hazards::new(&exits, self.traits.is_breslow)?;
        let mut check = Check {
            rows: hazards.rows as usize,
            mean_deviance: finite(-2.0 * hazards.log_likelihood / hazards.events),
            notes: unseen_note(exits.unseen, request.unseen).into_iter().collect(),
            ..Check::default()
        };
        check.sketch.coefficients = columns.len();
        let pass = RiskSums { hazards, columns, centres: exits.means(), unseen: request.unseen };
        if let Some(why) = pass.objection() {
            check.notes.push(format!("there is no test of proportional hazards: {why}"));
            return Ok(check);
        }
        (check.proportional_hazards, check.sketch.schoenfeld) = pass.test(self, passes, MAX_DRAWN_COEFFICIENTS)?;
        let untested = Vec::from_iter(
            check.proportional_hazards.iter().filter_map(|own| Some((&own.name, own.test.as_ref().err()?))),
        );
        let note = untested
            .first()
            .map(|(_, why)| format!("there is no test of {}: {why}", list(untested.iter().map(|own| own.0))));
        check.notes.extend(note);
        Ok(check)
    }
}
