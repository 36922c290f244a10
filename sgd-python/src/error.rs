//! Errors and panics as the package's exceptions.

use std::any::Any;

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::import_exception;
use pyo3::prelude::*;
use sgd_analysis::Error;
use sgd_core::Refusal;
use sgd_core::text::printable;

import_exception!(implicit_sgd._errors, UsageError);
import_exception!(implicit_sgd._errors, DataError);
import_exception!(implicit_sgd._errors, InternalError);

pub fn raised(error: Error) -> PyErr {
    let message = printable(&error.to_string());
    match error {
        Error::Usage(_) => refusing(UsageError::new_err(message), error.refusal()),
        Error::Data(_) => DataError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
    }
}

/// Sets the exception's `refusal`, which is otherwise `None`.
fn refusing(exception: PyErr, refusal: Option<Refusal>) -> PyErr {
    let Some(refusal) = refusal else { return exception };
    Python::attach(|py| exception.value(py).setattr("refusal", refusal.name())).err().unwrap_or(exception)
}

pub fn internal(cause: impl std::fmt::Display) -> PyErr {
    InternalError::new_err(cause.to_string())
}

pub fn panicked(payload: &(dyn Any + Send)) -> PyErr {
    let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    internal(format_args!("this is a bug in sgd: {}", text.unwrap_or("a panic")))
}
