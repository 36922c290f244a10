//! `sgd effects`, `sgd check` and `sgd estimate`: questions about a saved model.

use std::path::{Path, PathBuf};

use clap::Args;
use sgd_analysis::{Analysis, Finding, ModelFile, Question};

use crate::arguments::{Check, Effects, Estimate};
use crate::failure::{DONE, Result, print, warn};
use crate::input::Data;
use crate::output::{check_targets, worst};
use crate::progress::Bar;

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Presentation {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw a plot
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

impl Presentation {
    /// A plot that fails does not cost the printed results.
    fn show(&self, finding: &Finding) -> Result<u8> {
        warn(finding.warnings().iter().map(|warning| &warning.text));
        let text = if self.json { finding.json() } else { finding.text() };
        let printed = print(|out| out.write_all(text.as_bytes()));
        worst([printed, self.plot.as_ref().map_or(Ok(()), |target| Ok(finding.save_plot(target)?))]).map(|()| DONE)
    }

    fn answer(&self, question: &Question, model: &Path, data: &Data, fitted: &[PathBuf]) -> Result<u8> {
        check_targets(None, self.plot.as_deref(), Some(data))?;
        let (file, bar) = (ModelFile::load(model)?, Bar::new());
        let fitted = (!fitted.is_empty()).then(|| data.open_others(fitted));
        let finding = question.answer(&model.display().to_string(), &file, data.open(&bar)?, fitted);
        bar.clear();
        self.show(&finding?)
    }
}

pub fn effects(Effects { model, options, data, fitted, output }: Effects) -> Result<u8> {
    output.answer(&Question::Effects(options), &model, &data, &fitted)
}

pub fn check(Check { model, options, data, output }: Check) -> Result<u8> {
    output.answer(&Question::Check(options), &model, &data, &[])
}

pub fn estimate(Estimate { model, combinations, ratio, level, output }: &Estimate) -> Result<u8> {
    check_targets(None, output.plot.as_deref(), None)?;
    output.show(&Analysis::from(ModelFile::load(model)?).estimates(combinations, *ratio, *level)?)
}
