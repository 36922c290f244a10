//! `sgd fit` and `sgd path`.

use std::ops::ControlFlow;
use std::sync::Arc;

use sgd_analysis::{Analysis, ModelFile, Stream};
use sgd_core::{Observer, Progress};

use crate::arguments::{Fit, Path};
use crate::failure::{Result, warn};
use crate::input::Data;
use crate::interrupt;
use crate::output::Output;
use crate::progress::Bar;

pub fn fit(mut arguments: Fit) -> Result<u8> {
    arguments.options.prepare_plot(arguments.output.plot_kind)?;
    let Fit { options, data, output, resume } = &arguments;
    let stream = match resume {
        Some(file) => Some(Stream::resume(options, &file.display().to_string(), ModelFile::load(file)?)?),
        None if data.is_piped() && options.can_stream() => Some(Stream::new(options)?),
        None => None,
    };
    if let Some(stream) = stream {
        return fit_stream(stream, data, output);
    }
    options.check()?;
    run(data, output, &options.warnings(), |bar| {
        let rows = options.read(data.open(bar)?)?;
        output.catch_interrupts();
        Ok(sgd_analysis::fit(options, &rows, observer(bar.fitting(rows.count(), options.passes())))?)
    })
}

fn fit_stream(mut stream: Stream, data: &Data, output: &Output) -> Result<u8> {
    // On Ctrl-C standard input ends by itself, and the rows that were read from it must not be lost.
    let after_batch = |_| if data.is_piped() { ControlFlow::Continue(()) } else { interrupt::flow() };
    run(data, output, &stream.options().warnings(), |bar| {
        output.catch_interrupts();
        stream.update(data.open(bar)?, after_batch)?;
        Ok(stream.analysis()?)
    })
}

pub fn path(Path { options, data, output }: &Path) -> Result<u8> {
    options.check()?;
    options.check_plot(output.plot_kind)?;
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

    let written = output.write(&analysis);
    warn(analysis.warnings().iter().filter(|warning| !about_options.contains(warning)));
    written?;
    analysis.requested_test()?;
    Ok(crate::failure::exit_status(analysis.status()))
}
