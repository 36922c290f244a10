//! One label for one value, where a column is text in some batches or files and typed in others.
//!
//! A reader of chunks gives `True` as text in a chunk that also has `maybe`, and as a logical in a chunk that has not.

use hashbrown::{HashMap, HashSet};

use crate::column::value_label;
use crate::error::quoted;

/// A column's labels that spell a number, a logical or a date.
#[derive(Default)]
pub(super) struct Synonyms {
    /// The spellings of each value, by the label that a typed cell gives it.
    spellings: HashMap<String, Vec<String>>,
    known: HashSet<String>,
}

impl Synonyms {
    pub(super) fn of<'a>(labels: impl Iterator<Item = &'a str>) -> Self {
        let mut synonyms = Self::default();
        for label in labels {
            if let Some(value) = value_label(label).filter(|_| synonyms.known.insert(label.into())) {
                synonyms.spellings.entry(value).or_default().push(label.into());
            }
        }
        synonyms
    }

    /// The spelling that the column already has for a label's value. A failure follows the column's name.
    pub(super) fn resolve(&mut self, label: String, is_typed: bool) -> Result<String, String> {
        let is_settled = !is_typed && self.known.contains(&label);
        let Some(value) = value_label(&label).filter(|_| !is_settled) else { return Ok(label) };
        match &self.spellings.entry(value).or_insert_with(|| vec![label.clone()])[..] {
            [only] => Ok(only.clone()),
            several => Err(format!(
                "is text in some rows and typed in others, and {label} could be the label {} or {}; read it as text throughout",
                quoted(&several[0]),
                quoted(&several[1])
            )),
        }
    }
}
