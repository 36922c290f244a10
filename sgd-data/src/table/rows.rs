//! Views of some rows of a table.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::{NO_LABEL, Piece, Place, Schema, Setting, Slot};
use crate::error::{Error, Result};

/// The rows that are worked on together, while their columns are in cache.
pub(crate) const CHUNK: usize = 2048;

/// An array in either precision.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Floats<D, S> {
    Double(D),
    Single(S),
}

/// Some rows that have been read from a table, and borrow from it if they can.
pub(crate) struct Block<'a> {
    /// For sparse rows, their values one after another.
    pub(crate) matrix: Floats<Cow<'a, [f64]>, Cow<'a, [f32]>>,
    pub(crate) numbers: Cow<'a, [f64]>,
    pub(crate) codes: Cow<'a, [u32]>,
    pub(crate) places: Cow<'a, [Place]>,
    /// For sparse rows, the column of each value, and where each row starts and the last one ends.
    pub(crate) indices: Cow<'a, [u32]>,
    pub(crate) starts: Vec<usize>,
}

impl Block<'_> {
    pub(crate) fn rows<'a>(&'a self, schema: &'a Schema) -> Rows<'a> {
        let matrix = match &self.matrix {
            Floats::Double(values) => Floats::Double(&**values),
            Floats::Single(values) => Floats::Single(&**values),
        };
        Rows { schema, matrix, numbers: &self.numbers, codes: &self.codes, places: &self.places, settings: &[] }
    }

    pub(crate) fn into_owned(self) -> Block<'static> {
        Block {
            matrix: match self.matrix {
                Floats::Double(values) => Floats::Double(values.into_owned().into()),
                Floats::Single(values) => Floats::Single(values.into_owned().into()),
            },
            numbers: self.numbers.into_owned().into(),
            codes: self.codes.into_owned().into(),
            places: self.places.into_owned().into(),
            indices: self.indices.into_owned().into(),
            starts: self.starts,
        }
    }
}

/// The named columns of some rows.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub(crate) schema: &'a Schema,
    pub(super) matrix: Floats<&'a [f64], &'a [f32]>,
    pub(super) numbers: &'a [f64],
    pub(super) codes: &'a [u32],
    pub(crate) places: &'a [Place],
    /// Columns that expressions take to have these values, whatever the rows hold.
    pub(crate) settings: &'a [(String, Setting)],
}

fn column<V: Copy>(values: &[V], width: usize, at: usize) -> impl Iterator<Item = V> {
    values.chunks_exact(width).map(move |row| row[at])
}

impl<'a> Rows<'a> {
    /// No rows. Evaluating an expression on them checks it, and gives its type.
    pub(crate) fn none(schema: &'a Schema) -> Self {
        Self { schema, matrix: Floats::Double(&[]), numbers: &[], codes: &[], places: &[], settings: &[] }
    }

    pub(crate) fn len(&self) -> usize {
        self.places.len()
    }

    pub(crate) fn fault(&self, row: usize, problem: impl std::fmt::Display) -> Error {
        Error::Data(format!("{}: {problem}", self.schema.describe(self.places[row])))
    }

    /// A column of numbers, or a column of labels by its codes.
    pub(crate) fn numbers(&self, slot: Slot) -> Vec<f64> {
        let widths = self.schema.widths;
        match (slot, self.matrix) {
            (Slot::Matrix(at), Floats::Double(values)) => column(values, widths.matrix, at).collect(),
            (Slot::Matrix(at), Floats::Single(values)) => column(values, widths.matrix, at).map(f64::from).collect(),
            (Slot::Number(at), _) => column(self.numbers, widths.numbers, at).collect(),
            (Slot::Code(at), _) => self.codes(at).map(f64::from).collect(),
        }
    }

    /// Whether each row has a value in a column.
    pub(crate) fn has_values(&self, slot: Slot) -> Vec<bool> {
        match slot {
            Slot::Code(at) => self.codes(at).map(|code| code != NO_LABEL).collect(),
            _ => self.numbers(slot).into_iter().map(|value| !value.is_nan()).collect(),
        }
    }

    /// The column in [`Slot::Code`] `at`.
    pub(crate) fn codes(&self, at: usize) -> impl Iterator<Item = u32> + use<'a> {
        column(self.codes, self.schema.widths.codes, at)
    }

    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let (widths, cells) = (self.schema.widths, |width: usize| rows.start * width..rows.end * width);
        Self {
            schema: self.schema,
            matrix: match self.matrix {
                Floats::Double(values) => Floats::Double(&values[cells(widths.matrix)]),
                Floats::Single(values) => Floats::Single(&values[cells(widths.matrix)]),
            },
            numbers: &self.numbers[cells(widths.numbers)],
            codes: &self.codes[cells(widths.codes)],
            places: &self.places[cells(1)],
            settings: self.settings,
        }
    }

    /// The same rows, with each of some columns set to one value.
    pub(crate) fn with(self, settings: &'a [(String, Setting)]) -> Self {
        Self { settings, ..self }
    }

    pub(crate) fn setting(&self, column: &str) -> Option<&'a Setting> {
        self.settings.iter().find(|(name, _)| name == column).map(|(_, setting)| setting)
    }

    /// A copy of the rows at these indices.
    pub(crate) fn pick(&self, indices: &[usize]) -> Piece {
        fn pick<V: Copy>(values: &[V], width: usize, indices: &[usize]) -> Vec<V> {
            indices.iter().flat_map(|row| &values[row * width..][..width]).copied().collect()
        }
        let widths = self.schema.widths;
        Piece {
            matrix: match self.matrix {
                Floats::Double(values) => pick(values, widths.matrix, indices),
                Floats::Single(values) => pick(values, widths.matrix, indices).into_iter().map(f64::from).collect(),
            },
            numbers: pick(self.numbers, widths.numbers, indices),
            codes: pick(self.codes, widths.codes, indices),
            places: pick(self.places, 1, indices),
            ..Piece::default()
        }
    }

    pub(crate) fn chunks(self, size: usize) -> impl IndexedParallelIterator<Item = Self> {
        let starts = (0..self.len()).into_par_iter().step_by(size);
        starts.map(move |start| self.slice(start..self.len().min(start + size)))
    }

    /// Joins `width` values for each row, which `values` gives for a chunk at a time, in parallel.
    pub(crate) fn collect<V: Copy + Default + Send>(
        self,
        width: usize,
        values: impl Fn(Self) -> Result<Vec<V>> + Sync + Send,
    ) -> Result<Vec<V>> {
        let mut all = vec![V::default(); self.len() * width];
        let parts = self.chunks(CHUNK).zip(all.par_chunks_mut(CHUNK * width.max(1)));
        in_order(parts.map(|(rows, out)| values(rows).map(|values| out.copy_from_slice(&values))))?;
        Ok(all)
    }
}

/// All results, or the failure of the earliest, whichever thread met it.
pub(crate) fn in_order<V: Send>(results: impl IndexedParallelIterator<Item = Result<V>>) -> Result<Vec<V>> {
    results.collect::<Vec<_>>().into_iter().collect()
}
