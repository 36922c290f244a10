//! From a file's bytes to pieces of text that end at line breaks: encodings, and parallel parsing.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use rayon::prelude::*;

use super::Options;
use super::signature::Bytes;
use crate::error::{Error, Result, quoted};
use crate::table::Piece;

/// The longest line, or record with quoted line breaks.
const MAX_LINE: usize = 16 << 20;

/// By a label of the web's, or by Python's name such as `latin-1`, `utf_8_sig` or `cp932`.
fn named_encoding(name: &str) -> Result<&'static Encoding> {
    let dashed = name.to_lowercase().replace('_', "-");
    let bare = dashed.trim_end_matches("-sig").trim_end_matches("-bom").replace('-', "");
    let label = match bare.as_str() {
        "utf16" | "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "macroman" => "macintosh",
        "cp932" | "shiftjis" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "latin9" => "l9",
        other => other,
    };
    let known =
        [name, &dashed, label].into_iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    known.ok_or_else(|| Error::Data(format!("{} is not a known encoding", quoted(name))))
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
    /// The encoding, if it was named or the text was converted from it.
    pub(super) encoding: Option<&'static Encoding>,
    /// What has been read but not yet cut into pieces, and the line it starts on.
    pub(super) pending: Vec<u8>,
    pub(super) line: usize,
    pub(super) is_exhausted: bool,
    /// The next pieces, or the failure that comes in their place.
    ready: Option<Result<Vec<Vec<u8>>>>,
    /// A failure to read, which follows the pieces that have been cut.
    failure: Option<Error>,
    is_salvaging: bool,
    /// Buffers to use again, which spares the page faults of new ones.
    spare: Vec<Vec<u8>>,
    piece_size: usize,
    piece_count: usize,
}

impl Text {
    /// `start` is a copy of the first bytes.
    pub(super) fn open(name: &str, start: &[u8], mut bytes: Bytes, options: &Options) -> Result<Self> {
        let named = options.encoding.as_deref().map(named_encoding).transpose()?;
        let marked = Encoding::for_bom(start).filter(|_| !start.starts_with(&[0xff, 0xfe, 0, 0]));
        let found = marked.map(|(encoding, _)| encoding).or(named).or(unmarked_utf16(start));
        if found.is_none() && start.contains(&0) {
            return Err(Error::Data(format!("{name} is not text in a known encoding; save it as CSV in UTF-8")));
        }
        let foreign = found.filter(|&encoding| encoding != UTF_8);
        if foreign.is_some() {
            bytes = Box::new(
                DecodeReaderBytesBuilder::new().encoding(foreign).strip_bom(true).bom_override(true).build(bytes),
            );
        } else if let Some((_, length)) = marked {
            io::copy(&mut bytes.by_ref().take(length as u64), &mut io::sink()).map_err(Error::io(name))?;
        }
        let (piece_size, piece_count) = options.pieces();
        Ok(Self {
            name: name.into(),
            bytes,
            encoding: foreign.or(named.and(found)),
            pending: Vec::new(),
            line: 1,
            is_exhausted: false,
            ready: None,
            failure: None,
            is_salvaging: options.is_salvaging,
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
        self.failure.take().map_or(Ok(()), Err)?;
        let mut pieces = Vec::new();
        while pieces.len() < self.piece_count {
            let end = match self.fill_records(self.piece_size, cut) {
                Ok(Ok(0)) => break,
                Ok(Ok(end)) => end,
                Ok(Err(_)) => return Ok(pieces.into_iter().chain([Vec::new()]).collect()),
                Err(failure) if pieces.is_empty() => return Err(failure),
                Err(failure) => {
                    self.failure = Some(failure);
                    break;
                }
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

    /// Parses the next pieces in parallel while reading those after. `parse` returns rows whose lines are
    /// counted from 0, and the number of lines.
    pub(super) fn parse(
        &mut self,
        cut: impl Fn(&[u8]) -> usize + Sync,
        parse: impl Fn(&[u8]) -> std::result::Result<(Piece, usize), Fault> + Sync,
    ) -> Result<Vec<Piece>> {
        let texts = self.ready.take().unwrap_or_else(|| self.cut_pieces(&cut))?;
        let (mut next, parsed) =
            rayon::join(|| self.cut_pieces(&cut), || texts.par_iter().map(|text| parse(text)).collect::<Vec<_>>());
        let mut pieces = Vec::new();
        for (text, mut result) in texts.iter().zip(parsed) {
            if text.is_empty() {
                result = self.fill_records(self.piece_size, &cut)?.and(result);
            }
            match result {
                Ok(parsed) => pieces.push(self.placed(parsed)),
                Err(fault) => {
                    let before = parse(&text[..line_start(text, fault.line)]);
                    let failure = self.locate(fault);
                    pieces.extend(before.ok().map(|parsed| self.placed(parsed)));
                    if pieces.is_empty() || !self.is_salvaging {
                        return Err(failure);
                    }
                    next = Err(failure);
                    break;
                }
            }
        }
        (self.ready, self.spare) = (Some(next), texts);
        Ok(pieces)
    }

    /// Counts the lines of the next piece from the start of the file.
    fn placed(&mut self, (mut piece, lines): (Piece, usize)) -> Piece {
        piece.places.iter_mut().for_each(|place| *place = place.after(self.line));
        self.line += lines;
        piece
    }
}

/// Where a line that is counted from 0 starts, or 0 if there is no such line.
fn line_start(text: &[u8], line: usize) -> usize {
    let breaks = memchr::memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n"));
    std::iter::once(0).chain(breaks.map(|at| at + 1)).nth(line).unwrap_or(0)
}

/// The end of the last whole line. A final CR is not trusted: its LF may be yet to come.
pub(super) fn last_line_end(text: &[u8]) -> usize {
    memchr::memrchr2(b'\n', b'\r', text.strip_suffix(b"\r").unwrap_or(text)).map_or(0, |at| at + 1)
}
