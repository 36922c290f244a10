//! The files that a command reads.

use std::path::{Path, PathBuf};

use clap::Args;
use sgd_analysis::options::InputOptions;
use sgd_data::Input;

use crate::failure::{Result, usage};
use crate::progress::Bar;
use crate::standard_input;

#[derive(Args)]
pub struct Data {
    /// CSV, TSV, Parquet, Arrow or LIBSVM files or folders, or - for standard input
    #[arg(value_name = "DATA", required = true, help_heading = None)]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    options: InputOptions,
}

impl Data {
    pub fn is_piped(&self) -> bool {
        self.files.iter().any(|path| path == Path::new("-"))
    }

    /// Whether the rows are still there after they have been read, as those of a pipe are not.
    pub fn can_be_read_again(&self) -> bool {
        !self.is_piped() && self.files.iter().all(|path| path.is_file() || path.is_dir())
    }

    /// Other files, which are read in the same way.
    pub fn open_others(&self, files: &[PathBuf]) -> Input {
        self.options.configure(Input::files(files))
    }

    pub fn open(&self, bar: &Bar) -> Result<Input> {
        let input = match (self.is_piped(), self.files.len()) {
            (true, 1) => Input::reader("standard input", standard_input::open()),
            (true, _) => return usage("standard input cannot be mixed with files"),
            (false, _) => Input::files(&self.files),
        };
        let length = |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        Ok(self.options.configure(input).on_progress(bar.reading(self.files.iter().map(length).sum())))
    }
}
