//! The `sgd` command as a function, for programs that install it under their own launcher, or add [models of their own](run_with).
//!
//! It parses arguments, shows progress, handles Ctrl-C and prints. The statistics are in `sgd-analysis`.

mod after;
mod arguments;
mod compare;
mod csv;
mod failure;
mod fit;
mod input;
mod interrupt;
mod levels;
mod output;
mod place;
mod predict;
mod progress;
mod standard_input;

use std::ffi::OsString;
use std::path::Path;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use failure::{Failure, Result, usage};
pub use sgd_analysis::OwnModel;

/// Runs the command, and returns its exit status. The first argument is the program's name.
///
/// It takes over the process's thread pool, panic hook and Ctrl-C, so call it once, and then exit.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    run_as("sgd", arguments.into_iter().map(Into::into).collect())
}

/// The same, with models of your own beside the built-in ones. `--model` takes their names.
///
/// The crate in `examples/shipped` is such a command.
pub fn run_with(
    arguments: impl IntoIterator<Item = impl Into<OsString>>,
    models: impl IntoIterator<Item = OwnModel>,
) -> u8 {
    let arguments: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    let name = arguments.first().and_then(|path| Path::new(path).file_stem()?.to_str()).unwrap_or("sgd").to_owned();
    match sgd_analysis::ship(models) {
        Ok(()) => run_as(&name, arguments),
        Err(error) => Failure::from(error).report(),
    }
}

/// `name` is the command that a completion script is for.
fn run_as(name: &str, arguments: Vec<OsString>) -> u8 {
    quiet_decoder_panics();
    match Arguments::try_parse_from(arguments) {
        Ok(arguments) => dispatch(name, arguments).unwrap_or_else(Failure::report),
        // Help and the version come this way too.
        Err(message) => {
            let _ = message.print();
            if message.use_stderr() { failure::BAD_USAGE } else { failure::DONE }
        }
    }
}

fn dispatch(name: &str, arguments: Arguments) -> Result<u8> {
    if let Some(threads) = arguments.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into());
        pool.build_global().or_else(|error| usage(format!("--threads {threads}: {error}")))?;
    }
    match arguments.command {
        Command::Fit(arguments) => fit::fit(arguments),
        Command::Path(arguments) => fit::path(&arguments),
        Command::Predict(arguments) => predict::run(&arguments),
        Command::Effects(arguments) => after::effects(arguments),
        Command::Estimate(arguments) => after::estimate(&arguments),
        Command::Check(arguments) => after::check(arguments),
        Command::RandomEffects(arguments) => levels::run(&arguments),
        Command::Compare(arguments) => compare::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), name, &mut script);
            failure::print(|out| out.write_all(&script)).map(|()| failure::DONE)
        }
    }
}

/// The Parquet decoder panics on some damaged files. The reader turns that into an error of its own.
fn quiet_decoder_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !std::backtrace::Backtrace::force_capture().to_string().contains("parquet") {
            usual(panic);
        }
    }));
}
