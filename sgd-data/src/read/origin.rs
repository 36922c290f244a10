//! Where rows come from: files, folders of parts, and streams.

use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use sgd_core::text::printable;

use super::Format;
use super::partition::{self, Partition};
use crate::error::{Error, Result};

pub(crate) enum Source {
    File(PathBuf),
    Stream(Box<dyn Read + Send>),
    #[cfg(feature = "arrow")]
    Batches(Box<dyn arrow_array::RecordBatchReader + Send>),
}

pub(crate) struct Origin {
    /// For messages.
    pub(crate) name: String,
    pub(super) source: Source,
    pub(super) partitions: Vec<Partition>,
}

impl Origin {
    pub(crate) fn new(name: &str, source: Source) -> Self {
        Self { name: printable(name), source, partitions: Vec::new() }
    }

    pub(crate) fn file(path: PathBuf) -> Self {
        Self::new(&path.display().to_string(), Source::File(path))
    }

    fn path(&self) -> Option<&Path> {
        if let Source::File(path) = &self.source { Some(path) } else { None }
    }

    pub(super) fn format_by_name(&self) -> Option<Format> {
        let name = self.path()?.file_name()?.to_string_lossy().to_lowercase();
        match name.trim_end_matches(".gz").trim_end_matches(".zst").rsplit_once('.')?.1 {
            "svm" | "libsvm" | "svmlight" => Some(Format::Libsvm),
            "parquet" | "pq" => Some(Format::Parquet),
            "arrow" | "arrows" | "feather" | "ipc" => Some(Format::Arrow),
            "csv" | "tsv" => Some(Format::Delimited),
            _ => None,
        }
    }

    /// Replaces folders by their parts, and finds partition columns.
    pub(crate) fn expand(origins: Vec<Self>) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for origin in origins {
            let Some(folder) = origin.path().filter(|path| path.is_dir()) else {
                all.push(origin);
                continue;
            };
            let before = all.len();
            add_parts(folder, &mut HashSet::new(), &mut all)?;
            if all.len() == before {
                return Err(Error::Data(format!("{} is a folder with no data files", origin.name)));
            }
        }
        let partitions = partition::find(&all.iter().map(Self::path).collect::<Vec<_>>());
        Ok(all.into_iter().zip(partitions).map(|(origin, partitions)| Self { partitions, ..origin }).collect())
    }
}

/// Adds the files below a folder, by name. `seen` keeps links from leading to a folder twice.
fn add_parts(folder: &Path, seen: &mut HashSet<PathBuf>, parts: &mut Vec<Origin>) -> Result<()> {
    let name = printable(&folder.display().to_string());
    if !seen.insert(folder.canonicalize().map_err(Error::io(&name))?) {
        return Ok(());
    }
    // Their folders keep rows that were deleted or replaced, and only a log says which.
    for (marker, kind) in
        [("_delta_log", "a Delta Lake"), (".hoodie", "a Hudi"), ("metadata/version-hint.text", "an Iceberg")]
    {
        if folder.join(marker).exists() {
            return Err(Error::Data(format!(
                "{name} is {kind} table, whose log is not read; export it as plain Parquet"
            )));
        }
    }
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(Error::io(&name))?;
    paths.sort_unstable();
    for path in paths.into_iter().filter(|path| !is_bookkeeping(path)) {
        if path.is_dir() {
            add_parts(&path, seen, parts)?;
        } else {
            parts.push(Origin::file(path));
        }
    }
    Ok(())
}

/// Such as `_SUCCESS`, `_temporary` and `.part-0.crc`.
fn is_bookkeeping(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') || name.starts_with('_') && !name.contains('=')
}
