//! CSV and its relatives.

mod parse;
mod records;
mod sniff;

use parse::Parser;
use rayon::prelude::*;
pub use records::Quoting;
use records::Records;
use sniff::Sample;

use super::text::{Text, last_line_end};
use super::{Options, Reader, Target};
use crate::column::{Evidence, Missing, SAMPLE_ROWS, Tally};
use crate::error::{Error, Result};
use crate::table::{Piece, Widths};

/// The bytes that guesses are made from, and eight times as many if they hold fewer lines than [`FEW_LINES`].
const SAMPLE_BYTES: usize = 1 << 20;
const FEW_LINES: usize = 40;

pub(super) struct Delimited {
    text: Text,
    header_line: usize,
    /// How many of the pending bytes are sampled rows, until the first are read.
    sample_bytes: usize,
    is_empty: bool,
    parser: Parser,
    notes: Vec<String>,
}

impl Delimited {
    pub(super) fn open(mut text: Text, options: &Options, wanted: &[&str]) -> Result<Self> {
        let is_unfit = |byte: &u8| !byte.is_ascii() || byte.is_ascii_alphanumeric() || b"\"\r\n.+-".contains(byte);
        if let Some(delimiter) = options.delimiter.filter(is_unfit) {
            return Err(Error::Data(format!("{:?} cannot be a delimiter", char::from(delimiter))));
        }
        let mut end = text.fill_records(SAMPLE_BYTES, &last_line_end)?.map_err(|fault| text.locate(fault))?;
        if memchr::memchr2_iter(b'\n', b'\r', &text.pending[..end]).count() < FEW_LINES {
            end = text.fill_records(8 * SAMPLE_BYTES, &last_line_end)?.unwrap_or(end);
        }
        let Sample { header, header_line, body, notes, .. } =
            Sample::best(&text.pending[..end], options, wanted).map_err(|fault| text.locate(fault))?;
        let (Records { dialect, line, .. }, sample_bytes) = (body.clone(), body.rest.len());
        let is_empty = text.is_exhausted && body.rest.trim_ascii().is_empty();
        let parser = Parser::new(dialect, header, text.encoding, options);
        parser.note_encoding(&text.pending[..end - sample_bytes]);
        let notes = notes.iter().map(|note| format!("{} {note}", text.name)).collect();
        text.pending.drain(..end - sample_bytes);
        text.line += line;
        Ok(Self { text, header_line: header_line + 1, sample_bytes, is_empty, parser, notes })
    }
}

impl Reader for Delimited {
    fn header(&self) -> &[String] {
        &self.parser.header
    }

    fn header_place(&self) -> String {
        format!("{} line {}", self.text.name, self.header_line)
    }

    /// Pandas gives this name to an index that it wrote and read back.
    fn is_index(&self, field: usize) -> bool {
        self.header()[field].starts_with("Unnamed: 0")
    }

    fn is_empty(&self) -> bool {
        self.is_empty
    }

    fn delimiter(&self) -> Option<char> {
        (self.header().len() > 1).then_some(self.parser.dialect.delimiter.into())
    }

    fn evidence(&mut self, fields: &[usize], missing: &Missing) -> Result<Vec<Evidence>> {
        let records = Records::new(&self.text.pending[..self.sample_bytes], self.parser.dialect);
        let (rows, header) = (sniff::rows(records, SAMPLE_ROWS).0, &self.parser.header);
        let evidence = |&field: &usize| {
            let cells = rows.iter().filter_map(|row| row.get(field).map(|cell| &**cell));
            Evidence::Text(Tally::of(cells.filter(|&cell| cell != header[field].as_bytes()), missing, false))
        };
        Ok(fields.par_iter().map(evidence).collect())
    }

    fn select(&mut self, targets: Vec<Target>, widths: Widths) -> Result<()> {
        self.parser.select(targets, widths);
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        let parser = &self.parser;
        self.text.parse(|text| parser.dialect.last_record_end(text), |text| parser.parse(text))
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.notes.extend(self.parser.take_notes().map(|note| format!("{} {note}", self.text.name)));
        std::mem::take(&mut self.notes)
    }
}
