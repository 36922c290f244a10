//! Python's keywords as typed options.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt};
use sgd_analysis::Result;
use sgd_analysis::options::{self, InputOptions, Keyword, Value};

/// Names with their values. They come from `_options.keywords`.
pub struct Keywords(Vec<Keyword>);

impl Keywords {
    /// A task's own options, and those for reading.
    pub fn split<O: options::Keywords>(self) -> Result<(O, InputOptions)> {
        use options::Keywords as _;
        let (reading, own): (Vec<_>, Vec<_>) = self.0.into_iter().partition(|(name, _)| InputOptions::takes(name));
        Ok((O::from_keywords(own)?, InputOptions::from_keywords(reading)?))
    }
}

impl<'py> FromPyObject<'_, 'py> for Keywords {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let keywords: Vec<(String, Vec<Bound<'py, PyAny>>)> = object.extract()?;
        let keyword = |(name, values): (String, Vec<_>)| Ok((name, values.iter().map(value).collect::<PyResult<_>>()?));
        keywords.into_iter().map(keyword).collect::<PyResult<_>>().map(Self)
    }
}

/// An object of any other type, such as a path or a `Decimal`, stands for its text.
fn value(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    Ok(if object.is_instance_of::<PyBool>() {
        Value::Switch(object.extract()?)
    } else if let Some(number) = object.cast::<PyInt>().ok().and_then(|number| number.extract().ok()) {
        Value::Whole(number)
    } else if object.is_instance_of::<PyFloat>() {
        Value::Number(object.extract()?)
    } else if let Ok((term, number)) = object.extract::<(String, Bound<'_, PyAny>)>() {
        Value::Term(term, Box::new(value(&number)?))
    } else {
        Value::Text(object.str()?.extract()?)
    })
}
