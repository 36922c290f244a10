//! What `fit` and `path` print and write.

use std::path::{Path, PathBuf};

use clap::Args;
use sgd_analysis::options::{PlotChoice, PlotKind};
use sgd_analysis::{Analysis, Document, Status};

use crate::failure::{Failure, Result, print, usage};
use crate::input::Data;
use crate::interrupt;
use crate::place::Place;

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Save the model; on Ctrl-C, only a state that can be resumed replaces an earlier one
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Draw a plot
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Which plot [default: coefficients, or bootstrap, path or cv when that was computed, or the diagonal method's trace]
    #[arg(long, value_name = "KIND", requires = "plot")]
    plot_kind: Option<PlotKind>,
    /// Plot this term or coefficient; repeat it for more [default: all but intercepts, large factors and splines]
    #[arg(long, value_name = "TERM", requires = "plot")]
    plot_term: Vec<String>,
}

impl Output {
    pub fn check(&self, data: &Data) -> Result<()> {
        check_targets(self.save.as_deref(), self.plot.as_deref(), Some(data))
    }

    pub fn plot_choice(&self) -> PlotChoice {
        PlotChoice { kind: self.plot_kind, terms: self.plot_term.clone() }
    }

    /// Where the model is saved.
    pub fn model_file(&self) -> Option<&Path> {
        self.save.as_deref()
    }

    /// Whether the model is saved in place of this file.
    pub fn replaces(&self, path: &Path) -> bool {
        self.model_file().and_then(Place::of).is_some_and(|place| Place::of(path) == Some(place))
    }

    /// The earlier model file, if it stays because this fit was interrupted and cannot be taken up again.
    pub fn spared(&self, analysis: &Analysis) -> Option<&Path> {
        let is_dead_end = analysis.status() == Status::Interrupted && analysis.file().checkpoint.is_none();
        let is_earlier_model = |target: &&Path| {
            !Document::is_standard_stream(target)
                && target.metadata().is_ok_and(|file| file.is_file() && file.len() > 0)
        };
        self.model_file().filter(|_| is_dead_end).filter(is_earlier_model)
    }

    /// From now on Ctrl-C ends the fit early, if there is a model to save.
    pub fn catch_interrupts(&self) {
        if self.save.is_some() {
            interrupt::catch();
        }
    }

    /// Does every step even if one fails, so that a full disk does not cost the printed results, nor a closed pipe
    /// the saved model.
    pub fn write(&self, analysis: &Analysis) -> Result<()> {
        worst([self.save(analysis), self.print(analysis), self.draw(analysis)])
    }

    fn save(&self, analysis: &Analysis) -> Result<()> {
        let Some(target) = self.model_file().filter(|_| self.spared(analysis).is_none()) else { return Ok(()) };
        Ok(analysis.save(target)?)
    }

    fn print(&self, analysis: &Analysis) -> Result<()> {
        if self.json {
            return print(|out| analysis.write_json(out));
        }
        let text = analysis.text()?;
        print(|out| out.write_all(text.as_bytes()))
    }

    fn draw(&self, analysis: &Analysis) -> Result<()> {
        let Some(target) = &self.plot else { return Ok(()) };
        Ok(analysis.save_plot(target, self.plot_choice())?)
    }
}

/// Finds mistakes before any time is spent, above all an output that would replace an input.
pub fn check_targets(model: Option<&Path>, plot: Option<&Path>, data: Option<&Data>) -> Result<()> {
    let mut taken: Vec<Place> = data.iter().flat_map(|data| &data.files).filter_map(|path| Place::of(path)).collect();
    taken.extend(Place::of_standard_streams(data.is_some_and(Data::is_piped)));
    for (target, document) in [(model, Document::Model), (plot, Document::Plot)] {
        let Some(target) = target.filter(|target| !Document::is_standard_stream(target)) else {
            continue;
        };
        let place = Place::of(target);
        if place.as_ref().is_some_and(|place| taken.contains(place)) {
            return usage(format!("{} is both written to and used for something else", target.display()));
        }
        document.check_target(target)?;
        taken.extend(place);
    }
    match plot.and_then(Path::extension) {
        Some(extension) if !extension.eq_ignore_ascii_case("svg") => {
            usage("--plot writes SVG; give it a name that ends in .svg")
        }
        _ => Ok(()),
    }
}

/// The first failure of some steps that matters.
pub fn worst(steps: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let failures = steps.into_iter().filter_map(Result::err);
    failures.min_by_key(|failure| matches!(failure, Failure::ClosedPipe)).map_or(Ok(()), Err)
}
