//! Raw rows in typed arrays, in memory or spooled to disk.

mod piece;
mod rows;
mod schema;
mod setting;
mod store;
mod transpose;
mod words;

use std::ops::{ControlFlow, Range};

pub(crate) use piece::{Labels, Listing, Piece, RowMut};
pub(crate) use rows::{Block, CHUNK, Floats, Rows, in_order};
pub(crate) use schema::{MAX_LEVELS, Place, Schema, Slot, Widths};
pub use setting::Setting;
use store::Store;
use transpose::transpose;
#[cfg(feature = "arrow")]
pub(crate) use transpose::{Lent, transposed};
pub(crate) use words::{NO_LABEL, Words};

use crate::cluster::Bytes;
use crate::error::Result;

/// The arrays that [`Slot`] describes. A [`Schema`] says what they mean.
pub(crate) struct Table {
    widths: Widths,
    /// For sparse rows, their values one after another.
    matrix: Floats<Store<f64>, Store<f32>>,
    numbers: Store<f64>,
    codes: Store<u32>,
    places: Store<Place>,
    /// For sparse rows, the column of each value, and the range of values that each row has.
    indices: Store<u32>,
    spans: Store<[usize; 2]>,
    /// The bytes beyond which the rows go to disk.
    budget: usize,
    is_on_disk: bool,
}

impl Table {
    /// A budget that any batch of an engine's fits.
    pub(crate) const ROOMY: usize = 1 << 31;

    pub(crate) fn new(widths: Widths, is_single: bool, budget: usize) -> Self {
        Self {
            widths,
            matrix: if is_single { Floats::Single(Store::new()) } else { Floats::Double(Store::new()) },
            numbers: Store::new(),
            codes: Store::new(),
            places: Store::new(),
            indices: Store::new(),
            spans: Store::new(),
            budget,
            is_on_disk: false,
        }
    }

    /// The arrays of dense rows in memory.
    pub(crate) fn arrays(&self) -> [&[u8]; 4] {
        let matrix = match &self.matrix {
            Floats::Double(store) => store.as_bytes(),
            Floats::Single(store) => store.as_bytes(),
        };
        [matrix, self.numbers.as_bytes(), self.codes.as_bytes(), self.places.as_bytes()]
    }

    /// The table whose [`arrays`](Self::arrays) are in these spans of some bytes, if they have such spans.
    pub(crate) fn shared(widths: Widths, is_single: bool, bytes: &Bytes, spans: [Range<usize>; 4]) -> Option<Self> {
        let [matrix, numbers, codes, places] = spans;
        Some(Self {
            matrix: if is_single {
                Floats::Single(Store::shared(bytes, matrix)?)
            } else {
                Floats::Double(Store::shared(bytes, matrix)?)
            },
            numbers: Store::shared(bytes, numbers)?,
            codes: Store::shared(bytes, codes)?,
            places: Store::shared(bytes, places)?,
            ..Self::new(widths, is_single, usize::MAX)
        })
    }

    pub(crate) fn rows(&self) -> usize {
        self.places.len()
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        !self.is_on_disk
    }

    /// The bytes of a value in the matrix.
    pub(crate) fn precision(&self) -> usize {
        match self.matrix {
            Floats::Double(_) => size_of::<f64>(),
            Floats::Single(_) => size_of::<f32>(),
        }
    }

    /// The number of values in the matrix, dense or sparse.
    pub(crate) fn entries(&self) -> usize {
        match &self.matrix {
            Floats::Double(values) => values.len(),
            Floats::Single(values) => values.len(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        let sparse = self.indices.bytes() + self.spans.bytes();
        self.entries() * self.precision() + self.numbers.bytes() + self.codes.bytes() + self.places.bytes() + sparse
    }

    pub(crate) fn append(&mut self, piece: &Piece) -> Result<()> {
        let mut end = self.indices.len();
        let span = |&length: &u32| {
            end += length as usize;
            [end - length as usize, end]
        };
        let spans: Vec<[usize; 2]> = piece.lengths.iter().map(span).collect();
        let columns = piece.matrix_columns();
        let entries = piece.matrix.len() + columns.len() * piece.len();
        let sizes = [
            entries * self.precision(),
            size_of_val(&piece.numbers[..]),
            size_of_val(&piece.codes[..]),
            size_of_val(&piece.places[..]),
            size_of_val(&piece.indices[..]),
            size_of_val(&spans[..]),
        ];
        let total: usize = sizes.iter().sum();
        if self.bytes() + total > self.budget && !self.is_on_disk {
            self.move_to_disk()?;
        }
        // Each array expects the share of the budget that it has of this piece, and a little more.
        let [matrix, numbers, codes, places, indices, for_spans] =
            sizes.map(|size| (1.25 * self.budget as f64 * size as f64 / total as f64) as usize);
        match &mut self.matrix {
            Floats::Double(store) if !columns.is_empty() => {
                store.extend_with(entries, matrix, |rows| transpose(&columns, rows, |value| value))?
            }
            Floats::Single(store) if !columns.is_empty() => {
                store.extend_with(entries, matrix, |rows| transpose(&columns, rows, |value| value as f32))?
            }
            Floats::Double(store) => store.extend(&piece.matrix, matrix)?,
            Floats::Single(store) => {
                store.extend(&Vec::from_iter(piece.matrix.iter().map(|&value| value as f32)), matrix)?
            }
        }
        self.numbers.extend(&piece.numbers, numbers)?;
        self.codes.extend(&piece.codes, codes)?;
        self.places.extend(&piece.places, places)?;
        self.indices.extend(&piece.indices, indices)?;
        self.spans.extend(&spans, for_spans)
    }

    fn move_to_disk(&mut self) -> Result<()> {
        self.is_on_disk = true;
        match &mut self.matrix {
            Floats::Double(store) => store.move_to_disk()?,
            Floats::Single(store) => store.move_to_disk()?,
        }
        self.numbers.move_to_disk()?;
        self.codes.move_to_disk()?;
        self.places.move_to_disk()?;
        self.indices.move_to_disk()?;
        self.spans.move_to_disk()
    }

    /// Replaces each code in [`Slot::Code`] `at` by its entry in `codes`.
    pub(crate) fn recode(&mut self, at: usize, codes: &[u32]) -> Result<()> {
        let recode = |row: &mut [u32]| row[at] = codes.get(row[at] as usize).copied().unwrap_or(NO_LABEL);
        self.codes.change_rows(self.widths.codes, recode)
    }

    /// Counts from 0 the sparse indices that were counted from 1.
    pub(crate) fn lower_indices(&mut self) -> Result<()> {
        self.indices.change_rows(1, |index| index[0] -= 1)
    }

    /// Rising, disjoint ranges of rows, one after another.
    pub(crate) fn read(&self, rows: &[Range<usize>]) -> Result<Block<'_>> {
        let spans = self.spans.read(rows)?;
        if spans.is_empty() {
            return self.read_with(rows, &cells(rows, self.widths.matrix));
        }
        let starts = starts(spans.iter().map(|[start, end]| end - start));
        let runs = spans.chunk_by(|before, after| before[1] == after[0]);
        let entries: Vec<_> = runs.map(|run| run[0][0]..run[run.len() - 1][1]).collect();
        Ok(Block { indices: self.indices.read(&entries)?, starts, ..self.read_with(rows, &entries)? })
    }

    pub(crate) fn read_range(&self, rows: Range<usize>) -> Result<Block<'_>> {
        self.read(std::slice::from_ref(&rows))
    }

    /// A table of these rows alone.
    pub(crate) fn part(&self, rows: Range<usize>) -> Result<Self> {
        let mut part = Self::new(self.widths, matches!(self.matrix, Floats::Single(_)), self.budget);
        if rows.is_empty() {
            return Ok(part);
        }
        let block = self.read_range(rows)?;
        let piece = Piece {
            matrix: match block.matrix {
                Floats::Double(values) => values.into_owned(),
                Floats::Single(values) => values.iter().map(|&value| value.into()).collect(),
            },
            numbers: block.numbers.into_owned(),
            codes: block.codes.into_owned(),
            places: block.places.into_owned(),
            indices: block.indices.into_owned(),
            lengths: block.starts.windows(2).map(|span| (span[1] - span[0]) as u32).collect(),
            ..Piece::default()
        };
        part.append(&piece).map(|()| part)
    }

    fn read_with(&self, rows: &[Range<usize>], entries: &[Range<usize>]) -> Result<Block<'_>> {
        Ok(Block {
            matrix: match &self.matrix {
                Floats::Double(store) => Floats::Double(store.read(entries)?),
                Floats::Single(store) => Floats::Single(store.read(entries)?),
            },
            numbers: self.numbers.read(&cells(rows, self.widths.numbers))?,
            codes: self.codes.read(&cells(rows, self.widths.codes))?,
            places: self.places.read(rows)?,
            indices: Vec::new().into(),
            starts: vec![0],
        })
    }

    /// Visits the named columns of all rows, a stretch at a time.
    pub(crate) fn scan(
        &self,
        schema: &Schema,
        mut visit: impl FnMut(Rows<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        const CELLS_FROM_DISK: usize = 1 << 17;
        let step = if self.is_on_disk { CELLS_FROM_DISK.div_ceil(schema.columns.len() + 1) } else { 64 * CHUNK };
        for start in (0..self.rows()).step_by(step) {
            let rows = start..self.rows().min(start + step);
            let rows = std::slice::from_ref(&rows);
            if visit(self.read_with(rows, &cells(rows, self.widths.matrix))?.rows(schema))?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// Where sparse rows of these lengths start, and where the last one ends.
fn starts(lengths: impl ExactSizeIterator<Item = usize>) -> Vec<usize> {
    let mut starts = Vec::with_capacity(lengths.len() + 1);
    starts.push(0);
    lengths.for_each(|length| starts.push(starts[starts.len() - 1] + length));
    starts
}

fn cells(rows: &[Range<usize>], width: usize) -> Vec<Range<usize>> {
    rows.iter().filter(|_| width > 0).map(|rows| rows.start * width..rows.end * width).collect()
}
