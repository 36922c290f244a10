//! The options as text, which a model file keeps so that they go on applying when a fit is resumed.

use std::collections::BTreeMap;

use clap::parser::ValueSource;
use clap::{ArgAction, ArgMatches, Args, Command, FromArgMatches};
use sgd_core::Checkpoint;
use sgd_data::Formula;

use super::{FitOptions, Options};
use crate::ModelFile;
use crate::error::{Error, Result, usage};
use crate::refusal;

/// The flags that are about one run. All others define the estimator, and are saved with its state.
const OF_ONE_RUN: [&str; 8] = ["all-terms", "passes", "max-passes", "tolerance", "order", "cluster", "level", "test"];

/// The text that each of a fit's options was parsed from.
#[derive(Clone, Debug)]
pub(crate) struct Settings(Vec<Setting>);

#[derive(Clone, Debug)]
struct Setting {
    flag: String,
    /// As given, or the default. There may be none.
    values: Vec<String>,
    is_given: bool,
    is_repeatable: bool,
}

impl Setting {
    fn is_saved(&self) -> bool {
        !OF_ONE_RUN.contains(&self.flag.as_str())
    }

    /// A repeated flag's values take a line each.
    fn text(&self) -> String {
        self.values.join("\n")
    }

    fn agrees_with(&self, saved: Option<&str>) -> bool {
        let given = self.text();
        let Some(saved) = saved else { return self.flag == "rate" && given == "one-dim" };
        match self.flag.as_str() {
            _ if given == saved => true,
            "formula" => given.parse::<Formula>().is_ok_and(|given| saved.parse().ok() == Some(given)),
            // `auto` is whichever of the two the checkpoint has, and the stream compares that.
            "method" => matches!([&*given, saved], ["auto", "ai-sgd" | "block"] | ["ai-sgd" | "block", "auto"]),
            _ => given.parse::<f64>().is_ok_and(|given| saved.parse() == Ok(given)),
        }
    }

    /// The values that apply on resuming the file called `name`.
    fn resumed<'a>(&'a self, name: &str, saved: Option<&'a str>) -> Result<Vec<&'a str>> {
        match saved.filter(|_| self.is_saved()) {
            saved if self.is_given && self.is_saved() && !self.agrees_with(saved) => {
                usage(format!("--{} cannot change on resuming: {name} has {}", self.flag, saved.unwrap_or("none")))
            }
            _ if self.is_given => Ok(self.values.iter().map(String::as_str).collect()),
            Some(saved) if self.is_repeatable => Ok(saved.lines().collect()),
            saved => Ok(saved.into_iter().collect()),
        }
    }
}

impl Settings {
    /// For a model file.
    pub(crate) fn to_save(&self) -> BTreeMap<String, String> {
        let saved = self.0.iter().filter(|setting| setting.is_saved() && !setting.values.is_empty());
        saved.map(|setting| (setting.flag.clone(), setting.text())).collect()
    }
}

impl FitOptions {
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
        let mut pairs = Vec::new();
        for setting in &self.settings.0 {
            let values = setting.resumed(name, file.settings.get(&setting.flag).map(String::as_str))?;
            pairs.extend(values.into_iter().map(|value| (&setting.flag, value)));
        }
        let mut options = Self::from_pairs(pairs).map_err(|_| {
            Error::Data(format!("{name}: the saved settings are damaged, or conflict with the flags given"))
        })?;
        options.keeps_trace = self.keeps_trace;
        let is_block = file.checkpoint.as_ref().is_some_and(Checkpoint::is_block);
        options.solver.require_method(name, is_block)?;
        // A named method estimates a nuisance parameter once, at its start. With a backlog it starts over.
        if let (false, None, Some(value)) = (is_block, &file.backlog, file.model.parameter) {
            options.model.parameters.fix_estimated(options.model.entry, value);
        }
        Ok(options)
    }
}

/// It adds no flag of its own.
impl Args for Settings {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

impl FromArgMatches for Settings {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        let setting = |argument: &clap::Arg| {
            let id = argument.get_id().as_str();
            Some(Setting {
                flag: argument.get_long()?.into(),
                values: matches.get_raw(id).into_iter().flatten().map(|value| value.to_string_lossy().into()).collect(),
                is_given: matches.value_source(id) == Some(ValueSource::CommandLine),
                is_repeatable: matches!(argument.get_action(), ArgAction::Append),
            })
        };
        Ok(Self(FitOptions::grammar().get_arguments().filter_map(setting).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|settings| *self = settings)
    }
}
