//! A fit or a path on rows that have all been read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sgd_core::Observer;
use sgd_data::{Frame, Input, Request};

use crate::analysis::{Analysis, History, model_file};
use crate::error::Result;
use crate::estimator::Tuning;
use crate::options::{FitOptions, PathOptions};
use crate::trace::Trace;

/// All rows of an input, in memory or spooled. They come from [`FitOptions::read`] or [`PathOptions::read`].
#[derive(Debug)]
pub struct Rows {
    frame: Frame,
    reading: Duration,
}

impl Rows {
    pub(crate) fn read(input: Input, request: &Request) -> Result<Self> {
        let began = Instant::now();
        Ok(Self { frame: input.load(request)?, reading: began.elapsed() })
    }

    /// The number of rows that have every value.
    pub fn count(&self) -> usize {
        self.frame.rows()
    }

    fn history(&self, fitting: Duration) -> History {
        History { dropped: self.frame.dropped(), notes: self.frame.notes().to_vec(), reading: self.reading, fitting }
    }
}

/// Fits a model to the rows that its options read. The observer sees the progress, and may cancel the fit.
pub fn fit(options: &FitOptions, rows: &Rows, observer: Option<Arc<dyn Observer>>) -> Result<Analysis> {
    let began = Instant::now();
    options.check()?;
    let design = rows.frame.design()?;
    let specification = options.model.specification(&design);
    let trace = options.keeps_trace.then(Trace::default);
    let mut tuning = Tuning { memory: rows.frame.memory(), ..options.tuning(&design)? };
    if let Some(trace) = &trace {
        tuning.observers.push(Arc::new(trace.clone()));
    }
    tuning.observers.extend(observer);

    let solution = tuning.estimator(&specification).fit(&rows.frame, &design)?;
    let mut file = model_file(&specification, design, solution);
    if let Some(checkpoint) = &file.checkpoint {
        file.settings = options.settings.to_save();
        if options.solver.is_as_stream() && !checkpoint.is_block() {
            file.backlog = rows.frame.backlog()?;
        }
    }
    Ok(Analysis::of_fit(file, options, rows.history(began.elapsed()), trace))
}

/// Fits a regularisation path to the rows that its options read, and cross-validates it if they say so.
pub fn path(options: &PathOptions, rows: &Rows, observer: Option<Arc<dyn Observer>>) -> Result<Analysis> {
    let began = Instant::now();
    options.check()?;
    let design = rows.frame.design()?;
    let specification = options.model.specification(&design);
    let mut tuning = options.tuning(&design)?;
    tuning.observers.extend(observer);

    let plan = options.validation(&rows.frame)?;
    let solution = tuning.estimator(&specification).path(&rows.frame, &design, &options.lambdas(), plan.as_ref())?;
    Ok(Analysis::of_path(model_file(&specification, design, solution), options, rows.history(began.elapsed())))
}
