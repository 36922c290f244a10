//! `sgd fit`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use sgd_core::text::list;
use sgd_core::{Checkpoint, Ending, Likelihood, Report, Scalar, Sgd, Stream};
use sgd_data::{Batches, Design, Frame, ModelFile, Request};
use sgd_models::{Baseline, Family};

use crate::arguments::{self, ModelName, Order};
use crate::catalog::{Job, Kit};
use crate::failure::{self, Failure, Result, usage, warn};
use crate::plot::{self, Trace};
use crate::progress::Bar;
use crate::session::all_of;
use crate::tuning::set;
use crate::{interrupt, json, text};

/// The wall time spent on getting raw values into memory, and on everything after that.
#[derive(Clone, Copy, Default)]
pub struct Seconds {
    pub read: Duration,
    pub fit: Duration,
}

/// `settings` are the flags to save for a later resume, and `earlier` is the model to resume now.
pub fn run(
    arguments: &arguments::Fit,
    settings: BTreeMap<String, String>,
    earlier: Option<ModelFile<Family>>,
) -> Result<u8> {
    let (common, solver) = (&arguments.common, &arguments.common.solver);
    common.check()?;
    arguments.check()?;
    let plot_kind = plot::choose_for_fit(arguments)?;
    let is_one_pass = solver.passes == Some(1) && solver.is_gradient();
    let is_stream =
        earlier.is_some() || (is_one_pass && common.input.is_piped() && common.model.name != ModelName::Cox);
    if is_stream && arguments.cluster.is_some() {
        return usage("--cluster needs a second pass, and a stream is read once");
    }
    if is_stream && common.save.is_some() {
        interrupt::catch();
    }

    let (bar, began) = (Bar::new(), Instant::now());
    let input = common.input.open(&bar)?;
    let request = set(common.request()?, arguments.cluster.clone(), Request::cluster);
    let (mut checkpoint, mut design) = (None, None);
    let (frame, rest) = if is_stream {
        let mut batches = match earlier {
            // Rows that were too few to calibrate on are read again, and the fit starts over.
            Some(earlier) => {
                checkpoint = earlier.checkpoint.filter(|_| earlier.backlog.is_none());
                input.resume(design.insert(earlier.design), earlier.backlog)?
            }
            None => input.batches(&request)?,
        };
        (batches.next().ok_or_else(|| Failure::Data("the input has no rows".into()))??, Some(batches))
    } else {
        (input.load(&request)?, None)
    };
    let mut seconds = Seconds { read: began.elapsed(), fit: Duration::ZERO };
    if !is_stream && common.save.is_some() {
        interrupt::catch();
    }

    let design = design.map_or_else(|| frame.design(), Ok)?;
    let keeps_backlog = checkpoint.is_none() && (is_stream || (is_one_pass && solver.order == Order::Given));
    let trace = (plot_kind == arguments::Plot::Trace).then(Trace::default);
    let job = Fitting {
        arguments,
        design: &design,
        frame: &frame,
        rest,
        checkpoint,
        bar: &bar,
        trace: trace.clone(),
        seconds: &mut seconds,
    };
    let fitted = common.model.dispatch(&design, solver.precision, job)?;
    seconds.fit = began.elapsed() - seconds.read;
    bar.clear();

    let family = common.model.family(&design, fitted.report.nuisance(), fitted.baseline);
    let mut file = ModelFile::new(family, design, fitted.report);
    if common.save.is_some() && fitted.checkpoint.is_some() {
        (file.checkpoint, file.settings) = (fitted.checkpoint, settings);
        file.backlog = if keeps_backlog { frame.backlog()? } else { None };
    }
    fitted.notes.iter().for_each(warn);
    warn_about(&file.fit);
    let test = (!arguments.test.is_empty()).then(|| file.fit.test_terms(&tested(&arguments.test, &file))).transpose();
    let shown = Shown {
        file: &file,
        dropped: fitted.dropped,
        level: arguments.level,
        test: test.as_ref().ok().copied().flatten(),
        seconds,
    };
    all_of([
        common.save.as_ref().map_or(Ok(()), |path| Ok(file.save(path)?)),
        if common.json { json::print_fit(&shown) } else { text::print_fit(&shown) },
        common.plot.as_ref().map_or(Ok(()), |path| plot::draw_fit(path, plot_kind, &shown, trace.as_ref())),
    ])?;
    test?;
    let ending = if interrupt::is_requested() { &Ending::Cancelled } else { file.fit.ending() };
    let advice = if solver.method == arguments::Method::Auto {
        ""
    } else {
        "; raise --max-passes or --tolerance, or use --method auto"
    };
    Ok(failure::status(ending, format!("{}{advice}", file.fit.optimality())))
}

/// A fit with all that its output shows.
pub struct Shown<'a> {
    pub file: &'a ModelFile<Family>,
    pub dropped: usize,
    pub level: f64,
    pub test: Option<sgd_core::Test>,
    pub seconds: Seconds,
}

/// The coefficients that `--test` names. A term of the formula stands for all its columns, in every predictor.
fn tested(terms: &[String], file: &ModelFile<Family>) -> Vec<String> {
    let intercept = usize::from(file.fit.has_intercept());
    let predictors = file.fit.names().chunks((intercept + file.design.width()).max(1));
    let coefficients = |term: &String| match file.design.columns_of(term) {
        Some(columns) => predictors.clone().flat_map(|names| &names[intercept..][columns.clone()]).cloned().collect(),
        None => vec![term.clone()],
    };
    terms.iter().flat_map(coefficients).collect()
}

fn warn_about(report: &Report) {
    if !report.aliased().is_empty() {
        let names = list(report.aliased().iter().map(|&term| &report.names()[term]));
        warn(format!("aliased, as constant or a linear combination of earlier terms, and left out: {names}"));
    }
    report.warnings().iter().for_each(warn);
    // A user who asks for a penalty expects no standard errors, but may wonder about anything else.
    if let Some(reason) = report
        .why_no_standard_errors()
        .filter(|_| report.penalty().is_none() && matches!(report.ending(), Ending::Converged | Ending::PassesDone))
    {
        warn(format!("no standard errors: {reason}"));
    }
    if let sgd_core::Optimality::Decrement(distance) = report.optimality()
        && report.std_errors().is_some()
        && distance * distance > 1.0 + report.rank() as f64
    {
        warn(format!(
            "the estimate is {}, further than its standard errors allow for; use --method auto",
            report.optimality()
        ));
    }
}

struct Fitting<'a> {
    arguments: &'a arguments::Fit,
    design: &'a Design,
    frame: &'a Frame,
    /// The batches after `frame`, if the input is a stream.
    rest: Option<Batches>,
    checkpoint: Option<Checkpoint>,
    bar: &'a Bar,
    trace: Option<Trace>,
    seconds: &'a mut Seconds,
}

struct Fitted {
    report: Report,
    checkpoint: Option<Checkpoint>,
    baseline: Option<Baseline>,
    dropped: usize,
    notes: Vec<String>,
}

impl Job for Fitting<'_> {
    type Output = Fitted;

    fn run<M: Likelihood, T: Scalar>(mut self, kit: Kit<M, T>) -> Result<Fitted> {
        let (arguments, common, frame) = (self.arguments, &self.arguments.common, self.frame);
        let penalty =
            arguments.lambda.map(|lambda| common.penalty(lambda, arguments.alpha, self.design)).transpose()?;
        let sgd = set(common.configure(kit.sgd), penalty, Sgd::penalty).standard_errors(arguments.standard_errors());
        let (mut dropped, mut notes) = (frame.dropped(), frame.notes().to_vec());
        let (fit, baseline) = if let Some(mut batches) = self.rest.take() {
            let mut stream: Stream<M, T> = match self.checkpoint.take() {
                Some(checkpoint) => sgd
                    .resume(checkpoint)
                    .map_err(Failure::from)
                    .and_then(|stream| self.update(stream, frame, kit.respond))?,
                None => sgd.stream(&frame.dataset(self.design, kit.respond)?).map_err(|error| frame.explain(error))?,
            };
            while let (began, Some(batch)) = (Instant::now(), batches.next().transpose()?) {
                self.seconds.read += began.elapsed();
                dropped += batch.dropped();
                notes.extend_from_slice(batch.notes());
                stream = self.update(stream, &batch, kit.respond)?;
                if interrupt::is_requested() && !common.input.is_piped() {
                    break;
                }
            }
            (stream.fit()?, None)
        } else {
            let sgd = set(sgd, self.trace, Sgd::observe)
                .observe(self.bar.fitting(frame.rows(), common.solver.passes))
                .observe(interrupt::observer);
            let data = frame.dataset(self.design, kit.respond)?;
            let fit = sgd.fit(&data).map_err(|error| frame.explain(error))?;
            let baseline = (kit.baseline)(&fit, &data).map_err(|error| frame.explain(error))?;
            (fit, baseline)
        };
        Ok(Fitted { report: fit.report().clone(), checkpoint: fit.checkpoint().cloned(), baseline, dropped, notes })
    }
}

impl Fitting<'_> {
    fn update<M: Likelihood, T: Scalar>(
        &self,
        mut stream: Stream<M, T>,
        batch: &Frame,
        respond: fn(&[f64]) -> M::Observation,
    ) -> Result<Stream<M, T>> {
        if batch.rows() > 0 {
            stream.update(&batch.dataset(self.design, respond)?).map_err(|error| batch.explain(error))?;
        }
        if let Some(trace) = &self.trace {
            trace.record_rows(stream.fit()?.report());
        }
        Ok(stream)
    }
}
