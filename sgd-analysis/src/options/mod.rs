//! The options as typed values: each one's name, type, default and help, and the `check` that they go together.
//!
//! Two clients fill them. The command flattens these structs into its grammar, where a field's doc comment is its line of
//! help. Any other front end uses [`Keywords`]. A cluster's workers receive the values through serde.

pub(crate) mod after;
mod bounds;
mod field;
mod fit;
mod inference;
mod input;
mod keywords;
mod likelihood;
mod marginal;
mod model;
mod named;
mod parameters;
mod path;
mod penalty;
mod plot;
mod predict;
mod settings;
mod single;
mod solver;

pub(crate) use after::FitChoice;
pub use after::{CheckOptions, EffectsOptions};
pub(crate) use bounds::Bounds;
use clap::{Args, Command, ValueEnum};
pub use fit::FitOptions;
pub use input::InputOptions;
pub use keywords::{Keyword, Keywords, Value};
pub(crate) use model::ModelOptions;
pub use path::PathOptions;
pub use plot::{PlotChoice, PlotKind};
pub use predict::PredictOptions;
pub(crate) use predict::{Interval, OnUnseen, Scale};
pub(crate) use solver::SolverOptions;

use crate::error::{Error, Result, usage};

/// A set of options as the flags of a command line.
pub trait Options: Args {
    /// The options as flags, with their help and defaults.
    fn grammar() -> Command {
        Self::augment_args(Command::new("sgd").no_binary_name(true).disable_help_flag(true))
    }

    /// Whether one of the options has this name.
    fn has(name: &str) -> bool {
        Self::grammar().get_arguments().any(|argument| argument.get_long() == Some(&flag(name)))
    }

    /// From names and values as the command takes them.
    ///
    /// A name may have underscores for dashes, and one more at its end. A switch takes `true` or `false`, and an
    /// option that may be repeated comes in several pairs.
    fn from_pairs<N: AsRef<str>, V: AsRef<str>>(pairs: impl IntoIterator<Item = (N, V)>) -> Result<Self> {
        let grammar = Self::grammar();
        let mut words = Vec::new();
        for (name, value) in pairs {
            words.extend(word(&grammar, &flag(name.as_ref()), value.as_ref())?);
        }
        let matches = grammar.try_get_matches_from(words).map_err(explain)?;
        Self::from_arg_matches(&matches).map_err(explain)
    }
}

impl Options for FitOptions {}
impl Options for PathOptions {}
impl Options for PredictOptions {}
impl Options for EffectsOptions {}
impl Options for CheckOptions {}
impl Options for InputOptions {}

fn flag(name: &str) -> String {
    name.trim_end_matches('_').replace('_', "-")
}

/// What is typed on a command line for one pair: nothing, for a switch that is off.
fn word(grammar: &Command, flag: &str, value: &str) -> Result<Option<String>> {
    let Some(argument) = grammar.get_arguments().find(|argument| argument.get_long() == Some(flag)) else {
        return usage(format!("there is no option --{flag}"));
    };
    match value {
        _ if argument.get_action().takes_values() => Ok(Some(format!("--{flag}={value}"))),
        "true" => Ok(Some(format!("--{flag}"))),
        "false" => Ok(None),
        _ => usage(format!("--{flag} is true or false, not {value:?}")),
    }
}

/// The first paragraph of the parser's message. The others are about typing a command.
fn explain(error: clap::Error) -> Error {
    let message = error.to_string();
    let cause = message.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    Error::Usage(cause.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// A choice as it is typed.
pub(crate) fn spelling(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
}

/// The confidence level, unless one is given.
pub const LEVEL: f64 = 0.95;

pub(crate) fn check_level(level: f64) -> Result<()> {
    match level > 0.0 && level < 1.0 {
        true => Ok(()),
        false => usage(format!("invalid value '{level}' for --level: expected a number between 0 and 1, such as 0.95")),
    }
}
