//! `sgd fit --resume`: the flags that a fit was started with go on applying.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, Parser};
use sgd_data::{Formula, ModelFile};
use sgd_models::Family;

use crate::arguments::{Arguments, Command};
use crate::failure::{Failure, Result, usage};

/// The flags that define the estimator.
const SAVED: [&str; 28] = [
    "formula",
    "model",
    "link",
    "power",
    "theta",
    "threshold",
    "tau",
    "symmetric",
    "weights",
    "no-intercept",
    "method",
    "rate",
    "rate-scale",
    "rate-initial",
    "rate-decay",
    "rate-exponent",
    "momentum",
    "burn-in",
    "precision",
    "seed",
    "lambda",
    "alpha",
    "penalty-factor",
    "group",
    "no-standardize",
    "se",
    "replicates",
    "bootstrap-weights",
];

/// A repeated flag's values take a line each.
pub fn settings(matches: &ArgMatches) -> BTreeMap<String, String> {
    let value = |flag: &str| {
        Some(
            matches
                .get_raw(&flag.replace('-', "_"))?
                .map(|value| value.to_string_lossy())
                .collect::<Vec<_>>()
                .join("\n"),
        )
    };
    SAVED.into_iter().filter_map(|flag| Some((flag.into(), value(flag)?))).collect()
}

fn agree(flag: &str, given: &str, saved: &str) -> bool {
    match flag {
        _ if given == saved => true,
        "formula" => given.parse::<Formula>().ok().is_some_and(|given| saved.parse().ok() == Some(given)),
        "method" => [given, saved].iter().all(|method| ["auto", "ai-sgd"].contains(method)),
        _ => given.parse::<f64>().is_ok_and(|given| saved.parse() == Ok(given)),
    }
}

pub fn run(path: &Path, matches: &ArgMatches) -> Result<u8> {
    let file = ModelFile::<Family>::load(path)?;
    if file.checkpoint.is_none() {
        return usage(format!(
            "{} holds no state to resume; only a stochastic gradient fit saves one, such as --method ai-sgd --passes 1, and not for the Cox model",
            path.display()
        ));
    }
    let (given, mut extra) = (settings(matches), Vec::new());
    for flag in SAVED {
        match (
            given.get(flag).filter(|_| matches.value_source(&flag.replace('-', "_")) == Some(ValueSource::CommandLine)),
            file.settings.get(flag),
        ) {
            (Some(given), saved) if !saved.is_some_and(|saved| agree(flag, given, saved)) => {
                return usage(format!(
                    "--{flag} cannot change on resuming: {} has {}",
                    path.display(),
                    saved.map_or("none", String::as_str)
                ));
            }
            (None, Some(saved))
                if matches.try_get_one::<bool>(&flag.replace('-', "_")).is_ok_and(|switch| switch.is_some()) =>
            {
                extra.extend((saved == "true").then(|| format!("--{flag}")));
            }
            (None, Some(saved)) if flag == "penalty-factor" => {
                extra.extend(saved.lines().map(|value| format!("--{flag}={value}")))
            }
            (None, Some(saved)) => extra.push(format!("--{flag}={saved}")),
            _ => {}
        }
    }
    match matches.get_one::<usize>("passes") {
        None => extra.push("--passes=1".into()),
        Some(1) => {}
        Some(_) => return usage("--resume makes one pass over the new rows"),
    }
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end..end, extra.into_iter().map(OsString::from));
    let Ok(Arguments { command: Command::Fit(mut arguments), .. }) = Arguments::try_parse_from(words) else {
        return Err(Failure::Data(format!(
            "{}: the saved settings are damaged, or conflict with the flags given",
            path.display()
        )));
    };
    // A stream's nuisance parameter is estimated once, at its start.
    if file.backlog.is_none() {
        let model = &mut arguments.common.model;
        model.theta = file.model.parameter.filter(|_| file.model.name == "negative-binomial");
        model.threshold = file.model.parameter.filter(|_| file.model.name == "huber");
    }
    crate::fit::run(&arguments, file.settings.clone(), Some(file))
}
