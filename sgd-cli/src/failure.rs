//! Errors, warnings and exit statuses.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use sgd_core::Ending;

#[derive(Debug)]
pub enum Failure {
    /// Exit status 1.
    Data(String),
    /// Exit status 2.
    Usage(String),
    /// Whoever read the output has stopped, which is no error.
    ClosedPipe,
}

pub type Result<T> = std::result::Result<T, Failure>;

pub const INTERRUPTED: u8 = 130;

impl Failure {
    /// Prints it, and returns the exit status.
    pub fn report(self) -> u8 {
        let (message, status) = match self {
            Self::Data(message) => (message, 1),
            Self::Usage(message) => (message, 2),
            Self::ClosedPipe => return 0,
        };
        let _ = writeln!(io::stderr(), "error: {}", sgd_core::text::printable(&message));
        status
    }
}

pub fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Failure::Usage(message.into()))
}

impl From<sgd_core::Error> for Failure {
    fn from(error: sgd_core::Error) -> Self {
        match error {
            sgd_core::Error::InvalidParameter { .. } | sgd_core::Error::Unsupported(_) => {
                Self::Usage(error.to_string())
            }
            _ => Self::Data(error.to_string()),
        }
    }
}

impl From<sgd_data::Error> for Failure {
    fn from(error: sgd_data::Error) -> Self {
        match error {
            sgd_data::Error::Fit(error) => error.into(),
            sgd_data::Error::Formula(_) => Self::Usage(error.to_string()),
            _ => Self::Data(error.to_string()),
        }
    }
}

/// For writes to standard output.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Data(format!("standard output: {error}"))
        }
    }
}

pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    Ok(write(&mut out).and_then(|()| out.flush())?)
}

pub fn warn(message: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {}", sgd_core::text::printable(&message.to_string()));
}

/// The exit status after estimates were printed, with a warning unless it is 0.
pub fn status(ending: &Ending, detail: impl Display) -> u8 {
    let (message, status) = match ending {
        Ending::Converged | Ending::PassesDone => return 0,
        Ending::Cancelled => ("the fit was interrupted".into(), INTERRUPTED),
        Ending::Separation { .. } => (ending.to_string(), 3),
        _ => (format!("the fit {ending}; {detail}"), 3),
    };
    warn(message);
    status
}
