/// Why an analysis could not be made. A fit that ran but reached no optimum is no error: see
/// [`Status`](crate::Status).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The options or the formula are malformed, or do not go together.
    #[error("{0}")]
    Usage(String),
    /// The data or a file cannot be used, or the fit diverged.
    #[error("{0}")]
    Data(String),
    /// An observer stopped the fit before it had any estimate.
    #[error("the fit was interrupted")]
    Interrupted,
}

/// A result of this crate.
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Usage(message.into()))
}

impl From<sgd_core::Error> for Error {
    fn from(error: sgd_core::Error) -> Self {
        match error {
            sgd_core::Error::InvalidParameter { .. } | sgd_core::Error::Unsupported(_) => {
                Self::Usage(error.to_string())
            }
            _ => Self::Data(error.to_string()),
        }
    }
}

impl From<sgd_data::Error> for Error {
    fn from(error: sgd_data::Error) -> Self {
        match error {
            sgd_data::Error::Fit(error) => error.into(),
            sgd_data::Error::Formula(_) | sgd_data::Error::Likelihood(_) => Self::Usage(error.to_string()),
            _ => Self::Data(error.to_string()),
        }
    }
}
