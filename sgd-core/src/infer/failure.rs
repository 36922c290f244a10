//! Why a fit that has an estimate ends without standard errors.

use crate::Error;

pub(crate) enum Failure {
    /// This kind cannot be had after all, for this reason. The estimate stands.
    Unavailable(String),
    /// An observer stopped the bootstrap.
    Cancelled,
    /// The whole fit fails, as when its rows cannot be read.
    Error(Error),
}

pub(crate) type Inferred<T> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub(super) fn unavailable(reason: impl Into<String>) -> Failure {
    Failure::Unavailable(reason.into())
}

pub(super) fn singular() -> Failure {
    unavailable(
        "the information matrix is singular at the estimate: some columns are dependent, or have no rows that inform them",
    )
}
