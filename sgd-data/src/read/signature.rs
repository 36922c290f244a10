//! Telling formats and compression by their first bytes.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::Format;

pub(super) type Bytes = Box<dyn Read + Send>;

/// Enough for every signature, and to tell UTF-16.
const START: u64 = 256;

/// Formats that are not read, each with what follows "this is".
const FOREIGN: [(&[u8], &str); 19] = [
    (b"\xd0\xcf\x11\xe0", "an Excel workbook (xls); save the sheet as CSV"),
    (b"\xfd7zXZ\0", "compressed with xz; pipe it through `xz -dc`, or use gzip or Zstandard"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4; pipe it through `lz4 -dc`, or use gzip or Zstandard"),
    (b"7z\xbc\xaf", "a 7-Zip archive; extract the table"),
    (b"X\n\0\0\0", "an R data file (rds); write it with write.csv or arrow::write_parquet"),
    (b"RDX2\n", "an R workspace (RData); write the table with write.csv or arrow::write_parquet"),
    (b"RDX3\n", "an R workspace (RData); write the table with write.csv or arrow::write_parquet"),
    (b"<stata_dta>", "a Stata file (dta); write it with `export delimited`"),
    (b"$FL2", "an SPSS file (sav); save it as CSV"),
    (b"$FL3", "an SPSS file (zsav); save it as CSV"),
    (b"\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81\x60", "a SAS file (sas7bdat); export it as CSV"),
    (b"HEADER RECORD*******LIB", "a SAS transport file (xpt); export it as CSV"),
    (b"SQLite format 3\0", "an SQLite database; export the table as CSV"),
    (b"\x89HDF", "an HDF5 file; export the table as Parquet or CSV"),
    (b"\x93NUMPY", "a NumPy array (npy); write it with a header, as CSV"),
    (b"Obj\x01", "an Avro file; convert it to Parquet"),
    (b"FEA1\0", "a Feather file of version 1; write it again as version 2"),
    (b"\x80\x04\x95", "a Python pickle; write the table as Parquet or CSV"),
    (b"\x80\x05\x95", "a Python pickle; write the table as Parquet or CSV"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Signature {
    Parquet,
    ArrowFile,
    ArrowStream,
    /// A format that is not read, and what to do about it.
    Foreign(&'static str),
    /// There are no bytes.
    Empty,
    None,
}

impl Signature {
    pub(super) fn of(start: &[u8]) -> Self {
        let has = |text: &[u8]| memchr::memmem::find(start, text).is_some();
        match start {
            [] => Self::Empty,
            // Thrift's first byte tells the format from a column called PAR1.
            [b'P', b'A', b'R', b'1', 0x15, ..] => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, 0, ..] => Self::ArrowFile,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::ArrowStream,
            [b'P', b'K', 3, 4, ..] if has(b"[Content_Types]") || has(b"xl/") || has(b"docProps/") || has(b"_rels/") => {
                Self::Foreign("an Excel workbook (xlsx); save the sheet as CSV")
            }
            [b'P', b'K', 3, 4, ..] => {
                Self::Foreign("a zip archive or a workbook; extract the table, or save the sheet as CSV")
            }
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
                Self::Foreign("compressed with bzip2; pipe it through `bzip2 -dc`, or use gzip or Zstandard")
            }
            [0x6e..=0x73, 1 | 2, 1, 0, ..] => Self::Foreign("a Stata file (dta); write it with `export delimited`"),
            [b'O', b'R', b'C', ..] if start.contains(&0) => Self::Foreign("an ORC file; convert it to Parquet"),
            _ if is_json(start) => Self::Foreign("JSON, which is not read as data; write the table as CSV or Parquet"),
            _ => FOREIGN
                .iter()
                .find(|(magic, _)| start.starts_with(magic))
                .map_or(Self::None, |(_, what)| Self::Foreign(what)),
        }
    }

    /// Only a regular file can be looked at without using it up.
    pub(super) fn of_file(path: &Path) -> io::Result<Self> {
        Ok(if path.is_file() { Self::of(&peek(Box::new(File::open(path)?))?.0) } else { Self::None })
    }

    pub(super) fn format(self) -> Option<Format> {
        match self {
            Self::Parquet => Some(Format::Parquet),
            Self::ArrowFile | Self::ArrowStream => Some(Format::Arrow),
            Self::Foreign(_) | Self::Empty | Self::None => None,
        }
    }
}

fn is_json(start: &[u8]) -> bool {
    let mut signs = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!([signs.next(), signs.next()], [Some(b'{'), Some(b'"')] | [Some(b'['), Some(b'{' | b'[')])
}

/// The first bytes, and a stream that still starts with them.
pub(super) fn peek(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    bytes.by_ref().take(START).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// Undoes gzip or Zstandard, if the first bytes announce it.
pub fn decompressed(mut reader: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let mut magic = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut magic)?;
    let bytes = Cursor::new(magic.clone()).chain(reader);
    match magic[..] {
        [0x1f, 0x8b, ..] => Ok(Box::new(flate2::read::MultiGzDecoder::new(bytes))),
        // The second kind of frame is one to skip, which parallel compressors put first.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => zstandard(bytes),
        _ => Ok(Box::new(bytes)),
    }
}

#[cfg(feature = "zstd")]
fn zstandard(bytes: impl Read + Send + 'static) -> io::Result<Bytes> {
    Ok(Box::new(zstd::Decoder::new(bytes)?))
}

#[cfg(not(feature = "zstd"))]
fn zstandard(_: impl Read) -> io::Result<Bytes> {
    Err(io::Error::other("Zstandard can be read only with the `zstd` feature"))
}
