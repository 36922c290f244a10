//! One pass over rows that come in batches.

use std::sync::{Arc, Mutex, MutexGuard, mpsc};

use pyo3::prelude::*;
use sgd_analysis::options::{FitOptions, InputOptions};
use sgd_analysis::{Error, Result};

use crate::analysis::{Analysis, plot_kind};
use crate::arrays;
use crate::job::Job;
use crate::options::Keywords;
use crate::source::Source;

/// A one-pass fit in progress.
#[derive(Debug)]
#[pyclass(frozen, module = "implicit_sgd._native")]
pub struct Stream(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    stream: sgd_analysis::Stream,
    reading: InputOptions,
}

/// Waits for any update that was interrupted to be undone.
fn lock(state: &Mutex<State>) -> Result<MutexGuard<'_, State>> {
    state.lock().map_err(|_| Error::Data("the stream cannot go on after an internal error".into()))
}

#[pymethods]
impl Stream {
    /// From the start, or from a saved state. It is made ready for any plot of the kind given.
    #[new]
    fn new(job: Job, keywords: Keywords, resumed: Option<&Analysis>, kind: Option<String>) -> PyResult<Self> {
        let resumed = resumed.map(|analysis| Arc::clone(&analysis.0));
        job.run(move |_| {
            let (mut options, reading) = keywords.split::<FitOptions>()?;
            options.prepare_plot(plot_kind(kind)?)?;
            let stream = match resumed {
                Some(analysis) => sgd_analysis::Stream::resume(&options, "the model", analysis.file().clone())?,
                None => sgd_analysis::Stream::new(&options)?,
            };
            Ok(Self(Arc::new(Mutex::new(State { stream, reading }))))
        })
    }

    /// Arrays are read as a table if the stream has a formula, and otherwise as sparse rows.
    fn update(&self, job: Job, source: Source, has_formula: bool) -> PyResult<()> {
        let state = Arc::clone(&self.0);
        job.run_on(source, move |watch, source| {
            let mut state = lock(&state)?;
            let input = match source {
                Source::Arrays(batch) if has_formula => arrays::as_table(&batch)?,
                Source::Arrays(batch) => arrays::as_libsvm(&batch)?,
                other => other.input(&state.reading)?,
            };
            let (mut rows, (sender, losses)) = (0, mpsc::channel());
            // Nobody listens once this update has ended.
            state.stream.watch_loss(move |loss| sender.send(loss).unwrap_or(()));
            state.stream.update(input, |more| {
                rows += more;
                let loss = losses.try_iter().last().map(|loss| format!(", {loss}"));
                watch.say(format!("fitting, {rows} rows{}", loss.unwrap_or_default()));
                watch.flow()
            })
        })
    }

    fn analysis(&self, job: Job) -> PyResult<Analysis> {
        let state = Arc::clone(&self.0);
        job.run(move |_| lock(&state)?.stream.analysis().map(Analysis::new))
    }
}
