use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;

/// Why a fit could not be made. Rows are counted from 0.
///
/// A fit that ran but reached no optimum is not an error: see `Ending`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is nothing to fit.
    #[error("the data has no rows with a positive weight")]
    NoRows,
    /// Two inputs that belong together differ in length.
    #[error("{what}: expected {expected} values, found {found}")]
    #[non_exhaustive]
    LengthMismatch {
        /// The input of the wrong length.
        what: &'static str,
        /// The length it must have.
        expected: usize,
        /// The length it has.
        found: usize,
    },
    /// A predictor, weight or offset cannot be used.
    #[error("row {row}: {column} is {value}, but must be {requirement}")]
    #[non_exhaustive]
    InvalidValue {
        /// The row that holds the value.
        row: usize,
        /// The column's name, or "the weight" or "the offset".
        column: String,
        /// The value.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },
    /// A response is outside the model's domain.
    #[error("row {row}: the response {}must be {requirement}", value.map(|y| format!("is {y}, but ")).unwrap_or_default())]
    #[non_exhaustive]
    InvalidResponse {
        /// The row that holds the response.
        row: usize,
        /// The response, if it is one number.
        value: Option<f64>,
        /// What it must be.
        requirement: &'static str,
    },
    /// A model's parameter or a setting is out of range.
    #[error("{name} is {value}, but must be {requirement}")]
    #[non_exhaustive]
    InvalidParameter {
        /// The parameter.
        name: &'static str,
        /// Its value.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },
    /// The data as a whole does not suit the model, such as survival times without any event.
    #[error("{0}")]
    InvalidData(String),
    /// Settings that do not go together, or a request that this fit cannot answer.
    #[error("{0}")]
    Unsupported(String),
    /// The score rises with the predictor, so following it would run away from the optimum.
    #[error(
        "the score of {model} increases with eta; it must be the derivative of the log-likelihood, not of the loss: \
         flip its sign"
    )]
    #[non_exhaustive]
    IncreasingScore {
        /// The model's name.
        model: &'static str,
    },
    /// The score is not the derivative of the log-likelihood, so the fit would go to the wrong place.
    #[error(
        "the score of {model} is not the derivative of its log-likelihood: at eta = {eta} it is {score:.6}, and the slope \
         is {slope:.6}; `.value()` in a formula hides what follows from the derivative"
    )]
    #[non_exhaustive]
    InconsistentScore {
        /// The model's name.
        model: &'static str,
        /// The (first) linear predictor at which it was seen.
        eta: f64,
        /// What the model says.
        score: f64,
        /// What differences of the log-likelihood say.
        slope: f64,
    },
    /// The iterates ran away.
    #[error("the fit diverged by update {update}; {advice}")]
    #[non_exhaustive]
    Diverged {
        /// The number of updates made when it was noticed.
        update: u64,
        /// What may help, given the method.
        advice: &'static str,
    },
    /// A streamed `Source` failed.
    #[error(transparent)]
    Source(Box<dyn core::error::Error + Send + Sync>),
}

impl Error {
    /// Checks a parameter: `Ok` if it is finite and `valid`, else [`Error::InvalidParameter`].
    pub fn require(valid: bool, name: &'static str, value: f64, requirement: &'static str) -> Result<()> {
        if valid && value.is_finite() { Ok(()) } else { Err(Self::InvalidParameter { name, value, requirement }) }
    }

    #[doc(hidden)]
    pub fn require_finite(name: &'static str, value: f64) -> Result<()> {
        Self::require(value.is_finite(), name, value, "finite")
    }

    #[inline]
    #[doc(hidden)]
    pub fn require_length(what: &'static str, expected: usize, found: usize) -> Result<()> {
        if expected == found { Ok(()) } else { Err(Self::LengthMismatch { what, expected, found }) }
    }

    #[doc(hidden)]
    pub fn not_finite(row: usize, column: impl Into<String>, value: f64) -> Self {
        Self::invalid_value(row, column, value, "finite")
    }

    #[doc(hidden)]
    pub fn invalid_value(row: usize, column: impl Into<String>, value: f64, requirement: &'static str) -> Self {
        Self::InvalidValue { row, column: column.into(), value, requirement }
    }

    #[doc(hidden)]
    pub fn invalid_response(row: usize, value: Option<f64>, requirement: &'static str) -> Self {
        Self::InvalidResponse { row, value, requirement }
    }

    #[doc(hidden)]
    pub fn invalid_parameter(name: &'static str, value: f64, requirement: &'static str) -> Self {
        Self::InvalidParameter { name, value, requirement }
    }

    #[doc(hidden)]
    pub fn increasing_score(model: &'static str) -> Self {
        Self::IncreasingScore { model }
    }

    #[doc(hidden)]
    pub fn inconsistent_score(model: &'static str, eta: f64, score: f64, slope: f64) -> Self {
        Self::InconsistentScore { model, eta, score, slope }
    }

    #[doc(hidden)]
    pub fn diverged(update: u64, is_explicit: bool) -> Self {
        let advice = match is_explicit {
            true => {
                "use an implicit method (ai-sgd, implicit, point-saga), which is stable at any rate, or lower the rate"
            }
            false => "the score overflows or is undefined where the steps led; lower the rate, or use the method auto",
        };
        Self::diverged_with(update, advice)
    }

    #[doc(hidden)]
    pub fn diverged_with(update: u64, advice: &'static str) -> Self {
        Self::Diverged { update, advice }
    }

    #[doc(hidden)]
    pub fn unsupported(reason: impl Into<String>) -> Self {
        Self::Unsupported(reason.into())
    }
}

/// A result whose error is an [`Error`], unless another is named.
pub type Result<T, E = Error> = core::result::Result<T, E>;
