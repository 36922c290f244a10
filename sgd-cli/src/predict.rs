//! `sgd predict`.

use std::fmt::Write;

use rayon::prelude::*;
use sgd_core::Report;
use sgd_data::{ModelFile, PredictorRow};
use sgd_models::Family;
use sgd_models::link::StandardLink;

use crate::arguments::{Interval, Predict, Prediction};
use crate::failure::{self, Failure, Result, usage, warn};
use crate::progress::Bar;

pub fn run(arguments: &Predict) -> Result<u8> {
    let file = ModelFile::<Family>::load(&arguments.model)?;
    let report = match (&arguments.lambda, &file.path) {
        (None, _) => file.fit.clone(),
        (Some(_), None) => return usage("--lambda needs a model saved by `sgd path`"),
        (Some(lambda), Some(path)) => path.report_at(match (lambda.as_str(), path.validation(), lambda.parse()) {
            ("min", Some(scores), _) => scores.lambda_min,
            ("1se", Some(scores), _) => scores.lambda_1se,
            (.., Ok(lambda)) => lambda,
            _ => return usage("--lambda takes a number or, if the path was cross-validated, min or 1se"),
        })?,
    };
    if !arguments.times.is_empty() && arguments.kind != Prediction::Survival {
        return usage("--times goes with --type survival");
    }
    let predictor = Predictor::new(arguments, &file, report)?;
    let bar = Bar::new();
    let batches = arguments.input.open(&bar)?.predictors(&file.design, arguments.kind == Prediction::Survival)?;
    // The header waits for the first batch, so that a small bad file prints nothing at all.
    let (mut text, mut done) = (predictor.header.iter().map(|name| cell(name)).collect::<Vec<_>>().join(",") + "\n", 0);
    // The rows without a valid prediction, and the first of them.
    let mut invalid = (0, usize::MAX);
    for batch in batches {
        let batch = batch?;
        let lines: Vec<_> =
            batch.par_iter().enumerate().map(|(index, row)| predictor.line(row.as_ref(), done + index + 1)).collect();
        for (number, line) in (done + 1..).zip(lines) {
            text.push_str(&line?.unwrap_or_else(|| {
                invalid = (invalid.0 + 1, invalid.1.min(number));
                predictor.empty_line()
            }));
        }
        done += batch.len();
        failure::print(|out| out.write_all(std::mem::take(&mut text).as_bytes()))?;
    }
    if let (count @ 1.., first) = invalid {
        warn(format!(
            "{count} rows, first row {first}, were left empty: the linear predictor is outside the link's domain, or the \
             mean overflows; --type link prints it"
        ));
    }
    failure::print(|out| out.write_all(text.as_bytes())).map(|()| 0)
}

/// A CSV field that a spreadsheet will not run as a formula, nor a terminal as a command.
fn cell(text: &str) -> String {
    let mut text = sgd_core::text::printable(text);
    if text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        text.insert(0, '\'');
    }
    if text.contains([',', '"', ';']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

struct Predictor<'a> {
    arguments: &'a Predict,
    family: &'a Family,
    report: Report,
    header: Vec<String>,
    /// The half-width of an interval in standard errors, and the variance of a new response.
    interval: Option<(f64, f64)>,
}

impl<'a> Predictor<'a> {
    fn new(arguments: &'a Predict, file: &'a ModelFile<Family>, report: Report) -> Result<Self> {
        let (family, k) = (&file.model, report.predictors());
        let classes = family.classes.as_deref().unwrap_or_default();
        let Some(means) = family
            .inverse_link(&vec![0.0; k])
            .filter(|means| classes.is_empty() || classes.len() == means.len().max(2))
        else {
            return Err(Failure::Data(format!(
                "{}: the model {:?} is damaged, or not one that this command knows",
                arguments.model.display(),
                family.name
            )));
        };
        let mut header = match (arguments.kind, family.name.as_str()) {
            (Prediction::Class, _) if classes.is_empty() => {
                return usage("--type class needs a binomial, hinge or multinomial model");
            }
            (Prediction::Class, _) => vec!["class".into()],
            (Prediction::Survival, _) if family.baseline.is_none() || report != file.fit => {
                return usage("--type survival needs a Cox model, at the lambda that it was saved with");
            }
            (Prediction::Survival, _) if arguments.times.iter().any(|time| time.is_nan()) => {
                return usage("--times must be numbers");
            }
            (Prediction::Survival, _) => arguments.times.iter().map(|time| format!("survival_{time}")).collect(),
            (Prediction::Link, "multinomial") => classes[means.len() - k..].to_vec(),
            (_, "multinomial") => classes.to_vec(),
            (_, "multi-gaussian") => file.design.response_names(),
            _ => vec!["prediction".into()],
        };
        let noise = match (arguments.interval, arguments.kind) {
            (None, _) => return Ok(Self { arguments, family, report, header, interval: None }),
            (_, Prediction::Class | Prediction::Survival) => {
                return usage("--interval goes with --type response or link");
            }
            (_, Prediction::Response) if matches!(family.name.as_str(), "multinomial" | "hinge") => {
                return usage("this model has intervals for --type link only");
            }
            (Some(Interval::Confidence), _) => 0.0,
            (Some(Interval::Prediction), _) => match report.dispersion() {
                Some(variance) if family.name == "gaussian" && family.link == Some(StandardLink::Identity) => variance,
                _ => return usage("--interval prediction needs a Gaussian model with the identity link"),
            },
        };
        report.linear_predictor_errors(&[])?;
        let ends = |name: &String| {
            if k == 1 { ["lower".into(), "upper".into()] } else { [format!("{name}_lower"), format!("{name}_upper")] }
        };
        header.extend(header.clone().iter().flat_map(ends));
        Ok(Self {
            interval: report.critical_value(arguments.level)?.map(|critical| (critical, noise)),
            arguments,
            family,
            report,
            header,
        })
    }

    fn scaled(&self, eta: &[f64]) -> Vec<f64> {
        if self.arguments.kind == Prediction::Link {
            eta.to_vec()
        } else {
            self.family.inverse_link(eta).unwrap_or_default()
        }
    }

    fn empty_line(&self) -> String {
        ",".repeat(self.header.len() - 1) + "\n"
    }

    /// Whether the mean has a pole or a fold at a linear predictor of 0.
    fn has_edge(&self) -> bool {
        matches!(self.family.link, Some(StandardLink::Inverse | StandardLink::InverseSquare | StandardLink::Sqrt))
            && self.arguments.kind != Prediction::Link
    }

    /// `None` if the row has no valid prediction.
    fn line(&self, row: Option<&PredictorRow>, number: usize) -> Result<Option<String>> {
        let Some(row) = row else { return Ok(Some(self.empty_line())) };
        let at_row = |problem: &dyn std::fmt::Display| Failure::Data(format!("row {number}: {problem}"));
        let eta: Vec<f64> = self
            .report
            .linear_predictors(&row.entries)
            .map_err(|error| at_row(&error))?
            .into_iter()
            .map(|eta| eta + row.offset)
            .collect();
        let mut values = match (self.arguments.kind, &self.family.baseline) {
            (Prediction::Survival, Some(baseline)) => {
                self.arguments.times.iter().map(|&time| baseline.survival(row.stratum, eta[0], time)).collect()
            }
            _ => self.scaled(&eta),
        };
        if let Some((critical, noise)) = self.interval {
            for (eta, error) in eta.iter().zip(self.report.linear_predictor_errors(&row.entries)?) {
                // An end outside a link's domain stands for the end of the range of means.
                let has_edge = self.has_edge();
                let end = |sign: f64| {
                    Some(eta + sign * critical * (error * error + noise).sqrt())
                        .filter(|&end| end * eta > 0.0 || !has_edge)
                        .unwrap_or(0.0 * eta)
                };
                let [a, b] = [-1.0, 1.0].map(|sign| self.scaled(&[end(sign)])[0]);
                values.extend([a.min(b), a.max(b)]);
            }
        }
        let is_outside = self.has_edge() && eta[0] <= 0.0 && self.family.name != "gaussian";
        if is_outside || values.iter().any(|value| value.is_nan()) || values[0].is_infinite() {
            return Ok(None);
        }
        if let (Prediction::Class, Some(classes)) = (self.arguments.kind, &self.family.classes) {
            let likeliest = if let [share] = values[..] {
                usize::from(share > 0.5)
            } else {
                (0..values.len()).rev().max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0)
            };
            return Ok(Some(cell(&classes[likeliest]) + "\n"));
        }
        let mut line = String::new();
        for (index, value) in values.iter().enumerate() {
            let _ = write!(line, "{value:?}{}", if index + 1 < values.len() { ',' } else { '\n' });
        }
        Ok(Some(line))
    }
}
