//! Guessing a text file's delimiter, header and column types from its start.

use std::borrow::Cow;
use std::collections::HashSet;

use super::records::Records;
use crate::read::cell::{self, is_missing};
use crate::read::text::Fault;
use crate::read::{Guess, Kind, Options};

/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 50;
const SAMPLE_ROWS: usize = 10_000;

type Record<'a> = Vec<Cow<'a, [u8]>>;

pub(super) fn is_blank(record: &[Cow<'_, [u8]>]) -> bool {
    record.iter().all(|field| field.is_empty())
}

/// A table's start, split by one delimiter.
pub(super) struct Sample<'a> {
    pub(super) delimiter: u8,
    /// The names, with an empty one added if the rows start with row names that have no heading.
    pub(super) header: Vec<String>,
    pub(super) header_line: usize,
    /// At the first row.
    pub(super) body: Records<'a>,
    rows: Vec<Record<'a>>,
    /// How many of the wanted names the header has.
    matches: usize,
}

impl<'a> Sample<'a> {
    /// The split that finds the most wanted names, and then the most even rows.
    pub(super) fn best(text: &'a [u8], options: &Options, wanted: &[&str]) -> Result<Self, Fault> {
        // Excel's own hint.
        let hinted = text.strip_prefix(b"sep=").and_then(|rest| rest.first().copied());
        let delimiters = options.delimiter.or(hinted).map_or(b"|\t;,".to_vec(), |given| vec![given]);
        let wanted: HashSet<String> = wanted.iter().map(|name| name.to_lowercase()).collect();
        let mut samples: Vec<_> =
            delimiters.into_iter().map(|delimiter| Self::new(text, delimiter, options.skip, &wanted)).collect();
        let merit = |sample: &Self| {
            let even = sample.rows.iter().filter(|row| row.len() == sample.header.len()).count();
            (sample.matches, sample.header.len() > 1, 10 * even / sample.rows.len().max(1), sample.header.len())
        };
        samples.sort_by_cached_key(|sample| sample.as_ref().ok().map(merit));
        let mut best = samples.remove(samples.len() - 1)?;
        let mut body = best.body.clone();
        best.rows = rows(&mut body, SAMPLE_ROWS);
        // R's write.table gives the row names no heading at all.
        let names: HashSet<_> = best.rows.iter().map(|row| &row[0]).collect();
        let is_one_longer = best.rows.iter().all(|row| row.len() == best.header.len() + 1);
        if is_one_longer
            && names.len() == best.rows.len()
            && best.rows.iter().any(|row| !row[row.len() - 1].is_empty())
            && body_starts_quoted(&best.body)
        {
            best.header.insert(0, String::new());
        }
        Ok(best)
    }

    fn new(text: &'a [u8], delimiter: u8, skip: Option<usize>, wanted: &HashSet<String>) -> Result<Self, Fault> {
        let (mut records, mut candidates, mut failure) = (Records::new(text, delimiter), Vec::new(), None);
        while !records.rest.is_empty() && candidates.len() < if skip.is_some() { 1 } else { MAX_TITLE_LINES } {
            let (line, mut next) = (records.line, records.clone());
            match next.record() {
                Ok(record) if line >= skip.unwrap_or(0) => {
                    let names: Vec<String> = record.iter().map(|name| cell::decode(name).into()).collect();
                    let matches = names.iter().filter(|name| wanted.contains(&name.to_lowercase())).count();
                    candidates.extend((!is_blank(&record)).then(|| Self {
                        delimiter,
                        header: names,
                        header_line: line,
                        body: next.clone(),
                        rows: Vec::new(),
                        matches,
                    }));
                    records = next;
                }
                // A title need not be well-formed.
                other => {
                    failure = failure.or(other.err());
                    let end = memchr::memchr2(b'\n', b'\r', records.rest).unwrap_or(records.rest.len());
                    records.rest = &records.rest[end..];
                    records.record()?;
                }
            }
        }
        let filled = |sample: &Self| sample.header.iter().filter(|name| !name.is_empty()).count();
        let fullest = candidates.iter().map(filled).max().unwrap_or(0);
        let is_title = |sample: &Self| {
            sample.header[0].starts_with('#') && sample.matches == 0 || (filled(sample) == 1 && fullest > 2)
        };
        let chosen = candidates
            .iter()
            .position(|sample| sample.matches > 0 && !is_title(sample))
            .or_else(|| candidates.iter().position(|sample| !is_title(sample)));
        let chosen = chosen.filter(|&at| {
            candidates[at].matches > 0
                || failure.as_ref().is_none_or(|fault: &Fault| fault.line > candidates[at].header_line)
        });
        let mut sample = candidates.into_iter().nth(chosen.unwrap_or(usize::MAX)).ok_or_else(|| {
            failure.unwrap_or(Fault { line: 0, problem: "the file is empty; it needs a header and rows".into() })
        })?;
        sample.rows = rows(&mut sample.body.clone(), 100);
        Ok(sample)
    }

    fn cells<'s>(&'s self, column: usize, options: &'s Options) -> impl Iterator<Item = &'s [u8]> {
        let cells = self.rows.iter().filter_map(move |row| row.get(column).map(|cell| &**cell));
        cells.filter(move |cell| {
            !is_missing(cell, true, options.missing.as_deref()) && *cell != self.header[column].as_bytes()
        })
    }

    /// What a column holds, and its cells' votes for a decimal point and for a decimal comma.
    pub(super) fn column(&self, column: usize, options: &Options) -> (Guess, [usize; 2]) {
        let (mut total, mut numbers, mut logicals, mut decorated, mut dates, mut votes) = (0, 0, 0, 0, 0, [0; 2]);
        for cell in self.cells(column, options) {
            total += 1;
            // Only a point with three digits after it could separate thousands.
            let readings =
                match (fast_float2::parse::<f64, _>(cell).is_ok(), cell.iter().rposition(|&byte| byte == b'.')) {
                    (true, None) => [true; 2],
                    (true, Some(point)) if point + 4 != cell.len() => [true, false],
                    _ => [false, true].map(|comma| cell::number(cell, comma).is_some()),
                };
            match readings {
                [false, false] if cell::logical(cell).is_some() => logicals += 1,
                [false, false] if cell::is_date(cell) => dates += 1,
                [false, false] => decorated += usize::from(cell::is_decorated(cell)),
                [point, comma] => {
                    numbers += 1;
                    votes[usize::from(comma)] += usize::from(point != comma);
                }
            }
        }
        let guess = match total {
            _ if numbers == total => Guess::Plain(Kind::Number),
            // A column of F alone may be the start of F and M.
            _ if logicals == total && self.cells(column, options).any(|cell| cell != b"F") => {
                Guess::Plain(Kind::Logical)
            }
            _ if 2 * numbers > total => Guess::Mixed,
            _ if 2 * (numbers + decorated) > total => Guess::Decorated,
            _ if 2 * dates > total => Guess::Dates(Kind::Text),
            _ => Guess::Plain(Kind::Text),
        };
        (guess, if 2 * numbers > total { votes } else { [0; 2] })
    }
}

/// Without quoted or counted row names, a longer row is more likely a stray delimiter.
fn body_starts_quoted(body: &Records<'_>) -> bool {
    body.rest.starts_with(b"\"") || rows(&mut body.clone(), 3).iter().map(|row| &*row[0]).eq([b"1", b"2", b"3"])
}

/// Stops at a malformed record, which the real parse will report.
fn rows<'a>(records: &mut Records<'a>, count: usize) -> Vec<Record<'a>> {
    std::iter::from_fn(|| if records.rest.is_empty() { None } else { records.record().ok() })
        .filter(|row| !is_blank(row))
        .take(count)
        .collect()
}
