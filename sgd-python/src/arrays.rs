//! NumPy and SciPy arrays, through the buffer protocol.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, RecordBatchIterator};
use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::PyBufferError;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use sgd_analysis::matrix::{Arrays, Layout, Lent, Matrix, Values};
use sgd_analysis::{Error, Result};
use sgd_data::Input;

/// A buffer in C's order.
struct Contiguous<T: Element>(PyBuffer<T>);

impl<T: Element> AsRef<[T]> for Contiguous<T> {
    #[expect(unsafe_code, reason = "PyO3 lends a buffer's values only under the GIL")]
    fn as_ref(&self) -> &[T] {
        // SAFETY: PyO3 has checked the type, alignment and layout, and the memory stays while the buffer is held. The
        // manual says that no other thread may write to an array during a call.
        self.0.as_slice_ptr().filter(|values| !values.is_empty()).map_or(&[], |values| unsafe { values.as_ref() })
    }
}

fn lend<T: Element + Send + Sync + 'static>(array: &Bound<'_, PyAny>) -> PyResult<Lent<T>> {
    match PyBuffer::get(array)? {
        buffer if buffer.is_c_contiguous() => Ok(Lent::new(Contiguous(buffer))),
        _ => Err(PyBufferError::new_err("the array is not contiguous")),
    }
}

/// From a `_data.Arrays`.
pub fn matrix(arrays: &Bound<'_, PyAny>) -> PyResult<Matrix> {
    let (rows, columns) = arrays.getattr("shape")?.extract()?;
    let values = arrays.getattr("values")?;
    let values = lend(&values).map(Values::Double).or_else(|_| lend(&values).map(Values::Single))?;
    let starts = arrays.getattr("starts")?;
    let layout = if starts.is_none() {
        Layout::Dense { rows }
    } else {
        Layout::Sparse {
            starts: PyBuffer::get(&starts)?.to_vec(arrays.py())?,
            indices: lend(&arrays.getattr("indices")?)?,
        }
    };
    Ok(Matrix { values, layout, columns })
}

/// A copy of an array of `f64`, unless it is `None`.
pub fn numbers(array: &Bound<'_, PyAny>) -> PyResult<Option<Vec<f64>>> {
    (!array.is_none()).then(|| PyBuffer::get(array)?.to_vec(array.py())).transpose()
}

/// Numbers on their way to `numpy.frombuffer`.
pub struct Numbers(pub Vec<f64>);

impl<'py> IntoPyObject<'py> for Numbers {
    type Target = PyByteArray;
    type Output = Bound<'py, PyByteArray>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        PyByteArray::new_with(py, size_of_val(&self.0[..]), |bytes| {
            let places = bytes.as_chunks_mut().0.iter_mut();
            places.zip(&self.0).for_each(|(place, number)| *place = number.to_ne_bytes());
            Ok(())
        })
    }
}

/// A stream's batch as a table of `y`, `weight`, `x1`, `x2` and so on.
pub fn as_table(arrays: &Arrays) -> Result<Input> {
    let features = arrays.matrix.features::<f64>()?;
    let mut columns = vec![vec![0.0; features.rows()]; features.columns()];
    for (row, entries) in (0..features.rows()).map(|row| (row, features.row(row))) {
        entries.for_each(|(column, value)| columns[column][row] = value);
    }
    let weights = arrays.weights.clone().unwrap_or_else(|| vec![1.0; features.rows()]);
    let names = ["y".into(), "weight".into()].into_iter().chain((1..).map(|number| format!("x{number}")));
    let columns = [arrays.responses.clone(), weights].into_iter().chain(columns);
    let columns = columns.map(|values| Arc::new(Float64Array::from(values)) as ArrayRef);
    let batch = RecordBatch::try_from_iter(names.zip(columns)).map_err(|error| Error::Data(error.to_string()))?;
    let schema = batch.schema();
    Ok(Input::arrow("the arrays", RecordBatchIterator::new([Ok(batch)], schema)))
}

/// A stream's batch as LIBSVM text, which is the sparse form that a stream reads.
pub fn as_libsvm(arrays: &Arrays) -> Result<Input> {
    let features = arrays.matrix.features::<f64>()?;
    let mut text = String::new();
    for (row, response) in (0..features.rows()).zip(&arrays.responses) {
        // Writing to a string cannot fail.
        let _ = write!(text, "{response:?}");
        for (column, value) in features.row(row).filter(|&(_, value)| value != 0.0) {
            let _ = write!(text, " {}:{value:?}", column + 1);
        }
        text.push('\n');
    }
    Ok(arrays.matrix.libsvm_input(text).line_weights(arrays.weights.as_deref()))
}
