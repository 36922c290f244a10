//! Models and links, as values of options that the registry gives names to.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::{Deserialize, Serialize};
use sgd_models::link::{Link, StandardLink};
use sgd_models::registry::Entry;

use super::Value;
use super::single::{Single, one_of, parse};
use crate::own::registry;

/// A model of the registry. It is serialised as its name.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(super) struct Model(pub(super) &'static Entry);

impl Default for Model {
    fn default() -> Self {
        Self(registry().default_entry())
    }
}

impl Single for Model {
    fn from_value(value: &Value) -> Result<Self, String> {
        let registry = registry();
        registry.find(&value.to_string()).map(Self).ok_or_else(|| one_of(registry.entries().map(|entry| entry.name)))
    }

    fn text(&self) -> String {
        self.0.name.into()
    }
}

impl From<Model> for String {
    fn from(model: Model) -> Self {
        model.text()
    }
}

impl TryFrom<String> for Model {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        parse(&name)
    }
}

impl Single for StandardLink {
    fn from_value(value: &Value) -> Result<Self, String> {
        let links = registry().links();
        let name = value.to_string();
        links.iter().copied().find(|link| link.name() == name).ok_or_else(|| one_of(links.iter().map(Link::name)))
    }

    fn text(&self) -> String {
        self.name().into()
    }
}

/// It lists the models for help and completions.
pub(super) fn model_parser() -> impl TypedValueParser<Value = Model> {
    PossibleValuesParser::new(registry().entries().map(|entry| entry.name)).try_map(|name| parse(&name))
}

/// It lists the links for help and completions.
pub(super) fn link_parser() -> impl TypedValueParser<Value = StandardLink> {
    PossibleValuesParser::new(registry().links().iter().map(Link::name)).try_map(|name| parse(&name))
}
