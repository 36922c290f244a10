//! From a piece of delimited text to rows.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering};

use encoding_rs::Encoding;
use hashbrown::HashMap;

use super::records::{Dialect, Records};
use super::sniff::{Record, is_blank};
use crate::column::{Cell, Converter, decode};
use crate::read::text::Fault;
use crate::read::{Options, Target};
use crate::table::{Piece, Place, RowMut, Slot, Widths};

/// What to do with a field.
#[derive(Clone, Copy)]
enum Action {
    Skip,
    /// A number that can be parsed where it lies, if it is written plainly.
    Plain(Slot),
    Convert(Slot),
}

pub(super) struct Parser {
    pub(super) dialect: Dialect,
    pub(super) header: Vec<String>,
    /// One of each for every field.
    actions: Vec<Action>,
    converters: Vec<Option<Converter>>,
    widths: Widths,
    has_targets: bool,
    /// The encoding that labels must be valid in, if it is known.
    encoding: Option<&'static Encoding>,
    keeps_blank_rows: bool,
    is_quoting_given: bool,
    met_legacy_text: AtomicBool,
    met_suspect_quote: AtomicBool,
    met_empty_row: AtomicBool,
}

/// The codes of the texts that a column of labels has had in this piece.
type Codes<'a> = HashMap<Cow<'a, [u8]>, u32>;

struct Fields {
    count: usize,
    /// Whether a value is missing, is its column's name, or has no column.
    is_unusual: bool,
}

impl Parser {
    pub(super) fn new(
        dialect: Dialect,
        header: Vec<String>,
        encoding: Option<&'static Encoding>,
        options: &Options,
    ) -> Self {
        Self {
            dialect,
            actions: vec![Action::Skip; header.len()],
            converters: vec![None; header.len()],
            header,
            widths: Widths::default(),
            has_targets: false,
            encoding,
            keeps_blank_rows: options.is_predicting,
            is_quoting_given: options.quoting.is_some(),
            met_legacy_text: AtomicBool::new(false),
            met_suspect_quote: AtomicBool::new(false),
            met_empty_row: AtomicBool::new(false),
        }
    }

    pub(super) fn select(&mut self, targets: Vec<Target>, widths: Widths) {
        self.widths = widths;
        self.has_targets = !targets.is_empty();
        for Target { field, slot, converter } in targets {
            self.actions[field] =
                if converter.takes_plain_numbers() { Action::Plain(slot) } else { Action::Convert(slot) };
            self.converters[field] = Some(converter);
        }
    }

    pub(super) fn note_encoding(&self, text: &[u8]) {
        if std::str::from_utf8(text).is_err() {
            self.met_legacy_text.store(true, Ordering::Relaxed);
        }
    }

    /// Each follows the file's name.
    pub(super) fn take_notes(&self) -> impl Iterator<Item = &'static str> {
        let notes = [
            (&self.met_empty_row, "has rows of only empty cells; each counts as a row, and has no prediction"),
            (&self.met_legacy_text, "is not UTF-8, and was read as Windows-1252; --encoding names another"),
            (
                &self.met_suspect_quote,
                "has a quoted field over several lines that each look like a row; if the quote is a stray, say --quotes none",
            ),
        ];
        notes.into_iter().filter(|(is_due, _)| is_due.swap(false, Ordering::Relaxed)).map(|(_, note)| note)
    }

    /// The rows, and the number of lines.
    pub(super) fn parse(&self, text: &[u8]) -> Result<(Piece, usize), Fault> {
        let (mut piece, mut codes) = (Piece::new(self.widths), vec![Codes::new(); self.widths.codes]);
        piece.matrix.reserve(if self.widths.matrix > 0 { text.len() / 8 } else { 0 });
        // DOS ends a file with Ctrl-Z.
        let mut records = Records::new(text.trim_ascii_end().strip_suffix(b"\x1a").unwrap_or(text), self.dialect);
        // Columns without a name at the end are padding, which a row may leave out.
        let required = self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while !records.rest.is_empty() {
            let (start, row) = (records.clone(), piece.len());
            piece.resize(row + 1, self.widths, Place::line(records.line));
            let problem = match self.parse_record(&mut records, piece.row_mut(row, self.widths), &mut codes)? {
                Ok(fields) if fields.count >= required && !fields.is_unusual && records.line <= start.line + 1 => {
                    continue;
                }
                other => other.err(),
            };
            // The rare cases get a second, slower look.
            records = start.clone();
            let record = records.record()?;
            if is_blank(&record) {
                piece.resize(row, self.widths, Place::default());
                if self.keeps_blank_rows && record.len() >= required {
                    piece.resize(row + 1, self.widths, Place::line(start.line));
                    self.met_empty_row.fetch_or(record.len() > 1, Ordering::Relaxed);
                }
            } else {
                let raw = &start.rest[..start.rest.len() - records.rest.len()];
                if let Some(problem) = self.malformation(&record, raw, required).or(problem) {
                    return Err(Fault { line: start.line, problem });
                }
            }
            piece.has_missing = true;
        }
        Ok((piece, records.line))
    }

    fn malformation(&self, record: &Record<'_>, raw: &[u8], required: usize) -> Option<String> {
        let texts = record
            .iter()
            .filter(|field| !field.is_empty())
            .map(|field| decode(field).trim_start_matches('\u{feff}').to_owned());
        if texts.eq(self.header.iter().filter(|name| !name.is_empty()).map(String::as_str)) {
            return Some("the header is repeated here; remove it, or give the files separately".into());
        }
        if record.len() < required || record.iter().skip(self.header.len()).any(|field| !field.is_empty()) {
            return Some(format!(
                "the row has {} fields, but the header has {}; the delimiter is {:?}",
                record.len(),
                self.header.len(),
                char::from(self.dialect.delimiter)
            ));
        }
        if !self.is_quoting_given && self.dialect.swallows_rows(raw, record.len()) {
            // Prose has commas and spaces, but hardly as many tabs on each line as a row has.
            if matches!(self.dialect.delimiter, b'\t' | b'|') {
                return Some("a quote opens here and closes in what looks like a later row; say --quotes none if it is plain text, or --quotes doubled".into());
            }
            self.met_suspect_quote.store(true, Ordering::Relaxed);
        }
        None
    }

    /// The outer error is a malformed record, and the inner one a cell that does not suit its column.
    #[inline(always)]
    fn parse_record<'a>(
        &self,
        records: &mut Records<'a>,
        mut row: RowMut<'_>,
        codes: &mut [Codes<'a>],
    ) -> Result<Result<Fields, String>, Fault> {
        let mut fields = Fields { count: 0, is_unusual: !self.has_targets };
        loop {
            let (field, action) = (fields.count, self.actions.get(fields.count).copied());
            fields.count += 1;
            let is_last = if let Some(Action::Plain(slot)) = action
                && let Some((value, is_last)) = records.number()
            {
                row.set_number(slot, value);
                is_last
            } else {
                let (text, is_last) = records.field()?;
                match action {
                    Some(Action::Plain(slot) | Action::Convert(slot)) => {
                        fields.is_unusual |= *text == *self.header[field].as_bytes();
                        match self.convert(text, field, slot, &mut row, codes) {
                            Ok(is_missing) => fields.is_unusual |= is_missing,
                            Err(problem) => return Ok(Err(problem)),
                        }
                    }
                    Some(Action::Skip) => {}
                    None => fields.is_unusual |= !text.is_empty(),
                }
                is_last
            };
            if is_last {
                return Ok(Ok(fields));
            }
        }
    }

    /// Stores a cell, and returns whether it is missing.
    fn convert<'a>(
        &self,
        text: Cow<'a, [u8]>,
        field: usize,
        slot: Slot,
        row: &mut RowMut<'_>,
        codes: &mut [Codes<'a>],
    ) -> Result<bool, String> {
        let converter = self.converters[field].as_ref().expect("a field with a slot has a converter");
        let Slot::Code(at) = slot else {
            let value = converter.number(Cell::Text(&text))?;
            row.set_number(slot, value);
            return Ok(value.is_nan());
        };
        let labels = &mut row.labels[at].added;
        let code = match codes[at].get(&*text) {
            Some(&code) => code,
            None => {
                self.check_encoding(&text, converter)?;
                labels.push(converter.label(Cell::Text(&text))?);
                codes[at].insert(text, labels.len() as u32 - 1);
                labels.len() as u32 - 1
            }
        };
        row.codes[at] = code;
        Ok(labels[code as usize].is_none())
    }

    /// Decoding makes all invalid bytes the same character, which would merge labels.
    fn check_encoding(&self, label: &[u8], converter: &Converter) -> Result<(), String> {
        let Some(encoding) = self.encoding else {
            self.note_encoding(label);
            return Ok(());
        };
        if std::str::from_utf8(label).is_ok_and(|text| encoding == encoding_rs::UTF_8 || !text.contains('\u{fffd}')) {
            return Ok(());
        }
        let problem = format!("whose bytes are not valid {}; name the right encoding with --encoding", encoding.name());
        Err(converter.complaint(Cell::Text(label), &problem))
    }
}
