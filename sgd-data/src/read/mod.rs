//! File readers. Each finds its format's cells, and leaves their meaning to a [`Converter`].

#[cfg(feature = "arrow")]
mod arrow;
mod delimited;
mod libsvm;
mod origin;
mod partition;
mod signature;
mod text;
mod unshrinking;

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

pub use delimited::Quoting;
pub(crate) use libsvm::{LABEL, SparseLayout};
pub(crate) use origin::{Origin, Source};
pub use signature::decompressed;
use signature::{Bytes, Signature};
pub use unshrinking::Unshrinking;

use crate::column::{Converter, Evidence, Missing};
use crate::error::{Error, Result};
use crate::table::{Piece, Slot, Widths};

/// The most columns that a table may have.
const MAX_COLUMNS: usize = 200_000;

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Text with a header and a delimiter, such as CSV or TSV, perhaps compressed.
    Delimited,
    /// Apache Parquet. It needs the `parquet` feature, and a file rather than a stream.
    Parquet,
    /// Lines of `label index:value ...`, perhaps compressed.
    Libsvm,
    /// Arrow IPC, as a file (Feather) or a stream. It needs the `arrow` feature.
    Arrow,
}

type Progress = Arc<dyn Fn(u64) + Send + Sync>;
type Listener = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) quoting: Option<Quoting>,
    pub(crate) decimal_comma: Option<bool>,
    pub(crate) encoding: Option<String>,
    pub(crate) skip: Option<usize>,
    pub(crate) missing: Option<Vec<String>>,
    pub(crate) zero_based: Option<bool>,
    pub(crate) columns: Option<usize>,
    pub(crate) memory: usize,
    pub(crate) is_single: bool,
    pub(crate) is_growing: bool,
    /// Whether the rows before a failure are handed on ahead of it.
    pub(crate) is_salvaging: bool,
    pub(crate) progress: Option<Progress>,
    pub(crate) listener: Option<Listener>,
    /// Whether output lines follow input rows. A row of empty cells then counts.
    pub(crate) is_predicting: bool,
    /// Whether LIBSVM rows may lack their labels.
    pub(crate) skips_labels: bool,
    pub(crate) unseen: crate::Unseen,
    /// The rows of a typed table that come before these, for their numbers in messages.
    pub(crate) rows_before: usize,
    /// One for each line of LIBSVM text.
    pub(crate) line_weights: Option<Arc<[f64]>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            delimiter: None,
            quoting: None,
            decimal_comma: None,
            encoding: None,
            skip: None,
            missing: None,
            zero_based: None,
            columns: None,
            memory: crate::memory::default_budget(),
            is_single: false,
            is_growing: false,
            is_salvaging: false,
            progress: None,
            listener: None,
            is_predicting: false,
            skips_labels: false,
            unseen: crate::Unseen::Error,
            rows_before: 0,
            line_weights: None,
        }
    }
}

impl Options {
    /// The bytes of input in a piece, and the pieces that are parsed at once.
    fn pieces(&self) -> (usize, usize) {
        ((self.memory / 128).clamp(32 << 10, 512 << 10), (2 * rayon::current_num_threads()).clamp(8, 32))
    }
}

/// A column to read: its place in the header, where its values go, and how they are read.
pub(crate) struct Target {
    pub(crate) field: usize,
    pub(crate) slot: Slot,
    pub(crate) converter: Converter,
}

pub(crate) trait Reader: Send {
    /// The columns' names. An empty one belongs to row names or padding.
    fn header(&self) -> &[String];
    /// Where the header is, for a message.
    fn header_place(&self) -> String;
    /// Whether a column only tells rows or files apart, and so is no part of `.`.
    fn is_index(&self, _field: usize) -> bool {
        false
    }
    /// Whether it is known to have no rows.
    fn is_empty(&self) -> bool;
    fn is_sparse(&self) -> bool {
        false
    }
    /// The delimiter of text that has one.
    fn delimiter(&self) -> Option<char> {
        None
    }
    /// What the start of the file shows of these columns. It is asked before any row is read.
    fn evidence(&mut self, fields: &[usize], missing: &Missing) -> Result<Vec<Evidence>>;
    /// Chooses the columns of the pieces. No column is chosen twice, and slots without one are left missing.
    fn select(&mut self, targets: Vec<Target>, widths: Widths) -> Result<()>;
    /// The next pieces; none at the end.
    fn read(&mut self) -> Result<Vec<Piece>>;
    /// What a row's place counts.
    fn unit(&self) -> &'static str {
        "line"
    }
    /// Guesses that the user should know of, made since the last call.
    fn take_notes(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// What the caller knows of a file.
#[derive(Clone, Copy)]
pub(crate) struct Expected<'a> {
    /// Names that the header should have, which help to find it.
    pub(crate) names: &'a [&'a str],
    /// Whether text is LIBSVM, unless its name says otherwise.
    pub(crate) is_sparse: bool,
}

/// `None` if the file holds no bytes, perhaps once it is decompressed.
pub(crate) fn open(origin: Origin, options: &Options, expected: Expected<'_>) -> Result<Option<Box<dyn Reader>>> {
    let named = origin.format_by_name();
    let Origin { name, source, partitions } = origin;
    let reader = match source {
        Source::File(path) => {
            let signature = Signature::of_file(&path).map_err(Error::io(&name))?;
            match options.format.or(signature.format()).or(named) {
                #[cfg(feature = "parquet")]
                Some(Format::Parquet) if signature != Signature::Empty && path.is_file() => {
                    Some(arrow::open_parquet(&path, &name, options)?)
                }
                #[cfg(feature = "arrow")]
                Some(Format::Arrow) if signature == Signature::ArrowFile => {
                    Some(arrow::open_file(&path, &name, options)?)
                }
                _ => {
                    let file = Unshrinking::new(File::open(path).map_err(Error::io(&name))?);
                    open_stream(&name, Box::new(file), named, options, expected)?
                }
            }
        }
        Source::Stream(bytes) => open_stream(&name, bytes, None, options, expected)?,
        #[cfg(feature = "arrow")]
        Source::Batches(batches) => Some(arrow::open_batches(batches, &name, options)?),
    };
    let Some(reader) = reader else { return Ok(None) };
    if reader.header().len() > MAX_COLUMNS {
        return Err(Error::Data(format!(
            "{name} has more columns than the limit of {MAX_COLUMNS}; the LIBSVM format takes wider data"
        )));
    }
    Ok(Some(partition::add_columns(reader, partitions)))
}

fn open_stream(
    name: &str,
    bytes: Bytes,
    named: Option<Format>,
    options: &Options,
    expected: Expected<'_>,
) -> Result<Option<Box<dyn Reader>>> {
    let counted = Counted { bytes, progress: options.progress.clone() };
    let (start, bytes) = decompressed(counted).and_then(signature::peek).map_err(Error::io(name))?;
    let signature = Signature::of(&start);
    let refuse = |why: &str| Err(Error::Data(format!("{name}: {why}")));
    match (options.format.or(signature.format()).or(named), signature) {
        // LIBSVM has no header, so no bytes are just no rows.
        (format, Signature::Empty) if format != Some(Format::Libsvm) && !expected.is_sparse => Ok(None),
        (_, Signature::Foreign(what)) => refuse(&format!("this is {what}")),
        (Some(Format::Parquet), _) => {
            refuse("Parquet can be read only from a file that is not compressed, and with the `parquet` feature")
        }
        #[cfg(feature = "arrow")]
        (Some(Format::Arrow), _) => {
            arrow::open_stream(bytes, signature == Signature::ArrowFile, name, options).map(Some)
        }
        #[cfg(not(feature = "arrow"))]
        (Some(Format::Arrow), _) => refuse("Arrow can be read only with the `arrow` feature"),
        (format, _) => {
            let mut text = text::Text::open(name, &start, bytes, options)?;
            let is_sparse = match format {
                Some(format) if options.format.is_some() || format == Format::Libsvm => format == Format::Libsvm,
                None if expected.is_sparse => true,
                _ => libsvm::recognises(&mut text)?,
            };
            Ok(Some(if is_sparse {
                Box::new(libsvm::Libsvm::new(text, options))
            } else {
                Box::new(delimited::Delimited::open(text, options, expected.names)?)
            }))
        }
    }
}

/// Reports the bytes that are read.
struct Counted<R> {
    bytes: R,
    progress: Option<Progress>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.progress.iter().for_each(|progress| progress(count as u64));
        Ok(count)
    }
}

impl<R: io::Seek> io::Seek for Counted<R> {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.bytes.seek(position)
    }
}
