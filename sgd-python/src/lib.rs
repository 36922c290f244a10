//! The extension module `implicit_sgd._native`, under the typed layer in `python/implicit_sgd`.
//!
//! It moves rows and results between Python and `sgd-analysis`, which has all statistics and options. With [`extension!`], another
//! crate builds the same package with models of its own.

mod abandoned;
mod after;
mod analysis;
mod arrays;
mod claim;
mod cluster;
mod error;
#[doc(hidden)]
pub mod extension;
mod feed;
mod job;
mod options;
mod pool;
mod predict;
mod source;
mod stream;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use analysis::{Analysis, choice, plot_kind};
use job::Job;
use options::Keywords;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;
pub use sgd_analysis::OwnModel;
use sgd_analysis::options::{FitOptions, PathOptions};
use sgd_analysis::{Document, ModelFile};
use source::Source;

/// Fits a model. If `is_plotted`, the fit is made ready for a plot of that kind.
#[pyfunction]
fn fit(job: Job, source: Source, keywords: Keywords, is_plotted: bool, kind: Option<String>) -> PyResult<Analysis> {
    job.run_on(source, move |watch, source| {
        let (mut options, reading) = keywords.split::<FitOptions>()?;
        if is_plotted {
            options.prepare_plot(plot_kind(kind)?)?;
        }
        let rows = source.rows(&reading, watch, |input| options.read(input))?;
        sgd_analysis::fit(&options, &rows, Some(watch.clone())).map(Analysis::new)
    })
}

/// Fits a regularisation path, which must have a plot of this kind.
#[pyfunction]
fn path(job: Job, source: Source, keywords: Keywords, kind: Option<String>) -> PyResult<Analysis> {
    job.run_on(source, move |watch, source| {
        let (options, reading) = keywords.split::<PathOptions>()?;
        options.check_plot(plot_kind(kind)?)?;
        let rows = source.rows(&reading, watch, |input| options.read(input))?;
        sgd_analysis::path(&options, &rows, Some(watch.clone())).map(Analysis::new)
    })
}

/// Opens a model file.
#[pyfunction]
fn load(job: Job, path: PathBuf) -> PyResult<Analysis> {
    job.run(move |_| Ok(Analysis::new(ModelFile::load(path)?.into())))
}

/// Opens the contents of a model file.
#[pyfunction]
fn loads(job: Job, bytes: &[u8]) -> PyResult<Analysis> {
    let bytes = bytes.to_vec();
    job.run(move |_| Ok(Analysis::new(ModelFile::read("the pickle", &bytes[..])?.into())))
}

/// Results side by side, each under its label.
#[pyfunction]
fn compare(job: Job, models: Vec<(String, PyRef<'_, Analysis>)>, format: String) -> PyResult<String> {
    let models = Vec::from_iter(models.into_iter().map(|(label, model)| (label, Arc::clone(&model.0))));
    job.run(move |_| {
        let models = Vec::from_iter(models.iter().map(|(label, model)| (label.clone(), &**model)));
        sgd_analysis::compare(&models, choice("format", &format)?)
    })
}

/// Refuses a place that a model or a plot cannot be written to, before any time is spent.
#[pyfunction]
fn check_target(path: PathBuf, is_plot: bool) -> PyResult<()> {
    if is_plot { Document::Plot } else { Document::Model }.check_target(&path).map_err(error::raised)
}

/// Runs the command, and returns its exit status. The process must then end.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| sgd_cli::run(arguments))
}

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    fill(module)
}

fn fill(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.py().import("atexit")?.call_method1("register", (wrap_pyfunction!(abandoned::outwait, module)?,))?;
    if let Some(register) = module.py().import("os")?.getattr_opt("register_at_fork")? {
        let hooks = [("before", wrap_pyfunction!(pool::end_idle, module)?)].into_py_dict(module.py())?;
        register.call((), Some(&hooks))?;
    }
    module.add_class::<Analysis>()?;
    module.add_class::<after::Finding>()?;
    module.add_class::<after::Inquiry>()?;
    module.add_class::<claim::Claim>()?;
    module.add_class::<stream::Stream>()?;
    module.add_class::<cluster::Plan>()?;
    module.add_function(wrap_pyfunction!(cluster::pack, module)?)?;
    module.add_function(wrap_pyfunction!(cluster::answer, module)?)?;
    module.add_function(wrap_pyfunction!(cluster::merge, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(path, module)?)?;
    module.add_function(wrap_pyfunction!(load, module)?)?;
    module.add_function(wrap_pyfunction!(loads, module)?)?;
    module.add_function(wrap_pyfunction!(compare, module)?)?;
    module.add_function(wrap_pyfunction!(check_target, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
