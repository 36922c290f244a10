//! Rows on their way from a reader to a table.

use super::transpose::{Lent, transposed};
use super::{Block, Floats, NO_LABEL, Place, Rows, Schema, Slot, Widths, starts};

/// Some rows, in the arrays that [`Slot`] describes. A missing number is NaN.
#[derive(Default)]
pub(crate) struct Piece {
    /// For sparse rows, their values one after another.
    pub(crate) matrix: Vec<f64>,
    /// In its place, the matrix by columns. A table turns them straight into its own rows, which saves a copy; anything
    /// else must [`join_columns`](Self::join_columns) first.
    pub(crate) columns: Vec<Lent>,
    pub(crate) numbers: Vec<f64>,
    pub(crate) codes: Vec<u32>,
    pub(crate) places: Vec<Place>,
    /// For each slot of codes, what the reader's codes stand for.
    pub(crate) labels: Vec<Labels>,
    /// The cells of each column that is only carried, by its slot of codes. They are not split with the rows.
    pub(crate) carried: Vec<(usize, Vec<Option<String>>)>,
    pub(crate) has_missing: bool,
    /// For sparse rows, the column of each value and the number of values in each row.
    pub(crate) indices: Vec<u32>,
    pub(crate) lengths: Vec<u32>,
}

/// A reader's list of labels, as a change to the list of its piece before.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labels {
    /// How many of the earlier codes keep their meaning.
    pub(crate) kept: usize,
    /// The labels of the codes after those; `None` for a missing value. They need not be distinct.
    pub(crate) added: Vec<Option<String>>,
    pub(crate) listing: Listing,
    /// Whether the cells were numbers, logicals or times, which have no spelling of their own.
    pub(crate) are_typed: bool,
}

impl Labels {
    /// A new list of labels that were text.
    pub(crate) fn of(added: Vec<Option<String>>) -> Self {
        Self { added, ..Self::default() }
    }
}

/// What the order of a reader's labels means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(not(feature = "arrow"), expect(dead_code, reason = "only typed formats have dictionaries"))]
pub(crate) enum Listing {
    /// Nothing: they are the cells as they came.
    #[default]
    Cells,
    /// They are a dictionary whose order may be that of the rows.
    Encoding,
    /// They are a dictionary whose order is its writer's.
    Categories,
}

/// A dense row to fill, and the lists that its codes refer to.
pub(crate) struct RowMut<'a> {
    matrix: &'a mut [f64],
    numbers: &'a mut [f64],
    pub(crate) codes: &'a mut [u32],
    pub(crate) labels: &'a mut [Labels],
}

impl RowMut<'_> {
    #[inline(always)]
    pub(crate) fn set_number(&mut self, slot: Slot, value: f64) {
        match slot {
            Slot::Matrix(at) => self.matrix[at] = value,
            Slot::Number(at) => self.numbers[at] = value,
            Slot::Code(_) => unreachable!("a column of labels holds no numbers"),
        }
    }

    /// Sets a number, or a label by its code.
    pub(crate) fn set(&mut self, slot: Slot, value: f64) {
        match slot {
            Slot::Code(at) => self.codes[at] = value as u32,
            _ => self.set_number(slot, value),
        }
    }
}

impl Piece {
    pub(crate) fn new(widths: Widths) -> Self {
        Self { labels: vec![Labels::default(); widths.codes], ..Self::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.places.len()
    }

    pub(super) fn matrix_columns(&self) -> Vec<&[f64]> {
        self.columns.iter().map(|column| (**column).as_ref()).collect()
    }

    /// The numbers or the codes in a slot, whether or not the columns are joined.
    pub(crate) fn column(&self, slot: Slot, schema: &Schema) -> Vec<f64> {
        match slot {
            Slot::Matrix(at) if !self.columns.is_empty() => self.matrix_columns()[at].to_vec(),
            _ => self.rows(schema).numbers(slot),
        }
    }

    pub(crate) fn join_columns(&mut self) {
        if !self.columns.is_empty() {
            self.matrix = transposed(&self.matrix_columns());
            self.columns.clear();
        }
    }

    /// Cuts dense rows off, or adds rows whose values are yet to be set.
    #[inline(always)]
    pub(crate) fn resize(&mut self, rows: usize, widths: Widths, place: Place) {
        self.matrix.resize(rows * widths.matrix, f64::NAN);
        self.numbers.resize(rows * widths.numbers, f64::NAN);
        self.codes.resize(rows * widths.codes, NO_LABEL);
        self.places.resize(rows, place);
    }

    #[inline(always)]
    pub(crate) fn row_mut(&mut self, row: usize, widths: Widths) -> RowMut<'_> {
        RowMut {
            matrix: &mut self.matrix[row * widths.matrix..][..widths.matrix],
            numbers: &mut self.numbers[row * widths.numbers..][..widths.numbers],
            codes: &mut self.codes[row * widths.codes..][..widths.codes],
            labels: &mut self.labels,
        }
    }

    pub(crate) fn rows<'a>(&'a self, schema: &'a Schema) -> Rows<'a> {
        let matrix = Floats::Double(&self.matrix[..]);
        Rows { schema, matrix, numbers: &self.numbers, codes: &self.codes, places: &self.places, settings: &[] }
    }

    pub(crate) fn into_block(self) -> Block<'static> {
        Block {
            starts: starts(self.lengths.iter().map(|&length| length as usize)),
            matrix: Floats::Double(self.matrix.into()),
            numbers: self.numbers.into(),
            codes: self.codes.into(),
            places: self.places.into(),
            indices: self.indices.into(),
        }
    }

    /// Whether each dense row has all its values.
    pub(crate) fn completeness(&self, widths: Widths) -> Vec<bool> {
        let has_numbers = |values: &[f64], width: usize, row: usize| {
            !values[row * width..][..width].iter().any(|value| value.is_nan())
        };
        let is_complete = |row: usize| {
            has_numbers(&self.matrix, widths.matrix, row)
                && has_numbers(&self.numbers, widths.numbers, row)
                && !self.codes[row * widths.codes..][..widths.codes].contains(&NO_LABEL)
        };
        (0..self.len()).map(is_complete).collect()
    }

    /// Keeps the dense rows that are marked, and returns the others.
    pub(crate) fn split_off(&mut self, keep: &[bool]) -> Self {
        fn split<V: Copy>(values: &mut Vec<V>, keep: &[bool]) -> Vec<V> {
            let (width, mut kept, mut others) = (values.len() / keep.len().max(1), 0, Vec::new());
            for (row, &is_kept) in keep.iter().enumerate() {
                let cells = row * width..(row + 1) * width;
                if is_kept {
                    values.copy_within(cells, kept);
                    kept += width;
                } else {
                    others.extend_from_slice(&values[cells]);
                }
            }
            values.truncate(kept);
            others
        }
        if !keep.contains(&false) {
            return Self::default();
        }
        Self {
            matrix: split(&mut self.matrix, keep),
            numbers: split(&mut self.numbers, keep),
            codes: split(&mut self.codes, keep),
            places: split(&mut self.places, keep),
            ..Self::default()
        }
    }
}
