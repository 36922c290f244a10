//! Columns that a file's folders hold, as in `region=south/year=2024/part-0.parquet`.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::{Reader, Target};
use crate::column::{Cell, Evidence, Missing, Tally, decode};
use crate::error::{Error, Result};
use crate::table::{Labels, Piece, Slot, Widths};

/// Hive's and Spark's spelling of a missing value.
const NULL: &[u8] = b"__HIVE_DEFAULT_PARTITION__";

/// One such column of one file.
pub(super) struct Partition {
    name: String,
    value: Vec<u8>,
    /// Its value for every file that has it.
    all_values: Arc<Vec<Vec<u8>>>,
}

/// Undoes escapes like `%20`.
fn unescape(text: &str) -> Vec<u8> {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part.split_at_checked(2).and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest))) {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend(std::iter::once(b'%').chain(part.bytes())),
        }
    }
    bytes
}

/// The partitions of each file.
pub(super) fn find(paths: &[Option<&Path>]) -> Vec<Vec<Partition>> {
    let pairs = |path: &Option<&Path>| {
        let folders = path.and_then(Path::parent).into_iter().flatten();
        let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
        let decoded = |(name, value)| {
            let value = Some(unescape(value)).filter(|value| value != NULL).unwrap_or_default();
            (decode(&unescape(name)).into_owned(), value)
        };
        pairs.map(decoded).collect::<Vec<_>>()
    };
    let pairs: Vec<_> = paths.iter().map(pairs).collect();
    let mut values = HashMap::<String, Arc<Vec<Vec<u8>>>>::new();
    for (name, value) in pairs.iter().flatten() {
        Arc::make_mut(values.entry(name.clone()).or_default()).push(value.clone());
    }
    let partition = |(name, value): (String, _)| Partition { all_values: Arc::clone(&values[&name]), name, value };
    pairs.into_iter().map(|pairs| pairs.into_iter().map(partition).collect()).collect()
}

/// A column that the file has itself is read from there.
pub(super) fn add_columns(file: Box<dyn Reader>, mut partitions: Vec<Partition>) -> Box<dyn Reader> {
    partitions.retain(|partition| !file.header().contains(&partition.name));
    if partitions.is_empty() || file.is_sparse() {
        return file;
    }
    let header = file.header().iter().chain(partitions.iter().map(|partition| &partition.name)).cloned().collect();
    Box::new(Partitioned { file, partitions, header, constants: Vec::new(), widths: Widths::default() })
}

enum Constant {
    Number(Slot, f64),
    Label(usize, Option<String>),
}

struct Partitioned {
    file: Box<dyn Reader>,
    partitions: Vec<Partition>,
    header: Vec<String>,
    constants: Vec<Constant>,
    widths: Widths,
}

impl Partitioned {
    fn partition(&self, field: usize) -> Option<&Partition> {
        self.partitions.get(field.checked_sub(self.file.header().len())?)
    }

    fn fill(&self, piece: &mut Piece) {
        for constant in &self.constants {
            match *constant {
                Constant::Number(slot, value) => {
                    piece.join_columns();
                    (0..piece.len()).for_each(|row| piece.row_mut(row, self.widths).set_number(slot, value));
                    piece.has_missing |= value.is_nan();
                }
                Constant::Label(at, ref label) => {
                    piece.codes.chunks_exact_mut(self.widths.codes).for_each(|row| row[at] = 0);
                    piece.labels[at] = Labels::of(vec![label.clone()]);
                }
            }
        }
    }
}

impl Reader for Partitioned {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn header_place(&self) -> String {
        self.file.header_place()
    }

    /// A folder that all files share says where they are, and nothing of their rows.
    fn is_index(&self, field: usize) -> bool {
        match self.partition(field) {
            Some(partition) => partition.all_values.iter().all(|value| *value == partition.value),
            None => self.file.is_index(field),
        }
    }

    fn is_empty(&self) -> bool {
        self.file.is_empty()
    }

    fn delimiter(&self) -> Option<char> {
        self.file.delimiter()
    }

    fn evidence(&mut self, fields: &[usize], missing: &Missing) -> Result<Vec<Evidence>> {
        let own: Vec<usize> = fields.iter().copied().filter(|&field| self.partition(field).is_none()).collect();
        let mut own = self.file.evidence(&own, missing)?.into_iter();
        let evidence = |&field: &usize| match self.partition(field) {
            Some(partition) => {
                Some(Evidence::Text(Tally::of(partition.all_values.iter().map(Vec::as_slice), missing, false)))
            }
            None => own.next(),
        };
        Ok(fields.iter().filter_map(evidence).collect())
    }

    fn select(&mut self, targets: Vec<Target>, widths: Widths) -> Result<()> {
        let mut own = Vec::new();
        for target in targets {
            let Some(partition) = self.partition(target.field) else {
                own.push(target);
                continue;
            };
            let cell = Cell::Text(&partition.value);
            let constant = match target.slot {
                Slot::Code(at) => target.converter.label(cell).map(|label| Constant::Label(at, label)),
                slot => target.converter.number(cell).map(|value| Constant::Number(slot, value)),
            };
            let located = |problem| Error::Data(format!("the folder of {}: {problem}", self.file.header_place()));
            self.constants.push(constant.map_err(located)?);
        }
        self.widths = widths;
        self.file.select(own, widths)
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        let mut pieces = self.file.read()?;
        pieces.iter_mut().for_each(|piece| self.fill(piece));
        Ok(pieces)
    }

    fn unit(&self) -> &'static str {
        self.file.unit()
    }

    fn take_notes(&mut self) -> Vec<String> {
        self.file.take_notes()
    }
}
