//! One pass over rows that arrive in batches, from its start or from a saved state.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use sgd_core::{Combination, ProgressiveLoss};
use sgd_data::{Backlog, Batches, Design, Frame, Input};

use crate::analysis::{Analysis, History, ModelFile};
use crate::error::{Error, Result, usage};
use crate::estimator::{Estimator, OnePass, Tuning};
use crate::options::FitOptions;
use crate::refusal;
use crate::trace::Trace;

/// A one-pass fit in progress. However the rows are split into inputs, and whether or not it is saved and resumed
/// between them, it gives the same estimates. For a named method, its first rows fix the levels of factors.
pub struct Stream {
    options: FitOptions,
    /// The options that it began with, for its model file.
    settings: BTreeMap<String, String>,
    design: Option<Design>,
    pass: Option<Box<dyn OnePass>>,
    /// The rows so far, while they are too few to calibrate a named method on. The pass starts over from them when more arrive.
    backlog: Option<Backlog>,
    history: History,
    trace: Option<Trace>,
    watcher: Option<Watcher>,
}

/// Is told of the progressive loss.
type Watcher = Arc<dyn Fn(ProgressiveLoss) + Send + Sync>;

impl Stream {
    /// A stream that has seen no rows.
    pub fn new(options: &FitOptions) -> Result<Self> {
        options.check()?;
        let options = options.for_one_pass()?;
        if options.has_labels() {
            return usage(refusal::CLUSTERS_NEED_SECOND_PASS);
        }
        Ok(Self {
            settings: options.settings(),
            design: None,
            pass: None,
            backlog: None,
            history: History::default(),
            trace: options.keeps_trace.then(Trace::default),
            watcher: None,
            options,
        })
    }

    /// Goes on from a saved fit, which messages call `name`. The options that it was started with still apply, and
    /// `options` may repeat them but not change them.
    pub fn resume(options: &FitOptions, name: &str, file: ModelFile) -> Result<Self> {
        let Some(checkpoint) = &file.checkpoint else {
            return usage(format!(
                "{name} holds no state to resume; only one pass or a stochastic gradient method saves one, such as \
                 --passes 1, and not for the Cox model"
            ));
        };
        let mut stream = Self::new(&options.resuming(name, &file)?)?;
        if file.backlog.is_none() {
            stream.pass = Some(stream.estimator(&file.design, usize::MAX)?.resume(checkpoint.clone())?);
        }
        Ok(Self { settings: file.settings, design: Some(file.design), backlog: file.backlog, ..stream })
    }

    /// The options in force: for a resumed fit, the saved ones too.
    pub fn options(&self) -> &FitOptions {
        &self.options
    }

    /// Calls `watcher` after each batch of the diagonal method, with how well that has predicted the recent rows.
    pub fn watch_loss(&mut self, watcher: impl Fn(ProgressiveLoss) + Send + Sync + 'static) {
        self.watcher = Some(Arc::new(watcher));
    }

    /// Takes in all rows of an input, in their order, or none: after an error the stream is as it was before.
    ///
    /// The observer is told of each batch's rows. If it stops the update, the error is [`Error::Interrupted`].
    pub fn update(&mut self, input: Input, mut observer: impl FnMut(usize) -> ControlFlow<()>) -> Result<()> {
        let mut go_on = |batch: &Frame| observer(batch.rows()).continue_value().ok_or(Error::Interrupted);
        let mut batches = self.open(input)?;
        let Some(first) = self.read(&mut batches)? else { return Ok(()) };
        let Some(second) = self.read(&mut batches)? else {
            // One batch is all or nothing by itself, which spares a small update the copy.
            return go_on(&first).and_then(|()| self.take_in(&first));
        };
        let (mut draft, mut ahead) = (self.fork(), [first, second].into_iter());
        while let Some(batch) = ahead.next().map_or_else(|| draft.read(&mut batches), |batch| Ok(Some(batch)))? {
            draft.take_in(&batch)?;
            go_on(&batch)?;
        }
        *self = draft;
        Ok(())
    }

    /// Takes in the rows of an input until it ends, or the observer stops it after a batch. The stream keeps the batches
    /// before any error. With `is_salvaging`, for rows that cannot be read again, it keeps every row before a bad one.
    pub fn follow(
        &mut self,
        input: Input,
        is_salvaging: bool,
        mut observer: impl FnMut() -> ControlFlow<()>,
    ) -> Result<()> {
        let mut batches = self.open(input.salvaging(is_salvaging))?;
        while let Some(batch) = self.read(&mut batches)? {
            match self.take_in(&batch) {
                Err(failure @ Error::Data(_)) if is_salvaging => {
                    let failure = self.salvage(&batch, failure);
                    // A first batch that was cut short may only have been too short to begin on.
                    return Err(batches.take_failure().filter(|_| self.pass.is_none()).map_or(failure, Error::from));
                }
                other => other?,
            }
            if observer().is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The fit so far. The stream can go on after it.
    pub fn analysis(&self) -> Result<Analysis> {
        let began = Instant::now();
        let (Some(design), Some(pass)) = (&self.design, &self.pass) else {
            return Err(Error::Data("the stream has had no rows".into()));
        };
        design.check_variation()?;
        let mut file = self.options.model.specification(design)?.model_file(design.clone(), pass.solution()?);
        file.settings = self.settings.clone();
        file.backlog = self.backlog.clone();
        let history = History { fitting: self.history.fitting + began.elapsed(), ..self.history.clone() };
        Ok(Analysis::of_fit(file, &self.options, history, self.trace.as_ref().map(Trace::so_far)))
    }

    fn estimator(&self, design: &Design, memory: usize) -> Result<Box<dyn Estimator>> {
        self.options.model.specification(design)?.estimator(Tuning { memory, ..self.options.tuning(design)? })
    }

    fn open(&mut self, input: Input) -> Result<Batches> {
        let began = Instant::now();
        let input = input.growing(self.pass.as_ref().is_none_or(|pass| pass.can_grow()));
        let batches = match &self.design {
            Some(design) => input.resume(design, self.backlog.clone())?,
            None => input.batches(&self.options.request()?)?,
        };
        self.history.reading += began.elapsed();
        Ok(batches)
    }

    fn read(&mut self, batches: &mut Batches) -> Result<Option<Frame>> {
        let began = Instant::now();
        let batch = batches.next().transpose()?;
        self.history.reading += began.elapsed();
        Ok(batch)
    }

    fn fork(&self) -> Self {
        Self {
            options: self.options.clone(),
            settings: self.settings.clone(),
            design: self.design.clone(),
            pass: self.pass.as_ref().map(|pass| pass.fork()),
            backlog: self.backlog.clone(),
            history: self.history.clone(),
            trace: self.trace.as_ref().map(Trace::so_far),
            watcher: self.watcher.clone(),
        }
    }

    /// Whether the pass starts, or starts over, on the next batch.
    fn is_starting(&self) -> bool {
        self.pass.is_none() || self.backlog.is_some()
    }

    /// Takes in a batch or, after an error, nothing of it.
    fn take_in(&mut self, batch: &Frame) -> Result<()> {
        let began = Instant::now();
        if self.is_starting() {
            self.begin(batch)?;
        } else if batch.rows() > 0 {
            self.extend(batch)?;
        }
        self.show_progress();
        self.history.fitting += began.elapsed();
        self.history.dropped += batch.dropped();
        self.history.gaps.merge(batch.gaps());
        self.history.notes.extend_from_slice(batch.notes());
        Ok(())
    }

    /// The diagonal method keeps its own record, and so needs no trace.
    fn show_progress(&self) {
        let Some(pass) = &self.pass else { return };
        if let Some(loss) = pass.progressive_loss() {
            return self.watcher.iter().for_each(|watcher| watcher(loss));
        }
        // Early rows may not yet have a fit.
        if let Some((trace, Ok(solution))) = self.trace.as_ref().map(|trace| (trace, pass.solution())) {
            trace.record_rows(&solution.report);
        }
    }

    /// Takes in the rows of a refused batch up to the first bad one, which it finds by halving. Returns that row's error.
    fn salvage(&mut self, batch: &Frame, mut failure: Error) -> Error {
        let (mut taken, mut refused) = (0, batch.rows());
        while taken + 1 < refused {
            let (start, middle) = (if self.is_starting() { 0 } else { taken }, taken.midpoint(refused));
            match batch.part(start..middle).map_err(Error::from).and_then(|part| self.take_in(&part)) {
                Ok(()) => taken = middle,
                // These rows may only have been too few to begin on.
                Err(_) if self.is_starting() => refused = middle,
                Err(earlier) => (refused, failure) = (middle, earlier),
            }
        }
        failure
    }

    /// Goes on with the pass, after making room for the levels, classes and sparse columns that are new in a batch if the
    /// method can.
    fn extend(&mut self, batch: &Frame) -> Result<()> {
        let (Some(pass), Some(mut design)) = (&mut self.pass, self.design.clone()) else { return Ok(()) };
        match if pass.can_grow() { batch.grow(&mut design)? } else { None } {
            None => pass.update(batch, &design)?,
            Some(growth) => {
                let mut grown = pass.fork();
                let combination = |column: sgd_data::Combination| Combination::new(column.intercept, column.entries);
                grown.widen(&Vec::from_iter(growth.columns.into_iter().map(combination)), design.names())?;
                let estimator = self.estimator(&design, batch.memory())?;
                if !growth.classes.is_empty() {
                    estimator.regroup(&mut *grown, &with_stand_in(growth.classes))?;
                }
                grown.update(batch, &design)?;
                self.pass = Some(grown);
            }
        }
        // Without growth, the design may still have learnt that a binary response has both its values.
        self.design = Some(design);
        Ok(())
    }

    /// Starts the pass on a batch, which begins with the backlog if there is one.
    fn begin(&mut self, batch: &Frame) -> Result<()> {
        let design = match &self.design {
            Some(design) => design.clone(),
            None => batch.design()?,
        };
        let pass = self.estimator(&design, batch.memory())?.begin(batch, &design);
        if !pass.as_ref().is_ok_and(|pass| pass.can_grow()) {
            design.check_variation()?;
        }
        let pass = pass?;
        self.backlog = if pass.can_grow() { None } else { batch.backlog()? };
        self.pass = Some(pass);
        self.design = Some(design);
        Ok(())
    }
}

/// A model of one class has a stand-in for a second, with no rows, which becomes any class that is new.
fn with_stand_in(mut classes: Vec<usize>) -> Vec<usize> {
    if let [only] = classes[..] {
        classes.push(usize::from(only == 0));
    }
    classes
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream").field("settings", &self.settings).finish_non_exhaustive()
    }
}
