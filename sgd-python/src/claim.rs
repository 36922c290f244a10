//! One run at a time on a model file that is resumed and saved again.

use std::path::PathBuf;

use pyo3::prelude::*;

use crate::job::Job;

/// The sole right to go on from a model file and replace it.
#[derive(Debug)]
#[pyclass(module = "implicit_sgd._native")]
pub struct Claim(Option<sgd_analysis::Claim>);

#[pymethods]
impl Claim {
    #[new]
    fn new(job: Job, path: PathBuf) -> PyResult<Self> {
        job.run(move |watch| Ok(Self(Some(sgd_analysis::Claim::take(&path, || watch.flow())?))))
    }

    fn close(&mut self) {
        self.0 = None;
    }
}
