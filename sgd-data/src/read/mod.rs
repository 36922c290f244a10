//! File readers. Each turns its format into [`Piece`]s of `f64` rows.

mod cell;
mod delimited;
mod libsvm;
#[cfg(feature = "parquet")]
mod parquet;
mod text;

use std::collections::HashMap;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use libsvm::{SPARSE_COLUMNS, SparseLayout};
use serde::{Deserialize, Serialize};
pub use text::decompressed;

use crate::error::{Error, Result};

/// The most columns that a table may have.
const MAX_COLUMNS: usize = 200_000;

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Text with a header and a delimiter, such as CSV or TSV, perhaps gzipped.
    Delimited,
    /// Apache Parquet. It needs the `parquet` feature, and a file rather than a stream.
    Parquet,
    /// Lines of `label index:value ...`, perhaps gzipped.
    Libsvm,
}

pub(crate) enum Origin {
    File(PathBuf),
    Stream(String, Box<dyn Read + Send>),
}

impl Origin {
    pub(crate) fn name(&self) -> String {
        sgd_core::text::printable(&match self {
            Self::File(path) => path.display().to_string(),
            Self::Stream(name, _) => name.clone(),
        })
    }

    /// The format by name or, for a regular file, by Parquet's signature.
    pub(crate) fn format(&self) -> Option<Format> {
        let Self::File(path) = self else { return None };
        let (name, mut signature) = (self.name().to_lowercase(), [0; 4]);
        match name.trim_end_matches(".gz").rsplit('.').next() {
            Some("svm" | "libsvm" | "svmlight") => Some(Format::Libsvm),
            Some("parquet" | "pq") => Some(Format::Parquet),
            Some("csv" | "tsv") => Some(Format::Delimited),
            _ if path.is_file()
                && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut signature)).is_ok() =>
            {
                (&signature == b"PAR1").then_some(Format::Parquet)
            }
            _ => None,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) decimal_comma: Option<bool>,
    pub(crate) encoding: Option<String>,
    pub(crate) skip: Option<usize>,
    pub(crate) missing: Option<Vec<String>>,
    pub(crate) zero_based: Option<bool>,
    pub(crate) columns: Option<usize>,
    pub(crate) memory: usize,
    pub(crate) progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
    /// Whether a row of empty cells counts, as it must when output lines follow input rows.
    pub(crate) keep_blank_rows: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            delimiter: None,
            decimal_comma: None,
            encoding: None,
            skip: None,
            missing: None,
            zero_based: None,
            columns: None,
            memory: crate::table::store::default_budget(),
            progress: None,
            keep_blank_rows: false,
        }
    }
}

impl Options {
    /// The bytes of input in a piece, and the pieces that are parsed at once.
    fn pieces(&self) -> (usize, usize) {
        ((self.memory / 128).clamp(32 << 10, 512 << 10), (2 * rayon::current_num_threads()).clamp(8, 32))
    }
}

/// How a column's cells become numbers. A missing value is NaN in every kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Number,
    /// 0 or 1.
    Logical,
    /// An index into the column's [`Words`].
    Text,
}

/// What a column seems to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guess {
    Plain(Kind),
    /// Mostly numbers, with some other text.
    Mixed,
    /// Numbers with a currency or percent sign.
    Decorated,
    /// Dates or times, which read as this kind.
    Dates(Kind),
}

/// Distinct texts, numbered in order of appearance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Words {
    pub(crate) list: Vec<String>,
    codes: HashMap<Box<[u8]>, u32>,
}

impl Words {
    /// The number of the text with these bytes. `decode` is called only for a new one.
    pub(crate) fn code(&mut self, bytes: &[u8], decode: impl FnOnce() -> String) -> f64 {
        if let Some(&code) = self.codes.get(bytes) {
            return code.into();
        }
        self.codes.insert(bytes.into(), self.list.len() as u32);
        self.list.push(decode());
        (self.list.len() - 1) as f64
    }
}

/// Some rows: the selected columns, then the row's line or number in its file.
#[derive(Debug, Default)]
pub(crate) struct Piece {
    pub(crate) cells: Vec<f64>,
    /// For each selected column, the texts that this piece's codes stand for.
    pub(crate) words: Vec<Words>,
    pub(crate) has_missing: bool,
    /// The entries of sparse rows.
    pub(crate) indices: Vec<u32>,
    pub(crate) values: Vec<f64>,
}

pub(crate) trait Reader: Send {
    /// The columns' names. An empty one belongs to row names or padding.
    fn header(&self) -> &[String];
    /// Where the header is, for a message.
    fn header_place(&self) -> String;
    fn guess(&self, column: usize) -> Guess;
    /// Chooses the columns of the pieces. No column is chosen twice.
    fn select(&mut self, columns: &[(usize, Kind)]) -> Result<()>;
    /// The next pieces; none at the end.
    fn read(&mut self) -> Result<Vec<Piece>>;
    /// What the last number of a row counts.
    fn unit(&self) -> &'static str {
        "line"
    }
    /// Guesses that the user should know of.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// `wanted` lists names that the header should have, which helps to find it.
pub(crate) fn open(origin: Origin, format: Format, options: &Options, wanted: &[&str]) -> Result<Box<dyn Reader>> {
    let name = origin.name();
    let reader: Box<dyn Reader> = match (format, origin) {
        (Format::Delimited, origin) => {
            Box::new(delimited::Delimited::open(text::Text::open(origin, options)?, options, wanted)?)
        }
        (Format::Libsvm, origin) => Box::new(libsvm::Libsvm::new(text::Text::open(origin, options)?, options)),
        #[cfg(feature = "parquet")]
        (Format::Parquet, Origin::File(path)) => Box::new(parquet::Parquet::open(&path, name.clone(), options)?),
        (Format::Parquet, _) => {
            return Err(Error::Data(format!(
                "{name}: Parquet can be read only from a file, and with the `parquet` feature"
            )));
        }
    };
    if reader.header().len() > MAX_COLUMNS {
        return Err(Error::Data(format!(
            "{name} has more columns than the limit of {MAX_COLUMNS}; the LIBSVM format takes wider data"
        )));
    }
    Ok(reader)
}
