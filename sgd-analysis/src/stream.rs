//! One pass over rows that arrive in batches, from its start or from a saved state.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::ControlFlow;
use std::time::Instant;

use sgd_core::Combination;
use sgd_data::{Backlog, Batches, Design, Frame, Input};

use crate::analysis::{Analysis, History, ModelFile, model_file};
use crate::error::{Error, Result, usage};
use crate::estimator::{Estimator, OnePass, Tuning};
use crate::options::FitOptions;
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
}

impl Stream {
    /// A stream that has seen no rows.
    pub fn new(options: &FitOptions) -> Result<Self> {
        let options = options.for_one_pass()?;
        options.check()?;
        if options.is_clustered() {
            return usage("--cluster needs a second pass, and a stream is read once");
        }
        Ok(Self {
            settings: options.settings.to_save(),
            design: None,
            pass: None,
            backlog: None,
            history: History::default(),
            trace: options.keeps_trace.then(Trace::default),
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

    /// Takes in the rows of an input, in their order.
    ///
    /// After each batch the observer is told how many rows it had, and may stop the reading. If a batch is bad, the
    /// stream keeps those before it.
    pub fn update(&mut self, input: Input, mut observer: impl FnMut(usize) -> ControlFlow<()>) -> Result<()> {
        let mut batches = self.open(input)?;
        while let Some(batch) = self.read(&mut batches)? {
            let began = Instant::now();
            self.take_in(&batch)?;
            self.history.fitting += began.elapsed();
            self.history.dropped += batch.dropped();
            self.history.notes.extend_from_slice(batch.notes());
            if observer(batch.rows()).is_break() {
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
        let mut file = model_file(&self.options.model.specification(design), design.clone(), pass.solution()?);
        file.settings = self.settings.clone();
        file.backlog = self.backlog.clone();
        let history = History { fitting: self.history.fitting + began.elapsed(), ..self.history.clone() };
        Ok(Analysis::of_fit(file, &self.options, history, self.trace.as_ref().map(Trace::so_far)))
    }

    fn estimator(&self, design: &Design, memory: usize) -> Result<Box<dyn Estimator>> {
        Ok(Tuning { memory, ..self.options.tuning(design)? }.estimator(&self.options.model.specification(design)))
    }

    fn open(&mut self, input: Input) -> Result<Batches> {
        let began = Instant::now();
        let input = input.growing(self.pass.as_ref().is_none_or(|pass| pass.is_block()));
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

    fn take_in(&mut self, batch: &Frame) -> Result<()> {
        if self.pass.is_none() || self.backlog.is_some() {
            self.begin(batch)?;
        } else if batch.rows() > 0 {
            self.grow(batch)?;
            self.pass.iter_mut().zip(&self.design).try_for_each(|(pass, design)| pass.update(batch, design))?;
        }
        // Early rows may not yet have a fit.
        if let Some((trace, Ok(solution))) =
            self.trace.as_ref().zip(self.pass.as_ref()).map(|(trace, pass)| (trace, pass.solution()))
        {
            trace.record_rows(&solution.report);
        }
        Ok(())
    }

    /// Makes room for the levels, classes and sparse columns that are new in a batch, if the method can.
    fn grow(&mut self, batch: &Frame) -> Result<()> {
        let Some(mut design) = self.design.clone().filter(|_| self.pass.as_ref().is_some_and(|pass| pass.is_block()))
        else {
            return Ok(());
        };
        let Some(growth) = batch.grow(&mut design)? else {
            // The design may still have learnt that a binary response has both its values.
            self.design = Some(design);
            return Ok(());
        };
        let estimator = self.estimator(&design, batch.memory())?;
        let columns: Vec<_> =
            growth.columns.into_iter().map(|column| Combination::new(column.intercept, column.entries)).collect();
        if let Some(pass) = &mut self.pass {
            pass.widen(&columns, design.names())?;
            if !growth.classes.is_empty() {
                estimator.regroup(&mut **pass, &with_stand_in(growth.classes))?;
            }
        }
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
        if !pass.as_ref().is_ok_and(|pass| pass.is_block()) {
            design.check_variation()?;
        }
        let pass = pass?;
        self.backlog = if pass.is_block() { None } else { batch.backlog()? };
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
