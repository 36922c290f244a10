//! Finding a formula's names in a file's header.

use std::collections::HashMap;

use crate::error::{Error, Result, quoted, suggestion};
use crate::read::Reader;

/// A header in which names can be looked up.
pub(crate) struct Header<'a> {
    reader: &'a dyn Reader,
    by_lowercase: HashMap<String, Vec<usize>>,
}

impl<'a> Header<'a> {
    pub(crate) fn new(reader: &'a dyn Reader) -> Self {
        let mut by_lowercase = HashMap::<_, Vec<_>>::new();
        reader
            .header()
            .iter()
            .enumerate()
            .for_each(|(index, name)| by_lowercase.entry(name.to_lowercase()).or_default().push(index));
        Self { reader, by_lowercase }
    }

    /// The column of this name, or the only one that differs from it in case alone.
    pub(crate) fn find(&self, name: &str) -> Result<usize> {
        let (names, place) = (self.reader.header(), || self.reader.header_place());
        let similar =
            self.by_lowercase.get(&name.to_lowercase()).filter(|_| !name.is_empty()).map_or(&[][..], Vec::as_slice);
        let exact: Vec<usize> = similar.iter().copied().filter(|&index| names[index] == name).collect();
        match if exact.is_empty() { similar } else { &exact } {
            [only] => Ok(*only),
            [] => {
                let known = names.iter().map(String::as_str).filter(|name| !name.is_empty());
                Err(Error::Data(format!(
                    "{}: there is no column {}; {}",
                    place(),
                    quoted(name),
                    suggestion(name, known)
                )))
            }
            [first, second, ..] => Err(Error::Data(format!(
                "{}: the header repeats {}, as columns {} and {}; rename one",
                place(),
                quoted(name),
                first + 1,
                second + 1
            ))),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.by_lowercase.contains_key(&name.to_lowercase())
    }

    /// The fields that `.` can stand for, with their names.
    pub(crate) fn candidates(&self) -> impl Iterator<Item = (usize, &'a str)> {
        let fields = self.reader.header().iter().map(String::as_str).enumerate();
        fields.filter(|&(field, name)| !name.is_empty() && !self.reader.is_index(field))
    }

    /// The field of each name. No two may be the same.
    pub(crate) fn locate<'n>(&self, names: impl Iterator<Item = &'n str>) -> Result<Vec<usize>> {
        let mut seen = HashMap::new();
        let locate = |name: &'n str| {
            let index = self.find(name)?;
            match seen.insert(index, name) {
                Some(other) => Err(Error::Data(format!(
                    "{} and {} are the same column; spell it one way",
                    quoted(other),
                    quoted(name)
                ))),
                None => Ok(index),
            }
        };
        names.map(locate).collect()
    }
}
