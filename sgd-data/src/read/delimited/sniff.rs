//! Guessing a text file's dialect and header from its start.

use std::borrow::Cow;
use std::collections::HashSet;

use super::records::{Dialect, Quoting, Records};
use crate::column::{SAMPLE_ROWS, decode};
use crate::read::Options;
use crate::read::text::Fault;

/// How far down a header is looked for.
const MAX_TITLE_LINES: usize = 50;

/// The rows that tell delimiters apart.
const TRIAL_ROWS: usize = 100;

pub(super) type Record<'a> = Vec<Cow<'a, [u8]>>;

pub(super) fn is_blank(record: &[Cow<'_, [u8]>]) -> bool {
    record.iter().all(|field| field.is_empty())
}

/// Up to `count` rows, and whether all were well-formed. A malformed one ends them, and the real parse reports it.
pub(super) fn rows<'a>(mut records: Records<'a>, count: usize) -> (Vec<Record<'a>>, bool) {
    let (mut rows, mut is_sound) = (Vec::new(), true);
    while !records.rest.is_empty() && rows.len() < count {
        let (text, line) = (records.rest, records.line);
        let Ok(row) = records.record() else { return (rows, false) };
        if records.line > line + 1 {
            is_sound &= !records.dialect.swallows_rows(&text[..text.len() - records.rest.len()], row.len());
        }
        rows.extend((!is_blank(&row)).then_some(row));
    }
    (rows, is_sound)
}

/// A table's start, split in one dialect.
pub(super) struct Sample<'a> {
    /// The names, with an empty one added if the rows start with row names that have no heading.
    pub(super) header: Vec<String>,
    pub(super) header_line: usize,
    /// At the first row.
    pub(super) body: Records<'a>,
    pub(super) rows: Vec<Record<'a>>,
    /// Guesses that could be wrong without an error. Each follows the file's name.
    pub(super) notes: Vec<&'static str>,
    /// How many of the wanted names the header has.
    matches: usize,
    /// Whether the header's line starts with `#`, as numpy writes it.
    is_comment: bool,
}

/// Of those that fit equally well, the last is taken.
fn dialects(text: &[u8], options: &Options) -> Vec<Dialect> {
    // Excel's own hint.
    let hinted = text.strip_prefix(b"sep=").and_then(|rest| rest.first().copied());
    let delimiters = options.delimiter.or(hinted).map_or(b" |\t;,".to_vec(), |given| vec![given]);
    let quoting = options.quoting.unwrap_or(Quoting::Doubled);
    let aligned = delimiters.contains(&b' ').then_some(Dialect { delimiter: b' ', is_aligned: true, quoting });
    let single = delimiters.into_iter().map(|delimiter| Dialect { delimiter, is_aligned: false, quoting });
    // Aligned text can pass for single spaces around empty columns, so it has the first claim unless they were named.
    match options.delimiter {
        Some(_) => aligned.into_iter().chain(single).collect(),
        None => {
            let (spaces, others): (Vec<_>, Vec<_>) = single.partition(|dialect| dialect.delimiter == b' ');
            spaces.into_iter().chain(aligned).chain(others).collect()
        }
    }
}

impl<'a> Sample<'a> {
    /// The split that finds the most wanted names, and then the most even rows.
    pub(super) fn best(text: &'a [u8], options: &Options, wanted: &[&str]) -> Result<Self, Fault> {
        let wanted: HashSet<String> = wanted.iter().map(|name| name.to_lowercase()).collect();
        let samples =
            dialects(text, options).into_iter().map(|dialect| Self::new(text, dialect, options.skip, &wanted));
        let best = samples.max_by_key(|sample| sample.as_ref().ok().and_then(|sample| sample.merit(options)));
        let mut best = best.expect("there is always a dialect to try")?;
        let is_sound;
        (best.rows, is_sound) = rows(best.body.clone(), SAMPLE_ROWS);
        if options.quoting.is_none() && !(is_sound && best.even_rows(&best.rows) == best.rows.len()) {
            best.try_other_quoting();
        }
        best.find_row_names();
        Ok(best)
    }

    /// The rows that have a field for each name, and perhaps one for a row name.
    fn even_rows(&self, rows: &[Record<'_>]) -> usize {
        let with = |fields: usize| rows.iter().filter(|row| row.len() == fields).count();
        with(self.header.len()).max(with(self.header.len() + 1))
    }

    fn merit(&self, options: &Options) -> Option<impl Ord + use<>> {
        let is_split = self.header.len() > 1;
        let tenths_even = 10 * self.even_rows(&self.rows) / self.rows.len().max(1);
        // Titles and labels have spaces too, so those need a table to show for them.
        let is_guessed_space = self.body.dialect.delimiter == b' ' && options.delimiter.is_none();
        let is_table = is_split && (tenths_even >= 5 || self.rows.is_empty());
        let named = self.header.iter().filter(|name| !name.is_empty()).count();
        (is_table || !is_guessed_space).then_some((self.matches, is_split, !is_guessed_space, tenths_even, named))
    }

    fn new(text: &'a [u8], dialect: Dialect, skip: Option<usize>, wanted: &HashSet<String>) -> Result<Self, Fault> {
        let (mut records, mut candidates, mut failure) = (Records::new(text, dialect), Vec::new(), None);
        while !records.rest.is_empty() && candidates.len() < if skip.is_some() { 1 } else { MAX_TITLE_LINES } {
            let (line, mut next) = (records.line, records.clone());
            match next.record() {
                Ok(record) if line >= skip.unwrap_or(0) => {
                    candidates
                        .extend((!is_blank(&record)).then(|| Self::candidate(&record, line, next.clone(), wanted)));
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
        candidates.retain(|sample| !(sample.is_comment && sample.matches == 0 || filled(sample) == 1 && fullest > 2));
        // The first line with the most names; or, if only comments have them, the last of those.
        let rank = |sample: &Self| {
            let line = sample.header_line as isize;
            (sample.matches, !sample.is_comment, if sample.is_comment { line } else { -line })
        };
        let chosen = candidates.into_iter().max_by_key(rank);
        let is_credible =
            |sample: &Self| sample.matches > 0 || failure.as_ref().is_none_or(|fault| fault.line > sample.header_line);
        let Some(mut sample) = chosen.filter(is_credible) else {
            return Err(
                failure.unwrap_or(Fault { line: 0, problem: "the file is empty; it needs a header and rows".into() })
            );
        };
        sample.rows = rows(sample.body.clone(), TRIAL_ROWS).0;
        Ok(sample)
    }

    fn candidate(record: &Record<'_>, header_line: usize, body: Records<'a>, wanted: &HashSet<String>) -> Self {
        let mut header: Vec<String> = record.iter().map(|name| decode(name).trim().into()).collect();
        let is_wanted = |name: &str| wanted.contains(&name.to_lowercase());
        let is_comment = header[0].starts_with('#') && !is_wanted(&header[0]);
        if is_comment {
            let bare = header[0][1..].trim_start().to_owned();
            if bare.is_empty() && body.dialect.delimiter == b' ' && header.len() > 1 {
                header.remove(0);
            } else if is_wanted(&bare) || header[0].starts_with("# ") && !bare.contains(' ') {
                header[0] = bare;
            }
        }
        let matches = header
            .iter()
            .map(|name| name.to_lowercase())
            .filter(|name| wanted.contains(name))
            .collect::<HashSet<_>>()
            .len();
        Self { header, header_line, body, rows: Vec::new(), notes: Vec::new(), matches, is_comment }
    }

    /// Takes another rule for quotes if all rows are well-formed under it.
    fn try_other_quoting(&mut self) {
        let has_escapes = memchr::memmem::find(self.body.rest, b"\\\"").is_some();
        // Writers of CSV must quote. Writers of other text often do not.
        let may_be_bare = matches!(self.body.dialect.delimiter, b'\t' | b'|');
        for (quoting, _) in
            [(Quoting::Backslash, has_escapes), (Quoting::None, may_be_bare)].iter().filter(|(_, may)| *may)
        {
            let mut body = self.body.clone();
            body.dialect.quoting = *quoting;
            let (rows, is_sound) = rows(body.clone(), SAMPLE_ROWS);
            if is_sound && self.even_rows(&rows) == rows.len() {
                (self.body, self.rows) = (body, rows);
                self.notes.extend(
                    (*quoting == Quoting::None)
                        .then_some("has a stray quote, so quotes were read as plain text; --quotes says otherwise"),
                );
                return;
            }
        }
    }

    /// R's `write.table` gives row names no heading at all. A stray delimiter also makes rows longer than the header.
    fn find_row_names(&mut self) {
        let names: Vec<&[u8]> = self.rows.iter().map(|row| &*row[0]).collect();
        let are_distinct = names.iter().collect::<HashSet<_>>().len() == names.len();
        if names.is_empty() || !are_distinct || self.rows.iter().any(|row| row.len() != self.header.len() + 1) {
            return;
        }
        let whole: Option<Vec<u64>> = names.iter().map(|name| decode(name).parse().ok()).collect();
        let are_counted = whole.as_ref().is_some_and(|whole| whole.iter().copied().eq(1..=names.len() as u64));
        let are_words = names.iter().all(|name| fast_float2::parse::<f64, _>(name).is_err() && !name.contains(&b','));
        let are_quoted = self.body.rest.starts_with(b"\"");
        let (are_names, note) = if self.rows.iter().any(|row| !row[self.header.len()].is_empty()) {
            // After a comma, the digits could be decimals.
            let are_numbers = whole.is_some() && self.body.dialect.delimiter != b',';
            let is_sure = are_quoted || are_counted;
            (is_sure || are_words || are_numbers, (!is_sure).then_some(TAKEN_AS_NAMES))
        } else if are_quoted && !self.quotes_everything() {
            (true, Some(TAKEN_AS_NAMES))
        } else {
            (false, (are_counted || are_words).then_some(TAKEN_AS_PADDING))
        };
        if are_names {
            self.header.insert(0, String::new());
        }
        self.notes.extend(note.filter(|&note| are_names || note == TAKEN_AS_PADDING));
    }

    /// Whether the first row has quotes around as many fields as there are names.
    fn quotes_everything(&self) -> bool {
        let end = memchr::memchr2(b'\n', b'\r', self.body.rest).unwrap_or(self.body.rest.len());
        memchr::memchr_iter(b'"', &self.body.rest[..end]).count() >= 2 * self.header.len()
    }
}

const TAKEN_AS_NAMES: &str = "has one more field in its rows than in its header, and the first was read as a row name";
const TAKEN_AS_PADDING: &str = "has one more field in its rows than in its header, and the empty last one was skipped; if the first is a row name, give it a heading";
