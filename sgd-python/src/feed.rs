//! A table's batches, taken on the caller's thread and handed to the work.
//!
//! A reader may run Python code, and that may be bound to its thread, as a cursor of `sqlite3` is. Python also aborts if
//! another thread is in such code when it exits.

use std::sync::mpsc;

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::ArrowError;
use pyo3::exceptions::{PyKeyboardInterrupt, PySystemExit};
use pyo3::prelude::*;

pub type Table = Box<dyn RecordBatchReader + Send>;

/// The way back to the work for its next batch, or for `None` at the table's end.
pub type Order = mpsc::Sender<Option<Result<RecordBatch, ArrowError>>>;

/// Takes a table away, and leaves a stand-in that places an order for each batch.
pub fn divert(table: &mut Table, place: impl Fn(Order) + Send + 'static) -> Table {
    let next = move || {
        let (order, reply) = mpsc::channel();
        place(order);
        reply.recv().unwrap_or_else(|gone| Some(Err(ArrowError::ExternalError(gone.into()))))
    };
    let stand_in = RecordBatchIterator::new(std::iter::from_fn(next), table.schema());
    std::mem::replace(table, Box::new(stand_in))
}

/// Fills an order. If the reader's own code was told to stop, that is no fault of the table's, and is raised again.
pub fn deliver(table: &mut Table, order: &Order) -> PyResult<()> {
    let batch = table.next();
    if let Some(Err(error)) = &batch
        && let Some(stop) = request_to_stop(&error.to_string())
    {
        return Err(stop);
    }
    drop(order.send(batch));
    Ok(())
}

/// Arrow's C interface passes an exception on as text, which ends with the last line of its traceback.
fn request_to_stop(message: &str) -> Option<PyErr> {
    let last = message.trim_end().lines().next_back()?;
    match last.split_once(": ").unwrap_or((last, "")) {
        ("KeyboardInterrupt", _) => Some(PyKeyboardInterrupt::new_err(())),
        ("SystemExit", "") => Some(PySystemExit::new_err(())),
        ("SystemExit", code) => {
            Some(code.parse::<i32>().map_or_else(|_| PySystemExit::new_err(code.to_owned()), PySystemExit::new_err))
        }
        _ => None,
    }
}
