//! The `sgd` command as a function, for programs that install it under their own launcher.
//!
//! It parses arguments, shows progress, handles Ctrl-C and prints. The statistics are in `sgd-analysis`.

mod arguments;
mod failure;
mod fit;
mod input;
mod interrupt;
mod output;
mod place;
mod predict;
mod progress;
mod standard_input;

use std::ffi::OsString;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use failure::{Failure, Result, usage};

/// Runs the command, and returns its exit status. The first argument is the program's name.
///
/// It takes over the process's thread pool, panic hook and Ctrl-C, so call it once, and then exit.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    quiet_decoder_panics();
    match Arguments::try_parse_from(arguments.into_iter().map(Into::into)) {
        Ok(arguments) => dispatch(arguments).unwrap_or_else(Failure::report),
        // Help and the version come this way too.
        Err(message) => {
            let _ = message.print();
            if message.use_stderr() { failure::BAD_USAGE } else { failure::DONE }
        }
    }
}

fn dispatch(arguments: Arguments) -> Result<u8> {
    if let Some(threads) = arguments.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into());
        pool.build_global().or_else(|error| usage(format!("--threads {threads}: {error}")))?;
    }
    match arguments.command {
        Command::Fit(arguments) => fit::fit(arguments),
        Command::Path(arguments) => fit::path(&arguments),
        Command::Predict(arguments) => predict::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "sgd", &mut script);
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
