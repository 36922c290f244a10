//! The options as text, which a model file keeps so that they go on applying when a fit is resumed.

use std::collections::{BTreeMap, BTreeSet};

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use serde::{Deserialize, Serialize};
use sgd_core::Checkpoint;
use sgd_data::Formula;

use super::field::{Arity, Field, Fields};
use super::{FitOptions, Options, Value};
use crate::ModelFile;
use crate::error::{Error, Result, usage};
use crate::refusal;

/// The flags that are about one run. All others define the estimator, and are saved with its state.
const OF_ONE_RUN: [&str; 13] = [
    "all-terms",
    "anova",
    "passes",
    "max-passes",
    "tolerance",
    "order",
    "cluster",
    "time",
    "lags",
    "small-sample",
    "no-level-errors",
    "level",
    "test",
];

impl Field<'_> {
    fn is_saved(&self) -> bool {
        !OF_ONE_RUN.contains(&self.flag.as_str())
    }

    /// A list's values take a line each.
    fn text(&self) -> String {
        self.slot.texts().join("\n")
    }

    /// Takes the value that the file called `name` has saved.
    fn restore(&mut self, name: &str, text: &str) -> Result<()> {
        let texts = if self.slot.arity() == Arity::Many { text.lines().collect() } else { vec![text] };
        let values: Vec<Value> = texts.into_iter().map(|text| Value::Text(text.into())).collect();
        self.slot.set(&values).map_err(|_| Error::Data(format!("{name}: the saved setting --{} is damaged", self.flag)))
    }

    /// Whether this value means the same as the saved one, which is spelt as [`text`](Self::text) would spell it.
    fn agrees_with(&self, saved: Option<&str>) -> bool {
        let given = self.text();
        let Some(saved) = saved else { return self.flag == "rate" && given == "one-dim" };
        match self.flag.as_str() {
            _ if given == saved => true,
            "formula" => given.parse::<Formula>().is_ok_and(|given| saved.parse().ok() == Some(given)),
            // `auto` is whichever of the three the checkpoint has, and the stream compares that.
            "method" => {
                matches!([&*given, saved], ["auto", other] | [other, "auto"] if ["ai-sgd", "block", "diagonal"].contains(&other))
            }
            _ => false,
        }
    }
}

impl FitOptions {
    /// For a model file. Defaults are saved too, so that a later release goes on with the same values.
    pub(crate) fn settings(&self) -> BTreeMap<String, String> {
        let mut options = self.clone();
        let saved = options.fields().into_iter().filter(|field| field.is_saved() && !field.slot.texts().is_empty());
        saved.map(|field| (field.flag.clone(), field.text())).collect()
    }

    /// These options for one pass, if they do not say how many.
    pub(crate) fn for_one_pass(&self) -> Result<Self> {
        let mut options = self.clone();
        match options.solver.passes.get_or_insert(1) {
            1 => Ok(options),
            _ => usage(refusal::STREAM_MAKES_ONE_PASS),
        }
    }

    /// These options together with those that a saved fit was started with. `name` is the file's, for messages.
    pub(crate) fn resuming(&self, name: &str, file: &ModelFile) -> Result<Self> {
        let mut options = self.with_settings(name, &file.settings)?;
        file.checkpoint.iter().try_for_each(|checkpoint| options.solver.require_method(name, checkpoint))?;
        let can_grow = file.checkpoint.as_ref().is_some_and(Checkpoint::can_grow);
        // A named method estimates a nuisance parameter once, at its start. With a backlog it starts over.
        if let (false, None, Some(value)) = (can_grow, &file.backlog, file.model.parameter) {
            let entry = options.model.entry();
            options.model.parameters.fix_estimated(entry, value);
        }
        options.model.resumed = file.model.definition.clone().filter(|_| file.backlog.is_none());
        Ok(options)
    }

    /// Takes the saved value of each option that was not given, and refuses a given one that differs.
    fn with_settings(&self, name: &str, settings: &BTreeMap<String, String>) -> Result<Self> {
        let mut options = self.clone();
        let mut saved_options = Self::default();
        for (mut own, mut saved) in options.fields().into_iter().zip(saved_options.fields()) {
            let text = settings.get(&own.flag).map(String::as_str);
            match (self.given.0.contains(&own.flag), text) {
                _ if !own.is_saved() => {}
                (false, None) => {}
                (false, Some(text)) => own.restore(name, text)?,
                (true, _) => {
                    // A file may spell a value as it was typed, such as 1e-3 for 0.001.
                    let respelt = text.map(|text| saved.restore(name, text).map(|()| saved.text())).transpose()?;
                    if !own.agrees_with(respelt.as_deref()) {
                        let text = text.unwrap_or("none");
                        return usage(format!("--{} cannot change on resuming: {name} has {text}", own.flag));
                    }
                }
            }
        }
        Ok(options)
    }
}

/// The flags that were given rather than left at their defaults. On resuming, the others take their saved values.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Given(BTreeSet<String>);

impl FromIterator<String> for Given {
    fn from_iter<I: IntoIterator<Item = String>>(flags: I) -> Self {
        Self(flags.into_iter().collect())
    }
}

/// It adds no flag of its own.
impl Args for Given {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

impl FromArgMatches for Given {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        let is_given =
            |argument: &&Arg| matches.value_source(argument.get_id().as_str()) == Some(ValueSource::CommandLine);
        Ok(FitOptions::grammar().get_arguments().filter(is_given).filter_map(Arg::get_long).map(String::from).collect())
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|given| self.0.extend(given.0))
    }
}
