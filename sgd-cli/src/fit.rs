//! `sgd fit` and `sgd path`.

use std::ops::ControlFlow;
use std::sync::Arc;

use sgd_analysis::{Analysis, Claim, Concern, Error, ModelFile, Stream};
use sgd_core::{Observer, Progress};

use crate::arguments::{Fit, Path};
use crate::failure::{Result, warn};
use crate::input::Data;
use crate::interrupt;
use crate::output::Output;
use crate::progress::Bar;

pub fn fit(mut arguments: Fit) -> Result<u8> {
    arguments.options.prepare_plot(arguments.output.plot_choice().asked_kind()?)?;
    let Fit { options, data, output, resume } = &arguments;
    if let Some(path) = resume {
        let _claim = output.replaces(path).then(|| Claim::take(path, interrupt::flow)).transpose()?;
        let file = ModelFile::load(path)?;
        let rows = file.fit.rows();
        return fit_stream(Stream::resume(options, &path.display().to_string(), file)?, rows, data, output);
    }
    if data.is_piped() && options.can_stream() {
        return fit_stream(Stream::new(options)?, 0, data, output);
    }
    options.check()?;
    run(data, output, &options.warnings(), |bar| {
        let rows = options.read(data.open(bar)?)?;
        output.catch_interrupts();
        Ok(sgd_analysis::fit(options, &rows, observer(bar.fitting(rows.count(), options.passes())))?)
    })
}

/// `rows` are those that the stream has already.
fn fit_stream(mut stream: Stream, rows: usize, data: &Data, output: &Output) -> Result<u8> {
    // On a signal standard input ends by itself, and the rows that were read from it must not be lost.
    let after_batch = || if data.is_piped() { ControlFlow::Continue(()) } else { interrupt::flow() };
    // A file is mended and given again whole, so saving a part of it would count those rows twice.
    let rescue = output.model_file().filter(|_| !data.can_be_read_again());
    run(data, output, &stream.options().warnings(), |bar| {
        if output.model_file().is_some() {
            interrupt::catch();
            interrupt::catch_termination();
        }
        stream.watch_loss(bar.streaming());
        match (stream.follow(data.open(bar)?, rescue.is_some(), after_batch), rescue) {
            (Err(failure), Some(target)) => Err(save_after(failure, &stream, rows, target).into()),
            (outcome, _) => Ok(outcome.and_then(|()| stream.analysis())?),
        }
    })
}

/// Saves a stream that has failed, if it has more than the `rows` that it began with, and adds that to the error.
fn save_after(failure: Error, stream: &Stream, rows: usize, target: &std::path::Path) -> Error {
    let Some(analysis) = stream.analysis().ok().filter(|analysis| analysis.report().rows() > rows) else {
        return failure;
    };
    let held = analysis.report().rows();
    let outcome = match analysis.save(target) {
        Ok(()) => format!("the stream was saved: {} holds its first {held} rows, for --resume", target.display()),
        Err(error) => format!("the stream's first {held} rows could not be saved: {error}"),
    };
    match failure {
        Error::Usage(_) => Error::Usage(format!("{failure}; {outcome}")),
        _ => Error::Data(format!("{failure}; {outcome}")),
    }
}

pub fn path(Path { options, data, output }: &Path) -> Result<u8> {
    options.check()?;
    options.check_plot(output.plot_choice().asked_kind()?)?;
    run(data, output, &options.warnings(), |bar| {
        let rows = options.read(data.open(bar)?)?;
        output.catch_interrupts();
        Ok(sgd_analysis::path(options, &rows, observer(bar.fitting(rows.count(), Some(1))))?)
    })
}

/// Draws progress, and cancels the fit on Ctrl-C.
fn observer(draw: impl Fn(&Progress<'_>) + Send + Sync + 'static) -> Option<Arc<dyn Observer>> {
    Some(Arc::new(move |progress: &Progress<'_>| {
        draw(progress);
        interrupt::flow()
    }))
}

/// All that happens around an analysis. Warnings about the options come first, since they may explain a failure.
fn run(
    data: &Data,
    output: &Output,
    about_options: &[String],
    analyse: impl FnOnce(&Bar) -> Result<Analysis>,
) -> Result<u8> {
    output.check(data)?;
    warn(about_options);
    let bar = Bar::new();
    let mut analysis = analyse(&bar)?;
    bar.clear();
    interrupt::record(&mut analysis);
    if let Some(target) = output.spared(&analysis) {
        let text = format!("{} is left as it was, since this fit cannot be resumed", target.display());
        analysis.add_warning(Concern::NotSaved.says(text));
    }

    let written = output.write(&analysis);
    warn(analysis.warnings().iter().filter(|warning| !about_options.contains(warning)));
    written?;
    analysis.requested_test()?;
    Ok(crate::failure::exit_status(analysis.status()))
}
