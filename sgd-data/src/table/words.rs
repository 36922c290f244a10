//! A column's distinct labels.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

/// The code of a missing label.
pub(crate) const NO_LABEL: u32 = u32::MAX;

/// Distinct texts, numbered in order of appearance. Each takes about 16 bytes besides its letters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Words {
    letters: String,
    ends: Vec<usize>,
    codes: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

fn word<'a>(letters: &'a str, ends: &[usize], code: u32) -> &'a str {
    let code = code as usize;
    &letters[code.checked_sub(1).map_or(0, |before| ends[before])..ends[code]]
}

impl Words {
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(crate) fn get(&self, code: u32) -> &str {
        word(&self.letters, &self.ends, code)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len() as u32).map(|code| self.get(code))
    }

    pub(crate) fn find(&self, text: &str) -> Option<u32> {
        self.codes.find(self.hasher.hash_one(text), |&code| self.get(code) == text).copied()
    }

    /// The code of a text, which is added if it is new.
    pub(crate) fn code(&mut self, text: &str) -> u32 {
        self.find(text).unwrap_or_else(|| {
            let Self { letters, ends, codes, hasher } = self;
            let code = ends.len() as u32;
            letters.push_str(text);
            ends.push(letters.len());
            codes.insert_unique(hasher.hash_one(text), code, |&code| hasher.hash_one(word(letters, ends, code)));
            code
        })
    }
}

impl<S: AsRef<str>> FromIterator<S> for Words {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut words = Self::default();
        for text in texts {
            words.code(text.as_ref());
        }
        words
    }
}
