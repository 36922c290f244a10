//! From a file's bytes to pieces of text that end at line breaks: gzip, encodings, and parallel parsing.

use std::io::{self, Cursor, Read};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use rayon::prelude::*;

use super::{Options, Origin, Piece};
use crate::error::{Error, Result, quoted};

/// The longest line, or record with quoted line breaks.
const MAX_LINE: usize = 16 << 20;

type Bytes = Box<dyn Read + Send>;

struct Counted(Bytes, Arc<dyn Fn(u64) + Send + Sync>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| (self.1)(count as u64))
    }
}

fn peek(mut bytes: Bytes, count: u64) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// Undoes any compression that the first bytes announce.
pub fn decompressed(reader: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let (start, bytes) = peek(Box::new(reader), 2)?;
    Ok(if start == [0x1f, 0x8b] { Box::new(flate2::read::MultiGzDecoder::new(bytes)) } else { bytes })
}

/// UTF-16 without a byte-order mark shows as zeros in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(parity, _)| zeros(parity) > start.len() / 4 && zeros(1 - parity) <= start.len() / 32)
        .map(|(_, encoding)| encoding)
}

/// A failure at a line that is counted from the start of its piece.
pub(super) struct Fault {
    pub(super) line: usize,
    pub(super) problem: String,
}

/// Text in UTF-8, or in a one-byte encoding that cells are decoded from later.
pub(super) struct Text {
    pub(super) name: String,
    bytes: Bytes,
    /// What has been read but not yet cut into pieces, and the line it starts on.
    pub(super) pending: Vec<u8>,
    pub(super) line: usize,
    pub(super) is_exhausted: bool,
    ready: Option<Vec<Vec<u8>>>,
    /// Buffers to use again, which spares the page faults of new ones.
    spare: Vec<Vec<u8>>,
    piece_size: usize,
    piece_count: usize,
}

impl Text {
    pub(super) fn open(origin: Origin, options: &Options) -> Result<Self> {
        let name = origin.name();
        let mut bytes: Bytes = match origin {
            Origin::File(path) => Box::new(std::fs::File::open(path).map_err(Error::io(&name))?),
            Origin::Stream(_, stream) => stream,
        };
        if let Some(progress) = &options.progress {
            bytes = Box::new(Counted(bytes, Arc::clone(progress)));
        }
        let (start, mut bytes) = decompressed(bytes).and_then(|bytes| peek(bytes, 256)).map_err(Error::io(&name))?;
        let labelled = |label: &String| {
            Encoding::for_label_no_replacement(label.as_bytes())
                .ok_or_else(|| Error::Data(format!("{} is not a known encoding", quoted(label))))
        };
        let marked = Encoding::for_bom(&start).filter(|_| !start.starts_with(&[0xff, 0xfe, 0, 0]));
        let encoding = options
            .encoding
            .as_ref()
            .map(labelled)
            .transpose()?
            .or(marked.map(|(encoding, _)| encoding))
            .or(unmarked_utf16(&start));
        if encoding.is_none()
            && (start.contains(&0) || start.starts_with(b"PK\x03\x04") || start.starts_with(b"PAR1\x15"))
        {
            return Err(Error::Data(format!(
                "{name} is not text in a known encoding; save a workbook or an archive as CSV, and give Parquet as a file"
            )));
        }
        match encoding {
            Some(encoding) if encoding != encoding_rs::UTF_8 => {
                bytes = Box::new(
                    encoding_rs_io::DecodeReaderBytesBuilder::new()
                        .encoding(Some(encoding))
                        .bom_override(true)
                        .strip_bom(true)
                        .build(bytes),
                );
            }
            _ => {
                drop(io::copy(&mut bytes.by_ref().take(marked.map_or(0, |(_, length)| length as u64)), &mut io::sink()))
            }
        }
        let (piece_size, piece_count) = options.pieces();
        Ok(Self {
            name,
            bytes,
            pending: Vec::new(),
            line: 1,
            is_exhausted: false,
            ready: None,
            spare: Vec::new(),
            piece_size,
            piece_count,
        })
    }

    /// Reads until `size` bytes are pending, or to the end.
    pub(super) fn fill(&mut self, size: usize) -> Result<()> {
        let wanted = size.saturating_sub(self.pending.len());
        if !self.is_exhausted {
            self.pending.reserve(wanted);
            self.is_exhausted = self
                .bytes
                .by_ref()
                .take(wanted as u64)
                .read_to_end(&mut self.pending)
                .map_err(Error::io(&self.name))?
                < wanted;
        }
        Ok(())
    }

    /// Reads until at least `size` bytes are pending and `cut` finds the end of a record, and returns that.
    pub(super) fn fill_records(
        &mut self,
        mut size: usize,
        cut: &(impl Fn(&[u8]) -> usize + ?Sized),
    ) -> Result<std::result::Result<usize, Fault>> {
        loop {
            self.fill(size)?;
            match if self.is_exhausted && self.pending.len() <= size {
                self.pending.len()
            } else {
                cut(&self.pending[..size])
            } {
                0 if size >= MAX_LINE => {
                    return Ok(Err(Fault {
                        line: 0,
                        problem: format!(
                            "a line is longer than the limit of {} MB; is a quote left open?",
                            MAX_LINE >> 20
                        ),
                    }));
                }
                0 if !self.pending.is_empty() => size = (2 * size).min(MAX_LINE),
                end => return Ok(Ok(end)),
            }
        }
    }

    /// The next few pieces. An empty one stands for a line that is too long.
    fn cut_pieces(&mut self, cut: &(impl Fn(&[u8]) -> usize + Sync)) -> Result<Vec<Vec<u8>>> {
        let mut pieces = Vec::new();
        while pieces.len() < self.piece_count {
            let end = match self.fill_records(self.piece_size, cut)? {
                Ok(0) => break,
                Ok(end) => end,
                Err(_) => return Ok(pieces.into_iter().chain([Vec::new()]).collect()),
            };
            let mut rest = self.spare.pop().unwrap_or_default();
            rest.clear();
            rest.extend_from_slice(&self.pending[end..]);
            self.pending.truncate(end);
            pieces.push(std::mem::replace(&mut self.pending, rest));
        }
        Ok(pieces)
    }

    pub(super) fn locate(&self, fault: Fault) -> Error {
        Error::Data(format!("{} line {}: {}", self.name, self.line + fault.line, fault.problem))
    }

    /// Parses the next pieces in parallel while reading those after. `parse` returns rows of `width`
    /// numbers, whose last is a line counted from 0, and the number of lines.
    pub(super) fn parse(
        &mut self,
        width: usize,
        cut: impl Fn(&[u8]) -> usize + Sync,
        parse: impl Fn(&[u8]) -> std::result::Result<(Piece, usize), Fault> + Sync,
    ) -> Result<Vec<Piece>> {
        let texts = self.ready.take().map_or_else(|| self.cut_pieces(&cut), Ok)?;
        let (next, parsed) =
            rayon::join(|| self.cut_pieces(&cut), || texts.par_iter().map(|text| parse(text)).collect::<Vec<_>>());
        let mut pieces = Vec::new();
        for (text, result) in texts.iter().zip(parsed) {
            if text.is_empty() {
                self.fill_records(self.piece_size, &cut)?.map_err(|fault| self.locate(fault))?;
            }
            let (mut piece, lines) = result.map_err(|fault| self.locate(fault))?;
            piece.cells.chunks_exact_mut(width).for_each(|row| row[width - 1] += self.line as f64);
            self.line += lines;
            pieces.push(piece);
        }
        (self.ready, self.spare) = (Some(next?), texts);
        Ok(pieces)
    }
}

/// The end of the last whole line. A final CR is not trusted: its LF may be yet to come.
pub(super) fn last_line_end(text: &[u8]) -> usize {
    memchr::memrchr2(b'\n', b'\r', text.strip_suffix(b"\r").unwrap_or(text)).map_or(0, |at| at + 1)
}
