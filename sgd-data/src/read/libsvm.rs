//! The LIBSVM format: `label index:value index:value ... # comment`.

use serde::{Deserialize, Serialize};

use super::text::{Fault, Text, last_line_end};
use super::{Options, Reader, Target};
use crate::column::{Evidence, Kind, Missing, Unit, decode, leading_number};
use crate::error::{Result, quoted};
use crate::table::{Piece, Place, Widths};

/// The largest index, unless the width is given.
const MAX_INDEX: usize = 1 << 24;

/// The name of the one column besides the sparse entries.
pub(crate) const LABEL: &str = "label";

/// What is needed to read more rows of the same kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SparseLayout {
    pub(crate) zero_based: bool,
    pub(crate) columns: usize,
}

impl SparseLayout {
    /// The index of the first column.
    pub(crate) fn base(self) -> u32 {
        u32::from(!self.zero_based)
    }
}

/// Whether the first lines are labels, with an `index:value` after some.
pub(super) fn recognises(text: &mut Text) -> Result<bool> {
    text.fill(32 << 10)?;
    let is_entry = |token: &[u8]| {
        let digits = token.iter().take_while(|byte| byte.is_ascii_digit()).count();
        digits > 0 && token.get(digits) == Some(&b':') || token.starts_with(b"qid:")
    };
    let lines = text.pending.split(|byte| b"\r\n".contains(byte)).map(|line| tokens(uncommented(line)));
    for mut tokens in lines {
        match (tokens.next(), tokens.next()) {
            (Some(label), _) if finite(label).is_none() => break,
            (_, Some(entry)) => return Ok(is_entry(entry)),
            _ => {}
        }
    }
    Ok(false)
}

fn uncommented(line: &[u8]) -> &[u8] {
    line[..memchr::memchr(b'#', line).unwrap_or(line.len())].trim_ascii()
}

fn tokens(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty())
}

fn finite(token: &[u8]) -> Option<f64> {
    leading_number(token).filter(|&(_, length)| length == token.len()).map(|(value, _)| value)
}

pub(super) struct Libsvm {
    text: Text,
    header: Vec<String>,
    options: Options,
}

impl Libsvm {
    pub(super) fn new(text: Text, options: &Options) -> Self {
        Self { text, header: vec![LABEL.into()], options: options.clone() }
    }
}

impl Reader for Libsvm {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn header_place(&self) -> String {
        self.text.name.clone()
    }

    fn is_empty(&self) -> bool {
        false
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn evidence(&mut self, fields: &[usize], _: &Missing) -> Result<Vec<Evidence>> {
        Ok(vec![Evidence::Typed(Kind::Number, Unit::Plain); fields.len()])
    }

    fn select(&mut self, _: Vec<Target>, _: Widths) -> Result<()> {
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        self.text.parse(last_line_end, |text| parse(text, &self.options))
    }
}

/// Indices stay as they are written.
fn parse(mut text: &[u8], options: &Options) -> std::result::Result<(Piece, usize), Fault> {
    let (mut piece, mut line) = (Piece::default(), 0);
    let entries = memchr::memchr_iter(b':', text).count();
    piece.indices.reserve_exact(entries);
    piece.matrix.reserve_exact(entries);
    while !text.is_empty() {
        let start = piece.matrix.len();
        let (label, end) = match parse_plain_row(text, options, &mut piece) {
            Some((label, end)) => (Some(label), end),
            None => {
                piece.indices.truncate(start);
                piece.matrix.truncate(start);
                let end = memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len());
                let content = Some(uncommented(&text[..end])).filter(|content| !content.is_empty());
                let label = content.map(|content| parse_row(content, options, &mut piece)).transpose();
                (label.map_err(|problem| Fault { line, problem })?, end)
            }
        };
        if let Some(label) = label {
            piece.numbers.push(label);
            piece.lengths.push((piece.matrix.len() - start) as u32);
            piece.places.push(Place::line(line));
        }
        text = &text[text.len().min(end + 1 + usize::from(text[end..].starts_with(b"\r\n")))..];
        line += 1;
    }
    Ok((piece, line))
}

/// The greatest index that the options allow.
fn last_index(options: &Options) -> usize {
    let last = options.columns.map(|columns| columns.saturating_sub(usize::from(options.zero_based == Some(true))));
    last.unwrap_or(MAX_INDEX).min(u32::MAX as usize)
}

/// The label of the first line and where that line ends, if it is as programs write them: a label, and then rising entries
/// after one space each. Any other line is for [`parse_row`], and may leave some entries here.
fn parse_plain_row(text: &[u8], options: &Options, piece: &mut Piece) -> Option<(f64, usize)> {
    let (label, mut at) = leading_number(text).filter(|_| !options.skips_labels)?;
    let (mut least, last) = (u32::from(options.zero_based == Some(false)), last_index(options));
    while text.get(at) == Some(&b' ') && text.get(at + 1).is_some_and(u8::is_ascii_digit) {
        let (index, length) =
            short_index(text.get(at + 1..)?).filter(|&(index, _)| index >= least && index as usize <= last)?;
        at += length + 2;
        // Most sparse rows hold nothing but ones.
        let (value, length) =
            if let [b'1', b' ' | b'\n', ..] = text[at..] { (1.0, 1) } else { leading_number(&text[at..])? };
        piece.indices.push(index);
        piece.matrix.push(value);
        (at, least) = (at + length, index + 1);
    }
    at += usize::from(text.get(at) == Some(&b' '));
    matches!(text.get(at), Some(b'\n' | b'\r')).then_some((label, at))
}

/// An index of up to 7 digits before a colon, and their number. All are read at once, since the processor cannot guess how
/// many there are.
#[inline(always)]
fn short_index(text: &[u8]) -> Option<(u32, usize)> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let digits = u64::from_le_bytes(*text.first_chunk()?) ^ (u64::from(b'0') * EACH);
    // A byte's top bit ends up set unless it is from 0 to 9. A carry only spoils the bytes after the first such one.
    let length = (((digits.wrapping_add(0x76 * EACH) | digits) & (0x80 * EACH)).trailing_zeros() / 8) as usize;
    if !(1..8).contains(&length) || text[length] != b':' {
        return None;
    }
    // Neighbours are joined into numbers of two digits, then four, then eight.
    let digits = digits << (64 - 8 * length);
    let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some(((fours.wrapping_mul(10_000) + (fours >> 32)) as u32, length))
}

fn parse_row(content: &[u8], options: &Options, piece: &mut Piece) -> std::result::Result<f64, String> {
    let shown = |token: &[u8]| quoted(&decode(token));
    let (is_predicting, skips_labels) = (options.is_predicting, options.skips_labels);
    let mut tokens = tokens(content).peekable();
    // Rows to predict need no label.
    let label = match tokens.next_if(|token| !skips_labels || !token.contains(&b':')) {
        Some(token) if !skips_labels => {
            finite(token).ok_or_else(|| format!("the label {} is not a number", shown(token)))?
        }
        _ => 0.0,
    };
    let last = last_index(options);
    let (start, mut is_rising) = (piece.indices.len(), true);
    for token in tokens.filter(|token| !token.starts_with(b"qid:")) {
        let digits = token.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let value = token[digits..].strip_prefix(b":").filter(|_| digits > 0).and_then(finite);
        let value =
            value.ok_or_else(|| format!("expected index:value with a finite value, but found {}", shown(token)))?;
        let index = token[..digits]
            .iter()
            .fold(0_usize, |index, digit| index.saturating_mul(10).saturating_add((digit - b'0').into()));
        if index == 0 && options.zero_based == Some(false) {
            return Err("there is an index 0, but indices start at 1 here".into());
        }
        if index > last {
            // A column that the fit never saw has a coefficient of 0.
            if is_predicting && index <= MAX_INDEX {
                continue;
            }
            return Err(format!(
                "the index in {} is above the limit of {last}; if the data is that wide, say so with --columns",
                shown(token)
            ));
        }
        is_rising &= piece.indices[start..].last().is_none_or(|&before| before < index as u32);
        piece.indices.push(index as u32);
        piece.matrix.push(value);
    }
    if !is_rising {
        let mut entries: Vec<(u32, f64)> = piece.indices.drain(start..).zip(piece.matrix.drain(start..)).collect();
        entries.sort_by_key(|entry| entry.0);
        if let Some(twice) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("the index {} occurs twice", twice[0].0));
        }
        piece.indices.extend(entries.iter().map(|entry| entry.0));
        piece.matrix.extend(entries.iter().map(|entry| entry.1));
    }
    Ok(label)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_plain_row_is_read_as_any_other(line in r"[-+]?[01]( [0-9]{1,8}[:;/](1|12|-?[0-9]\.[0-9]|1e3|nan|)){0,3} ?#?") {
            let (mut quick, mut general, options) = (Piece::default(), Piece::default(), Options::default());
            if let Some((label, end)) = parse_plain_row(format!("{line}\n0 1:1 2:1\n").as_bytes(), &options, &mut quick) {
                prop_assert_eq!((Ok(label), end), (parse_row(line.as_bytes(), &options, &mut general), line.len()));
                prop_assert_eq!((quick.indices, quick.matrix), (general.indices, general.matrix));
            }
        }

        #[test]
        fn every_short_index_is_read(index in 0..10_000_000_u32) {
            let text = format!("{index}:1 99999999");
            prop_assert_eq!(short_index(text.as_bytes()), Some((index, index.to_string().len())));
        }
    }
}
