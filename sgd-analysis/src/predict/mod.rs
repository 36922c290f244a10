//! Predictions from a model file.

mod columns;
mod doubts;
mod matrix;

use std::sync::{Arc, Mutex, PoisonError};

use doubts::{Doubt, Doubts};
use matrix::Row;
use rayon::prelude::*;
use sgd_core::text::printable;
use sgd_data::after::Subject;
use sgd_data::{Input, Reading, Unseen};
use sgd_models::link::StandardLink;
use sgd_models::registry::Intervals;
use sgd_models::{Family, Gaussian, Ties};

use crate::ModelFile;
use crate::error::{Error, Result, usage};
use crate::options::{Interval, OnUnseen, PredictOptions, Scale};
use crate::saved::Saved;
use crate::warnings::{self, Concern, Warning};

/// An interval takes the covariance of all of a row's entries, so an average of levels that has more than this gets none.
const MAX_AVERAGED: usize = 1024;

/// The prediction for one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Prediction<'a> {
    /// A predictor is missing, or the row has no valid prediction.
    Missing,
    /// One number for each of the [columns](Predictor::columns). The ends of an interval are NaN where there is no
    /// valid standard error.
    Numbers(Vec<f64>),
    /// The likeliest class.
    Class(&'a str),
}

/// The predictions for some consecutive rows.
#[derive(Debug)]
pub struct Predictions<'a> {
    /// One for each row.
    pub rows: Vec<Prediction<'a>>,
    /// For each row in turn, its cell in each [carried](Predictor::carried) column.
    pub carried: Vec<Option<String>>,
}

/// Predicts rows from a model file, and keeps count of those that call for a warning.
#[derive(Debug)]
pub struct Predictor<'a> {
    saved: Saved<'a>,
    options: &'a PredictOptions,
    columns: Vec<String>,
    interval: Option<IntervalWidth>,
    rows_done: usize,
    doubts: Doubts,
    /// The readers' guesses about the files.
    notes: Arc<Mutex<Vec<String>>>,
}

/// An interval reaches `critical * sqrt(error^2 + noise)` from the linear predictor.
#[derive(Clone, Copy, Debug)]
struct IntervalWidth {
    critical: f64,
    /// The variance of a new response about its mean, or 0 for an interval of the mean.
    noise: f64,
}

impl<'a> Predictor<'a> {
    /// Refuses options that do not suit the model. Messages call the file `name`.
    pub fn new(name: &str, file: &'a ModelFile, options: &'a PredictOptions) -> Result<Self> {
        options.check()?;
        let saved = Saved::open(name, file, options.choice.lambda.as_deref(), options.choice.no_random_effects)?;
        let (mut columns, interval) = (columns::names(&saved, options)?, interval_width(&saved, options)?);
        if interval.is_some() {
            columns.extend(columns::interval_names(&columns));
        }
        let mut names = std::collections::HashSet::new();
        if let Some(twice) =
            columns.iter().chain(&options.carry).filter(|_| !options.carry.is_empty()).find(|&name| !names.insert(name))
        {
            return usage(format!("--carry would give two columns the name {twice:?}"));
        }
        Ok(Self { saved, options, columns, interval, rows_done: 0, doubts: Doubts::default(), notes: Arc::default() })
    }

    /// The names of the input's columns that are handed on.
    pub fn carried(&self) -> &'a [String] {
        &self.options.carry
    }

    /// The names of what is predicted for each row.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Predicts every row of an input, in order and a batch at a time.
    pub fn predict(&mut self, input: Input) -> Result<impl Iterator<Item = Result<Predictions<'a>>>> {
        let notes = Arc::clone(&self.notes);
        let input = input.on_note(move |note| notes.lock().unwrap_or_else(PoisonError::into_inner).push(note.into()));
        // A row that is to be missing is still read, so that it can be counted.
        let input = input.unseen(if self.options.unseen == OnUnseen::Missing {
            Unseen::Reference
        } else {
            self.options.unseen.into()
        });
        let is_residual = self.options.residual_kind().is_some();
        let reading = Reading {
            strata: is_residual || self.options.scale == Scale::Survival,
            response: is_residual,
            subset: self.options.choice.subset.clone(),
            carried: self.options.carry.clone(),
            ..Reading::default()
        };
        Ok(input.rows(&self.saved.design, &reading)?.map(|batch| {
            let mut batch = batch?;
            let carried = batch.iter_mut().flat_map(|row| std::mem::take(&mut row.carried)).collect();
            Ok(Predictions { rows: self.predict_batch(batch.into_par_iter().map(Row::of))?, carried })
        }))
    }

    /// The warning that the model is not at an optimum, if it is not.
    pub fn shortfall(&self) -> Option<String> {
        warnings::about_predicting(&self.saved.report).map(|warning| warning.text)
    }

    /// Any [`shortfall`](Self::shortfall), and then those about the files read and the rows predicted so far.
    pub fn warnings(&self) -> Vec<String> {
        warnings::texts(self.warnings_with_kinds())
    }

    /// The [`warnings`](Self::warnings), each with what it is about.
    pub fn warnings_with_kinds(&self) -> Vec<Warning> {
        let notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let notes = notes.into_iter().map(|note| Concern::DataNote.says(note));
        let about_model = warnings::about_predicting(&self.saved.report).into_iter().chain(self.about_residuals());
        about_model.chain(notes).chain(self.doubts.warnings()).collect()
    }

    fn about_residuals(&self) -> Vec<Warning> {
        let Some(subject) = (self.options.scale == Scale::Residual).then(|| self.saved.subject().ok()).flatten() else {
            return Vec::new();
        };
        let lacks_ties =
            self.saved.baseline().is_some_and(|own| own.lacks_ties() && self.saved.family.ties != Some(Ties::Breslow));
        let about_ties =
            "the model file does not keep Efron's hazards of tied events, so their residuals are too low; fit it again";
        let caveats = subject.why_no_leverage().into_iter().chain(lacks_ties.then_some(about_ties));
        caveats.map(|text| Concern::Remark.says(text)).chain(self.saved.about_mean()).collect()
    }

    fn predict_batch(
        &mut self,
        batch: impl IndexedParallelIterator<Item = Option<Row>>,
    ) -> Result<Vec<Prediction<'a>>> {
        let subject = self.options.residual_kind().map(|_| self.saved.subject()).transpose()?;
        let predict = |(index, row): (usize, Option<Row>)| match row {
            Some(row) => self.predict_row(&row, subject.as_ref(), self.rows_done + index + 1),
            None => Ok((Prediction::Missing, Vec::new())),
        };
        let results: Vec<_> = batch.enumerate().map(predict).collect();
        drop(subject);
        let mut predictions = Vec::with_capacity(results.len());
        for result in results {
            self.rows_done += 1;
            let (prediction, doubts) =
                result.map_err(|error| Error::Data(format!("row {}: {error}", self.rows_done)))?;
            doubts.into_iter().for_each(|doubt| self.doubts.count(doubt, self.rows_done));
            predictions.push(prediction);
        }
        Ok(predictions)
    }

    /// With a `subject` it gives residuals. `number` is the row's place in the input.
    fn predict_row(
        &self,
        row: &Row,
        subject: Option<&Subject<'_>>,
        number: usize,
    ) -> Result<(Prediction<'a>, Vec<Doubt>)> {
        let done = if row.unseen_stratum.is_some() { OnUnseen::Missing } else { self.options.unseen };
        let unseen = row.unseen.iter().chain(&row.unseen_stratum);
        let mut doubts = Vec::from_iter(unseen.map(|factor| Doubt::UnseenFixedLevel(printable(factor), done)));
        if done == OnUnseen::Missing && !doubts.is_empty() {
            return Ok((Prediction::Missing, doubts));
        }
        let mut eta = self.saved.report.linear_predictors(&row.entries)?;
        self.saved.report.add_offset(&mut eta, row.offset);
        let values = match (subject, self.options.residual_kind(), &row.observed) {
            (Some(subject), Some(kind), Some(observed)) => {
                subject.residuals(kind, (&row.entries, row.offset), observed, number)?
            }
            _ => self.values(&eta, row.stratum),
        };
        let Some(mut values) = values else { return Ok((Prediction::Missing, vec![Doubt::OutsideDomain])) };
        let undefined = self.columns.iter().zip(&values).filter(|(_, value)| value.is_nan());
        doubts.extend(undefined.map(|(name, _)| Doubt::NoResidual(printable(name))));
        doubts.extend(row.extrapolated.iter().cloned().map(Doubt::Extrapolated));
        doubts.extend(row.beyond_smooths.iter().cloned().map(Doubt::BeyondSmooth));
        doubts.extend((!self.saved.report.is_estimable(&row.entries)).then_some(Doubt::Aliased));
        doubts.extend(self.saved.report.is_separated(&row.entries).then_some(Doubt::Separated));
        doubts.extend(
            self.saved.report.unseen_groups(&row.entries).into_iter().map(|group| Doubt::UnseenLevel(printable(group))),
        );
        let is_wide_average = done == OnUnseen::Average && !row.unseen.is_empty() && row.entries.len() > MAX_AVERAGED;
        if is_wide_average && self.interval.is_some() {
            values.resize(self.columns.len(), f64::NAN);
            doubts.push(Doubt::WideAverage);
        } else if let Some(width) = self.interval {
            values.extend(self.intervals(row, &eta, width)?.into_flattened());
            doubts.extend(values.iter().any(|end| end.is_nan()).then_some(Doubt::NoInterval));
        }
        let prediction = match (self.options.scale, &self.saved.file.model.classes) {
            (Scale::Class, Some(classes)) => Prediction::Class(&classes[likeliest(&values)]),
            _ => Prediction::Numbers(values),
        };
        Ok((prediction, doubts))
    }

    /// On the scale that was asked for, or `None` if there is no valid prediction.
    fn values(&self, eta: &[f64], stratum: u32) -> Option<Vec<f64>> {
        let values = match (self.options.scale, &self.saved.file.model.baseline) {
            (Scale::Link, _) => eta.to_vec(),
            (Scale::Survival, _) if let Some(survival) = self.saved.entry.survival => self
                .options
                .times
                .iter()
                .map(|&time| survival(&self.saved.family, eta[0], time))
                .collect::<Option<_>>()?,
            (Scale::Survival, Some(baseline)) => {
                self.options.times.iter().map(|&time| baseline.survival(stratum, eta[0], time)).collect()
            }
            _ if self.saved.is_positive() && eta[0] <= 0.0 => return None,
            _ => self.saved.means.at(&[eta, self.saved.report.parameters()].concat())?,
        };
        values.iter().all(|value| value.is_finite()).then_some(values)
    }

    /// The predictions at other values of the linear predictors and the parameters.
    fn at_lanes(&self, lanes: &[f64]) -> Option<Vec<f64>> {
        let Some(survival) = self.saved.entry.survival.filter(|_| self.options.scale == Scale::Survival) else {
            return self.saved.means.at(lanes);
        };
        let mut family = Family::default();
        family.estimates = Some(lanes[1..].to_vec());
        self.options.times.iter().map(|&time| survival(&family, lanes[0], time)).collect()
    }

    /// The ends of each column's interval.
    fn intervals(&self, row: &Row, eta: &[f64], width: IntervalWidth) -> Result<Vec<[f64; 2]>> {
        if self.options.scale == Scale::Survival
            || (self.options.scale, self.saved.entry.intervals) == (Scale::Response, Intervals::Joint)
        {
            let means = |lanes: &[f64]| self.at_lanes(lanes).unwrap_or_else(|| vec![f64::NAN; self.columns.len() / 3]);
            let ends = self.saved.report.intervals_of(&row.entries, row.offset, width.critical, &means)?;
            let is_valid = |ends: &[f64; 2]| ends.iter().all(|end| end.is_finite());
            return Ok(ends.into_iter().map(|ends| if is_valid(&ends) { ends } else { [f64::NAN; 2] }).collect());
        }
        let errors = self.saved.report.linear_predictor_errors(&row.entries)?;
        Ok(eta.iter().zip(errors).map(|(&eta, error)| self.interval(eta, error, width)).collect())
    }

    /// The ends of the interval about one linear predictor, on the scale that was asked for.
    fn interval(&self, eta: f64, error: f64, width: IntervalWidth) -> [f64; 2] {
        let reach = width.critical * (error * error + width.noise).sqrt();
        let ends = [eta - reach, eta + reach];
        match (self.options.scale, self.saved.family.link) {
            _ if !reach.is_finite() => [f64::NAN; 2],
            (Scale::Link, _) => ends,
            // Only the inverse link matters, and that is the same in every family.
            (_, Some(link)) => sgd_core::mean_interval(&Gaussian::new().with_link(link), eta, reach).into(),
            // The other models' means rise with the predictor, and have no edge.
            _ => ends.map(|end| self.saved.means.at(&[end]).map_or(f64::NAN, |means| means[0])),
        }
    }
}

/// The index of a class, from the second one's probability or from those of all. A tie goes to the first.
fn likeliest(probabilities: &[f64]) -> usize {
    match probabilities {
        &[second] => usize::from(second > 0.5),
        all => (0..all.len()).rev().max_by(|&a, &b| all[a].total_cmp(&all[b])).unwrap_or(0),
    }
}

fn interval_width(
    Saved { file, entry, report, .. }: &Saved<'_>,
    options: &PredictOptions,
) -> Result<Option<IntervalWidth>> {
    let is_linear_normal = entry.has_normal_errors && file.model.link == Some(StandardLink::Identity);
    let noise = match (options.interval, options.scale, report.dispersion()) {
        (None, ..) => return Ok(None),
        (_, Scale::Class | Scale::Residual | Scale::QuantileResidual, _) => {
            return usage("--interval goes with --type response, link or survival");
        }
        (_, Scale::Survival, _) if entry.survival.is_none() => {
            return usage(
                "the intervals of Cox's survival curves need the rows of the fit; \
                 use `sgd effects MODEL NEW --type mean --times T --by ID --fitted DATA`",
            );
        }
        (_, Scale::Response, _) if entry.intervals == Intervals::None => {
            return usage("this model has intervals for --type link only");
        }
        (Some(Interval::Confidence), ..) => 0.0,
        (Some(Interval::Prediction), _, Some(variance)) if is_linear_normal => variance,
        (Some(Interval::Prediction), ..) => {
            return usage("--interval prediction needs a Gaussian model with the identity link");
        }
    };
    // A fit that has no covariance is refused now, rather than at its first row.
    report.linear_predictor_errors(&[])?;
    let critical =
        if noise == 0.0 { report.band_critical_value(options.level()) } else { report.critical_value(options.level()) };
    Ok(critical?.map(|critical| IntervalWidth { critical, noise }))
}
