//! A built-in model with its options chosen.

use std::collections::BTreeMap;

use super::{Entry, Fallback, Parameter, ParameterKind, ResponseKind, Visitor};
use crate::Family;
use crate::link::StandardLink;
use crate::multinomial::SYMMETRIC;

/// The value given for a [`Parameter`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Value {
    /// For [`ParameterKind::Number`].
    Number(f64),
    /// For [`ParameterKind::Word`].
    Word(String),
    /// For [`ParameterKind::Switch`].
    On,
}

/// A built-in model with its options chosen: all that is needed to build it.
#[derive(Clone, Debug)]
pub struct Specification {
    entry: &'static Entry,
    link: Option<StandardLink>,
    values: BTreeMap<&'static str, Value>,
    labels: Vec<String>,
    /// A fitted model's parameters, such as an ordinal model's cut points.
    estimates: Option<Vec<f64>>,
}

impl Specification {
    /// One of the registered [`ENTRIES`](super::ENTRIES), with its defaults.
    pub fn new(entry: &'static Entry) -> Self {
        Self { entry, link: entry.links.first().copied(), values: BTreeMap::new(), labels: Vec::new(), estimates: None }
    }

    /// The fitted model that a file records, or `None` if the record is incomplete or does not suit this many linear
    /// predictors.
    pub(super) fn of_family(entry: &'static Entry, family: &Family, predictors: usize) -> Option<Self> {
        let mut specification = Self { estimates: family.estimates.clone(), ..Self::new(entry) };
        if !entry.links.is_empty() {
            specification.link = Some(family.link?);
        }
        let number = entry.parameters.iter().find(|parameter| matches!(parameter.kind, ParameterKind::Number(_)));
        if let Some((parameter, value)) = number.zip(family.parameter) {
            specification.values.insert(parameter.name, Value::Number(value));
        }
        let labels = match entry.response {
            ResponseKind::Class => {
                let classes = family.classes.clone()?;
                if classes.len() == predictors {
                    specification.values.insert(SYMMETRIC.name, Value::On);
                }
                (classes.len() == predictors || classes.len() == predictors + 1).then_some(classes)?
            }
            ResponseKind::Numbers => vec![String::new(); predictors],
            ResponseKind::Ordered if family.estimates.is_none() => return None,
            _ if predictors != entry.predictors.len().max(1) => return None,
            _ => family.classes.clone().unwrap_or_default(),
        };
        Some(specification.with_labels(labels))
    }

    /// With this link, if one is given.
    #[must_use]
    pub fn with_link(self, link: Option<StandardLink>) -> Self {
        Self { link: link.or(self.link), ..self }
    }

    /// With these values, by the names of their parameters.
    #[must_use]
    pub fn with_values(self, values: BTreeMap<&'static str, Value>) -> Self {
        Self { values, ..self }
    }

    /// With the names of the response's classes, or of its several numbers.
    #[must_use]
    pub fn with_labels(self, labels: Vec<String>) -> Self {
        Self { labels, ..self }
    }

    /// The model's entry.
    pub fn entry(&self) -> &'static Entry {
        self.entry
    }

    /// Makes the model, and hands it to the visitor.
    pub fn build<V: Visitor>(&self, visitor: V) -> V::Output {
        super::build(self, visitor)
    }

    /// The model as its file records it, given the fit's estimate of a nuisance parameter.
    pub fn family(&self, nuisance: Option<f64>) -> Family {
        let number = |parameter: &Parameter| match (parameter.kind, nuisance) {
            (ParameterKind::Number(Fallback::Estimated { multiple, .. }), Some(estimate)) => Some(multiple * estimate),
            _ => self.number(parameter),
        };
        let mut family = Family {
            link: self.link,
            parameter: self.entry.parameters.iter().find_map(number),
            classes: self.entry.response.has_classes().then(|| self.labels.clone()),
            ..Family::new(self.entry.name)
        };
        (self.entry.record)(self, &mut family);
        family
    }

    pub(crate) fn link(&self) -> StandardLink {
        self.link.unwrap_or(StandardLink::Identity)
    }

    pub(crate) fn labels(&self) -> &[String] {
        &self.labels
    }

    pub(crate) fn estimates(&self) -> Option<&[f64]> {
        self.estimates.as_deref()
    }

    /// The number given for a parameter, or its default value if it has one.
    pub(crate) fn number(&self, parameter: &Parameter) -> Option<f64> {
        match (self.values.get(parameter.name), parameter.kind) {
            (Some(&Value::Number(value)), _) | (_, ParameterKind::Number(Fallback::Value(value))) => Some(value),
            _ => None,
        }
    }

    /// A number that is required or has a default. If it is missing all the same, the model's own check refuses NaN.
    pub(crate) fn required_number(&self, parameter: &Parameter) -> f64 {
        self.number(parameter).unwrap_or(f64::NAN)
    }

    pub(crate) fn word(&self, parameter: &Parameter) -> Option<&str> {
        if let Some(Value::Word(word)) = self.values.get(parameter.name) { Some(word) } else { None }
    }

    pub(crate) fn is_on(&self, parameter: &Parameter) -> bool {
        self.values.get(parameter.name) == Some(&Value::On)
    }
}
