//! The driver's and the workers' sides of a fit on a cluster. The engines' adapters are in Python.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use sgd_analysis::cluster;
use sgd_analysis::options::{FitOptions, PathOptions};
use sgd_data::Input;

use crate::analysis::{Analysis, plot_kind};
use crate::job::Job;
use crate::options::Keywords;
use crate::source::Source;

/// A fit or a path that has been checked, and has not yet started any job.
#[derive(Debug)]
#[pyclass(frozen, module = "implicit_sgd._native")]
pub struct Plan(Arc<cluster::Plan>);

#[pymethods]
impl Plan {
    /// `columns` is the table without its rows.
    #[new]
    fn new(
        job: Job,
        columns: Source,
        keywords: Keywords,
        is_path: bool,
        is_plotted: bool,
        kind: Option<String>,
    ) -> PyResult<Self> {
        job.run(move |_| {
            let plan = if is_path {
                let (options, reading) = keywords.split::<PathOptions>()?;
                options.check_plot(plot_kind(kind)?)?;
                cluster::Plan::for_path(options, columns.input(&reading)?)?
            } else {
                let (mut options, reading) = keywords.split::<FitOptions>()?;
                if is_plotted {
                    options.prepare_plot(plot_kind(kind)?)?;
                }
                cluster::Plan::for_fit(options, columns.input(&reading)?)?
            };
            Ok(Self(Arc::new(plan)))
        })
    }

    #[getter]
    fn columns(&self) -> Vec<String> {
        self.0.columns()
    }

    #[getter]
    fn recipe(&self) -> Vec<u8> {
        self.0.recipe()
    }

    /// `engine` runs a job. It is called on this thread.
    fn run(&self, job: Job, engine: Bound<'_, PyAny>) -> PyResult<Analysis> {
        let plan = Arc::clone(&self.0);
        job.serve(Some(&engine), move |watch, engine| plan.run(engine, Some(watch.clone())).map(Analysis::new))
    }
}

/// Some rows of a partition, from this one on, as a parcel.
#[pyfunction]
pub fn pack(job: Job, recipe: Vec<u8>, rows: Source, partition: usize, first_row: usize) -> PyResult<Py<PyBytes>> {
    let Source::Table(batches) = rows else { return Err(crate::error::internal("a partition must be a table")) };
    job.run(move |_| {
        let input = Input::arrow(format!("partition {partition}"), batches);
        Ok(cluster::pack(&recipe, input, (partition, first_row), |slices| Python::attach(|py| joined(py, slices))))
    })?
}

fn joined(py: Python<'_>, slices: &[&[u8]]) -> PyResult<Py<PyBytes>> {
    let fill =
        |mut rest: &mut [u8]| slices.iter().try_for_each(|slice| Ok(std::io::Write::write_all(&mut rest, slice)?));
    PyBytes::new_with(py, slices.iter().map(|slice| slice.len()).sum(), fill).map(Bound::unbind)
}

/// A parcel's reply to a request.
#[pyfunction]
pub fn answer(job: Job, request: PyBackedBytes, parcel: PyBackedBytes) -> PyResult<Vec<u8>> {
    job.run(move |_| Ok(cluster::answer(&request, Arc::new(parcel))))
}

/// The reply of several parcels, from theirs.
#[pyfunction]
pub fn merge(job: Job, replies: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    job.run(move |_| Ok(cluster::merge(&replies.iter().map(|reply| &**reply).collect::<Vec<_>>())))
}
