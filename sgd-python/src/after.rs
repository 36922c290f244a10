//! Effects, checks and combinations of coefficients.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use sgd_analysis::options::InputOptions;
use sgd_analysis::{Question, Result, cluster};
use sgd_core::text::printable;

use crate::analysis::Analysis;
use crate::job::Job;
use crate::options::Keywords;
use crate::source::Source;

/// The answer to a question about a model.
#[derive(Debug)]
#[pyclass(frozen, module = "implicit_sgd._native")]
pub struct Finding(pub sgd_analysis::Finding);

#[pymethods]
impl Finding {
    #[getter]
    fn text(&self) -> String {
        self.0.text()
    }

    #[getter]
    fn json(&self) -> String {
        self.0.json()
    }

    /// Each with its kind.
    #[getter]
    fn warnings(&self) -> Vec<(String, &'static str)> {
        self.0.warnings().iter().map(|warning| (printable(&warning.text), warning.kind.name())).collect()
    }

    /// Also writes it to any path.
    fn svg(&self, job: Job, path: Option<PathBuf>) -> PyResult<String> {
        let finding = self.0.clone();
        job.run(move |_| path.iter().try_for_each(|path| finding.save_plot(path)).and_then(|()| finding.svg()))
    }
}

/// A check, or else effects, with the options for reading.
pub fn question(keywords: Keywords, is_check: bool) -> Result<(Question, InputOptions)> {
    match is_check {
        true => keywords.split().map(|(options, reading)| (Question::Check(options), reading)),
        false => keywords.split().map(|(options, reading)| (Question::Effects(options), reading)),
    }
}

/// A question about a distributed frame that has been checked, and has not yet started any job.
#[derive(Debug)]
#[pyclass(frozen, module = "implicit_sgd._native")]
pub struct Inquiry {
    inquiry: Arc<cluster::Inquiry>,
    analysis: Arc<sgd_analysis::Analysis>,
}

#[pymethods]
impl Inquiry {
    /// `columns` is the table without its rows.
    #[new]
    fn new(job: Job, analysis: &Analysis, columns: Source, keywords: Keywords, is_check: bool) -> PyResult<Self> {
        let analysis = Arc::clone(&analysis.0);
        job.run(move |_| {
            let (question, reading) = question(keywords, is_check)?;
            let inquiry = cluster::Inquiry::new(question, analysis.file(), columns.input(&reading)?)?;
            Ok(Self { inquiry: Arc::new(inquiry), analysis })
        })
    }

    #[getter]
    fn columns(&self) -> Vec<String> {
        self.inquiry.columns()
    }

    #[getter]
    fn recipe(&self) -> Vec<u8> {
        self.inquiry.recipe()
    }

    /// `engine` runs a job. It is called on this thread.
    fn run(&self, job: Job, engine: Bound<'_, PyAny>) -> PyResult<Finding> {
        let (inquiry, analysis) = (Arc::clone(&self.inquiry), Arc::clone(&self.analysis));
        job.serve(Some(&engine), move |_, engine| inquiry.run(analysis.file(), engine).map(Finding))
    }
}
