//! Average slopes, contrasts and adjusted means, with errors by the delta method.

mod averages;
mod estimands;
mod grid;
mod request;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

pub(super) use averages::Averages;
use averages::{GroupSums, Linearized, Target, Unknown};
use estimands::{Choice, Estimand};
pub(super) use grid::Ranges;
pub use request::{EffectKind, EffectScale, EffectsRequest};
use sgd_core::text::{list, printable};
use sgd_core::{Estimate, StandardErrors};

use super::hazards::Baselines;
use super::{Passes, Subject};
use crate::error::{Error, Result};
use crate::{Design, Outcome, Setting};

/// The most times in a survival curve, and the most second derivatives that a row's predictions may have.
const MAX_TIMES: usize = 1000;
const MAX_DERIVATIVES: usize = 1 << 21;

/// One average over rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effect {
    /// Such as `age` for a slope, `regionsouth` for a level, `age=30` for a value of a number, and `admin:age` with classes.
    pub name: String,
    /// The column whose effect it is. The plain average of the prediction has none.
    pub column: Option<String>,
    /// The value that this column was set to, unless the effect is a slope.
    pub value: Option<Setting>,
    /// The class, the response or the linear predictor, if a row has several.
    pub output: Option<String>,
    /// For a probability of survival.
    pub time: Option<f64>,
    /// The columns that were set besides.
    pub at: Vec<(String, Setting)>,
    /// The columns that make its group of rows, with their labels.
    pub by: Vec<(String, String)>,
    /// The number of those rows.
    pub rows: usize,
    /// `None` if the data do not determine it, since it depends on an aliased term.
    pub estimate: Option<Estimate>,
}

/// The effects that a request asked for. `Display` prints them as a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effects {
    /// For each group of rows in turn.
    pub effects: Vec<Effect>,
    /// The confidence level of their intervals.
    pub level: f64,
    /// What was left out or has no standard error, and why; and the readers' guesses.
    pub notes: Vec<String>,
}

/// Turns sums into estimates, and remembers those that fall short.
struct Inference<'a> {
    subject: &'a Subject<'a>,
    level: f64,
    baselines: Option<Baselines>,
    /// Whether the sums are probabilities of survival, whose intervals must stay between 0 and 1.
    is_survival: bool,
}

impl Subject<'_> {
    /// Refuses a request that does not suit the model, before any row is read.
    pub fn check_effects(&self, request: &EffectsRequest) -> Result<()> {
        self.report.critical_value(request.level)?;
        match &request.scale {
            _ if self.design.libsvm.is_some() => {
                Err(Error::usage("effects are of a table's named columns, so they need a model with a formula"))
            }
            EffectScale::Survival(_) if !self.design.outcome.is_spell() => {
                Err(Error::usage("only a model of Surv(...) has survival curves"))
            }
            EffectScale::Survival(times) if times.len() > MAX_TIMES || !times.iter().all(|time| time.is_finite()) => {
                Err(Error::usage(format!("the times must be finite, and at most {MAX_TIMES}")))
            }
            EffectScale::Response if self.traits.is_decision && request.kind == EffectKind::Slope => Err(Error::usage(
                "this model predicts a class, which has no slope; use --scale link or --type contrast",
            )),
            EffectScale::Response if self.outputs * self.report.predictors() * self.lane_count() > MAX_DERIVATIVES => {
                Err(Error::usage("effects on the scale of the response are for at most 128 classes"))
            }
            _ => Choice::new(request, &self.design.narrowed(false, request.is_of_survival())).map(drop),
        }
    }

    /// The rows must have been read as the request [says](EffectsRequest::reading). Cox's baseline hazard comes from the rows `of_fit`, which may be the same.
    pub fn effects(&self, request: &EffectsRequest, passes: &Passes<'_>, of_fit: &Passes<'_>) -> Result<Effects> {
        self.check_effects(request)?;
        let choice = Choice::new(request, &passes.plan().design)?;
        let (plan, times) = (choice.estimands(self.grids(choice.gridless(), passes)?)?, self.times(request, of_fit)?);
        let baselines = (request.is_of_survival() && self.has_risk_sets())
            .then(|| Baselines::new(self, of_fit, &times))
            .transpose()?;
        let target = match (&request.scale, &baselines) {
            (EffectScale::Response, _) => Target::Means,
            (EffectScale::Link, _) => Target::Links,
            (_, Some(baselines)) => Target::Hazards(times.len(), baselines.log_hazards()),
            (_, None) => Target::Durations(times.clone()),
        };
        let outputs = self.outputs_of(&target, &times);
        let coefficients =
            (0..self.report.predictors()).map(|predictor| self.report.coefficients_of(predictor)).collect();
        let sums = passes.run(self, &Averages { scenarios: plan.scenarios, target, coefficients })?;

        let mut notes = [passes.notes(self), choice.notes].concat();
        notes.extend(baselines.iter().flat_map(|baselines| baselines.notes.clone()));
        notes.extend(
            sums.extrapolated.iter().map(|term| format!("{term} is taken beyond the range that it was fitted on")),
        );
        let is_survival = request.is_of_survival() && request.kind == EffectKind::Mean;
        let (inference, mut effects) =
            (Inference { subject: self, level: request.level, baselines, is_survival }, Vec::new());
        for (by, group) in in_order_of_levels(sums.groups, &passes.plan().groups, self.design) {
            if group.weight <= 0.0 {
                return Err(Error::Data("the weights of an average are 0 in all its rows".into()));
            }
            for estimand in &plan.estimands {
                for (index, (output, time)) in outputs.iter().enumerate() {
                    effects.push(Effect {
                        name: output
                            .as_ref()
                            .map_or_else(|| estimand.name.clone(), |output| format!("{output}:{}", estimand.name)),
                        column: estimand.column.clone(),
                        value: estimand.value.clone(),
                        output: output.clone(),
                        time: *time,
                        at: estimand.at.clone(),
                        by: by.clone(),
                        rows: group.rows as usize,
                        estimate: inference.estimate(&average(estimand, &group, index), index)?,
                    });
                }
            }
        }
        notes.extend(self.shortfalls(&effects));
        Ok(Effects { effects, level: request.level, notes })
    }

    /// A grid for each of some numbers.
    fn grids(&self, columns: Vec<String>, passes: &Passes<'_>) -> Result<Vec<Vec<f64>>> {
        let ranges =
            (!columns.is_empty()).then(|| passes.run(self, &Ranges { columns, has_times: false })).transpose()?;
        Ok(ranges.into_iter().flat_map(|ranges| ranges.0).map(grid::grid).collect())
    }

    /// The rising times of any survival curve.
    fn times(&self, request: &EffectsRequest, passes: &Passes<'_>) -> Result<Vec<f64>> {
        let EffectScale::Survival(mut times) = request.scale.clone() else { return Ok(Vec::new()) };
        if times.is_empty() {
            let ranges = passes.run(self, &Ranges { columns: Vec::new(), has_times: true })?;
            times.extend(ranges.0.into_iter().flat_map(|[first, last]| grid::grid([first.min(0.0), last])));
        }
        times.sort_by(f64::total_cmp);
        times.dedup();
        Ok(times)
    }

    /// The name and the time of each of a row's predictions.
    fn outputs_of(&self, target: &Target, times: &[f64]) -> Vec<(Option<String>, Option<f64>)> {
        let names = match target {
            Target::Means => self.output_names(),
            Target::Links if self.report.predictors() == 1 => vec![None],
            Target::Links if self.design.outcome == Outcome::Numbers => self.output_names(),
            Target::Links => self.properties.labels.iter().cloned().map(Some).collect(),
            _ => return times.iter().map(|&time| (None, Some(time))).collect(),
        };
        names.into_iter().map(|name| (name, None)).collect()
    }

    /// Why some effects have no estimate, or no standard error.
    fn shortfalls(&self, effects: &[Effect]) -> Vec<String> {
        let why_no_errors = match self.report.standard_error_kind() {
            StandardErrors::None => "the fit has none",
            _ if self.report.linear_predictor_errors(&[]).is_err() => "the fit has no covariance matrix",
            _ => "it depends on a term that has no valid one, such as a level of a fixed effect",
        };
        let lacking = |lacks: fn(Option<Estimate>) -> bool| {
            let names =
                BTreeSet::from_iter(effects.iter().filter(|effect| lacks(effect.estimate)).map(|effect| &effect.name));
            (!names.is_empty()).then(|| list(names))
        };
        let undetermined = lacking(|estimate| estimate.is_none())
            .map(|names| format!("the data do not determine {names}: it depends on an aliased term, such as an empty cell of an interaction"));
        let errorless = lacking(|estimate| estimate.is_some_and(|own| own.std_error.is_none()))
            .map(|names| format!("there is no standard error of {names}: {why_no_errors}"));
        undetermined.into_iter().chain(errorless).collect()
    }
}

/// An effect on one prediction in one group.
fn average(estimand: &Estimand, group: &GroupSums, output: usize) -> Linearized {
    // The difference comes first, so that the derivatives which are the same in both cancel exactly.
    let (mut difference, mut average) = (group.sums[&estimand.average][output].clone(), Linearized::default());
    estimand.reference.iter().for_each(|reference| difference.add(-1.0, &group.sums[reference][output]));
    average.add(group.weight.recip(), &difference);
    average
}

/// The groups with their columns' names, in the order of the fit's levels, or else as numbers or as text.
fn in_order_of_levels(
    groups: BTreeMap<Vec<String>, GroupSums>,
    columns: &[String],
    design: &Design,
) -> impl Iterator<Item = (Vec<(String, String)>, GroupSums)> {
    let levels = Vec::from_iter(
        columns.iter().map(|name| design.cause(name).ok().and_then(|cause| cause.levels()).unwrap_or_default()),
    );
    let rank = |(label, levels): (&String, &Vec<Setting>)| {
        let position = levels.iter().position(|level| level.label() == Some(label));
        position.map(|at| at as f64).or_else(|| label.parse().ok().filter(|own: &f64| own.is_finite()))
    };
    let mut ranked = Vec::from_iter(groups.into_iter().map(|(labels, group)| {
        (Vec::from_iter(labels.iter().zip(&levels).map(rank).zip(labels.iter().cloned())), group)
    }));
    ranked.sort_by(|(a, _), (b, _)| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    ranked
        .into_iter()
        .map(|(ranks, group)| (columns.iter().cloned().zip(ranks.into_iter().map(|(_, label)| label)).collect(), group))
}

impl Inference<'_> {
    fn estimate(&self, average: &Linearized, output: usize) -> Result<Option<Estimate>> {
        let (report, mut gradient) = (self.subject.report, BTreeMap::from_iter(average.gradient.clone()));
        if !(0..report.predictors()).all(|predictor| self.is_estimable(&gradient, predictor as u32)) {
            return Ok(None);
        }
        let of_baselines =
            self.baselines.as_ref().map_or(0.0, |baselines| with_baselines(&mut gradient, baselines, output));
        let first_parameter = report.estimates().len() - self.subject.lane_count();
        let term = |unknown: Unknown| match unknown {
            Unknown::Column(predictor, column) => report.term(predictor as usize, column as usize),
            Unknown::Lane(lane) if (lane as usize) < report.predictors() => report.intercept_term(lane as usize),
            Unknown::Lane(lane) => Some(first_parameter + lane as usize),
            Unknown::Hazard(_) => None,
        };
        let terms = gradient
            .into_iter()
            .filter(|&(_, part)| part != 0.0)
            .filter_map(|(unknown, part)| Some((term(unknown)?, part)));
        let terms = Vec::from_iter(BTreeMap::from_iter(terms));
        let estimate = report.by_delta_method(average.value, &terms, self.level)?;
        let Some(error) = estimate.std_error else { return Ok(Some(estimate)) };
        if !error.is_finite() {
            return Err(Error::Data("the variance of an effect overflows; rescale the data".into()));
        }
        let estimate = report.with_variance(average.value, error * error + of_baselines, &terms, self.level);
        Ok(Some(if self.is_survival { within_probabilities(estimate) } else { estimate }))
    }

    fn is_estimable(&self, gradient: &BTreeMap<Unknown, f64>, predictor: u32) -> bool {
        let columns = gradient.iter().filter_map(|(unknown, &part)| match *unknown {
            Unknown::Column(own, column) if own == predictor => Some((column as usize, part)),
            _ => None,
        });
        let total = gradient.get(&Unknown::Lane(predictor)).copied().unwrap_or(0.0);
        self.subject.report.is_sum_estimable(&Vec::from_iter(columns), total)
    }
}

/// Adds to a gradient how the baseline hazards follow the coefficients, and returns the variance that they add of their own.
fn with_baselines(gradient: &mut BTreeMap<Unknown, f64>, baselines: &Baselines, time: usize) -> f64 {
    let mut variance = 0.0;
    for (unknown, part) in gradient.split_off(&Unknown::Hazard(0)) {
        let Unknown::Hazard(stratum) = unknown else { continue };
        variance += part * part * baselines.own_variance(stratum, time);
        for (column, derivative) in baselines.gradient(stratum, time) {
            *gradient.entry(Unknown::Column(0, column)).or_default() += part * derivative;
        }
    }
    variance
}

/// With Wald's interval for `ln(-ln(p))`, and without the test that `p` is 0.
fn within_probabilities(mut estimate: Estimate) -> Estimate {
    let probability = estimate.value.min(1.0);
    estimate.interval =
        estimate.interval.map(|(low, high)| match (high - low) / (2.0 * probability * probability.ln()) {
            reach if reach.is_finite() => (probability.powf((-reach).exp()), probability.powf(reach.exp())),
            _ => (probability, probability),
        });
    (estimate.statistic, estimate.p_value) = (None, None);
    estimate
}

impl Effect {
    /// Its name, with its time, its settings and its group.
    pub fn label(&self) -> String {
        let at = self.at.iter().map(|(name, value)| format!("{name}={value}"));
        let by = self.by.iter().map(|(name, label)| format!("{name}={label}"));
        let context =
            Vec::from_iter(by.chain(at).chain(self.time.map(|time| format!("time={}", Setting::Number(time)))));
        printable(&if context.is_empty() {
            self.name.clone()
        } else {
            format!("{} | {}", self.name, context.join(", "))
        })
    }
}

impl fmt::Display for Effects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.effects.iter().map(|effect| (effect.label(), effect.estimate));
        sgd_core::__private::write_estimates(f, rows, self.level)
    }
}
