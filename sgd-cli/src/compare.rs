//! `sgd compare`: saved models side by side.

use std::path::PathBuf;

use sgd_analysis::{Analysis, ModelFile};

use crate::arguments::Compare;
use crate::failure::{DONE, Result, print, usage};

pub fn run(Compare { models, label, format }: &Compare) -> Result<u8> {
    let stem = |path: &PathBuf| path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let labels = if label.is_empty() { models.iter().map(stem).collect() } else { label.clone() };
    if labels.len() != models.len() {
        return usage(format!("give --label once for each of the {} models, or not at all", models.len()));
    }
    let models = models.iter().map(|path| Ok(ModelFile::load(path)?.into())).collect::<Result<Vec<Analysis>>>()?;
    let table = sgd_analysis::compare(&Vec::from_iter(labels.into_iter().zip(&models)), *format)?;
    print(|out| out.write_all(table.as_bytes())).map(|()| DONE)
}
