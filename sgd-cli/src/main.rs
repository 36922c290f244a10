//! The `sgd` command: arguments, progress, printing and plots.

mod arguments;
mod catalog;
mod failure;
mod fit;
mod interrupt;
mod json;
mod path;
mod plot;
mod predict;
mod progress;
mod resume;
mod session;
mod text;
mod tuning;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, FromArgMatches};
use failure::{Failure, Result};

fn main() -> ExitCode {
    quiet_decoder_panics();
    ExitCode::from(run().unwrap_or_else(Failure::report))
}

/// Returns the exit status.
fn run() -> Result<u8> {
    let matches = Arguments::command().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let Some(threads) = arguments.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(|error| Failure::Usage(format!("--threads {threads}: {error}")))?;
    }
    let own = matches.subcommand().map_or(&matches, |(_, own)| own);
    match arguments.command {
        Command::Fit(arguments) => match &arguments.resume {
            Some(file) => resume::run(file, own),
            None => fit::run(&arguments, resume::settings(own), None),
        },
        Command::Path(arguments) => path::run(&arguments),
        Command::Predict(arguments) => predict::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "sgd", &mut script);
            failure::print(|out| out.write_all(&script)).map(|()| 0)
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
