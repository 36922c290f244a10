//! The flags that belong to one model or another, made from the registry.

use std::collections::BTreeMap;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use serde::{Deserialize, Serialize};
use sgd_models::registry::{Entry, Fallback, Parameter, ParameterKind, Registry, Value};

use super::field::{Arity, Fault, Field, Fields, Slot, convert, only, switch};
use super::single::one_of;
use crate::error::{Error, Result, usage};
use crate::own::registry;

/// A setting for each parameter of any model. It is serialised as the values that were given, by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "BTreeMap<String, Value>", try_from = "BTreeMap<String, Value>")]
pub(super) struct Parameters(Vec<Setting>);

#[derive(Clone, Debug)]
struct Setting {
    parameter: &'static Parameter,
    given: Option<Value>,
}

impl Parameters {
    fn from_fn(mut given: impl FnMut(&Parameter) -> Option<Value>) -> Self {
        Self(registry().parameters().map(|parameter| Setting { parameter, given: given(parameter) }).collect())
    }

    /// The values that were given, by the names of their parameters.
    pub(super) fn values(&self) -> BTreeMap<&'static str, Value> {
        self.0.iter().filter_map(|setting| Some((setting.parameter.name, setting.given.clone()?))).collect()
    }

    /// Refuses the options of another model, and demands those that have no default.
    pub(super) fn check(&self, registry: Registry, entry: &Entry) -> Result<()> {
        let values = self.values();
        if let Some(stray) = values.keys().find(|&&name| entry.parameters.iter().all(|own| own.name != name)) {
            let owners: Vec<&str> = registry.owners(stray).map(|owner| owner.name).collect();
            return usage(format!("--{stray} belongs to --model {}", owners.join(" or ")));
        }
        let is_lacking = |parameter: &&Parameter| {
            matches!(parameter.kind, ParameterKind::Number(Fallback::Required)) && !values.contains_key(parameter.name)
        };
        match entry.parameters.iter().find(is_lacking) {
            Some(lacking) => usage(format!("--model {} needs --{}", entry.name, lacking.name)),
            None => Ok(()),
        }
    }

    /// A switch that is on, and that only a penalty gives a meaning to.
    pub(super) fn needing_penalty(&self) -> Option<&'static str> {
        let mut given = self.0.iter().filter(|setting| setting.given.is_some()).map(|setting| setting.parameter);
        given.find(|on| matches!(on.kind, ParameterKind::Switch { needs_penalty: true })).map(|on| on.name)
    }

    /// Holds at this value the parameter that the model would otherwise estimate.
    pub(super) fn fix_estimated(&mut self, entry: &Entry, value: f64) {
        let is_estimated = |kind| matches!(kind, ParameterKind::Number(Fallback::Estimated { .. }));
        let Some(parameter) = entry.parameters.iter().find(|parameter| is_estimated(parameter.kind)) else { return };
        if let Some(setting) = self.0.iter_mut().find(|setting| setting.parameter.name == parameter.name) {
            setting.given = Some(Value::Number(value));
        }
    }
}

impl Default for Parameters {
    fn default() -> Self {
        Self::from_fn(|_| None)
    }
}

impl From<Parameters> for BTreeMap<String, Value> {
    fn from(parameters: Parameters) -> Self {
        parameters.values().into_iter().map(|(name, value)| (name.into(), value)).collect()
    }
}

impl TryFrom<BTreeMap<String, Value>> for Parameters {
    type Error = Error;

    fn try_from(mut values: BTreeMap<String, Value>) -> Result<Self> {
        let parameters = Self::from_fn(|parameter| values.remove(parameter.name));
        match values.keys().next() {
            Some(unknown) => usage(format!("there is no option --{unknown}")),
            None => Ok(parameters),
        }
    }
}

impl Fields for Parameters {
    fn fields(&mut self) -> Vec<Field<'_>> {
        self.0.iter_mut().map(|setting| Field { flag: setting.parameter.name.into(), slot: setting }).collect()
    }
}

impl Slot for Setting {
    fn arity(&self) -> Arity {
        if matches!(self.parameter.kind, ParameterKind::Switch { .. }) { Arity::Switch } else { Arity::One }
    }

    fn set(&mut self, values: &[super::Value]) -> std::result::Result<(), Fault> {
        let value = only(values)?;
        self.given = match self.parameter.kind {
            ParameterKind::Number(_) => Some(Value::Number(convert(value)?)),
            ParameterKind::Word(words) => match value.to_string() {
                word if words.contains(&word.as_str()) => Some(Value::Word(word)),
                value => return Err(Fault::Invalid { value, expected: one_of(words.iter().copied()) }),
            },
            ParameterKind::Switch { .. } => switch(value)?.then_some(Value::On),
        };
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        match &self.given {
            Some(Value::Number(number)) => vec![number.to_string()],
            Some(Value::Word(word)) => vec![word.clone()],
            given if self.arity() == Arity::Switch => vec![given.is_some().to_string()],
            _ => Vec::new(),
        }
    }
}

fn argument(parameter: &Parameter) -> Arg {
    let argument = Arg::new(parameter.name).long(parameter.name);
    let (argument, default) = match parameter.kind {
        ParameterKind::Number(fallback) => {
            let default = match fallback {
                Fallback::Required => None,
                Fallback::Value(value) => Some(value.to_string()),
                Fallback::Estimated { description, .. } => Some(description.into()),
            };
            (argument.value_name("X").value_parser(value_parser!(f64)), default)
        }
        ParameterKind::Word(words) => {
            let default = words.first().map(ToString::to_string);
            (argument.value_name("KIND").value_parser(PossibleValuesParser::new(words)), default)
        }
        ParameterKind::Switch { .. } => (argument.action(ArgAction::SetTrue), None),
    };
    // The parser is told no default, so that a flag which was given to the wrong model shows.
    let default = default.map(|default| format!(" [default: {default}]")).unwrap_or_default();
    argument.help(format!("{}{default}", parameter.help))
}

fn value(parameter: &Parameter, matches: &ArgMatches) -> Option<Value> {
    match parameter.kind {
        ParameterKind::Number(_) => matches.get_one(parameter.name).copied().map(Value::Number),
        ParameterKind::Word(_) => matches.get_one(parameter.name).cloned().map(Value::Word),
        ParameterKind::Switch { .. } => matches.get_flag(parameter.name).then_some(Value::On),
    }
}

impl Args for Parameters {
    fn augment_args(command: Command) -> Command {
        command.args(registry().parameters().map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Parameters {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        Ok(Self::from_fn(|parameter| value(parameter, matches)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        for setting in &mut self.0 {
            setting.given = value(setting.parameter, matches).or(setting.given.take());
        }
        Ok(())
    }
}
