//! Predictions from a model file.

mod columns;
mod doubts;
mod matrix;

use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

use doubts::{Doubt, Doubts};
use matrix::Row;
use rayon::prelude::*;
use sgd_core::Report;
use sgd_core::text::printable;
use sgd_data::{Design, Input, Unseen};
use sgd_models::Family;
use sgd_models::Gaussian;
use sgd_models::link::StandardLink;
use sgd_models::registry::{Entry, Intervals, Means, ResponseKind};

use crate::ModelFile;
use crate::error::{Error, Result, usage};
use crate::options::{Interval, OnUnseen, PredictOptions, Scale};
use crate::own;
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

/// Predicts rows from a model file, and keeps count of those that call for a warning.
#[derive(Debug)]
pub struct Predictor<'a> {
    file: &'a ModelFile,
    options: &'a PredictOptions,
    /// The file's, without any random effects that are left out.
    design: Cow<'a, Design>,
    entry: &'static Entry,
    /// The fit at the chosen lambda.
    report: Report,
    /// With the parameters of that fit.
    family: Family,
    means: Means,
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
        let report = report_at(file, options.lambda.as_deref())?;
        let family = file.model.clone().with_estimates(&report);
        let (entry, means) = model_of(file, &family).ok_or_else(|| {
            let model = &file.model.name;
            Error::Data(format!("{name}: the model {model:?} is damaged, or not one that this release knows"))
        })?;
        let mut columns = columns::names(file, entry, &means, &report, options)?;
        let interval = interval_width(file, entry, &report, options)?;
        if interval.is_some() {
            columns.extend(columns::interval_names(&columns));
        }
        let design = match (options.no_random_effects, report.has_random_effects()) {
            (false, _) => Cow::Borrowed(&file.design),
            (true, true) => Cow::Owned(file.design.clone().without_random_effects()),
            (true, false) => return usage("--no-random-effects needs a model that has random effects"),
        };
        Ok(Self {
            file,
            options,
            design,
            entry,
            family,
            means,
            report,
            columns,
            interval,
            rows_done: 0,
            doubts: Doubts::default(),
            notes: Arc::default(),
        })
    }

    /// The names of what is predicted for each row.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Predicts every row of an input, in order and a batch at a time.
    pub fn predict(&mut self, input: Input) -> Result<impl Iterator<Item = Result<Vec<Prediction<'a>>>>> {
        let notes = Arc::clone(&self.notes);
        let input = input.on_note(move |note| notes.lock().unwrap_or_else(PoisonError::into_inner).push(note.into()));
        // A row that is to be missing is still read, so that it can be counted.
        let input = input.unseen(match self.options.unseen {
            OnUnseen::Error => Unseen::Error,
            OnUnseen::Average => Unseen::Average,
            OnUnseen::Reference | OnUnseen::Missing => Unseen::Reference,
        });
        let batches = input.predictors(&self.design, self.options.scale == Scale::Survival)?;
        Ok(batches.map(|batch| self.predict_batch(batch?.into_par_iter().map(|row| row.map(Row::from)))))
    }

    /// The warning that the model is not at an optimum, if it is not.
    pub fn shortfall(&self) -> Option<String> {
        warnings::about_predicting(&self.report).map(|warning| warning.text)
    }

    /// Any [`shortfall`](Self::shortfall), and then those about the files read and the rows predicted so far.
    pub fn warnings(&self) -> Vec<String> {
        warnings::texts(self.warnings_with_kinds())
    }

    /// The [`warnings`](Self::warnings), each with what it is about.
    pub fn warnings_with_kinds(&self) -> Vec<Warning> {
        let notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let notes = notes.into_iter().map(|note| Concern::DataNote.says(note));
        warnings::about_predicting(&self.report).into_iter().chain(notes).chain(self.doubts.warnings()).collect()
    }

    fn predict_batch(&mut self, batch: impl ParallelIterator<Item = Option<Row>>) -> Result<Vec<Prediction<'a>>> {
        let predict = |row: Option<Row>| match row {
            Some(row) => self.predict_row(&row),
            None => Ok((Prediction::Missing, Vec::new())),
        };
        let results: Vec<_> = batch.map(predict).collect();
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

    fn predict_row(&self, row: &Row) -> Result<(Prediction<'a>, Vec<Doubt>)> {
        let done = if row.unseen_stratum.is_some() { OnUnseen::Missing } else { self.options.unseen };
        let unseen = row.unseen.iter().chain(&row.unseen_stratum);
        let mut doubts = Vec::from_iter(unseen.map(|factor| Doubt::UnseenFixedLevel(printable(factor), done)));
        if done == OnUnseen::Missing && !doubts.is_empty() {
            return Ok((Prediction::Missing, doubts));
        }
        let mut eta = self.report.linear_predictors(&row.entries)?;
        self.report.add_offset(&mut eta, row.offset);
        let Some(mut values) = self.values(&eta, row.stratum) else {
            return Ok((Prediction::Missing, vec![Doubt::OutsideDomain]));
        };
        doubts.extend(row.extrapolated.iter().cloned().map(Doubt::Extrapolated));
        doubts.extend(row.beyond_smooths.iter().cloned().map(Doubt::BeyondSmooth));
        doubts.extend((!self.report.is_estimable(&row.entries)).then_some(Doubt::Aliased));
        doubts.extend(self.report.is_separated(&row.entries).then_some(Doubt::Separated));
        doubts.extend(
            self.report.unseen_groups(&row.entries).into_iter().map(|group| Doubt::UnseenLevel(printable(group))),
        );
        let is_wide_average = done == OnUnseen::Average && !row.unseen.is_empty() && row.entries.len() > MAX_AVERAGED;
        if is_wide_average && self.interval.is_some() {
            values.resize(self.columns.len(), f64::NAN);
            doubts.push(Doubt::WideAverage);
        } else if let Some(width) = self.interval {
            values.extend(self.intervals(row, &eta, width)?.into_flattened());
            doubts.extend(values.iter().any(|end| end.is_nan()).then_some(Doubt::NoInterval));
        }
        let prediction = match (self.options.scale, &self.file.model.classes) {
            (Scale::Class, Some(classes)) => Prediction::Class(&classes[likeliest(&values)]),
            _ => Prediction::Numbers(values),
        };
        Ok((prediction, doubts))
    }

    /// On the scale that was asked for, or `None` if there is no valid prediction.
    fn values(&self, eta: &[f64], stratum: u32) -> Option<Vec<f64>> {
        let values = match (self.options.scale, &self.file.model.baseline) {
            (Scale::Link, _) => eta.to_vec(),
            (Scale::Survival, _) if let Some(survival) = self.entry.survival => {
                self.options.times.iter().map(|&time| survival(&self.family, eta[0], time)).collect::<Option<_>>()?
            }
            (Scale::Survival, Some(baseline)) => {
                self.options.times.iter().map(|&time| baseline.survival(stratum, eta[0], time)).collect()
            }
            _ if self.has_edge() && eta[0] <= 0.0 && !self.entry.has_normal_errors => return None,
            _ => self.means.at(&[eta, self.report.parameters()].concat())?,
        };
        values.iter().all(|value| value.is_finite()).then_some(values)
    }

    /// Whether the mean has a pole or a fold at a linear predictor of 0.
    fn has_edge(&self) -> bool {
        matches!(self.file.model.link, Some(StandardLink::Inverse | StandardLink::InverseSquare | StandardLink::Sqrt))
    }

    /// The ends of each column's interval.
    fn intervals(&self, row: &Row, eta: &[f64], width: IntervalWidth) -> Result<Vec<[f64; 2]>> {
        if (self.options.scale, self.entry.intervals) == (Scale::Response, Intervals::Joint) {
            let means = |lanes: &[f64]| self.means.at(lanes).unwrap_or_default();
            let ends = self.report.intervals_of(&row.entries, row.offset, width.critical, &means)?;
            let is_valid = |ends: &[f64; 2]| ends.iter().all(|end| end.is_finite());
            return Ok(ends.into_iter().map(|ends| if is_valid(&ends) { ends } else { [f64::NAN; 2] }).collect());
        }
        let errors = self.report.linear_predictor_errors(&row.entries)?;
        Ok(eta.iter().zip(errors).map(|(&eta, error)| self.interval(eta, error, width)).collect())
    }

    /// The ends of the interval about one linear predictor, on the scale that was asked for.
    fn interval(&self, eta: f64, error: f64, width: IntervalWidth) -> [f64; 2] {
        let reach = width.critical * (error * error + width.noise).sqrt();
        let ends = [eta - reach, eta + reach];
        match (self.options.scale, self.family.link) {
            _ if !reach.is_finite() => [f64::NAN; 2],
            (Scale::Link, _) => ends,
            // Only the inverse link matters, and that is the same in every family.
            (_, Some(link)) => sgd_core::mean_interval(&Gaussian::new().with_link(link), eta, reach).into(),
            // The other models' means rise with the predictor, and have no edge.
            _ => ends.map(|end| self.means.at(&[end]).map_or(f64::NAN, |means| means[0])),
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

/// A file's model with the parameters in `family`, if it is known and suits the file's predictors and classes.
fn model_of(file: &ModelFile, family: &Family) -> Option<(&'static Entry, Means)> {
    let entry = own::registry().entries().chain([&own::TEXT]).find(|entry| entry.name == family.name)?;
    if let Some(factory) = own::factory(entry.name) {
        let means = factory.means(family.definition.as_ref()?).ok()?;
        return means.suit(&file.fit).then_some((entry, means));
    }
    let means = Means::new(entry, family, file.fit.predictors()).filter(|means| means.suit(&file.fit))?;
    let count = means.at(&vec![0.0; file.fit.predictors()])?.len();
    let is_whole = match entry.response {
        ResponseKind::Numbers => file.design.response_names().len() == count,
        _ => family.classes.as_ref().is_none_or(|classes| classes.len() == count.max(2)),
    };
    is_whole.then_some((entry, means))
}

fn report_at(file: &ModelFile, lambda: Option<&str>) -> Result<Report> {
    let Some(lambda) = lambda else { return Ok(file.fit.clone()) };
    let Some(path) = &file.path else { return usage("--lambda needs a model saved by `sgd path`") };
    let lambda = match (lambda, path.validation(), lambda.parse()) {
        ("min", Some(scores), _) => scores.lambda_min,
        ("1se", Some(scores), _) => scores.lambda_1se,
        (.., Ok(lambda)) => lambda,
        _ => return usage("--lambda takes a number or, if the path was cross-validated, min or 1se"),
    };
    Ok(path.report_at(lambda)?)
}

fn interval_width(
    file: &ModelFile,
    entry: &Entry,
    report: &Report,
    options: &PredictOptions,
) -> Result<Option<IntervalWidth>> {
    let is_linear_normal = entry.has_normal_errors && file.model.link == Some(StandardLink::Identity);
    let noise = match (options.interval, options.scale, report.dispersion()) {
        (None, ..) => return Ok(None),
        (_, Scale::Class | Scale::Survival, _) => return usage("--interval goes with --type response or link"),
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
