//! A fit or a path on rows that have all been read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sgd_core::{Dataset, Observer, Scalar};
use sgd_data::{Design, Frame, Input, Request};

use crate::analysis::{Analysis, History};
use crate::error::Result;
use crate::estimator::{Respond, Tuning};
use crate::matrix::Arrays;
use crate::options::{FitOptions, PathOptions};
use crate::trace::Trace;

/// All rows of an input, in memory or spooled. They come from [`FitOptions::read`] or [`PathOptions::read`].
#[derive(Debug)]
pub struct Rows {
    frame: Frame,
    /// If there are any, they are the rows, and the frame is only their outline.
    arrays: Option<Arrays>,
    reading: Duration,
}

impl Rows {
    pub(crate) fn read(input: Input, request: &Request) -> Result<Self> {
        let began = Instant::now();
        Ok(Self { frame: input.load(request)?, arrays: None, reading: began.elapsed() })
    }

    /// Rows that stay where they are. `read` is the options' own.
    pub fn of_arrays(arrays: Arrays, read: impl FnOnce(Input) -> Result<Self>) -> Result<Self> {
        arrays.check_responses()?;
        let outline = read(arrays.outline())?;
        Ok(Self { arrays: Some(arrays), ..outline })
    }

    /// The number of rows that have every value.
    pub fn count(&self) -> usize {
        self.arrays.as_ref().map_or(self.frame.rows(), |arrays| arrays.responses.len())
    }

    pub(crate) fn dataset<'a, T: Scalar, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: &'a Respond<Y>,
    ) -> Result<Dataset<'a, T, Y>> {
        match &self.arrays {
            Some(arrays) => arrays.dataset(design, respond),
            None => crate::estimator::dataset(&self.frame, design, respond),
        }
    }

    /// Restates an error with the file's line in place of a row's number.
    pub(crate) fn explain(&self, error: sgd_core::Error) -> crate::Error {
        if self.arrays.is_some() { error.into() } else { self.frame.explain(error).into() }
    }

    fn history(&self, fitting: Duration) -> History {
        History {
            dropped: self.frame.dropped(),
            gaps: self.frame.gaps().clone(),
            notes: self.frame.notes().to_vec(),
            reading: self.reading,
            fitting,
        }
    }
}

/// Fits a model to the rows that its options read. The observer sees the progress, and may cancel the fit.
pub fn fit(options: &FitOptions, rows: &Rows, observer: Option<Arc<dyn Observer>>) -> Result<Analysis> {
    let began = Instant::now();
    options.check()?;
    let design = rows.frame.design()?;
    let specification = options.model.specification(&design)?;
    let trace = options.keeps_trace.then(Trace::default);
    let mut tuning = Tuning { memory: rows.frame.memory(), ..options.tuning(&design)? };
    tuning.panel.ways = rows.frame.cluster_ways()?;
    if let Some(trace) = &trace {
        tuning.observers.push(Arc::new(trace.clone()));
    }
    tuning.observers.extend(observer);

    let solution = specification.estimator(tuning)?.fit(rows, &design)?;
    let mut file = specification.model_file(design, solution);
    if let Some(checkpoint) = &file.checkpoint {
        file.settings = options.settings();
        if options.solver.is_as_stream() && !checkpoint.can_grow() && rows.arrays.is_none() {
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
    let specification = options.model.specification(&design)?;
    let mut tuning = options.tuning(&design)?;
    tuning.observers.extend(observer);

    let plan = options.validation(&rows.frame)?;
    let solution = specification.estimator(tuning)?.path(rows, &design, &options.lambdas(), plan.as_ref())?;
    Ok(Analysis::of_path(specification.model_file(design, solution), options, rows.history(began.elapsed())))
}
