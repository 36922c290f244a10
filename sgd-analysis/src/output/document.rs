//! The files that an analysis is written to, and what they may take the place of.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result, usage};
use crate::options::PlotChoice;
use crate::{Analysis, Finding, ModelFile};

/// Either kind of document says what it is within so many bytes, unless another program has rearranged it.
const OPENING_BYTES: u64 = 4096;

/// A kind of file that an analysis writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Document {
    /// A model file.
    Model,
    /// An SVG plot.
    Plot,
}

impl Document {
    /// Refuses a place that cannot be written, or where writing would destroy anything but an earlier document of
    /// this kind. An empty file, a device and a pipe hold nothing to destroy, and a standard stream is appended to.
    pub fn check_target(self, path: &Path) -> Result<()> {
        let name = path.display();
        let unwritable = |reason: &str| Err(Error::Data(format!("{name} cannot be written: {reason}")));
        let has_folder = || std::path::absolute(path).is_ok_and(|path| path.parent().is_some_and(Path::is_dir));
        match path.metadata() {
            _ if Self::is_standard_stream(path) => Ok(()),
            Err(_) if has_folder() => Ok(()),
            Err(_) => unwritable("its folder does not exist"),
            Ok(existing) if existing.is_dir() => unwritable("it is a folder"),
            Ok(existing) if !existing.is_file() => Ok(()),
            Ok(existing) if existing.permissions().readonly() => unwritable("it is read-only"),
            Ok(existing) if existing.len() == 0 || self.is_kind_of(path) => Ok(()),
            Ok(_) => usage(format!(
                "{name} exists and is not {}, so it is left alone; give another name, or remove it first",
                if self == Self::Model { "an sgd model file" } else { "an SVG plot" }
            )),
        }
    }

    /// Whether this names standard output or standard error, wherever that has been sent.
    pub fn is_standard_stream(path: &Path) -> bool {
        ["/dev/stdout", "/dev/stderr", "/dev/fd/1", "/dev/fd/2"].map(Path::new).contains(&path)
    }

    fn is_kind_of(self, path: &Path) -> bool {
        let mut bytes = Vec::new();
        if File::open(path).and_then(|file| file.take(OPENING_BYTES).read_to_end(&mut bytes)).is_err() {
            return false;
        }
        let opening: String =
            String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').split_whitespace().collect();
        match self {
            Self::Model => opening.starts_with(r#"{"format":"sgd-model""#) || ModelFile::load(path).is_ok(),
            Self::Plot => opening.starts_with("<svg") || (opening.starts_with("<?xml") && opening.contains("<svg")),
        }
    }
}

impl Analysis {
    /// Writes the model file atomically, unless that would [destroy something else](Document::check_target).
    pub fn save(&self, path: &Path) -> Result<()> {
        Document::Model.check_target(path)?;
        Ok(self.file.save(path)?)
    }

    /// Writes a [plot](Self::svg) in the same way.
    pub fn save_plot(&self, path: &Path, choice: impl Into<PlotChoice>) -> Result<()> {
        write_plot(path, || self.svg(choice))
    }
}

impl Finding {
    /// Writes its [plot](Self::svg) atomically, unless that would [destroy something else](Document::check_target).
    pub fn save_plot(&self, path: &Path) -> Result<()> {
        write_plot(path, || self.svg())
    }
}

fn write_plot(path: &Path, draw: impl FnOnce() -> Result<String>) -> Result<()> {
    Document::Plot.check_target(path)?;
    let svg = draw()?;
    Ok(sgd_data::write_atomically(path, |out| out.write_all(svg.as_bytes()))?)
}
