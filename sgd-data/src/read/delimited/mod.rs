//! CSV and its relatives.

mod records;
mod sniff;

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use crate::error::{Result, quoted};
use crate::read::text::{Fault, Text};
use crate::read::{Guess, Kind, Options, Piece, Reader, Words, cell};
use records::{Records, last_record_end};
use sniff::{Sample, is_blank};

/// The bytes that guesses are made from.
const SAMPLE_BYTES: usize = 1 << 20;

/// A column's decimal mark.
#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Point,
    Comma,
    /// Nothing has shown it, and a point is the convention.
    Presumed,
    /// Nothing has shown it, and with semicolons either is usual.
    Unknown,
}

pub(super) struct Delimited {
    text: Text,
    header_line: usize,
    guesses: Vec<Guess>,
    dialect: Dialect,
}

struct Dialect {
    delimiter: u8,
    header: Vec<String>,
    marks: Vec<Mark>,
    /// For each field, its place in a piece's row and its kind, if it is selected.
    targets: Vec<Option<(usize, Kind)>>,
    width: usize,
    options: Options,
    met_legacy_text: AtomicBool,
}

impl Delimited {
    pub(super) fn open(mut text: Text, options: &Options, wanted: &[&str]) -> Result<Self> {
        if let Some(delimiter) = options
            .delimiter
            .filter(|byte| !byte.is_ascii() || byte.is_ascii_alphanumeric() || b"\"\r\n.+-".contains(byte))
        {
            return Err(crate::Error::Data(format!("{:?} cannot be a delimiter", char::from(delimiter))));
        }
        // A wide table needs more bytes to show a few rows.
        let first =
            text.fill_records(SAMPLE_BYTES, &crate::read::text::last_line_end)?.map_err(|fault| text.locate(fault))?;
        let lines = memchr::memchr2_iter(b'\n', b'\r', &text.pending[..first]).count();
        let end = if lines < 40 {
            text.fill_records(8 * SAMPLE_BYTES, &crate::read::text::last_line_end)?.unwrap_or(first)
        } else {
            first
        };
        let sample = Sample::best(&text.pending[..end], options, wanted).map_err(|fault| text.locate(fault))?;

        let (guesses, votes): (Vec<_>, Vec<_>) =
            (0..sample.header.len()).into_par_iter().map(|column| sample.column(column, options)).unzip();
        let overall = votes.iter().fold([0, 0], |sum, votes| [sum[0] + votes[0], sum[1] + votes[1]]);
        let mark = |votes: &[usize; 2]| match (options.decimal_comma, if *votes == [0, 0] { overall } else { *votes }) {
            (Some(comma), _) => {
                if comma {
                    Mark::Comma
                } else {
                    Mark::Point
                }
            }
            (_, [0, 0]) => {
                if sample.delimiter == b';' {
                    Mark::Unknown
                } else {
                    Mark::Presumed
                }
            }
            (_, [point, comma]) => {
                if comma > point {
                    Mark::Comma
                } else {
                    Mark::Point
                }
            }
        };
        let (marks, consumed) = (votes.iter().map(mark).collect(), end - sample.body.rest.len());
        let Sample { delimiter, header, header_line, body: Records { line, .. }, .. } = sample;
        let met_legacy_text = AtomicBool::new(std::str::from_utf8(&text.pending[..consumed]).is_err());
        text.pending.drain(..consumed);
        text.line += line;
        let dialect = Dialect {
            delimiter,
            header,
            marks,
            targets: Vec::new(),
            width: 1,
            options: options.clone(),
            met_legacy_text,
        };
        Ok(Self { text, header_line: header_line + 1, guesses, dialect })
    }
}

impl Reader for Delimited {
    fn header(&self) -> &[String] {
        &self.dialect.header
    }

    fn header_place(&self) -> String {
        format!("{} line {}", self.text.name, self.header_line)
    }

    fn guess(&self, column: usize) -> Guess {
        self.guesses[column]
    }

    fn select(&mut self, columns: &[(usize, Kind)]) -> Result<()> {
        self.dialect.targets = vec![None; self.dialect.header.len()];
        columns
            .iter()
            .enumerate()
            .for_each(|(slot, &(column, kind))| self.dialect.targets[column] = Some((slot, kind)));
        self.dialect.width = columns.len() + 1;
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        let dialect = &self.dialect;
        self.text.parse(dialect.width, |text| last_record_end(text, dialect.delimiter), |text| dialect.parse(text))
    }

    fn notes(&self) -> Vec<String> {
        let legacy = self.dialect.met_legacy_text.load(Ordering::Relaxed);
        legacy
            .then(|| format!("{} is not UTF-8, and was read as Windows-1252; --encoding names another", self.text.name))
            .into_iter()
            .collect()
    }
}

impl Dialect {
    fn parse(&self, text: &[u8]) -> std::result::Result<(Piece, usize), Fault> {
        let mut piece = Piece { words: vec![Words::default(); self.width - 1], ..Piece::default() };
        piece.cells.reserve(text.len() / 8);
        let mut records = Records::new(text, self.delimiter);
        // Columns without a name at the end are padding, which a row may leave out.
        let required = self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while !records.rest.is_empty() {
            let (mut again, start) = (records.clone(), piece.cells.len());
            piece.cells.resize(start + self.width, records.line as f64);
            let problem = match self.parse_record(&mut records, &mut piece.cells[start..], &mut piece.words)? {
                Ok(fields) if fields.count >= required && !fields.is_unusual => continue,
                other => other,
            };
            // The rare cases get a second, slower look.
            let (line, record) = (again.line, again.record()?);
            let fault = |problem: String| Err(Fault { line, problem });
            records = again;
            if is_blank(&record) || record == [&b"\x1a"[..]] {
                let is_row = self.options.keep_blank_rows && record.len() >= required;
                piece.cells[start..][..self.width - 1].fill(f64::NAN);
                piece.cells.truncate(start + if is_row { self.width } else { 0 });
                piece.has_missing |= is_row;
            } else if record
                .iter()
                .map(|field| cell::decode(field))
                .filter(|name| !name.is_empty())
                .map(|name| name.trim_start_matches('\u{feff}').to_owned())
                .eq(self.header.iter().filter(|name| !name.is_empty()).cloned())
            {
                return fault("the header is repeated here; remove it, or give the files separately".into());
            } else if record.len() < required || record.iter().skip(self.header.len()).any(|field| !field.is_empty()) {
                return fault(format!(
                    "the row has {} fields, but the header has {}; the delimiter is {:?}",
                    record.len(),
                    self.header.len(),
                    char::from(self.delimiter)
                ));
            } else if let Err(problem) = problem {
                return fault(problem);
            } else {
                piece.has_missing = true;
            }
        }
        Ok((piece, records.line))
    }

    /// The outer error is a malformed record, and the inner one a cell that does not suit its column.
    #[inline(always)]
    fn parse_record(
        &self,
        records: &mut Records<'_>,
        row: &mut [f64],
        words: &mut [Words],
    ) -> std::result::Result<std::result::Result<Fields, String>, Fault> {
        let mut fields = Fields { count: 0, is_unusual: self.width == 1 };
        loop {
            let (column, target) = (fields.count, self.targets.get(fields.count).copied());
            fields.count += 1;
            let is_last = if let Some(Some((slot, Kind::Number))) = target
                && matches!(self.marks[column], Mark::Point | Mark::Presumed)
                && self.options.missing.is_none()
                && let Some((value, is_last)) = records.number()
            {
                row[slot] = value;
                is_last
            } else {
                let (text, is_last) = records.field()?;
                match target {
                    Some(Some((slot, kind))) => {
                        match self.convert(&text, column, kind, &mut words[slot]) {
                            Ok(value) => row[slot] = value,
                            Err(problem) => {
                                return Ok(Err(format!(
                                    "column {} has {}, {problem}",
                                    quoted(&self.header[column]),
                                    quoted(&cell::decode(&text))
                                )));
                            }
                        }
                        fields.is_unusual |= row[slot].is_nan() || *text == *self.header[column].as_bytes();
                    }
                    Some(None) => {}
                    None => fields.is_unusual |= !text.is_empty(),
                }
                is_last
            };
            if is_last {
                return Ok(Ok(fields));
            }
        }
    }

    fn convert(
        &self,
        text: &[u8],
        column: usize,
        kind: Kind,
        words: &mut Words,
    ) -> std::result::Result<f64, &'static str> {
        if cell::is_missing(text, kind != Kind::Text, self.options.missing.as_deref()) {
            return Ok(f64::NAN);
        }
        let plain = || fast_float2::parse::<f64, _>(text).ok();
        let value = match (kind, self.marks[column]) {
            (Kind::Text, _) => {
                return Ok(words.code(text, || {
                    self.met_legacy_text.fetch_or(std::str::from_utf8(text).is_err(), Ordering::Relaxed);
                    cell::decode(text).into()
                }));
            }
            (Kind::Logical, _) => {
                return cell::logical(text)
                    .or(plain().filter(|&value| value == 0.0 || value == 1.0))
                    .ok_or("which is not TRUE or FALSE like the rest; for labels, use factor(...)");
            }
            (_, Mark::Point | Mark::Presumed) if plain().is_some() => plain(),
            (_, Mark::Point) => cell::number(text, false),
            (_, Mark::Comma) => cell::number(text, true),
            _ => match [false, true].map(|comma| cell::number(text, comma)) {
                [Some(point), Some(comma)] if point != comma => {
                    return Err(
                        "which is ambiguous; say whether the decimal mark is a point or a comma with --decimal",
                    );
                }
                [point, comma] => point.or(comma),
            },
        };
        match value {
            Some(value) if value.is_finite() => Ok(value),
            Some(_) => Err("which is not finite"),
            None => Err(
                "which is not a number; correct it, list it as missing with --na, or use factor(...) if the column holds labels",
            ),
        }
    }
}

struct Fields {
    count: usize,
    /// Whether a value is missing, is its column's name, or has no column.
    is_unusual: bool,
}
