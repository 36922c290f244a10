//! Errors, warnings and exit statuses.

use std::io::{self, BufWriter, Write};

use sgd_analysis::{Error, Status};
use sgd_core::text::printable;

pub const DONE: u8 = 0;
const BAD_DATA: u8 = 1;
pub const BAD_USAGE: u8 = 2;
const NO_OPTIMUM: u8 = 3;
pub const INTERRUPTED: u8 = 130;

#[derive(Debug)]
pub enum Failure {
    Error(Error),
    /// Whoever read the output has stopped, which is no error.
    ClosedPipe,
}

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    /// Prints it, and returns the exit status.
    pub fn report(self) -> u8 {
        let Self::Error(error) = self else { return DONE };
        let _ = writeln!(io::stderr(), "error: {}", printable(&error.to_string()));
        match error {
            Error::Data(_) => BAD_DATA,
            Error::Usage(_) => BAD_USAGE,
            Error::Interrupted => INTERRUPTED,
        }
    }
}

/// After estimates were printed.
pub fn exit_status(status: Status) -> u8 {
    match status {
        Status::Done => DONE,
        Status::NoOptimum => NO_OPTIMUM,
        Status::Interrupted => crate::interrupt::status().unwrap_or(INTERRUPTED),
    }
}

pub fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Usage(message.into()).into())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<sgd_data::Error> for Failure {
    fn from(error: sgd_data::Error) -> Self {
        Self::Error(error.into())
    }
}

/// Writes to standard output.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Error::Data(format!("standard output: {error}")).into(),
    })
}

pub fn warn<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {}", printable(warning));
    }
}
