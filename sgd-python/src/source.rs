//! Where rows come from, and the options that say how to read them.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use sgd_analysis::matrix::{Arrays, Matrix};
use sgd_analysis::options::InputOptions;
use sgd_analysis::{Error, Result, Rows};
use sgd_data::Input;

use crate::arrays;
use crate::error::raised;
use crate::feed::Table;
use crate::job::Watch;

/// What messages call a table.
const TABLE: &str = "the table";

/// It comes from `_data.source`.
pub enum Source {
    Files(Vec<PathBuf>),
    Table(Table),
    Arrays(Arrays),
    /// Without responses.
    Matrix(Matrix),
}

impl<'py> FromPyObject<'_, 'py> for Source {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Ok(capsule) = object.cast::<PyCapsule>() {
            return Ok(Self::Table(Box::new(take_stream(&capsule)?)));
        }
        if !object.hasattr("responses")? {
            return object.extract().map(Self::Files);
        }
        let matrix = arrays::matrix(&object)?;
        Ok(match arrays::numbers(&object.getattr("responses")?)? {
            Some(responses) => {
                Self::Arrays(Arrays { matrix, responses, weights: arrays::numbers(&object.getattr("weights")?)? })
            }
            None => Self::Matrix(matrix),
        })
    }
}

#[expect(unsafe_code, reason = "the Arrow C stream interface hands over a pointer")]
fn take_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<RecordBatchStreamReader> {
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds an `ArrowArrayStream`. It is moved out and marked as released, which the
    // capsule's destructor looks for.
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) };
    reader.map_err(|error| raised(Error::Data(format!("{TABLE}: {error}"))))
}

impl Source {
    /// For a file or a table.
    pub fn input(self, reading: &InputOptions) -> Result<Input> {
        Ok(reading.configure(match self {
            Self::Files(paths) => Input::files(paths),
            Self::Table(batches) => Input::arrow(TABLE, batches),
            Self::Arrays(_) | Self::Matrix(_) => {
                return Err(Error::Usage("a matrix needs responses, and takes no formula".into()));
            }
        }))
    }

    /// All rows. `read` is the options' own.
    pub fn rows(
        self,
        reading: &InputOptions,
        watch: &Arc<Watch>,
        read: impl FnOnce(Input) -> Result<Rows>,
    ) -> Result<Rows> {
        watch.say("reading".into());
        let counter = Arc::clone(watch);
        let rows = match self {
            Self::Arrays(arrays) => Rows::of_arrays(arrays, read)?,
            other => read(other.input(reading)?.on_progress(move |bytes| counter.read(bytes)))?,
        };
        watch.say("fitting".into());
        if watch.flow().is_break() { Err(Error::Interrupted) } else { Ok(rows) }
    }
}
