//! Splitting delimited text into fields.
//!
//! This is RFC 4180, with padding allowed around fields and any kind of line break. It is not the
//! `csv` crate because numbers are parsed where they lie, without finding their end first, which
//! roughly halves the time for a numeric file. The tests compare the two.

use std::borrow::Cow;

use crate::read::text::{Fault, last_line_end};

const MAX_FIELD: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Records<'a> {
    pub(super) rest: &'a [u8],
    delimiter: u8,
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

fn is_padding(byte: u8, delimiter: u8) -> bool {
    (byte == b' ' || byte == b'\t') && byte != delimiter
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a [u8], delimiter: u8) -> Self {
        Self { rest: text, delimiter, line: 0 }
    }

    /// Passes the delimiter or line break at `at`, if there is one, and says whether the record ended.
    #[inline(always)]
    fn end_field(&mut self, at: usize) -> Option<bool> {
        let (length, is_last) = match self.rest[at..] {
            [next, ..] if next == self.delimiter => (1, false),
            [b'\r', b'\n', ..] => (2, true),
            [b'\n' | b'\r', ..] => (1, true),
            [] => (0, true),
            _ => return None,
        };
        self.rest = &self.rest[at + length..];
        self.line += usize::from(is_last);
        Some(is_last)
    }

    /// The next field if it is a plain finite number. Otherwise nothing is consumed.
    #[inline(always)]
    pub(super) fn number(&mut self) -> Option<(f64, bool)> {
        let (value, length) = crate::read::cell::leading_number(self.rest)?;
        Some((value, self.end_field(length)?))
    }

    pub(super) fn field(&mut self) -> Result<Field<'a>, Fault> {
        let (text, line) = (self.rest, self.line);
        let fault = |problem: &str| Fault { line, problem: problem.into() };
        let padding =
            |from: usize| from + text[from..].iter().take_while(|&&byte| is_padding(byte, self.delimiter)).count();
        let start = padding(0);
        let (content, end) = if text.get(start) == Some(&b'"') {
            let close = closing_quote(text, start).ok_or_else(|| fault("a quote is opened and never closed"))?;
            let inside = &text[start + 1..close];
            let end = padding(close + 1);
            if memchr::memchr3(b'"', b'\n', b'\r', inside).is_none() {
                (trim(inside).into(), end)
            } else {
                let content = unescape(inside);
                self.line += content.iter().filter(|&&byte| byte == b'\n').count();
                (trim(&content).to_vec().into(), end)
            }
        } else {
            let end = text
                .iter()
                .position(|&byte| byte == self.delimiter || byte == b'\n' || byte == b'\r')
                .unwrap_or(text.len());
            (Cow::from(trim(&text[..end])), end)
        };
        if end > MAX_FIELD {
            return Err(fault("a field is longer than the limit of 1 MB; is a quote left open?"));
        }
        let is_last = self
            .end_field(end)
            .ok_or_else(|| fault("text follows a closing quote; inside a quoted field, a quote must be doubled"))?;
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

fn closing_quote(text: &[u8], open: usize) -> Option<usize> {
    let mut at = open + 1;
    loop {
        at += memchr::memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Halves doubled quotes, and makes every line break an LF.
fn unescape(inside: &[u8]) -> Vec<u8> {
    let (mut content, mut bytes) = (Vec::with_capacity(inside.len()), inside.iter().copied().peekable());
    while let Some(byte) = bytes.next() {
        bytes.next_if(|&next| matches!((byte, next), (b'"', b'"') | (b'\r', b'\n')));
        content.push(if byte == b'\r' { b'\n' } else { byte });
    }
    content
}

/// The end of the last whole record: the last line break that is outside quotes.
pub(super) fn last_record_end(text: &[u8], delimiter: u8) -> usize {
    let (mut at, mut end) = (0, 0);
    loop {
        let quote = memchr::memchr(b'"', &text[at..]).map(|offset| at + offset);
        // With the quote in view, a CR before it is known to be a whole line break.
        match last_line_end(&text[at..quote.map_or(text.len(), |quote| quote + 1)]) {
            0 => {}
            length => end = at + length,
        }
        let Some(quote) = quote else { return end };
        let opens = text[..quote]
            .iter()
            .rfind(|&&byte| !is_padding(byte, delimiter))
            .is_none_or(|&byte| byte == delimiter || byte == b'\n' || byte == b'\r');
        match if opens { closing_quote(text, quote) } else { Some(quote) } {
            Some(close) => at = close + 1,
            None => return end,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn split(text: &[u8]) -> Vec<Vec<String>> {
        let mut records = Records::new(text, b',');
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
            let end = last_record_end(&text[..cut.min(text.len())], b',');
            prop_assert_eq!([split(&text[..end]), split(&text[end..])].concat(), table);
        }
    }
}
