//! The LIBSVM format: `label index:value index:value ... # comment`.

use serde::{Deserialize, Serialize};

use super::text::{Fault, Text, last_line_end};
use super::{Guess, Kind, Options, Piece, Reader, cell};
use crate::error::{Result, quoted};

/// The largest index, unless the width is given.
const MAX_INDEX: usize = 1 << 24;

/// The columns of a piece. The last two place the row among the sparse entries.
pub(crate) const SPARSE_COLUMNS: [&str; 3] = ["label", "start", "length"];

/// What is needed to read more rows of the same kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SparseLayout {
    pub(crate) zero_based: bool,
    pub(crate) columns: usize,
}

pub(super) struct Libsvm {
    text: Text,
    header: Vec<String>,
    options: Options,
}

impl Libsvm {
    pub(super) fn new(text: Text, options: &Options) -> Self {
        Self { text, header: SPARSE_COLUMNS.map(String::from).into(), options: options.clone() }
    }
}

impl Reader for Libsvm {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn header_place(&self) -> String {
        self.text.name.clone()
    }

    fn guess(&self, _: usize) -> Guess {
        Guess::Plain(Kind::Number)
    }

    fn select(&mut self, _: &[(usize, Kind)]) -> Result<()> {
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        self.text.parse(SPARSE_COLUMNS.len() + 1, last_line_end, |text| parse(text, &self.options))
    }
}

/// Indices stay as they are written.
fn parse(mut text: &[u8], options: &Options) -> std::result::Result<(Piece, usize), Fault> {
    let (mut piece, mut line) = (Piece::default(), 0);
    while !text.is_empty() {
        let end = memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len());
        let content = text[..memchr::memchr(b'#', &text[..end]).unwrap_or(end)].trim_ascii();
        if !content.is_empty() {
            let start = piece.values.len();
            let label = parse_row(content, options, &mut piece).map_err(|problem| Fault { line, problem })?;
            piece.cells.extend([label, start as f64, (piece.values.len() - start) as f64, line as f64]);
        }
        text = &text[text.len().min(end + 1 + usize::from(text[end..].starts_with(b"\r\n")))..];
        line += 1;
    }
    Ok((piece, line))
}

fn parse_row(content: &[u8], options: &Options, piece: &mut Piece) -> std::result::Result<f64, String> {
    let shown = |token: &[u8]| quoted(&cell::decode(token));
    let finite =
        |token: &[u8]| cell::leading_number(token).filter(|&(_, length)| length == token.len()).map(|(value, _)| value);
    let is_predicting = options.keep_blank_rows;
    let mut tokens = content.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty()).peekable();
    // Rows to predict need no label.
    let label = match tokens.next_if(|token| !is_predicting || !token.contains(&b':')) {
        Some(token) if !is_predicting => {
            finite(token).ok_or_else(|| format!("the label {} is not a number", shown(token)))?
        }
        _ => 0.0,
    };
    let last = options
        .columns
        .map_or(MAX_INDEX, |columns| columns.saturating_sub(usize::from(options.zero_based == Some(true))));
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
        if index > last.min(u32::MAX as usize) {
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
        piece.values.push(value);
    }
    if !is_rising {
        let mut entries: Vec<(u32, f64)> = piece.indices.drain(start..).zip(piece.values.drain(start..)).collect();
        entries.sort_by_key(|entry| entry.0);
        if let Some(twice) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("the index {} occurs twice", twice[0].0));
        }
        piece.indices.extend(entries.iter().map(|entry| entry.0));
        piece.values.extend(entries.iter().map(|entry| entry.1));
    }
    Ok(label)
}
