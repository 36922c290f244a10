//! A fit, as the questions about it see it.

use std::fmt;

use sgd_core::__private::Properties;
use sgd_core::Report;

use super::RowModel;
use crate::error::Result;
use crate::{Design, Outcome, Spell};

/// A row's `(column, value)` pairs, and its offset.
pub(super) type ModelRow<'a> = (&'a [(usize, f64)], f64);

/// From a mean, a count and any trials to the probabilities of at most that count and of more.
type Tails<'a> = Box<dyn Fn(f64, f64, f64) -> [f64; 2] + Sync + 'a>;

/// From a spell and its linear predictor to the events that are expected in it.
type ExpectedEvents<'a> = Box<dyn Fn(&Spell, f64) -> f64 + Sync + 'a>;

/// What a front end knows of a model that its likelihood does not show.
#[derive(Default)]
pub struct Traits<'a> {
    /// Whether there is a mean only where the linear predictor is positive.
    pub is_positive: bool,
    /// Whether the prediction is a class, which the linear predictor decides.
    pub is_decision: bool,
    /// For Cox's model, whether ties are Breslow's and not Efron's.
    pub is_breslow: bool,
    /// For counts whose log-likelihood leaves out a constant.
    pub tails: Option<Tails<'a>>,
    /// For Cox's model, from its baseline hazard.
    pub expected_events: Option<ExpectedEvents<'a>>,
}

/// A fit with its design and its model.
pub struct Subject<'a> {
    pub(super) design: &'a Design,
    pub(super) report: &'a Report,
    pub(super) model: Box<dyn RowModel + 'a>,
    pub(super) traits: Traits<'a>,
    pub(super) properties: Properties,
    /// The number of means that a row has.
    pub(super) outputs: usize,
}

impl<'a> Subject<'a> {
    /// The design may be [without its random effects](Design::without_random_effects).
    pub fn new(design: &'a Design, report: &'a Report, model: Box<dyn RowModel + 'a>, traits: Traits<'a>) -> Self {
        let outputs = model.means(&[&vec![0.0; report.predictors()], report.parameters()].concat()).len();
        Self { design, report, properties: model.properties(), model, traits, outputs }
    }

    pub(super) fn lane_count(&self) -> usize {
        self.report.predictors() + self.report.parameters().len()
    }

    pub(super) fn lanes(&self, (entries, offset): ModelRow<'_>) -> Result<Vec<f64>> {
        let mut lanes = self.report.linear_predictors(entries)?;
        self.report.add_offset(&mut lanes, offset);
        lanes.extend(self.report.parameters());
        Ok(lanes)
    }

    /// Whether rows share risk sets, as in Cox's model.
    pub(super) fn has_risk_sets(&self) -> bool {
        self.design.outcome == Outcome::Survival
    }

    /// The class or the response that each mean is of, if a row has several.
    pub(super) fn output_names(&self) -> Vec<Option<String>> {
        let known = [self.design.classes().unwrap_or_default().to_vec(), self.design.response_names()];
        match known.into_iter().find(|names| names.len() == self.outputs) {
            _ if self.outputs == 1 => vec![None],
            Some(names) => names.into_iter().map(Some).collect(),
            None => (1..=self.outputs).map(|number| Some(format!("prediction_{number}"))).collect(),
        }
    }
}

impl fmt::Debug for Traits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Traits").field("is_positive", &self.is_positive).finish_non_exhaustive()
    }
}

impl fmt::Debug for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject").field("model", &self.properties.name).finish_non_exhaustive()
    }
}
