//! Splitting delimited text into fields.
//!
//! This is RFC 4180, with padding allowed around fields and any kind of line break. It is not the
//! `csv` crate because numbers are parsed where they lie, without finding their end first, which
//! roughly halves the time for a numeric file. The tests compare the two.

use std::borrow::Cow;

use crate::column::leading_number;
use crate::read::text::{Fault, last_line_end};

const MAX_FIELD: usize = 1 << 20;

const NEVER_CLOSED: &str = "a quote is opened and never closed; if quotes are plain text here, say --quotes none";
const TEXT_AFTER_QUOTE: &str =
    "text follows a closing quote; double a quote inside a quoted field, or say --quotes backslash or --quotes none";

/// How delimited text protects a field that holds a delimiter or a line break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quoting {
    /// In quotes, within which a quote is doubled, as in RFC 4180.
    Doubled,
    /// In quotes, within which a quote follows a backslash, as R's `write.table` and Spark write.
    Backslash,
    /// Not at all: a quote is a character like any other.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub(super) delimiter: u8,
    /// Whether any run of spaces and tabs is one delimiter.
    pub(super) is_aligned: bool,
    pub(super) quoting: Quoting,
}

impl Dialect {
    fn is_padding(self, byte: u8) -> bool {
        (byte == b' ' || byte == b'\t') && (byte != self.delimiter || self.is_aligned)
    }

    fn ends_field(self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r' || self.is_aligned && byte == b'\t'
    }

    fn closing_quote(self, text: &[u8], open: usize) -> Option<usize> {
        let escape = if self.quoting == Quoting::Backslash { b'\\' } else { b'"' };
        let mut at = open + 1;
        loop {
            at += memchr::memchr2(b'"', escape, text.get(at..)?)?;
            if text[at] == b'"' && text.get(at + 1) != Some(&b'"') {
                return Some(at);
            }
            at += 2;
        }
    }

    /// Undoes the escapes of quotes, and makes every line break an LF.
    fn unescape(self, inside: &[u8]) -> Vec<u8> {
        let (mut content, mut bytes) = (Vec::with_capacity(inside.len()), inside.iter().copied().peekable());
        while let Some(byte) = bytes.next() {
            let second = bytes.next_if(|&next| match (byte, next) {
                (b'\\', b'"') => self.quoting == Quoting::Backslash,
                pair => matches!(pair, (b'"', b'"') | (b'\r', b'\n')),
            });
            content.push(if byte == b'\r' { b'\n' } else { second.unwrap_or(byte) });
        }
        content
    }

    /// The end of the last whole record: the last line break that is outside quotes.
    pub(super) fn last_record_end(self, text: &[u8]) -> usize {
        let (mut at, mut end) = (0, 0);
        loop {
            let quote = memchr::memchr(b'"', &text[at..]).filter(|_| self.quoting != Quoting::None);
            let quote = quote.map(|offset| at + offset);
            // With the quote in view, a CR before it is known to be a whole line break.
            match last_line_end(&text[at..quote.map_or(text.len(), |quote| quote + 1)]) {
                0 => {}
                length => end = at + length,
            }
            let Some(quote) = quote else { return end };
            let before = text[..quote].iter().rfind(|&&byte| self.ends_field(byte) || !self.is_padding(byte));
            let opens = before.is_none_or(|&byte| self.ends_field(byte));
            match if opens { self.closing_quote(text, quote) } else { Some(quote) } {
                Some(close) => at = close + 1,
                None => return end,
            }
        }
    }

    /// Whether a record spans lines each of which could be a row, as when a stray quote meets another.
    pub(super) fn swallows_rows(self, record: &[u8], fields: usize) -> bool {
        let lines = || record.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
        let is_row = |line: &[u8]| memchr::memchr_iter(self.delimiter, line).count() + 1 == fields;
        fields > 1 && lines().count() > 1 && lines().all(is_row)
    }
}

#[derive(Clone)]
pub(super) struct Records<'a> {
    pub(super) rest: &'a [u8],
    pub(super) dialect: Dialect,
    /// The number of line breaks passed.
    pub(super) line: usize,
}

/// A field without its quotes and padding, and whether it ends its record.
pub(super) type Field<'a> = (Cow<'a, [u8]>, bool);

/// Also removes no-break spaces, in UTF-8.
fn trim(mut text: &[u8]) -> &[u8] {
    loop {
        text = text.trim_ascii();
        match text.strip_prefix(b"\xc2\xa0").or_else(|| text.strip_suffix(b"\xc2\xa0")) {
            Some(shorter) => text = shorter,
            None => return text,
        }
    }
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a [u8], dialect: Dialect) -> Self {
        Self { rest: text, dialect, line: 0 }
    }

    fn after_padding(&self, from: usize) -> usize {
        from + self.rest[from..].iter().take_while(|&&byte| self.dialect.is_padding(byte)).count()
    }

    /// Passes the delimiter or line break at `end`, if there is one, and says whether the record ended.
    #[inline(always)]
    fn end_field(&mut self, end: usize) -> Option<bool> {
        let at = if self.dialect.is_aligned { self.after_padding(end) } else { end };
        let (length, is_last) = match self.rest[at..] {
            [next, ..] if next == self.dialect.delimiter => (1, false),
            [b'\r', b'\n', ..] => (2, true),
            [b'\n' | b'\r', ..] => (1, true),
            [] => (0, true),
            _ if at > end => (0, false),
            _ => return None,
        };
        self.rest = &self.rest[at + length..];
        self.line += usize::from(is_last);
        Some(is_last)
    }

    /// The next field if it is a plain finite number. Otherwise nothing is consumed.
    #[inline(always)]
    pub(super) fn number(&mut self) -> Option<(f64, bool)> {
        let (value, length) = leading_number(self.rest)?;
        Some((value, self.end_field(length)?))
    }

    pub(super) fn field(&mut self) -> Result<Field<'a>, Fault> {
        let (text, line) = (self.rest, self.line);
        let fault = |problem: &str| Fault { line, problem: problem.into() };
        let (dialect, start) = (self.dialect, self.after_padding(0));
        let (content, end) = if text.get(start) == Some(&b'"') && dialect.quoting != Quoting::None {
            let close = dialect.closing_quote(text, start).ok_or_else(|| fault(NEVER_CLOSED))?;
            let inside = &text[start + 1..close];
            let end = if dialect.is_aligned { close + 1 } else { self.after_padding(close + 1) };
            if memchr::memchr3(b'"', b'\n', b'\r', inside).is_none() {
                (trim(inside).into(), end)
            } else {
                let content = dialect.unescape(inside);
                self.line += content.iter().filter(|&&byte| byte == b'\n').count();
                (trim(&content).to_vec().into(), end)
            }
        } else {
            let length = text[start..].iter().position(|&byte| dialect.ends_field(byte));
            let end = length.map_or(text.len(), |length| start + length);
            (Cow::from(trim(&text[start..end])), end)
        };
        if end > MAX_FIELD {
            return Err(fault("a field is longer than the limit of 1 MB; is a quote left open?"));
        }
        let is_last = self.end_field(end).ok_or_else(|| fault(TEXT_AFTER_QUOTE))?;
        Ok((content, is_last))
    }

    pub(super) fn record(&mut self) -> Result<Vec<Cow<'a, [u8]>>, Fault> {
        let mut fields = Vec::new();
        loop {
            let (field, is_last) = self.field()?;
            fields.push(field);
            if is_last {
                return Ok(fields);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CSV: Dialect = Dialect { delimiter: b',', is_aligned: false, quoting: Quoting::Doubled };

    fn split(text: &[u8]) -> Vec<Vec<String>> {
        let mut records = Records::new(text, CSV);
        let next = || {
            (!records.rest.is_empty()).then(|| {
                records.record().ok().unwrap().iter().map(|field| String::from_utf8_lossy(field).into()).collect()
            })
        };
        std::iter::from_fn(next).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn reads_what_the_csv_crate_writes_wherever_it_is_cut(table in prop::collection::vec(prop::collection::vec("([a\",]([a\", \n]{0,5}[a\",])?)?", 2), 1..6), cut in 0..60_usize) {
            let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
            table.iter().for_each(|record| writer.write_record(record).unwrap());
            let text = writer.into_inner().unwrap();
            let end = CSV.last_record_end(&text[..cut.min(text.len())]);
            prop_assert_eq!([split(&text[..end]), split(&text[end..])].concat(), table);
        }
    }
}
