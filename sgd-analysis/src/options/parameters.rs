//! The flags that belong to one model or another, made from the registry.

use std::collections::BTreeMap;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use sgd_models::registry::{ENTRIES, Entry, Fallback, Parameter, ParameterKind, Value};

use crate::error::{Result, usage};

/// The values that were given, by the names of their parameters.
#[derive(Clone, Debug)]
pub(super) struct Parameters(pub(super) BTreeMap<&'static str, Value>);

impl Parameters {
    /// Refuses the options of another model, and demands those that have no default.
    pub(super) fn check(&self, entry: &Entry) -> Result<()> {
        let takes = |entry: &Entry, name: &str| entry.parameters.iter().any(|parameter| parameter.name == name);
        if let Some(stray) = self.0.keys().find(|name| !takes(entry, name)) {
            let owners: Vec<&str> =
                ENTRIES.iter().filter(|other| takes(other, stray)).map(|owner| owner.name).collect();
            return usage(format!("--{stray} belongs to --model {}", owners.join(" or ")));
        }
        let is_lacking = |parameter: &&Parameter| {
            matches!(parameter.kind, ParameterKind::Number(Fallback::Required)) && !self.0.contains_key(parameter.name)
        };
        match entry.parameters.iter().find(is_lacking) {
            Some(lacking) => usage(format!("--model {} needs --{}", entry.name, lacking.name)),
            None => Ok(()),
        }
    }

    /// A switch that is on, and that only a penalty gives a meaning to.
    pub(super) fn needing_penalty(&self) -> Option<&'static str> {
        let needs_penalty = |kind| matches!(kind, ParameterKind::Switch { needs_penalty: true });
        all().filter(|parameter| needs_penalty(parameter.kind)).map(|on| on.name).find(|name| self.0.contains_key(name))
    }

    /// Holds at this value the parameter that the model would otherwise estimate.
    pub(super) fn fix_estimated(&mut self, entry: &Entry, value: f64) {
        let is_estimated = |kind| matches!(kind, ParameterKind::Number(Fallback::Estimated { .. }));
        if let Some(parameter) = entry.parameters.iter().find(|parameter| is_estimated(parameter.kind)) {
            self.0.insert(parameter.name, Value::Number(value));
        }
    }
}

/// Every model's parameters, and those that models share only once.
fn all() -> impl Iterator<Item = &'static Parameter> {
    let mut seen = std::collections::BTreeSet::new();
    ENTRIES.iter().flat_map(|entry| entry.parameters).filter(move |parameter| seen.insert(parameter.name))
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
        command.args(all().map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Parameters {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        Ok(Self(all().filter_map(|parameter| Some((parameter.name, value(parameter, matches)?))).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|given| self.0.extend(given.0))
    }
}
